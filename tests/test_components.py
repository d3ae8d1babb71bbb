"""Means, quantiles, fitted values and components; backtests with x that is known ahead."""

import numpy as np
import pandas as pd
import pytest
from tables import autoregressive, economy, months, office, ragged

import varxl
from varxl import Forecaster


def promoted(freq="D", rows=400, seed=0):
    rng, dates = np.random.default_rng(seed), pd.date_range("2020-01-01", periods=rows, freq=freq)
    x = pd.DataFrame({"promotion": rng.random(rows) < 0.2, "noise": rng.normal(size=rows)}, dates)
    mean = 100 + 25 * x["promotion"] + 10 * (dates.day_of_week == 5) * (freq == "D")
    return pd.DataFrame(rng.normal(0, 2, (rows, 2)), dates, ["a", "b"]).add(mean, axis=0), x


def recombined(parts):
    levels = list(range(parts.columns.nlevels - 1))
    by_series = parts.T.groupby(level=levels, sort=False)
    sums, products = by_series.sum(min_count=1).T, by_series.prod(min_count=1).T
    sums[parts.attrs["multiplicative"]] = products[parts.attrs["multiplicative"]]
    return sums


@pytest.mark.parametrize(
    "model", [Forecaster(), varxl.VARXL(2, lam=1)], ids=["forecaster", "varxl"]
)
def test_quantiles_are_the_ends_of_intervals_and_residuals_add_to_y(model):
    y = economy()
    fit = model.fit(y)
    table, bands = fit.quantiles(4, [0.95, 0.5, 0.05]), fit.forecast_interval(4)
    assert table.columns.names == ["series", "level"]
    for level, expected in ((0.05, bands.lower), (0.5, bands.forecast), (0.95, bands.upper)):
        np.testing.assert_allclose(table.xs(level, axis=1, level="level"), expected)
    np.testing.assert_allclose((fit.fitted + fit.residuals).iloc[-100:], y[-100:], atol=1e-9)
    assert fit.residuals["gap"].std() == pytest.approx(1, abs=0.2)  # the shocks'
    with pytest.raises(ValueError, match="levels"):
        fit.quantiles(4, [5, 95])
    with pytest.raises(ValueError, match="point must be one of"):
        fit.forecast(4, point="mode")


def test_the_mean_of_a_lognormal_series():
    y = pd.DataFrame(np.random.default_rng(0).lognormal(0, 0.6, (400, 8)), months(400))
    fit = Forecaster().fit(y)
    assert fit.forecast(3).to_numpy().mean() == pytest.approx(1, abs=0.06)
    assert fit.forecast(3, point="mean").to_numpy().mean() == pytest.approx(np.exp(0.18), abs=0.06)


@pytest.mark.parametrize(("freq", "rows"), [("D", 400), ("W", 200), ("MS", 150), ("h", 900)])
def test_a_promotion_is_worth_what_it_adds(freq, rows):
    y, x = promoted(freq, rows)
    parts = Forecaster().fit(y[:-20], x).components(20)
    own = parts["a"]
    if "a" in parts.attrs["multiplicative"]:
        worth = own.prod(axis=1) * (1 - 1 / own["promotion"])
    else:
        worth = own["promotion"]
    assert worth[x["promotion"]].mean() == pytest.approx(25, abs=1)
    assert worth[~x["promotion"]].abs().mean() < 0.5


