"""Estimates of the shape of the errors: each series' own, shrunk to the panel's and to a prior."""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from varxl._common import Floats
from varxl._data import robust
from varxl._forecaster.stages.validation import Origins
from varxl._results.bands import prior_shape
from varxl._results.skewed import SCORES, SIGNED_SCORES, ErrorShape

_WIDEN, _ALL = 0, 1
_OWN, _PANEL, _SHIFT = 40, 4, 0.0


def fit_shape(relative: Floats, origins: Origins) -> ErrorShape:
    """From the (n, steps, k) errors over their predicted sizes."""
    n, steps, k = relative.shape
    starts = np.unique(np.geomspace(1, steps + 1, 4).round().astype(np.intp)) - 1
    tables, medians, levels = [], [], ndtr(SIGNED_SCORES)
    prior = (np.sign(SIGNED_SCORES) * prior_shape(np.abs(SIGNED_SCORES)))[:, None]
    tail = 2 * np.minimum(levels, 1 - levels)[:, None]
    stride = np.diff(origins.rows).max(initial=1)
    for first, stop in pairwise(starts):
        errors = relative[:, first:stop].reshape(-1, k)
        # Paths that overlap, and the steps of one path, repeat each other.
        count = (
            np.isfinite(errors).sum(axis=0)
            / (stop - first)
            * np.sqrt(min(stride, stop) / stop * (stop - first))
        )
        own = robust.quantiles(errors, *levels)
        panel = robust.quantiles(errors.reshape(-1, 1), *levels)
        trust = tail * count.sum() / (tail * count.sum() + _PANEL)
        panel = trust * panel + (1 - trust) * prior
        trust = count * np.sqrt(tail) / (count * np.sqrt(tail) + _OWN)
        table = trust * own + (1 - trust) * panel
        median = table[len(SCORES)]
        table = np.sort(table - median, axis=0)
        tables.append((table - table[len(SCORES)]) * (1 + _WIDEN * stop / (origins.rows[-1] - origins.rows[0] + 1)) * _ALL)
        medians.append(median * _SHIFT)
    return ErrorShape(starts[:-1], np.array(tables), np.array(medians))


_SKEW_PANEL, _SKEW_OWN, _SKEW_SHIFT = 50, 200, 0.5


def skewed_shape(bands, relative):
    counts, k = np.isfinite(relative[:, 0]).sum(axis=0), relative.shape[2]
    total = counts.sum() / np.sqrt(k)
    panel = _skewness(relative.reshape(-1, 1)) * total / (total + _SKEW_PANEL)
    skew = panel + counts / (counts + _SKEW_OWN) * (_skewness(relative.reshape(-1, k)) - panel)
    steps = len(bands.ratios)
    table = bands.quantile(np.tile(SIGNED_SCORES, (steps, 1)))[..., None]
    return ErrorShape(np.arange(steps), table * (1 + np.sign(table) * skew), np.tile(-_SKEW_SHIFT * skew, (steps, 1)))


def _skewness(errors):
    low, middle, high = robust.quantiles(errors, 0.1, 0.5, 0.9)
    return (high + low - 2 * middle) / np.maximum(high - low, 1e-9)
