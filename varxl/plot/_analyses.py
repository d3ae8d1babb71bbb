"""Who moves whom: responses, networks, decompositions and diagnostics."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from varxl._common import MOST_PANELS, Floats, check_number, heat_map_side
from varxl._inference.granger import Granger
from varxl._results.connectedness import Connectedness, RollingConnectedness
from varxl._results.diagnostics import LEVEL, Diagnostics
from varxl._results.responses import Responses
from varxl.plot._canvas import (
    MOST_TICKS,
    date_ticks,
    label_inches,
    make_panels,
    name_ticks,
    new_axes,
    new_figure,
    pick,
    positions,
    set_title,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 12  # series, up to which each cell shows its number
_MOST_SOURCES = 6
_MOST_HISTORIES = 9
_MOST_BARS = 150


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
    impulse : name or list of names, optional
        The first by default. Several make a grid, with a column for each.
    series, ax
        As for `forecast`.

    Returns
    -------
    Axes, or an array of them for several series
    """
    estimate = result.estimate
    if set(estimate.columns.names) != {"impulse", "response"}:
        raise TypeError("this draws responses, or shares of variance with their bands")
    impulses = estimate.columns.unique("impulse")
    sources = list(impulses[:1]) if impulse is None else pick(impulse, impulses)
    names = pick(series, estimate.columns.unique("response"))
    if ax is None and len(sources) > 1 and len(sources) * len(names) <= MOST_PANELS:
        figure = new_figure(3 * len(sources), 1.9 * len(names) + 0.4)
        ax = figure.subplots(len(names), len(sources), sharex=True)
    panels = make_panels(len(names) * len(sources), ax)
    for panel, (name, source) in zip(panels, product(names, sources), strict=True):
        key = (source, name) if estimate.columns.names[0] == "impulse" else (name, source)
        panel.axhline(0, color="0.6", linewidth=0.6)
        panel.plot(estimate.index, estimate[key], color="C0")
        if result.lower is not None and result.upper is not None:
            _draw_band(panel, result.lower[key], result.upper[key])
        set_title(panel, source, name)
        panel.set_xmargin(0)
        panel.locator_params(axis="x", integer=True)
    return panels[0] if len(panels) == 1 else panels


def _draw_band(panel: "Axes", lower: "pd.Series[float]", upper: "pd.Series[float]") -> None:
    """One that is unbounded, as a weak instrument's can be, fills the panel."""
    style: dict[str, Any] = {"color": "C0", "alpha": 0.25, "linewidth": 0}
    is_bounded = np.isfinite(upper - lower)
    panel.fill_between(lower.index, lower, upper, is_bounded, **style)
    if not is_bounded.all():
        panel.fill_between(
            lower.index, 0, 1, ~is_bounded, transform=panel.get_xaxis_transform(), **style
        )
        panel.text(0.98, 0.04, "unbounded band", ha="right", transform=panel.transAxes, fontsize=8)


