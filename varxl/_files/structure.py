"""Find the header and the publisher's extra rows among a file's rows."""

import re
from collections import Counter
from typing import NamedTuple

from varxl._common import Floats, Integers
from varxl._data.dates import looks_like_date
from varxl._files.cells import Row, is_data
from varxl._files.hints import Hints
from varxl._files.marks import LONGEST_PREAMBLE
from varxl._files.numbers import is_missing, is_number


class Sheet(NamedTuple):
    """A file's rows, sorted by their role."""

    names: list[str]
    codes: Row | None
    body: list[Row]
    date_column: int | None = None  # if it is known
    values: Floats | None = None  # of all the other columns, if they are numbers already
    series: tuple[Integers, list[str]] | None = None  # each row's and their names, to aggregate by

    def column(self, position: int) -> list[str]:
        return [cells[position] if position < len(cells) else "" for _, cells in self.body]


def note_preamble(above: list[Row], below: list[Row], hints: Hints) -> None:
    """Say which rows around the table were passed over."""
    if above:
        hints.notes.append(f"passed over what stands above the table, to line {above[-1].line}")
    if below := [row for row in below if not all(map(is_missing, row.cells))]:
        hints.notes.append(f"left out the notes from line {below[0].line} on")


def find_table(rows: list[Row], hints: Hints, position: int | None = None) -> Sheet:
    """Split the rows into names, transformation codes and values; `position` is the header's."""
    position = _find_header(rows) if position is None else position
    header, body, codes = rows[position], rows[position + 1 :], None
    if position and len(rows[position - 1].cells) >= len(header.cells) > 1:
        above, label = rows[position - 1], header.cell(0).lower()
        if above.cell(0) and (not label or label.startswith(("unit", "(", "["))):
            hints.notes.append(f"line {header.line} was taken for units, and left out")
            header, position = above, position - 1
    while body and (role := role_of(body[0])):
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
    note_preamble(rows[:position], body[end:], hints)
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


def role_of(row: Row) -> str | None:
    """What a row of FRED's under the header holds, if it is one."""
    label = row.cell(0).lower().rstrip(": ")
    return label if label in ("factors", "transform") else None


def _find_header(rows: list[Row]) -> int:
    head = rows[:LONGEST_PREAMBLE]
    kinds = [is_data(row) for row in head]
    if not any(kinds):
        raise ValueError(
            "no rows of numbers were found. Give a header, then a row for each date, with commas, "
            "semicolons, tabs or spaces between the columns"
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
        "add a row that names the series; or, if those are dates, give layout='across' (--layout)"
    )


def _has_numbers_for_names(row: Row, below: list[Row]) -> bool:
    """Whether the first column that is in use has no value in this row, and one in the last."""
    if not below or role_of(row):
        return False
    column, value = next((i, cell) for i, cell in enumerate(below[-1].cells) if cell)
    label = row.cell(column)
    is_value = looks_like_date(label) or is_number(label) or (label and is_missing(label))
    return not is_value and (looks_like_date(value) or is_number(value))
