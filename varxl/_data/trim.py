"""Cut a ragged table down to a complete block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varxl._common import listing, suggestion
from varxl._data.calendar import make_calendar, show, without_days_off
from varxl._data.robust import spans


@dataclass(frozen=True, eq=False)
class Trimmed:
    """The result of `trim`. Printing it says what was dropped.

    Attributes
    ----------
    data : DataFrame
        With no missing value, oldest row first.
    dropped_rows, dropped_series : Index
    """

    data: pd.DataFrame
    dropped_rows: pd.Index
    dropped_series: pd.Index

    def __repr__(self) -> str:
        first, last = show(self.data.index[0]), show(self.data.index[-1])
        parts = [f"kept {self.data.shape[1]} series over {len(self.data)} rows, {first} to {last}"]
        if len(rows := self.dropped_rows):
            parts.append(f"dropped {len(rows)} of the rows: {listing(map(show, rows), most=4)}")
        if len(series := self.dropped_series):
            parts.append(f"dropped {len(series)} incomplete series: {listing(series, most=60)}")
        return "; ".join(parts)


def trim(table: pd.DataFrame, keep: Sequence[str] | None = None) -> Trimmed:
    """Cut late starts and a ragged end, so that no value is missing. Nothing is filled in.

    Parameters
    ----------
    table : DataFrame of shape (T, n_series)
    keep : list of names, optional
        The series that must stay. They decide the rows, and any other series that is incomplete
        on those rows is dropped. By default every series that has a value must stay.

    Returns
    -------
    Trimmed

    Raises
    ------
    ValueError
        If a series that must stay has a gap inside those rows.
    """
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"trim takes a DataFrame, not {type(table).__name__}")
    whole, table = table.index, without_days_off(table)
    table = table.iloc[make_calendar(table.index, "the table")[1]]
    present = table.notna().to_numpy()
    needed = np.asarray(present.any(axis=0))
    if keep is not None:
        keep = [keep] if isinstance(keep, str) else list(keep)
        for name in keep:
            if name not in table.columns:
                raise ValueError(f"there is no series {name!r}.{suggestion(name, table.columns)}")
        needed = table.columns.isin(keep)
    if not needed.any():
        raise ValueError("there is no series with values to keep")

    names, wanted = table.columns[needed].tolist(), present[:, needed]
    if not wanted.any(axis=0).all():
        raise ValueError(f"series {names[wanted.any(axis=0).argmin()]!r} has no values")
    starts, stops = spans(wanted)
    start, stop = starts.max(), stops.min()
    if start >= stop:
        raise ValueError(
            f"{names[stops.argmin()]!r} ends before {names[starts.argmax()]!r} starts; drop one"
        )
    if len(gaps := np.argwhere(~wanted[start:stop])):
        row, column = gaps[0]
        raise ValueError(
            f"series {names[column]!r} has a gap at {show(table.index[start + row])}, which "
            "trimming cannot cure; fill it in, or leave the series out"
        )
    complete = np.asarray(present[start:stop].all(axis=0))
    outside = table.index.delete(np.arange(start, stop))
    if len(whole) > len(table):
        outside = outside.union(whole.difference(table.index))
    return Trimmed(table.iloc[start:stop].loc[:, complete], outside, table.columns[~complete])


def largest_block(table: pd.DataFrame) -> list[str]:
    """The series without gaps that, kept together, leave the most values."""
    present = table.notna().to_numpy()
    starts, stops = spans(present)
    whole = present.sum(axis=0) == stops - starts
    best, most = whole, 0
    for start in np.unique(starts[whole]):
        for stop in np.unique(stops[whole])[::-1]:
            covers = whole & (starts <= start) & (stops >= stop)
            if (cells := covers.sum() * (stop - start)) > most:
                best, most = covers, cells
    return list(table.columns[best] if best.any() else table.columns)
