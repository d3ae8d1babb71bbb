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
_RIDGE = 1e-3
_OWN_ROWS = 300
_OWN_ROWS_SIZE = 300
_ROUNDS = 2
_LARGEST_RATIO = 6.0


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
                    predictors, origins[at], targets[at], *coefs, self.edges[-1]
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
    halves = np.array([checked[0], checked[len(checked) // 2], rows])
    paths, sizes = np.full((2, len(checked), steps, k), np.nan)
    fits = []
    for first, stop in pairwise(edges):
        origins, targets = _pairs(rows, first, stop, k, scales, rng)
        y = (values[targets].T - predictors.base(origins)) / predictors.unit[:, None]
        usable = np.isfinite(y) & adjusted.known[origins - 1].T
        folds = np.searchsorted(halves[:-1], targets, side="right")
        x = predictors.of_centre(origins, targets)
        centre = _fit_centre(x, np.nan_to_num(y), usable, folds, log)
        fitted = _times(x, centre[0])
        x = predictors.of_size(
            origins, targets, fitted * predictors.unit[:, None] + predictors.base(origins)
        )
        size = _fit_size(x, np.abs(np.nan_to_num(y) - fitted), usable, folds, log)
        fits.append((centre[0], size[0]))
        for half, (start, end) in enumerate(pairwise(halves), 1):
            inside = (checked[:, None] + np.arange(first, stop) < rows) & (
                (start <= checked) & (checked < end)
            )[:, None]
            at, step = np.nonzero(inside)
            paths[at, first + step], sizes[at, first + step] = _forecast(
                predictors, checked[at], checked[at] + first + step, centre[half], size[half], steps
            )
    return ValidatedDirect(
        DirectMember(edges, *map(np.array, zip(*fits, strict=True))), paths, sizes
    )


def _forecast(
    predictors: Predictors,
    origins: Integers,
    targets: Integers,
    centre: Floats,
    size: Floats,
    steps: int,
) -> tuple[Floats, Floats]:
    unit = predictors.unit[:, None]
    path = _times(predictors.of_centre(origins, targets), centre) * unit + predictors.base(origins)
    logs = _times(predictors.of_size(origins, targets, path), size)
    return path.T, (np.exp(logs.clip(-12, 12)) * unit).T


def _pairs(
    rows: int, first: int, stop: int, k: int, scales: TimeScales, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Origins and targets to fit on, in the order of their targets; recent ones more often."""
    count = int(np.clip(_CELLS // k, _FEWEST_PAIRS, _MOST_PAIRS))
    earliest = min(2 * round(scales.week), rows // 4)
    steps = rng.integers(first, stop, count)
    origins = (
        rows - 1 - steps - (rng.random(count) ** _RECENCY * (rows - stop - earliest)).astype(int)
    )
    # A forecast from the same time of day as the next one is the most like it.
    origins -= (origins - rows) % scales.day * (rng.random(count) < _SAME_TIME)
    order = np.argsort(origins.clip(1) + steps, kind="stable")
    return origins.clip(1)[order], (origins.clip(1) + steps)[order]


def _fit_centre(x: Floats, y: Floats, usable: Booleans, folds: Integers, log: FitLog) -> Floats:
    """Iteratively reweighted least squares, for Huber's loss with a narrow core."""
    errors = y - x[..., 0] * 0.5
    for done in range(_ROUNDS + 1):
        sizes = np.abs(errors)
        core = 0.5 * robust.robust_scale(np.where(usable, sizes, np.nan).T)[:, None] + 1e-6
        weights = (
            usable * core / np.maximum(sizes, core) / np.maximum(np.abs(x).max(axis=2) / 20, 1) ** 2
        )
        coef = _shrunk_fits(x, y, weights, folds, _OWN_ROWS, log if done == _ROUNDS else None)
        errors = y - _times(x, coef[0])
    return coef


def _fit_size(x: Floats, sizes: Floats, usable: Booleans, folds: Integers, log: FitLog) -> Floats:
    """A gamma regression with a log link, by Fisher scoring."""
    usual = robust.robust_scale(np.where(usable, sizes, np.nan).T)[:, None] + 1e-6
    working = np.log(sizes / usual + 0.1) + 0.35
    for done in range(_ROUNDS + 1):
        coef = _shrunk_fits(
            x, working, usable * 1.0, folds, _OWN_ROWS_SIZE, log if done == _ROUNDS else None
        )
        logs = _times(x, coef[0])
        working = logs + np.minimum(sizes / usual * np.exp(-logs.clip(-12, 12)), _LARGEST_RATIO) - 1
    coef[..., -1] += np.log(usual[:, 0])
    return coef


def _shrunk_fits(
    x: Floats, y: Floats, weights: Floats, folds: Integers, prior_rows: float, log: FitLog | None
) -> Floats:
    """(fits, k, d) coefficients: on all the rows, and with a `log` also without folds 1 and 2."""
    left = x * weights[..., None]
    cuts = np.searchsorted(folds, range(4)) if log else [0, len(folds)]
    grams = np.array([left[:, a:b].swapaxes(1, 2) @ x[:, a:b] for a, b in pairwise(cuts)])
    crosses = np.array([(y[:, None, a:b] @ left[:, a:b])[:, 0] for a, b in pairwise(cuts)])
    fits, (k, n, d) = [], x.shape
    for fold in range(len(grams)):
        gram, cross = (each.sum(axis=0) - each[fold] * (fold > 0) for each in (grams, crosses))
        ridge = _RIDGE * weights.sum() + 1e-6
        if log is None or fold:
            pooled = np.linalg.solve(gram.sum(axis=0) + ridge * np.eye(d), cross.sum(axis=0))
        else:
            penalty = get_penalty("minnesota_ridge", other=1)
            pooled = fit_moments(gram.sum(axis=0), cross.sum(axis=0)[None], penalty, ridge, log)[0]
        if k > 1:
            prior = prior_rows * weights.mean() * np.eye(d) + 1e-6 * np.eye(d)
            pooled = (
                pooled + np.linalg.solve(gram + prior, (cross - gram @ pooled)[..., None])[..., 0]
            )
        fits.append(np.broadcast_to(pooled, (k, d)))
    return np.array(fits)


def _times(x: Floats, coef: Floats) -> Floats:
    return (x @ coef[..., None])[..., 0]
