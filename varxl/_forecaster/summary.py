"""What a `Forecaster` did, in plain words."""

import textwrap

import numpy as np

from varxl._common import Integers, listing
from varxl._data.calendar import show
from varxl._data.periods import frequency_name
from varxl._forecaster.panel import Panel
from varxl._forecaster.scale import LOGS, ROOTS
from varxl._forecaster.state import State
from varxl._forecaster.views import KINDS

_WIDTH = 100
_MOST_STRETCHES = 6
_NOTABLE = 0.02  # of a series' variance


def summarize(model: object, state: State) -> str:
    """The text of `ForecasterFit.summary`."""
    lines = [repr(model), *overview(state)]
    for panel, targets in zip(state.panels, state.targets, strict=True):
        lines.append("")
        how = "through its lags" if targets else "known ahead"
        for series, name in enumerate(panel.data.names):
            role = "" if series < targets else f" (in x, {how})"
            text = f"{name}{role}: {'; '.join(_facts(panel, series))}."
            lines.append(textwrap.fill(text, _WIDTH, subsequent_indent="    "))
    return "\n".join(lines)


def overview(state: State) -> list[str]:
    """A few lines about each panel as a whole."""
    lines = []
    for panel, targets in zip(state.panels, state.targets, strict=True):
        data, engine = panel.data, panel.engine
        k, dates = len(data.y_names), data.calendar.labels
        helpers = f" and {k - targets} of x" * (k > targets) if targets else " of x, known ahead"
        what = f"{targets or k} {frequency_name(data.calendar)}series{helpers}"
        seasonal = np.count_nonzero(sum(season.found for season in engine.seasons))
        lines.append(
            f"{what}, {show(dates[0])} to {show(dates[-1])}: {engine.rhythm.lags} lags, "
            f"{np.count_nonzero(engine.scale.power == LOGS)} in logs, {seasonal} with a season"
        )
        if targets:
            shares = zip(
                ("own lags alone", *state.penalties),
                engine.shares[:, :targets].mean(axis=1),
                strict=True,
            )
            lines.append("weights: " + ", ".join(f"{share:.0%} {name}" for name, share in shares))
        if targets and len(engine.wild_rows):
            lines.append(f"wild rows played down: {_stretches(panel, engine.wild_rows)}")
    return lines + ["some fits did NOT converge"] * (not state.converged)


def _facts(panel: Panel, series: int) -> list[str]:
    engine, values = panel.engine, panel.data.values[:, series]
    power = engine.scale.power[series]
    if np.nanmin(values) == np.nanmax(values):
        return [f"constant at {np.nanmax(values):g}", *_gaps(panel, series)]
    facts = ["in logs" if power == LOGS else "in square roots" if power == ROOTS else "as it is"]
    if engine.scale.floored[series] and power not in (LOGS, ROOTS):
        facts.append("never below zero")
    if periods := [f"{each.period:.4g}" for each in engine.seasons if each.found[series]]:
        facts.append(f"a season of {' and of '.join(periods)} rows")
    members = sorted(engine.blend.members, key=lambda member: -member.weight[series])
    views = [
        f"{KINDS[each.view.name].words} ({each.weight[series]:.0%})"
        for each in members[:2]
        if each.weight[series] > 0.1
    ]
    facts.append(" or ".join(views))
    facts.append(f"{1 - engine.shares[0, series]:.0%} of the weight on fits with other series")
    if engine.effects is not None:
        names = np.array([name for source in panel.sources for name in source.data.names])
        shares = engine.effects.shares[:, series]
        movers = names[np.argsort(-shares)][: np.count_nonzero(shares > _NOTABLE)]
        facts.append(f"moved by {listing(movers, most=3)}" if len(movers) else "hardly moved by x")
    return facts + _gaps(panel, series)


def _gaps(panel: Panel, series: int) -> list[str]:
    dates = panel.data.calendar.labels
    rows = np.flatnonzero(~np.isnan(panel.data.values[:, series]))
    facts = [f"starts {show(dates[rows[0]])}"] * bool(rows[0])
    if len(holes := np.setdiff1d(np.arange(rows[0], rows[-1]), rows)):
        facts.append(f"estimated for {_stretches(panel, holes)}")
    if rows[-1] + 1 < len(dates):
        facts.append(f"ends {show(dates[rows[-1]])}, and is estimated from there")
    return facts


def _stretches(panel: Panel, rows: Integers) -> str:
    dates = panel.data.calendar.labels
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    texts = [
        " to ".join(show(dates[row]) for row in sorted({run[0], run[-1]}))
        for run in runs[-_MOST_STRETCHES:]
    ]
    rest = len(runs) - len(texts)
    return ", ".join(texts) + f" and {rest} earlier stretches" * bool(rest)
