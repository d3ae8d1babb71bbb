"""Everything that is learnt about the series of one calendar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._data.dataset import Dataset
from varxl._driver.rolling import FitLog
from varxl._driver.threads import map_blocks
from varxl._forecaster.blend import Blend
from varxl._forecaster.candidates import Path, Trial, combine, try_view
from varxl._forecaster.effects import Effects, Source, fit_effects
from varxl._forecaster.rhythm import Rhythm, find_rhythm
from varxl._forecaster.scale import TINY, Scale, choose_scale
from varxl._forecaster.seasons import Season, fit_seasons
from varxl._forecaster.views import KINDS, make_view
from varxl._memory import check_memory
from varxl._process.covariance import shrunk_covariance
from varxl._results.bands import Bands, fit_bands

_VALIDATED = 0.6  # of the rows, at most
_ORIGINS_PER_STEP = 10
_SHARPNESS = 10
_ROWS_FOR_TREND = 24
_WILD_WEIGHT = 0.25


class Settings(NamedTuple):
    """What a user may override, and how the work is run."""

    lags: int | None
    periods: tuple[float, ...] | None
    logs: Booleans | None
    paths: Sequence[Path]
    horizon: int
    threads: int
    advance: Callable[[], object]


@dataclass(frozen=True, eq=False)
class Engine:
    """Parameters alone: with data, they make a forecast."""

    rhythm: Rhythm
    scale: Scale
    effects: Effects | None
    seasons: tuple[Season, ...]
    blend: Blend
    covariance: Floats  # (k, k): of the shocks
    bands: Bands
    shares: Floats  # (1 + penalties, k): the weight of own lags alone, and of each penalty
    wild_rows: Integers


def train(
    data: Dataset, sources: Sequence[Source], are_finer: Booleans, settings: Settings, log: FitLog
) -> Engine:
    """Prepare the series, validate each view, and learn the blend and its errors."""
    rows, k = data.values.shape
    rhythm = find_rhythm(data.calendar, data.values, settings.periods, settings.lags)
    if 2 * rhythm.lags > rows:
        raise ValueError(
            f"too few rows: {rhythm.lags} lags need {2 * rhythm.lags}, and there are {rows}. "
            "Use fewer lags, or leave them out"
        )
    steps = max(rhythm.horizon, min(settings.horizon, rows // 2))
    n = min(_ORIGINS_PER_STEP * steps, int(_VALIDATED * rows))
    size = 8 * k * (30 * n * steps + 60 * rows + 80 * k + 6 * rhythm.lags**2)
    check_memory(settings.threads * size, "Forecast fewer series at once, or lower lags or n_jobs.")
    origins, period = np.arange(rows - n, rows), next(iter(rhythm.periods), 0.0)

    lag = max(min(round(period) or rhythm.horizon, rows // 4), 1)
    scale = choose_scale(data.values, lag, settings.logs)
    values = scale.forward(data.values)
    regressed = fit_effects(values, sources, are_finer, period, log) if sources else None
    if regressed is not None:
        values = values - regressed.effects.of(sources, rows)
    seasons, known_then = fit_seasons(values, rhythm.periods, origins, steps)
    actual = _windows(values, origins, steps) - known_then
    values = values - sum(season.past for season in seasons)
    known, values = ~np.isnan(values), robust.interpolated(values)
    # An origin in a gap would start from a line that leans on the rows after it.
    actual[np.broadcast_to(~known[origins - 1, None], actual.shape)] = np.nan

    def run(name: str) -> Trial:
        view = make_view(name, values, known, rhythm.memory, rows - n)
        trial = try_view(view, values, known, data.names, actual, rhythm.lags, settings.paths)
        settings.advance()
        return trial

    trials = map_blocks(run, list(KINDS), settings.threads)
    for trial in trials:
        log.absorb(trial.log)
    paths = np.array([trial.paths for trial in trials])
    weights, blended = combine(paths, actual, steps, _SHARPNESS, _prior(values, known, trials))
    blend = Blend(tuple(replace(t.member, weight=w) for t, w in zip(trials, weights, strict=True)))

    errors = actual - blended
    shocks = np.where(known, blend.shocks(values, *robust.spans(known)), np.nan)
    shocks[1:][~known[:-1] & (known[1:] & known[:-1]).any(axis=0)] = np.nan
    shocks[robust.spans(known)[0], np.arange(k)] = np.nan
    if regressed is not None:
        hidden = np.nan_to_num(_windows(regressed.hidden, origins, steps))
        for step in range(1, steps):
            hidden[:, step] += regressed.memory * hidden[:, step - 1]
        errors += hidden
    for each in (errors, shocks):
        each[np.abs(each) < 10 * TINY] = 0
    bands = fit_bands(errors, rows, period, shocks=shocks)
    row_weights = weights.mean(axis=1) @ np.array([trial.rows for trial in trials])
    return Engine(
        rhythm,
        scale,
        None if regressed is None else regressed.effects,
        seasons,
        blend,
        _covariance(shocks, row_weights, bands),
        bands,
        np.einsum("vk,vpk->pk", weights, [trial.shares for trial in trials]),
        np.flatnonzero(row_weights < _WILD_WEIGHT),
    )


def _covariance(shocks: Floats, row_weights: Floats, bands: Bands) -> Floats:
    """Each deviation lies halfway between that of the sample and that of the latest errors."""
    # A large common shock is what shows the correlation, so only the wilder rows are played down.
    covariance = shrunk_covariance(shocks, np.minimum(2 * row_weights, 1))
    own = np.sqrt(np.diag(covariance))
    # Before any ragged edge, whose shocks would raise only the series that have them.
    factor = np.sqrt(1.25 * bands.past_scale(shocks)[-3] / np.where(own > 0, own, np.inf))
    return covariance * np.outer(factor, factor) + TINY**2 * np.eye(len(own))


def _windows(values: Floats, origins: Integers, steps: int) -> Floats:
    """The (n, steps, k) rows after each origin; NaN beyond the last."""
    padded = np.vstack([values[origins[0] :], np.full((steps, values.shape[1]), np.nan)])
    return padded[(origins - origins[0])[:, None] + np.arange(steps)]


def _prior(values: Floats, known: Booleans, trials: Sequence[Trial]) -> Floats:
    """Each view's (k,) weight before validation.

    A view of changes carries a noisy series' last value on for ever, and one with a trend reads
    too much into the first few values of a new series. There they start behind.
    """
    values = np.where(known, values, np.nan)
    roughness = 2 * (1 - robust.persistence(values - robust.mean(values)))
    doubt = 1 / (1 + (roughness / 0.3) ** 2)
    youth = np.minimum(known.sum(axis=0) / min(len(known), _ROWS_FOR_TREND), 1) ** 2
    views = [trial.member.view for trial in trials]
    return np.array([doubt**each.differenced * youth ** KINDS[each.name].trends for each in views])
