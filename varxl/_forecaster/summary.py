"""What a `Forecaster` did, in plain words."""

import textwrap

import numpy as np

from varxl._common import Booleans, Floats, Integers, listing
from varxl._data.calendar import show
from varxl._data.periods import frequency_name
from varxl._data.recurring import describe
from varxl._forecaster.block import FittedBlock
from varxl._forecaster.parameters import Parameters
from varxl._forecaster.stages.members.detrending import TRENDS
from varxl._forecaster.stages.transform import LOGS
from varxl._forecaster.table import FittedTable

_WIDTH = 100
_MOST_STRETCHES = 6
_MOST_X = 8  # that get a line each
_MOST_BLOCKS = 6
_MOST_DATES = 4
_MOST_SUMS = 12
_NOTABLE_CHANCE = 0.05
_NOTABLE = 0.02  # of a series' variance
_NOTABLE_DATE = 3  # usual shocks


def summarize(model: object, state: FittedTable) -> str:
    """The text of `ForecasterFit.summary`."""
    lines = [repr(model), *overview(state)]
    for block, targets in zip(state.blocks, state.targets, strict=True):
        names, how = block.data.names, "through its lags" if targets else "known ahead"
        shown = names if len(names) - targets <= _MOST_X else names[:targets]
        texts = [
            f"{name}{f' (in x, {how})' * (series >= targets)}: {'; '.join(_facts(block, series))}."
            for series, name in enumerate(shown)
        ]
        if len(shown) < len(names):
            texts.append(
                f"In x, each {'acting ' * bool(targets)}{how}: {listing(names[targets:])}."
            )
        lines += [
            "",
            *(
                textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
                for text in texts
            ),
        ]
    return "\n".join(lines)


def overview(state: FittedTable) -> list[str]:
    """A few lines about each block as a whole."""
    lines = []
    if len(state.blocks) > _MOST_BLOCKS:
        lines.append(f"the series were fitted in {len(state.blocks)} groups; these are the last")
    for block, targets in list(zip(state.blocks, state.targets, strict=True))[-_MOST_BLOCKS:]:
        data, parameters, ensemble = block.data, block.parameters, block.parameters.ensemble
        k, dates = len(data.y_names), data.calendar.labels
        helpers = f" and {k - targets} of x" * (k > targets) if targets else " of x, known ahead"
        seasonal = np.count_nonzero(sum(_seasons(parameters).values()))
        lines.append(
            f"{targets or k} {frequency_name(data.calendar)}series{helpers}, {show(dates[0])} to "
            f"{show(dates[-1])}: {parameters.time_scales.lags} lags, "
            f"{np.count_nonzero(parameters.transform.power == LOGS)} in logs, "
            f"{seasonal} with a season"
        )
        if not targets:
            continue
        names = ("own lags alone", *state.penalties)
        shares = list(zip(names, ensemble.shares * (1 - _direct_share(parameters)), strict=True))
        shares += [("direct fits", _direct_share(parameters))] * bool(ensemble.direct)
        texts = [f"{share[:targets].mean():.0%} {name}" for name, share in shares]
        lines.append(f"weights: {', '.join(texts)}")
        lines += _identities(block)
        if len(ensemble.outlier_rows):
            lines.append(f"outlying rows downweighted: {_stretches(block, ensemble.outlier_rows)}")
    return lines + ["some fits did NOT converge"] * (not state.converged)


def _facts(block: FittedBlock, series: int) -> list[str]:
    parameters, values = block.parameters, block.data.values[:, series]
    if np.nanmin(values) == np.nanmax(values):
        return [f"constant at {np.nanmax(values):g}", *_gaps(block, series)]
    facts = _scale(block, series)
    if periods := [f"{rows:.4g}" for rows, found in _seasons(parameters).items() if found[series]]:
        facts.append(f"a season of {' and of '.join(periods)} rows")
    members = sorted(parameters.ensemble.members, key=lambda member: -member.weight[series])
    trends = [
        f"{TRENDS[each.detrending.name].words} ({each.weight[series]:.0%})"
        for each in members[:2]
        if each.weight[series] > 0.1
    ]
    others = (1 - parameters.ensemble.shares[0]) * (1 - _direct_share(parameters))
    facts += [" or ".join(trends), f"{others[series]:.0%} of the weight on fits with other series"]
    return [
        *facts,
        *(each for tell in (_effects, _shifts, _closures, _gaps) for each in tell(block, series)),
    ]


def _scale(block: FittedBlock, series: int) -> list[str]:
    parameters, transform = block.parameters, block.parameters.transform
    words = transform.words(series)
    facts = [f"in {words}" if words else "as it is"]
    low, high = (-np.inf, np.inf) if transform.bounds is None else transform.bounds[:, series]
    if parameters.running is not None and parameters.running[series]:
        facts = [
            f"a running total, with its increments {f'in {words}' if words else 'as they are'}"
        ]
    elif np.isfinite([low, high]).any():
        facts.append(f"kept between {low:g} and {high:g}")
    elif transform.floored[series] and not words:
        facts.append("never below zero")
    if parameters.intermittent is not None and series in parameters.intermittent.series:
        facts.append("intermittent, with a hurdle model")
    if (alive := block.alive[series]) < 1 - _NOTABLE_CHANCE:
        facts.append(f"may have stopped for good (a chance of {1 - alive:.0%})")
    return facts


