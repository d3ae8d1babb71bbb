"""Figures, panels and ticks."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from varxl._common import MOST_PANELS, import_extra, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TICKS = 60


def new_figure(width: float, height: float) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def new_axes(width: float, height: float) -> "Axes":
    ax: Axes = new_figure(width, height).add_subplot()
    return ax


def make_panels(count: int, given: Any) -> Any:
    if given is not None:
        if np.size(given) < count:
            raise ValueError(f"{count} series need {count} axes; give more, or choose with series=")
        return np.ravel(given)[:count]
    if count > MOST_PANELS:
        raise ValueError(f"at most {MOST_PANELS} of the {count} series fit; choose with series=")
    columns = count if count <= 3 else math.ceil(math.sqrt(count * 0.8))
    rows = math.ceil(count / columns)
    figure = new_figure(max(3.4 * columns, 6), 2.2 * rows + 0.6)
    return np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])


def pick(wanted: Any, names: pd.Index) -> list[Any]:
    is_one = not is_list_like(wanted) or (isinstance(wanted, tuple) and wanted in list(names))
    picked = list(names) if wanted is None else [wanted] if is_one else list(wanted)
    for name in picked:
        if name not in names:
            raise ValueError(f"there is no series {name!r} to draw.{suggestion(name, names)}")
    return picked


def positions(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def name_ticks(axis: Any, names: Sequence[Any], most: int = MOST_TICKS, **style: Any) -> None:
    places = range(0, len(names), max(math.ceil(len(names) / most), 1))
    labels = [str(names[position]) for position in places]
    axis.set_ticks(places, labels, parse_math=False, **{"fontsize": 8} | style)


def date_ticks(panel: "Axes", dates: pd.Index) -> None:
    if isinstance(dates, pd.DatetimeIndex):
        mdates = import_extra("matplotlib.dates", "plot")
        locator = mdates.AutoDateLocator(minticks=2, maxticks=6)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
