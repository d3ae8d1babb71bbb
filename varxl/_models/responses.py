"""Impulse responses, their bootstrap bands, and the variance decomposition."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from varxl._common import Floats
from varxl._driver.rolling import Choice, Driver, Tally
from varxl._process.process import Process

KINDS = ("plain", "orthogonalized", "generalized", "exogenous")
_DRAWS_PER_TASK = 25


@dataclass(frozen=True, eq=False)
class Responses:
    """Impulse responses. Rows are steps from 0; columns are (impulse, response) pairs.

    Attributes
    ----------
    estimate : DataFrame of shape (steps + 1, n_impulses · k)
    lower, upper : DataFrame of that shape, or None
        Percentile bootstrap bands. They do not correct for the bias that shrinkage brings.
    """

    estimate: pd.DataFrame
    lower: pd.DataFrame | None = None
    upper: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted process with its residuals, both on a design's scale."""

    process: Process
    residuals: Floats
    covariance: Floats

    def respond(self, kind: str, steps: int, scale: Floats) -> Floats:
        """Responses of shape (steps + 1, k, n_impulses), in the user's units."""
        k = self.process.layout.k
        if kind == "exogenous":
            return self.process.exogenous_responses(steps) * scale[:k, None] / scale[k:]
        if kind == "plain":
            impact = np.diag(1 / scale[:k])
        elif kind == "orthogonalized":
            impact = _lower_root(self.covariance)
        else:
            deviation = np.sqrt(np.diag(self.covariance))
            impact = self.covariance / np.where(deviation > 0, deviation, 1)
        return self.process.responses(impact, steps) * scale[:k, None]


def estimate(driver: Driver, intercept: Floats, deviation: Floats) -> Estimate:
    """Complete a fit on all rows with its residuals and their covariance.

    The divisor is the rows less the coefficients, per equation, that were not shrunk: those whose
    predictor is orthogonal to the residuals. At λ = 0 that is the usual unbiased estimate.
    """
    design = driver.design
    rows = design.sample(len(design.data)).rows
    predictors, coef = design.predictors[rows], driver.family.scaled_coef(design, deviation)
    residuals = design.targets[rows] - intercept - predictors @ coef.T
    regressors = np.column_stack([np.ones(len(rows)), predictors])
    sizes = np.outer(np.linalg.norm(residuals, axis=0), np.linalg.norm(regressors, axis=0))
    unshrunk = np.abs(residuals.T @ regressors) < 1e-7 * sizes
    unshrunk[:, 1:] &= deviation != 0
    spent = unshrunk.sum() / max(np.count_nonzero(sizes[:, 0]), 1)
    covariance = residuals.T @ residuals / max(len(rows) - spent, 1)
    return Estimate(Process(design.layout, coef, intercept), residuals, covariance)


def bootstrap(
    driver: Driver,
    choice: Choice,
    fitted: Estimate,
    statistic: Callable[[Estimate], Floats],
    n_draws: int,
    seed: int | None,
) -> tuple[Floats, list[Warning]]:
    """Resample the residuals, rebuild y with x held fixed, and refit at the same λ."""
    seeds = np.random.SeedSequence(seed).spawn(n_draws)
    results = Parallel()(
        delayed(_draw)(driver, choice, fitted, statistic, seeds[start : start + _DRAWS_PER_TASK])
        for start in range(0, n_draws, _DRAWS_PER_TASK)
    )
    draws, notes = zip(*results, strict=True)
    return np.concatenate(draws), [note for group in notes for note in group]


def _draw(
    driver: Driver,
    choice: Choice,
    fitted: Estimate,
    statistic: Callable[[Estimate], Floats],
    seeds: list[np.random.SeedSequence],
) -> tuple[Floats, list[Warning]]:
    design, tally, draws = driver.design, Tally(), []
    shocks = fitted.residuals - fitted.residuals.mean(axis=0)
    rows = len(design.data)
    for seed in seeds:
        resampled = np.random.default_rng(seed).choice(shocks, len(shocks))
        values = fitted.process.extend(design.values, rows - len(shocks), resampled)
        other = design.with_data(replace(design.data, values=values * design.scale))
        again = replace(driver, design=other, tally=tally)
        fits = again.fit_blend(choice.weights)
        draws.append(statistic(estimate(again, fits.intercept[0], fits.deviation[0])))
    return np.array(draws), tally.warnings


def _lower_root(covariance: Floats) -> Floats:
    """Cholesky's factor. A shock that the earlier ones explain gets a column of zeros."""
    root = np.zeros_like(covariance)
    for i in range(len(root)):
        rest = covariance[i:, i] - root[i:, :i] @ root[i, :i]
        if rest[0] > 1e-12 * covariance[i, i]:
            root[i:, i] = rest / np.sqrt(rest[0])
    return root
