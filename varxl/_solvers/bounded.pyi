import numpy as np
from numpy.typing import NDArray

from varxl._common import Floats

def bounded_step(
    hessian: NDArray[np.float32], right: Floats, lower: Floats, accuracy: float
) -> Floats: ...
def exact_bounded_step(hessian: Floats, right: Floats, lower: Floats) -> Floats: ...
