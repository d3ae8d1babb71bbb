"""A file as rows of text cells."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from varxl._data.dates import looks_like_date
from varxl._files.numbers import is_missing, is_number

LARGEST_FILE = 200_000_000  # bytes; for a packed format, once unpacked
MOST_CELLS = 20_000_000
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 60, 2_000_000
_DELIMITERS = ["\t", ";", "|", ","]
_NO_DELIMITER = "\x1f"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff\x1a"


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


def text_rows(content: bytes, encoding: str | None, notes: list[str]) -> tuple[list[Row], str]:
    """The rows of a text file, and its delimiter."""
    text = _decode(content, encoding, notes)
    if form := re.match(r"\s*(<[?!a-zA-Z]|[\[{]\s*[\[{\"])", text[:200]):
        raise not_read("XML or HTML" if form[1][0] == "<" else "JSON")
    if stated := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text):
        text, delimiter = text[stated.end() :], stated[1]
    else:
        sample = text[:_SAMPLE_CHARACTERS]
        regular = [mark for mark in _DELIMITERS if _cuts_evenly(sample, mark)]
        marks = regular or [*_DELIMITERS, _NO_DELIMITER]
        delimiter = max(marks, key=lambda mark: _score(sample, mark))
    return collect(_split(text, delimiter)), delimiter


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


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in [encoding] if encoding else marked or ["utf-8", "cp1252"]:
        try:
            text = content.decode(name)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise ValueError(f"there is no encoding named {name!r}") from None
        if "\0" not in text:
            if name == "cp1252" and not encoding:
                notes.append(
                    "took it for Windows-1252 (if names look wrong, give encoding= or --encoding)"
                )
            return text.lstrip("\ufeff")
    raise ValueError(
        f"the file is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}, nor xlsx. Save it "
        "as one of those, or name its encoding (encoding=, or --encoding)"
    )


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if row := tidy(line, cells):
                yield row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be read ({error}); look for an open quote") from None


def tidy(line: int, cells: list[str]) -> Row | None:
    """A row without its padding; None if it is empty."""
    cells = [cell.strip(_PADDING) for cell in cells]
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


def _cuts_evenly(text: str, delimiter: str) -> bool:
    """Whether most rows get as many cells as a header, with dates and numbers among them."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [row for row in islice(reader, _SAMPLE_ROWS) if any(row)]
    except csv.Error:
        return False
    width = max((len(row) for row in rows), default=0)
    full = [[cell.strip(_PADDING) for cell in row] for row in rows if len(row) == width]
    if width < 3 or len(full) < max(len(rows) / 2, 2) or any(map(is_number, full[0][:1])):
        return False
    return any(map(looks_like_date, chain(*full[:6]))) and any(
        any(map(is_number, row)) for row in full[1:]
    )


def _score(text: str, delimiter: str) -> tuple[float, int]:
    """How well a delimiter cuts the first rows into values that have a header."""
    try:
        rows = list(islice(_split(text, delimiter), _SAMPLE_ROWS))
    except ValueError:
        return 0.0, 0
    kinds = [is_data(row) for row in rows]
    body = [row for row, data in zip(rows, kinds, strict=True) if data]
    if not body:
        return 0.0, 0
    cells = [cell for row in body for cell in row.cells]
    values = sum(is_missing(cell) or is_number(cell) or looks_like_date(cell) for cell in cells)
    width = sorted(len(row.cells) for row in body)[len(body) // 2]
    heads = [row for row, data in zip(rows, kinds, strict=True) if not data] or rows[:1]
    is_headed = any(len(row.cells) >= width for row in heads)
    return len(body) * values / len(cells) * (1 if is_headed else 0.5), width
