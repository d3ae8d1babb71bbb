"""Plots, with matplotlib from the `plot` extra. Each takes and returns axes.

Names are drawn as plain text, so a dollar sign is never read as mathematics.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from varxl._common import MOST_PANELS, check_number, import_extra, suggestion
from varxl._data.calendar import make_calendar
from varxl._data.frames import as_frame
from varxl._evaluation.backtest import Backtest
from varxl._evaluation.compare import Comparison
from varxl._forecaster.fit import ForecasterFit, overview_of
from varxl._results.fit import Fit, scaled_coef
from varxl._results.intervals import Interval, estimates_behind, make_interval, spread_behind
from varxl._results.responses import Responses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["coefficients", "comparison", "forecast", "responses", "validation"]

_MOST_TICKS = 60
_MOST_LEGEND_ENTRIES = 8


def coefficients(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """Draw the coefficients lag by lag, on the scale of the fit. Exact zeros are white.

    Parameters
    ----------
    fit : Fit
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    layout, values = fit.layout, scaled_coef(fit)
    k, d = layout.shape
    if not d:
        raise ValueError("this model has no coefficients to draw")
    ax = ax or _new_axes(10, min(1.8 + 0.16 * k, 9))
    size = np.abs(values[values != 0]) if values.any() else np.ones(1)
    colors = import_extra("matplotlib.colors", "plot")
    norm = colors.SymLogNorm(float(np.median(size)), vmin=-size.max(), vmax=size.max())
    shown = np.ma.masked_equal(values, 0)
    image = ax.imshow(shown, cmap="coolwarm", norm=norm, aspect="auto", interpolation="nearest")
    ticks = [-size.max(), 0, size.max()]
    ax.figure.colorbar(image, ax=ax, ticks=ticks, format="%.2g", pad=0.01).minorticks_off()

    lag, exogenous = layout.lag[0], layout.is_exogenous[0]
    starts = np.flatnonzero(np.diff(2 * lag + exogenous, prepend=-1))
    for start in starts[1:]:
        ax.axvline(start - 0.5, color="black", linewidth=0.6)
    wide = np.diff(starts, append=d) >= d / 30  # narrower blocks have no room for a label
    middles = (starts + np.append(starts[1:], d) - 1) / 2
    blocks = [f"{'yx'[int(exogenous[start])]}\nlag {lag[start]}" for start in starts]
    ax.secondary_xaxis("top").set_xticks(middles[wide], np.array(blocks)[wide], fontsize=8)
    _name_ticks(ax.yaxis, layout.y_names)
    sources = [layout.names[source] for source in layout.source[0]]
    _name_ticks(ax.xaxis, sources if d <= _MOST_TICKS else [], rotation=90)
    return ax


