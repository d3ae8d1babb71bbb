"""The shape with years down and months or quarters across, or the other way round."""

import numpy as np

from varxl._common import listing
from varxl._files.cells import Row
from varxl._files.hints import Hints, positions
from varxl._files.marks import ID_HEADING, LONGEST_PREAMBLE, form_of, part_of_year
from varxl._files.numbers import is_missing, is_value
from varxl._files.pivot import codes_of, name_series, pivot
from varxl._files.structure import Sheet, note_preamble


def read_years(rows: list[Row], hints: Hints) -> Sheet | None:
    """The table, if the parts of a year head its columns or its rows."""
    for header in range(min(len(rows) - 1, LONGEST_PREAMBLE)):
        down = rows[header : header + 14]
        if not _parts(down[0]) and _parts(Row(0, ["", *(row.cell(0) for row in down[1:14])])):
            width = len(down[0].cells)
            block = [down[0], *(row for row in down[1:14] if part_of_year(row.cell(0)))]
            down = [Row(rows[header].line, [row.cell(j) for row in block]) for j in range(width)]
            if any(part_of_year(row.cell(0)) for row in rows[header + len(block) :]):
                continue
        elif _parts(down[0]):
            down = rows[header:]
        if (parts := _parts(down[0])) and (sheet := _read(down, parts, rows[:header], hints)):
            return sheet
        if form_of(rows[header].cell(0)):
            break
    if hints.layout:
        raise ValueError("no header of months or quarters was found, with a column of years")
    return None


def _parts(row: Row) -> dict[int, str]:
    """The months or quarters that a row names, by column, if it has all those of a year."""
    cells = row.cells[:40]
    mark = "M" if "12" in cells else "Q"
    is_numbered = cells[0].lower() == "year" and len(cells) in (13, 14, 15) and mark == "M"
    parts = {
        j: part_of_year(mark * (is_numbered and cell.isdigit()) + cell)
        for j, cell in enumerate(cells)
    }
    for kind, count in (("M", 12), ("Q", 4)):
        own = {j: part for j, part in parts.items() if part and part[0] == kind}
        if len(own) == len(set(own.values())) == count:
            return own
    return {}


def _read(rows: list[Row], parts: dict[int, str], above: list[Row], hints: Hints) -> Sheet | None:
    header, *below = rows
    left = range(min(parts))
    year = next((j for j in left if below and form_of(below[0].cell(j)) == "Y"), None)
    if year is None:
        return None
    end = next((i for i, row in enumerate(below) if _parts(row)), len(below))
    body = [row for row in below[:end] if form_of(row.cell(year)) == "Y"]
    if not body:
        return None
    rest = [row for i, row in enumerate(below) if i >= end or form_of(row.cell(year)) != "Y"]
    for row in rest:
        if row.line < body[-1].line and any(is_value(row.cell(j)) for j in parts):
            raise ValueError(f"line {row.line} has {row.cell(year)!r} where a year should be")

    columns = [j for j in left if j != year and not any(is_value(row.cell(j)) for row in body)]
    if hints.name_columns is not None:
        columns = positions(hints.name_columns, header.cells, "name_columns")
    labels = [[row.cell(j) for row in body] for j in columns] or [[""] * len(body)]
    stated = [row.cell(1) for row in above if ID_HEADING.fullmatch(row.cell(0)) and row.cell(1)]
    series, names = name_series(labels, [*stated, hints.title][0])
    years = [row.cell(year)[:4] for row in body]
    if (cells := codes_of(series, years)).max() + 1 < len(body):
        again = int(np.argmax(cells != np.arange(len(body))))
        raise ValueError(
            f"line {body[again].line} repeats the year {years[again]}; keep one row for each"
        )

    note_preamble(above, rest, hints)
    hints.notes.append("joined the years and their parts into one run of dates")
    if others := [
        name for j, name in enumerate(header.cells) if name and j not in [*parts, year, *columns]
    ]:
        hints.notes.append(f"left out the columns {listing(others)}")
    dates = np.array([each + part for each in years for part in parts.values()])
    values = np.array([row.cell(j) for row in body for j in parts], dtype=object)
    # The cells that only fill up the first and the last year are no dates of the table.
    order = np.array([int(date[:4]) * 100 + int(date[5:]) for date in dates])
    held = order[[not is_missing(value) for value in values]]
    kept = (order >= held.min(initial=10**6)) & (order <= held.max(initial=0)) | (not len(held))
    return pivot(names, series.repeat(len(parts))[kept], dates[kept].tolist(), values[kept], hints)
