"""The predictors of the direct fits: moving means, which stand for long runs of lags.

Means "in phase" are of the same time on earlier days or in earlier weeks, by the local clock.
"""

from typing import NamedTuple

import numpy as np

from varxl._common import Floats, Integers
from varxl._data import robust
from varxl._data.schedule import DAY
from varxl._forecaster.stages.dates import RowDates
from varxl._forecaster.time_scales import TimeScales

_SWING, _GAINS = 2, 3
_SLOWEST_DAYS = 90
_LEAST_SIZE = 0.02  # of a series' usual one, so that a time that never moves has a finite log


class _Means(NamedTuple):
    """Moving means on the grid of the local clock; `period` is 1 for those of the latest rows."""

    period: int
    values: list[Floats]  # each (ticks, k)


class Predictors:
    """For (T, k) `values` with gaps, and `effects` and `dates` that go on over the future rows."""

    def __init__(
        self, values: Floats, effects: Floats, dates: RowDates, scales: TimeScales
    ) -> None:
        clock, day, rows = scales.clock, max(scales.day, 1), len(values)
        self._ticks = np.arange(len(effects))
        if dates is not None and clock:
            self._ticks = (dates.day - dates.day.min()) * clock + dates.second * clock // DAY
        self._effects, self._clock = effects, clock
        self._slow = robust.moving_mean(values, 1 / (_SLOWEST_DAYS * day))
        self._slow_effects = robust.moving_mean(effects[:rows], 1 / (_SLOWEST_DAYS * day))
        week = round(scales.week) or 6
        spans = sorted({1, 3, max(day // 3, 1), day, 3 * day, week, 4 * week})
        self._means = self._smoothed(values, spans, (1, 3, 10, 30), (1, 3, 10))
        self._effect_means = self._smoothed(effects[:rows], spans, (1, 3, 10), (1, 3))

        # How much stronger than usual the effects have lately been: a local slope on their swings.
        self._swings = effects - robust.moving_mean(effects, 1 / (_SWING * max(day, 3)))
        swings = np.where(np.isnan(values), np.nan, self._swings[:rows])
        products = swings * (values - robust.moving_mean(values, 1 / (_SWING * max(day, 3))))
        floor = 0.2 * robust.mean(swings**2) + 1e-12
        self._gains = [
            (robust.moving_mean(products, 1 / span) / (robust.moving_mean(swings**2, 1 / span) + floor)).clip(-1, 1)
            for span in (max(day, 3), week, 4 * week)[:_GAINS]
        ]

        weekly = robust.moving_mean(values, 1 / week)
        anomalies = np.abs(values - np.vstack([values[:1], weekly[:-1]]))
        changes = np.abs(np.diff(values, axis=0, prepend=np.nan))
        self.unit = np.maximum(robust.mean(anomalies), 1e-6)
        spans = sorted({max(day // 6, 2), max(day, 2), week, 4 * week})
        self._sizes = self._smoothed(anomalies, [*spans[1:], 13 * week], (3, 10, 30), (10,))
        self._sizes += self._smoothed(changes, spans, (10,), ())
        self._least = np.nanmin(values + effects[:rows], axis=0)

    def base(self, origins: Integers) -> Floats:
        """(k, n): the slowest mean, which targets and predictors are measured from."""
        return self._slow[origins - 1].T

    def of_centre(self, origins: Integers, targets: Integers) -> Floats:
        """(k, n, d) predictors of the rows `targets` from `origins`, in each series' `unit`."""
        slow, slow_effects = self._slow[origins - 1], self._slow_effects[origins - 1]
        parts = [each - slow for each in self._seen(self._means, origins, targets)]
        effects = [*self._seen(self._effect_means, origins, targets), self._effects[targets]]
        parts += [each - slow_effects for each in effects]
        parts += [gain[origins - 1] * (self._effects[targets] - self._effect_means[0].values[-2][origins - 1]) for gain in self._gains]
        # What is usual at the origin's own time of day tells how unusual the latest row is.
        for means in self._means[1:2]:
            before = (self._ticks[origins - 1] - means.period).clip(0)
            parts += [each[before] - slow for each in means.values[::2]]
        return np.ascontiguousarray((np.array(parts) / self.unit).T)

    def of_size(self, origins: Integers, targets: Integers, centre: Floats) -> Floats:
        """(k, n, d) predictors of the log size of the errors about a (k, n) forecast."""
        level = centre.T + self._effects[targets]
        usual = self._slow[origins - 1] + self._slow_effects[origins - 1]
        sizes = self._seen(self._sizes, origins, targets)
        sizes += [np.abs(level - usual) + self.unit, (level - self._least).clip(0)]
        logs = np.log(np.array(sizes) / self.unit + _LEAST_SIZE)
        steps = np.broadcast_to(np.log(targets - origins + 1.0)[:, None], level.shape)
        return np.ascontiguousarray(np.concatenate([logs, [steps, np.ones(level.shape)]]).T)

    def _smoothed(
        self, values: Floats, rows: list[int], days: tuple[int, ...], weeks: tuple[int, ...]
    ) -> list[_Means]:
        found = [_Means(1, [robust.moving_mean(values, 1 / span) for span in rows])]
        if not self._clock:
            return found
        ticks, k, week = self._ticks[: len(values)], values.shape[1], 7 * self._clock
        grid = np.full((-(-(ticks.max() + 1) // week) * week, k), np.nan)
        grid[ticks] = values
        for period, spans in ((self._clock, days), (week, weeks)):
            if period > 1 and spans:
                cycles = grid.reshape(-1, period * k)
                means = [robust.moving_mean(cycles, 1 / span).reshape(-1, k) for span in spans]
                found.append(_Means(period, means))
        return found

    def _seen(self, all_means: list[_Means], origins: Integers, targets: Integers) -> list[Floats]:
        """Each mean at the last row before the origin that is in phase with the target."""
        last, found = self._ticks[origins - 1], []
        for period, means in all_means:
            at = (
                origins - 1
                if period == 1
                else (last - (last - self._ticks[targets]) % period).clip(0)
            )
            found += [each[at] for each in means]
        return found
