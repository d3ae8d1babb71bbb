"""A first look: a forecast of US macroeconomic data, and the six penalties on them."""

from importlib.util import find_spec

import click
import numpy as np
import pandas as pd

import varxl
from varxl._cli.terminal import say
from varxl._common import import_extra
from varxl._penalties.builtin import PAPER


def demo() -> None:
    """Forecast US macro data, then backtest the paper's six penalties."""
    title, levels, y, x = _macro_data() if find_spec("statsmodels") else _simulated_data()
    fit = varxl.Forecaster().fit(levels)
    result = fit.forecast_interval(4)
    click.echo(f"{title}\n\n{fit.summary()}\n\nForecast, with 90% intervals:")
    table = result.to_frame().swaplevel().loc[list(y.columns)]
    click.echo(table.to_string(float_format="{:.2f}".format))

    click.echo(f"\nThe paper's job, on stationary series, {y.index[0]} to {y.index[-1]}")
    click.echo(f"y: {', '.join(y.columns)}\nx: {', '.join(x.columns)}\n")
    models = varxl.standard_models(p=4, s=4)
    shown = {name: models[name] for name in (*PAPER, "bic", "mean", "random_walk")}
    table = varxl.compare(shown, y, x, level=None).table[["msfe", "relative_msfe", "sparsity"]]
    click.echo("One-step backtest on the last third of the rows:")
    click.echo(table.to_string(float_format="{:.3f}".format))


def _macro_data() -> tuple[str, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    data = import_extra("statsmodels.datasets.macrodata", "demo").load_pandas().data
    data.index = pd.period_range("1959Q1", periods=len(data), freq="Q", name="quarter")
    growing = ["realgdp", "cpi", "realcons", "realinv", "realgovt", "realdpi", "m1"]
    series = (400 * np.log(data[growing])).join(data[["unemp", "tbilrate"]]).diff().iloc[1:]
    modelled = ["realgdp", "cpi", "unemp", "tbilrate"]
    title = "US output, prices and rates, in levels (FRED and the BLS, through statsmodels)"
    return title, data[series.columns], series[modelled], series.drop(columns=modelled)


def _simulated_data() -> tuple[str, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    say("the US data come with statsmodels; to use them: python -m pip install statsmodels")
    data = varxl.simulate.scenario(3, n_obs=160, seed=0)
    dates = pd.period_range("1980Q1", periods=160, freq="Q", name="quarter")
    assert data.x is not None
    y, x = data.y.set_axis(dates), data.x.set_axis(dates)
    return "Simulated data", y.join(x), y, x
