"""One table of one frequency, from a file that has several below each other."""

import re
from collections import Counter

from varxl._files.cells import Row
from varxl._files.hints import Hints
from varxl._files.marks import chosen_form, form_of
from varxl._files.numbers import is_missing, is_value
from varxl._files.structure import note_preamble


def chosen_block(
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
    """Whether even a lone date is meant: in a block of its own, or among three frequencies."""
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
