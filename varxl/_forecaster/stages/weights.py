"""Weights for competing forecasts, from their errors at the validation origins."""

from itertools import pairwise

import numpy as np

from varxl._common import Floats
from varxl._data import robust
from varxl._forecaster.stages.transform import TINY

_STAGES = (0, 0.1, 0.25, 0.5, 0.75, 1)  # where the weights behind the past errors are renewed
_PANEL_SHARE = 0.6  # of a candidate's score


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
