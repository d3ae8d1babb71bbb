"""The transformation codes of FRED-MD and FRED-QD, and the way back to levels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varxl._common import DataWarning, Floats, listing, warn
from varxl._data.calendar import make_calendar, show

CODES = "transform_codes"
_APPLIED = "transformed"

# Each code is a base, then a number of differences.
_STEPS = {
    1: ("level", 0),
    2: ("level", 1),
    3: ("level", 2),
    4: ("log", 0),
    5: ("log", 1),
    6: ("log", 2),
    7: ("growth", 1),
}


def apply_codes(levels: pd.DataFrame) -> pd.DataFrame:
    """Transform each series by its code. Rows that differencing empties stay, as NaN."""
    make_calendar(levels.index, "the file")  # a skipped date would make a difference wrong
    columns, undefined = {name: levels[name].to_numpy() for name in levels}, []
    for name, code in levels.attrs[CODES].items():
        base, order = _STEPS[code]
        values = columns[name]
        if (base == "log" and (values <= 0).any()) or (
            base == "growth" and (values[:-1] == 0).any()
        ):
            undefined.append(name)
        columns[name] = np.diff(_to_base(values, base), order, prepend=[np.nan] * order)
    if undefined:
        reason = "are not all positive, so their logs or growth rates have missing values"
        warn([DataWarning(f"these series {reason}: {listing(undefined)}")])
    table = pd.DataFrame(columns, index=levels.index)
    table.attrs = {**levels.attrs, _APPLIED: True}
    return table


def _to_base(values: Floats, base: str) -> Floats:
    if base == "log":
        return np.log(np.where(values > 0, values, np.nan))
    if base == "growth":
        return np.r_[np.nan, values[1:] / np.where(values[:-1] == 0, np.nan, values[:-1]) - 1]
    return values


@dataclass(frozen=True)
class Inverse:
    """Takes one series' transformed values back to levels, from its last known levels."""

    code: int
    history: Floats

    @property
    def is_log(self) -> bool:
        return _STEPS[self.code][0] == "log"

    def __call__(self, paths: Floats) -> Floats:
        """Steps run along the last axis."""
        base, order = _STEPS[self.code]
        known = _to_base(self.history, base)
        for difference in reversed(range(order)):
            paths = np.diff(known, difference)[-1] + paths.cumsum(axis=-1)
        if base == "growth":
            paths = self.history[-1] * (1 + paths).cumprod(axis=-1)
        return np.exp(paths) if self.is_log else paths


def inverses(
    forecast: pd.DataFrame, levels: pd.DataFrame, codes: Mapping[str, int] | None
) -> list[Inverse]:
    """An inverse for each column of `forecast`, starting at the date before its first."""
    if not isinstance(levels, pd.DataFrame):
        raise TypeError("levels must be a DataFrame, such as read_table(path) returns")
    if levels.attrs.get(_APPLIED):
        raise ValueError("levels holds transformed series; read the file with transform=False")
    codes = levels.attrs.get(CODES, {}) if codes is None else codes
    calendar, order = make_calendar(levels.index, "levels")
    dates = calendar.dates.append(calendar.ahead(len(forecast)))
    rows = dates.get_indexer(forecast.index)
    if rows[0] < 1 or rows[0] > len(levels) or (np.diff(rows) != 1).any():
        raise ValueError(
            f"the forecast must run date by date from {show(forecast.index[0])}, and levels must "
            "hold the dates just before it"
        )
    found = []
    for name in forecast.columns:
        if name not in levels or codes.get(name) not in _STEPS:
            raise ValueError(f"{name!r} needs a column in levels, and a code from 1 to 7 in codes")
        base, needed = _STEPS[codes[name]]
        needed += base == "growth"
        history = levels[name].to_numpy(dtype=np.float64)[order][: rows[0]][rows[0] - needed :]
        if (
            len(history) < needed
            or not np.isfinite(_to_base(history, base)[base == "growth" :]).all()
        ):
            raise ValueError(
                f"{name!r} needs {needed} valid levels just before {show(forecast.index[0])}"
            )
        found.append(Inverse(codes[name], history))
    return found


def completed_levels(levels: pd.DataFrame, filled: pd.DataFrame) -> pd.DataFrame:
    """The levels on the dates of `filled`, carried over a ragged end by its transformed values."""
    result = levels.loc[: filled.index[-1], filled.columns].copy()
    changes = filled.reindex(result.index)
    for name in filled:
        code, values = levels.attrs[CODES][name], result[name].to_numpy(copy=True)
        needed = _STEPS[code][1] + (_STEPS[code][0] == "growth")
        is_whole = result[name].notna().rolling(max(needed, 1)).min().to_numpy() == 1
        stop = len(values) - int(is_whole[::-1].argmax())
        later = Inverse(code, values[stop - needed : stop])(changes[name].to_numpy()[stop:])
        values[stop:] = np.where(np.isnan(values[stop:]), later, values[stop:])
        result[name] = values
    return result
