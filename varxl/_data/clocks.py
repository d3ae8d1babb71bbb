"""Rules that say which date follows which."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from varxl._common import Floats

_DAY = pd.Timedelta(days=1)
_MOST_DAYS_OFF = 10  # working days in a row
SHARE_OFF = 0.15  # of the rows, at most, are lost to holidays


class Clock(ABC):
    """An endless row of dates."""

    @abstractmethod
    def after(self, date: Any, count: int) -> pd.Index:
        """The dates that follow one of its own."""

    @abstractmethod
    def strides(self, dates: pd.Index) -> Floats:
        """The steps from each of some rising dates to the next; not whole where one is astray."""

    def skipped(self, dates: pd.Index) -> pd.Index:
        """The dates that it has between some rising ones, whose strides are whole."""
        rows = self.strides(dates).cumsum().astype(np.intp)
        return self.after(dates[0], int(rows[-1])).delete(rows - 1)

    def is_day_off(self, strides: Floats) -> bool:
        """Whether the dates that these strides skip may be holidays."""
        return False


@dataclass(frozen=True)
class Counts(Clock):
    """Periods, numbers or lengths of time, `step` of their own units apart."""

    step: float

    def after(self, date: Any, count: int) -> pd.Index:
        steps = self.step * np.arange(1, count + 1)
        if isinstance(date, pd.Period):
            return pd.PeriodIndex.from_ordinals(date.ordinal + steps, freq=date.freq)
        return pd.Index(
            date + (pd.to_timedelta(steps) if isinstance(date, pd.Timedelta) else steps)
        )

    def strides(self, dates: pd.Index) -> Floats:
        strides = np.diff(_numbers(dates)) / self.step
        # Decimal dates are rounded when they are written.
        return np.where(
            np.abs(strides - strides.round()) < 0.2 * (dates.dtype.kind == "f"),
            strides.round(),
            strides,
        )


@dataclass(frozen=True)
class Offset(Clock):
    """Timestamps at one of pandas' frequencies. Days, unlike 24 hours, keep the wall clock."""

    offset: Any

    def after(self, date: Any, count: int) -> pd.Index:
        try:
            if self._is_short or date.tz is None or date.hour != 1:
                return pd.date_range(date, periods=count + 1, freq=self.offset)[1:]
        except Exception:  # a skipped midnight; the class of the error depends on pandas' version
            if date.tz is None:
                raise
        wall = pd.date_range(
            wall_clock(pd.DatetimeIndex([date]))[0], periods=count + 1, freq=self.offset
        )
        return localized(wall[1:], date.tz)

    def strides(self, dates: pd.Index) -> Floats:
        stamps = pd.DatetimeIndex(dates)
        if isinstance(self.offset, pd.offsets.Tick | pd.offsets.Day):
            length = pd.Timedelta(self.offset.nanos).to_timedelta64()
            moments = (
                stamps.tz_convert(None) if stamps.tz and self._is_short else wall_clock(stamps)
            )
            return np.diff(moments.to_numpy()) / length
        wall = wall_clock(stamps)
        if len(wall) > 2 and _inferred(wall) == self.offset:  # far quicker than listing its dates
            return np.ones(len(wall) - 1)
        places = pd.date_range(wall[0], wall[-1], freq=self.offset).get_indexer(wall)
        return np.diff(np.where(places < 0, np.nan, places))

    def is_day_off(self, strides: Floats) -> bool:
        if not isinstance(self.offset, pd.offsets.BusinessDay) or self.offset.n != 1:
            return False
        return bool(
            strides.max() <= _MOST_DAYS_OFF + 1
            and (strides - 1).sum() <= 2 + SHARE_OFF * len(strides)
        )

    @property
    def _is_short(self) -> bool:
        return isinstance(self.offset, pd.offsets.Tick) and self.offset.rule_code != "D"


@dataclass(frozen=True)
class Months(Clock):
    """One timestamp in every `step` months, on a `day` or the last before it that the month has.

    If `working`, the first of the month moves on to a weekday, and any other day back to one.
    """

    step: int
    day: int
    working: bool = False

    def after(self, date: Any, count: int) -> pd.Index:
        wall = wall_clock(pd.DatetimeIndex([date]))
        months = wall.to_numpy().astype("M8[M]") + self.step * np.arange(1, count + 1)
        days = np.minimum(months.astype("M8[D]") + (self.day - 1), (months + 1).astype("M8[D]") - 1)
        if self.working:
            days = np.busday_offset(days, 0, "forward" if self.day == 1 else "backward")
        stamps = pd.DatetimeIndex(days).as_unit(wall.unit) + (wall[0] - wall[0].normalize())
        return localized(stamps, date.tz)

    def strides(self, dates: pd.Index) -> Floats:
        return np.diff(_month_numbers(pd.DatetimeIndex(dates))) / self.step


@dataclass(frozen=True)
class WeeksOfYear(Clock):
    """Stata's weeks, which begin anew on each 1 January; the 52nd has eight or nine days."""

    def after(self, date: Any, count: int) -> pd.Index:
        wall = wall_clock(pd.DatetimeIndex([date]))
        years, weeks = np.divmod(_week_numbers(wall).astype(np.intp) + np.arange(1, count + 1), 52)
        days = (years - 1970).astype("M8[Y]").astype("M8[D]") + 7 * weeks
        stamps = pd.DatetimeIndex(days).as_unit(wall.unit) + (wall[0] - wall[0].normalize())
        return localized(stamps, date.tz)

    def strides(self, dates: pd.Index) -> Floats:
        return np.diff(_week_numbers(pd.DatetimeIndex(dates)))