def _shifts(block: FittedBlock, series: int) -> list[str]:
    """The one-off episodes, among them any shift that the next one undid; and the other shifts."""
    shifts, dates = block.shifts, block.data.calendar.labels
    own = np.flatnonzero(shifts.series == series).tolist()
    episodes, texts = block.parameters.regression.episodes, []
    spans = [] if episodes is None else list(episodes[episodes[:, 0] == series, 1:])
    while own:
        first = own.pop(0)
        if own and abs(shifts.sizes[own[0]] / shifts.sizes[first] + 1) < 0.25:
            spans.append(shifts.rows[[first, own.pop(0)]])
            continue
        chance = shifts.chances[first]
        doubt = f" (a chance of {chance:.0%} that it lasts)" * int(chance < 1 - _NOTABLE_CHANCE)
        texts.append(show(dates[shifts.rows[first]]) + doubt)
    facts = [f"its level shifts at {_first_few(texts[::-1])}"] * bool(texts)
    if spans:
        rows = np.unique(np.concatenate([np.arange(*span) for span in spans]))
        facts.insert(0, f"one-off episodes, kept out of the seasons: {_stretches(block, rows)}")
    return facts


def _identities(block: FittedBlock) -> list[str]:
    """A line for each of the first sums, and one for the running totals."""
    names, sums, running = block.data.y_names, block.sums, block.parameters.running
    lines = []
    for signs, constant in zip(sums.signs, sums.constants, strict=True) if sums else ():
        totals, parts = (
            " + ".join(map(str, names[side][:_MOST_X]))
            + f" + {side.sum() - _MOST_X} more" * int(side.sum() > _MOST_X)
            for side in (signs < 0, signs > 0)
        )
        lines.append(f"kept as a sum: {totals or f'{constant:g}'} = {parts}")
    lines[_MOST_SUMS:] = [f"and {len(lines) - _MOST_SUMS} more sums"] * (len(lines) > _MOST_SUMS)
    return lines + ([] if running is None else [f"running totals: {listing(names[running])}"])


def _direct_share(parameters: Parameters) -> Floats:
    """Each series' weight on the direct fits, over the validated steps."""
    ensemble = parameters.ensemble
    if ensemble.direct is None or ensemble.direct_weight is None:
        return np.zeros(ensemble.shares.shape[1])
    return np.average(ensemble.direct_weight, axis=0, weights=np.diff(ensemble.direct.edges))


def _seasons(parameters: Parameters) -> dict[float, Booleans]:
    """Which series have a season of each length, shortest first."""
    regression, lengths = parameters.regression, parameters.time_scales.by_cycle
    found = {season.period: season.found for season in regression.seasons}
    if regression.terms is not None and parameters.time_scales.day:
        found |= {lengths[part]: regression.terms.has(part) for part in ("day", "week")}
    if regression.annual is not None:
        found[lengths["year"]] = regression.annual.season.found
    return dict(sorted(found.items()))


def _effects(block: FittedBlock, series: int) -> list[str]:
    regression, names = block.parameters.regression, _x_names(block)
    of_month = "the day of the month" if block.parameters.time_scales.day else "working days"
    causes = [
        words
        for part, words in (("month", of_month), ("holidays", "holidays"))
        if regression.terms is not None and regression.terms.has(part)[series]
    ]
    if dates := _recurring(block, series):
        causes.append(f"dates that recur ({dates})")
    facts = [f"follows {' and '.join(causes)}"] * bool(causes)
    if len(names):
        shares = regression.x_shares((len(names), len(block.data.names)))[:, series]
        movers = names[np.argsort(-shares)][: np.count_nonzero(shares > _NOTABLE)]
        facts.append(f"moved by {listing(movers, most=3)}" if len(movers) else "hardly moved by x")
    return facts


def _recurring(block: FittedBlock, series: int) -> str:
    """The days with the largest effects, in words; nothing if none stands out."""
    found = [
        (abs(effect), describe(each.rule, key))
        for each in block.parameters.regression.recurring
        for key, effect in zip(each.keys.tolist(), each.effects[:, series], strict=True)
        if abs(effect) > _NOTABLE_DATE * block.parameters.calibration.bands.usual[series]
    ]
    return _first_few([words for _, words in sorted(found, reverse=True)])


def _closures(block: FittedBlock, series: int) -> list[str]:
    closures, holidays, causes = block.parameters.closures, block.parameters.holidays, []
    if closures is None:
        return []
    for rule in closures.rules:
        for key in rule.keys[rule.shuts[:, series]].tolist():
            if rule.kind == "x":
                causes.append(f"when {str(_x_names(block)[key])!r} says so")
            elif rule.kind == "holiday" and holidays is not None:
                causes.append(f"on {holidays.names[key] if key >= 0 else 'holidays'}")
            else:
                causes.append(f"on {describe(rule.kind, key)}")
    opening = closures.opening[series]
    facts = [f"opens {show(block.data.calendar.labels[opening])}"] * bool(opening)
    return facts + [f"is shut {_first_few(causes)}"] * bool(causes)


def _x_names(block: FittedBlock) -> np.ndarray:
    return np.array([name for source in block.sources for name in source.data.names])


def _first_few(texts: list[str]) -> str:
    rest = len(texts) - _MOST_DATES
    return ", ".join(texts[:_MOST_DATES]) + f" and {rest} more" * (rest > 0)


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
