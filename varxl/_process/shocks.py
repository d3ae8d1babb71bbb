"""Impulses of each kind, and the responses to them."""

import numpy as np

from varxl._common import Floats
from varxl._process.process import Process

KINDS = ("plain", "orthogonalized", "generalized", "exogenous")


def respond(process: Process, impact: Floats, kind: str, steps: int, scale: Floats) -> Floats:
    """Responses of shape (steps + 1, k, n_impulses), for a process of series over `scale`."""
    k = process.layout.k
    if kind == "exogenous":
        return process.exogenous_responses(steps) * scale[:k, None] / scale[k:]
    return process.responses(impact, steps) * scale[:k, None]


def impact_of(covariance: Floats, kind: str, scale: Floats) -> Floats:
    """The (k, k) moves at step 0, with a column for each impulse in y."""
    if kind == "orthogonalized":
        return lower_root(covariance)
    if kind == "generalized":
        deviation = np.sqrt(np.diag(covariance))
        return covariance / np.where(deviation > 0, deviation, 1)
    return np.diag(1 / scale[: len(covariance)])


def lower_root(covariance: Floats) -> Floats:
    """Cholesky's factor. A shock that the earlier ones explain gets a column of zeros."""
    root = np.zeros_like(covariance)
    for i in range(len(root)):
        rest = covariance[i:, i] - root[i:, :i] @ root[i, :i]
        if rest[0] > 1e-12 * covariance[i, i]:
            root[i:, i] = rest / np.sqrt(rest[0])
    return root
