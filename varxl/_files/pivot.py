"""From values with a date and labels each, to a column for each series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from varxl._common import Integers, listing
from varxl._files.cells import Row, check_cells
from varxl._files.hints import Hints
from varxl._files.marks import chosen_form, form_of
from varxl._files.numbers import is_missing, without_flag
from varxl._files.records import Column
from varxl._files.structure import Sheet


def codes_of(*columns: Sequence[object] | np.ndarray) -> Integers:
    """A number for each distinct combination of cells, in the order of first appearance."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for number, column in enumerate(columns, 1):
        own = column if isinstance(column, np.ndarray) else np.array(column, dtype=object)
        if own.dtype.kind != "i":  # or else it holds codes already
            own = pd.factorize(own, use_na_sentinel=False)[0]
        codes = codes * (own.max(initial=0) + 1) + own
        if number > 1 or len(columns) == 1:
            codes = pd.factorize(codes)[0]
    return codes


def name_series(labels: Sequence[Sequence[str]], fallback: str) -> tuple[Integers, list[str]]:
    """Each row's series, and the series' names: from the label columns that vary.

    A column that only repeats what others say is left out; of two such, the first stays.
    """
    codes = [codes_of(column) for column in labels]
    series = codes_of(*codes)
    firsts = np.unique(series, return_index=True)[1]
    kept = [i for i, each in enumerate(codes) if each.any()]
    for i in reversed(kept.copy()):
        rest = [codes[j][firsts] for j in kept if j != i]
        if rest and codes_of(*rest).max() + 1 == len(firsts):
            kept.remove(i)
    names = [" ".join(" ".join(labels[i][row] for i in kept).split()) for row in firsts]
    return series, [name or fallback for name in names]


def pivot(
    names: list[str],
    series: Integers,
    dates: Column | list[str],
    values: Sequence[str] | np.ndarray,
    hints: Hints,
    heading: str = "date",
) -> Sheet:
    """The sheet of values that each have a series and a date; of two such, the last counts."""
    rows, distinct = dates if isinstance(dates, Column) else Column.of(dates)
    cells = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    texts, forms = np.array(distinct, object), np.array([form_of(text) or "" for text in distinct])
    if "" not in forms and len(set(forms)) > 1:
        wanted = forms == chosen_form(set(forms), hints)
        kept = wanted[rows]
        rows, texts = (wanted.cumsum() - 1)[rows[kept]], texts[wanted]
        series, cells = series[kept], cells[kept]
    check_cells(len(texts) * len(names), "with a column for each series, the table")
    are_numbers = cells.dtype == np.float64
    table = np.full((len(texts), len(names)), np.nan if are_numbers else "", cells.dtype)
    table[rows, series] = cells
    if are_numbers:
        has_values = np.r_[True, ~np.isnan(table).all(axis=0)]
    else:
        has_values = np.r_[
            True, [not all(is_missing(without_flag(cell)) for cell in own) for own in table.T]
        ]
    headings = np.array([heading, *names], dtype=object)
    if not has_values[1:].any():
        raise ValueError("no series has any value")
    if not has_values.all():
        hints.notes.append(
            f"left out these series, with no values: {listing(headings[~has_values])}"
        )
    if (again := pd.Index(headings[has_values]).duplicated()).any():
        raise ValueError(
            f"more than one series is named {headings[has_values][again][0]!r}; rename one"
        )
    names, table = list(headings[has_values]), table[:, has_values[1:]]
    if are_numbers:
        return Sheet(names, None, [Row(0, [text]) for text in texts], 0, table)
    return Sheet(names, None, [Row(0, row) for row in np.column_stack([texts, table]).tolist()], 0)
