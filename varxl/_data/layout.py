"""What each entry of the coefficient matrix means."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, Integers, check_count, suggestion


@dataclass(frozen=True)
class Layout:
    """The coefficient matrix B = [Φ¹ … Φᵖ, β⁰, β¹ … βˢ], entry by entry.

    β⁰ is present only if `contemporaneous`. The arrays all have B's shape, (k, d), and are
    read-only.

    Parameters
    ----------
    y_names, x_names : sequence of str
        The k modelled and the m exogenous series.
    p, s : int
        The number of lags of each.
    contemporaneous : bool
        Whether the exogenous series also enter at lag 0.
    """

    y_names: tuple[str, ...]
    x_names: tuple[str, ...]
    p: int
    s: int
    contemporaneous: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "y_names", tuple(map(str, self.y_names)))
        object.__setattr__(self, "x_names", tuple(map(str, self.x_names)))
        check_count("p", self.p)
        check_count("s", self.s)

    @property
    def k(self) -> int:
        """The number of modelled series."""
        return len(self.y_names)

    @property
    def m(self) -> int:
        """The number of exogenous series."""
        return len(self.x_names)

    @property
    def names(self) -> tuple[str, ...]:
        """All k + m series, in the order that `source` numbers them."""
        return self.y_names + self.x_names

    @property
    def shape(self) -> tuple[int, int]:
        """(k, d), where d is the number of predictors."""
        return self.k, self.k * self.p + self.m * (self.s + self.contemporaneous)

    @property
    def row(self) -> Integers:
        """The equation of each entry, from 0 to k − 1."""
        return np.broadcast_to(np.arange(self.k)[:, None], self.shape)

    @property
    def source(self) -> Integers:
        """The predictor series of each entry, from 0 to k + m − 1."""
        return np.broadcast_to(self._columns[0], self.shape)

    @property
    def lag(self) -> Integers:
        """The lag of each entry."""
        return np.broadcast_to(self._columns[1], self.shape)

    @property
    def is_own(self) -> Booleans:
        """Whether each entry is a series' own lag."""
        return np.broadcast_to(self.source == self.row, self.shape)

    @property
    def is_exogenous(self) -> Booleans:
        """Whether each entry's predictor is exogenous."""
        return np.broadcast_to(self._columns[0] >= self.k, self.shape)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The d column labels, such as ``"L2.GDP"`` for the second lag of GDP."""
        names = self.names
        return tuple(f"L{lag}.{names[source]}" for source, lag in zip(*self._columns, strict=True))

    @cached_property
    def _columns(self) -> tuple[Integers, Integers]:
        y_lags = np.arange(1, self.p + 1)
        x_lags = np.arange(1 - self.contemporaneous, self.s + 1)
        y_sources, x_sources = np.arange(self.k), self.k + np.arange(self.m)
        return (
            np.concatenate([np.tile(y_sources, len(y_lags)), np.tile(x_sources, len(x_lags))]),
            np.concatenate([y_lags.repeat(self.k), x_lags.repeat(self.m)]),
        )


def lag_depth(layout: Layout) -> int:
    """The rows that pass before the first full set of lags."""
    return max(layout.p, layout.s if layout.m else 0)


def columns_named(layout: Layout, names: Any, what: str) -> list[Integers]:
    """For each name, the column with that label, or all the lags of that series."""
    by_label = {label: column for column, label in enumerate(layout.labels)}
    by_series = {name: source for source, name in enumerate(layout.names)}
    found = []
    for name in map(str, names):
        if name in by_label:
            found.append(np.array([by_label[name]]))
        elif name in by_series:
            found.append(np.flatnonzero(layout.source[0] == by_series[name]))
        else:
            raise ValueError(
                f"{what} names {name!r}, which is neither a series nor a coefficient label such as "
                f"{layout.labels[0]!r}.{suggestion(name, [*by_series, *by_label])}"
            )
    return found


def spread(layout: Layout, table: Any, fill: float, what: str) -> Floats:
    """Expand a user's table to shape (k, d).

    An array must have that shape. A frame is matched by label, and a mapping or Series by
    predictor, for all equations; entries that they leave out are `fill`.
    """
    if isinstance(table, Mapping | pd.Series):
        table = pd.DataFrame(dict(table), index=list(layout.y_names))
    try:
        values = np.array(table, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must hold numbers only") from None
    if not np.isfinite(values).all():
        raise ValueError(f"{what} has a missing or infinite entry")
    if not isinstance(table, pd.DataFrame):
        if values.shape != layout.shape:
            raise ValueError(
                f"{what} must have the coefficients' shape {layout.shape}, not {values.shape}; "
                "or pass a DataFrame labelled like fit.coef"
            )
        return values

    if table.index.has_duplicates or table.columns.has_duplicates:
        raise ValueError(f"{what} has a repeated label")
    rows = pd.Index(layout.y_names).get_indexer(table.index.map(str))
    if (rows < 0).any():
        name = table.index[rows < 0][0]
        raise ValueError(
            f"{what} has a row for {str(name)!r}, which is not a modelled series."
            f"{suggestion(name, layout.y_names)}"
        )
    result = np.full(layout.shape, fill, dtype=np.float64)
    for position, columns in enumerate(columns_named(layout, table.columns, what)):
        result[np.ix_(rows, columns)] = values[:, [position]]
    return result


def random_walk(layout: Layout, walkers: Booleans) -> Floats:
    """The coefficients under which the marked series repeat their last value."""
    if layout.p == 0 and walkers.any():
        raise ValueError("a random walk needs the first lag, so p must be at least 1")
    return (layout.is_own & (layout.lag == 1) & walkers[:, None]) * 1.0
