import os
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_lyapunov

import varxl
from varxl import simulate

MODELS = {"lasso": varxl.VARXL(4, penalty="basic", lam=5), "mean": varxl.SampleMean()}


def radius(coef, p):
    k = len(coef)
    companion = np.vstack([np.asarray(coef)[:, : k * p], np.eye(k * (p - 1), k * p)])
    return np.abs(np.linalg.eigvals(companion)).max()


def test_a_long_series_has_the_implied_autocovariances():
    coef = np.array([[0.5, 0.1, -0.2, 0.0, 0.4], [-0.3, 0.2, 0.0, 0.3, -0.5]])
    covariance = np.array([[1, 0.5, 0.2], [0.5, 2, 0], [0.2, 0, 0.5]])
    data = simulate.generate(coef, 200_000, p=2, s=1, x_coef=[[0.6]], covariance=covariance, seed=0)
    companion, shocks = np.eye(6, k=-3), np.zeros((6, 6))
    companion[:2, [0, 1, 3, 4, 2]], companion[2, 2], shocks[:3, :3] = coef, 0.6, covariance
    implied = solve_discrete_lyapunov(companion, shocks)
    values = data.y.join(data.x).to_numpy()
    for lag in range(4):
        sample = values[lag:].T @ values[: len(values) - lag] / len(values)
        expected = (np.linalg.matrix_power(companion, lag) @ implied)[:3, :3]
        np.testing.assert_allclose(sample, expected, atol=0.04)
    pd.testing.assert_frame_equal(
        varxl.VARXL(2, s=1, lam=0).fit(data.y, data.x).coef, data.coef, atol=0.015
    )


def test_the_intercept_sets_the_mean():
    y = simulate.generate([[0.5]], 5, intercept=2, covariance=0).y
    np.testing.assert_allclose(y, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef": [[1.25]]}, "spectral radius is 1.25"),
        ({"coef": [[0.5, 0.5]]}, "spectral radius is 1,"),
        ({"coef": [[0.5, 1]], "p": 1, "x_coef": [[-2]]}, "x_coef is not stable"),
        ({"coef": np.zeros((2, 3)), "p": 2}, "shape"),
        ({"coef": np.zeros((2, 2)), "covariance": [[1, 2], [2, 1]]}, "semidefinite"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        simulate.generate(n_obs=10, **options)


@pytest.mark.parametrize("pattern", ["basic", "lag", "own_other", "sparse_lag", "endogenous_first"])
@pytest.mark.parametrize(("k", "m"), [(1, 0), (4, 3), (12, 0)])
def test_random_coefficients_keep_their_pattern_at_any_radius(pattern, k, m):
    low, high = (
        simulate.random_coef(k, 3, m=m, pattern=pattern, radius=r, seed=k) for r in (0.3, 0.95)
    )
    assert [radius(low, 3), radius(high, 3)] == pytest.approx([0.3, 0.95])
    active = low.to_numpy() != 0
    np.testing.assert_array_equal(high != 0, active)
    assert 0.3 <= active.mean() < 1
    if pattern == "lag":
        assert set(active[:, : 3 * k].reshape(k, 3, k).mean(axis=(0, 2))) <= {0, 1}


def test_the_scenarios_follow_the_text():
    coef = {number: simulate.scenario(number, seed=number).coef for number in range(1, 7)}
    lags = {n: {int(label[1]) for label in c.columns[c.any()]} for n, c in coef.items()}
    assert [radius(c, 4) for c in coef.values()] == pytest.approx([0.9] * 6)
    assert 0.05 < (coef[1] != 0).mean(axis=None) < 0.15
    assert (lags[2], lags[3], lags[4]) == ({4}, {1, 4}, {1, 4})
    assert len(np.unique(coef[2].filter(like="L4").abs())) == 1
    np.testing.assert_array_equal(coef[4].filter(like="L1.y") != 0, np.eye(5))
    assert coef[5].all(axis=None)
    assert coef[6].equals(coef[1])
    assert simulate.scenario(2, seed=7).y.equals(simulate.scenario(2, seed=7).y)


def test_a_study_averages_its_replications():
    result = simulate.study(MODELS, 3, 4, seed=5)
    draws = [simulate.scenario(3, seed=seed) for seed in result.runs["seed"].unique()]
    scores = [varxl.backtest(MODELS["lasso"], data.y, data.x).msfe for data in draws]
    expected = [np.mean(scores), np.std(scores, ddof=1) / 2, 4]
    np.testing.assert_allclose(
        result.table.loc["lasso", ["msfe", "msfe_se", "replications"]], expected
    )


@pytest.mark.parametrize("kills", [False, True])
def test_a_dask_cluster_gives_the_serial_result(kills, tmp_path, y, x):
    from dask.distributed import Client, LocalCluster

    def draw(seed, fatal):
        if seed == fatal and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        return simulate.scenario(1, seed=seed)

    serial = simulate.study(MODELS, 1, 12)
    fatal = serial.runs["seed"].unique()[6] if kills else None
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        spread = simulate.study(MODELS, partial(draw, fatal=fatal), 12)
        table = varxl.compare(MODELS, y, x, n_draws=100).table
        forecast = MODELS["lasso"].forecast(y, x, 3)
        whole = varxl.compare({"whole": varxl.Forecaster()}, y, x, t2=57, level=None)
    alone = varxl.backtest(varxl.Forecaster(), y, x, t2=57)
    assert whole.backtests["whole"].interval_score == pytest.approx(alone.interval_score)
    assert (tmp_path / "killed").exists() == kills
    pd.testing.assert_frame_equal(spread.runs, serial.runs)
    pd.testing.assert_frame_equal(table, varxl.compare(MODELS, y, x, n_draws=100).table)
    pd.testing.assert_frame_equal(forecast, MODELS["lasso"].forecast(y, x, 3))
