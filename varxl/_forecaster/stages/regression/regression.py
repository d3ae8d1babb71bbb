"""The regression stage: the effects of x, then the seasons."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._driver.rolling import FitLog
from varxl._forecaster.stages.regression.distributed_lags import (
    DistributedLags,
    Source,
    fit_distributed_lags,
)
from varxl._forecaster.stages.regression.seasons import Season, fit_seasons
from varxl._forecaster.stages.validation import Adjusted, following
from varxl._forecaster.time_scales import TimeScales


@dataclass(frozen=True, eq=False)
class Regression:
    """Parts that add up on the modelled scale."""

    distributed_lags: DistributedLags | None
    seasons: tuple[Season, ...]


def fit_regression(
    values: Floats,
    sources: Sequence[Source],
    are_finer: Booleans,
    scales: TimeScales,
    origins: Integers,
    steps: int,
    log: FitLog,
) -> tuple[Regression, Adjusted]:
    """Fit each part to what the parts before it leave of (T, k) values with gaps."""
    lags, hidden = None, np.zeros((len(origins), steps, values.shape[1]))
    if sources:
        lags, optimism, ar_coef = fit_distributed_lags(
            values, sources, are_finer, scales.period, log
        )
        values = values - lags.of(sources, len(values))
        hidden = np.nan_to_num(following(optimism, origins, steps))
        for step in range(1, steps):
            hidden[:, step] += ar_coef * hidden[:, step - 1]
    seasons, known_then = fit_seasons(values, scales.periods, origins, steps)
    actual = following(values, origins, steps) - known_then
    values = values - sum(season.past for season in seasons)
    known = ~np.isnan(values)
    # An origin in a gap would start from a line that leans on the rows after it.
    actual[np.broadcast_to(~known[origins - 1, None], actual.shape)] = np.nan
    adjusted = Adjusted(robust.interpolated(values), known, origins, actual, hidden)
    return Regression(lags, seasons), adjusted
