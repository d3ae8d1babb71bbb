"""Holidays as users name them: by a country's or a market's code, or by their own dates."""

import copy
import datetime
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Integers, suggestion
from varxl._data import recurring
from varxl._data.calendar import Calendar
from varxl._data.closed_days import YEARS_AHEAD, future_closed_days
from varxl._data.schedule import Schedule, local_days, schedule_of

_UNNAMED = "holiday"
_ALL_YEARS = range(1901, 2101)  # that the library covers
_WAYS = (
    "Give a country such as 'US', a region such as 'US-CA', a market such as 'NYSE', or your own "
    "dates, written like '2024-12-25'"
)


@dataclass(frozen=True, eq=False)
class Holidays:
    """Days, each with the number of its name. A day with two names is there twice."""

    days: Integers
    kinds: Integers
    names: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class HolidayRules:
    """Codes of the `holidays` library, and the user's own (day, name) pairs."""

    codes: tuple[str, ...]
    own: tuple[tuple[int, str], ...]

    def __repr__(self) -> str:
        dates = [f"{len(self.own)} dates"] * (bool(self.own) or not self.codes)
        return f"<{', '.join([*self.codes, *dates])}>"

    def listed(self, calendar: Calendar) -> Holidays:
        """The holidays from the year before a calendar's first to long after its last."""
        if not calendar.is_dated:
            raise ValueError(
                "holidays need dates, and the rows of y have none; index y by date, or mark the "
                "holidays in a column of x"
            )
        years = range(calendar.dates[0].year - 1, calendar.dates[-1].year + YEARS_AHEAD)
        pairs = [
            *self.own,
            *(pair for code in self.codes for pair in _pairs(_by_code(code), years)),
        ]
        names, kinds = np.unique([name for _, name in pairs], return_inverse=True)
        days = np.array([day for day, _ in pairs], dtype=np.intp)
        return Holidays(days, kinds.astype(np.intp), tuple(names.tolist()))


def holiday_rules(given: Any) -> HolidayRules:
    """Check what a user passes as `holidays`."""
    import holidays  # slow to import

    if isinstance(given, HolidayRules):
        return given
    codes, own = [], []
    if isinstance(given, pd.DataFrame):
        if not {"ds", "holiday"} <= set(given.columns):
            raise ValueError(f"a table of holidays needs the columns ds and holiday. {_WAYS}")
        given = pd.Series(given["holiday"].to_numpy(), given["ds"])
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.DatetimeIndex):
        given = given if given.index.dtype.kind == "O" else list(given)
    if isinstance(given, Mapping | pd.Series) and not isinstance(given, holidays.HolidayBase):
        for key, value in given.items():
            dates, name = (key, value) if is_date(key) else (value, key)
            if not isinstance(name, str):
                raise TypeError(f"a holiday's name must be text, not {name!r}. {_WAYS}")
            own += [(_day(date), name) for date in _each(dates)]
    else:
        for item in [given] if isinstance(given, holidays.HolidayBase) else _each(given):
            if isinstance(item, holidays.HolidayBase):
                own += _pairs(copy.deepcopy(item), _ALL_YEARS)
            elif isinstance(item, str) and not item.strip()[:1].isdigit():
                _by_code(item)
                codes.append(item)
            else:
                own.append((_day(item), _UNNAMED))
    return HolidayRules(tuple(codes), tuple(own))


def closed_on_holidays(calendar: Calendar, holidays: Holidays) -> Calendar:
    """Skip each holiday from now on if the table had no row when it last came.

    One that has not come yet goes with most of the others.
    """
    clock = calendar.clock
    schedule = clock if isinstance(clock, Schedule) else schedule_of(calendar.dates, clock)
    if schedule is None:
        return calendar
    present, order = local_days(calendar.dates), np.argsort(holidays.days)
    days, kinds = holidays.days[order], holidays.kinds[order]
    due = schedule.weekdays[recurring.weekday(days)]
    past = due & (present[0] < days) & (days <= present[-1])
    absent = ~np.isin(days, present)
    latest = dict(zip(kinds[past], absent[past], strict=True))
    usually = 2 * sum(latest.values()) > len(latest)
    closed = absent & np.array([latest.get(kind, usually) for kind in kinds], dtype=bool)
    if not closed.any():
        return calendar
    # The names know better than the rules that were guessed from the same absences.
    others = future_closed_days(np.union1d(present, days[closed & past]), schedule.weekdays)
    return replace(calendar, clock=replace(schedule, closed=np.union1d(days[closed], others)))


def _by_code(code: str) -> Any:
    import holidays

    place, _, region = re.sub(r"[_/ ]", "-", code.strip()).partition("-")
    countries, markets = holidays.list_supported_countries(), holidays.list_supported_financial()
    if (place := place.upper()) in markets and not region:
        return holidays.financial_holidays(place, language="en_US")
    if place not in countries:
        hint = suggestion(place, [*countries, *markets]) if len(place) <= 4 else ""
        raise ValueError(f"there are no holidays for the code {code!r}.{hint} {_WAYS}")
    regions = {name.upper(): name for name in countries[place]}
    if region and region.upper() not in regions:
        known = ", ".join(f"{place}-{name}" for name in regions.values()) or "none"
        raise ValueError(
            f"{place} has no region {region!r}; use {place!r} alone, or one of: {known}"
        )
    return holidays.country_holidays(place, regions.get(region.upper()), language="en_US")


def _pairs(calendar: Any, years: range) -> list[tuple[int, str]]:
    """The days and names in one of the library's calendars, which fills a year when asked."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of years so far off that some feasts are not known
        for year in years:
            calendar.get(datetime.date(year, 1, 1))
    return [(_day(date), name) for date in list(calendar) for name in calendar.get_list(date)]


def _each(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def is_date(value: Any) -> bool:
    """Whether it is one. Text must have the year first, or day and month could be swapped."""
    if isinstance(value, str):
        return bool(re.match(r"\s*\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d)", value))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period) and not pd.isna(value)


def _day(date: Any) -> int:
    if not is_date(date):
        kind = ValueError if isinstance(date, str) else TypeError
        raise kind(f"holidays has {date!r}, which is not a date. {_WAYS}")
    try:
        stamp = date.start_time if isinstance(date, pd.Period) else pd.Timestamp(date)
    except ValueError:
        raise ValueError(f"holidays has {date!r}, which is not a date. {_WAYS}") from None
    return (stamp.date() - datetime.date(1970, 1, 1)).days
