"""Results with a row for each series and date, as Nixtla's libraries have them."""

import numpy as np
import pandas as pd

from varxl._data.libraries import DATE, ID, VALUE
from varxl._results.intervals import Interval


def to_long(result: pd.DataFrame | Interval) -> pd.DataFrame:
    """Return forecasts, or any wide table, in the long form that the models also take.

    Parameters
    ----------
    result : DataFrame of shape (T, k), or Interval

    Returns
    -------
    DataFrame of at most T · k rows
        The columns are `unique_id`, `ds` and `y`; for an interval, `lower` and `upper` too. Empty
        cells are left out.
    """
    if isinstance(result, Interval):
        parts = {VALUE: result.forecast, "lower": result.lower, "upper": result.upper}
    elif isinstance(result, pd.DataFrame):
        parts = {VALUE: result}
    else:
        raise TypeError(f"to_long takes a DataFrame or an Interval, not {type(result).__name__}")
    dates, names = parts[VALUE].axes
    columns = {
        ID: names.repeat(len(dates)),
        DATE: dates[np.tile(np.arange(len(dates)), len(names))],
    }
    values = {name: part.to_numpy().ravel("F") for name, part in parts.items()}
    return pd.DataFrame({**columns, **values}).dropna(subset=VALUE, ignore_index=True)
