"""From a file and the options that go with it, to y, x and lags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import pandas as pd

from varxl._cli.output import say
from varxl._common import listing, suggestion
from varxl._data.calendar import make_calendar
from varxl._data.transforms import CODES, apply_codes
from varxl._data.trim import largest_block, trim
from varxl._files.reader import read_table

_NAMES = "Give names with commas between them, or repeat the option."
_USUAL_LAGS = 4
_OPTIONS = [
    click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path)),
    click.option(
        "-y", "--y", multiple=True, help=f"The series to forecast. {_NAMES} [default: all]"
    ),
    click.option("-x", "--x", multiple=True, help="Exogenous series. [default: all the others]"),
    click.option("--no-x", is_flag=True, help="Use no exogenous series."),
    click.option(
        "-p",
        "--lags",
        type=click.IntRange(0),
        help="Lags of y. [default: 13 for monthly data, 7 for daily, else 4; fewer on few rows]",
    ),
    click.option("-s", "--x-lags", type=click.IntRange(0), help="Lags of x. [default: as for y]"),
    click.option(
        "--transform/--no-transform",
        default=None,
        help="Apply the file's transformation codes. [default: if it has them]",
    ),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 1/2/2000."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", help="The file's encoding, if it is an unusual one."),
    click.option("--sheet", help="The sheet of a workbook."),
]


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a command works on. `levels` is the file as read, if its codes were applied."""

    y: pd.DataFrame
    x: pd.DataFrame | None
    p: int
    s: int | None
    levels: pd.DataFrame | None


def input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that `load` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def load(
    file: Path,
    y: Sequence[str],
    x: Sequence[str],
    no_x: bool,
    lags: int | None,
    x_lags: int | None,
    transform: bool | None,
    **reading: Any,
) -> Inputs:
    """Read, transform, pick and trim, and say on standard error what was done."""
    if x and no_x:
        raise click.UsageError("--x and --no-x contradict each other; give one")
    table, levels = read_table(file, **reading), None
    if transform and CODES not in table.attrs:
        raise ValueError(f"{file} has no 'transform' row under its header, so no codes to apply")
    if transform is not False and CODES in table.attrs:
        levels, table = table, apply_codes(table)
        say("applied the file's transformation codes")
    y_names, x_names = _names(y, table.columns), _names(x, table.columns)
    if both := [name for name in y_names if name in x_names]:
        raise ValueError(f"{listing(both)} cannot be in both --y and --x")
    texts = table.select_dtypes(exclude="number").columns.difference([*y_names, *x_names])
    if len(texts):
        say(f"left out these columns of text: {listing(texts)}")
        table = table.drop(columns=texts)

    if y_names and (x_names or no_x):
        table = table[y_names + x_names]
    trimmed = trim(table, [*(y_names or _default_y(table.drop(columns=x_names))), *x_names])
    say(str(trimmed))
    data = trimmed.data
    y_names = y_names or [name for name in data.columns if name not in x_names]
    others = data.drop(columns=y_names)
    p = _default_lags(data) if lags is None else lags
    say(f"modelling {len(y_names)} series, with {others.shape[1]} exogenous and {p} lags")
    return Inputs(data[y_names], others if others.shape[1] else None, p, x_lags, levels)


def _names(given: Sequence[str], columns: pd.Index) -> list[str]:
    names = []
    for text in given:
        for name in [text] if text in columns else [part.strip() for part in text.split(",")]:
            if name not in columns:
                hint = suggestion(name, columns) or f" It has {listing(columns)}"
                raise ValueError(f"the file has no series {name!r}.{hint}")
            names.append(name)
    return list(dict.fromkeys(names))


def _default_y(table: pd.DataFrame) -> list[str]:
    if not table.shape[1]:
        raise ValueError("--x takes every series, and leaves none to forecast")
    return largest_block(table)


def _default_lags(data: pd.DataFrame) -> int:
    calendar = make_calendar(data.index, "the file")[0]
    if not calendar.is_dated:
        say("the rows have no dates, and are taken as oldest first")
    per_year = calendar.rows_per_year or 0
    # One more than a year of months lets a season and a trend be differenced away together.
    usual = 13 if 11 < per_year < 13 else 7 if 200 < per_year < 400 else _USUAL_LAGS
    return max(min(usual, len(data) // 6), 1)
