"""The calibration stage: the size, the shape and the correlation of the errors."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats
from varxl._data import robust
from varxl._forecaster.stages.ensemble import Ensemble, Validated
from varxl._forecaster.stages.error_shape import fit_shape, skewed_shape
from varxl._forecaster.stages.transform import TINY
from varxl._forecaster.stages.validation import Adjusted, following
from varxl._process.covariance import shrunk_covariance
from varxl._results.bands import Bands, fit_bands, with_sizes
from varxl._results.skewed import ErrorShape

_RECENT_SHOCKS = 500
_LARGEST_IN_LOGS = 0.8
_POWER, _LEVEL = 0, 30


@dataclass(frozen=True, eq=False)
class Calibration:
    """What turns a path into quantiles and draws."""

    bands: Bands
    covariance: Floats  # (k, k): of the shocks
    shape: ErrorShape | None  # None: the symmetric one of the bands
    by_level: Floats | None
    by_direct: Floats | None
    largest: Floats | None

    def size(self, bands, centre, direct):
        if self.by_level is None:
            return direct if direct is not None else bands.scale(len(centre))
        size = bands.scale(len(centre)) * _level_factor(self.by_level, centre)
        if direct is not None:
            size *= (direct / self.by_direct[np.arange(len(direct)).clip(max=len(self.by_direct) - 1)]) ** _POWER
        return size / np.sqrt(1 + (size / self.largest) ** 2)


def _level_factor(by_level, centre):
    mean, spread, slope = by_level
    return np.exp(slope * np.nan_to_num((centre - mean) / spread).clip(-2.5, 2.5))


def fit_calibration(ensemble, validated, adjusted, transform, scales, spread_out) -> Calibration:
    """Learn from the ensemble's errors at the validation origins, and from its shocks."""
    values, known, period = adjusted.values, adjusted.known, scales.period
    errors = adjusted.actual - validated.paths + adjusted.hidden
    starts, stops = robust.spans(known)
    shocks = np.where(known, ensemble.shocks(values, starts, stops), np.nan)
    shocks[1:][~known[:-1] & (known[1:] & known[:-1]).any(axis=0)] = np.nan
    shocks[starts, np.arange(len(starts))] = np.nan
    for each in (errors, shocks):
        each[np.abs(each) < 10 * TINY] = 0
    by_level = by_direct = None
    if not spread_out:
        if validated.sizes is not None:
            by_direct = np.exp(robust.mean(np.log(validated.sizes)))
            errors = errors / (validated.sizes / by_direct) ** _POWER
        forecasts = following(values + adjusted.effects, adjusted.origins) - (adjusted.actual - validated.paths)
        flat = forecasts.reshape(-1, forecasts.shape[2])
        mean = robust.mean(flat)
        usual = robust.robust_scale(errors)
        spread = np.sqrt(robust.mean((flat - mean) ** 2)) + usual[-1] + TINY
        x = ((forecasts - mean) / spread).clip(-2.5, 2.5)
        y = np.minimum(np.abs(errors) / np.where(usual > 0, usual, np.nan), 6) - 1
        seen = np.isfinite(x * y)
        slope = (x * y)[seen].sum() / ((x[seen] ** 2).sum() + _LEVEL * errors.shape[1] * np.sqrt(errors.shape[2]))
        by_level = np.array([mean, spread, np.full(len(mean), slope)])
        bands, relative = fit_bands(errors / _level_factor(by_level, forecasts), len(values), period, shocks=shocks)
        shape = skewed_shape(bands, relative)
    else:
        # The origins are too far apart to follow the volatility, which the shocks do.
        bands = fit_bands(shocks[-_RECENT_SHOCKS:, None], len(values), period, shocks=shocks)[0]
        bands = with_sizes(bands, errors)
        shape = fit_shape(errors / validated.sizes, adjusted.origins)
    largest = np.where(transform.power == 0, _LARGEST_IN_LOGS / transform.spread, np.inf)
    return Calibration(bands, _covariance(shocks, validated.row_weights, bands), shape, by_level, by_direct, largest)


def _covariance(shocks: Floats, row_weights: Floats, bands: Bands) -> Floats:
    """Each deviation lies halfway between that of the sample and that of the latest errors."""
    # A large common shock is what shows the correlation, so only extreme rows are downweighted.
    covariance = shrunk_covariance(shocks, np.minimum(2 * row_weights, 1))
    own = np.sqrt(np.diag(covariance))
    # Before any ragged edge, whose shocks would raise only the series that have them.
    factor = np.sqrt(1.25 * bands.past_scale(shocks)[-3] / np.where(own > 0, own, np.inf))
    return covariance * np.outer(factor, factor) + TINY**2 * np.eye(len(own))
