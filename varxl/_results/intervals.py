"""Forecast intervals from past forecast errors."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from varxl._common import Floats


@dataclass(frozen=True, eq=False)
class Interval:
    """Forecasts with their bounds.

    Attributes
    ----------
    forecast, lower, upper : DataFrame of shape (steps, k)
    level : float
        The nominal coverage of each single bound pair.
    """

    forecast: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float
    _errors: Floats | None = field(default=None, repr=False)  # (origins, steps, k), NaN if unknown

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each date and series, with the columns forecast, lower and upper."""
        names = [self.forecast.index.name or "date", "series"]
        index = pd.MultiIndex.from_product(self.forecast.axes, names=names)
        parts = {"forecast": self.forecast, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame({name: part.to_numpy().ravel() for name, part in parts.items()}, index)

    def __repr__(self) -> str:
        return f"{self.level * 100:g}% intervals\n{self.to_frame()!r}"


def make_interval(forecast: pd.DataFrame, errors: Floats, level: float) -> Interval:
    """Put bounds around a forecast, from errors of shape (origins, steps, k)."""
    width = half_width(errors, level)
    return Interval(forecast, forecast - width, forecast + width, level, errors)


def half_width(errors: Floats, level: float) -> Floats:
    """The root mean square error times Student's quantile for the number of errors."""
    count = np.isfinite(errors).sum(axis=0)
    if not count.all():
        raise ValueError("too few rows for intervals this far ahead; ask for fewer steps")
    size = np.nanmax(np.abs(errors), axis=0)
    relative = errors / np.where(size > 0, size, 1)  # squares may overflow
    width: Floats = (
        size * np.sqrt(np.nanmean(relative**2, axis=0)) * stdtrit(count, (1 + level) / 2)
    )
    return width


def errors_behind(interval: Interval) -> Floats | None:
    """The errors that the bounds were made from, unless they have been turned into levels."""
    return interval._errors
