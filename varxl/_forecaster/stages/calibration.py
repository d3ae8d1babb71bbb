"""The calibration stage: the size, the shape and the correlation of the errors."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats
from varxl._data import robust
from varxl._forecaster.stages.ensemble import Ensemble, Validated
from varxl._forecaster.stages.error_shape import fit_shape
from varxl._forecaster.stages.transform import TINY
from varxl._forecaster.stages.validation import Adjusted
from varxl._process.covariance import shrunk_covariance
from varxl._results.bands import Bands, fit_bands, with_sizes
from varxl._results.skewed import ErrorShape

_RECENT_SHOCKS = 500


@dataclass(frozen=True, eq=False)
class Calibration:
    """What turns a path into quantiles and draws."""

    bands: Bands
    covariance: Floats  # (k, k): of the shocks
    shape: ErrorShape | None  # None: the symmetric one of the bands


def fit_calibration(
    ensemble: Ensemble, validated: Validated, adjusted: Adjusted, period: float
) -> Calibration:
    """Learn from the ensemble's errors at the validation origins, and from its shocks."""
    values, known = adjusted.values, adjusted.known
    errors = adjusted.actual - validated.paths + adjusted.hidden
    starts, stops = robust.spans(known)
    shocks = np.where(known, ensemble.shocks(values, starts, stops), np.nan)
    shocks[1:][~known[:-1] & (known[1:] & known[:-1]).any(axis=0)] = np.nan
    shocks[starts, np.arange(len(starts))] = np.nan
    for each in (errors, shocks):
        each[np.abs(each) < 10 * TINY] = 0
    if validated.sizes is None:
        bands, shape = fit_bands(errors, len(values), period, shocks=shocks), None
    else:
        # The origins are too far apart to follow the volatility, which the shocks do.
        bands = fit_bands(shocks[-_RECENT_SHOCKS:, None], len(values), period, shocks=shocks)
        bands = with_sizes(bands, errors)
        shape = fit_shape(errors / validated.sizes, adjusted.origins)
    return Calibration(bands, _covariance(shocks, validated.row_weights, bands), shape)


def _covariance(shocks: Floats, row_weights: Floats, bands: Bands) -> Floats:
    """Each deviation lies halfway between that of the sample and that of the latest errors."""
    # A large common shock is what shows the correlation, so only extreme rows are downweighted.
    covariance = shrunk_covariance(shocks, np.minimum(2 * row_weights, 1))
    own = np.sqrt(np.diag(covariance))
    # Before any ragged edge, whose shocks would raise only the series that have them.
    factor = np.sqrt(1.25 * bands.past_scale(shocks)[-3] / np.where(own > 0, own, np.inf))
    return covariance * np.outer(factor, factor) + TINY**2 * np.eye(len(own))
