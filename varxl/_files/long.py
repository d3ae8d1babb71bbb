"""The shape with a row for each series and date."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from varxl._common import Integers, listing
from varxl._files.cells import Row
from varxl._files.hints import Hints, positions
from varxl._files.marks import (
    DATE_HEADING,
    ID_HEADING,
    LONGEST_PREAMBLE,
    REMARK_HEADING,
    form_of,
    part_of_year,
)
from varxl._files.numbers import is_missing, is_number, is_value, without_flag
from varxl._files.pivot import codes_of, name_series, pivot
from varxl._files.structure import Sheet, note_preamble

_VALUE_HEADING = re.compile(r"(obs[ _]?)?(values?|valeur|wert|valor|valore)", re.IGNORECASE)
_SAMPLE_ROWS = 200


class _Dates(NamedTuple):
    texts: list[str]
    columns: list[int]


def read_long(rows: list[Row], hints: Hints) -> Sheet | None:
    """The table, if its dates come again for each series, or it has one column of values."""
    is_stated = hints.layout == "long" or hints.name_columns is not None
    table = _find_records(rows)
    dates = table and _find_dates(table[0], hints)
    if table is None or dates is None:
        if is_stated:
            raise ValueError(
                "no column of dates was found; name it with date_column= (--date-column)"
            )
        return None
    sheet, above, below = table
    dated = codes_of(dates.texts)
    repeats = len(dated) - dated.max() - 1
    sample = _sampled(sheet)
    others = [i for i in range(len(sheet.names)) if i not in dates.columns]
    numbers = [i for i in others if _holds_numbers(sample.column(i))]
    texts = [i for i in others if i not in numbers and not all(map(form_of, sample.column(i)))]
    values = _value_columns(sheet.names, numbers, hints)
    is_record = (
        len(values) == 1
        and hints.value_columns is None
        and sum(map(bool, (any(sample.column(i)) for i in texts))) > 1
    )
    if not (is_stated or is_record or repeats >= max(2, len(dated) // 50)):
        return None

    if hints.name_columns is not None:
        labels = positions(hints.name_columns, sheet.names, "name_columns")
    else:
        wholes = [
            i
            for i in numbers
            if i not in values and all(cell.isdigit() for cell in sample.column(i))
        ]
        labels = _label_columns(sheet, dated, texts, wholes)
    series, names = _series([sheet.column(i) for i in labels] or [[""] * len(dated)], dated, hints)
    if (cells := codes_of(series, dated)).max() + 1 < len(cells):
        if not (is_stated or labels or is_record):
            return None
        again = int(np.argmax(cells != np.arange(len(cells))))
        raise ValueError(
            f"line {sheet.body[again].line} repeats the date {dates.texts[again]} for the series "
            f"{names[series[again]]!r}. Keep one row for each, or say which columns name a series "
            "with name_columns= (--name-column)"
        )
    values = values or _varying([i for i in numbers if i not in labels], sheet, series)
    if not values:
        raise ValueError(
            "no column of values was found; name it with value_columns= (--value-column)"
        )

    _check_dates(sheet, dates)
    note_preamble(above, below, hints)
    how = f"named by {listing(sheet.names[i] for i in labels)}" if labels else "with no names"
    valued = listing(sheet.names[i] for i in values)
    hints.notes.append(f"took a row for each series and date, {how}, and the values in {valued}")
    if rest := [sheet.names[i] for i in others if i not in labels + values and sheet.names[i]]:
        hints.notes.append(f"left out the columns {listing(rest)}")
    if len(values) > 1 or names == [""]:
        names = [f"{sheet.names[i]} {name}".strip() for i in values for name in names]
    series = np.concatenate([series + n * (series.max() + 1) for n in range(len(values))])
    found = [cell for i in values for cell in sheet.column(i)]
    heading = sheet.names[dates.columns[0]] if len(dates.columns) == 1 else "date"
    return pivot(names, series, dates.texts * len(values), found, hints, heading or "date")


def _find_records(rows: list[Row]) -> tuple[Sheet, list[Row], list[Row]] | None:
    """The records under the header; and the other rows, above and below them."""
    head = rows[:LONGEST_PREAMBLE]
    width = max(sorted(len(row.cells) for row in head)[len(head) // 2], 2)
    has_numbers = [any(map(is_value, row.cells)) for row in head]
    first = next(
        (
            i
            for i, row in enumerate(head)
            if has_numbers[i] and len(row.cells) >= width - 1 and i and len(row.cells) > 1
        ),
        0,
    )
    headers = [
        i
        for i in range(first)
        if not has_numbers[i]
        and len(head[i].cells) >= width
        and not any(map(form_of, head[i].cells))
    ]
    if not headers:
        return None
    # A row of units has gaps, or the same word again.
    header = max(reversed(headers), key=lambda i: len(set(filter(None, head[i].cells))))
    start = next(
        i
        for i in range(header + 1, first + 1)
        if has_numbers[i] or any(map(form_of, head[i].cells))
    )
    end = len(rows)
    while (
        end > start
        and not any(map(form_of, rows[end - 1].cells))
        and not any(map(is_value, rows[end - 1].cells))
    ):
        end -= 1
    names, body = [" ".join(name.split()) for name in head[header].cells], rows[start:end]
    if len(body) < 2 or max(len(row.cells) for row in body) > len(names):
        return None
    return Sheet(names, None, body), rows[:header] + rows[header + 1 : start], rows[end:]


def _series(labels: list[list[str]], dated: Integers, hints: Hints) -> tuple[Integers, list[str]]:
    """As `name_series`; but labels that differ only in spelling are one, if their dates agree."""
    series, names = name_series(labels, "")
    plain = []
    for column in labels:
        first: dict[str, str] = {}
        usual = {
            label: first.setdefault(
                unicodedata.normalize("NFKC", label).casefold().rstrip("."), label
            )
            for label, _ in Counter(column).most_common()
        }
        plain.append(column if len(first) == len(usual) else [usual[label] for label in column])
    if plain != labels:
        joined, own = name_series(plain, "")
        if codes_of(joined, dated).max() + 1 == len(dated):
            hints.notes.append("took labels that differ only in case or spelling for the same")
            return joined, own
    return series, names


def _check_dates(sheet: Sheet, dates: _Dates) -> None:
    """Rows may be counted instead; but among dates, a row with none is a total or a slip."""
    odd = {text for text in set(dates.texts) if not form_of(text)}
    if odd and 2 * len(odd) < len(set(dates.texts)) and sheet.names[dates.columns[0]] != "ds":
        row = next(i for i, text in enumerate(dates.texts) if text in odd)
        raise ValueError(
            f"line {sheet.body[row].line} has {dates.texts[row][:40]!r} where a date should be; "
            "correct it or delete the row"
        )


def _sampled(sheet: Sheet) -> Sheet:
    return sheet._replace(body=sheet.body[:: len(sheet.body) // _SAMPLE_ROWS + 1])


def _find_dates(sheet: Sheet, hints: Hints) -> _Dates | None:
    sample, names = _sampled(sheet), sheet.names
    if hints.date_column is not None:
        column = positions([hints.date_column], names, "date_column")[0]
    else:
        ranks = {}
        for i, name in enumerate(names):
            cells, is_headed = sample.column(i), bool(DATE_HEADING.fullmatch(name))
            dated = [cell for cell in cells if form_of(cell) and (is_headed or not is_number(cell))]
            if len(dated) > 0.9 * len(cells) or name == "ds":
                ranks[i] = (len(set(cells)) > 1, is_headed, len(set(cells)))
        if not ranks:
            return None
        column = max(ranks, key=lambda i: ranks[i])
    texts = sheet.column(column)
    if all(form_of(cell) == "Y" for cell in sample.column(column)):
        for i, name in enumerate(names):
            if i != column and (ends := _parts(sheet.column(i), name, sample.column(i))):
                return _Dates(
                    [year + end for year, end in zip(texts, ends, strict=True)], [column, i]
                )
    return _Dates(texts, [column])


def _parts(cells: list[str], name: str, sample: list[str]) -> list[str] | None:
    """The ends of dates, if the column has months or quarters. M13 and Q05 are the whole year."""
    mark = {"month": "M", "quarter": "Q", "qtr": "Q"}.get(name.lower(), "")
    ends = {}
    for cell in {*sample, *(cells if part_of_year(sample[0]) or mark else [])}:
        end = "" if cell in ("M13", "Q05", "A01") else part_of_year(mark * cell.isdigit() + cell)
        if end is None:
            return None
        ends[cell] = end
    return [ends[cell] for cell in cells] if ends.keys() >= set(cells) else None


def _holds_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(without_flag(cell))]
    return 2 * sum(map(is_value, present)) > len(present)


def _value_columns(names: list[str], numbers: list[int], hints: Hints) -> list[int]:
    """Those that the user or a heading points to."""
    if hints.value_columns is not None:
        return positions(hints.value_columns, names, "value_columns")
    return [
        i
        for i in numbers
        if _VALUE_HEADING.fullmatch(names[i]) or (names[i] == "y" and "ds" in names)
    ][:1]


def _label_columns(sheet: Sheet, dated: Integers, texts: list[int], wholes: list[int]) -> list[int]:
    """The columns that tell series apart, and not those that remark on single values.

    Words that fill a column are labels even where their series share no date. Anything else is
    one only if the dates would repeat without it.
    """
    columns = {i: sheet.column(i) for i in texts + wholes}
    codes = {i: codes_of(cells) for i, cells in columns.items()}
    codes = {i: each for i, each in codes.items() if 0 < each.max() < len(dated) / 2}
    has_repeats = dated.max() + 1 < len(dated)

    def is_sure(i: int) -> bool:
        name, distinct = sheet.names[i], set(columns[i])
        follows_date = has_repeats and codes_of(dated, codes[i]).max() == dated.max()
        is_remark = "" in distinct or max(map(len, distinct)) < 2 or REMARK_HEADING.fullmatch(name)
        return not (follows_date or is_remark) and (i in texts or bool(ID_HEADING.fullmatch(name)))

    sure = [i for i in codes if is_sure(i)]
    spare = sorted(
        set(codes) - set(sure),
        key=lambda i: (i in wholes, bool(REMARK_HEADING.fullmatch(sheet.names[i])), i),
    )
    labels, cells = list(sure), codes_of(dated, *(codes[i] for i in sure))
    for i in spare:
        finer = codes_of(cells, codes[i])
        # A label parts many rows of one date. A column that parts a few is a revision's mark.
        if finer.max() - cells.max() >= max(2, len(dated) // 10):
            labels, cells = [*labels, i], finer
    return sorted(labels)


def _varying(columns: list[int], sheet: Sheet, series: Integers) -> list[int]:
    """Without the numbers that only describe a series, such as its code or its decimals."""
    moving = [i for i in columns if codes_of(series, sheet.column(i)).max() > series.max()]
    return moving or columns[-1:]
