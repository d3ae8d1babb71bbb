"""Wide tables, whose series are fitted in groups."""

import joblib
import numpy as np
import pandas as pd
import pytest
from tables import autoregressive, months

import varxl
from varxl import Forecaster
from varxl._forecaster.fit import fitted_table


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr("varxl._forecaster.groups.MOST_SERIES", 20)
    monkeypatch.setattr("varxl._forecaster.groups._GROUP_SIZE", 16)


def panel(rows=150, k=48, common=0.5, seed=0):
    values = autoregressive(np.random.default_rng(seed), (rows, k), 0.5, common)
    return pd.DataFrame(values, months(rows)).add_prefix("s")


def groups_of(fit):
    return [set(block.data.names) for block in fitted_table(fit).blocks]


def test_related_series_are_grouped_whatever_their_order_and_units():
    kinds = [panel(80, 16, 0.6, seed).add_prefix(f"{seed}") for seed in range(2)]
    table = pd.concat(kinds, axis=1)
    shuffled = table.sample(frac=1, axis=1, random_state=0) * 1e3
    fits = [Forecaster().fit(each) for each in (table, shuffled)]
    assert sorted(groups_of(fits[1]), key=min) == [set(each) for each in kinds]
    np.testing.assert_allclose(fits[1].forecast(3)[table.columns] / 1e3, fits[0].forecast(3), 1e-4)


def test_threads_processes_and_a_file_give_the_same(tmp_path):
    from dask.distributed import Client, LocalCluster

    table = panel(60).mask(np.arange(60)[:, None] < np.r_[np.full(20, 56), np.arange(28)])
    table.iloc[-1, ::5] = table.iloc[-20:, 40:] = np.nan
    alone = Forecaster().fit(table)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        spread = Forecaster().fit(table)
    alone.save(tmp_path / "fit.varxl")
    assert len(groups_of(alone)) == 3
    for other in (spread, Forecaster(n_jobs=2).fit(table), varxl.load(tmp_path / "fit.varxl")):
        pd.testing.assert_frame_equal(other.quantiles(4), alone.quantiles(4), rtol=1e-12)
    newer = alone.update(table.fillna(0)[-1:])
    assert np.isfinite(newer.news()).all(axis=None)
    assert np.isfinite(newer.sample(2, n_draws=5)).all(axis=None)


@pytest.mark.parametrize("common", [0, 0.5])
def test_a_total_over_groups_has_the_right_spread(common):
    totals = Forecaster().fit(panel(common=common)).sample(1, n_draws=2000).sum(axis=1)
    assert totals.std() == pytest.approx(np.sqrt(48 + 48 * 47 * common), rel=0.25)


def test_a_scenario_moves_the_other_groups():
    fit = Forecaster().fit(panel())
    free, (first, _, last) = fit.forecast(2), map(sorted, groups_of(fit))
    moves = fit.forecast(2, given=free[first[:1]][:1] + 2) - free
    np.testing.assert_allclose(moves[last].mean(axis=1), [1, 0.5], atol=0.25)
    both = free[[first[0], last[0]]][:1] + 2
    pd.testing.assert_frame_equal(fit.forecast(1, given=both)[both.columns], both)


def test_sums_stay_in_one_group_or_are_refused(monkeypatch):
    table = panel(100) + 20
    table["total"] = table.iloc[:, ::2].sum(axis=1)
    found = Forecaster().forecast(table, steps=3)
    np.testing.assert_allclose(found.iloc[:, :48:2].sum(axis=1), found["total"])
    monkeypatch.setattr("varxl._forecaster.groups._MOST_TIED", 20)
    with pytest.warns(varxl.DataWarning, match="the largest are not kept to"):
        Forecaster().fit(table)
    with pytest.raises(ValueError, match="ties 50 series together"):
        Forecaster(hierarchy={"all": list(table)}).fit(table)


def test_each_item_keeps_its_own_x():
    rng, items = np.random.default_rng(0), [f"item {i}" for i in range(30)]
    x = pd.DataFrame(rng.random((103, 30)) < 0.3, months(103), items) * 1.0
    y = (50 + 10 * x + rng.normal(size=x.shape))[:100]
    named = [
        pd.concat({name: each}, axis=1).swaplevel(axis=1) for name, each in (("y", y), ("x", x))
    ]
    np.testing.assert_allclose(Forecaster().forecast(*named, steps=3), 50 + 10 * x[100:], atol=1.5)


def test_old_gaps_are_filled_only_when_asked(monkeypatch):
    table = panel(k=12).mask(np.random.default_rng(1).random((150, 12)) < 0.1)
    whole = Forecaster().fit(table)
    monkeypatch.setattr("varxl._forecaster.filling._MANY_GAPS", 0)
    lazy = Forecaster().fit(table)
    np.testing.assert_allclose(lazy.forecast_interval(3).upper, whole.quantiles(3, 0.95), atol=0.06)
    assert "filled" not in vars(fitted_table(lazy).blocks[0])
    pd.testing.assert_frame_equal(lazy.filled, whole.filled)


def test_a_table_too_wide_for_memory_is_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr("varxl._memory.memory_limit", lambda: 10**9)
    table = np.random.default_rng(0).normal(size=(12, 40_000))
    with pytest.raises(ValueError, match=r"about 2\.0 GB .* in several batches"):
        Forecaster().fit(table)
