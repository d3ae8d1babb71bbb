"""One more series on a dataset's dates, such as an instrument that is shorter than y."""

from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Floats
from varxl._data.calendar import as_dates, show
from varxl._data.dataset import Dataset
from varxl._data.frames import as_floats, as_frame, in_pandas, is_labelled


def aligned(series: Any, data: Dataset, what: str) -> Floats:
    """Its value in each of the T rows, or NaN. With no dates, it must have a value for each row."""
    series = in_pandas(series, what)
    frame, labels = as_frame(series, what), data.calendar.labels
    if frame.shape[1] != 1:
        raise ValueError(f"{what} must be one series, and it has {frame.shape[1]} columns")
    values = as_floats(frame, what, gaps=True)[:, 0]
    known, dates = ~np.isnan(values), as_dates(frame.index, what)
    is_alike = is_labelled(series) and frame.index.dtype == labels.dtype and labels.is_unique
    if is_alike and frame.index.isin(labels).all():
        rows = labels.get_indexer(frame.index)
    elif dates is None or not is_labelled(series) or frame.index.equals(pd.RangeIndex(len(frame))):
        if len(frame) != len(data):
            raise ValueError(
                f"{what} has {len(frame)} rows and no dates, and y has {len(data)}; index both by "
                "date, or give it a row for each of y's, with NaN where it has no value"
            )
        rows = np.arange(len(data))
    else:
        rows = np.full(len(frame), -1)
        rows[known] = data.calendar.rows_of(dates[known], what) if known.any() else -1
    known &= (rows >= 0) & (rows < len(data))
    if not known.any():
        span = f", from {show(frame.index[0])} to {show(frame.index[-1])}," if len(frame) else ""
        raise ValueError(
            f"{what}{span} has no value on any of y's dates, which run from {show(labels[0])} to "
            f"{show(labels[-1])}; give one that has dates in common with y"
        )
    if len(np.unique(rows[known])) < known.sum():
        raise ValueError(f"{what} has several values for one row of y; add them up by period first")
    found = np.full(len(data), np.nan)
    found[rows[known]] = values[known]
    return found
