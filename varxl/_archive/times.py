"""Dates and frequencies as plain parts, in words that every version of pandas shares."""

import datetime
import zoneinfo
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from varxl._archive.container import checked

_OFFSETS: dict[str, Any] = {
    name: value
    for name, value in vars(pd.offsets).items()
    if isinstance(value, type) and issubclass(value, pd.offsets.BaseOffset)
}


def offset_parts(offset: Any) -> tuple[Any, ...]:
    """Its class, its multiple, and its settings as pairs."""
    settings, keywords = [], dict(offset.kwds)
    if isinstance(calendar := getattr(offset, "calendar", None), np.busdaycalendar):
        # An offset that was given its calendar does not repeat those days in its keywords.
        weekmask = "".join(map(str, calendar.weekmask * 1))
        keywords |= {"weekmask": weekmask, "holidays": calendar.holidays}
    for name, value in keywords.items():
        if name in ("holidays", "start", "end") and value is not None:
            value = [str(each)[: 10 if name == "holidays" else 5] for each in value]
        if name not in ("calendar", "offset"):
            settings.append((name, value))
    return type(offset).__name__, offset.n, settings


def make_offset(name: str, n: int, settings: Any) -> Any:
    """From `offset_parts`."""
    if type(n) is not int or not 0 < abs(n) < 2**62:
        raise ValueError("a frequency's multiple is not a whole number")
    keywords = {key: list(value) if isinstance(value, tuple) else value for key, value in settings}
    return _OFFSETS[name](n, **keywords)


def index_parts(index: Any) -> tuple[Any, ...]:
    """Its kind, its ticks, its frequency, its unit and its time zone."""
    if isinstance(index, pd.PeriodIndex):
        return "periods", index.astype(np.int64).to_numpy(), index.freq, None, None
    zone = getattr(index, "tz", None)
    ticks = (index.tz_convert(None) if zone else index).to_numpy().astype(np.int64)
    kind = "lengths" if isinstance(index, pd.TimedeltaIndex) else "stamps"
    return kind, ticks, index.freq, index.unit, zone and _zone_name(zone)


def make_index(
    kind: str, ticks: Any, frequency: Any, unit: str, zone: str | float | None
) -> pd.Index:
    """From `index_parts`."""
    checked(ticks, "i")
    if frequency is not None and type(frequency) not in _OFFSETS.values():
        raise ValueError("a frequency was expected")
    if kind == "periods":
        return pd.PeriodIndex.from_ordinals(ticks, freq=frequency)
    if unit not in ("s", "ms", "us", "ns"):
        raise ValueError(f"{unit!r} is no unit of time")
    if kind == "lengths":
        return pd.TimedeltaIndex(ticks.astype(f"m8[{unit}]"), freq=frequency)
    stamps = pd.DatetimeIndex(ticks.astype(f"M8[{unit}]"))
    if zone is not None:
        own = (
            zoneinfo.ZoneInfo(zone).key  # by name, since pandas 2 and 3 use different classes
            if isinstance(zone, str)
            else datetime.timezone(datetime.timedelta(seconds=zone))
        )
        stamps = stamps.tz_localize("UTC").tz_convert(own)
    with suppress(ValueError):  # format 1 could lose the holidays of a frequency
        return pd.DatetimeIndex(stamps, freq=frequency) if frequency else stamps
    return stamps


def moment_parts(value: Any) -> tuple[bool, pd.Index]:
    """Whether it is a plain date, and an index of it alone."""
    is_date = type(value) is datetime.date
    return is_date, pd.Index([pd.Timestamp(value) if is_date else value])


def make_moment(is_date: bool, index: pd.Index) -> Any:
    """From `moment_parts`."""
    return index[0].date() if is_date else index[0]


def _zone_name(zone: Any) -> str | float:
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return float(offset.total_seconds())
    raise TypeError(f"the time zone {zone!r} has no name to save; use one such as 'Europe/Paris'")
