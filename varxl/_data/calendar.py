"""The dates of a table's rows: put in order, checked for gaps, and continued."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from varxl._common import Integers
from varxl._data.dates import parse_dates

_WAY_OUT = "If the rows are consecutive as they stand, drop the index with reset_index(drop=True)"
_FARTHEST = 1000  # rows after the last, beyond which a date is not looked for


@dataclass(frozen=True, eq=False)
class Calendar:
    """Evenly spaced rows, oldest first.

    `labels` are the user's own. `dates` are periods, timestamps or integers, `step` apart.
    """

    labels: pd.Index
    dates: pd.Index
    step: Any

    @property
    def is_dated(self) -> bool:
        return isinstance(self.dates, pd.PeriodIndex | pd.DatetimeIndex)

    def ahead(self, steps: int) -> pd.Index:
        """The dates of the next `steps` rows."""
        last, name = self.dates[-1], self.labels.name
        if self.step is None:
            raise ValueError("one timestamp has no frequency; give more rows, or use periods")
        if type(self.step) is pd.DateOffset:  # added once, so that a 30th survives February
            return pd.Index([last + self.step * i for i in range(1, steps + 1)], name=name)
        if isinstance(self.dates, pd.DatetimeIndex):
            return pd.date_range(last, periods=steps + 1, freq=self.step, name=name)[1:]
        return pd.Index([last + self.step * i for i in range(1, steps + 1)], name=name)

    def extended(self, steps: int) -> "Calendar":
        """With the next `steps` rows."""
        if not steps:
            return self
        dates = self.dates.append(self.ahead(steps))
        is_own = type(self.labels) is type(self.dates) and self.labels.dtype == self.dates.dtype
        return Calendar(
            dates if is_own else self.labels.append(self.ahead(steps)), dates, self.step
        )

    def rows_of(self, dates: Any, what: str) -> Integers:
        """The row of each date on this calendar continued; −1 for one before the first."""
        if isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex) != self.is_dated:
            has, lacks = (what, "the fit") if not self.is_dated else ("the fit", what)
            raise ValueError(f"{has} is indexed by date and {lacks} is not; index them alike")
        if isinstance(self.dates, pd.PeriodIndex) and isinstance(dates, pd.DatetimeIndex):
            dates = dates.tz_localize(None).to_period(self.dates.freqstr)
        own, extra = self.dates, len(dates)
        while True:
            own = self.extended(extra).dates
            if isinstance(own, pd.DatetimeIndex) and isinstance(dates, pd.PeriodIndex):
                own = own.tz_localize(None).to_period(dates.freqstr)
            differs = isinstance(own, pd.PeriodIndex) and own.dtype != dates.dtype
            if differs or own.has_duplicates or dates.has_duplicates:
                raise ValueError(f"{what} has another frequency than the fit; resample it")
            if dates.max() <= own[-1] or extra > _FARTHEST:
                break
            extra *= 8
        rows = own.get_indexer(dates)
        if (stray := (rows < 0) & (dates >= own[0])).any():
            raise ValueError(
                f"{what} has the date {show(dates[stray][0])}, which is not on the fit's calendar: "
                f"that goes on from {show(self.dates[-1])} to {show(self.ahead(1)[0])}"
            )
        return rows

    def part(self, start: int, stop: int) -> "Calendar":
        """The calendar of a run of these rows."""
        return Calendar(self.labels[start:stop], self.dates[start:stop], self.step)

    @property
    def rows_per_year(self) -> float | None:
        """Roughly how many rows make a year, if the rows have dates."""
        if not self.is_dated or len(self.dates) < 2:
            return None
        stamps = self.dates.to_timestamp() if isinstance(self.dates, pd.PeriodIndex) else self.dates
        return float((len(stamps) - 1) * (pd.Timedelta(days=365.25) / (stamps[-1] - stamps[0])))

    def locate(self, wanted: pd.Index, dates: pd.Index) -> Integers:
        """The position in `dates` of each wanted date of this calendar, or −1."""
        if isinstance(wanted, pd.PeriodIndex) and isinstance(dates, pd.DatetimeIndex):
            dates = dates.tz_localize(None).to_period(wanted.freqstr)
        elif isinstance(wanted, pd.DatetimeIndex) and isinstance(dates, pd.PeriodIndex):
            wanted = wanted.tz_localize(None).to_period(dates.freqstr)
        if dates.has_duplicates or wanted.has_duplicates:
            raise ValueError("y and x have different frequencies; resample one of them")
        return dates.get_indexer(wanted)


def as_dates(index: pd.Index, what: str) -> pd.Index | None:
    """The index as periods, timestamps or integers; None if its labels say nothing of time."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{what} has a MultiIndex; give it one row per date")
    if index.hasnans:
        raise ValueError(f"row {int(np.argmax(index.isna())) + 1} of {what} has no date")
    if index.has_duplicates:
        raise ValueError(
            f"{what} has the date {show(index[index.duplicated()][0])} more than once; "
            "keep one row for each date"
        )
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.dtype.kind in "iu":
        return index
    if index.dtype.kind == "f" and (np.asarray(index) % 1 == 0).all():
        return index.astype(np.int64)
    if all(isinstance(label, datetime.date) for label in index):
        return pd.DatetimeIndex(index)
    if all(isinstance(label, str) for label in index):
        dates = parse_dates(list(index))
        if dates is not None:
            return as_dates(dates, what)
    return None


