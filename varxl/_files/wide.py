"""The shape with dates down a column, among rows of metadata, columns of flags and other blocks."""

import re
from collections import Counter

from varxl._common import listing
from varxl._files.cells import Row, tidy
from varxl._files.hints import Hints
from varxl._files.marks import (
    DATE_HEADING,
    FLAG_HEADING,
    ID_HEADING,
    LONGEST_PREAMBLE,
    carried_on,
    chosen_form,
    form_of,
    is_run,
)
from varxl._files.numbers import is_missing, is_number, is_value
from varxl._files.pivot import name_series
from varxl._files.structure import Sheet, find_table, note_preamble, role_of

_SAMPLE_ROWS = 200
_STARTS_WITH_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{2,4}\b.*")


def read_wide(rows: list[Row], hints: Hints) -> Sheet:
    """The table, with a column for each series."""
    start = _find_run(rows)
    if start is None:
        return find_table(rows, hints)
    first, column = start
    above, body = _chosen_block(rows[:first], rows[first:], column, hints)
    sample = body[:: len(body) // _SAMPLE_ROWS + 1]
    width = max(len(row.cells) for row in body)
    # What stands to the left of the dates is row numbers, unless the dates come last.
    is_last = column == width - 1 > 0
    others = (
        range(column)
        if is_last
        else range(column + 1, max(width, *(len(row.cells) for row in above)))
    )
    series = [j for j in others if any(is_value(row.cell(j)) for row in sample)]
    codes = [row for row in above if role_of(row)]
    above = [row for row in above if not role_of(row)]
    header = _header(above, column, series)
    if header is None:
        return find_table([*above, *codes, *body], hints)
    note_preamble([row for row in above if row.line < header.line], [], hints)
    if between := [row.line for row in above if row.line > header.line]:
        lines = f"lines {between[0]} to {between[-1]}" if between[1:] else f"line {between[0]}"
        hints.notes.append(
            f"took the names from line {header.line}, and left out {lines}, of units and the like"
        )
    if flags := [
        j
        for j in others
        if j not in series and _holds_flags(header.cell(j), [row.cell(j) for row in body])
    ]:
        hints.notes.append(
            f"left out the flags in {listing(header.cell(j) or f'column {j + 1}' for j in flags)}"
        )
        header, *body = (_without(row, set(flags)) for row in [header, *body])
    return find_table([header, *codes, *body], hints, 0)


def _find_run(rows: list[Row]) -> tuple[int, int] | None:
    """The row and the column where dates begin to run down."""
    width = max(len(row.cells) for row in rows[:LONGEST_PREAMBLE])
    for column in dict.fromkeys([0, 1, 2, width - 1]):
        for first in range(1, min(len(rows) - 1, LONGEST_PREAMBLE)):
            cells = [row.cell(column) for row in rows[first : first + 3]]
            forms = list(map(form_of, cells))
            if column > 2 and all(map(is_number, cells)):  # a series may pass for years
                continue
            # The first block may be a year or two long.
            if is_run(cells) or (
                all(forms) and len(set(forms)) > 1 and not all(map(is_number, cells))
            ):
                while first > 1 and form_of(rows[first - 1].cell(column)):
                    first -= 1
                return None if form_of(rows[first - 1].cell(column)) else (first, column)
    return None


def _chosen_block(
    above: list[Row], rows: list[Row], column: int, hints: Hints
) -> tuple[list[Row], list[Row]]:
    """The rows above the block of one frequency that is read, and its own."""
    blocks: list[tuple[list[Row], list[tuple[Row, str | None]]]] = [(above, [])]
    between: list[Row] = []
    for row in rows:
        form = form_of(row.cell(column))
        if form is None and not any(map(is_value, row.cells)):
            between.append(row)
            continue
        if any(_has_names(each, column) for each in between):
            is_repeated = (
                between[-1].cells in [each.cells for each in blocks[-1][0]] and len(between) == 1
            )
            if (
                not is_repeated
                or row.cell(column) in {own.cell(column) for own, _ in blocks[-1][1]}
                or form != blocks[-1][1][-1][1]
            ):
                blocks.append((between, []))
        else:  # a stray row stays, so that its error names it
            blocks[-1][1].extend((each, None) for each in between)
        blocks[-1][1].append((row, form))
        between = []
    note_preamble([], between, hints)

    # A lone date of another form is a slip, and not a block.
    counts = [Counter(form for _, form in own if form) for _, own in blocks]
    forms = {form for count in counts for form in count if count[form] > 1 or _is_summary(count)}
    if not forms:
        return above, [row for row, _ in blocks[0][1]]
    wanted = chosen_form(forms, hints)
    (above, own), *others = (
        block for block, count in zip(blocks, counts, strict=True) if count[wanted]
    )
    if others:
        hints.notes.append(
            f"read the first of {len(others) + 1} tables, and not those from line "
            f"{others[0][0][0].line} on"
        )
    body = [row for row, form in own if form == wanted or form not in forms]
    _check_overlap(own, body, column)
    return above, body


def _is_summary(count: Counter[str]) -> bool:
    return len(count) == 1 or len(count) > 2


def _check_overlap(rows: list[tuple[Row, str | None]], body: list[Row], column: int) -> None:
    """Another frequency gives the same years again. Dates that do not were only written unlike."""
    if len(body) < len(rows):
        lines = {row.line for row in body}
        ours, theirs = (
            {
                year
                for row, _ in rows
                if (row.line in lines) == side
                for year in re.findall(r"[12]\d{3}", row.cell(column))[:1]
            }
            for side in (True, False)
        )
        if not ours & theirs:
            raise ValueError("the column of dates mixes kinds of date; write them all alike")


def _has_names(row: Row, column: int) -> bool:
    return any(not is_missing(cell) for j, cell in enumerate(row.cells) if j != column)


def _header(above: list[Row], column: int, series: list[int]) -> Row | None:
    """The row that names the series best, or one made of several that do so together."""
    full = [row for row in above if series and all(map(row.cell, series))]
    if not full:
        return None
    headed = [row for row in full if DATE_HEADING.fullmatch(row.cell(column).rstrip(":"))]
    naming = [
        row
        for row in full
        if _names_all(
            row,
            series,
            may_be_numbers=full == [row] or (row in headed and row in (above[0], above[-1])),
        )
    ]
    last, label = above[-1], above[-1].cell(column).lower()
    is_units = len(full) > 1 and (
        label.startswith(("unit", "(", "["))
        or label.endswith(":")
        or (not label and bool(full[-2].cell(column)) and full[-2] is above[-2])
    )
    choices = [
        *(row for row in reversed(naming) if row in headed),
        *(row for row in naming if ID_HEADING.fullmatch(row.cell(column))),
        *([last] if last in naming and not is_units else []),
        *naming,
    ]
    if choices:
        row = choices[0]
        return (
            row
            if row is last or row in headed
            else Row(row.line, [*row.cells[:column], "date", *row.cells[column + 1 :]])
        )
    if len(full) == 1 and not any(row.cell(series[0]) for row in above if row is not full[0]):
        return None
    levels = [row for row in above if row.cell(series[0]) and not is_value(row.cell(series[0]))]
    filled = [carried_on(map(row.cell, series)) for row in levels]
    names = name_series(filled or [[""] * len(series)], "")[1]
    if len(names) < len(series):
        return None
    cells = [""] * (max(series[-1], column) + 1)
    for j, name in zip([column, *series], ["date", *names], strict=True):
        cells[j] = name
    return Row(levels[0].line, cells) if levels else None


def _names_all(row: Row, series: list[int], may_be_numbers: bool) -> bool:
    cells = [row.cell(j) for j in series]
    is_data = all(
        is_value(cell) or form_of(cell) or _STARTS_WITH_DATE.fullmatch(cell) for cell in cells
    )
    return len(set(cells)) == len(cells) and (may_be_numbers or not is_data)


def _holds_flags(name: str, cells: list[str]) -> bool:
    if any(map(is_value, distinct := set(cells))):
        return False
    is_short = any(distinct) and max(map(len, distinct)) <= (1 if name else 3)
    return bool(FLAG_HEADING.fullmatch(name)) or (is_short and not all(map(is_missing, distinct)))


def _without(row: Row, columns: set[int]) -> Row:
    cells = [cell for j, cell in enumerate(row.cells) if j not in columns]
    return tidy(row.line, cells) or row
