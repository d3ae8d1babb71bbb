"""The predictors of the direct fits: moving means, which stand for long runs of lags.

Means "in phase" are of the same time on earlier days or in earlier weeks, by the local clock.
Saved fits hold a coefficient for each predictor, so their list is part of the file format.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varxl._common import Floats, Integers
from varxl._data import robust
from varxl._data.schedule import DAY
from varxl._forecaster.stages.dates import RowDates
from varxl._forecaster.time_scales import TimeScales

_SLOWEST_DAYS = 90  # or rows, where those are longer
_COARSE_WEEK = 6  # rows that stand in for a week there, so that the spans are 1, 3, 6 and 24
_LEAST_SIZE = 0.02  # of a series' usual one, so that a time that never moves has a finite log
_LEAST_VOLATILITY = 0.2  # so that a stretch that never moved gets no more than six times the weight
_SLOPE_PRIOR = 0.2  # of the usual variance of the effects, for when they have lately been flat


class _Means(NamedTuple):
    """Moving means on the grid of the local clock; `period` is 1 for those of the latest rows."""

    period: int
    spans: Sequence[int]
    values: list[Floats]  # each (ticks, k)


class Predictors:
    """For (T, k) `values` with gaps, and `effects` and `dates` that go on over the future rows.

    Methods take n origins, and how many rows after each one's next the target lies.
    """

    def __init__(
        self, values: Floats, effects: Floats, dates: RowDates | None, scales: TimeScales
    ) -> None:
        self._values, self._effects, self._clock = values, effects, scales.clock
        self._day, self._week = max(scales.day, 1), round(scales.week) or _COARSE_WEEK
        self._ticks = np.arange(len(effects))
        if dates is not None and scales.clock:
            self._ticks = (dates.day - dates.day.min()) * scales.clock
            self._ticks += dates.second * scales.clock // DAY
        day, week, past = self._day, self._week, effects[: len(values)]
        spans = sorted({1, 3, max(day // 3, 1), day, 3 * day, week, 4 * week})
        self._means = self._smoothed(values, spans, (1, 3, 10, 30), (1, 3, 10))
        self._effect_means = self._smoothed(past, spans, (1, 3, 10), (1, 3))
        self._slow, self._slow_effects = (
            _mean(each, _SLOWEST_DAYS * day) for each in (values, past)
        )
        self._weekly_effects = _mean(past, week)
        self._anomalies = np.abs(values - np.vstack([values[:1], _mean(values, week)[:-1]]))
        self.unit = np.maximum(robust.mean(self._anomalies), 1e-6)

    def base(self, origins: Integers) -> Floats:
        """(k, n): the slowest mean, which targets and predictors are measured from."""
        return self._slow[origins - 1].T

    def volatility(self, origins: Integers) -> Floats:
        """(k, n): how large the last four weeks' anomalies were, in each series' `unit`."""
        return (self._variability[0].values[0][origins - 1] / self.unit).T + _LEAST_VOLATILITY

    def of_centre(self, origins: Integers, ahead: Integers, dtype: type = float) -> Floats:
        """(k, n, d) predictors of the targets, in each series' `unit`."""
        last, effects = origins - 1, self._effects[origins + ahead]
        slow, slow_effects = self._slow[last], self._slow_effects[last]
        parts = [each - slow for each in self._seen(self._means, origins, ahead)]
        parts += [each - slow_effects for each in self._seen(self._effect_means, origins, ahead)]
        parts.append(effects - slow_effects)
        swing = effects - self._weekly_effects[last]
        parts += [slope[last] * swing for slope in self._local_slopes]
        if self._clock:  # the median of skewed errors is off the means by part of their size
            parts += self._seen(self._variability, origins, ahead)
        # What is usual at the origin's own time tells how unusual the latest row is.
        for period, _, means in self._means[1:2]:
            parts += [each[(self._ticks[last] - period).clip(0)] - slow for each in means[::2]]
        return _stacked(parts, self.unit, dtype)

    def of_size(
        self, origins: Integers, ahead: Integers, longest: int, centre: Floats, dtype: type = float
    ) -> Floats:
        """(k, n, d) predictors of the log size of the errors about a (k, n) forecast."""
        level = centre.T + self._effects[origins + ahead]
        usual = self._slow[origins - 1] + self._slow_effects[origins - 1]
        sizes = self._seen(self._sizes, origins, ahead)
        sizes += [np.abs(level - usual) + self.unit, (level - self._least).clip(0)]
        found = _stacked([*sizes, level, level], self.unit, dtype)
        logs = found[..., :-2]
        np.log(np.add(logs, _LEAST_SIZE, out=logs), out=logs)
        found[..., -2], found[..., -1] = np.log(np.minimum(ahead + 1, longest)), 1
        return found

    @cached_property
    def _local_slopes(self) -> list[Floats]:
        """How much stronger than usual the effects have lately been, by a moving regression."""
        values, shortest = self._values, max(self._day, 3)
        effects = np.where(np.isnan(values), np.nan, self._effects[: len(values)])
        x, y = (each - _mean(each, 2 * shortest) for each in (effects, values))
        prior = _SLOPE_PRIOR * robust.mean(x**2) + 1e-12
        spans = (shortest, self._week, 4 * self._week)
        return [(_mean(x * y, span) / (_mean(x**2, span) + prior)).clip(-1, 1) for span in spans]

    @cached_property
    def _sizes(self) -> list[_Means]:
        """Of the distances from the last week's mean, and of the changes from row to row."""
        day, week = self._day, self._week
        spans = sorted({max(day // 6, 2), max(day, 2), week, 4 * week})
        changes = np.abs(np.diff(self._values, axis=0, prepend=np.nan))
        distances = self._smoothed(self._anomalies, [*spans[1:], 13 * week], (3, 10, 30), (10,))
        return distances + self._smoothed(changes, spans, (10,), ())

    @cached_property
    def _variability(self) -> list[_Means]:
        """The distance from the last week's mean: over all times, and at the same time of day."""
        return self._smoothed(self._anomalies, [4 * self._week], (10,), ())

    @cached_property
    def _least(self) -> Floats:
        return np.nanmin(self._values + self._effects[: len(self._values)], axis=0)

    def _smoothed(
        self, values: Floats, rows: list[int], days: tuple[int, ...], weeks: tuple[int, ...]
    ) -> list[_Means]:
        """Means that span so many rows; and in phase, so many days and so many weeks."""
        found = [_Means(1, rows, [_mean(values, span) for span in rows])]
        if not self._clock:
            return found
        ticks, k, week = self._ticks[: len(values)], values.shape[1], 7 * self._clock
        grid = np.full((-(-(ticks.max() + 1) // week) * week, k), np.nan)
        grid[ticks] = values
        for period, spans in ((self._clock, days), (week, weeks)):
            if period > 1 and spans:
                cycles = grid.reshape(-1, period * k)
                means = [_mean(cycles, span).reshape(-1, k) for span in spans]
                found.append(_Means(period, spans, means))
        return found

    def _seen(self, all_means: list[_Means], origins: Integers, ahead: Integers) -> list[Floats]:
        """Each mean at the last row before the origin that is in phase with the target."""
        last, found, slowest = self._ticks[origins - 1], [], np.empty(0)
        for period, spans, means in all_means:
            if period == 1:
                found += [each.take(origins - 1, 0) for each in means]
                slowest = found[-1]
                continue
            in_phase = last - (last - self._ticks[origins + ahead]) % period
            cycles = ((in_phase - self._ticks[0]) // period + 1).clip(0)
            for span, each in zip(spans, means, strict=True):
                # Until it has seen its span of days or weeks, the plain mean makes up the rest.
                own, young = each.take(in_phase.clip(0), 0), np.flatnonzero(cycles < span)
                own[young] += (1 - cycles[young, None] / span) * (slowest[young] - own[young])
                found.append(own)
        return found


def _stacked(parts: list[Floats], unit: Floats, dtype: type) -> Floats:
    """d arrays of shape (n, k) as one of (k, n, d), in which each predictor is contiguous."""
    found: Floats = np.empty((len(unit), len(parts), len(parts[0])), dtype)
    for column, part in enumerate(parts):
        found[:, column] = part.T
    found *= (1 / unit).astype(dtype)[:, None, None]
    return found.swapaxes(1, 2)


def _mean(values: Floats, span: int) -> Floats:
    return robust.moving_mean(values, 1 / span)
