"""The commands that work on files."""

from pathlib import Path
from typing import Any

import click

import varxl
from varxl._cli.inputs import input_options, load
from varxl._cli.output import STANDARD_OUTPUT, check_targets, deliver, say
from varxl._common import MOST_PANELS
from varxl._data.dataset import make_dataset
from varxl._models.regression import Regression, direct_interval
from varxl._penalties.registry import penalty_class

_FILE = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
_output = click.option("-o", "--output", type=_FILE, help="Write CSV here; - is standard output.")
_plot = click.option("--plot", type=_FILE, help="Draw the result into this PNG, PDF or SVG file.")
_jobs = click.option("-j", "--jobs", default=-1, help="Cores to use; -1 is all.")


@click.command()
@input_options
@click.option(
    "--penalty", default="auto", help="A name from `varxl penalties`; auto blends several."
)
@click.option("-n", "--steps", type=click.IntRange(1), default=4, help="How far ahead.")
@click.option(
    "--coverage",
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.9,
    help="Of the intervals.",
)
@click.option("--levels/--no-levels", default=True, help="Undo the transformation codes.")
@_output
@_plot
@_jobs
def forecast(
    penalty: str,
    steps: int,
    coverage: float,
    levels: bool,
    output: Path | None,
    plot: Path | None,
    jobs: int,
    **reading: Any,
) -> None:
    """Forecast the series in FILE, with intervals."""
    check_targets(reading["file"], output, plot)
    inputs = load(**reading)
    model: Regression = varxl.AutoVARXL(inputs.p, s=inputs.s, n_jobs=jobs)
    if penalty != "auto":
        model = varxl.VARXL(inputs.p, s=inputs.s, penalty=penalty, n_jobs=jobs)
    result, chosen = direct_interval(model, make_dataset(inputs.y, inputs.x), steps, coverage, None)
    for step, choice in enumerate(chosen, 1):
        say(f"step {step}: {type(model).__name__ if penalty == 'auto' else penalty} chose {choice}")

    history, units = (
        inputs.y,
        "transformed units" if inputs.levels is not None else "the file's units",
    )
    if levels and inputs.levels is not None:
        result, units = varxl.to_levels(result, inputs.levels), "levels"
        history = inputs.levels.loc[inputs.y.index]
    say(f"direct forecasts in {units}, with {coverage * 100:g}% intervals")
    axes = None
    if plot is not None:
        if inputs.y.shape[1] > MOST_PANELS:
            say(f"the plot shows the first {MOST_PANELS} series")
        axes = varxl.plot.forecast(result, history, list(inputs.y.columns[:MOST_PANELS]))
    deliver(result.to_frame().rename_axis(["date", "series"]), output, plot, axes)


@click.command()
@input_options
@click.option("--models", help="Names with commas between them. [default: the paper's 12 and auto]")
@click.option("--horizon", type=click.IntRange(1), default=1, help="How far ahead.")
@click.option("--benchmark", help="The model that MSFE is relative to. [default: mean]")
@click.option("--mcs/--no-mcs", default=True, help="Find the model confidence set.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the bootstrap.")
@_output
@_plot
@_jobs
def compare(
    models: str | None,
    horizon: int,
    benchmark: str | None,
    mcs: bool,
    seed: int,
    output: Path | None,
    plot: Path | None,
    jobs: int,
    **reading: Any,
) -> None:
    """Backtest several models on the last third of FILE."""
    check_targets(reading["file"], output, plot)
    inputs = load(**reading)
    p, s = inputs.p, inputs.s
    known = {"auto": varxl.AutoVARXL(p, s=s), **varxl.standard_models(p, s)}
    names = list(known) if models is None else [name.strip() for name in models.split(",")]
    result = varxl.compare(
        {name: known.get(name) or varxl.VARXL(p, s=s, penalty=name) for name in names},
        inputs.y,
        inputs.x,
        horizon,
        benchmark=benchmark,
        level=0.15 if mcs else None,
        seed=seed,
        n_jobs=jobs,
    )
    dates = result.losses.index
    say(f"scored {len(dates)} forecasts at horizon {horizon}, for {dates[0]} to {dates[-1]}")
    deliver(result.table, output, plot, plot and varxl.plot.comparison(result))


@click.command()
@click.option(
    "--scenario", type=click.IntRange(1, 6), help="One of the paper's, and not a random one."
)
@click.option("-n", "--rows", type=click.IntRange(1), default=200)
@click.option("-k", "--series", type=click.IntRange(1), default=5, help="Modelled series.")
@click.option("-m", "--exogenous", type=click.IntRange(0), default=0, help="Exogenous series.")
@click.option("-p", "--lags", type=click.IntRange(1), default=4)
@click.option("--pattern", default="basic", help="The penalty whose sparsity to follow.")
@click.option("--seed", type=click.IntRange(0), default=0)
@_output
def simulate(
    scenario: int | None,
    rows: int,
    series: int,
    exogenous: int,
    lags: int,
    pattern: str,
    seed: int,
    output: Path | None,
) -> None:
    """Write simulated stationary series as CSV."""
    check_targets(None, output)
    if scenario is None:
        coef = varxl.simulate.random_coef(series, lags, m=exogenous, pattern=pattern, seed=seed)
        data = varxl.simulate.generate(coef, rows, seed=seed + 1)
    else:
        source = click.get_current_context().get_parameter_source
        for name in ("series", "exogenous", "lags", "pattern"):
            if source(name) is click.core.ParameterSource.COMMANDLINE:
                raise click.UsageError(f"a scenario fixes its own --{name}; leave one of them out")
        data = varxl.simulate.scenario(scenario, rows, seed)
    deliver(data.y if data.x is None else data.y.join(data.x), output or STANDARD_OUTPUT)


@click.command()
def penalties() -> None:
    """List the penalties, and who provides each."""
    providers = varxl.list_penalties()
    widths = max(map(len, providers)), max(map(len, providers.values()))
    for name, provider in providers.items():
        try:
            summary = (penalty_class(name).__doc__ or "").strip().partition("\n")[0]
        except ValueError:
            summary = "Claimed by more than one plugin, so it cannot be used by name."
        click.echo(f"{name:{widths[0]}}  {provider:{widths[1]}}  {summary}")
