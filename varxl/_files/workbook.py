"""The sheets of an xlsx workbook, as rows of text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from varxl._common import import_extra, listing
from varxl._files.cells import (
    OverLimit,
    Row,
    check_cells,
    check_size,
    collect,
    not_read,
    number_text,
    tidy,
)
from varxl._files.numbers import is_number

_SAMPLE_ROWS = 200
_HALF_SECOND = datetime.timedelta(seconds=0.5)
_OTHER_ARCHIVES = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary workbook (xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "a Numbers file",
}


class Workbook:
    """`numbers` counts those in the first rows of each sheet that is wanted and not empty."""

    def __init__(self, content: bytes, sheet: str | None) -> None:
        self._content = content
        with _naming_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
        check_size(sum(member.file_size for member in members), ", once unpacked,")
        _check_kind([member.filename for member in members])
        self._openpyxl = import_extra("openpyxl", "excel")
        with _naming_damage():
            self._pages = self._open(data_only=True)
            heads = {
                title: list(islice(_rows(page, []), _SAMPLE_ROWS))
                for title, page in self._pages.items()
                if sheet in (None, title)
            }
        if not heads:
            raise ValueError(f"there is no sheet {sheet!r}; the sheets are {listing(self._pages)}")
        self.numbers = {
            title: sum(is_number(cell) for row in rows for cell in row.cells[:_SAMPLE_ROWS])
            for title, rows in heads.items()
            if rows
        }

    def rows(self, title: str) -> list[Row]:
        """All of one sheet."""
        blanks: list[str] = []
        with _naming_damage():
            rows = collect(_rows(self._pages[title], blanks))
            unstored = self._formulas(title, set(blanks)) if blanks else []
        if unstored:
            raise UnstoredFormulas(
                f"the formulas in {listing(unstored, most=3)} have no stored values. Open the "
                "workbook in a spreadsheet program and save it, so that they are computed"
            )
        return rows

    def _open(self, data_only: bool) -> dict[str, Any]:
        file = io.BytesIO(self._content)
        book = self._openpyxl.load_workbook(file, read_only=True, data_only=data_only)
        for page in book.worksheets:
            page.reset_dimensions()  # the stated ones are often wrong
        return {page.title: page for page in book.worksheets}

    def _formulas(self, title: str, places: set[str]) -> list[str]:
        cells = (cell for row in self._open(data_only=False)[title].iter_rows() for cell in row)
        return [c.coordinate for c in cells if c.data_type == "f" and c.coordinate in places]


class UnstoredFormulas(ValueError):
    """A sheet's values are not in the file, so no other sheet may stand in for it."""


def _check_kind(names: list[str]) -> None:
    for name, kind in _OTHER_ARCHIVES.items():
        if name in names:
            raise not_read(kind)
    if not any(name.lower().startswith("xl/") for name in names):
        raise ValueError(f"this is a zip archive, of {listing(names, most=3)}; unpack it first")


@contextmanager
def _naming_damage() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
        try:
            yield
        except Exception as error:  # zipfile and openpyxl pass on whatever their parsers raise
            if isinstance(error, OverLimit):
                raise
            raise ValueError(f"the workbook is damaged ({error!r}); save it again") from None


def _rows(page: Any, blanks: list[str]) -> Iterator[Row]:
    """`blanks` gets the places of the cells that are in the file and have no value."""
    seen = 0
    for line, cells in enumerate(page.iter_rows(), 1):
        check_cells(seen := seen + len(cells) + 1, "the sheet")
        blanks += [
            c.coordinate
            for c in cells
            if c.value is None and c.data_type == "n" and hasattr(c, "coordinate")
        ]
        if row := tidy(line, [_text(cell.value) for cell in cells]):
            yield row


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):  # times that were added up are off by a little
        return (value + _HALF_SECOND).isoformat(timespec="seconds")
    return number_text(value) if isinstance(value, float) else "" if value is None else str(value)
