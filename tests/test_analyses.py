import designs
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR

import varxl
from varxl import VARXL


def coverage(model, seeds, **shape):
    inside = []
    for seed in range(seeds):
        y, lags = designs.chain(seed, **shape)
        bands = model.fit(y).impulse_responses(3, level=0.9, n_draws=60)
        truth = designs.responses(lags, 3)
        inside.append(((bands.lower <= truth) & (truth <= bands.upper)).to_numpy()[truth != 0])
    return np.mean(inside)


@pytest.mark.parametrize("lam", [0, 8])
def test_bands_cover_the_true_responses(lam):
    assert 0.83 < coverage(VARXL(4, lam=lam), 20) < 0.95


def test_bands_cover_when_predictors_outnumber_rows():
    assert coverage(VARXL(4, penalty="basic", lam=14), 4, k=16, rows=64) > 0.75


def test_an_impacts_band_is_the_chi_squared_one():
    data = varxl.simulate.scenario(3, n_obs=80, seed=0)
    bands = VARXL(4, lam=0).fit(data.y, data.x).impulse_responses(0, level=0.9, n_draws=400)
    estimate, lower, upper = (
        each.iloc[0, 0] for each in (bands.estimate, bands.lower, bands.upper)
    )
    np.testing.assert_allclose([lower / estimate, upper / estimate], [0.838, 1.248], atol=0.07)


@pytest.mark.parametrize("rows", [14, 60])
def test_a_forced_zero_has_no_band(y, x, rows):
    fit = VARXL(3, lam=2, force_zero=["oil"]).fit(y[:rows], x[:rows])
    bands = fit.impulse_responses(3, "exogenous", level=0.9, n_draws=10)
    assert not (bands.upper - bands.lower)["oil"].any(axis=None)
    assert (bands.upper - bands.lower)["fx"][1:].gt(0).all(axis=None)


def test_a_ridge_spends_the_trace_of_its_hat_matrix(y):
    fit = VARXL(
        2,
        lam=20,
        penalty=varxl.get_penalty("elastic_net", alpha=1e-9),
        standardize=False,
        tol=1e-12,
    ).fit(y)
    lags = np.hstack([y[1:-1], y[:-2]])
    lags -= lags.mean(axis=0)
    hat = lags @ np.linalg.solve(lags.T @ lags + 20 * np.eye(6), lags.T)
    free = 58 - 1 - np.trace(2 * hat - hat @ hat)
    np.testing.assert_allclose(fit.covariance, fit.residuals.T @ fit.residuals / free, rtol=1e-5)


def test_shrinking_to_a_target_spends_as_shrinking_to_zero_does(y, tmp_path):
    fit = VARXL(1, lam=3, shrink_to="random_walk").fit(y.cumsum())
    fit.save(tmp_path / "fit.varxl")
    pd.testing.assert_frame_equal(varxl.load(tmp_path / "fit.varxl").covariance, fit.covariance)
    pinned = VARXL(1, lam=1e9, shrink_to="random_walk").fit(y)
    np.testing.assert_allclose(pinned.covariance, y.diff().cov())


def test_connectedness_follows_its_formula(y):
    theirs, ours = VAR(y.to_numpy()).fit(2), VARXL(2, lam=0).fit(y).connectedness(6)
    shares = ((theirs.ma_rep(5) @ theirs.sigma_u) ** 2).sum(axis=0) / np.diag(theirs.sigma_u)
    shares *= 100 / shares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(ours.table, shares)
    np.testing.assert_allclose(ours.net, shares.sum(axis=0) - 100)
    np.testing.assert_allclose(ours.from_others, 100 - np.diag(shares))
    assert ours.total == pytest.approx(100 - np.trace(shares) / 3)
    assert ours.to_frame().loc["to others", "from others"] == ours.total
    graph = nx.from_pandas_edgelist(ours.edges(0), edge_attr=True, create_using=nx.DiGraph)
    assert graph["gdp"]["rate"]["weight"] == pytest.approx(shares[2, 0])
    assert graph.number_of_edges() == 6


def test_diebold_and_yilmazs_table(data_folder):
    y = varxl.read_table(data_folder / "asset_volatility.csv")
    result = VARXL(4, lam=0).fit(y).connectedness(10)
    published = [
        [88.76, 7.29, 0.35, 3.61],
        [10.21, 81.45, 2.73, 5.61],
        [0.47, 3.70, 93.69, 2.14],
        [5.69, 7.03, 1.55, 85.73],
    ]
    np.testing.assert_allclose(result.table, published, atol=0.005)
    assert result.total == pytest.approx(12.59, abs=0.005)


