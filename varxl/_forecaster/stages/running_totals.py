"""Running totals, which cannot fall. The later stages see their increments."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr

from varxl._common import Booleans, Floats
from varxl._data import robust

_FEWEST_RISES = 8
_NEIGHBOURS = 9  # increments, from which the chance of a fall in each row is judged
_FALLS_EXPECTED = 4.0  # none came where so many were due: a chance of 2%
_LONG = 60  # rows: more years than most yearly tables have
_FIRST_VALUE = 2  # times the largest early increment, in a total that began with the table


def find_running_totals(values: Floats) -> Booleans:
    """Which of (T, k) series never fell, for a better reason than that they grow steadily.

    Prices and populations can rise for decades and then fall. A running total either began at
    zero, or has increments so noisy that it would have fallen by now if it could.
    """
    found = np.count_nonzero(np.diff(values, axis=0) < 0, axis=0) == 0
    for series in np.flatnonzero(found):
        known = values[~np.isnan(values[:, series]), series]
        rises = np.diff(known)
        found[series] = (
            known[0] >= 0
            and np.count_nonzero(rises) >= _FEWEST_RISES
            and rises.min() >= 0
            and (_begins_at_zero(known) or _would_fall(rises))
        )
    return found


def _begins_at_zero(totals: Floats) -> bool:
    """Whether the first value is like an increment. A young industry's output begins so too, so
    a series that does not count things must also have risen for longer than such output does."""
    is_small = totals[0] <= _FIRST_VALUE * np.diff(totals[: _NEIGHBOURS + 1]).max()
    return bool(is_small and (len(totals) >= _LONG or (totals == totals.round()).all()))


def _would_fall(rises: Floats) -> bool:
    rises = rises / rises.max()
    # Rounding makes a slow and steady rise look noisy, and one leap says little of the rows around.
    squares = np.diff(rises) ** 2 / 2
    squares = np.minimum(squares, np.quantile(squares, 0.9)) - rises[rises > 0].min() ** 2 / 4
    noise = np.sqrt(uniform_filter1d(squares, _NEIGHBOURS).clip(0))
    level = uniform_filter1d(rises, _NEIGHBOURS)[1:]
    return bool(ndtr(-level[noise > 1e-7] / noise[noise > 1e-7]).sum() >= _FALLS_EXPECTED)


def increments(values: Floats, running: Booleans | None) -> Floats:
    """(T, k) values with the running totals differenced. A rise over a gap is spread evenly."""
    if running is None:
        return values
    totals, result = values[:, running], values.copy()
    (starts, stops), rows = robust.spans(~np.isnan(totals)), np.arange(len(values))[:, None]
    rises = np.diff(robust.interpolated(totals), axis=0, prepend=np.nan)
    # A fall can come only with an update. It is a correction, and says nothing of the next rise.
    result[:, running] = np.where((rows > starts) & (rows < stops) & (rises >= 0), rises, np.nan)
    return result


def filled_totals(totals: Floats, rises: Floats) -> Floats:
    """(3, T, c) estimates and bounds of (T, c) totals, from those of their increments."""
    known, rows = ~np.isnan(totals), np.arange(len(totals))[:, None]
    before = np.take_along_axis(totals, np.maximum.accumulate(known * rows), 0)
    after = np.minimum.accumulate(np.where(known, rows, len(totals) - 1)[::-1])[::-1]
    after, is_late = np.take_along_axis(totals, after, 0), rows >= robust.spans(known)[1]
    inside = np.array([robust.interpolated(totals), before, after])
    return np.where(is_late, before + (rises * is_late).cumsum(axis=1), inside)


def cumulated(rises: Floats, start: Floats, given: Floats) -> Floats:
    """Totals from (n, steps, c) increments, scaled so that they meet the (steps, c) given ones."""
    totals = start[..., None, :] + rises.cumsum(axis=1)
    for series in np.flatnonzero(~np.isnan(given).all(axis=0)):
        path, first, base = totals[..., series], 0, start[..., series, None]
        for last in np.flatnonzero(~np.isnan(given[:, series])).tolist():
            risen, goal = path[:, first : last + 1] - base, given[last, series]
            risen += 1e-12 * (1 + abs(goal)) * np.arange(1, risen.shape[1] + 1)  # if it is flat
            path[:, last + 1 :] += goal - path[:, last, None]
            path[:, first : last + 1] = base + (goal - base) * risen / risen[:, -1:]
            first, base = last + 1, goal
    return totals
