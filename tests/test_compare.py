from dataclasses import dataclass

import designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy.stats import ttest_rel

import varxl
from varxl import VARXL
from varxl._evaluation.confidence import bootstrap_plan, mcs_pvalues

MODELS = {
    "lasso": VARXL(2, penalty="basic"),
    "mean": varxl.SampleMean(),
    "walk": varxl.RandomWalk(),
}


@dataclass(frozen=True)
class Broken(varxl.Penalty):
    def grouping(self, layout):
        raise RuntimeError("no groups today")


def test_the_table(y, x):
    result = varxl.compare(MODELS, y, x, horizon=2, benchmark="walk", seed=3)
    table, losses = result.table, result.losses
    assert table.loc["lasso", "msfe"] == varxl.backtest(MODELS["lasso"], y, x, 2).msfe
    np.testing.assert_allclose(table["relative_msfe"], losses.mean() / losses["walk"].mean())
    np.testing.assert_allclose(result.losses_by_series.sum(), table["msfe"])
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 1, "use_correction": True}}
    error = sm.OLS(losses["lasso"].to_numpy(), np.ones(19)).fit(**options).bse[0]
    assert table.loc["lasso", "msfe_se"] == pytest.approx(error)
    assert table.loc["walk", "relative_msfe_se"] == 0
    assert table["in_mcs"].equals(table["mcs_pvalue"] > 0.15)


def test_two_models_get_about_the_p_value_of_a_paired_t_test():
    losses = np.random.default_rng(0).normal([5, 5.5], size=(60, 2))
    pvalues, notes = mcs_pvalues(losses, 0.15, 5000, 1, 0)
    assert pvalues.min() == pytest.approx(ttest_rel(*losses.T).pvalue, abs=0.015)
    assert not notes


def test_a_long_sample_gets_the_p_values_of_arch():
    losses = np.random.default_rng(1).normal(5 + np.arange(4) / 30, size=(2000, 4))
    mcs = MCS(losses, 0.15, 1000, block_size=1, method="R", seed=np.random.default_rng(3))
    mcs.compute()
    ours = mcs_pvalues(losses, 0.15, 1000, 1, 3)[0]
    np.testing.assert_allclose(ours, mcs.pvalues["Pvalue"].sort_index(), atol=0.04)


@pytest.mark.parametrize("settings", [{}, {"horizon": 4}, {"persistence": 0.7}])
def test_equal_models_are_kept(settings):
    horizon, samples = (
        settings.get("horizon", 1),
        (designs.losses(s, **settings) for s in range(40)),
    )
    kept = [mcs_pvalues(each, 0.15, 100, horizon, 0)[0].min() > 0.15 for each in samples]
    assert np.mean(kept) >= 0.75


def test_blocks_follow_the_horizon_and_the_losses():
    plain, persistent = (designs.losses(0, 200, persistence=each) for each in (0, 0.9))
    assert bootstrap_plan(plain, 1)[0] == 1
    assert bootstrap_plan(plain, 6)[0] == 6
    assert bootstrap_plan(persistent, 1)[0] > 10
    assert "too few to tell 12 models" in str(mcs_pvalues(plain[:10], 0.15, 10, 1, 0)[1][0])


@pytest.mark.parametrize("others", [{}, MODELS])
def test_equal_losses_share_a_p_value(others, y):
    twins = {name: VARXL(2, penalty=name, lam=1e9) for name in ("basic", "lag")}
    pvalues = varxl.compare(twins | others, y, n_draws=200).table["mcs_pvalue"]
    assert pvalues["basic"] == pvalues["lag"]
    assert pvalues.max() == 1


def test_one_failure_loses_no_other_row(y):
    with pytest.warns(varxl.VarxlWarning, match="bad failed: RuntimeError: no groups"):
        result = varxl.compare({"bad": VARXL(1, penalty=Broken()), **MODELS}, y, n_draws=200)
    assert list(result.errors) == ["bad"]
    assert not result.table.loc["bad", "in_mcs"]
    pd.testing.assert_frame_equal(result.table[1:], varxl.compare(MODELS, y, n_draws=200).table)
    with pytest.raises(ValueError, match="too few rows"):
        varxl.compare(MODELS, y[:1])


def test_workers_give_the_same_table_and_their_warnings(y, x):
    models = MODELS | {"short": VARXL(2, max_iter=1, tol=1e-12)}
    tables = []
    for n_jobs in (1, 2):
        with pytest.warns(varxl.ConvergenceWarning, match="short: "):
            tables.append(varxl.compare(models, y, x, n_draws=200, n_jobs=n_jobs).table)
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("model", [VARXL(2, lam=3), varxl.SampleMean()], ids=["varxl", "mean"])
def test_a_backtest_scores_its_intervals(model, y):
    test = varxl.backtest(model, y, horizon=2, t1=26, t2=52, level=0.8)
    # At its first origin, a fit's own intervals rest on the same errors.
    then = model.fit(y[:52], horizon=2).forecast_interval(level=0.8)
    np.testing.assert_allclose(test.upper[:1], then.upper, rtol=1e-5)
    actual, scale = y[53:], y[:52].std()
    miss = (test.lower - actual).clip(0) + (actual - test.upper).clip(0)
    assert test.mae == pytest.approx(((actual - test.forecasts).abs() / scale).mean(axis=None))
    assert test.coverage == pytest.approx((miss == 0).mean(axis=None))
    assert test.interval_score == pytest.approx(
        ((test.upper - test.lower + 10 * miss) / scale).mean(axis=None)
    )


def test_a_backtests_intervals_cover():
    y = varxl.simulate.generate(0.6 * np.eye(6), 450, seed=0).y
    assert varxl.backtest(VARXL(1, lam=1), y, horizon=2).coverage == pytest.approx(0.9, abs=0.03)
