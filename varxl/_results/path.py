"""Fits along a grid of λ."""

import numpy as np
import pandas as pd

from varxl._common import Floats
from varxl._data.layout import Layout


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

    def __init__(
        self,
        table: pd.DataFrame,
        coef: Floats,
        intercept: Floats,
        converged: bool,
        layout: Layout,
        names: pd.Index,
    ) -> None:
        self.table = table
        self.lam: Floats = np.array(table["lam"])
        self.coef = coef
        self.intercept = intercept
        self.converged = converged
        self.layout = layout
        self._names = names

    def __len__(self) -> int:
        return len(self.lam)

    def __repr__(self) -> str:
        return f"Path of {len(self)} fits\n{self.table!r}"

    def coef_at(self, position: int) -> pd.DataFrame:
        """Return the (k, d) coefficients at a position of the grid, labelled like `Fit.coef`."""
        return pd.DataFrame(self.coef[position].copy(), self._names, list(self.layout.labels))
