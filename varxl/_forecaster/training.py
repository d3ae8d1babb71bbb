"""Fitting a table: block by block, and each block stage by stage."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from varxl._data.calendar import Calendar
from varxl._data.dataset import Dataset
from varxl._data.panel import UnbalancedPanel
from varxl._data.periods import is_finer
from varxl._driver.blas import blas_threads
from varxl._driver.rolling import FitLog
from varxl._driver.threads import map_blocks, progress
from varxl._forecaster.block import FittedBlock, sources_for
from varxl._forecaster.parameters import Parameters
from varxl._forecaster.partition import plan
from varxl._forecaster.settings import Settings
from varxl._forecaster.stages.calibration import fit_calibration
from varxl._forecaster.stages.ensemble import fit_ensemble
from varxl._forecaster.stages.members.detrending import TRENDS
from varxl._forecaster.stages.members.iterated import ValidatedMember, validate_iterated
from varxl._forecaster.stages.regression.regression import fit_regression
from varxl._forecaster.stages.transform import fit_transform
from varxl._forecaster.stages.validation import Adjusted, validation_origins
from varxl._forecaster.table import FittedTable
from varxl._forecaster.time_scales import TimeScales, find_time_scales
from varxl._memory import check_memory


def fit_table(settings: Settings, table: UnbalancedPanel, log: FitLog) -> FittedTable:
    """Fit each block of the table. Warnings go to `log`."""
    blocks, notes = plan(table)
    log.notes += notes
    logged = settings.logged(table)
    settings = replace(settings, logs=None if logged is None else tuple(logged))
    finest = next(block.data.calendar for block in blocks if block.targets)
    fitted: tuple[FittedBlock, ...] = ()
    with blas_threads(1), progress(len(TRENDS) * len(blocks), "forecasting") as advance:
        for data, targets in blocks:
            own, sources = settings, fitted if targets else ()
            if not _is_alike(data.calendar, finest):  # a user counts in the rows of y
                own = replace(settings, lags=None, periods=None)
            parameters = fit_parameters(data, sources, own, log, advance)
            fitted += (FittedBlock(data, parameters, sources),)
    names = tuple(grid.name for grid in settings.grids)
    return FittedTable(table, fitted, tuple(each.targets for each in blocks), names, not log.failed)


def fit_parameters(
    data: Dataset,
    sources: Sequence[FittedBlock],
    settings: Settings,
    log: FitLog,
    advance: Callable[[], object],
) -> Parameters:
    """Fit the stages in turn, each to what the one before it leaves."""
    scales = find_time_scales(data.calendar, data.values, settings.periods, settings.lags)
    steps = max(scales.horizon, min(settings.horizon, len(data) // 2))
    origins = validation_origins(len(data), steps)
    _check_size(data, scales, len(origins) * steps, settings.threads)
    logs = None if settings.logs is None else np.isin(data.names, settings.logs)
    finer = [
        is_finer(each.data.calendar, data.calendar) for each in sources for _ in each.data.names
    ]
    x, are_finer = sources_for(sources, data), np.array(finer, dtype=bool)

    transform = fit_transform(data.values, scales, logs)
    values = transform.forward(data.values)
    regression, adjusted = fit_regression(values, x, are_finer, scales, origins, steps, log)
    members = _fit_members(adjusted, data.names, scales, settings, log, advance)
    ensemble, validated = fit_ensemble(members, adjusted)
    calibration = fit_calibration(ensemble, validated, adjusted, scales.period)
    return Parameters(scales, transform, regression, ensemble, calibration)


def _fit_members(
    adjusted: Adjusted,
    names: Sequence[str],
    scales: TimeScales,
    settings: Settings,
    log: FitLog,
    advance: Callable[[], object],
) -> list[ValidatedMember]:
    def run(trend: str) -> ValidatedMember:
        member = validate_iterated(trend, adjusted, names, scales, settings.grids)
        advance()
        return member

    members = map_blocks(run, list(TRENDS), settings.threads)
    for member in members:
        log.absorb(member.log)
    return members


def _check_size(data: Dataset, scales: TimeScales, forecasts: int, threads: int) -> None:
    (rows, k), lags = data.values.shape, scales.lags
    if 2 * lags > rows:
        raise ValueError(
            f"too few rows: {lags} lags need {2 * lags}, and there are {rows}. "
            "Use fewer lags, or leave them out"
        )
    size = 8 * k * (30 * forecasts + 60 * rows + 80 * k + 6 * lags**2)
    check_memory(threads * size, "Forecast fewer series at once, or lower lags or n_jobs.")


def _is_alike(first: Calendar, second: Calendar) -> bool:
    return not is_finer(first, second) and not is_finer(second, first)
