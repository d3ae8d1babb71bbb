"""Find the column that dates a file's rows."""

import re

import numpy as np
import pandas as pd

from varxl._data.calendar import show
from varxl._data.dates import from_decimal_years, looks_like_date, parse_dates
from varxl._files.cells import Row, place_of
from varxl._files.hints import Hints, positions
from varxl._files.marks import DATE_HEADING, form_of, plainly
from varxl._files.numbers import is_missing, is_number
from varxl._files.structure import Sheet

_PARTS_OF_YEAR = {"quarter": "Q", "qtr": "Q", "q": "Q", "month": "M"}
_WHOLE = re.compile(r"-?\d{1,15}(\.0)?")
_DECIMAL_YEAR = re.compile(r"[12]\d{3}(\.\d+)?")
_EXCEL_DAY, _EXCEL_EPOCH = re.compile(r"[1-7]\d{4}(\.0)?"), np.datetime64("1899-12-30")


def find_dates(sheet: Sheet, hints: Hints) -> tuple[pd.Index | None, list[int]]:
    """Return the rows' dates or numbers, if they have any, and the columns that are not series."""
    column = sheet.date_column
    if column is None and hints.date_column is not None:
        column = positions([hints.date_column], sheet.names, "date_column")[0]
    dates, skipped = (
        _search(sheet, hints.dayfirst) if column is None else _stated(sheet, column, hints.dayfirst)
    )
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        if hints.frequency:
            raise ValueError("a frequency was given, and no dates were found; name their column")
        return dates, skipped
    return _at_frequency(dates, hints.frequency).rename(dates.name), skipped


def _stated(sheet: Sheet, column: int, dayfirst: bool | None) -> tuple[pd.Index, list[int]]:
    name, texts = sheet.names[column], sheet.column(column)
    dates = _parsed(_spelled_out(texts, "date"), sheet.body, name, dayfirst, True)
    if dates is None and not all(map(_WHOLE.fullmatch, texts)):
        raise unknown_dates(name, next((text for text in texts if not form_of(text)), texts[0]))
    dates = pd.Index([int(float(text)) for text in texts]) if dates is None else dates
    return dates.rename(name), [column]


def _at_frequency(dates: pd.DatetimeIndex | pd.PeriodIndex, frequency: str | None) -> pd.Index:
    if frequency is None:
        return _as_periods(dates)
    stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    result = stamps if frequency == "D" else stamps.tz_localize(None).to_period(frequency)
    if result.has_duplicates:
        raise ValueError(
            f"{result[result.duplicated()][0]} has several rows, so the frequency is not "
            f"{frequency}; leave it out, and resample the table"
        )
    return result


def _search(sheet: Sheet, dayfirst: bool | None) -> tuple[pd.Index | None, list[int]]:
    is_dated = looks_like_date(first := sheet.body[0].cell(0)) and not is_number(first)
    if not is_dated and (split := _year_and_part(sheet)) is not None:
        return split
    used: list[int] = []
    counter = None
    for column, name in enumerate(sheet.names):
        texts, is_first = sheet.column(column), column == len(used)
        is_headed = bool(DATE_HEADING.fullmatch(name))
        if not name and not any(texts):
            used.append(column)
            continue
        if not (is_first or is_headed or (looks_like_date(texts[0]) and not is_number(texts[0]))):
            continue
        is_whole = all(map(_WHOLE.fullmatch, texts))
        is_run = is_whole and _counts_by_one(texts)
        # Months and days written as one number, such as 192612, under no heading.
        is_headed |= (
            is_first
            and not name
            and is_whole
            and all(form_of(text) in ("M", "D") for text in texts)
        )
        is_numeric = all(is_number(text) or is_missing(text) for text in texts)
        if is_headed or is_run or not is_numeric:
            spelled = _spelled_out(texts, name) if is_headed else texts
            if (dates := _parsed(spelled, sheet.body, name, dayfirst, is_headed)) is not None:
                return dates.rename(name or None), [*used, column]
        if is_first and is_whole and (is_headed or not name or (is_run and name == "t")):
            counter = pd.Index([int(float(text)) for text in texts], name=name or None)
            used.append(column)
        elif is_first and is_headed:
            raise unknown_dates(name, texts[0])
    return counter, used