def _week_numbers(dates: pd.DatetimeIndex) -> Floats:
    days = np.asarray(dates.day_of_year - 1)
    return 52 * np.asarray(dates.year) + np.where(days < 364, days / 7, np.nan)


def find_clock(dates: pd.Index) -> Clock | None:
    """The rule that most of some rising dates follow; None for a lone timestamp."""
    if not isinstance(dates, pd.DatetimeIndex):
        steps = np.diff(_numbers(dates))
        if dates.dtype.kind == "f" and len(steps):
            return Counts(float(steps[steps < 1.5 * np.median(steps)].mean()))
        return Counts(_commonest(steps) if len(steps) else 1)
    if dates.freq is not None or len(dates) == 1:
        return None if dates.freq is None else _of_offset(dates.freq, dates)
    wall = wall_clock(dates)
    moments = dates if dates.tz is None else dates.tz_convert(None)
    is_daily = np.median(np.diff(moments.to_numpy()) / _DAY.to_timedelta64()) > 0.9
    stamps = wall if is_daily else moments
    steps, months = np.diff(stamps.to_numpy()), np.diff(_month_numbers(dates))
    days = steps / _DAY.to_timedelta64()
    if is_daily and (days % 1).any() and len(set(moments - moments.normalize())) == 1:
        hours = np.diff(moments.to_numpy()) // np.timedelta64(1, "h")
        return Offset(pd.offsets.Hour(_commonest(hours)))
    if np.median(days) == 7 and (days % 7).any() and (_week_numbers(wall) % 1 == 0).all():
        return WeeksOfYear()
    # Every four or five weeks can fall once in each month too, for a while.
    is_weekly = len(dates) > 3 and not np.ptp(days) and days[0] % 7 == 0
    is_monthly = months.all() and days.min() > 20 and not is_weekly and np.median(days) > 28
    # pandas would take a few rows on the 15th for every 31 days.
    is_mid_month = is_monthly and wall.day.nunique() == 1 and 1 < wall.day[0] < 31
    if len(dates) > 2 and not is_mid_month and (inferred := _inferred(stamps)):
        return Offset(inferred)
    if is_monthly:
        return _monthly(wall, _commonest(months))
    step = pd.Timedelta(_commonest(steps.astype("m8[us]").astype(np.int64)), "us")
    if step == _DAY and days.max() > 1 and (weekdays := _working_week(wall)):
        return Offset(weekdays)
    return Offset(pd.offsets.Day(step.days) if step % _DAY == pd.Timedelta(0) else to_offset(step))


def _of_offset(offset: Any, dates: pd.DatetimeIndex) -> Clock:
    if type(offset) is pd.DateOffset and set(offset.kwds) <= {"months", "years"} and offset.kwds:
        months = offset.n * (offset.kwds.get("months", 0) + 12 * offset.kwds.get("years", 0))
        return Months(abs(months), int(dates.day.max()))
    return Offset(offset)


def _inferred(stamps: pd.DatetimeIndex) -> Any:
    with warnings.catch_warnings():
        # It will return an offset in place of its name, and either will do.
        warnings.filterwarnings("ignore", ".*infer_freq", DeprecationWarning)
        inferred = pd.infer_freq(stamps)
    # pandas takes any eight hours a day for its own business hours, which begin at nine.
    offset = inferred and to_offset(inferred)
    return None if isinstance(offset, pd.offsets.BusinessHour) else offset


def _monthly(wall: pd.DatetimeIndex, step: int) -> Clock:
    days, left = np.asarray(wall.day), np.asarray(wall.days_in_month - wall.day)
    if not left.any():
        return Offset(pd.offsets.MonthEnd(step))
    if (np.minimum(days.max(), days + left) == days).all():
        return Months(step, int(days.max()))
    working = bool((wall.day_of_week < 5).all())
    day = 31 if np.median(left) < 3 else 1 if np.median(days) < 4 else _commonest(days)
    return Months(step, day, working)


def _working_week(wall: pd.DatetimeIndex) -> Any:
    """Monday to Friday; or another week, if some of its days never occur over several weeks."""
    seen = np.bincount(wall.day_of_week, minlength=7) > 0
    if not seen[5:].any():
        return pd.offsets.BusinessDay()
    if seen.all() or len(wall) < 15:
        return None
    return pd.offsets.CustomBusinessDay(weekmask="".join(map(str, seen * 1)))


def _numbers(dates: pd.Index) -> Any:
    if isinstance(dates, pd.TimedeltaIndex):
        dates = dates.as_unit("ns")
    return np.asarray(dates if dates.dtype.kind == "f" else dates.astype(np.int64))


def _month_numbers(dates: pd.DatetimeIndex) -> Any:
    return np.asarray(dates.year * 12 + dates.month)


def _commonest(steps: Any) -> int:
    values, counts = np.unique(steps, return_counts=True)
    return int(values[counts.argmax()])


def wall_clock(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Local time, where the first moment of a day whose midnight is skipped counts as midnight."""
    wall = dates.tz_localize(None)
    if dates.tz is None:
        return wall
    starts_day = (dates - pd.Timedelta(seconds=1)).tz_localize(None).normalize() < wall.normalize()
    return wall.where(~starts_day, wall.normalize())


def localized(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """From local time; one that comes twice is taken at its first."""
    first = np.ones(len(wall), dtype=bool)
    return (
        wall
        if zone is None
        else wall.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    )
