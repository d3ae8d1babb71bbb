"""A process's variance, and its past, shared out among their sources."""

import numpy as np
from scipy.linalg import solve_triangular

from varxl._common import Floats
from varxl._process.process import Process
from varxl._process.shocks import lower_root


def variance_shares(process: Process, impact: Floats, steps: int) -> Floats:
    """At each horizon, each series' (steps, k, k) shares by impulse; NaN if it has no variance."""
    parts = (process.responses(impact, steps - 1) ** 2).cumsum(axis=0)
    total = parts.sum(axis=2, keepdims=True)
    return parts / np.where(total > 0, total, np.nan)


def history(process: Process, values: Floats, residuals: Floats, covariance: Floats) -> Floats:
    """The last n rows of y in (T, k + m) `values`, by source: shape (n, k, k + m + 1).

    The sources are the Cholesky shocks behind the (n, k) residuals, each x's distance from its
    mean, and last the path that y would have taken with neither.
    """
    layout, (n, k), start = process.layout, residuals.shape, len(values) - len(residuals)
    root = lower_root(covariance)
    pivots = np.diag(root)
    loadings = np.tril(root / np.where(pivots > 0, pivots, 1), -1) + np.eye(k)
    shocks = solve_triangular(loadings, residuals.T, lower=True).T

    pushes = np.zeros((n, k, k + layout.m))
    pushes[:, :, :k] = loadings * shocks[:, None]
    calm = values.copy()
    calm[:, k:] = values[:, k:].mean(axis=0)
    for column in np.flatnonzero(layout.is_exogenous[0]):
        source, rows = layout.source[0, column], start - layout.lag[0, column] + np.arange(n)
        distance = values[rows, source] - calm[rows, source]
        pushes[:, :, source] += np.outer(distance, process.coef[:, column])
    baseline = process.extend(calm, start, np.zeros((n, k)))[start:, :k, None]
    return np.concatenate([process.dynamics.carry(pushes), baseline], axis=2)
