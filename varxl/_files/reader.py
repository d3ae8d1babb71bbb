"""A table of series from a file."""

import os

import numpy as np
import pandas as pd

from varxl._common import Floats, check_choice, check_flag
from varxl._data.transforms import CODES, apply_codes
from varxl._files.cells import read_rows
from varxl._files.index import find_dates, unknown_dates
from varxl._files.numbers import is_missing, is_number, read_numbers
from varxl._files.structure import Sheet, find_table


def read_table(
    path: str | os.PathLike[str],
    transform: bool = False,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read series from a CSV, TSV or xlsx file of at most 200 MB.

    The encoding, the delimiter, the decimal mark, the header and the form of the dates are found
    from the file. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
    transform : bool
        Apply the file's transformation codes, which FRED-QD and FRED-MD carry.
    dayfirst : bool, optional
        Whether 1/2/2000 is the first of February.
    decimal : {".", ","}, optional
    encoding : str, optional
    sheet : str, optional
        By default the first with numbers.

    Returns
    -------
    DataFrame of shape (T, n_series)
        Oldest row first, with NaN for missing values. Monthly, quarterly and yearly dates become
        periods. Any codes are in ``attrs["transform_codes"]``, for `to_levels`.
    """
    check_flag("transform", transform)
    if dayfirst is not None:
        check_flag("dayfirst", dayfirst)
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    name = os.fspath(path)
    try:
        rows, delimiter = read_rows(os.path.expanduser(name), encoding, sheet)
        if not rows:
            raise ValueError("the file is empty")
        table = _assemble(find_table(rows), delimiter, dayfirst, decimal)
        if transform and CODES not in table.attrs:
            raise ValueError("it has no 'transform' row under the header, so no codes to apply")
        return apply_codes(table) if transform else table
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _assemble(
    sheet: Sheet, delimiter: str | None, dayfirst: bool | None, decimal: str | None
) -> pd.DataFrame:
    dates, skipped = find_dates(sheet, dayfirst)
    columns, position = {}, {}
    for column, name in enumerate(sheet.names):
        texts = sheet.column(column)
        if column in skipped or not (name or any(texts)):
            continue
        if not name:
            raise ValueError(f"column {column + 1} has values and no name; give it one")
        columns[name], position[name] = texts, column
    words = [name for name, texts in columns.items() if _is_words(texts)]
    if dates is None and words and position[words[0]] == min(position.values()):
        raise unknown_dates(words[0], columns[words[0]][0])
    numeric = {name: texts for name, texts in columns.items() if name not in words}
    if not numeric:
        raise ValueError("no column holds a series of numbers")

    table = pd.DataFrame(columns | _numbers(numeric, sheet, delimiter, decimal), index=dates)
    if dates is not None:
        table = table.sort_index()
    if sheet.codes is not None:
        codes = {name: sheet.codes.cell(position[name]) for name in numeric}
        table.attrs[CODES] = {name: _code(name, text) for name, text in codes.items()}
    return table


def _is_words(texts: list[str]) -> bool:
    """Whether a column is a label, such as a country, and not a series with faults."""
    present = [text for text in texts if not is_missing(text)]
    return bool(present) and all(text[0].isalpha() and not is_number(text) for text in present)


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
        return f"line {sheet.body[row].line} has {columns[name][row][:40]!r} in column {name!r}"

    mark = min(faults, key=lambda mark: len(faults[mark]))
    if faults[mark]:
        raise ValueError(
            f"{where(*min(faults[mark]))}, which is not a number with the decimal mark {mark!r}. "
            "Correct it, or leave it empty if it is missing"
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
