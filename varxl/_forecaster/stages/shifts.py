"""Level shifts: abrupt moves so large that the old and the new level hardly overlap.

They are taken out before the members see a series. They are read from the data at each forecast, so
that `update` finds new ones. A series that wanders has none: its differenced members follow it.
"""

from typing import NamedTuple

import numpy as np

from varxl._common import Floats, Integers
from varxl._data import robust
from varxl._forecaster.stages.validation import Adjusted, following

_WINDOW = 12  # days or longer rows, on each side of a shift
_EVIDENT = 7.0  # mean absolute differences between such windows, which is 5.6 standard errors
_APART = 5.0  # mean absolute residuals, or 4 standard deviations
# Differences between windows, over those between rows: white noise has 0.3, and a random walk 2.8.
_WHITE, _WANDERS = 0.35, 0.9
_SPIKES = 6  # that end, for each shift that lasts, before a series' own past is seen
_SURVIVAL = 0.5  # of a spike from one row to the next


class Shifts(NamedTuple):
    """n shifts in k series, in the order of their rows."""

    series: Integers
    rows: Integers  # the first at the new level
    sizes: Floats
    chances: Floats  # that each lasts; below 1 only for a series' latest

    def past(self, shape: tuple[int, int]) -> Floats:
        """Each row's level over the first row's, of shape (T, k)."""
        steps = np.zeros(shape)
        np.add.at(steps, (self.rows, self.series), self.sizes)
        return steps.cumsum(axis=0)

    def ahead(self, k: int) -> Floats:
        """(3, k): the likelier future level, the way from it to the other, and that one's chance."""
        lasts, doubt = self.chances > 0.5, np.minimum(self.chances, 1 - self.chances)
        parts = self.sizes * lasts, self.sizes * (1 - 2 * lasts) * (doubt > 0), doubt
        return np.array([np.bincount(self.series, part, k) for part in parts])


def find_shifts(values: Floats, day: int) -> Shifts:
    """In (T, k) values with gaps, which have `day` rows in a day; 0 if rows are longer."""
    day, found = max(day, 1), list[tuple[int, int, float, float]]()
    if not values.size:
        return _gathered(found)
    front = len(values) % day
    daily = values[front:].reshape(-1, day, values.shape[1]).swapaxes(0, 1)
    daily = np.where(np.isnan(daily).all(axis=0), np.nan, robust.mean(daily))
    for series in _suspects(daily) if len(daily) > 2 * _WINDOW else ():
        known = np.flatnonzero(~np.isnan(daily[:, series]))
        for at, size, chance in _of_series(daily[known, series]):
            row = front + day * known[at]
            if day > 1:
                first = max(row - day, 0)
                row = first + _first_row(values[first : row + day, series], size)
            found.append((series, row, size, chance))
    return _gathered(found)


def _gathered(found: list[tuple[int, int, float, float]]) -> Shifts:
    columns = np.array(found).reshape(-1, 4).T
    return Shifts(columns[0].astype(np.intp), columns[1].astype(np.intp), columns[2], columns[3])


def less_shifts(adjusted: Adjusted, watched: int, day: int) -> Adjusted:
    """Without the shifts in the first series. No forecast foresaw them, so they stay errors."""
    values = np.where(adjusted.known, adjusted.values, np.nan)
    shifts = find_shifts(values[:, :watched], day)
    if not len(shifts.rows):
        return adjusted
    levels = shifts.past(values.shape)
    later = np.nan_to_num(following(levels, adjusted.origins))
    return adjusted._replace(
        values=robust.interpolated(values - levels),
        actual=adjusted.actual - later,
        hidden=adjusted.hidden + later - levels[adjusted.origins.rows - 1, None],
    )


def _contrasts(values: Floats) -> tuple[Floats, Floats]:
    """From row `_WINDOW` on, the mean of the next rows less that of the last; and its usual size."""
    slope = robust.median(values[_WINDOW:] - values[:-_WINDOW]) / _WINDOW
    values = robust.interpolated(values - slope * np.arange(len(values))[:, None])
    totals = np.vstack([np.zeros_like(values[:1]), values.cumsum(axis=0)])
    rows = np.arange(_WINDOW, len(values))
    held = np.minimum(len(values) - rows, _WINDOW)
    after = (totals[rows + held] - totals[rows]) / held[:, None]
    contrasts = after - (totals[rows] - totals[rows - _WINDOW]) / _WINDOW
    return contrasts, np.sqrt((1 + _WINDOW / held) / 2)[:, None]


