"""A file as rows of text cells."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from varxl._data.dates import looks_like_date
from varxl._files.numbers import is_missing, is_number

LARGEST_FILE = 200_000_000  # bytes; for a packed format, once unpacked
MOST_CELLS = 20_000_000
PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff\x1a"


class OverLimit(ValueError):
    """A file is larger than we read."""


class Row(NamedTuple):
    """A row that is not empty, without its trailing empty cells."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def place_of(row: Row) -> str:
    """A row in words. One that was put together from several lines has none, but has its date."""
    return f"line {row.line}" if row.line else f"the row for {row.cell(0)[:40]!r}"


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, if it is within the limit."""
    with open(path, "rb") as file:
        check_size(os.fstat(file.fileno()).st_size)
        content = file.read(LARGEST_FILE + 1)  # a pipe has no size to ask for
    check_size(len(content))
    return content


def not_read(kind: str) -> ValueError:
    """The error for a format that is known, and not read."""
    return ValueError(
        f"this is {kind}, a format that varxl does not read; save the table as CSV, xlsx, Parquet "
        "or Stata"
    )


def check_cells(count: int, what: str = "the table") -> None:
    """Refuse more cells than the limit."""
    if count > MOST_CELLS:
        raise OverLimit(
            f"{what} has more than the limit of {MOST_CELLS:,} cells; keep only the series that "
            "you need"
        )


def number_text(value: Any) -> str:
    """A stored number as text that can be read in one way only."""
    text = str(value).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # not thousands


def is_data(row: Row) -> bool:
    """Whether a row holds values, and not names or a title."""
    first, *rest = [cell for cell in row.cells if cell]
    if looks_like_date(first) and not is_number(first):
        return True
    values = [is_number(cell) or looks_like_date(cell) for cell in rest if not is_missing(cell)]
    if not values:
        return is_number(first) or (is_missing(first) and all(map(is_missing, rest)))
    return any(map(is_number, [first, *rest])) and 2 * (sum(values) + is_number(first)) >= len(
        values
    )


def check_size(size: int, how: str = "") -> None:
    """Refuse more bytes than the limit."""
    if size > LARGEST_FILE:
        raise OverLimit(
            f"the file is larger{how} than the limit of {LARGEST_FILE // 10**6} MB; "
            "keep only the series that you need"
        )


def tidy(line: int, cells: list[str]) -> Row | None:
    """A row without its padding; None if it is empty."""
    cells = [cell.strip(PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells) if cells else None


def collect(rows: Iterator[Row]) -> list[Row]:
    """The rows, if their cells are within the limit."""
    kept, width = [], 0
    for row in rows:
        kept.append(row)
        width = max(width, len(row.cells))
        if width * len(kept) > MOST_CELLS:
            check_cells(width * len(kept))
    return kept
