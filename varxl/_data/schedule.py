"""Calendars with gaps: opening hours, working weeks and market holidays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, Integers
from varxl._data import recurring
from varxl._data.clocks import SHARE_OFF, Clock, Offset, localized, wall_clock
from varxl._data.closed_days import future_closed_days

DAY = 86_400  # seconds
RECENT_WEEKS = 8  # that tell today's schedule
_FEWEST_DAYS = 3  # to tell a time that is closed from one that is missing
_RARE = 0.15  # of its chances; a time that has rows no more often than this is closed


@dataclass(frozen=True, eq=False)
class Schedule(Clock):
    """Rows at the same local times in each week, but for the days that are `closed`.

    A row off the schedule, such as a special session, is taken as it comes. So are all the rows
    before the day `since`, when another schedule held.
    """

    slots: Integers  # rising seconds from Monday's midnight
    step: int  # seconds, of which the slots are multiples apart
    closed: Integers  # rising days
    since: int

    def after(self, date: Any, count: int) -> pd.Index:
        start, weeks = _seconds(pd.DatetimeIndex([date]))[0], count // len(self.slots) + 2
        while len(found := self._between(start, start + 7 * DAY * weeks)) < count:
            weeks *= 2
        return _stamps(found[:count], pd.DatetimeIndex([date]))

    def strides(self, dates: pd.Index) -> Floats:
        seconds = _seconds(pd.DatetimeIndex(dates))
        strides = 1.0 + np.diff(np.searchsorted(self._skipped(seconds), seconds))
        astray = (np.diff(seconds) % self.step != 0) & (seconds[:-1] >= self.since * DAY)
        return strides + 0.5 * astray

    def skipped(self, dates: pd.Index) -> pd.Index:
        stamps = pd.DatetimeIndex(dates)
        return _stamps(self._skipped(_seconds(stamps)), stamps)

    def is_day_off(self, strides: Floats) -> bool:
        skips = strides[strides > 1] - 1
        # Half a day allows for an early close.
        are_days = (2 * skips >= len(self.slots) / self.weekdays.sum()).all()
        return bool(are_days and skips.sum() <= SHARE_OFF * len(strides) + 2 * len(self.slots) / 5)

    @property
    def weekdays(self) -> Booleans:
        """Which of the seven have rows."""
        return np.bincount(self.slots // DAY, minlength=7) > 0

    def _between(self, start: int, stop: int) -> Integers:
        """The scheduled times strictly between two, in seconds on the wall clock."""
        monday = start // DAY - (start // DAY + recurring.THURSDAY) % 7
        times = (np.arange(monday * DAY, stop, 7 * DAY)[:, None] + self.slots).ravel()
        return times[(start < times) & (times < stop) & ~np.isin(times // DAY, self.closed)]

    def _skipped(self, seconds: Integers) -> Integers:
        due = self._between(max(seconds[0], self.since * DAY), seconds[-1])
        return due[~np.isin(due, seconds)]


def schedule_of(dates: pd.Index, clock: Clock | None) -> Schedule | None:
    """The weekly schedule that the latest of some rising dates keep, if they are daily or finer."""
    if not isinstance(dates, pd.DatetimeIndex) or not isinstance(clock, Offset):
        return None
    if len(dates) <= _FEWEST_DAYS or dates.microsecond.any():
        return None
    seconds = _seconds(dates)
    steps, counts = np.unique(np.diff(seconds), return_counts=True)
    step = int(steps[counts.argmax()])
    # Few dates far apart must not make a vast grid.
    if steps[0] <= 0 or DAY % step or seconds[-1] - seconds[0] > 100 * step * len(dates):
        return None
    weeks = (seconds // DAY + recurring.THURSDAY) // 7
    recent = seconds[weeks >= np.unique(weeks)[-RECENT_WEEKS:][0]]
    if (np.diff(recent) % step).any() or (slots := _open_slots(recent, step)) is None:
        return None
    # A slot that was opened long after the first row did not lack rows before that.
    in_week = (seconds + recurring.THURSDAY * DAY) % (7 * DAY)
    distinct, firsts = np.unique(in_week, return_index=True)
    opened = int(seconds[firsts[np.isin(distinct, slots)]].max() // DAY)
    since = opened if opened - seconds[0] // DAY > 7 * RECENT_WEEKS else int(seconds[0] // DAY)
    return Schedule(slots, step, np.empty(0, np.intp), since)


def with_gaps(dates: pd.Index, clock: Clock | None) -> Clock | None:
    """A schedule, where it follows the dates better than their evenly spaced `clock`."""
    if clock is None or len(dates) < 2 or ((strides := clock.strides(dates)) == 1).all():
        return clock
    if (schedule := schedule_of(dates, clock)) is None:
        return clock
    schedule = replace(schedule, closed=future_closed_days(local_days(dates), schedule.weekdays))
    is_better = np.nansum(schedule.strides(dates)) < np.nansum(strides) or np.isnan(strides).any()
    return schedule if is_better else clock


def local_days(dates: pd.Index) -> Integers:
    """The distinct days of rising timestamps, on the wall clock."""
    return np.unique(_seconds(pd.DatetimeIndex(dates)) // DAY)


def _open_slots(seconds: Integers, step: int) -> Integers | None:
    """The times of the week that mostly have rows; None if the absences follow no such pattern."""
    days = np.unique(seconds // DAY)
    if len(days) < _FEWEST_DAYS:
        return None
    times = np.arange(seconds[0] % step, DAY, step)
    grid = days[:, None] * DAY + times
    present, inside = np.isin(grid, seconds), (seconds[0] <= grid) & (grid <= seconds[-1])
    every = np.arange(days[0], days[-1] + 1)
    every = every[np.isin((every + recurring.THURSDAY) // 7, (days + recurring.THURSDAY) // 7)]
    is_open = np.zeros((7, len(times)), dtype=bool)
    for weekday in range(7):
        own, chances = (
            recurring.weekday(days) == weekday,
            np.sum(recurring.weekday(every) == weekday),
        )
        if chances * (1 + (weekday >= recurring.SATURDAY)) >= 2:
            has_rows = own.sum() > _RARE * chances
        else:  # too few weeks to tell a holiday from a day of rest, but for a weekend
            has_rows = own.any() or weekday < recurring.SATURDAY
        alike = own if own.sum() >= _FEWEST_DAYS else slice(None)
        is_open[weekday] = has_rows & (
            present[alike].sum(axis=0) > _RARE * inside[alike].sum(axis=0)
        )
    grid = every[:, None] * DAY + times
    absent = ~np.isin(grid, seconds) & (seconds[0] <= grid) & (grid <= seconds[-1])
    explained = absent & ~is_open[recurring.weekday(every)]
    if not is_open.any() or (not is_open.all() and 2 * explained.sum() < absent.sum()):
        return None
    return (np.arange(7)[:, None] * DAY + times)[is_open]


def _seconds(dates: pd.DatetimeIndex) -> Integers:
    return wall_clock(dates).to_numpy().astype("M8[s]").astype(np.intp)


def _stamps(seconds: Integers, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return localized(pd.DatetimeIndex(seconds.astype("M8[s]")).as_unit(like.unit), like.tz)
