"""The model confidence set, and standard errors of mean losses."""

from types import ModuleType

import numpy as np

from varxl._common import Floats, import_extra

FEWEST_DATES = 5
_SAME = 1e-9


def import_arch() -> ModuleType:
    """The module that holds the confidence set."""
    return import_extra("arch.bootstrap", "compare")


def mcs_pvalues(losses: Floats, level: float, n_draws: int, block: int, seed: int | None) -> Floats:
    """One p-value for each column of (n, models) `losses`, by the range statistic."""
    # The statistic divides by the spread of each pair's difference, which is zero for twins.
    size = np.abs(losses).max(axis=0)
    twin = np.arange(losses.shape[1])
    for column in range(len(twin)):
        distance = np.abs(losses[:, :column] - losses[:, [column]]).max(axis=0)
        if len(near := np.flatnonzero(distance <= _SAME * size[column])):
            twin[column] = twin[near[0]]
    distinct, position = np.unique(twin, return_inverse=True)
    if len(distinct) == 1:
        return np.ones(len(twin))
    mcs = import_arch().MCS(
        losses[:, distinct] / np.median(size[distinct]),
        size=level,
        reps=n_draws,
        block_size=block,
        method="R",
        bootstrap="stationary",
        seed=np.random.default_rng(seed),
    )
    mcs.compute()
    pvalues: Floats = mcs.pvalues.sort_index().to_numpy()[position, 0]
    return pvalues


def long_run_error(series: Floats, lags: int) -> float:
    """The standard error of a mean, with Newey and West's allowance for `lags` of overlap."""
    n, centred = len(series), series - series.mean()
    if n < 2:
        return np.nan
    variance = centred @ centred
    for lag in range(1, min(lags, n - 1) + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    return float(np.sqrt(max(variance, 0) / (n * (n - 1))))
