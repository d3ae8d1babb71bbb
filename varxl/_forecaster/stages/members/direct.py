"""Direct fits, as in the paper: one for each stretch of steps, with no iteration.

The series share a penalised fit on moving means, and each is then shrunk toward it. A second fit
gives the size of the errors. Both are reweighted toward least absolute errors.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._driver.rolling import FitLog
from varxl._forecaster.stages.dates import RowDates
from varxl._forecaster.stages.designs import fit_moments
from varxl._forecaster.stages.members.moving_means import Predictors
from varxl._forecaster.stages.validation import Adjusted, stretch_edges, stretch_of
from varxl._forecaster.time_scales import TimeScales
from varxl._penalties.registry import get_penalty

_CELLS, _FEWEST_PAIRS, _MOST_PAIRS = 40_000, 400, 6000
_RECENCY = 1.5
_SAME_TIME = 0.5
_RIDGE, _SIZE_RIDGE = (10, 15), (30, 60)
_ROUNDS = 2
_CORE, _FAR, _LOG_LIMIT = 0.5, 8, 12
_LARGEST_RATIO = 6.0
_STEPS_CHECKED = 12
_P1, _P2, _PURGE = 1, 1, 1
_LEFT_IN = [[0, 1, 2, 3], [0], [0, 1]]


@dataclass(frozen=True, eq=False)
class DirectMember:
    """The coefficients of each stretch, for the centre and for the log size of the errors."""

    edges: Integers
    centre: Floats  # (stretches, k, d)
    size: Floats

    def ahead(self, predictors: Predictors, origin: int, steps: int) -> tuple[Floats, Floats]:
        """The (steps, k) forecast from an origin, and the size of its errors."""
        targets, stretches = origin + np.arange(steps), stretch_of(self.edges, steps)
        origins = np.full(steps, origin)
        centre, size = np.empty((2, steps, len(predictors.unit)))
        for stretch, coefs in enumerate(zip(self.centre, self.size, strict=True)):
            if (at := stretches == stretch).any():
                centre[at], size[at] = _forecast(
                    predictors, origins[at], targets[at], *coefs
                )
        return centre, size


class ValidatedDirect(NamedTuple):
    """The member, and its (n, steps, k) forecasts and sizes from fits that left those rows out."""

    member: DirectMember
    paths: Floats
    sizes: Floats


def validate_direct(
    adjusted: Adjusted, dates: RowDates, scales: TimeScales, log: FitLog
) -> ValidatedDirect:
    """Fit each stretch on all the rows, and again without each half of the validated ones."""
    values, (checked, steps) = np.where(adjusted.known, adjusted.values, np.nan), adjusted.origins
    (rows, k), edges = values.shape, stretch_edges(steps)
    predictors, rng = Predictors(values, adjusted.effects, dates, scales), np.random.default_rng(0)
    unit, middle = predictors.unit[:, None], checked[len(checked) // 2]
    paths, sizes = np.full((2, len(checked), steps, k), np.nan)
    fits = []
    for first, stop in pairwise(edges):
        origins, targets = _pairs(rows, first, stop, k, scales, rng)
        base = predictors.base(origins)
        y = (values[targets].T - base) / unit
        sample = _Sample(
            np.isfinite(y) & adjusted.known[origins - 1].T,
            np.searchsorted(targets, [0, checked[0], middle, min(middle + stop * _PURGE, rows), rows]),
            max(len(origins) / rows, 1) ** _P1 * max(len(origins) * (stop) ** _P2 / rows, 1) / max(len(origins) / rows, 1) ** _P1,
        )
        x, y = predictors.of_centre(origins, targets), np.nan_to_num(y)
        centre = _fit_centre(x, y, sample, log)
        fitted = _times(x, centre[0])
        x = predictors.of_size(origins, targets, fitted * unit + base)
        size = _fit_size(x, np.abs(y - fitted), sample, log)
        fits.append((centre[0], size[0]))

        # Neighbouring steps of a long stretch err alike, so each origin is checked at a few.
        at, step = np.nonzero(checked[:, None] + np.arange(first, stop) < rows)
        is_checked = (at + step) % -(-(stop - first) // _STEPS_CHECKED) == 0
        for fold, own in enumerate([checked[at] < middle, checked[at] >= middle], 1):
            i, ahead = at[own & is_checked], first + step[own & is_checked]
            paths[i, ahead], sizes[i, ahead] = _forecast(
                predictors, checked[i], checked[i] + ahead, centre[fold], size[fold]
            )
    member = DirectMember(edges, *map(np.array, zip(*fits, strict=True)))
    return ValidatedDirect(member, paths, sizes)


class _Sample(NamedTuple):
    """n pairs of an origin and a target, in the order of their targets."""

    usable: Booleans  # (k, n)
    cuts: Integers  # where each part begins, and the last ends; see `_LEFT_IN`
    redundancy: float  # pairs for each independent one


def _forecast(
    predictors: Predictors,
    origins: Integers,
    targets: Integers,
    centre: Floats,
    size: Floats,
) -> tuple[Floats, Floats]:
    unit = predictors.unit[:, None]
    path = _times(predictors.of_centre(origins, targets), centre) * unit + predictors.base(origins)
    logs = _times(predictors.of_size(origins, targets, path), size)
    return path.T, (np.exp(logs.clip(-_LOG_LIMIT, _LOG_LIMIT)) * unit).T


def _pairs(
    rows: int, first: int, stop: int, k: int, scales: TimeScales, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Origins and targets to fit on, in the order of their targets; recent ones more often."""
    count = int(np.clip(_CELLS // k, _FEWEST_PAIRS, min(_MOST_PAIRS, 4 * rows)))
    earliest = min(2 * round(scales.week or 4), rows // 4)
    steps = rng.integers(first, stop, count)
    origins = (
        rows - 1 - steps - (rng.random(count) ** _RECENCY * (rows - stop - earliest)).astype(int)
    )
    # A forecast from the same time of day as the next one is the most like it.
    origins -= (origins - rows) % max(scales.day, 1) * (rng.random(count) < _SAME_TIME)
    order = np.argsort(origins.clip(1) + steps, kind="stable")
    return origins.clip(1)[order], (origins.clip(1) + steps)[order]


def _fit_centre(x: Floats, y: Floats, sample: _Sample, log: FitLog) -> Floats:
    """Iteratively reweighted least squares, for Huber's loss with a narrow core."""
    errors = y - 0.5 * x[..., 0]
    leverage = np.maximum(np.einsum("knd,knd->kn", x, x) / (_FAR**2 * x.shape[2]), 1)
    for done in range(_ROUNDS + 1):
        sizes = np.abs(errors)
        core = _CORE * _usual(sizes, sample)
        weights = sample.usable * core / np.maximum(sizes, core) / leverage
        coef = _shrunk_fits(x, y, weights, sample, _RIDGE, log if done == _ROUNDS else None)
        errors = y - _times(x, coef[0])
    return coef


def _fit_size(x: Floats, sizes: Floats, sample: _Sample, log: FitLog) -> Floats:
    """A gamma regression with a log link, by Fisher scoring."""
    usual, weights = _usual(sizes, sample), sample.usable * 1.0
    means = (weights[:, None] @ x) / np.maximum(weights.sum(axis=1), 1)[:, None, None]
    means[..., -1] = 0
    x, ratios = x - means, sizes / usual
    working = np.log(ratios + 0.1) + 0.25
    for done in range(_ROUNDS):
        coef = _shrunk_fits(x, working, weights, sample, _SIZE_RIDGE, log if done == _ROUNDS - 1 else None)
        logs = _times(x, coef[0]).clip(-_LOG_LIMIT, _LOG_LIMIT)
        working = logs + np.minimum(ratios * np.exp(-logs), _LARGEST_RATIO) - 1
    coef[..., -1] += np.log(usual[:, 0]) - (coef * means[:, 0]).sum(axis=2)
    return coef


def _usual(sizes: Floats, sample: _Sample) -> Floats:
    return robust.robust_scale(np.where(sample.usable, sizes, np.nan).T)[:, None] + 1e-6


def _shrunk_fits(
    x: Floats, y: Floats, weights: Floats, sample: _Sample, ridges: tuple[float, float], log: FitLog | None
) -> Floats:
    """(fits, k, d) coefficients on all the rows; in the last round, with a `log`, on each fold too."""
    left, (k, _, d) = x * weights[..., None], x.shape
    parts = [slice(*ends) for ends in pairwise(sample.cuts)] if log else [slice(None)]
    grams = np.array([left[:, part].swapaxes(1, 2) @ x[:, part] for part in parts])
    crosses = np.array([(y[:, None, part] @ left[:, part])[:, 0] for part in parts])
    weight = weights.sum() / max(sample.usable.sum(), 1) * sample.redundancy + 1e-9
    shared, own = weight * ridges[0], weight * ridges[1]
    fits = []
    for kept in _LEFT_IN if log else [[0]]:
        gram, cross = grams[kept].sum(axis=0), crosses[kept].sum(axis=0)
        if log is None or fits:
            pooled = np.linalg.solve(gram.sum(axis=0) + shared * np.eye(d), cross.sum(axis=0))
        else:
            penalty = get_penalty("minnesota_ridge", other=1)
            pooled = fit_moments(gram.sum(axis=0), cross.sum(axis=0)[None], penalty, shared, log)[0]
        if k > 1:
            rest = (cross - gram @ pooled)[..., None]
            pooled = pooled + np.linalg.solve(gram + own * np.eye(d), rest)[..., 0]
        fits.append(np.broadcast_to(pooled, (k, d)))
    return np.array(fits)


def _times(x: Floats, coef: Floats) -> Floats:
    return (x @ coef[..., None])[..., 0]
