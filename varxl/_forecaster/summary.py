"""What a `Forecaster` did, in plain words."""

import textwrap

import numpy as np

from varxl._common import Integers, listing
from varxl._data.calendar import show
from varxl._data.periods import frequency_name
from varxl._forecaster.block import FittedBlock
from varxl._forecaster.stages.members.detrending import TRENDS
from varxl._forecaster.stages.transform import LOGS, ROOTS
from varxl._forecaster.table import FittedTable

_WIDTH = 100
_MOST_STRETCHES = 6
_NOTABLE = 0.02  # of a series' variance


def summarize(model: object, state: FittedTable) -> str:
    """The text of `ForecasterFit.summary`."""
    lines = [repr(model), *overview(state)]
    for block, targets in zip(state.blocks, state.targets, strict=True):
        lines.append("")
        how = "through its lags" if targets else "known ahead"
        for series, name in enumerate(block.data.names):
            role = "" if series < targets else f" (in x, {how})"
            text = f"{name}{role}: {'; '.join(_facts(block, series))}."
            lines.append(textwrap.fill(text, _WIDTH, subsequent_indent="    "))
    return "\n".join(lines)


def overview(state: FittedTable) -> list[str]:
    """A few lines about each block as a whole."""
    lines = []
    for block, targets in zip(state.blocks, state.targets, strict=True):
        data, parameters = block.data, block.parameters
        k, dates = len(data.y_names), data.calendar.labels
        helpers = f" and {k - targets} of x" * (k > targets) if targets else " of x, known ahead"
        what = f"{targets or k} {frequency_name(data.calendar)}series{helpers}"
        seasonal = np.count_nonzero(sum(season.found for season in parameters.regression.seasons))
        lines.append(
            f"{what}, {show(dates[0])} to {show(dates[-1])}: {parameters.time_scales.lags} lags, "
            f"{np.count_nonzero(parameters.transform.power == LOGS)} in logs, "
            f"{seasonal} with a season"
        )
        if targets:
            shares = zip(
                ("own lags alone", *state.penalties),
                parameters.ensemble.shares[:, :targets].mean(axis=1),
                strict=True,
            )
            lines.append("weights: " + ", ".join(f"{share:.0%} {name}" for name, share in shares))
        if targets and len(parameters.ensemble.outlier_rows):
            lines.append(
                f"outlying rows played down: {_stretches(block, parameters.ensemble.outlier_rows)}"
            )
    return lines + ["some fits did NOT converge"] * (not state.converged)


def _facts(block: FittedBlock, series: int) -> list[str]:
    parameters, values = block.parameters, block.data.values[:, series]
    power = parameters.transform.power[series]
    if np.nanmin(values) == np.nanmax(values):
        return [f"constant at {np.nanmax(values):g}", *_gaps(block, series)]
    facts = ["in logs" if power == LOGS else "in square roots" if power == ROOTS else "as it is"]
    if parameters.transform.floored[series] and power not in (LOGS, ROOTS):
        facts.append("never below zero")
    if periods := [
        f"{each.period:.4g}" for each in parameters.regression.seasons if each.found[series]
    ]:
        facts.append(f"a season of {' and of '.join(periods)} rows")
    members = sorted(parameters.ensemble.members, key=lambda member: -member.weight[series])
    views = [
        f"{TRENDS[each.detrending.name].words} ({each.weight[series]:.0%})"
        for each in members[:2]
        if each.weight[series] > 0.1
    ]
    facts.append(" or ".join(views))
    facts.append(
        f"{1 - parameters.ensemble.shares[0, series]:.0%} of the weight on fits with other series"
    )
    if parameters.regression.distributed_lags is not None:
        names = np.array([name for source in block.sources for name in source.data.names])
        shares = parameters.regression.distributed_lags.shares[:, series]
        movers = names[np.argsort(-shares)][: np.count_nonzero(shares > _NOTABLE)]
        facts.append(f"moved by {listing(movers, most=3)}" if len(movers) else "hardly moved by x")
    return facts + _gaps(block, series)


def _gaps(block: FittedBlock, series: int) -> list[str]:
    dates = block.data.calendar.labels
    rows = np.flatnonzero(~np.isnan(block.data.values[:, series]))
    facts = [f"starts {show(dates[rows[0]])}"] * bool(rows[0])
    if len(holes := np.setdiff1d(np.arange(rows[0], rows[-1]), rows)):
        facts.append(f"estimated for {_stretches(block, holes)}")
    if rows[-1] + 1 < len(dates):
        facts.append(f"ends {show(dates[rows[-1]])}, and is estimated from there")
    return facts


def _stretches(block: FittedBlock, rows: Integers) -> str:
    dates = block.data.calendar.labels
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    texts = [
        " to ".join(show(dates[row]) for row in sorted({run[0], run[-1]}))
        for run in runs[-_MOST_STRETCHES:]
    ]
    rest = len(runs) - len(texts)
    return ", ".join(texts) + f" and {rest} earlier stretches" * bool(rest)
