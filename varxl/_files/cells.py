"""A file as rows of text cells."""

import codecs
import csv
import datetime
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from varxl._common import DataWarning, import_extra, listing, warn
from varxl._data.dates import looks_like_date
from varxl._files.numbers import is_missing, is_number

LARGEST_FILE = 200_000_000  # bytes; for xlsx, once unpacked
_MOST_CELLS = 20_000_000
_SAMPLE_ROWS = 60
_NO_DELIMITER = "\x1f"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff\x1a"


class Row(NamedTuple):
    """A row that is not empty, without its trailing empty cells."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_rows(
    path: str | os.PathLike[str], encoding: str | None, sheet: str | None
) -> tuple[list[Row], str | None]:
    """Return the rows, and the delimiter if the file is text."""
    with open(path, "rb") as file:
        _check_size(os.fstat(file.fileno()).st_size)
        content = file.read(LARGEST_FILE + 1)  # a pipe has no size to ask for
    _check_size(len(content))
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(content, sheet), None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a locked workbook; save it as plain xlsx or CSV")
    if sheet is not None:
        raise ValueError("a sheet was named, but the file is not an xlsx workbook")
    text = _decode(content, encoding)
    if stated := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text):
        text, delimiter = text[stated.end() :], stated[1]
    else:
        delimiter = max(["\t", ";", "|", ",", _NO_DELIMITER], key=lambda mark: _score(text, mark))
    return _collect(_split(text, delimiter)), delimiter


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


def _check_size(size: int, how: str = "") -> None:
    if size > LARGEST_FILE:
        raise ValueError(
            f"the file is larger{how} than the limit of {LARGEST_FILE // 10**6} MB; "
            "keep only the series that you need"
        )


def _decode(content: bytes, encoding: str | None) -> str:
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
            if row := _tidy(line, cells):
                yield row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be read ({error}); look for an open quote") from None


def _tidy(line: int, cells: list[str]) -> Row | None:
    cells = [cell.strip(_PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells) if cells else None


def _collect(rows: Iterator[Row]) -> list[Row]:
    kept, width = [], 0
    for row in rows:
        kept.append(row)
        width = max(width, len(row.cells))
        if width * len(kept) > _MOST_CELLS:
            raise ValueError(f"the table has more than the limit of {_MOST_CELLS:,} cells")
    return kept


def _score(text: str, delimiter: str) -> tuple[float, int]:
    """How well a delimiter cuts the first rows into values that have a header."""
    try:
        rows = list(islice(_split(text[:2_000_000], delimiter), _SAMPLE_ROWS))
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


def _workbook_rows(content: bytes, sheet: str | None) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile as error:
        raise ValueError(f"the workbook is damaged ({error}); save it again") from None
    _check_size(unpacked, ", once unpacked,")
    openpyxl = import_extra("openpyxl", "excel")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            wanted = [title for title in pages if sheet in (None, title)]
            filled = [title for title in wanted if any(_sheet_rows(pages[title]))]
            tables = [t for t in filled if any(map(is_data, islice(_sheet_rows(pages[t]), 200)))]
            rows = _collect(_sheet_rows(pages[(tables or filled)[0]])) if filled else []
        except ValueError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ValueError(f"this is not a readable xlsx workbook ({error!r})") from None
    if not wanted:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {listing(pages)}")
    if len(tables) > 1:
        note = f"read the sheet {tables[0]!r}, not {listing(tables[1:])}"
        warn([DataWarning(f"{note}; choose with sheet= or --sheet")])
    return rows


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # the stated ones are often wrong
    seen = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        if (seen := seen + len(values) + 1) > _MOST_CELLS:
            raise ValueError(f"the sheet has more than the limit of {_MOST_CELLS:,} cells")
        if row := _tidy(line, [_cell_text(value) for value in values]):
            yield row


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="seconds")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value}0"  # so that it cannot pass for thousands
    return "" if value is None else str(value)
