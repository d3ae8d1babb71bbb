"""One-step VARX-L fits that are iterated: an average of penalised fits for each trend."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from varxl._common import Floats, Integers
from varxl._data import robust
from varxl._data.calendar import counted
from varxl._data.dataset import Dataset
from varxl._data.design import Design
from varxl._data.layout import Layout
from varxl._driver.own_lags import OwnLagFamily, OwnLags
from varxl._driver.rolling import Driver, FitLog
from varxl._driver.selection_rule import SelectionRule
from varxl._forecaster.stages.members.detrending import OUTLIER, Detrending, fit_detrending, weigh
from varxl._forecaster.stages.members.grids import PenaltyGrid
from varxl._forecaster.stages.transform import TINY
from varxl._forecaster.stages.validation import Adjusted
from varxl._forecaster.stages.weights import combine
from varxl._forecaster.time_scales import TimeScales
from varxl._process.paths import iterate

_MOST_SELECTED = 25  # predictors in an equation
_MOST_CROSS_LAGS = 4
_PREDICTORS = 256  # among many series, older lags of the others add little but time


@dataclass(frozen=True, eq=False)
class IteratedMember:
    """A one-step VAR of the detrended series, and its (k,) weight in each one's forecast."""

    detrending: Detrending
    own: Floats  # (k, p)
    cross: Floats  # (k, kq)
    weight: Floats


class ValidatedMember(NamedTuple):
    """What one member made of the validation origins."""

    member: IteratedMember
    paths: Floats  # (n, steps, k), each blended with the weights known at its origin
    shares: Floats  # (1 + paths, k): the weight of own lags alone, and of each penalty
    rows: Floats  # (T,): the weight of each row
    log: FitLog


def validate_iterated(
    trend: str,
    adjusted: Adjusted,
    names: Sequence[str],
    scales: TimeScales,
    paths: Sequence[PenaltyGrid],
) -> ValidatedMember:
    """Validate each penalty's fits to the series less one of `TRENDS`."""
    values, known, actual, lags = adjusted.values, adjusted.known, adjusted.actual, scales.lags
    (rows, k), (n, steps, _) = values.shape, actual.shape
    detrending = fit_detrending(trend, values, known, scales.window, rows - n)
    starts, stops = robust.spans(known)
    detrended = detrending.apply(values, starts, stops)
    ended = np.arange(rows)[:, None] >= stops
    residuals = np.where(ended, 0, detrending.clipped(detrended))
    usable = known & np.vstack([np.zeros((1, k), dtype=bool), known[:-1]])
    row_weights, cell_weights = weigh(detrended.residuals, usable, detrending.limit)

    q = max(min(lags, _MOST_CROSS_LAGS, _PREDICTORS // k, (rows - n) // 2), 1)
    design = regression_design(
        residuals.clip(-OUTLIER, OUTLIER), Layout(tuple(names), (), q, 0), row_weights
    )
    grids = [partial(np.multiply, path.shares) for path in paths]
    own = OwnLags(residuals, cell_weights, lags)
    family = OwnLagFamily(design, design.sample(rows), own, [p.penalty for p in paths], grids)

    driver = Driver(design, family, SelectionRule())
    refits = 1 if 3 * n <= rows else 2  # a long sample changes little over the validated rows
    cuts = sorted({rows - n * stage // refits for stage in range(refits + 1)})

    def ahead(origins: Integers, cross: Floats) -> Floats:
        if origins[0] == rows:  # the last cut gives the coefficients themselves
            return cross
        paths = iterate(own.at(int(origins[0])), cross, residuals, origins, steps, OUTLIER)
        return detrending.restore(paths, detrended, values, origins)

    # Candidate 0 is own lags alone, which is where every path begins.
    nothing = np.zeros((1, k, k * q))
    results = [
        [ahead(np.arange(start, stop), nothing) for start, stop in pairwise([*cuts, rows + 1])]
    ]
    tried, pending = (
        np.empty(0, np.intp),
        np.flatnonzero(np.concatenate([np.arange(len(p.shares)) < p.first for p in paths])),
    )
    while len(pending):
        results.append(driver.refit_at(cuts, pending, lambda at, fits: ahead(at, fits.deviation)))
        tried = np.r_[tried, pending]
        *blocks, cross = (np.concatenate(parts) for parts in zip(*results, strict=True))
        forecasts = np.concatenate(blocks, axis=1)
        used = np.count_nonzero(cross[-len(pending) :], axis=(1, 2)) / k
        # A sparse fit that has lost its sparsity is slow, and the ridge's business.
        pending = pending[(used <= _MOST_SELECTED) | (2 * used >= k * q)]
        pending = _deeper(forecasts[:, :, 0] - actual[:, 0], tried, pending, family.paths)

    # The first step tells candidates of one member apart best: its errors do not overlap.
    weights, blended = combine(forecasts, actual, 1)
    member = IteratedMember(
        detrending, own.at(rows), np.einsum("lk,lkd->kd", weights, cross), np.ones(k)
    )
    shares = np.zeros((1 + len(paths), k))
    np.add.at(shares, np.r_[0, 1 + family.paths[tried]], weights)
    return ValidatedMember(member, blended, shares, row_weights, driver.log)


def _deeper(errors: Floats, tried: Integers, latest: Integers, paths: Integers) -> Integers:
    """The next candidate of each path whose last one still gained: small λ cost the most.

    `errors` are (1 + tried, n, k), with those of own lags alone first.
    """
    alone, *losses = np.log(robust.mean(np.abs(errors).swapaxes(0, 1)) + TINY)
    by_candidate, (_, n, k) = dict(zip(tried, losses, strict=True)), errors.shape
    pending = []
    for last in latest:
        if last + 1 < len(paths) and paths[last + 1] == paths[last] and last + 1 not in tried:
            before = by_candidate[last - 1] if last and paths[last - 1] == paths[last] else alone
            gains = (before - by_candidate[last]) * np.sqrt(n)
            # The panel gains, or one series does by more than the luckiest of k would.
            if gains.mean() > 0.1 or gains.max() > np.sqrt(1 + np.log(k)):
                pending.append(last + 1)
    return np.array(pending, dtype=np.intp)


def regression_design(values: Floats, layout: Layout, weights: Floats) -> Design:
    """The one-step design of values that are already scaled."""
    data = Dataset(values, pd.Index(layout.y_names), pd.Index(layout.x_names), counted(len(values)))
    values[np.abs(values) < 1e-30] = 0
    return Design(data, layout, np.ones(values.shape[1]), 1, weights=weights)
