from varxl._common import Floats, Integers
from varxl._solvers.tree import GroupTree

def estimate(
    tree: GroupTree,
    cluster: Integers,
    columns: Integers,
    diagonal: Floats,
    n_rows: int,
    by_equation: bool,
    lam: float,
    coef: Floats,
    corr: Floats,
) -> Floats: ...
