"""The commands that compare, simulate and list."""

from pathlib import Path
from typing import Any

import click

import varxl
from varxl._cli.inputs import input_options, load
from varxl._cli.output import (
    STANDARD_OUTPUT,
    check_targets,
    deliver,
    jobs_option,
    output_option,
    plot_option,
)
from varxl._cli.terminal import say
from varxl._penalties.registry import penalty_class


@click.command()
@input_options
@click.option(
    "--models",
    help="Names with commas between them; one is forecaster. [default: the paper's 12 and auto]",
)
@click.option("--horizon", type=click.IntRange(1), default=1, help="How far ahead.")
@click.option("--stride", type=click.IntRange(1), default=1, help="Rows between the origins.")
@click.option(
    "--known", multiple=True, help="A series of x that is known ahead, which forecaster may use."
)
@click.option("--benchmark", help="The model that MSFE is relative to. [default: mean]")
@click.option("--mcs/--no-mcs", default=True, help="Find the model confidence set.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the bootstrap.")
@output_option
@plot_option
@jobs_option
def compare(
    models: str | None,
    horizon: int,
    stride: int,
    benchmark: str | None,
    mcs: bool,
    seed: int,
    output: Path | None,
    plot: Path | None,
    jobs: int,
    **reading: Any,
) -> None:
    """Backtest several models on the last third of FILE."""
    check_targets([reading["file"]], [output], plot)
    inputs = load(**reading)
    p, s = inputs.p or 0, inputs.s
    named: dict[str, varxl.Model] = {"auto": varxl.AutoVARXL(p, s=s), **varxl.standard_models(p, s)}
    usual = [*named, *["forecaster"] * bool(inputs.known)]
    names = usual if models is None else [name.strip() for name in models.split(",")]
    named["forecaster"] = varxl.Forecaster(lags=reading["lags"])
    result = varxl.compare(
        {name: named.get(name) or varxl.VARXL(p, s=s, penalty=name) for name in names},
        inputs.y,
        inputs.x,
        horizon,
        benchmark=benchmark,
        level=0.15 if mcs else None,
        seed=seed,
        n_jobs=jobs,
        known=inputs.known,
        stride=stride,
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
@output_option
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
    check_targets([], [output])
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
