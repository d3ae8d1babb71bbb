"""Forecasts of transformed series, turned back into levels."""

from collections.abc import Mapping
from typing import overload

import numpy as np
import pandas as pd

from varxl._data.transforms import inverses
from varxl._results.intervals import Interval, errors_behind, half_width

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
        Like `forecast`.
    """
    if isinstance(forecast, pd.DataFrame):
        undo = inverses(forecast, levels, codes)
        paths = [inverse(path) for inverse, path in zip(undo, forecast.to_numpy().T, strict=True)]
        return pd.DataFrame(np.column_stack(paths), forecast.index, forecast.columns)
    if not isinstance(forecast, Interval) or (errors := errors_behind(forecast)) is None:
        raise TypeError("forecast must be a DataFrame, or an Interval that is not yet in levels")

    point = forecast.forecast
    centre = to_levels(point, levels, codes)
    lower, upper = centre.copy(), centre.copy()
    for column, inverse in enumerate(inverses(point, levels, codes)):
        middle = centre.to_numpy()[:, column]
        outcomes = inverse(point.to_numpy()[:, column] + errors[:, :, column])
        if inverse.is_log:
            factor = np.exp(half_width(np.log(outcomes / middle), forecast.level))
            lower.iloc[:, column], upper.iloc[:, column] = middle / factor, middle * factor
        else:
            width = half_width(outcomes - middle, forecast.level)
            lower.iloc[:, column], upper.iloc[:, column] = middle - width, middle + width
    return Interval(centre, lower, upper, forecast.level)
