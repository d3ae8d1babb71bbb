"""Diebold and Yilmaz's measures of connectedness."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from varxl._common import Floats, check_number
from varxl._process.decompositions import variance_shares
from varxl._process.process import Process
from varxl._process.shocks import generalized_impact, lower_root
from varxl._results.edges import edge_table

_MOST_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Connectedness:
    """The result of `Fit.connectedness`. All is in percent.

    Attributes
    ----------
    table : DataFrame of shape (k, k)
        The share of the row's forecast error variance that comes from the column's shock. Each
        row adds up to 100; that of a series with no errors is NaN.
    """

    table: pd.DataFrame

    @property
    def to_others(self) -> "pd.Series[float]":
        """Each column's sum off the diagonal."""
        return pd.Series(_flows(self.table.to_numpy())[0], self.table.columns, name="to")

    @property
    def from_others(self) -> "pd.Series[float]":
        """Each row's sum off the diagonal."""
        return pd.Series(_flows(self.table.to_numpy())[1], self.table.columns, name="from")

    @property
    def net(self) -> "pd.Series[float]":
        """To, less from."""
        return (self.to_others - self.from_others).rename("net")

    @property
    def total(self) -> float:
        """The mean of `from_others`."""
        return float(self.from_others.mean())

    def to_frame(self) -> pd.DataFrame:
        """The table as it is published: shape (k + 2, k + 1), with the total in the corner."""
        names = self.table.columns.to_flat_index()
        values = np.block(
            [
                [self.table.to_numpy(), self.from_others.to_numpy()[:, None]],
                [self.to_others.to_numpy(), np.array([self.total])],
                [self.net.to_numpy(), np.array([np.nan])],
            ]
        )
        rows = pd.Index([*names, "to others", "net"], name="series", tupleize_cols=False)
        return pd.DataFrame(values, rows, pd.Index([*names, "from others"], tupleize_cols=False))

    def edges(self, least: float = 1.0) -> pd.DataFrame:
        """The shares off the diagonal, largest first.

        Parameters
        ----------
        least : float
            The smallest share to keep.

        Returns
        -------
        DataFrame
            With `source`, `target` and `weight`, as `networkx.from_pandas_edgelist` takes.
        """
        kept = (self.table >= check_number("least", least, 0, 100)) & ~np.eye(
            len(self.table), dtype=bool
        )
        table = edge_table(kept, weight=self.table)
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        shown = self.to_frame()
        if len(self.table) > _MOST_SHOWN:
            shown = pd.concat([self.to_others, self.from_others, self.net], axis=1)
            shown = shown.sort_values("net", ascending=False)
        text = shown.to_string(float_format="{:.2f}".format, na_rep="", max_rows=_MOST_SHOWN + 2)
        return f"Total connectedness: {self.total:.2f}%\n{text}"


@dataclass(frozen=True, eq=False)
class RollingConnectedness:
    """The result of `Fit.rolling_connectedness`, by the last date of each window.

    Attributes
    ----------
    to_others, from_others : DataFrame of shape (n, k)
        As in `Connectedness`.
    """

    to_others: pd.DataFrame
    from_others: pd.DataFrame

    @property
    def net(self) -> pd.DataFrame:
        """To, less from."""
        return self.to_others - self.from_others

    @property
    def total(self) -> "pd.Series[float]":
        """The mean of `from_others` at each date."""
        return self.from_others.mean(axis=1).rename("total")


def check_errors(targets: Floats, residuals: Floats) -> None:
    """Refuse a fit whose residuals are all rounding."""
    if (residuals.std(axis=0) <= 1e-9 * targets.std(axis=0)).all():
        raise ValueError("the fit leaves no errors to share out; use more rows, or a penalty")


def spillovers(process: Process, residuals: Floats, steps: int) -> Floats:
    """The (k, k) table. The covariance's divisor cancels, and so do the series' units."""
    impact = generalized_impact(lower_root(residuals.T @ residuals))
    return 100 * variance_shares(process, impact, steps)[-1]


def flows_of(process: Process, residuals: Floats, steps: int) -> Floats:
    """To others and from others, of shape (2, k)."""
    return _flows(spillovers(process, residuals, steps))


def _flows(table: Floats) -> Floats:
    own = np.diag(table)
    return np.array([np.nansum(table, axis=0) - own, table.sum(axis=1) - own])
