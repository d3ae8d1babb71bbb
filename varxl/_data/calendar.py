"""The dates of a table's rows: put in order, checked for gaps, and continued."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, Integers
from varxl._data.clocks import Clock, Counts, Months, find_clock
from varxl._data.dates import from_decimal_years, parse_dates
from varxl._data.schedule import Schedule, local_days, with_gaps

_OF_A_LOG = (
    '. If they are a log of events, resample them: read_table does so with aggregate="sum", '
    'frequency="D" (--aggregate sum --frequency D)'
)
_FARTHEST = 1000  # rows after the last, beyond which a date is not looked for


@dataclass(frozen=True, eq=False)
class Calendar:
    """Rows, oldest first, that follow a clock. It may skip holidays, or more if it was told to.

    `labels` are the user's own. `dates` are periods, timestamps, lengths of time or numbers.
    """

    labels: pd.Index
    dates: pd.Index
    clock: Clock | None

    @property
    def is_dated(self) -> bool:
        return is_dated(self.dates)

    def ahead(self, steps: int) -> pd.Index:
        """The dates of the next `steps` rows."""
        if self.clock is None:
            raise ValueError("one timestamp has no frequency; give more rows, or use periods")
        return self.clock.after(self.dates[-1], steps).rename(self.labels.name)

    def extended(self, steps: int) -> "Calendar":
        """With the next `steps` rows."""
        if not steps:
            return self
        later = self.ahead(steps)
        return Calendar(self.labels.append(later), self.dates.append(later), self.clock)

    def open_on(self, dates: pd.Index | None) -> "Calendar":
        """With rows on any of these later days that were expected to be holidays."""
        if not isinstance(self.clock, Schedule) or not isinstance(dates, pd.DatetimeIndex):
            return self
        days = local_days(dates)
        closed = np.setdiff1d(self.clock.closed, days[days > local_days(self.dates[-1:])[0]])
        return Calendar(self.labels, self.dates, replace(self.clock, closed=closed))

    def part(self, start: int, stop: int) -> "Calendar":
        """The calendar of a run of these rows."""
        return Calendar(self.labels[start:stop], self.dates[start:stop], self.clock)

    def completed(self) -> tuple["Calendar", Integers]:
        """With the dates that it skips put in; and where its own rows are among them."""
        rows = np.r_[0, _strides(self.clock, self.dates).cumsum()].astype(np.intp)
        if rows[-1] < len(self.dates) or self.clock is None:
            return self, rows
        dates = self.dates.append(self.clock.skipped(self.dates)).sort_values()
        dates = dates.rename(self.labels.name)
        return Calendar(dates, dates, self.clock), rows

    def own_dates(self, dates: pd.Index, what: str) -> pd.Index:
        """Rising dates in this calendar's own form, if its clock has them."""
        assert self.clock is not None
        if isinstance(self.dates, pd.PeriodIndex):
            dates = self._comparable(self.dates, dates)[1]
        elif isinstance(dates, pd.PeriodIndex):
            rows = self.rows_of(dates, what)
            if (rows < 0).any():
                raise self._astray(dates[0], what)
            dates = self.extended(max(int(rows[-1]) + 1 - len(self.dates), 0)).dates[rows]
        else:
            zone, stamps = pd.DatetimeIndex(self.dates).tz, pd.DatetimeIndex(dates)
            dates = stamps.tz_convert(zone) if zone and stamps.tz else stamps.tz_localize(zone)
        if dates.has_duplicates:
            raise ValueError(f"{what} has another frequency than the fit; resample it")
        for date in dates[[0, -1]]:  # the steps between them are checked as for any calendar
            pair = self.dates[-1:].append(pd.Index([date])).sort_values()
            if pair[0] != pair[1] and self.clock.strides(pair)[0] % 1 != 0:
                raise self._astray(date, what)
        return dates

    def rows_of(self, dates: Any, what: str) -> Integers:
        """The row of each date on this calendar continued; −1 for one before the first."""
        if is_dated(dates) != self.is_dated:
            has, lacks = (what, "the fit") if not self.is_dated else ("the fit", what)
            raise ValueError(f"{has} is indexed by date and {lacks} is not; index them alike")
        extra = len(dates)
        while True:
            own, keys = self._comparable(self.extended(extra).dates, dates)
            if own.has_duplicates or keys.has_duplicates:
                raise ValueError(f"{what} has another frequency than the fit; resample it")
            if keys.max() <= own[-1] or extra > _FARTHEST + len(dates):
                break
            extra *= 8
        rows = self.locate(keys, own)
        if (stray := (rows < 0) & (keys >= own[0])).any():
            raise self._astray(dates[stray][0], what)
        return rows

    def locate(self, wanted: pd.Index, dates: pd.Index) -> Integers:
        """The position in `dates` of each wanted date of this calendar, or −1."""
        wanted, dates = self._comparable(wanted, dates)
        if dates.has_duplicates or wanted.has_duplicates:
            raise ValueError("y and x have different frequencies; resample one of them")
        if isinstance(self.clock, Counts) and isinstance(self.clock.step, float):
            order = dates.argsort()
            found = dates[order].get_indexer(wanted, "nearest", tolerance=self.clock.step / 4)
            return np.where(found < 0, -1, order[found])
        return dates.get_indexer(wanted)

    @property
    def rows_per_year(self) -> float | None:
        """Roughly how many rows make a year, if the rows have dates."""
        if not self.is_dated or len(self.dates) < 2:
            return None
        stamps = self.dates.to_timestamp() if isinstance(self.dates, pd.PeriodIndex) else self.dates
        return float((len(stamps) - 1) * (pd.Timedelta(days=365.25) / (stamps[-1] - stamps[0])))

    def _comparable(self, own: pd.Index, other: pd.Index) -> tuple[pd.Index, pd.Index]:
        """Two sets of dates in one form: periods if either has them, or if only months matter."""
        if not (is_dated(own) and is_dated(other)):
            return own, other
        periods = [each.freqstr for each in (own, other) if isinstance(each, pd.PeriodIndex)]
        if not periods and isinstance(self.clock, Months):
            periods = ["M"]
        if len(set(periods)) > 1:
            raise ValueError(
                f"dates such as {own[0]} and {other[0]} have different frequencies; resample them"
            )
        if periods:
            return _as_periods(own, periods[0]), _as_periods(other, periods[0])
        zones = [pd.DatetimeIndex(each).tz for each in (own, other)]
        if zones.count(None) == 1:
            return pd.DatetimeIndex(own).tz_localize(None), pd.DatetimeIndex(other).tz_localize(
                None
            )
        return own, other

    def _astray(self, date: Any, what: str) -> ValueError:
        return ValueError(
            f"{what} has the date {show(date)}, which is not on the fit's calendar: "
            f"that goes on from {show(self.dates[-1])} to {show(self.ahead(1)[0])}"
        )


