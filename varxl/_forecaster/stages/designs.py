"""Arrays that are already scaled, as the designs that the driver takes."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from varxl._common import Floats
from varxl._data.calendar import counted
from varxl._data.dataset import Dataset
from varxl._data.design import Design
from varxl._data.layout import Layout
from varxl._driver.penalized import Options, PenalizedFamily
from varxl._driver.rolling import Driver, FitLog
from varxl._driver.selection_rule import SelectionRule
from varxl._penalties.penalty import Penalty

_JITTER = 1e-7  # of the mean sum of squares, so that collinear columns have a Cholesky factor


def one_step_design(values: Floats, layout: Layout, weights: Floats | None) -> Design:
    """The one-step design of (T, k + m) values."""
    data = Dataset(values, pd.RangeIndex(layout.k), pd.RangeIndex(layout.m), counted(len(values)))
    values[np.abs(values) < 1e-30] = 0
    return Design(data, layout, np.ones(values.shape[1]), 1, weights=weights)


def static_design(x: Floats, y: Floats, weights: Floats | None = None) -> Design:
    """That of (n, k) y on the same rows of (n, d) x: a VARX with no lags."""
    k, names = y.shape[1], tuple(map(str, range(y.shape[1] + x.shape[1])))
    return one_step_design(np.hstack([y, x]), Layout(names[:k], names[k:], 0, 0, True), weights)


def fit_moments(
    gram: Floats, cross: Floats, penalty: Penalty, lam: float, log: FitLog, tol: float = 1e-6
) -> Floats:
    """The (k, d) penalised fit with these moments. A Cholesky factor stands in for the rows."""
    lower = _root(gram)
    design = static_design(lower.T, solve_triangular(lower, cross.T, lower=True))
    options, rows = Options(intercept=False, tol=tol), len(gram)
    family = PenalizedFamily(
        design, design.sample(rows), [penalty], options, [lambda _: np.array([lam])]
    )
    driver = Driver(design, family, SelectionRule(), log=log)
    return driver.fit(rows, driver.everyone).deviation[0]


def _root(gram: Floats) -> Floats:
    jittered = gram + (_JITTER * np.diag(gram).mean() + 1e-12) * np.eye(len(gram))
    try:
        return np.linalg.cholesky(jittered)
    except np.linalg.LinAlgError:  # sums in single precision can round an eigenvalue below zero
        return np.linalg.cholesky(jittered - 2 * np.linalg.eigvalsh(gram)[0] * np.eye(len(gram)))
