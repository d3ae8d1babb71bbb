from typing import Any

from numpy.typing import NDArray

from varxl._common import Floats, Integers

class Inverse:
    def __init__(self, inverse: Floats, columns: Integers, metric: Floats) -> None: ...
    @property
    def columns(self) -> Integers: ...
    @property
    def metric(self) -> Floats: ...
    def write_scaled(self, out: NDArray[Any]) -> None: ...
    def follow(
        self,
        rows: Floats,
        gram: Floats,
        columns: Integers,
        metric: Floats,
        cluster: Integers,
        drift: float,
    ) -> bool: ...