def counted(rows: int) -> Calendar:
    """Rows with no dates."""
    return Calendar(pd.RangeIndex(rows), pd.RangeIndex(rows), Counts(1))


def is_dated(dates: pd.Index | None) -> bool:
    """Whether these are periods or timestamps."""
    return isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex)


def as_dates(index: pd.Index, what: str) -> pd.Index | None:
    """The index as periods, timestamps, lengths of time or numbers; or None if it is none such."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{what} has a MultiIndex; give it one row per date")
    if index.hasnans:
        raise ValueError(f"row {int(np.argmax(index.isna())) + 1} of {what} has no date")
    if index.has_duplicates:
        raise ValueError(
            f"{what} has the date {show(index[index.duplicated()][0])} more than once; "
            "keep one row for each date"
        )
    if is_dated(index) or index.dtype.kind in "ium":
        return index
    if index.dtype.kind == "f":
        if (np.asarray(index) % 1 == 0).all():
            return index.astype(np.int64)
        periods = from_decimal_years(np.asarray(index, dtype=np.float64))
        return index if periods is None else periods
    if all(isinstance(label, datetime.timedelta) for label in index):
        return pd.TimedeltaIndex(index)
    if all(isinstance(label, datetime.date) for label in index):
        if len({getattr(label, "tzinfo", None) for label in index}) == 1:
            return pd.DatetimeIndex(index)
        index = pd.Index([label.isoformat() for label in index])
    if all(isinstance(label, str) for label in index):
        dates = parse_dates(list(index))
        if dates is not None:
            return as_dates(dates, what)
    return None


def make_calendar(
    index: pd.Index, what: str, *, may_skip: bool = False, like: Calendar | None = None
) -> tuple[Calendar, Integers]:
    """Return the calendar of `index`, and the order that puts its rows oldest first.

    Dates must not be skipped, but for holidays, unless `may_skip`. Rows of a calendar that is
    known already follow its clock, which a few of them could not tell.
    """
    dates = as_dates(index, what)
    if dates is None:
        return Calendar(index, pd.RangeIndex(len(index)), Counts(1)), np.arange(len(index))
    order = np.asarray(dates.argsort())
    if not dates.is_monotonic_increasing:
        index, dates = index[order], dates[order]
    if like is not None and like.clock is not None and like.is_dated and is_dated(dates):
        calendar = Calendar(index, like.own_dates(dates, what), like.clock)
    else:
        calendar = Calendar(index, dates, find_clock(dates))
        if isinstance(dates, pd.DatetimeIndex) and dates.freq is not None:
            return calendar, order
        calendar = Calendar(index, dates, with_gaps(dates, calendar.clock))
    if calendar.clock is not None:
        _check_steps(calendar.clock, calendar.dates, what, may_skip)
    return calendar, order


def _check_steps(clock: Clock, dates: pd.Index, what: str, may_skip: bool) -> None:
    strides = clock.strides(dates)
    fits = _is_whole(strides) if may_skip and strides.sum() < 2 * len(dates) else strides == 1
    if not fits.all() and not (_is_whole(strides).all() and clock.is_day_off(strides)):
        before = dates[int(fits.argmin())]
        raise ValueError(
            f"the dates of {what} are not evenly spaced: {show(clock.after(before, 1)[0])} should "
            f"follow {show(before)}, and does not. Add the missing row, or correct the date. If "
            "the rows are consecutive as they stand, leave the dates out"
            + _OF_A_LOG
            * bool(isinstance(dates, pd.DatetimeIndex) and fits.mean() < 0.5)
        )


def without_days_off(frame: pd.DataFrame, keep_holidays: bool = False) -> pd.DataFrame:
    """Leave out the empty rows of a daily table, if they are its weekends and holidays."""
    empty = frame.isna().all(axis=1).to_numpy()
    if not empty.any() or empty.sum() > len(frame) - 3:
        return frame
    dates = as_dates(frame.index, "the table")
    if not isinstance(dates, pd.DatetimeIndex):
        return frame
    kept = pd.DatetimeIndex(dates[~empty].sort_values(), freq=None)  # type: ignore[arg-type]
    clock = find_clock(kept)
    strides = _strides(clock, kept)
    if clock is None or not (_is_whole(strides).all() and clock.is_day_off(strides)):
        return frame
    return frame.loc[~empty | (keep_holidays & dates.day_of_week.isin(kept.day_of_week))]


def show(date: Any) -> str:
    """A date as a user would write it."""
    return str(date).removesuffix(" 00:00:00")


def _strides(clock: Clock | None, dates: pd.Index) -> Floats:
    return np.empty(0) if clock is None else clock.strides(dates)


def _is_whole(strides: Floats) -> Booleans:
    return (strides >= 1) & (strides == strides.round())


def _as_periods(dates: pd.Index, frequency: str) -> pd.Index:
    if isinstance(dates, pd.PeriodIndex):
        return dates
    return pd.DatetimeIndex(dates).tz_localize(None).to_period(frequency)