def make_calendar(index: pd.Index, what: str) -> tuple[Calendar, Integers]:
    """Return the calendar of `index`, and the order that puts its rows oldest first."""
    dates = as_dates(index, what)
    if dates is None:
        return Calendar(index, pd.RangeIndex(len(index)), 1), np.arange(len(index))
    order = np.asarray(dates.argsort())
    if not dates.is_monotonic_increasing:
        index, dates = index[order], dates[order]
    if isinstance(dates, pd.DatetimeIndex):
        return Calendar(index, dates, _timestamp_step(dates, what)), order
    positions = dates.astype(np.int64).to_numpy()
    step = _usual_step(positions)
    if (gap := _first_gap(positions, step)) is not None:
        raise _skipped(what, dates[gap], dates[gap] + step)
    if isinstance(dates, pd.PeriodIndex):
        return Calendar(index, dates, step * dates.freq.base), order  # type: ignore[union-attr]
    return Calendar(index, dates, step), order


def show(date: Any) -> str:
    """A date as a user would write it."""
    return str(date).removesuffix(" 00:00:00")


def _timestamp_step(dates: pd.DatetimeIndex, what: str) -> Any:
    if dates.freq is not None or len(dates) == 1:
        return dates.freq
    if len(dates) > 2 and (inferred := pd.infer_freq(dates)):
        return to_offset(inferred)

    step: Any
    months = np.asarray(dates.year * 12 + dates.month)
    days = np.diff(dates.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    if np.diff(months).all() and np.median(days) > 28:
        count = _usual_step(months)
        step = (
            pd.offsets.MonthEnd(count) if dates.is_month_end.all() else pd.DateOffset(months=count)
        )
        gap = _first_gap(months, count)
    else:
        ticks = dates.tz_localize(None).as_unit("us").to_numpy().astype(np.int64)
        step = to_offset(pd.Timedelta(microseconds=_usual_step(ticks)))
        gap = _first_gap(ticks, _usual_step(ticks))
        if np.median(days) == 1 and (dates.dayofweek < 5).all():
            step = pd.offsets.BusinessDay()
            weekdays = np.busday_count("1970-01-01", ticks.astype("M8[us]").astype("M8[D]"))
            gap = _first_gap(weekdays, 1)
    if gap is not None:
        raise _skipped(what, dates[gap], dates[gap] + step)
    return step


def _usual_step(positions: Integers) -> int:
    steps, counts = np.unique(np.diff(positions), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 1


def _first_gap(positions: Integers, step: int) -> int | None:
    uneven = np.flatnonzero(np.diff(positions) != step)
    return int(uneven[0]) if len(uneven) else None


def _skipped(what: str, before: Any, expected: Any) -> ValueError:
    return ValueError(
        f"the dates of {what} are not evenly spaced: {show(expected)} should follow "
        f"{show(before)}, and does not. Add the missing row. {_WAY_OUT}"
    )