def granger(result: Granger, fdr: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """Draw the network as a table: a link is coloured, and darker for a smaller p-value.

    Other pairs with a p-value below 1% are grey.

    Parameters
    ----------
    result : Granger
    fdr : float
        As for `Granger.edges`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    kept, pvalues = result.qvalues <= check_number("fdr", fdr, 0, 1), result.pvalues
    strength = -np.log10(pvalues.to_numpy().clip(1e-10))
    ax = _heat_map(pvalues, np.where(kept, strength, np.nan), (0, 10), "−log₁₀ p", "{:.2g}", ax)
    hints = np.where((pvalues < 0.01) & ~kept, 0.2, np.nan)
    ax.imshow(hints, cmap="Greys", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    title = f"{kept.sum().sum()} links, at a false discovery rate of {100 * fdr:g}%"
    ax.set(title=title, xlabel="cause", ylabel="effect")
    return ax


def connectedness(result: Connectedness | RollingConnectedness, ax: "Axes | None" = None) -> "Axes":
    """Draw the table, coloured off its diagonal; or the total over rolling windows.

    Parameters
    ----------
    result : Connectedness or RollingConnectedness
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if isinstance(result, RollingConnectedness):
        ax, total = ax or new_axes(8, 3.2), result.total
        ax.plot(positions(total.index), total, linewidth=1, marker="." if len(total) < 3 else None)
        ax.set_ylabel("total connectedness, %")
        date_ticks(ax, positions(total.index))
        return ax
    shares = np.where(np.eye(len(result.table)), np.nan, result.table)
    top = max(np.quantile(np.nan_to_num(shares), 0.995), 1e-3)
    ax = _heat_map(result.table, shares, (0, top), "share of variance, %", "{:.1f}", ax)
    ax.set(title=f"Total connectedness: {result.total:.1f}%", xlabel="from", ylabel="to")
    return ax


def historical_decomposition(table: pd.DataFrame, series: Any = None, ax: Any = None) -> Any:
    """Draw each series' distance from its `start` path, over a stack of its largest sources.

    Parameters
    ----------
    table : DataFrame
        From the `historical_decomposition` of a `Fit` or a `StructuralFit`, or some of its rows.
    series : name or list of names, optional
        The first nine by default.
    ax : Axes or array of Axes, optional
        One for each series.

    Returns
    -------
    Axes, or an array of them for several series
    """
    if list(getattr(getattr(table, "columns", None), "names", [])) != ["series", "source"]:
        raise TypeError(
            "this draws the table of fit.historical_decomposition(); choose with series="
        )
    known = table.columns.unique("series")
    names, dates = (
        pick(known[:_MOST_HISTORIES] if series is None else series, known),
        positions(table.index),
    )
    if ax is None and len(names) <= _MOST_HISTORIES:
        ax = new_figure(9, 0.6 + 1.9 * len(names)).subplots(len(names), sharex=True)
    panels = make_panels(len(names), ax)
    for panel, name in zip(panels, names, strict=True):
        own = table.columns.codes[0] == table.columns.levels[0].get_loc(name)  # type: ignore[attr-defined]
        parts = table.loc[:, own].droplevel("series", axis=1).iloc[:, :-1]
        order = np.argsort(-(parts.to_numpy() ** 2).sum(axis=0))
        shown = [
            (
                str(parts.columns[i]),
                parts.iloc[:, i],
                f"C{i % 7 if len(order) <= _MOST_SOURCES else rank}",
            )
            for rank, i in enumerate(order[:_MOST_SOURCES])
        ]
        if len(rest := order[_MOST_SOURCES:]):
            shown.append((f"{len(rest)} others", parts.iloc[:, rest].sum(axis=1), "0.8"))
        above, below, areas = np.zeros(len(dates)), np.zeros(len(dates)), []
        for _, values, color in shown:
            style = {
                "color": color,
                "linewidth": 0,
                "step": "mid" if len(dates) <= _MOST_BARS else None,
            }
            up, down = above + values.to_numpy().clip(0), below + values.to_numpy().clip(max=0)
            panel.fill_between(dates, above, up, **style)
            areas.append(panel.fill_between(dates, below, down, **style))
            above, below = up, down
        panel.plot(dates, above + below, color="black", linewidth=0.7)
        set_title(panel, name)
        legend = panel.legend(
            areas, ["·"] * len(areas), fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5)
        )
        for text, label in zip(
            legend.get_texts(), shortened([each[0] for each in shown]), strict=True
        ):
            text.set(text=label, parse_math=False)  # set late, or a leading _ would hide it
        date_ticks(panel, dates)
    return panels[0] if len(panels) == 1 else panels


def diagnostics(result: Diagnostics, ax: "Axes | None" = None) -> "Axes":
    """Draw each check's p-values on a log scale, and name the worst series of those that fail.

    Parameters
    ----------
    result : Diagnostics
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, pvalues, failed = ax or new_axes(8, 3.6), result.pvalues, result.failed
    offsets, floor = np.linspace(-0.3, 0.3, len(pvalues) + 2)[1:-1], 1e-10
    labels = shortened(list(pvalues.index))
    for row, check in enumerate(pvalues):
        values, is_bad = pvalues[check].to_numpy(), failed[check].to_numpy()
        ax.scatter(values.clip(floor), row + offsets, 14, np.where(is_bad, "C3", "C0"), alpha=0.7)
        worst = [labels[i] for i in np.argsort(values)[: min(is_bad.sum(), 3)]]
        worst += [f"and {is_bad.sum() - 3} more"] * int(is_bad.sum() > 3)
        style: dict[str, Any] = {"va": "center", "color": "C3", "fontsize": 8, "parse_math": False}
        ax.text(1.02, row, "\n".join(worst), transform=ax.get_yaxis_transform(), **style)
    ax.axvline(LEVEL / max(pvalues.count().max(), 1), color="0.6", linewidth=0.8)
    name_ticks(ax.yaxis, list(pvalues.columns))
    ax.set(xscale="log", xlim=(floor / 3, 3), ylim=(pvalues.shape[1] - 0.5, -0.5))
    ax.set(xlabel="each series' p-value; left of the line, it fails")
    ax.set_title(f"spectral radius {result.spectral_radius:.3f}", fontsize=10)
    return ax


def _heat_map(
    table: pd.DataFrame,
    colors: Floats,
    limits: tuple[float, float],
    label: str,
    pattern: str,
    ax: "Axes | None",
) -> "Axes":
    side = heat_map_side(max(table.shape))
    margin = label_inches(list(table.columns))
    ax = ax or new_axes(side + 1.5 + margin, max(side * len(table) / table.shape[1], 3.5) + margin)
    low, high = limits
    image = ax.imshow(
        colors, cmap="YlOrRd", vmin=low, vmax=high, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.6)
    most = 2 * MOST_TICKS
    size = 8 if max(table.shape) <= MOST_TICKS else 5.5
    name_ticks(ax.xaxis, list(table.columns), most, fontsize=size, rotation=90)
    name_ticks(ax.yaxis, list(table.index), most, fontsize=size)
    if max(table.shape) <= _MOST_NUMBERED:
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            ink = "white" if colors[row, column] > 0.7 * high else "black"
            text = "" if np.isnan(value) else pattern.format(value)
            ax.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)
    return ax
