"""Tables as other libraries keep them: Polars, Arrow, and a row for each series and date."""

from typing import Any

import numpy as np
import pandas as pd

from varxl._common import DataWarning, listing, warn
from varxl._data.calendar import show
from varxl._memory import check_memory

ID, DATE, VALUE = "unique_id", "ds", "y"


def from_other_library(table: Any) -> Any:
    """A pandas frame or series, if narwhals knows the table; otherwise the table itself."""
    # These keep a pandas index, which narwhals would drop.
    if type(table).__module__.startswith(("dask.dataframe", "dask_expr")):
        return table.compute()
    if type(table).__module__.startswith("pyarrow") and hasattr(table, "schema"):
        has_periods = any("pandas.period" in str(each) for each in table.schema.types)
        if has_periods or (table.schema.pandas_metadata or {}).get("index_columns"):
            return table.to_pandas()

    import narwhals.stable.v2 as nw  # slow to import, and most calls never need it

    known: Any = nw.from_native(table, allow_series=True, pass_through=True)
    if isinstance(known, nw.LazyFrame):
        known = known.collect()

    def converted(series: Any) -> "pd.Series[Any]":
        dtype = series.dtype
        if dtype == nw.Boolean or dtype.is_numeric():
            series = (
                series.cast(nw.Float64) if series.null_count() or dtype == nw.Decimal else series
            )
        is_text = dtype in (nw.Categorical, nw.Enum)
        result = pd.Series(
            (series.cast(nw.String) if is_text else series).to_numpy(), name=series.name or None
        )
        if zone := getattr(dtype, "time_zone", None):
            return result.dt.tz_localize("UTC").dt.tz_convert(zone)
        return result.astype("category") if is_text else result

    if isinstance(known, nw.DataFrame):
        return pd.DataFrame({name: converted(known[name]) for name in known.columns})
    return converted(known) if isinstance(known, nw.Series) else table


def is_long(frame: pd.DataFrame) -> bool:
    """Whether a frame has a row for each series and date."""
    names = [*frame.columns, *frame.index.names]
    return ID in names and DATE in names


def widened(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """A column for each series of a long frame, in the order in which they first appear.

    If there is no column `y`, each of the others gives a series for each id, or one for all where
    the ids agree on it.
    """
    if ID not in frame.columns or DATE not in frame.columns:
        frame = frame.reset_index([name for name in (ID, DATE) if name in frame.index.names])
    others = [name for name in frame.columns if name not in (ID, DATE, VALUE)]
    if VALUE in frame.columns and others:
        warn([DataWarning(f"the columns {listing(others)} of {what} are not used; pass them as x")])
    (columns, ids), (rows, dates) = pd.factorize(frame[ID]), pd.factorize(frame[DATE])
    if (blank := (columns < 0) | (rows < 0)).any():
        raise ValueError(f"row {blank.argmax() + 1} of {what} has no {ID} or no {DATE}")
    if (again := frame.duplicated([ID, DATE]).to_numpy()).any():
        name, date = frame[[ID, DATE]].iloc[int(again.argmax())]
        raise ValueError(f"{what} has {str(name)!r} at {show(date)} more than once; keep one row")
    check_memory(
        32 * len(ids) * len(dates), "Its series share few dates; put them on one calendar."
    )
    places = np.full((len(dates), len(ids)), -1)
    places[rows, columns] = np.arange(len(frame))
    series = {}
    for name in [VALUE] if VALUE in frame.columns else others:
        values = frame[name].reset_index(drop=True)
        if name != VALUE and values.groupby(rows).nunique().max() <= 1:
            series[name] = values.array.take(places.max(axis=1))
            continue
        for label, taken in zip(ids, places.T, strict=True):
            series[label if name == VALUE else f"{name} {label}"] = values.reindex(taken).array
    return pd.DataFrame(
        series, pd.Index(list(dates) if dates.dtype == "category" else dates, name=DATE)
    )