def validation(result: Fit | Backtest, ax: "Axes | None" = None) -> "Axes":
    """Draw the validation loss against λ, and mark what was chosen.

    Parameters
    ----------
    result : Fit or Backtest
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = result.validation
    if table is None:
        raise ValueError("nothing was validated; leave lam out, or give several values")
    ax = ax or _new_axes(7, 4)
    settings = [name for name in table if name not in ("lam", "loss", "se", "weight")]
    curves = list(table.groupby(settings, sort=False, dropna=False)) if settings else [((), table)]
    for key, curve in curves:
        label = ", ".join(f"{name}={value}" for name, value in zip(settings, key, strict=True))
        ax.plot(curve["lam"], curve["loss"], marker=".", label=label.removeprefix("penalty="))
    if len(curves) == 1:
        low, high = table["loss"] - table["se"], table["loss"] + table["se"]
        ax.fill_between(table["lam"], low, high, alpha=0.15, label="one standard error")
    chosen = result.chosen
    area = 20 + 100 * chosen["weight"] / chosen["weight"].max()
    marks = ax.scatter(
        chosen["lam"], chosen["loss"], area, "none", edgecolors="black", label="chosen"
    )
    ax.set(
        xscale="log" if table["lam"].min() > 0 else "linear", xlabel="λ", ylabel="validation loss"
    )
    legend = ax.legend(handles=None if len(curves) <= _MOST_LEGEND_ENTRIES else [marks], fontsize=8)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def forecast(
    result: Interval | pd.DataFrame | ForecasterFit,
    history: pd.DataFrame | None = None,
    series: Any = None,
    ax: Any = None,
    *,
    levels: Sequence[float] | None = None,
    baseline: Interval | pd.DataFrame | None = None,
) -> Any:
    """Draw forecasts in a panel for each series, with a fan of bands if they have any.

    Cells that a `Forecaster` filled in are drawn as hollow marks.

    Parameters
    ----------
    result : Interval, DataFrame of shape (steps, k), or ForecasterFit
        A fit is drawn with its own past, and about a season ahead.
    history : DataFrame, optional
        The past; its last rows lead into the forecast.
    series : name or list of names, optional
        All by default, up to 64.
    ax : Axes or array of Axes, optional
        One for each series.
    levels : sequence of float, optional
        Of the fan. By default the interval's own, and 50% and 70% if they lie within it.
    baseline : Interval or DataFrame, optional
        The forecast with no scenario, drawn dashed.

    Returns
    -------
    Axes, or an array of them for several series
    """
    if isinstance(result, ForecasterFit):
        result, own = overview_of(result)
        history = own if history is None else history
    point = result.forecast if isinstance(result, Interval) else result
    names = _pick(series, point.columns)
    panels = _panels(len(names), ax)
    fan = _fan(result, levels) if isinstance(result, Interval) else []
    estimates = estimates_behind(result) if isinstance(result, Interval) else None
    if history is not None:
        history = as_frame(history, "history")
        calendar, order = make_calendar(history.index, "history", may_skip=True)
        history = history.iloc[order].set_axis(calendar.dates).dropna(how="all")
        history = history.tail(max(5 * len(point), 24))
    for panel, name in zip(panels, names, strict=True):
        if history is not None:
            _draw_past(
                panel, history[name], None if estimates is None else estimates[name].dropna()
            )
        if baseline is not None:
            free = (baseline.forecast if isinstance(baseline, Interval) else baseline)[
                name
            ].dropna()
            style: dict[str, Any] = {"linestyle": "--", "marker": "." if len(free) == 1 else None}
            panel.plot(_positions(free.index), free, color="C1", label="baseline", **style)
        due = point[name].notna().to_numpy()
        dates = _positions(point.index[due])
        panel.plot(dates, point[name][due], color="C0", marker=".", label="scenario")
        for lower, upper in fan:
            band = panel.fill_between if len(dates) > 1 else panel.vlines
            width = 0 if len(dates) > 1 else 6
            band(dates, lower[name][due], upper[name][due], color="C0", alpha=0.16, linewidth=width)
        panel.set_title(str(name), parse_math=False, fontsize=10)
        if isinstance(dates, pd.DatetimeIndex):
            mdates = import_extra("matplotlib.dates", "plot")
            locator = mdates.AutoDateLocator(minticks=2, maxticks=6)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    if baseline is not None:
        panels[0].legend(fontsize=8)
    return panels[0] if len(panels) == 1 else panels


def responses(
    result: Responses,
    impulse: Any = None,
    series: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the responses to one impulse, in a panel for each series.

    Parameters
    ----------
    result : Responses
    impulse : name, optional
        The first by default.
    series, ax
        As for `forecast`.

    Returns
    -------
    Axes, or an array of them for several series
    """
    estimate = result.estimate
    source = _pick(impulse, estimate.columns.unique("impulse"))[0]
    names = _pick(series, estimate.columns.unique("response"))
    panels = _panels(len(names), ax)
    for panel, name in zip(panels, names, strict=True):
        panel.axhline(0, color="0.6", linewidth=0.6)
        panel.plot(estimate.index, estimate[source, name], color="C0")
        if result.lower is not None and result.upper is not None:
            low, high = result.lower[source, name], result.upper[source, name]
            panel.fill_between(estimate.index, low, high, color="C0", alpha=0.25)
        panel.set_title(f"{source} → {name}", parse_math=False, fontsize=10)
        panel.locator_params(axis="x", integer=True)
    return panels[0] if len(panels) == 1 else panels


