"""One-off episodes, such as a strike: rows far from the level and from those of other years."""

import numpy as np
from scipy.ndimage import label, median_filter

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._forecaster.stages.regression.seasons import FEWEST_CYCLES
from varxl._forecaster.stages.transform import TINY
from varxl._forecaster.time_scales import TimeScales

_FAR, _STILL_FAR = 9.0, 3.0  # mean absolute deviations: where an episode is seen, and where it ends
_LEVEL_WEEKS = 26  # the median of so many is not moved by an episode of two months
_LEAST_WINDOW = 9  # rows, so that an episode of a few does not move their median
_SHARE_OF_SEASON = 0.5  # a peak that is this much off its usual height is still the usual peak


def find_episodes(values: Floats, scales: TimeScales) -> tuple[Integers, Floats]:
    """The (n, 3) series, first row and stop of each; and the (T, k) values with gaps there."""
    period = max(
        (each for each in scales.counted_periods if FEWEST_CYCLES * each <= len(values)), default=0
    )
    if not (period or scales.day):
        return np.empty((0, 3), np.intp), values
    day = 1 if period else scales.day
    front = -len(values) % day
    daily = np.pad(values, ((front, 0), (0, 0)), constant_values=np.nan)
    daily = daily.reshape(-1, day, values.shape[1]).swapaxes(0, 1)
    daily = np.where(np.isnan(daily).all(axis=0), np.nan, robust.mean(daily))
    if period:
        window = int(np.ceil(_LEAST_WINDOW / period) * period)
    else:
        window = round(_LEVEL_WEEKS * scales.week / day)
        period = scales.week / day * 365.25 / 7
    is_episode = _is_episode(daily, period, window)
    edges = np.diff(is_episode.T * 1, prepend=0, append=0)
    (series, starts), (_, stops) = np.nonzero(edges == 1), np.nonzero(edges == -1)
    spans = (np.column_stack([starts, stops]) * day - front).clip(0)
    ordinary = np.where(is_episode.repeat(day, axis=0)[front:], np.nan, values)
    return np.column_stack([series, spans]), ordinary


def _is_episode(values: Floats, period: float, window: int) -> Booleans:
    """Where a decomposition by medians leaves a run of large residuals."""
    phases = (np.arange(len(values)) % period).astype(np.intp)
    cycles = (np.arange(len(values)) // period).astype(np.intp)
    season = np.zeros_like(values)
    # The first level is stiffer, since a long season would bend it at both ends.
    for span in (3 * window, window) if cycles[-1] else (window,):
        level = _running_median(robust.interpolated(values - season), span)
        if cycles[-1] < 1:
            break
        grid = np.full((cycles[-1] + 1, phases.max() + 1, values.shape[1]), np.nan)
        grid[cycles, phases] = values - level
        season = _smaller_median(grid)[phases]
    excess = values - level - season
    if period % 1:  # a date falls in one of two neighbouring rows
        either = np.array([values - level - np.roll(season, by, axis=0) for by in (0, -1, 1)])
        nearest = np.take_along_axis(either, np.abs(either).argmin(axis=0)[None], axis=0)[0]
    else:
        nearest = excess
    # The medians fit some cells exactly, and those say nothing of the noise.
    size = robust.robust_scale(np.where(np.abs(excess) > TINY, excess, np.nan))
    size = np.maximum(size, _SHARE_OF_SEASON / _FAR * np.abs(season))
    relative = np.nan_to_num(nearest / np.where(size > 100 * TINY, size, np.inf))
    is_episode = np.zeros(values.shape, dtype=bool)
    for sign in (1, -1):
        runs = label(sign * relative > _STILL_FAR, [[0, 1, 0]] * 3)[0]
        # One that has not ended may be a lasting shift.
        ended = np.setdiff1d(runs[sign * relative > _FAR], runs[-1])
        is_episode |= np.isin(runs, ended)
    return is_episode


def _smaller_median(grid: Floats) -> Floats:
    """Of the two middle values the one nearer zero, so that two cycles can tell an episode."""
    count, ordered = np.isfinite(grid).sum(axis=0, keepdims=True), np.sort(grid, axis=0)
    low, high = (np.take_along_axis(ordered, at, 0)[0] for at in ((count - 1) // 2, count // 2))
    return np.nan_to_num(np.where(np.abs(low) < np.abs(high), low, high))


def _running_median(values: Floats, window: int) -> Floats:
    """About a line, which a plain running median would bend at both ends."""
    lag = min(window, len(values) // 2)
    line = np.arange(len(values))[:, None] * np.median(values[lag:] - values[:-lag], axis=0) / lag
    size = min(window, len(values)) | 1
    return line + np.column_stack([median_filter(each, size) for each in (values - line).T])
