import designs
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import adfuller

import varxl

CLASSICAL = {"robust": False, "extra_lags": 0}


def rates(seeds, **settings):
    """The shares of true nulls, and of true links, that 5% tests reject."""
    found = []
    for seed in range(seeds):
        y, links = designs.network(seed, **settings)
        pvalues = varxl.granger(y, p=3).pvalues.to_numpy()
        nulls = ~links & ~np.eye(len(links), dtype=bool)
        found.append([(pvalues[nulls] < 0.05).mean(), (pvalues[links] < 0.05).mean()])
    return np.mean(found, axis=0)


def regression(y, effect, lags):
    design = pd.concat({lag: y.shift(lag) for lag in range(1, lags + 1)}, axis=1)[lags:]
    return sm.OLS(y[effect].to_numpy()[lags:], np.c_[design, np.ones(len(design))]), design.columns


def test_pairs_and_blocks_agree_with_statsmodels():
    y, _ = designs.network(0, k=5, p=2)
    theirs, ours = VAR(y).fit(2), varxl.granger(y, p=2, **CLASSICAL)
    assert not ours.selected
    assert np.isnan(np.diag(ours.pvalues)).all()
    for effect, cause in [("s0", "s1"), ("s1", "s0"), ("s4", "s2")]:
        wald = theirs.test_causality(effect, cause)
        assert ours.statistics.loc[effect, cause] == pytest.approx(wald.test_statistic)
        model, columns = regression(y, effect, 2)
        exact = model.fit().f_test(np.eye(11)[:10][columns.get_level_values(1) == cause])
        assert ours.pvalues.loc[effect, cause] == pytest.approx(exact.pvalue)
    blocks = {"a": ["s0", "s1"], "b": ["s2", "s3"]}
    joint = varxl.granger(y, p=2, blocks=blocks, **CLASSICAL)
    wald = theirs.test_causality(blocks["a"], blocks["b"])
    assert joint.statistics.loc["a", "b"] == pytest.approx(wald.test_statistic)
    assert joint.pvalues.loc["a", "b"] == pytest.approx(wald.pvalue, rel=0.05, abs=1e-3)
    by_series = pd.Series(["a", "a", "b", "b"], y.columns[:4])
    assert varxl.granger(y, p=2, blocks=by_series, **CLASSICAL).pvalues.equals(joint.pvalues)


@pytest.mark.parametrize("extra", [1, 2])
def test_extra_lags_make_toda_and_yamamotos_test(extra):
    y, _ = designs.network(1, k=3, p=2, levels=True)
    model, columns = regression(y, "s0", 2 + extra)
    tested = [lag <= 2 and name == "s2" for lag, name in columns]
    theirs = model.fit().f_test(np.eye(len(columns) + 1)[:-1][tested])
    ours = varxl.granger(y, p=2, robust=False, extra_lags=extra)
    assert ours.pvalues.loc["s0", "s2"] == pytest.approx(theirs.pvalue)


def test_unit_roots_are_counted_as_dickey_and_fuller_would():
    y, _ = designs.network(3, k=3, rows=300)
    y["s1"], y["s2"] = y["s1"].cumsum(), y["s2"].cumsum().cumsum()
    assert list(varxl.granger(y, p=3).extra_lags) == [0, 1, 2]
    near = designs.run(
        0.93 * np.eye(12)[None], designs.shocks(np.random.default_rng(0), 300, 12), 250
    )
    theirs = np.array([adfuller(near[name], 1, autolag="BIC")[0] + 3.43 for name in near])
    clear = np.abs(theirs) > 0.15  # they refit on one more row
    assert len(set(theirs[clear] > 0)) == 2
    np.testing.assert_array_equal(varxl.granger(near, p=1).extra_lags[clear], theirs[clear] > 0)


def test_the_robust_statistic_nears_whites_in_a_long_sample(monkeypatch):
    monkeypatch.setattr("varxl._inference.design._VOLATILE", np.inf)
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.uniform(-1, 1, (4000, 2)), columns=["a", "b"])
    y["a"] = y["a"] * y["b"].shift(fill_value=1) + 0.03 * y["b"].shift(fill_value=0)
    model, _ = regression(y, "a", 1)
    white, plain = (model.fit(cov_type=kind).tvalues[1] ** 2 for kind in ("HC3", "nonrobust"))
    assert plain > 1.5 * white
    assert varxl.granger(y, p=1).statistics.loc["a", "b"] == pytest.approx(white, rel=0.02)


def test_size_and_power_with_sixty_series():
    size, power = rates(3)
    assert 0.03 < size < 0.08
    assert power > 0.85


@pytest.mark.parametrize(
    "settings", [{"volatility": "garch"}, {"volatility": "2020"}, {"levels": True}, {"rows": 70}]
)
def test_the_size_holds_on_awkward_series(settings):
    assert 0.025 < rates(3, **{"k": 30, "rows": 140} | settings)[0] < 0.08


def test_wide_blocks_combine_their_pairs():
    y, _ = designs.network(0, k=20, rows=120)
    pairs = varxl.granger(y, p=3).pvalues.iloc[:10, 10:]
    result = varxl.granger(y, p=3, blocks={name: i // 10 for i, name in enumerate(y)})
    simes = multipletests(pairs.to_numpy().ravel(), method="fdr_bh")[1].min()
    assert result.pvalues.loc[0, 1] == pytest.approx(simes)
    assert np.isnan(result.statistics.loc[0, 1])


def test_the_network_goes_into_networkx():
    y, links = designs.network(0, k=6, rows=1000)
    result = varxl.granger(y, p=3)
    graph = nx.from_pandas_edgelist(result.edges(0.001), edge_attr=True, create_using=nx.DiGraph)
    assert set(graph.edges) == {(f"s{cause}", f"s{effect}") for effect, cause in np.argwhere(links)}
    edges = result.edges(1)
    np.testing.assert_allclose(edges["qvalue"], multipletests(edges["pvalue"], method="fdr_bh")[1])


@pytest.mark.parametrize("select", [False, True])
def test_units_and_order_change_nothing_and_x_is_only_a_cause(select):
    y, _ = designs.network(3, k=6)
    whole = varxl.granger(y, p=2, select=select).pvalues
    other = y.iloc[:, ::-1] * 10.0 ** np.arange(-15, 15, 5) + 1e-14
    part = varxl.granger(other.iloc[:, :4], other.iloc[:, 4:], 2, select=select).pvalues
    assert part.shape == (4, 6)
    np.testing.assert_allclose(part, whole.loc[part.index, part.columns], rtol=1e-3)


@pytest.mark.parametrize("select", [False, True])
def test_twins_and_constants_are_not_tested(select):
    y, _ = designs.network(0, k=4)
    with pytest.warns(varxl.DataWarning) as caught:
        pvalues = varxl.granger(y.assign(twin=2 * y["s0"], peg=1.0), p=2, select=select).pvalues
    assert "Drop any duplicate" in str(caught[-1].message)
    assert pvalues[["s0", "twin", "peg"]].isna().all(axis=None)
    assert pvalues.loc["peg"].isna().all()
    assert pvalues.loc["s1", ["s2", "s3"]].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 20}, "use fewer lags"),
        ({"x": 2}, "write p=2"),
        ({"extra_lags": 3}, "at most 2"),
        ({"blocks": {"gpd": 1}}, "Did you mean 'gdp'"),
        ({"blocks": {"a": ["gdp"], "b": ["gdp"]}}, "in one block"),
        ({"blocks": {"gdp": 1, "cpi": 1}}, "at least two"),
        ({"blocks": ["gdp"]}, "must map"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        varxl.granger(y, **options)
