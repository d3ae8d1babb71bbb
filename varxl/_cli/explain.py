"""The command that says who moves whom in a file."""

from pathlib import Path
from typing import Any

import click

import varxl
from varxl._cli.inputs import input_options, load
from varxl._cli.making import regression_model
from varxl._cli.output import (
    TARGET,
    check_targets,
    csv_bytes,
    deliver,
    jobs_option,
    output_option,
    plot_option,
)
from varxl._cli.terminal import printable, say
from varxl._common import heat_map_side, import_extra
from varxl._results.diagnostics import FEWEST_RESIDUALS


@click.command()
@input_options
@click.option("--fdr", type=click.FloatRange(0, 1), default=0.05, help="Of the network.")
@click.option("--connectedness", "table", type=TARGET, help="Write that table here, as CSV.")
@click.option("-n", "--steps", type=click.IntRange(1), default=10, help="Its horizon.")
@click.option(
    "--penalty", default="auto", help="Of its fit: a name, auto, or none for least squares."
)
@output_option
@plot_option
@jobs_option
def explain(
    fdr: float,
    table: Path | None,
    steps: int,
    penalty: str,
    output: Path | None,
    plot: Path | None,
    jobs: int,
    **reading: Any,
) -> None:
    """Find the Granger network of FILE, and its connectedness.

    The output is the network, with a row for each link.
    """
    check_targets([reading["file"]], [output, table], plot)
    inputs = load(**reading)
    p = inputs.p or 0
    if penalty == "none":
        model: varxl.Model = varxl.VARXL(p, s=inputs.s, lam=0)
    else:
        model = regression_model(penalty, p, inputs.s, jobs)
    tests = varxl.granger(inputs.y, inputs.x, p)
    fit = model.fit(inputs.y, inputs.x)
    spillovers, edges = fit.connectedness(steps), tests.edges(fdr)

    say(
        f"{len(edges)} links of {tests.pvalues.count().sum()}, at a false discovery rate of {fdr:g}"
    )
    say(f"total connectedness at {steps} steps is {spillovers.total:.2f}%")
    if len(fit.residuals) >= FEWEST_RESIDUALS:
        for finding in fit.diagnostics().findings:
            say(f"check: {finding}")
    axes = None
    if plot is not None:
        side = heat_map_side(len(tests.extra_lags))
        pyplot = import_extra("matplotlib.pyplot", "plot")
        axes = pyplot.subplots(1, 2, figsize=(2 * side + 3, side), layout="constrained")[1]
        varxl.plot.granger(tests, fdr, axes[0])
        varxl.plot.connectedness(spillovers, axes[1])
    others = {} if table is None else {table: csv_bytes(spillovers.to_frame())}
    deliver(edges.set_index(["source", "target"]), output, plot, axes, others)
    if output is None and table is None:
        click.echo(f"\n{printable(repr(spillovers))}")
