"""Forecasts, intervals and responses of a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t
from statsmodels.tsa.api import VAR

import varxl
from varxl import VARXL

MODEL = VARXL(2, lam=3)


def by_label(fit, table, date):
    lags = [table.loc[date - int(label[1]), label[3:]] for label in fit.coef.columns]
    return fit.intercept + fit.coef @ lags


@pytest.mark.parametrize("contemporaneous", [False, True])
def test_iteration_by_hand(contemporaneous, y, x):
    fit = VARXL(2, s=3, lam=3, contemporaneous=contemporaneous).fit(y[:50], x[:50])
    table = y.join(x)
    for date in y.index[50:54]:
        table.loc[date, y.columns] = by_label(fit, table, date)
    surplus = x[::-1][["fx", "oil"]].assign(other=np.nan)
    pd.testing.assert_frame_equal(fit.forecast(4, surplus), table[y.columns][50:54])
    np.testing.assert_allclose(fit.forecast(4, x.to_numpy()[50:]), table[y.columns][50:54])


def test_lag_zero_in_a_direct_fit_is_the_targets_date(y, x):
    y = pd.DataFrame({"echo": 2 * x["oil"] + 1})
    model = VARXL(0, s=0, lam=0, contemporaneous=True)
    pd.testing.assert_frame_equal(model.forecast(y[:50], x[:50], 3, x_future=x), y[50:53])
    assert varxl.backtest(model, y, x, 3).msfe < 1e-20


def test_missing_future_x_names_the_dates_and_the_way_out(y, x):
    fit = MODEL.fit(y, x)
    assert len(fit.forecast(1)) == 1
    with pytest.raises(ValueError, match=r"x for 2015Q1, 2015Q2: .* model\.forecast"):
        fit.forecast(3)


def test_newer_rows_need_no_refit(y, x):
    fit = MODEL.fit(y[:40], x[:40])
    ahead = fit.forecast(y=y[55:][["rate", "gdp", "cpi"]], x=x[55:])
    np.testing.assert_allclose(ahead.loc["2015Q1"], by_label(fit, y.join(x), y.index[-1] + 1))
    with pytest.raises(ValueError, match="last 2 rows"):
        fit.forecast(y=y[59:], x=x[59:])


def test_a_direct_forecast_is_one_tuned_fit_per_horizon(y, x):
    rows = [VARXL(2).fit(y, x, horizon).forecast() for horizon in (1, 2, 3)]
    pd.testing.assert_frame_equal(VARXL(2).forecast(y, x, 3), pd.concat(rows))
    with pytest.raises(ValueError, match="one-step fit"):
        MODEL.fit(y, horizon=2).forecast(4)


def test_a_fit_describes_itself_and_pickles(y, x):
    fit = VARXL(2, penalty="hlag_elementwise").fit(y, x)
    assert f"{fit.lam:.4g}" in fit.summary()
    assert "2000Q3 to 2014Q4" in fit.summary()
    for row, name in np.ndindex(3, 5):
        active = fit.coef.filter(like=fit.layout.names[name]).iloc[row] != 0
        assert list(active) == [lag <= fit.lag_orders.iloc[row, name] for lag in (1, 2)]
    again = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(again.forecast_interval().upper, fit.forecast_interval().upper)


@pytest.mark.parametrize("direct", [True, False])
def test_intervals_cover(direct):
    model, hits = VARXL(2, penalty="basic", selection=varxl.Selection(grid_size=5, every=2)), []
    for seed in range(100):
        coef = varxl.simulate.random_coef(10, 2, density=0.15, seed=seed)
        y = varxl.simulate.generate(coef, 84, seed=seed).y
        result = (
            model.forecast_interval(y[:80], steps=4)
            if direct
            else model.fit(y[:80]).forecast_interval(4)
        )
        hits.append((result.lower <= y[80:]) & (y[80:] <= result.upper))
    coverage = np.mean(hits, axis=(0, 2))[[0, 3]]
    assert ((coverage >= 0.86) & (coverage <= 0.94)).all(), coverage


def test_intervals_rest_on_out_of_sample_errors(y):
    model = VARXL(1, lam=0)
    errors = [y.iloc[i + 1] - model.fit(y[:i]).forecast(2).iloc[1] for i in range(30, 59)]
    result = model.fit(y).forecast_interval(2, level=0.8)
    assert np.isnan(result._spread.errors[:30]).all()
    np.testing.assert_allclose(result._spread.errors[30:59, 1], errors)
    width = np.sqrt(np.square(errors).mean(axis=0)) * t.ppf(0.9, 29)
    np.testing.assert_allclose((result.upper - result.forecast).iloc[1], width, rtol=0.25)


def test_validations_errors_are_those_of_a_second_pass(y):
    fit = varxl.AutoVARXL(2).fit(y)
    one, two = fit.forecast_interval(1), fit.forecast_interval(2)
    pd.testing.assert_frame_equal(one.upper, two.upper[:1], rtol=1e-4)


def test_in_sample_intervals_warn(y):
    with pytest.warns(varxl.DataWarning, match="too narrow"):
        MODEL.fit(y[:6]).forecast_interval()


def test_responses_agree_with_statsmodels(y):
    ours, theirs = VARXL(2, lam=0).fit(y), VAR(y.to_numpy()).fit(2)
    sigma, moving_average = theirs.sigma_u, theirs.irf(6).irfs
    for kind, expected in [
        ("plain", moving_average),
        ("orthogonalized", theirs.irf(6).orth_irfs),
        ("generalized", moving_average @ sigma / np.sqrt(np.diag(sigma))),
    ]:
        table = ours.impulse_responses(6, kind).estimate
        np.testing.assert_allclose(table["cpi"], expected[:, :, 1], atol=1e-9)
        np.testing.assert_allclose(table["gdp", "rate"], expected[:, 2, 0], atol=1e-9)
    np.testing.assert_allclose(ours.covariance, sigma)
    np.testing.assert_allclose(ours.variance_decomposition(6)["rate"], theirs.fevd(6).decomp[2])
    assert ours.spectral_radius == pytest.approx(1 / np.abs(theirs.roots).min())
    assert ours.is_stable
    assert not VARXL(2, lam=1e9, shrink_to="random_walk").fit(y).is_stable


def test_the_exogenous_response_is_the_change_in_the_forecast(y, x):
    fit = VARXL(2, lam=1, contemporaneous=True).fit(y[:50], x[:50])
    pulse = x.copy()
    pulse.iloc[50, 0] += 1
    change = fit.forecast(6, pulse) - fit.forecast(6, x)
    np.testing.assert_allclose(
        fit.impulse_responses(5, "exogenous").estimate["oil"], change, atol=1e-12
    )


def test_bootstrap_bands_match_the_asymptotic_ones():
    y = varxl.simulate.generate([[0.5, 0.2], [0, 0.3]], 500, seed=0).y * [1, 30]
    bands = VARXL(1, lam=0).fit(y).impulse_responses(2, "plain", level=0.9, n_draws=300)
    error = VAR(y.to_numpy()).fit(1).irf(2).stderr()[1].T.ravel()
    np.testing.assert_allclose((bands.upper - bands.lower).iloc[1], 2 * 1.645 * error, rtol=0.2)
    assert ((bands.lower <= bands.estimate) & (bands.estimate <= bands.upper)).all(axis=None)


def test_bands_depend_on_the_seed_alone(y, x):
    fit = MODEL.fit(y.assign(peg=1.0), x)
    a, b, c = (fit.impulse_responses(2, level=0.8, n_draws=10, seed=s).upper for s in (1, 1, 2))
    assert a.equals(b)
    assert not a.equals(c)
    assert np.isfinite(a).all(axis=None)
