"""Impacts that follow from a covariance, which may be singular."""

from contextlib import suppress

import numpy as np

from varxl._common import Floats


def lower_root(covariance: Floats) -> Floats:
    """Cholesky's factor. A shock that the earlier ones explain gets a column of zeros."""
    with suppress(np.linalg.LinAlgError):
        root: Floats = np.asarray(np.linalg.cholesky(covariance))
        if (np.diag(root) ** 2 > 1e-12 * np.diag(covariance)).all():
            return root
    root = np.zeros_like(covariance)
    for i in range(len(root)):
        rest = covariance[i:, i] - root[i:, :i] @ root[i, :i]
        if rest[0] > 1e-12 * covariance[i, i]:
            root[i:, i] = rest / np.sqrt(rest[0])
    return root


def generalized_impact(root: Floats) -> Floats:
    """Pesaran and Shin's: a deviation of each error, with the others moving as they usually do."""
    directions = root / (np.abs(root).max(axis=1, keepdims=True) + 1e-300)
    return root @ directions.T / (np.linalg.norm(directions, axis=1) + 1e-300)
