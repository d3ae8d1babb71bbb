"""Find the header, the publisher's extra rows and the dates among a file's rows."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from varxl._common import DataWarning, warn
from varxl._data.calendar import show
from varxl._data.dates import looks_like_date, parse_dates
from varxl._data.files.cells import Row, is_data
from varxl._data.files.numbers import is_missing, is_number

_LONGEST_PREAMBLE = 200
_DATE_HEADING = re.compile(
    r"(.*[ _])?(sas)?dates?|datum|datetime|time([ _]?(period|stamp))?|periode?|year|jahr|"
    r"quarter|qtr|month|yyyy(mm|q|mmdd)?|obs|t",
    re.IGNORECASE,
)
_SERIAL, _SERIAL_ZERO = re.compile(r"[1-7]\d{4}(\.0)?"), np.datetime64("1899-12-30")  # Excel's days
_PARTS_OF_YEAR = {"quarter": "Q", "qtr": "Q", "q": "Q", "month": "M"}


class Sheet(NamedTuple):
    """A file's rows, sorted by their role."""

    names: list[str]
    codes: Row | None
    body: list[Row]


def find_table(rows: list[Row]) -> Sheet:
    """Split the rows into names, transformation codes and values."""
    position = _find_header(rows)
    header, body, codes = rows[position], rows[position + 1 :], None
    if position and len(rows[position - 1].cells) >= len(header.cells) > 1:
        above, label = rows[position - 1], header.cell(0).lower()
        if above.cell(0) and (not label or label.startswith(("unit", "(", "["))):
            warn([DataWarning(f"line {header.line} was taken for units, and left out")])
            header = above
    while body and (role := _role(body[0])):
        codes = body[0] if role == "transform" else codes
        body = body[1:]

    end = len(body)
    while (
        end
        and len(header.cells) > 1
        and len(body[end - 1].cells) == 1
        and not is_data(body[end - 1])
    ):
        end -= 1
    if not end:
        raise ValueError(f"there are no rows of numbers under the header in line {header.line}")
    if end < len(body):
        warn([DataWarning(f"the note from line {body[end].line} on was left out")])
    names = [re.sub(r"^'(?=[-=+@])", "", " ".join(name.split())) for name in header.cells]
    for row in body[:end]:
        if len(row.cells) > len(names):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header in line {header.line} "
                f"has {len(names)}. Name every column, and quote numbers that hold the delimiter"
            )
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(f"more than one column is named {repeated[0]!r}; rename or drop one")
    return Sheet(names, codes, body[:end])


def _role(row: Row) -> str | None:
    label = row.cell(0).lower().rstrip(": ")
    return label if label in ("factors", "transform") else None


def _find_header(rows: list[Row]) -> int:
    head = rows[:_LONGEST_PREAMBLE]
    kinds = [is_data(row) for row in head]
    if not any(kinds):
        raise ValueError(
            "no rows of numbers were found. Give a header, then a row for each date, with commas, "
            "semicolons or tabs between the columns, and no units such as % or $ in the cells"
        )
    widths = sorted(len(row.cells) for row, data in zip(head, kinds, strict=True) if data)
    width = widths[len(widths) // 2]
    first = next(i for i, row in enumerate(head) if kinds[i] and len(row.cells) >= width)
    before = [i for i in range(first) if not kinds[i]]
    if wide := [i for i in before if len(head[i].cells) >= width]:
        return wide[-1]
    if _has_numbers_for_names(head[first], head[first + 1 :]):
        return first
    if before:
        return before[-1]
    raise ValueError(
        f"line {head[first].line} holds numbers, and no header comes before it; "
        "add a row that names the series"
    )


def _has_numbers_for_names(row: Row, below: list[Row]) -> bool:
    """Whether the first column that is in use has no value in this row, and one in the last."""
    if not below or _role(row):
        return False
    column, value = next((i, cell) for i, cell in enumerate(below[-1].cells) if cell)
    label = row.cell(column)
    is_value = looks_like_date(label) or is_number(label) or (label and is_missing(label))
    return not is_value and (looks_like_date(value) or is_number(value))


def find_dates(sheet: Sheet, dayfirst: bool | None) -> tuple[pd.Index | None, list[int]]:
    """Return the rows' dates, if they have any, and the columns that are not series."""
    names, body = sheet.names, sheet.body
    used: list[int] = []
    counter = None
    lowered = [name.lower() for name in names]
    for column, name in enumerate(names):
        texts = [row.cell(column) for row in body]
        is_headed = bool(_DATE_HEADING.fullmatch(name))
        is_first = column == len(used)
        if not name and not any(texts):
            used.append(column)
            continue
        if not (is_first or is_headed or (looks_like_date(texts[0]) and not is_number(texts[0]))):
            continue
        parts = [i for i, other in enumerate(lowered) if other in _PARTS_OF_YEAR]
        if lowered[column] == "year" and parts:
            mark = _PARTS_OF_YEAR[lowered[parts[0]]]
            within = [row.cell(parts[0]) for row in body]
            joined = [f"{a} {mark * b.isdigit()}{b}" for a, b in zip(texts, within, strict=True)]
            if (dates := _dates(joined, body, name, dayfirst, False)) is not None:
                return dates.rename("date"), [*used, column, parts[0]]
        if is_headed and "dat" in lowered[column] and all(map(_SERIAL.fullmatch, texts)):
            texts = [str(_SERIAL_ZERO + int(text[:5])) for text in texts]
        is_count = all(re.fullmatch(r"-?\d{1,15}(\.0)?", text) for text in texts)
        steps = np.abs(np.diff([float(text) for text in texts])) if is_count else np.zeros(0)
        is_run = len(steps) > 0 and np.median(steps) == 1 and steps.all()
        is_numeric = all(is_number(text) or is_missing(text) for text in texts)
        if not is_numeric or is_run or (is_headed and len(name) > 1):
            dates = _dates(texts, body, name, dayfirst, is_headed)
            if dates is not None:
                return dates.rename(name or None), [*used, column]
        if is_first and is_count and (not name or (is_headed and (is_run or len(name) > 1))):
            counter = pd.Index([int(float(text)) for text in texts], name=name or None)
            used.append(column)
    return counter, used


def _dates(
    texts: list[str], body: list[Row], name: str, dayfirst: bool | None, numeric: bool
) -> pd.Index | None:
    dates = parse_dates(texts, dayfirst, numeric)
    if dates is None:
        dated = [looks_like_date(text) for text in texts]
        if 2 * sum(dated) > len(dated) and not all(map(is_number, texts)):
            if all(dated):
                raise ValueError(f"column {name!r} mixes kinds of date; write them all alike")
            odd = dated.index(False)
            raise ValueError(
                f"line {body[odd].line} has {texts[odd]!r} where column {name!r} should have a "
                "date; correct it or delete the row"
            )
        return None
    if dates.has_duplicates:
        again = int(dates.duplicated().argmax())
        raise ValueError(
            f"line {body[again].line} repeats the date {show(dates[again])}; keep one row for each"
        )
    return _as_periods(dates)


def _as_periods(dates: pd.Index) -> pd.Index:
    """Dates that are whole months, quarters or years apart stand for those periods."""
    stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else pd.DatetimeIndex(dates)
    ordered = stamps.sort_values()
    months = np.diff(ordered.year * 12 + ordered.month)
    days = np.diff(ordered.to_numpy()) / np.timedelta64(1, "D")
    if not len(months) or not months.all() or (days == 28).all():
        return dates
    step = np.gcd.reduce(months)
    return stamps.to_period("Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M")