def _suspects(values: Floats) -> Integers:
    """A quick screen: a shift is a change far larger than the usual, between rows or windows."""
    changes = np.diff(values, axis=0)
    usual = robust.median(np.abs(changes - robust.median(changes)))
    contrasts, widening = _contrasts(values)
    enough = np.count_nonzero(~np.isnan(values), axis=0) > 2 * _WINDOW
    large = np.abs(contrasts / np.sqrt(widening)).max(axis=0) > _APART / 2 * usual
    steady = robust.quantiles(np.abs(contrasts), 0.2)[0] < _WANDERS * usual
    return np.flatnonzero(enough & large & steady & (usual > 1e-6))


def _of_series(values: Floats) -> list[tuple[int, float, float]]:
    """The row, the size and the chance of each shift in a series with no gaps."""
    contrasts, widening = (each[:, 0] for each in _contrasts(values[:, None]))
    slope = np.median(values[_WINDOW:] - values[:-_WINDOW]) / _WINDOW
    values = values - slope * np.arange(len(values))
    noise = robust.robust_scale(np.diff(values)) / np.sqrt(2)
    scores, found = np.abs(contrasts) / widening, list[tuple[int, float]]()
    cleaned = values.copy()
    for row in _WINDOW + np.flatnonzero(
        np.abs(np.diff(values))[_WINDOW - 1 :] > _APART / 2 * noise
    ):
        if scores[row - _WINDOW] > noise and (size := _step(cleaned, row, noise)):
            cleaned[row:] -= size
            found.append((row, size))
    if not found:
        return []
    usual = robust.robust_scale(_contrasts(cleaned[:, None])[0])[0]
    persistence = usual / (np.sqrt(2) * noise)
    # Where moves last a while anyway, it takes a larger one to be a shift.
    least = _APART * noise * max(persistence / _WHITE, 1)
    found = [
        (r, size)
        for r, size in found
        if abs(size) > max(_EVIDENT * usual * widening[r - _WINDOW], least)
    ]
    if not found or persistence > _WANDERS:
        return []
    chances = [1.0] * (len(found) - 1) + [_chance(cleaned, found)]
    return [(row, size, chance) for (row, size), chance in zip(found, chances, strict=True)]


def _step(values: Floats, row: int, noise: Floats) -> float:
    """The size of a step at that row, if the rows on both sides keep to their levels; or zero."""
    before, after = values[row - _WINDOW : row], values[row : row + _WINDOW]
    old, new = np.median(before), np.median(after)
    strays = np.abs(np.r_[before - old, after - new]) >= abs(new - old) / 2
    is_clean = strays.sum() <= 1 and not strays[[_WINDOW - 1, _WINDOW, -1]].any()
    spread = max(float(noise), np.abs(after - new).mean())
    if not is_clean or abs(new - old) <= _APART * spread:
        return 0.0
    return float(after[~strays[_WINDOW:]].mean() - before[~strays[:_WINDOW]].mean())


def _chance(cleaned: Floats, shifts: list[tuple[int, float]]) -> float:
    """That the latest shift lasts, by Bayes' rule: each row that it holds doubles the odds."""
    row, size = shifts[-1]
    held = len(cleaned) - row
    if held > _WINDOW:
        return 1.0
    if len(shifts) > 1 and abs(size + shifts[-2][1]) < abs(size) / 2:
        against = 1.0  # a return to the earlier level is no surprise
    else:  # the series' own spikes that were as large and as long count against it
        is_far = np.abs(cleaned[:row] - np.median(cleaned[:row])) > abs(size) / 2
        edges = np.flatnonzero(np.diff(is_far, prepend=False, append=False))
        against = _SPIKES * (1 + np.count_nonzero(np.diff(edges)[::2] >= held))
    return float(1 / (1 + against * _SURVIVAL ** (held - 1)))


def _first_row(values: Floats, size: float) -> int:
    """Where a step of that size fits best."""
    gains = np.nan_to_num(values - robust.mean(values)) * np.sign(size)
    return int(gains[::-1].cumsum()[::-1].argmax())