@pytest.mark.parametrize("kind", ["ragged", "office", "items", "mixed"])
def test_components_make_up_the_fitted_values_and_the_forecast(kind, tmp_path):
    y, x = (
        office()
        if kind == "office"
        else promoted("W", 150)
        if kind == "items"
        else (ragged(), None)
    )
    if kind == "items":
        y.columns = pd.MultiIndex.from_product([["a", "b"], ["sales"]])
        x.columns = pd.MultiIndex.from_tuples([("a", "promotion"), ("", "level")])
    if kind == "mixed":
        y["quarterly"] = y["gap"].rolling(3).mean().where(y.index.month % 3 == 0)
        y["total"] = y["claims"].cumsum()
    Forecaster().fit(y[:-9], x).save(tmp_path / "fit.varxl")
    fit = varxl.load(tmp_path / "fit.varxl").update(y[:-6])
    parts, expected = fit.components(6), pd.concat([fit.fitted, fit.forecast(6)])
    assert parts.index.equals(expected.index)
    found = recombined(parts)[expected.columns].where(expected.notna())
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    names = {
        "ragged": {"level", "year"},
        "office": {"level", "day", "year", "recurring dates", "heat", "shut", "closures"},
        "items": {"level", "promotion", "level (x)"},
        "mixed": {"level", "year"},
    }
    assert names[kind] <= set(parts.columns.get_level_values("part"))
    assert fit.components().equals(parts[:-6])


def test_components_are_drawn():
    y, x = promoted()
    panels = varxl.plot.components(Forecaster(logs=True).fit(y[:-14], x), "b", steps=14)
    assert {panel.get_title("left") for panel in panels} >= {"level", "week", "noise", "promotion"}
    assert "b:\nthese parts multiply" in panels[0].figure.get_suptitle()


def test_a_backtest_sees_what_is_known_ahead_and_nothing_else():
    y, x = promoted(rows=240)
    settings = {"horizon": 2, "t2": 150, "stride": 9}
    blind = varxl.backtest(Forecaster(), y, x, **settings)
    seeing = varxl.backtest(Forecaster(), y, x, known=["promotion"], **settings)
    assert seeing.forecasts.index.equals(y.index[151::9])
    assert seeing.mae < 0.5 * blind.mae
    y.iloc[231:], x.iloc[231:, 1], x.iloc[233:, 0] = 0, 9, True
    changed = varxl.backtest(Forecaster(), y, x, 2, t2=231, known="promotion", stride=9)
    np.testing.assert_allclose(changed.forecasts, seeing.forecasts[-1:])


def test_a_stride_picks_among_a_regression_models_origins():
    y = pd.DataFrame(autoregressive(np.random.default_rng(0), (90, 2)), months(90))
    every, some = (
        varxl.backtest(varxl.VARXL(1), y, horizon=2, stride=n, keep_coef=True) for n in (1, 4)
    )
    for name in ("forecasts", "actual", "upper", "coef"):
        np.testing.assert_allclose(getattr(some, name), getattr(every, name)[::4])


def test_known_is_refused_where_it_cannot_be_used():
    y, x = promoted(rows=60)
    with pytest.raises(ValueError, match=r"known names 'promo'.*Did you mean 'promotion'"):
        varxl.backtest(Forecaster(), y, x, known="promo")
    with pytest.raises(ValueError, match="there is no x"):
        varxl.backtest(Forecaster(), y, known="promotion")
    with pytest.raises(ValueError, match="known= is for a Forecaster"):
        varxl.backtest(varxl.VARXL(1), y, x, known="promotion")
    models = {"ours": Forecaster(), "mean": varxl.SampleMean()}
    with pytest.warns(varxl.VarxlWarning, match="cannot use x that is known ahead: 'mean'"):
        result = varxl.compare(models, y, x, known="promotion", stride=7, level=None)
    assert len(result.losses) == 3


@pytest.mark.parametrize("freq", ["W", "MS"])
@pytest.mark.parametrize("is_permanent", [False, True])
def test_an_effect_piles_up_only_if_it_is_permanent(freq, is_permanent):
    rng, dates = np.random.default_rng(1), pd.date_range("2010", periods=168, freq=freq)
    x = pd.DataFrame({"promotion": rng.random(168) < 0.2}, dates)
    effect = 25 * (x["promotion"].cumsum() if is_permanent else x["promotion"])
    y = 200 + np.linspace(0, 60, 168) + effect + rng.normal(0, 2, 168)
    parts = varxl.Forecaster(logs=False).fit(y[:156].rename("y"), x).components(12)
    np.testing.assert_allclose(parts["y", "promotion"][-12:], effect[-12:], atol=1.5, rtol=0.1)