@pytest.mark.parametrize("model", [VARXL(2, lam=0), VARXL(2, lam=3, standardize=False, tol=1e-12)])
def test_each_window_is_a_fit_of_its_own(model, y, x):
    rolling = model.fit(y, x).rolling_connectedness(30, 5, every=7)
    assert list(rolling.total.index) == list(y.index[31::7])
    for end in (32, 60):
        alone = model.fit(y[end - 30 : end], x[end - 30 : end]).connectedness(5)
        np.testing.assert_allclose(rolling.net.loc[y.index[end - 1]], alone.net, atol=1e-3)
        assert rolling.total[y.index[end - 1]] == pytest.approx(alone.total, abs=1e-3)


def test_a_constant_series_is_left_out_of_the_total(y):
    plain, pegged = (VARXL(2, lam=0).fit(each) for each in (y, y.assign(peg=1.0)))
    assert pegged.connectedness().table.loc["peg"].isna().all()
    assert pegged.connectedness().total == pytest.approx(plain.connectedness().total)
    assert pegged.diagnostics().pvalues.loc["peg"].isna().all()


@pytest.mark.parametrize(
    "model",
    [
        VARXL(2, s=3, lam=1, contemporaneous=True),
        VARXL(2, lam=2, shrink_to="random_walk", window=30, intercept=False),
        varxl.SampleMean(),
        varxl.BGR(2),
    ],
)
def test_a_history_adds_up_to_the_data(model, y, x):
    y = y.assign(start=y["gdp"] + y["cpi"], peg=2.0)
    parts = model.fit(y, x).historical_decomposition()
    assert list(parts["gdp"]) == [*y, *x, "(start)"]
    for name in y:
        np.testing.assert_allclose(parts[name].sum(axis=1), y[name][-len(parts) :], 0, 1e-10)


def test_a_shocks_part_is_its_responses_summed(y, x):
    theirs = VAR(y.to_numpy()).fit(2)
    shocks = np.linalg.solve(np.linalg.cholesky(theirs.sigma_u), theirs.resid.T)
    expected = np.convolve(theirs.orth_ma_rep(58)[:, 2, 1], shocks[1])[:58]
    np.testing.assert_allclose(
        VARXL(2, lam=0).fit(y).historical_decomposition()["rate", "cpi"], expected, atol=1e-12
    )
    fit = VARXL(2, s=1, lam=1).fit(y, x)
    moves = fit.impulse_responses(58, "exogenous").estimate["oil", "gdp"]
    expected = np.convolve(moves, (x["oil"] - x["oil"].mean())[1:])[1:59]
    np.testing.assert_allclose(fit.historical_decomposition()["gdp", "oil"], expected, atol=1e-12)


def test_a_right_model_is_rejected_about_as_often_as_it_should_be():
    fits = [VARXL(2, lam=0).fit(designs.chain(seed, rows=200)[0]) for seed in range(60)]
    rates = pd.concat(fit.diagnostics().pvalues < 0.05 for fit in fits).mean()
    assert rates.between(0.01, 0.09).all(), rates


def test_autocorrelation_nears_ljung_and_box():
    fit = VARXL(2, lam=0).fit(designs.chain(0, rows=5000)[0])
    theirs = [
        acorr_ljungbox(each, [10], model_df=2).iloc[0, 1] for _, each in fit.residuals.items()
    ]
    np.testing.assert_allclose(fit.diagnostics().pvalues["autocorrelation"], theirs, atol=0.03)


def test_each_fault_is_named():
    rng = np.random.default_rng(1)
    y = pd.DataFrame(
        rng.standard_normal((400, 5)), columns=["fine", "echo", "moody", "fat", "shift"]
    )
    y["echo"] += 0.7 * y["echo"].shift(5, fill_value=0)
    y["moody"] = rng.uniform(-1, 1, 400) * (1 + np.arange(400) // 40 % 2)
    y["fat"] = rng.standard_t(3, 400)
    y.loc[200:, "shift"] += 0.7
    result = VARXL(1, lam=0).fit(y).diagnostics()
    assert not result.failed.loc["fine"].any()
    for finding, name in zip(result.findings, y.columns[1:], strict=True):
        assert repr(name) in finding
    growing = 1.02 ** np.arange(400) + y["fine"]
    assert "grow without bound" in repr(VARXL(1, lam=0).fit(growing).diagnostics())


def test_refusals(y, x):
    direct, exact = VARXL(2, lam=1).fit(y, horizon=2), VARXL(12, lam=0).fit(y, x)
    for call in (direct.connectedness, direct.historical_decomposition, direct.diagnostics):
        with pytest.raises(ValueError, match="one-step fit"):
            call()
    for call in (
        exact.connectedness,
        exact.diagnostics,
        lambda: exact.impulse_responses(level=0.9),
    ):
        with pytest.raises(ValueError, match="leaves no"):
            call()
    with pytest.raises(ValueError, match="only 60 rows"):
        exact.rolling_connectedness(61)
