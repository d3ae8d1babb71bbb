"""Bounds, sums, shares and running totals."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import poisson
from tables import autoregressive, months, said_of

import varxl
from varxl import Forecaster
from varxl._forecaster.stages.reconciliation.mint import projection
from varxl._forecaster.stages.reconciliation.sums import find_sums
from varxl._forecaster.stages.running_totals import find_running_totals

SIZES = [("YS", 30), ("QS", 60), ("MS", 150), ("W", 110), ("D", 200), ("h", 400)]


def table(values, freq, names="abcdefgh"):
    dates = pd.date_range("1990-01-01", periods=len(values), freq=freq)
    return pd.DataFrame(values, dates, list(names)[: values.shape[1]])


def parts(freq, rows, k=4):
    rng = np.random.default_rng(rows)
    drifts = rng.normal(0, 1 / rows, k)
    return table(100 * np.exp(rng.normal(drifts, 0.04, (rows, k)).cumsum(axis=0)), freq)


def outputs(fit, steps=8, **given):
    """Every table of values that a fit gives, one under the other."""
    points = [fit.forecast(steps, point=point, **given) for point in ("median", "mean")]
    return pd.concat([*points, fit.sample(steps, n_draws=200, **given).droplevel("draw")])


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "fit.varxl")
    return varxl.load(tmp_path / "fit.varxl")


@pytest.mark.parametrize(("freq", "rows"), SIZES)
def test_a_percentage_keeps_within_its_bounds(freq, rows, tmp_path):
    rng, time = np.random.default_rng(rows), np.linspace(0, 1, rows)[:, None]
    curve = 100 * expit(7 * time - 2 + rng.normal(0, 0.1, (rows, 1)))
    y = table(
        np.hstack([curve, (40 + 62 * time + rng.normal(0, 2, (rows, 1))).clip(max=100)]), freq
    )
    y.iloc[[-5, -1], 1] = np.nan
    assert Forecaster().fit(y).forecast_interval(12).upper.max().max() > 100
    fit = reloaded(Forecaster(bounds=(0, 100)).fit(y[:-2]), tmp_path).update(y)
    given = pd.DataFrame({"a": [100.0]})
    found = [outputs(fit), outputs(fit, given=given), fit.quantiles(12, [0.001, 0.999])]
    for each in [*found, fit.filled_interval().upper, fit.fitted]:
        assert 0 <= each.min().min() <= each.max().max() <= 100
    assert fit.forecast(2)["a"].min() > 98
    assert "in logits; kept between 0 and 100" in said_of(fit, "a")


def test_what_lies_outside_the_bounds_is_named():
    y = table(np.random.default_rng(0).uniform(1, 9, (40, 2)), "MS")
    fit, wrong = Forecaster(bounds={"b": (None, 10)}).fit(y), y.copy()
    wrong.iloc[14] = 11
    for act in (fit.model.fit, fit.update):
        with pytest.raises(ValueError, match=r"y has 11 for 'b' at 1991-03.*bounds of -inf to 10"):
            act(wrong)
    with pytest.raises(ValueError, match="given has 12 for 'b' at 1993-06"):
        fit.forecast(3, given=pd.DataFrame({"a": [50, 50], "b": [5, 12]}))
    with pytest.raises(ValueError, match=r"bounds names 'B'.*Did you mean 'b'"):
        Forecaster(bounds={"B": (0, 10)}).fit(y)


@pytest.mark.parametrize("bounds", [5, (1,), (2, 1), (0, np.nan), ("0", "1"), {"a": 3}])
def test_bad_bounds(bounds):
    with pytest.raises((TypeError, ValueError), match="bound"):
        Forecaster(bounds=bounds)


@pytest.mark.parametrize("decimals", [12, 0])
@pytest.mark.parametrize(("freq", "rows"), SIZES)
def test_totals_at_several_levels_go_on_adding_up(freq, rows, decimals, tmp_path):
    y = 10 * parts(freq, rows)
    y = y.assign(ab=y.a + y.b, cd=y.c + y.d, all=y.sum(axis=1)).round(decimals).iloc[:, ::-1]
    fit = reloaded(Forecaster().fit(y[:-1]), tmp_path).update(y)
    for found in (
        outputs(fit),
        outputs(fit, given=1.1 * y[["all"]].tail(1).reset_index(drop=True)),
    ):
        np.testing.assert_allclose(found.a + found.b, found.ab, rtol=1e-9)
        np.testing.assert_allclose(found.ab + found.cd, found["all"], rtol=1e-9)
    assert fit.summary().count("kept as a sum") == 3


@pytest.mark.parametrize(("freq", "rows"), SIZES)
def test_shares_go_on_adding_to_their_whole(freq, rows):
    y = parts(freq, rows) ** 3
    fit = Forecaster().fit((100 * y.div(y.sum(axis=1), axis=0)).round(2))
    found = outputs(fit, 20)
    np.testing.assert_allclose(found.sum(axis=1), 100, rtol=1e-9)
    assert found.min().min() >= 0
    assert fit.forecast_interval(20, level=0.999).upper.max().max() <= 100
    assert "kept as a sum: 100 = a + b + c + d" in fit.summary()


def test_draws_of_a_sum_agree_with_its_intervals():
    y = parts("MS", 150)
    fit = Forecaster().fit(y.assign(all=y.sum(axis=1)))
    draws, bands = (
        fit.sample(6, n_draws=4000).to_numpy().reshape(4000, 6, 5),
        fit.forecast_interval(6),
    )
    inside = (bands.lower.to_numpy() <= draws) & (draws <= bands.upper.to_numpy())
    np.testing.assert_allclose(inside.mean(axis=(0, 1)), 0.9, atol=0.05)


def test_a_gap_in_a_sum_is_filled_exactly():
    y = parts("QS", 60)
    y["all"] = y.sum(axis=1)
    holed = y.copy()
    holed.iloc[[20, -1], 1] = np.nan
    filled = Forecaster().fit(holed).filled_interval()
    for found in (filled.forecast, filled.lower, filled.upper):
        np.testing.assert_allclose(found, y, rtol=1e-8)


def test_identities_can_be_turned_off_and_are_dropped_when_they_break():
    y = parts("QS", 60)
    y["all"] = y.sum(axis=1)
    assert "as a sum" not in Forecaster(identities=False).fit(y).summary()
    fit = Forecaster().fit(y[:-1])
    y.iloc[-1, -1] *= 1.2
    with pytest.warns(varxl.DataWarning, match="no longer add up"):
        assert "as a sum" not in fit.update(y).summary()


def test_mint_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    summing, root = np.vstack([np.eye(3), [[1, 1, 0], [1, 1, 1]]]), rng.normal(size=(5, 9))
    signs, covariance = np.hstack([summing[3:], -np.eye(2)]), root @ root.T
    values, size = rng.normal(size=(1, 1, 5)), np.sqrt(np.diag(covariance))
    found = projection(signs, np.zeros(2), size[None], covariance).apply(
        values, np.outer([-1, 1], np.full(5, np.inf))
    )
    correlation = 0.7 * covariance / np.outer(size, size) + 0.3 * np.eye(5)
    taper = np.exp(-(np.log(size / size[:, None]) ** 2) / 50)
    precision = np.linalg.inv(correlation * taper * np.sqrt(np.outer(size, size)))
    bottom = np.linalg.solve(summing.T @ precision @ summing, summing.T @ precision @ values[0, 0])
    np.testing.assert_allclose(found[0, 0], summing @ bottom)


def test_totals_are_found_among_more_series_than_rows():
    leaves = np.random.default_rng(0).lognormal(np.linspace(0, 2, 60), 0.3, (30, 60))
    values = np.column_stack([leaves, leaves.reshape(30, 5, 12).sum(axis=1), leaves.sum(axis=1)])
    sums = find_sums(values, np.ones(73, dtype=bool))
    assert np.linalg.matrix_rank(sums.signs) == 13


@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_found_by_chance(seed):
    rng, (rows, k) = np.random.default_rng(seed), [(15, 6), (40, 200), (300, 30)][seed % 3]
    tables = [
        rng.poisson(rng.uniform(0.02, 3, k), (rows, k)),
        (100 + rng.normal(0, 0.5, (rows, k)).cumsum(axis=0)).round(),
        (50 + rng.normal(0, 1, (rows, 1)).cumsum(axis=0) + rng.normal(0, 0.3, (rows, k))).round(1),
        100 * np.exp((0.03 + 0.003 * autoregressive(rng, (rows, k), 0.8)).cumsum(axis=0)),
    ]
    for values in tables:
        assert find_sums(values * 1.0, np.ones(k, dtype=bool)) is None
        assert not find_running_totals(values * 1.0).any()


def test_a_stated_hierarchy_adds_its_totals(tmp_path):
    y, hierarchy = parts("MS", 80), {"all": ["north", "c", "d"], "north": ["a", "b"]}
    fit = reloaded(Forecaster(hierarchy=hierarchy, identities=False).fit(y[:-2]), tmp_path)
    y.iloc[-4, 0] += 1  # a revision
    fit = fit.update(y)
    found = pd.concat([outputs(fit), fit.filled])
    assert list(found) == [*"abcd", "north", "all"]
    np.testing.assert_allclose(found[list("abcd")].sum(axis=1), found["all"], rtol=1e-9)
    np.testing.assert_allclose(found.a + found.b, found.north, rtol=1e-9)
    assert list(varxl.backtest(Forecaster(hierarchy=hierarchy), y, t2=78).actual) == list(found)


@pytest.mark.parametrize(
    ("hierarchy", "message"),
    [
        ({"all": ["a", "B"]}, "part 'B'.*Did you mean 'b'"),
        ({"c": ["a", "b"]}, "'c' is .* at 1990-01.*its parts add up to"),
        ({"x": ["a", "y"], "y": ["x"]}, "a part of itself"),
        ({"x": ["a", "a"]}, "only once"),
        (["a", "b"], "map each total"),
    ],
)
def test_a_bad_hierarchy(hierarchy, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Forecaster(hierarchy=hierarchy).fit(parts("MS", 30))


@pytest.mark.parametrize(("freq", "rows"), SIZES)
def test_a_running_total_never_falls(freq, rows, tmp_path):
    rng = np.random.default_rng(rows)
    rates = 0.5 + np.outer(np.exp(-np.arange(rows) * 6 / rows), [300, 80])
    y = table(rng.poisson(rates).cumsum(axis=0) * 1.0, freq)
    y["all"] = y.a + y.b
    y.iloc[rows // 2, 0] = np.nan
    fit = reloaded(Forecaster().fit(y[:-1]), tmp_path).update(y)
    bands, draws = fit.forecast_interval(10), fit.sample(10, n_draws=50).to_numpy()
    for path in (bands.forecast, bands.lower, bands.upper, *draws.reshape(50, 10, 3)):
        assert np.diff(np.vstack([y[-1:], path]), axis=0).min() >= -1e-6
    np.testing.assert_allclose(draws[:, :2].sum(axis=1), draws[:, 2])
    assert fit.filled["a"].is_monotonic_increasing
    assert "running totals: 'a', 'b', 'all'" in fit.summary()


def test_a_running_total_has_the_quantiles_of_its_increments_sum():
    rng = np.random.default_rng(1)
    y = pd.DataFrame(rng.poisson(20, (300, 6)).cumsum(axis=0), months(300)).add_prefix("s")
    fit = Forecaster().fit(y)
    found = fit.quantiles(12, [0.1, 0.5, 0.9]).iloc[-1].unstack().sub(y.iloc[-1], axis=0).mean()
    np.testing.assert_allclose(found, poisson.ppf([0.1, 0.5, 0.9], 240), atol=9)
    goal = pd.DataFrame({"s0": y.s0.iloc[-1] + 200.0}, fit.forecast(6).index[-1:])
    path = fit.forecast(7, given=goal)["s0"] - y.s0.iloc[-1]
    np.testing.assert_allclose(path, [33, 67, 100, 133, 167, 200, 220], atol=4)
    with pytest.raises(ValueError, match="below an earlier value of that running total"):
        fit.forecast(6, given=goal - 201)
    with pytest.warns(varxl.DataWarning, match="running totals fell: 's0'"):
        fit.update(goal - 201)
