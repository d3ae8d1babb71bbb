"""Forecasts with their bounds."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from varxl._results.spreads import Spread, Surprise


@dataclass(frozen=True, eq=False)
class Interval:
    """Forecasts with their bounds.

    Attributes
    ----------
    forecast, lower, upper : DataFrame of shape (steps, k)
    level : float
        The nominal coverage of each single bound pair.
    surprise : Surprise or None
        How far a scenario lies from the forecast, if one was given.
    """

    forecast: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float
    _spread: Spread | None = field(default=None, repr=False)
    surprise: Surprise | None = None
    _estimates: Callable[[], pd.DataFrame | None] | None = field(default=None, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each date and series, with the columns forecast, lower and upper."""
        names = [self.forecast.index.name or "date", "series"]
        axes = [axis.to_flat_index() for axis in self.forecast.axes]
        index = pd.MultiIndex.from_product(axes, names=names)
        parts = {"forecast": self.forecast, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame({name: part.to_numpy().ravel() for name, part in parts.items()}, index)

    def __repr__(self) -> str:
        scenario = "" if self.surprise is None else f"; {self.surprise}"
        return f"{self.level * 100:g}% intervals{scenario}\n{self.to_frame()!r}"


def make_interval(
    forecast: pd.DataFrame,
    spread: Spread,
    level: float,
    surprise: Surprise | None = None,
    estimates: Callable[[], pd.DataFrame | None] | None = None,
) -> Interval:
    """Put bounds around a forecast. `estimates` gives the filled cells that it started from."""
    lower, upper = (
        pd.DataFrame(bound, forecast.index, forecast.columns) for bound in spread.bounds(level)
    )
    return Interval(forecast, lower, upper, level, spread, surprise, estimates)


def spread_behind(interval: Interval) -> Spread | None:
    """What the bounds were made from."""
    return interval._spread


def estimates_behind(interval: Interval) -> pd.DataFrame | None:
    """The past rows that had empty cells: the estimates there, and NaN in the others."""
    return None if interval._estimates is None else interval._estimates()