def unknown_dates(name: str, example: str) -> ValueError:
    """The error for a first column that is neither dates nor a series."""
    return ValueError(
        f"column {name!r} holds {example[:40]!r}; dates must all be there, in a known form such as "
        "1959-03-31, 1959Q1 or Mar 1959"
    )


def _year_and_part(sheet: Sheet) -> tuple[pd.Index, list[int]] | None:
    """Dates in two columns, such as year and quarter."""
    lowered = [name.lower() for name in sheet.names]
    part = next((i for i, name in enumerate(lowered) if name in _PARTS_OF_YEAR), None)
    if "year" not in lowered or part is None:
        return None
    year, mark = lowered.index("year"), _PARTS_OF_YEAR[lowered[part]]
    years, parts = ([text.removesuffix(".0") for text in sheet.column(i)] for i in (year, part))
    texts = [f"{a} {mark * b.isdigit()}{b}" for a, b in zip(years, parts, strict=True)]
    if not all(map(looks_like_date, texts)):
        return None
    dates = _parsed(texts, sheet.body, "year", None, False)
    row_numbers = [0] * (not sheet.names[0])
    return None if dates is None else (dates.rename("date"), [*row_numbers, year, part])


def _counts_by_one(texts: list[str]) -> bool:
    steps = np.abs(np.diff([float(text) for text in texts]))
    return bool(len(steps) and np.median(steps) == 1 and steps.all())


def _spelled_out(texts: list[str], name: str) -> list[str]:
    """Excel's day numbers and R's decimal years, in a form that `parse_dates` reads."""
    if "dat" in name.lower() and all(map(_EXCEL_DAY.fullmatch, texts)):
        return [str(_EXCEL_EPOCH + int(text[:5])) for text in texts]
    if all(map(_DECIMAL_YEAR.fullmatch, texts)):
        years = np.array(texts, dtype=np.float64)
        if (years % 1).any() and (periods := from_decimal_years(years)) is not None:
            return list(periods.astype(str))
    return texts


def _parsed(
    texts: list[str], body: list[Row], name: str, dayfirst: bool | None, numeric: bool
) -> pd.Index | None:
    texts = list(map(plainly, texts))
    dates = parse_dates(texts, dayfirst, numeric)
    if dates is None:
        dated = [looks_like_date(text) for text in texts]
        if 2 * sum(dated) > len(dated) and not all(map(is_number, texts)):
            if all(dated):
                raise ValueError(f"column {name!r} mixes kinds of date; write them all alike")
            odd = dated.index(False)
            raise ValueError(
                f"{place_of(body[odd])} has {texts[odd]!r} where column {name!r} should have a "
                "date; correct it or delete the row"
            )
        return None
    if dates.has_duplicates:
        again = int(dates.duplicated().argmax())
        raise ValueError(
            f"{place_of(body[again])} repeats the date {show(dates[again])}; keep one row for each"
        )
    return dates


def _as_periods(dates: pd.Index) -> pd.Index:
    """Dates that are whole months, quarters or years apart stand for those periods."""
    stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else pd.DatetimeIndex(dates)
    stamps = stamps.tz_localize(None)
    ordered = stamps.sort_values()
    months = np.diff(ordered.year * 12 + ordered.month)
    days = np.diff(ordered.to_numpy()) / np.timedelta64(1, "D")
    if not len(months) or not months.all() or days.min() < 20 or (days == 28).all():
        return dates
    step = np.gcd.reduce(months)
    return stamps.to_period("Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M")
