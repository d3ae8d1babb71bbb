import itertools

import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from sklearn.decomposition import PCA
from statsmodels.tsa.api import VAR, AutoReg

import varxl


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_the_order_of_a_var_is_statsmodels(criterion, y):
    fit = varxl.LeastSquaresVARX(4, criterion=criterion).fit(y)
    order = VAR(y.to_numpy()).select_order(4).selected_orders[criterion]
    assert fit.lag_orders.max(axis=None) == order
    theirs = VAR(y.to_numpy()[4 - order :]).fit(order)
    np.testing.assert_allclose(
        np.c_[fit.intercept, fit.coef.iloc[:, : 3 * order]], theirs.params.T, atol=1e-8
    )


@pytest.mark.parametrize(("criterion", "price"), [("aic", 2), ("bic", np.log(56))])
def test_the_orders_of_a_varx(criterion, price, y, x):
    z, targets = oracle.regression(y, x, 3, 2, horizon=2)
    trials = []
    for lags, x_lags in itertools.product(range(4), range(3)):
        columns = [*range(3 * lags), *range(9, 9 + 2 * x_lags)]
        fits = [sm.OLS(target, np.c_[np.ones(56), z[:, columns]]).fit() for target in targets.T]
        sigma = np.cov([fit.resid for fit in fits], bias=True)
        score = np.linalg.slogdet(sigma)[1] + price * 3 * len(columns) / 56
        trials.append((score, columns, [fit.params for fit in fits]))
    _, columns, parameters = min(trials)
    fit = varxl.LeastSquaresVARX(3, s=2, criterion=criterion).fit(y, x, horizon=2)
    assert list(np.flatnonzero(fit.coef.any())) == columns
    np.testing.assert_allclose(
        np.c_[fit.intercept, fit.coef.iloc[:, columns]], parameters, atol=1e-8
    )


def test_singular_orders_are_skipped():
    y = np.random.default_rng(0).standard_normal((30, 20))
    np.testing.assert_allclose(
        varxl.LeastSquaresVARX(2).fit(y).forecast().iloc[0], y[2:].mean(axis=0)
    )


@pytest.mark.parametrize("delta", [0, 1])
@pytest.mark.parametrize(("rows", "horizon"), [(60, 1), (60, 3), (11, 1)])
def test_bgr_solves_its_augmented_regression(delta, rows, horizon, y, x):
    values, lam, n, p = y.join(x).to_numpy()[:rows], 0.3, 5, 3
    z, targets = oracle.regression(values, None, p, 0, horizon)
    sigma = np.diag(
        [np.linalg.norm(AutoReg(v, p).fit().resid) / np.sqrt(rows - 2 * p - 1) for v in values.T]
    )
    mu = np.diag(delta * values.mean(axis=0)) / (10 * lam)
    lags = np.vstack(
        [z, np.kron(np.diag([1, 2, 3]), sigma) / lam, np.zeros((n + 1, n * p)), np.tile(mu, p)]
    )
    ones = np.r_[np.ones(len(z)), np.zeros(n * p + n), 1e-5, np.zeros(n)]
    left = np.vstack(
        [targets, delta * sigma / lam, np.zeros((n * (p - 1), n)), sigma, np.zeros(n), mu]
    )
    solution = np.linalg.lstsq(np.c_[ones, lags], left, rcond=None)[0].T[:3]

    fit = varxl.BGR(p, delta=delta, lam=lam).fit(y[:rows], x[:rows], horizon)
    labels = [f"L{lag}.{name}" for lag in (1, 2, 3) for name in [*y, *x]]
    np.testing.assert_allclose(np.c_[fit.intercept, fit.coef[labels]], solution, atol=1e-7)


def test_the_factor_model_by_hand(y, x):
    table = y.join(x)
    factors = PCA(0.8).fit_transform((table - table.mean()) / table.std())
    z, r = oracle.regression(factors, None, 2, 0)[0], factors.shape[1]
    latest, expected = np.r_[1, factors[-1], factors[-2]], []
    for name in y:
        fits = [
            sm.OLS(y[name].to_numpy()[2:], np.c_[np.ones(58), z[:, : r * n]]).fit()
            for n in range(3)
        ]
        best = min(fits, key=lambda fit: fit.bic).params
        expected.append(latest[: len(best)] @ best)
    np.testing.assert_allclose(varxl.FactorModel(2, variance=0.8).forecast(y, x).iloc[0], expected)


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_mean_and_the_random_walk(horizon, y, x):
    mean, walk = (
        varxl.backtest(m, y, x, horizon) for m in (varxl.SampleMean(), varxl.RandomWalk())
    )
    np.testing.assert_allclose(mean.forecasts, y.expanding().mean()[39:-horizon])
    np.testing.assert_array_equal(walk.forecasts, y[39:-horizon])
    assert mean.relative_msfe == pytest.approx(1)
    np.testing.assert_array_equal(varxl.RandomWalk().fit(y, x).forecast(3), y.iloc[[-1] * 3])
