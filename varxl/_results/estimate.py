"""Coefficients with the data that they were fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varxl._common import Booleans, Floats
from varxl._data.dataset import Dataset
from varxl._data.design import Design, lags_at
from varxl._process.process import Process
from varxl._process.shocks import respond


@dataclass(frozen=True, eq=False)
class Estimate:
    """One fit on all the rows of a design."""

    design: Design
    scaled: Process  # on the design's scale
    process: Process  # in the user's units
    deviates: Booleans  # (k, d): where the coefficients differ from their target
    gap: float

    @cached_property
    def residuals(self) -> Floats:
        """Of shape (n, k), on the design's scale."""
        design, scaled = self.design, self.scaled
        rows = design.sample(len(design.data)).rows
        return design.targets[rows] - scaled.intercept - design.predictors[rows] @ scaled.coef.T

    @cached_property
    def covariance(self) -> Floats:
        """Of the residuals.

        The divisor is the rows less the coefficients, per equation, that were not shrunk: those
        whose predictor is orthogonal to the residuals. At λ = 0 that is the unbiased estimate.
        """
        design, residuals = self.design, self.residuals
        rows = design.sample(len(design.data)).rows
        regressors = np.column_stack([np.ones(len(rows)), design.predictors[rows]])
        sizes = np.outer(np.linalg.norm(residuals, axis=0), np.linalg.norm(regressors, axis=0))
        unshrunk = np.abs(residuals.T @ regressors) < 1e-7 * sizes
        unshrunk[:, 1:] &= self.deviates
        spent = unshrunk.sum() / max(np.count_nonzero(sizes[:, 0]), 1)
        return residuals.T @ residuals / max(len(rows) - spent, 1)

    def respond(self, kind: str, steps: int) -> Floats:
        """Responses of shape (steps + 1, k, n_impulses), in the user's units."""
        return respond(self.scaled, self.covariance, kind, steps, self.design.scale)

    def ahead(self, data: Dataset, future_x: Floats, steps: int) -> Floats:
        """Forecasts of shape (steps, k) from the end of `data`; a direct fit has one step."""
        process, layout, horizon = self.process, self.design.layout, self.design.horizon
        if horizon == 1:
            return process.ahead(data.values, future_x[:steps], steps)
        values = np.vstack([data.values, np.full((horizon, len(layout.names)), np.nan)])
        if layout.contemporaneous:
            values[-1, layout.k :] = future_x[horizon - 1]
        lags = lags_at(values, layout, np.array([len(data)]), horizon)
        return process.intercept + lags @ process.coef.T
