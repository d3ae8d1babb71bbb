"""Forecasts of transformed series, turned back into levels."""

from collections.abc import Mapping
from typing import overload

import pandas as pd

from varxl._data.transforms import inverses
from varxl._results.intervals import Interval, make_interval, spread_behind
from varxl._results.spreads import undo

Codes = Mapping[str, int] | None


@overload
def to_levels(forecast: Interval, levels: pd.DataFrame, codes: Codes = None) -> Interval: ...
@overload
def to_levels(
    forecast: pd.DataFrame, levels: pd.DataFrame, codes: Codes = None
) -> pd.DataFrame: ...


def to_levels(
    forecast: pd.DataFrame | Interval, levels: pd.DataFrame, codes: Codes = None
) -> pd.DataFrame | Interval:
    """Undo the transformation codes of a forecast path.

    Intervals are built again from the errors of whole paths, since the errors of a differenced
    series add up over the steps. For a logged series the forecast is a median, not a mean.

    Parameters
    ----------
    forecast : DataFrame of shape (steps, k), or Interval
        Consecutive steps from one origin.
    levels : DataFrame
        The untransformed series, up to that origin at least: ``read_table(path)``.
    codes : mapping of str to int, optional
        Each series' code, from 1 to 7. By default those that `levels` was read with.

    Returns
    -------
    DataFrame or Interval

    References
    ----------
    McCracken and Ng (2016), FRED-MD: A monthly database for macroeconomic research. Journal of
    Business & Economic Statistics 34(4).
        Like `forecast`.
    """
    if isinstance(forecast, pd.DataFrame):
        paths = undo(inverses(forecast, levels, codes), forecast.to_numpy())
        return pd.DataFrame(paths, forecast.index, forecast.columns)
    spread = spread_behind(forecast) if isinstance(forecast, Interval) else None
    if spread is None or spread.in_levels:
        raise TypeError("forecast must be a DataFrame, or an Interval that is not yet in levels")
    point = forecast.forecast
    spread = spread.undone(inverses(point, levels, codes))
    return make_interval(to_levels(point, levels, codes), spread, forecast.level, forecast.surprise)
