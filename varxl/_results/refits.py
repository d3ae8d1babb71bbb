"""What a fit may ask of its model."""

from collections.abc import Callable
from typing import Protocol

from varxl._common import Booleans, Floats, Integers
from varxl._process.process import Process
from varxl._results.stored import StoredRefits


class Refits(Protocol):
    """What needs the model run again. Methods that fit also return the warnings that arose."""

    def past_errors(self, steps: int) -> tuple[Floats, list[Warning]]:
        """Out-of-sample errors of shape (rows, steps, k), by origin; NaN where there is none."""

    def allowed(self) -> Booleans:
        """Which coefficients were not forced to zero; it broadcasts to (k, d)."""

    def windows(
        self, rows: int, origins: Integers, statistic: Callable[[Process, Floats], Floats]
    ) -> tuple[Floats, list[Warning]]:
        """The statistic of the process and its residuals, fitted on the rows before each origin."""

    def stored(self) -> StoredRefits:
        """As much of this as a file can hold."""
