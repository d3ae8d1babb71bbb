import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from tables import ragged

import varxl
from varxl import plot

NAMES = [r"$\bad$", "US$ to C$", "_x"]


@pytest.fixture
def fit(y, x):
    yield varxl.VARXL(2, penalty="basic").fit(y.set_axis(NAMES, axis=1), x)
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()  # fails if a name is read as mathematics
    plt.close("all")


def test_coefficients(fit):
    ax = plt.subplots()[1]
    assert plot.coefficients(fit, ax) is ax
    np.testing.assert_array_equal(ax.images[0].get_array().mask, fit.coef == 0)
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES


def test_validation(fit):
    ax = plot.validation(fit)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), fit.validation[["lam", "loss"]])
    assert ax.collections[-1].get_offsets()[0, 0] == fit.lam


def test_forecast(fit, y):
    interval = fit.forecast_interval()
    axes = plot.forecast(interval, y.set_axis(NAMES, axis=1))
    assert [ax.get_title() for ax in axes] == NAMES
    assert axes[1].lines[-1].get_ydata()[0] == interval.forecast.iloc[0, 1]
    with pytest.raises(ValueError, match="3 axes"):
        plot.forecast(interval, ax=axes[0])


def test_responses(fit):
    responses = fit.impulse_responses(4, level=0.9, n_draws=5)
    ax = plot.responses(responses, NAMES[0], NAMES[1])
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), responses.estimate[NAMES[0], NAMES[1]])


def test_comparison(fit, y):
    result = varxl.compare({NAMES[0]: fit.model, "mean": varxl.SampleMean()}, y, n_draws=50)
    points = plot.comparison(result).collections[-1].get_offsets()[:, 0]
    assert sorted(points) == sorted(result.table["relative_msfe"])


def test_a_fan_with_the_filled_cells_marked(fit):
    table = ragged()
    whole = varxl.Forecaster().fit(table)
    ax = plot.forecast(whole, series="gap")
    marks, *bands = ax.collections
    np.testing.assert_allclose(marks.get_offsets()[:, 1], whole.filled["gap"][-2:])
    for band, level in zip(bands, (0.9, 0.7, 0.5), strict=True):
        top = whole.forecast_interval(12, level=level).upper["gap"].max()
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
    assert (
        len(plot.forecast(whole.forecast_interval(3), series="gap", levels=[0.99]).collections) == 1
    )


@pytest.mark.parametrize("labels", [[3, 1, 2], [("a", 1), ("a", 2), ("b", 1)]])
def test_a_series_is_picked_by_any_label(labels, fit, y):
    y.columns = pd.Index(labels)
    result = varxl.Forecaster().forecast_interval(y)
    assert (
        plot.forecast(result, y, labels[1]).lines[-1].get_ydata()[0] == result.forecast.iloc[0, 1]
    )
    assert len(plot.forecast(result, y, labels[:2])) == 2


def test_the_network(fit, y):
    result = varxl.granger(y.set_axis(NAMES, axis=1), p=2)
    ax = plot.granger(result, fdr=0.5)
    drawn = ~np.ma.getmaskarray(ax.images[0].get_array())
    assert drawn.sum() == len(result.edges(0.5)) > 0
    assert [label.get_text() for label in ax.get_xticklabels()] == NAMES


def test_connectedness(fit):
    result, rolling = fit.connectedness(), fit.rolling_connectedness(50)
    assert plot.connectedness(result).images[0].get_array()[2, 0] == result.table.iloc[2, 0]
    np.testing.assert_array_equal(plot.connectedness(rolling).lines[0].get_ydata(), rolling.total)


def test_a_history(fit):
    table = fit.historical_decomposition()
    ax = plot.historical_decomposition(table[-20:], NAMES[2])
    moved = table[NAMES[2]].drop(columns="start").sum(axis=1)[-20:]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), moved)
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {*NAMES, "oil", "fx"}
    assert len(plot.historical_decomposition(table)) == 3
    with pytest.raises(TypeError, match="choose with series="):
        plot.historical_decomposition(table[NAMES[0]])


def test_diagnostics(fit, y):
    y.iloc[30, 0] += 30
    result = fit.model.fit(y.set_axis(NAMES, axis=1)).diagnostics()
    ax = plot.diagnostics(result)
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 0], result.pvalues.iloc[:, 0])
    assert ax.texts[2].get_text() == NAMES[0]


@pytest.mark.parametrize("series", ["gdp", None])
def test_the_fan_has_a_legend(y, series):
    axes = np.ravel(varxl.plot.forecast(varxl.Forecaster().fit(y), series=series))
    legend = axes[0].get_legend() or axes[0].figure.legends[0]
    bands = [f"{level}% interval" for level in (90, 70, 50)]
    assert [text.get_text() for text in legend.get_texts()] == ["history", "forecast", *bands]


@pytest.mark.filterwarnings("error:constrained_layout not applied")
def test_long_names_stay_on_the_figure_and_apart():
    text = "Consumer Price Index for All Urban Consumers: {} in U.S. City Average, Index 1982=100"
    names = [text.format(kind) for kind in ("Food", "Energy", "Shelter", "Apparel")]
    y = varxl.simulate.generate(0.4 * np.eye(4), 80, seed=0).y.set_axis(names, axis=1).cumsum()
    fit, whole = varxl.VARXL(1, lam=1).fit(y), varxl.Forecaster().fit(y)
    drawn = [
        varxl.plot.forecast(whole),
        varxl.plot.components(whole),
        varxl.plot.responses(fit.impulse_responses(), names[:3]),
        varxl.plot.historical_decomposition(fit.historical_decomposition()),
        varxl.plot.diagnostics(fit.diagnostics()),
        varxl.plot.coefficients(fit),
        varxl.plot.granger(varxl.granger(y, p=1)),
        varxl.plot.connectedness(fit.connectedness()),
    ]
    for panels in map(np.ravel, drawn):
        (figure := panels[0].figure).draw_without_rendering()
        assert figure.get_tightbbox().width <= figure.get_figwidth() + 0.01
        assert min(panel.bbox.width for panel in panels) > 1.5 * figure.dpi
        titles = [panel.title.get_window_extent() for panel in panels if panel.get_title()]
        assert all(box.count_overlaps(titles) == 1 for box in titles)
    assert drawn[-1].get_yticklabels()[1].get_text() == "… Energy …"
