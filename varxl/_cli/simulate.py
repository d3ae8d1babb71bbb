"""The command that writes simulated series."""

from pathlib import Path

import click

import varxl
from varxl._cli.output import STANDARD_OUTPUT, check_targets, deliver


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
