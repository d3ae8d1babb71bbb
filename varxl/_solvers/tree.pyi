import numpy as np
from numpy.typing import NDArray

from varxl._common import Floats

class GroupTree:
    owner: NDArray[np.intc]
    parent: NDArray[np.intc]
    weight: Floats
    l1: Floats | None
    n_predictors: int
    n_series: int
    n_nodes: int
    def __init__(
        self, owner: NDArray[np.intc], parent: NDArray[np.intc], weight: Floats, l1: Floats | None
    ) -> None: ...
    def prox(self, values: Floats, level: float) -> Floats: ...
    def norm(self, values: Floats) -> float: ...
    def group_norms(self, values: Floats) -> Floats: ...
    def dual_norm(self, values: Floats) -> float: ...
