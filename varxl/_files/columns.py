"""From a sheet's columns of text to a frame of numbers."""

import numpy as np
import pandas as pd

from varxl._common import Floats, listing
from varxl._data.dates import looks_like_date
from varxl._data.transforms import CODES
from varxl._files.cells import place_of
from varxl._files.hints import Hints, positions
from varxl._files.index import find_dates, unknown_dates
from varxl._files.numbers import is_missing, is_number, is_plain, read_numbers, without_flag
from varxl._files.structure import Sheet


def assemble(sheet: Sheet, delimiter: str | None, codes: list[str], hints: Hints) -> pd.DataFrame:
    """The frame, oldest row first. `codes` are the numbers that stand for missing values."""
    dates, skipped = find_dates(sheet, hints)
    if hints.value_columns is not None and sheet.date_column is None:
        wanted = positions(hints.value_columns, sheet.names, "value_columns")
        skipped = [column for column in range(len(sheet.names)) if column not in wanted]
    columns, position = {}, {}
    for column, name in enumerate(sheet.names):
        texts = sheet.column(column)
        if column in skipped or not (name or any(texts)):
            continue
        if not name:
            raise ValueError(f"column {column + 1} has values and no name; give it one")
        if dates is not None and not is_number(texts[0]) and all(map(looks_like_date, texts)):
            hints.notes.append(f"left out {name!r}, a second column of dates")
            continue
        columns[name], position[name] = texts, column
    words = [name for name, texts in columns.items() if _is_words(texts)]
    if dates is None and words and position[words[0]] == min(position.values()):
        raise unknown_dates(words[0], columns[words[0]][0])
    numeric = {name: texts for name, texts in columns.items() if name not in words}
    if not numeric:
        raise ValueError("no column holds a series of numbers")

    numbers = _numbers(_unflagged(numeric, hints), sheet, delimiter, hints.decimal)
    table = pd.DataFrame(columns | _without_codes(numbers, codes, hints), index=dates)
    if dates is not None:
        table = table.sort_index()
    if sheet.codes is not None:
        stated = {name: sheet.codes.cell(position[name]) for name in numeric}
        table.attrs[CODES] = {name: _code(name, text) for name, text in stated.items()}
    return table


def _is_words(texts: list[str]) -> bool:
    """Whether a column is a label, such as a country, and not a series with faults."""
    if is_plain(texts) and any(map(is_number, texts)):
        return False
    present = [text for text in texts if not is_missing(text)]
    return bool(present) and all(text[0].isalpha() and not is_number(text) for text in present)


def _unflagged(columns: dict[str, list[str]], hints: Hints) -> dict[str, list[str]]:
    result = {
        name: texts if is_plain(texts) else list(map(without_flag, texts))
        for name, texts in columns.items()
    }
    if flagged := [name for name in columns if result[name] != columns[name]]:
        hints.notes.append(f"left out the flags after values of {listing(flagged)}")
    return result


def _without_codes(columns: dict[str, Floats], codes: list[str], hints: Hints) -> dict[str, Floats]:
    found = [
        code for code in codes if any((values == float(code)).any() for values in columns.values())
    ]
    if found:
        hints.notes.append(f"took {' and '.join(found)} for missing values")
    numbers = list(map(float, found))
    return {
        name: np.where(np.isin(values, numbers), np.nan, values) for name, values in columns.items()
    }


def _numbers(
    columns: dict[str, list[str]], sheet: Sheet, delimiter: str | None, decimal: str | None
) -> dict[str, Floats]:
    """Read all the columns with one decimal mark: the one that makes sense of every cell."""
    has_comma = any("," in "".join(texts) for texts in columns.values())
    readings, faults = {}, {}
    for mark in decimal or ".,":
        results = {name: read_numbers(texts, mark) for name, texts in columns.items()}
        readings[mark] = {name: values for name, (values, _) in results.items()}
        faults[mark] = [(row, name) for name, (_, rows) in results.items() for row in rows]
        if not faults[mark] and not has_comma and delimiter != ";":
            return readings[mark]

    def where(row: int, name: str) -> str:
        return f"{place_of(sheet.body[row])} has {columns[name][row][:40]!r} in column {name!r}"

    mark = min(faults, key=lambda mark: len(faults[mark]))
    if faults[mark]:
        raise ValueError(
            f"{where(*min(faults[mark]))}, which is not a number with the decimal mark {mark!r}. "
            "Correct it; if it stands for a missing value, say so with missing= (--missing)"
        )
    if len(faults) == 2 and not any(faults.values()):
        for name in columns:
            same = np.isclose(readings["."][name], readings[","][name], atol=0, equal_nan=True)
            if not same.all():
                raise ValueError(
                    f"{where(int(same.argmin()), name)}, and nothing in the file says whether "
                    "that mark is for decimals or thousands. Settle it with decimal='.' or ',' "
                    "(--decimal)"
                )
    return readings[mark]


def _code(name: str, text: str) -> int:
    code = text.replace(",", ".").removesuffix(".0")
    if code not in tuple("1234567"):
        raise ValueError(f"the transformation code of {name!r} is {text!r}, and must be 1 to 7")
    return int(code)
