from typing import Any

from numpy.typing import NDArray

from varxl._common import Floats, Integers
from varxl._solvers.tree import GroupTree

def split(
    matrix: NDArray[Any],
    factored: bool,
    tree: GroupTree,
    first_node: Integers,
    columns: Integers,
    scale: Floats,
    lam: float,
    coef: Floats,
    anchor: Floats,
    corr: Floats,
    total: float,
    trace: float,
    target: float,
    depth: int,
    max_iter: int,
) -> int: ...
