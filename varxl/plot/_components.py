"""What a forecast is made of."""

from typing import Any

import numpy as np
import pandas as pd

from varxl._common import check_count
from varxl._forecaster.fit import ForecasterFit, overview_of
from varxl.plot._canvas import date_ticks, new_figure, pick, positions, set_title, wrapped

_MOST_PARTS = 10  # panels; the largest parts are drawn
_CYCLES_SHOWN = {"day": pd.Timedelta(days=4), "week": pd.Timedelta(weeks=4)}


def components(
    result: ForecasterFit | pd.DataFrame,
    series: Any = None,
    ax: Any = None,
    *,
    steps: int | None = None,
) -> Any:
    """Draw one series' level, seasons, holidays and effects of x, in a panel each.

    The seasons of the day and of the week are drawn for their last four cycles.

    Parameters
    ----------
    result : ForecasterFit, or the DataFrame that its `components` returns
    series : name, optional
        The first by default.
    ax : array of Axes, optional
        One for each part, up to ten.
    steps : int, optional
        For a fit; by default about a season. The future is drawn in colour.

    Returns
    -------
    array of Axes
    """
    if isinstance(result, ForecasterFit):
        steps = len(overview_of(result)[0].forecast) if steps is None else steps
        result = result.components(check_count("steps", steps))
    if not isinstance(result, pd.DataFrame) or result.columns.names[-1] != "part":
        raise TypeError("result must be a Forecaster's fit, or what its components() returns")
    columns: Any = result.columns
    names = columns.droplevel(-1).unique()
    name, *others = pick(names[0] if series is None else series, names)
    if others:
        raise ValueError("components are drawn for one series at a time; give one name")
    is_factor = name in result.attrs.get("multiplicative", ())
    parts: pd.DataFrame = result.loc[:, columns.droplevel(-1).isin([name])]
    parts = parts.set_axis(parts.columns.get_level_values(-1), axis=1).dropna(how="all")
    largest = parts.iloc[:, 1:].std().nlargest(_MOST_PARTS - 1).index
    parts = parts.loc[:, parts.columns.isin([parts.columns[0], *largest])]
    if ax is None:
        ax = new_figure(8, 1.5 * parts.shape[1] + 0.8).subplots(parts.shape[1], squeeze=False)
        ax[0, 0].figure.suptitle(
            f"{wrapped(name, 60)}:\nthese parts {'multiply' if is_factor else 'add up'} to the "
            "forecast",
            parse_math=False,
        )
    if np.size(ax) < parts.shape[1]:
        raise ValueError(f"{parts.shape[1]} parts need {parts.shape[1]} axes; give more")
    panels = np.ravel(ax)[: parts.shape[1]]
    is_future = parts.index.isin(result.index[len(result) - result.attrs.get("steps", 0) :])
    for panel, (part, values) in zip(panels, parts.items(), strict=True):
        dates, shown = positions(parts.index), np.ones(len(parts), dtype=bool)
        if isinstance(dates, pd.DatetimeIndex) and str(part) in _CYCLES_SHOWN:
            shown = np.asarray(dates > dates[-1] - _CYCLES_SHOWN[str(part)])
        panel.plot(dates[shown], values[shown], color="0.25", linewidth=0.8)
        panel.plot(dates[shown & is_future], values[shown & is_future], color="C0", linewidth=1.4)
        set_title(panel, part, loc="left")
        date_ticks(panel, dates)
    return panels
