"""The command that forecasts a file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import pandas as pd

import varxl
from varxl._cli.inputs import Inputs, input_options, load
from varxl._cli.output import (
    TARGET,
    check_targets,
    csv_bytes,
    deliver,
    jobs_option,
    output_option,
    plot_option,
    say,
)
from varxl._common import MOST_PANELS
from varxl._data.calendar import show
from varxl._data.dataset import make_dataset
from varxl._data.transforms import completed_levels
from varxl._forecaster.fit import state_of
from varxl._forecaster.summary import overview
from varxl._models.regression import Regression, direct_interval

_SOURCE = click.Path(exists=True, dir_okay=False, path_type=Path)
_MOST_ESTIMATES = 60


class _Made(NamedTuple):
    """Forecasts in the units that were modelled."""

    result: varxl.Interval
    baseline: pd.DataFrame | None = None
    fit: varxl.ForecasterFit | None = None


@click.command()
@input_options
@click.option(
    "--x-file", type=_SOURCE, help="Take x from this file; it may be finer, or run later."
)
@click.option(
    "--penalty",
    help="Forecast directly with a name from `varxl penalties`, or with auto, which blends several."
    " [default: the automatic Forecaster]",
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
@click.option("--given", type=_SOURCE, help="A scenario: future values of some series.")
@click.option("--summary", is_flag=True, help="Say what was done to each series.")
@click.option("--filled", type=TARGET, help="Write the estimates of empty cells here, as CSV.")
@output_option
@plot_option
@jobs_option
def forecast(
    penalty: str | None,
    steps: int,
    coverage: float,
    levels: bool,
    given: Path | None,
    summary: bool,
    filled: Path | None,
    output: Path | None,
    plot: Path | None,
    jobs: int,
    **reading: Any,
) -> None:
    """Forecast the series in FILE, with intervals."""
    check_targets([reading["file"], reading["x_file"], given], [output, filled], plot)
    if penalty is None and reading["x_lags"] is not None:
        penalty = "auto"  # only the regression models have lags of x to set
    if penalty is not None and (summary or filled):
        raise click.UsageError("--summary and --filled cannot go with --penalty or --x-lags")
    if penalty is None and levels and reading["transform"] is None:
        reading["transform"] = False  # Forecaster finds the logs and the differences itself
    inputs = load(**reading, keep_gaps=penalty is None)
    undoes = levels and inputs.levels is not None
    if given is not None and undoes:
        raise click.UsageError(
            "--given needs the modelled units; add --no-transform for levels, or --no-levels"
        )
    scenario = None if given is None else _scenario(given, reading)
    if penalty is None:
        made = _automatic(inputs, steps, coverage, scenario, jobs)
    else:
        made = _direct(inputs, penalty, steps, coverage, scenario, jobs)

    result, history, others = made.result, inputs.y, {}
    units = "transformed units" if inputs.levels is not None else "the file's units"
    if made.fit is not None:
        for line in (
            made.fit.summary().splitlines()[1:] if summary else overview(state_of(made.fit))
        ):
            say(line)
        estimates = _estimates(made.fit, inputs.y, coverage)
        _say_estimates(estimates, units)
        others = {} if filled is None else {filled: csv_bytes(estimates)}
    if undoes and inputs.levels is not None:
        past = inputs.levels
        if made.fit is not None:
            past = completed_levels(
                past, made.fit.filled.loc[: inputs.y.dropna(how="all").index[-1]]
            )
        result, units = (
            varxl.to_levels(result, past, inputs.levels.attrs["transform_codes"]),
            "levels",
        )
        history = inputs.levels.loc[inputs.y.index]
    if result.surprise is not None:
        say(str(result.surprise))
    kind = "direct " * (made.fit is None and given is None)
    say(f"{kind}forecasts in {units}, with {coverage * 100:g}% intervals")
    axes = None
    if plot is not None:
        if result.forecast.shape[1] > MOST_PANELS:
            say(f"the plot shows the first {MOST_PANELS} series")
        names = list(result.forecast.columns[:MOST_PANELS])
        axes = varxl.plot.forecast(result, history, names, baseline=made.baseline)
    table = result.to_frame().rename_axis(["date", "series"])
    if made.baseline is not None:
        table["baseline"] = made.baseline.to_numpy().ravel()
    deliver(table.dropna(subset="forecast"), output, plot, axes, others)


def _automatic(
    inputs: Inputs, steps: int, level: float, given: pd.DataFrame | None, jobs: int
) -> _Made:
    fit = varxl.Forecaster(lags=inputs.p, n_jobs=jobs).fit(inputs.y, inputs.x)
    result = fit.forecast_interval(steps, level=level, given=given)
    return _Made(result, None if given is None else fit.forecast(steps), fit)


def _direct(
    inputs: Inputs, penalty: str, steps: int, level: float, given: pd.DataFrame | None, jobs: int
) -> _Made:
    assert inputs.p is not None
    make: Callable[..., Regression] = (
        varxl.AutoVARXL if penalty == "auto" else partial(varxl.VARXL, penalty=penalty)
    )
    model = make(inputs.p, s=inputs.s, n_jobs=jobs)
    if given is not None:
        if inputs.x is not None:
            raise click.UsageError("--given with --penalty would need future x; add --no-x")
        fit = model.fit(inputs.y)
        return _Made(fit.forecast_interval(steps, level=level, given=given), fit.forecast(steps))
    result, chosen = direct_interval(model, make_dataset(inputs.y, inputs.x), steps, level, None)
    for step, choice in enumerate(chosen, 1):
        say(f"step {step}: {type(model).__name__ if penalty == 'auto' else penalty} chose {choice}")
    return _Made(result)


def _scenario(path: Path, reading: dict[str, Any]) -> pd.DataFrame:
    return varxl.read_table(
        path, **{name: reading[name] for name in ("dayfirst", "decimal", "encoding")}
    )


def _estimates(fit: varxl.ForecasterFit, y: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row for each empty cell that was filled, up to y's last row with any value."""
    table = fit.filled_interval(level).to_frame().rename_axis(["date", "series"])
    is_due = y.notna().any(axis=1).to_numpy()[::-1].cumsum()[::-1] > 0
    table = table.loc[(y.isna().to_numpy() & is_due[:, None]).ravel()]
    return table.dropna().rename(columns={"forecast": "estimate"})


def _say_estimates(estimates: pd.DataFrame, units: str) -> None:
    if len(estimates):
        shown = min(len(estimates), _MOST_ESTIMATES)
        rest = f"; here are the last {shown}, and --filled writes all" * (shown < len(estimates))
        say(f"estimated {len(estimates)} empty cells, in {units}{rest}")
    for (date, series), value, lower, upper in estimates.tail(_MOST_ESTIMATES).itertuples():
        say(f"estimate: {series} at {show(date)} is {value:.6g} ({lower:.6g} to {upper:.6g})")