def comparison(result: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Draw each model's relative MSFE with its standard error; filled if in the confidence set.

    Parameters
    ----------
    result : Comparison
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = result.table.dropna(subset="relative_msfe").sort_values(
        "relative_msfe", ascending=False
    )
    ax = ax or _new_axes(7, 1.2 + 0.28 * len(table))
    rows, values = np.arange(len(table)), table["relative_msfe"]
    inside = table["in_mcs"] if "in_mcs" in table else [True] * len(table)
    ax.axvline(1, color="0.6", linewidth=0.6)
    ax.errorbar(values, rows, xerr=table["relative_msfe_se"], linestyle="none", color="C0")
    fills = ["C0" if is_in else "white" for is_in in inside]
    ax.scatter(values, rows, c=fills, edgecolors="C0", zorder=3)
    _name_ticks(ax.yaxis, list(table.index))
    note = "; filled: in the confidence set" * ("in_mcs" in table)
    ax.set_xlabel(f"relative MSFE ± one standard error{note}")
    if values.min() > 0 and values.max() > 3 * values.min():
        ticker = import_extra("matplotlib.ticker", "plot")
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    return ax


def _fan(result: Interval, levels: Sequence[float] | None) -> list[tuple[Any, Any]]:
    spread = spread_behind(result)
    if levels is None:
        inner = [level for level in (0.7, 0.5) if level < result.level and spread is not None]
        return [(result.lower, result.upper), *_fan(result, inner)]
    if spread is None and len(levels):
        raise ValueError("this interval has bounds at one level only; leave levels out")
    checked = [check_number("each of levels", level, 0, 1, strict=True) for level in levels]
    bands = [make_interval(result.forecast, spread, level) for level in checked if spread]
    return [(band.lower, band.upper) for band in bands]


def _draw_past(
    panel: "Axes", past: "pd.Series[float]", estimates: "pd.Series[float] | None"
) -> None:
    if estimates is not None:
        estimates = estimates[estimates.index >= past.index[0]]
        past = past.combine_first(estimates).dropna()
        style: dict[str, Any] = {"facecolors": "white", "edgecolors": "C3", "zorder": 3}
        if len(estimates):
            panel.scatter(_positions(estimates.index), estimates, 16, **style)
    panel.plot(_positions(past.index), past, color="0.25", linewidth=1)


def _figure(width: float, height: float) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def _new_axes(width: float, height: float) -> "Axes":
    ax: Axes = _figure(width, height).add_subplot()
    return ax


def _panels(count: int, given: Any) -> Any:
    if given is not None:
        if np.size(given) < count:
            raise ValueError(f"{count} series need {count} axes; give more, or choose with series=")
        return np.ravel(given)[:count]
    if count > MOST_PANELS:
        raise ValueError(f"at most {MOST_PANELS} of the {count} series fit; choose with series=")
    columns = count if count <= 3 else math.ceil(math.sqrt(count * 0.8))
    rows = math.ceil(count / columns)
    figure = _figure(max(3.4 * columns, 6), 2.2 * rows + 0.6)
    return np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])


def _pick(wanted: Any, names: pd.Index) -> list[Any]:
    is_one = not is_list_like(wanted) or (isinstance(wanted, tuple) and wanted in list(names))
    picked = list(names) if wanted is None else [wanted] if is_one else list(wanted)
    for name in picked:
        if name not in names:
            raise ValueError(f"there is no series {name!r} to draw.{suggestion(name, names)}")
    return picked


def _positions(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _name_ticks(axis: Any, names: Sequence[Any], **style: Any) -> None:
    positions = range(0, len(names), max(math.ceil(len(names) / _MOST_TICKS), 1))
    labels = [str(names[position]) for position in positions]
    axis.set_ticks(positions, labels, parse_math=False, fontsize=8, **style)
