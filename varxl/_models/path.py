"""Fits along a grid of λ."""

import numpy as np
import pandas as pd

from varxl._common import Floats
from varxl._driver.rolling import Driver, share_of_zeros


class Path:
    """The result of `VARXL.path`: L fits on all rows, from the largest λ down.

    Attributes
    ----------
    lam : array of shape (L,)
    coef : array of shape (L, k, d)
        In the user's units. `coef_at` gives one with labels.
    intercept : array of shape (L, k)
    table : DataFrame of L rows
        Each fit's settings, `sparsity`, `gap` and `iterations`.
    converged : bool
    layout : Layout
    """

    def __init__(self, driver: Driver) -> None:
        design, family = driver.design, driver.family
        fits = driver.fit(len(design.data), driver.everyone)
        self.table = family.candidates.assign(
            sparsity=[share_of_zeros(deviation) for deviation in fits.deviation],
            gap=fits.gap,
            iterations=fits.iterations,
        )
        self.lam: Floats = np.array(self.table["lam"])
        self.coef: Floats = family.user_coef(design, fits.deviation, out=fits.deviation)
        self.intercept: Floats = fits.intercept * design.y_scale
        self.converged: bool = not driver.tally.failed
        self.layout = design.layout
        self._names = design.data.y_names

    def __len__(self) -> int:
        return len(self.lam)

    def __repr__(self) -> str:
        return f"Path of {len(self)} fits\n{self.table!r}"

    def coef_at(self, position: int) -> pd.DataFrame:
        """Return the (k, d) coefficients at a position of the grid, labelled like `Fit.coef`."""
        return pd.DataFrame(self.coef[position].copy(), self._names, list(self.layout.labels))
