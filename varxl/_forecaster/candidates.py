"""The penalised fits in each view, and their weights from validation."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._data.calendar import counted
from varxl._data.dataset import Dataset
from varxl._data.design import Design
from varxl._data.layout import Layout
from varxl._driver.own_lags import OwnLagFamily, OwnLags
from varxl._driver.rolling import Driver, FitLog
from varxl._driver.selection_rule import SelectionRule
from varxl._forecaster.blend import Member
from varxl._forecaster.scale import TINY
from varxl._forecaster.views import WILD, View, weigh
from varxl._penalties.penalty import Penalty
from varxl._process.paths import iterate

_STAGES = (0, 0.1, 0.25, 0.5, 0.75, 1)  # where the weights behind the past errors are renewed
_PANEL_SHARE = 0.6  # of a candidate's score
_MOST_SELECTED = 25  # predictors in an equation
_MOST_CROSS_LAGS = 4
_PREDICTORS = 256  # among many series, older lags of the others add little but time


class Path(NamedTuple):
    """A penalty, and falling shares of its λ_max, of which the `first` few are always tried."""

    name: str
    penalty: Penalty
    shares: tuple[float, ...]
    first: int


class Trial(NamedTuple):
    """What one view made of the validation origins."""

    member: Member
    paths: Floats  # (n, steps, k), each blended with the weights known at its origin
    shares: Floats  # (1 + paths, k): the weight of own lags alone, and of each penalty
    rows: Floats  # (T,): the weight of each row
    log: FitLog


def try_view(
    view: View,
    values: Floats,
    known: Booleans,
    names: Sequence[str],
    actual: Floats,
    lags: int,
    paths: Sequence[Path],
) -> Trial:
    """Validate each penalty's fits against the (n, steps, k) `actual`, from the last n origins."""
    (rows, k), (n, steps, _) = values.shape, actual.shape
    starts, stops = robust.spans(known)
    seen = view.see(values, starts, stops)
    ended = np.arange(rows)[:, None] >= stops
    rest = np.where(ended, 0, view.clipped(seen))
    usable = known & np.vstack([np.zeros((1, k), dtype=bool), known[:-1]])
    row_weights, cell_weights = weigh(seen.rest, usable, view.limit)

    q = max(min(lags, _MOST_CROSS_LAGS, _PREDICTORS // k, (rows - n) // 2), 1)
    design = regression_design(rest.clip(-WILD, WILD), Layout(tuple(names), (), q, 0), row_weights)
    grids = [partial(np.multiply, path.shares) for path in paths]
    own = OwnLags(rest, cell_weights, lags)
    family = OwnLagFamily(design, design.sample(rows), own, [p.penalty for p in paths], grids)

    driver = Driver(design, family, SelectionRule())
    refits = 1 if 3 * n <= rows else 2  # a long sample changes little over the validated rows
    cuts = sorted({rows - n * stage // refits for stage in range(refits + 1)})

    def ahead(origins: Integers, cross: Floats) -> Floats:
        if origins[0] == rows:  # the last cut gives the coefficients themselves
            return cross
        paths = iterate(own.at(int(origins[0])), cross, rest, origins, steps, WILD)
        return view.restore(paths, seen, values, origins)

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

    # The first step tells candidates of one view apart best: its errors do not overlap.
    weights, blended = combine(forecasts, actual, 1)
    member = Member(view, own.at(rows), np.einsum("lk,lkd->kd", weights, cross), np.ones(k))
    shares = np.zeros((1 + len(paths), k))
    np.add.at(shares, np.r_[0, 1 + family.paths[tried]], weights)
    return Trial(member, blended, shares, row_weights, driver.log)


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


def combine(
    paths: Floats,
    actual: Floats,
    steps: int,
    sharpness: float = np.inf,
    prior: Floats | float = 1.0,
) -> tuple[Floats, Floats]:
    """Weigh (L, n, H, k) paths by their absolute errors over the first `steps`.

    A weight falls as the loss to the power of −`sharpness`, where the loss is partly the series'
    own and partly the panel's; the power is at most half the number of origins.
    Returns the (L, k) weights, and the blend of each origin's paths
    under the weights that were known then.
    """
    n = paths.shape[1]
    misses = np.abs(paths[:, :, :steps] - actual[:, :steps])
    usual = robust.mean(misses.mean(axis=0))
    misses = np.nan_to_num(np.minimum(misses / np.maximum(usual, TINY), 5))
    targets = np.arange(n)[:, None] + np.arange(steps)
    # A series that was there for few of the origins leans on the panel.
    counts = np.isfinite(actual[:, 0]).sum(axis=0)
    own_share = (1 - _PANEL_SHARE) * counts / max(counts.max(), 1)
    telling = usual.max(axis=0) > TINY

    def weights_at(origin: int) -> Floats:
        totals = np.einsum("lnhk,nh->lk", misses, (targets < origin) * 1.0)
        scores = np.log(np.maximum(totals / max(origin, 1), 1e-5))
        scores -= scores.min(axis=0)
        # One series that a candidate fits exactly must not decide for the others.
        panel = scores[:, telling].clip(max=1).mean(axis=1, keepdims=True) if telling.any() else 0
        scores = own_share * scores + (1 - own_share) * panel
        weights = prior * np.exp(-min(sharpness, origin / 2) * (scores - scores.min(axis=0)))
        return weights / weights.sum(axis=0)

    blended = np.empty(paths.shape[1:])
    edges = [int(n * stage) for stage in _STAGES]
    for start, stop in pairwise(edges):
        blended[start:stop] = np.einsum("lnhk,lk->nhk", paths[:, start:stop], weights_at(start))
    return weights_at(n), blended
