"""A process's variance, and its past, shared out among their sources."""

import numpy as np

from varxl._common import Floats
from varxl._process.process import Process


def variance_shares(process: Process, impact: Floats, steps: int) -> Floats:
    """At each horizon, each series' (steps, k, k) shares by impulse; NaN if it has no variance."""
    parts = (process.responses(impact, steps - 1) ** 2).cumsum(axis=0)
    total = parts.sum(axis=2, keepdims=True)
    return parts / np.where(total > 0, total, np.nan)


def without_shocks(process: Process, values: Floats, n: int) -> Floats:
    """What no shock explains of the last n rows of y in (T, k + m) `values`: (n, k, m + 1).

    The sources are each x's distance from its mean, and last the path that y would have taken from
    its starting values.
    """
    layout, k, start = process.layout, process.layout.k, len(values) - n
    pushes = np.zeros((n, k, layout.m))
    calm = values.copy()
    calm[:, k:] = values[:, k:].mean(axis=0)
    for column in np.flatnonzero(layout.is_exogenous[0]):
        source, rows = layout.source[0, column], start - layout.lag[0, column] + np.arange(n)
        distance = values[rows, source] - calm[rows, source]
        pushes[:, :, source - k] += np.outer(distance, process.coef[:, column])
    baseline = process.extend(calm, start, np.zeros((n, k)))[start:, :k, None]
    return np.concatenate([process.dynamics.carry(pushes), baseline], axis=2)
