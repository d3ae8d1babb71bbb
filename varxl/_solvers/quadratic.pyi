from varxl._common import Floats
from varxl._solvers.tree import GroupTree

class Quadratic:
    def __init__(self, matrix: Floats, target: Floats, factored: bool) -> None: ...
    def correlation(self, coef: Floats) -> Floats: ...

def gap(
    tree: GroupTree,
    lam: float,
    total: float,
    cross: Floats,
    coef: Floats,
    corr: Floats,
    dual: Floats,
    dual_corr: Floats,
) -> float: ...
def add_product(out: Floats, left: Floats, right: Floats) -> None: ...
