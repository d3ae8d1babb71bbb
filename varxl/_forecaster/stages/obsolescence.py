"""Items that have stopped: the chance that a run of zeros up to the last row is only a pause."""

import numpy as np
from scipy.special import expit

from varxl._common import Floats
from varxl._forecaster.time_scales import TimeScales

_STOPPED = 0.1  # the prior odds that an item has stopped by the end of its history
_PAUSE = 1 / 12  # the prior length of a pause, in longest seasons: a month, as for a refit
_LEAST_PAUSE = 2  # rows
_NEGLIGIBLE = 1e-3


def chance_alive(values: Floats, scales: TimeScales) -> Floats:
    """For (T, k) values with gaps, by Bayes' rule with pauses of a geometric length."""
    alive, pause = (
        np.ones(values.shape[1]),
        max(_PAUSE * max(scales.periods, default=0), _LEAST_PAUSE),
    )
    last = len(values) - 1 - (~np.isnan(values))[::-1].argmax(axis=0)
    ends_at_zero = values[last, np.arange(len(last))] == 0
    for series in np.flatnonzero(
        ends_at_zero & ~(values < 0).any(axis=0) & (values > 0).any(axis=0)
    ):
        known = values[~np.isnan(values[:, series]), series]
        sales = np.flatnonzero(known)
        run, pauses = len(known) - 1 - sales[-1], np.diff(sales) - 1
        pauses = pauses[pauses > 0]
        if run > (longest := pauses.max(initial=0)):
            mean = (pauses.sum() + pause) / (len(pauses) + 1)
            # Real pauses have heavier tails than their mean implies, which the longest one shows.
            hazard = min(-np.log1p(-1 / mean), np.log(len(pauses) + 2) / max(longest - 1, 1e-9))
            alive[series] = expit(np.log((len(pauses) + 0.5) / _STOPPED) - (run - 1) * hazard)
    return np.where(alive < _NEGLIGIBLE, 0, alive)
