from varxl._common import Floats
from varxl._solvers.quadratic import Quadratic
from varxl._solvers.tree import GroupTree

def split(
    ridge: Quadratic,
    tree: GroupTree,
    lam: float,
    state: Floats,
    total: float,
    trace: float,
    target: float,
    depth: int,
    max_iter: int,
) -> tuple[int, Floats, Floats]: ...
