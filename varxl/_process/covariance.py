"""A covariance of shocks that stays sound when series outnumber rows."""

import numpy as np

from varxl._common import Floats
from varxl._data import robust

_WILD = 3.0
_LEAST_SHRINKAGE = 0.002


def shrunk_correlation(shocks: Floats, weights: Floats) -> Floats:
    """The (k, k) correlation of (T, k) shocks with gaps, under (T,) row weights.

    Wild cells are pulled in, and the result is shrunk toward the identity by the share of it that
    is sampling noise (Ledoit and Wolf; Schäfer and Strimmer).
    """
    k = shocks.shape[1]
    size = 1.25 * robust.usual_size(shocks)
    scaled = shocks / np.where(size > 0, size, np.nan) * np.sqrt(weights)[:, None]
    scaled = np.nan_to_num(scaled.clip(-_WILD, _WILD))
    scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
    correlation = scaled.T @ scaled
    np.fill_diagonal(correlation, 0)
    squares = scaled**2
    signal = (correlation**2).sum()
    noise = (squares.sum(axis=1) ** 2).sum() - (squares**2).sum() - signal / len(scaled)
    share = np.clip(noise / max(signal, 1e-300), _LEAST_SHRINKAGE, 1)
    return (1 - share) * correlation + np.eye(k)
