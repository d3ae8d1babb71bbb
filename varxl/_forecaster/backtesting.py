"""A `Forecaster` run from each origin of a backtest."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, check_count, listing, suggestion
from varxl._data.panel import UnbalancedPanel
from varxl._driver.rolling import FitLog, share_of_zeros
from varxl._driver.threads import map_blocks, progress
from varxl._forecaster.partition import FEWEST_ROWS
from varxl._forecaster.table import FittedTable
from varxl._models.model import Request, RollingForecasts
from varxl._results.tuning import Tuning

Train = Callable[[UnbalancedPanel, FitLog], FittedTable]


def record(
    model: object,
    names: list[str],
    train: Train,
    table: UnbalancedPanel,
    request: Request,
    threads: int,
) -> RollingForecasts:
    """Train on the rows before each origin, exactly as a user would have at the time."""
    rows, horizon = len(table), check_count("horizon", request.horizon, 1)
    if request.keep_coef:
        raise ValueError(
            "a Forecaster averages paths, and has no one table of coefficients to keep"
        )
    t2 = 2 * rows // 3 if request.t2 is None else check_count("t2", request.t2)
    t1 = min(rows // 3, t2) if request.t1 is None else check_count("t1", request.t1)
    if not max(FEWEST_ROWS, horizon) <= t2 <= rows - horizon:
        raise ValueError(
            f"too few rows: at horizon {horizon}, t2 must be at least {max(FEWEST_ROWS, horizon)} "
            f"and at most {rows - horizon}, and it is {t2}"
        )

    ahead_of, origins = (
        _known_x(table, request.known),
        range(t2, rows - horizon + 1, request.stride),
    )

    def run(origin: int) -> tuple[Floats, float, Floats, FitLog]:
        log, known = FitLog(), table.head(origin, FEWEST_ROWS, ahead_of, horizon).completed()
        state = train(known, log)
        target = table.calendar.dates[origin + horizon - 1 :][:1]
        ahead = state.ahead(int(known.calendar.rows_of(target, "y")[0]) + 1 - len(known))
        # A series that had hardly begun has no forecast.
        values = np.full((3, len(table.y_names)), np.nan)
        columns = table.y_names.isin(known.y_names)
        values[:, columns] = np.array([ahead.centre, *ahead.bounds(request.level)])[:, -1]
        parameters = state.blocks[-1].parameters
        sparsity = np.mean([share_of_zeros(member.cross) for member in parameters.ensemble.members])
        advance()
        return values, float(sparsity), parameters.ensemble.shares.mean(axis=1), log

    with progress(len(origins), "evaluating") as advance:
        results = map_blocks(run, origins, threads)
    values, sparsity, shares, logs = zip(*results, strict=True)
    total, made = FitLog(), np.swapaxes(values, 0, 1)
    for log in logs:
        total.absorb(log)
    chosen = pd.DataFrame(
        {"penalty": ["own lags alone", *names], "weight": np.mean(shares, axis=0)}
    )
    tuning = Tuning(model, horizon, None, None, chosen, None, not total.failed)
    return RollingForecasts(
        t1,
        t2,
        made[0],
        tuning,
        float(np.mean(sparsity)),
        total.gap,
        total.iterations,
        None,
        total.warnings,
        partial(_made, made[1:]),
    )


def _known_x(table: UnbalancedPanel, known: tuple[str, ...]) -> Booleans | None:
    """Which series of x the user named, in full or by their variable."""
    if not known:
        return None
    if table.x is None:
        raise ValueError("known names series of x, and there is no x; pass them as x")
    variables = [str(each[-1] if isinstance(each, tuple) else each) for each in table.x.y_names]
    for name in known:
        if name not in table.x.names + variables:
            hint = suggestion(name, variables) or f" It has {listing(table.x.names)}"
            raise ValueError(f"known names {name!r}, which is not a series of x.{hint}")
    return np.isin(table.x.names, known) | np.isin(variables, known)


def _made(bounds: Floats) -> tuple[Floats, list[Warning]]:
    return bounds, []
