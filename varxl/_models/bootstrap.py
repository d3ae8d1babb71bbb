"""The bootstrap of a de-sparsified fit: one that has had its shrinkage taken back out.

With rows to spare that is least squares, and each draw rebuilds y from resampled residuals. With
few, it is van de Geer, Bühlmann, Ritov and Dezeure's one-step correction, and each draw refits the
model on the same predictors, as in Dezeure, Bühlmann and Zhang.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from varxl._common import Booleans, Floats
from varxl._data.design import Design, lags_at
from varxl._data.moments import centre
from varxl._driver.blas import blas_threads
from varxl._driver.rolling import Driver, FitLog
from varxl._process.process import Process
from varxl._results.estimate import Estimate
from varxl._results.responses import Bootstrap, Parameters
from varxl._solvers.least_squares import least_squares
from varxl._solvers.scaled_lasso import scaled_lasso, unit_columns

_DRAWS_PER_TASK = 25
_MOST_SPENT = 2 / 3  # of the rows, on least squares

_Drawn = tuple[list[Parameters], list[Warning]]


def bootstrap(
    driver: Driver, weights: Floats, fitted: Estimate, n_draws: int, seed: int | None
) -> tuple[Bootstrap, list[Warning]]:
    """`weights` are the (L, k) shares of the driver's candidates in `fitted`."""
    design = fitted.design
    rows = design.sample(len(design.data)).rows
    predictors, targets = design.predictors[rows], design.targets[rows]
    allowed = np.broadcast_to(driver.family.allowed, design.layout.shape)
    centred, notes = centre(predictors)[0], list[Warning]()
    draw: Callable[[Floats], _Drawn]
    with blas_threads(1):
        rank = np.linalg.matrix_rank(unit_columns(centred)[0]) if centred.size else 0
        spent = 1 + np.minimum((allowed & centred.any(axis=0)).sum(axis=1), rank)
        is_unshrunk = fitted.spent > spent.mean() - 0.5
        if spent.max() <= _MOST_SPENT * len(rows) or (is_unshrunk and spent.max() < len(rows) - 1):
            df_resid = len(rows) - spent
            estimate, intercept, shocks = _least_squares(predictors, targets, allowed, df_resid)
            truth, process = estimate, Process(design.layout, estimate.coef, intercept)
            draw = partial(_rebuilt, design, process, allowed, df_resid)
        else:
            df_resid = len(rows) - fitted.spent
            if df_resid < 2:
                raise ValueError(
                    "the fit leaves no residuals to resample; raise lam, or use fewer lags"
                )
            nodewise, notes = _nodewise_residuals(centred)
            shocks = centre(fitted.residuals)[0] * np.sqrt(len(rows) / df_resid)
            truth = Parameters(fitted.scaled.coef, fitted.covariance)
            estimate = truth._replace(coef=truth.coef + allowed * (fitted.residuals.T @ nodewise))
            draw = partial(_refitted, driver, weights, fitted, nodewise, df_resid)

    picks = np.random.default_rng(seed).integers(len(rows), size=(n_draws, len(rows)))
    results = Parallel()(
        delayed(draw)(shocks[picks[start : start + _DRAWS_PER_TASK]])
        for start in range(0, n_draws, _DRAWS_PER_TASK)
    )
    draws = [each for found, _ in results for each in found]
    return Bootstrap(estimate, truth, draws), notes + [n for _, more in results for n in more]


def _least_squares(
    predictors: Floats, targets: Floats, allowed: Booleans, df_resid: Floats
) -> tuple[Parameters, Floats, Floats]:
    """Also the intercept, and the residuals scaled up to the size of the shocks."""
    (predictors, predictor_mean), (targets, target_mean) = centre(predictors), centre(targets)
    coef = least_squares(predictors, targets, allowed)
    shocks = (targets - predictors @ coef.T) * np.sqrt(len(targets) / df_resid)
    parameters = Parameters(coef, shocks.T @ shocks / len(shocks))
    return parameters, target_mean - coef @ predictor_mean, shocks


def _rebuilt(
    design: Design, process: Process, allowed: Booleans, df_resid: Floats, shocks: Floats
) -> _Drawn:
    """For (draws, n, k) shocks, with x held fixed."""
    origins = np.arange(len(design.data) - shocks.shape[1], len(design.data))
    draws = []
    with blas_threads(1):
        for values in process.extend(design.values, origins[0], shocks):
            lags, targets = (
                lags_at(values, design.layout, origins),
                values[origins, : len(df_resid)],
            )
            draws.append(_least_squares(lags, targets, allowed, df_resid)[0])
    return draws, []


def _nodewise_residuals(predictors: Floats) -> tuple[Floats, list[Warning]]:
    """The (n, d) nodewise lasso residuals, each scaled to a unit product with its predictor."""
    columns, norms = unit_columns(predictors)
    d = len(norms)
    others, notes = scaled_lasso(columns, columns, np.where(np.eye(d), np.inf, 1.0), d / 10)
    residuals = columns - columns @ others.T
    overlap = (residuals * columns).sum(axis=0)
    return residuals / np.where(overlap > 0, overlap * norms, np.inf), notes


def _refitted(
    driver: Driver,
    weights: Floats,
    fitted: Estimate,
    nodewise: Floats,
    df_resid: float,
    shocks: Floats,
) -> _Drawn:
    """For (draws, n, k) shocks, with all the predictors held fixed."""
    design, family, log, draws = fitted.design, driver.family, FitLog(), []
    rows = design.sample(len(design.data)).rows
    for own in shocks:
        targets = design.targets.copy()
        targets[rows] += own - fitted.residuals
        fits = replace(driver, design=design.with_targets(targets), log=log).fit_blend(weights)
        coef = family.scaled_coef(design, fits.deviation[0])
        residuals = targets[rows] - fits.intercept[0] - design.predictors[rows] @ coef.T
        correction = family.allowed * (residuals.T @ nodewise)
        draws.append(Parameters(coef + correction, residuals.T @ residuals / df_resid))
    return draws, log.warnings
