from varxl._common import Floats
from varxl._solvers.tree import GroupTree

class Entries:
    slope: Floats
    dual_point: Floats
    shift: Floats
    def __init__(self, tree: GroupTree, lam: float, diagonal: Floats) -> None: ...
    def read(self, corr: Floats, base: Floats, scales: Floats) -> tuple[Floats, float, float]: ...
    def aim(
        self, old_base: Floats, old_scales: Floats, base: Floats, scales: Floats, echo: Floats
    ) -> None: ...
