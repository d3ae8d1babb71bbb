"""Impulse responses, and their bands."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from varxl._common import Floats
from varxl._process.process import spectral_radius
from varxl._process.shocks import impact_of, respond
from varxl._results.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Responses:
    """Impulse responses. Rows are steps from 0; columns are (impulse, response) pairs.

    Attributes
    ----------
    estimate : DataFrame of shape (steps + 1, n_impulses · k)
    lower, upper : DataFrame of that shape, or None
        Bands for the true responses, one at a time. They are free of the estimate's shrinkage, so
        it need not lie in their middle.
    """

    estimate: pd.DataFrame
    lower: pd.DataFrame | None = None
    upper: pd.DataFrame | None = None


class Parameters(NamedTuple):
    """On the design's scale."""

    coef: Floats  # (k, d)
    covariance: Floats  # (k, k)


class Bootstrap(NamedTuple):
    """A de-sparsified estimator: on the data, and on draws from a process that is known."""

    estimate: Parameters
    truth: Parameters
    draws: list[Parameters]


def response_bands(
    fitted: Estimate, boot: Bootstrap, kind: str, steps: int, level: float
) -> Floats:
    """Kilian's bias-corrected percentile bands, of shape (2, steps + 1, k, n_impulses).

    The bootstrap's bias comes off twice: once for the estimate, and once for the draws about it.
    """
    layout, scale = fitted.design.layout, fitted.design.scale
    coefs = np.array([draw.coef for draw in boot.draws])
    impacts = np.array([impact_of(draw.covariance, kind, scale) for draw in boot.draws])
    mean, bias = coefs.mean(axis=0), coefs.mean(axis=0) - boot.truth.coef
    coefs += _corrected(boot.estimate.coef, bias, layout.k * layout.p) - mean
    estimate, truth = (
        impact_of(each.covariance, kind, scale) for each in (boot.estimate, boot.truth)
    )
    impacts += estimate + truth - 2 * impacts.mean(axis=0)
    draws = [
        respond(replace(fitted.scaled, coef=coef), impact, kind, steps, scale)
        for coef, impact in zip(coefs, impacts, strict=True)
    ]
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _corrected(coef: Floats, bias: Floats, n_lags: int) -> Floats:
    """Less as much of the bias as leaves the process no more explosive than it was."""
    limit = max(spectral_radius(coef[:, :n_lags]), 1)
    for share in (1, 0.75, 0.5, 0.25):
        if spectral_radius((coef - share * bias)[:, :n_lags]) <= limit:
            return coef - share * bias
    return coef
