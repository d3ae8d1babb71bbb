import numpy as np
from numpy.typing import NDArray

def descend(
    gram: NDArray[np.float64],
    cross: NDArray[np.float64],
    level: NDArray[np.float64],
    gamma: float,
    flat: float,
    coef: NDArray[np.float64],
    target: float,
) -> float: ...
