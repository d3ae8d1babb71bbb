"""Every convex objective against CVXPY, and the cases that must coincide."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR

import varxl
from varxl import VARXL

ALL = [
    *((name, {}) for name in oracle.PAPER + oracle.HIERARCHICAL),
    ("own_first", {}),
    ("minnesota", {}),
    ("minnesota_ridge", {}),
    ("sparse_lag", {"alpha": 0.7}),
    ("elastic_net", {"alpha": 0.4}),
    ("lag_weighted", {"gamma": 0.5}),
]


@st.composite
def problems(draw):
    k, m, p = draw(st.integers(1, 4)), draw(st.integers(0, 3)), draw(st.integers(1, 3))
    s, rows = draw(st.integers(1, p)), draw(st.sampled_from([8, 12, 40]))
    values = np.random.default_rng(draw(st.integers(0, 999))).standard_normal((rows, k + m))
    values[1:] += 0.7 * values[:-1]
    if k + m > 1 and draw(st.booleans()):
        values[:, -1] = draw(st.sampled_from([1, -2])) * values[:, 0]
    return values[:, :k], values[:, k:] if m else None, p, s


@pytest.mark.parametrize(("name", "parameters"), ALL)
@settings(max_examples=20)
@given(problems(), st.sampled_from([0.9, 0.3, 0.05, 0.005]), st.integers(1, 2))
def test_objective_is_within_the_gap_of_cvxpy(name, parameters, problem, share, horizon):
    y, x, p, s = problem
    model = VARXL(p, s=s, penalty=varxl.get_penalty(name, **parameters), standardize=False)
    lam = share * model.lambda_max(y, x, horizon)
    fit = replace(model, lam=lam).fit(y, x, horizon)
    m = 0 if x is None else x.shape[1]
    z, targets = oracle.regression(y, x, p, s, horizon)
    oracle.assert_optimal(
        fit, z, targets, lambda b: lam * oracle.penalty(name, b, p, m, s, **parameters)
    )


@pytest.mark.parametrize("name", oracle.HIERARCHICAL)
def test_hierarchy_with_more_lags_of_x_than_of_y(name, y, x):
    fit = VARXL(1, s=3, penalty=name, lam=8, standardize=False).fit(y, x)
    z, targets = oracle.regression(y, x, 1, 3)
    oracle.assert_optimal(fit, z, targets, lambda b: 8 * oracle.penalty(name, b, 1, 2, 3))


@dataclass(frozen=True)
class SolvedBy(varxl.Penalty):
    name: str
    method: type

    def grouping(self, layout):
        return varxl.get_penalty(self.name).grouping(layout)

    def solver(self, grouping):
        return self.method(grouping)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, varxl.solvers.BlockDescent) for name in ("basic", "lag", "own_other")),
        *((name, varxl.solvers.ProximalGradient) for name in oracle.PAPER),
        ("basic", varxl.solvers.Splitting),
    ],
)
@settings(max_examples=8)
@given(problems(), st.sampled_from([0.5, 0.05]))
def test_the_other_solvers_match_cvxpy(name, method, problem, share):
    y, x, p, s = problem
    model = VARXL(p, s=s, penalty=SolvedBy(name, method), standardize=False)
    lam = share * model.lambda_max(y, x)
    m = 0 if x is None else x.shape[1]
    oracle.assert_optimal(
        replace(model, lam=lam).fit(y, x),
        *oracle.regression(y, x, p, s),
        lambda b: lam * oracle.penalty(name, b, p, m, s),
    )


@pytest.mark.parametrize(("name", "parameters"), ALL)
@settings(max_examples=10)
@given(problems())
def test_lambda_max_is_exact(name, parameters, problem):
    y, x, p, s = problem
    model = VARXL(p, s=s, penalty=varxl.get_penalty(name, **parameters))
    top = model.lambda_max(y, x)
    assert replace(model, lam=top).fit(y, x).sparsity == 1
    assert replace(model, lam=0.999 * top).fit(y, x).sparsity < 1


@pytest.mark.parametrize("name", oracle.PAPER)
@pytest.mark.parametrize("lam", [0, 1e-11])
def test_no_penalty_is_least_squares(name, lam, y):
    ours, theirs = VARXL(2, penalty=name, lam=lam).fit(y), VAR(y.to_numpy()).fit(2)
    np.testing.assert_allclose(ours.coef, theirs.params[1:].T, atol=1e-9)
    np.testing.assert_allclose(ours.intercept, theirs.params[0], atol=1e-9)
    np.testing.assert_allclose(ours.residuals, theirs.resid, atol=1e-9)
    np.testing.assert_allclose(ours.forecast(5), theirs.forecast(y.to_numpy(), 5), atol=1e-9)


@pytest.mark.parametrize(("alpha", "twin"), [(0, "lag"), (1, "basic")])
def test_sparse_lag_spans_lag_and_basic(alpha, twin, y, x):
    sparse = VARXL(2, penalty=varxl.get_penalty("sparse_lag", alpha=alpha)).path(y, x)
    np.testing.assert_allclose(sparse.coef, VARXL(2, penalty=twin).path(y, x).coef, atol=1e-9)


@pytest.mark.parametrize("name", oracle.PAPER)
def test_warm_equals_cold(name, y, x):
    path = VARXL(2, penalty=name, tol=1e-11).path(y, x)
    cold = VARXL(2, penalty=name, lam=path.lam[7], tol=1e-11).fit(y, x)
    pd.testing.assert_frame_equal(path.coef_at(7), cold.coef, atol=1e-5)


@pytest.mark.parametrize("name", oracle.PAPER)
@pytest.mark.parametrize("factor", [1e9, 1e-9, 1e200])
def test_units_only_rescale(name, factor, y, x):
    model, factors = VARXL(2, penalty=name), [1, factor, 1]
    plain, scaled = model.forecast(y, x, 2), model.forecast(y * factors, x * [factor, 1], 2)
    np.testing.assert_allclose(scaled / factors, plain, rtol=1e-5)


@pytest.mark.parametrize("name", oracle.PAPER)
@pytest.mark.parametrize("horizon", [1, 3])
def test_shrinking_toward_a_matrix(name, horizon, y, x):
    y, x = y / y.std(), x / x.std()
    target = np.random.default_rng(0).normal(0, 0.2, (3, 10))
    model = VARXL(2, penalty=name, lam=6, shrink_to=target, standardize=False, tol=1e-10)
    oracle.assert_optimal(
        model.fit(y, x, horizon),
        *oracle.regression(y, x, 2, 2, horizon),
        lambda b: 6 * oracle.penalty(name, b - target, 2, 2, 2),
        tight=True,
    )


@pytest.mark.parametrize("name", oracle.PAPER)
@pytest.mark.parametrize(
    ("shrink_to", "diagonal"),
    [("random_walk", [1, 1, 1]), (["cpi"], [0, 1, 0]), ({"gdp": 0.8, "rate": 1}, [0.8, 0, 1])],
)
def test_lambda_max_gives_exactly_the_target(name, shrink_to, diagonal, y, x):
    model = VARXL(2, penalty=name, shrink_to=shrink_to)
    fit = replace(model, lam=model.lambda_max(y.cumsum(), x)).fit(y.cumsum(), x)
    np.testing.assert_array_equal(fit.coef, np.c_[np.diag(diagonal), np.zeros((3, 7))])


def test_a_target_is_in_the_users_units(y, x):
    least_squares = VARXL(2, lam=0).fit(y, x).coef
    fit = VARXL(2, lam=1e-3, shrink_to=least_squares).fit(y, x)
    pd.testing.assert_frame_equal(fit.coef, least_squares)
    assert fit.sparsity == 1


@pytest.mark.parametrize("name", [*oracle.PAPER, *oracle.HIERARCHICAL, "minnesota_ridge"])
@pytest.mark.parametrize("intercept", [True, False])
def test_mask_and_unpenalized_predictors(name, intercept, y, x):
    y, x = y / y.std(), x / x.std()
    free = np.tile([False] * 6 + [True, False] * 2, (3, 1))
    zero = (np.random.default_rng(0).random((3, 10)) < 0.3) & ~free
    options = {"force_zero": zero, "unpenalized": ["oil"], "intercept": intercept}
    model = VARXL(2, penalty=name, standardize=False, tol=1e-10, **options)
    top = model.lambda_max(y, x)
    np.testing.assert_array_equal(replace(model, lam=top).fit(y, x).coef != 0, free)
    assert np.count_nonzero(replace(model, lam=0.999 * top).fit(y, x).coef) > free.sum()
    fit = replace(model, lam=4).fit(y, x)
    assert not fit.coef.to_numpy()[zero].any()
    oracle.assert_optimal(
        fit,
        *oracle.regression(y, x, 2, 2),
        lambda b: 4 * oracle.penalty(name, cp.multiply(b, ~free), 2, 2, 2),
        zero,
        intercept,
        tight=True,
    )


@pytest.mark.parametrize("name", ["basic", "lag", "sparse_own_other", "minnesota_ridge"])
def test_weights(name, y, x):
    factors = np.tile([1, 1, 1, 2, 2, 2, 0.5, 3, 0.5, 3], (3, 1))
    weights = {"L2.gdp": 2, "L2.cpi": 2, "L2.rate": 2, "oil": 0.5, "fx": 3}
    fit = VARXL(2, penalty=name, lam=9, weights=weights, standardize=False).fit(y, x)
    oracle.assert_optimal(
        fit,
        *oracle.regression(y, x, 2, 2),
        lambda b: 9 * oracle.penalty(name, cp.multiply(b, factors), 2, 2, 2),
    )


def test_the_lasso_without_the_full_gram_matrix():
    values = np.random.default_rng(0).standard_normal((30, 2102))
    y, x = values[:, :2], values[:, 2:]
    fit = VARXL(2, penalty="basic", lam=4, standardize=False).fit(y, x)
    oracle.assert_optimal(fit, *oracle.regression(y, x, 2, 2), lambda b: 4 * cp.sum(cp.abs(b)))
