"""The transform stage: each series is modelled as its logs, its square roots or itself."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Booleans, Floats
from varxl._data import robust
from varxl._forecaster.time_scales import TimeScales

TINY = 1e-7  # on the modelled scale, anything smaller is rounding error
LOGS, ROOTS, LEVELS = 0.0, 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Transform:
    """modelled = (power(value / unit) − mean) / spread, where each field has shape (k,)."""

    power: Floats
    unit: Floats
    mean: Floats
    spread: Floats
    floored: Booleans  # whether zero bounds the series
    gap: Floats | None  # over `unit`: from zero to the next value, in a series that returns to zero

    def forward(self, values: Floats) -> Floats:
        """From the user's units. A value that the power cannot take becomes NaN."""
        return (_powered(values / self.unit, self.power) - self.mean) / self.spread

    def back(self, modelled: Floats) -> Floats:
        """To the user's units."""
        values = modelled * self.spread + self.mean
        logs, roots = self.power == LOGS, self.power == ROOTS
        values[..., logs] = np.exp(values[..., logs].clip(max=200))
        values[..., roots] = values[..., roots].clip(0) ** 2
        least = 0 if self.gap is None else self.gap / 2
        return np.where(self.floored & (values < least), 0, values) * self.unit

    @property
    def step(self) -> Floats:
        """One modelled unit, in the logs, roots or levels of the user's units."""
        return self.spread * self.unit**self.power


def fit_transform(values: Floats, scales: TimeScales, logs: Booleans | None) -> Transform:
    """For each of (T, k) series, the power under which its changes are likeliest.

    Changes are taken over one row, and over a season, where a bent trend shows better. `logs`
    overrides the choice.
    """
    lag = max(min(round(scales.period) or scales.horizon, len(values) // 4), 1)
    unit = np.nanmax(np.abs(values), axis=0)
    unit[unit == 0] = 1
    values = values / unit
    least = np.nanmin(values, axis=0)
    power = _likeliest_power(values, least, lag) if logs is None else np.where(logs, LOGS, LEVELS)
    powered = _powered(values, power)
    mean = robust.mean(powered)
    spread = np.maximum(np.sqrt(robust.mean((powered - mean) ** 2)), TINY)
    floored = (least >= 0) & ~_heads_through_zero(values, least)
    spells = np.count_nonzero((values[1:] == 0) & (values[:-1] > 0), axis=0)
    gap = np.where(values > 0, values, 1).min(axis=0) * (floored & (spells > 0))
    return Transform(power, unit, mean, spread, floored, gap)


def _likeliest_power(values: Floats, least: Floats, lag: int) -> Floats:
    powers = np.array([LEVELS, ROOTS, LOGS])
    # Where zeros are common, roots would forecast them too often.
    fits = (
        np.array(
            [
                np.ones_like(least),
                (least >= 0) & (robust.mean(values * 0 + (values == 0)) < 0.1),
                least > 0,
            ]
        )
        > 0
    )
    columns = np.flatnonzero(fits[1])
    values = values[:, columns]
    smallest = np.where(values > 0, values, np.inf).min(axis=0)
    mean_log = robust.mean(np.log(np.maximum(values, smallest)))
    costs = np.zeros((len(powers), len(least)))
    for cost, power in zip(costs, powers, strict=True):
        powered = _powered(values, np.full(len(columns), power)) / (power or 1)
        for rows in (1, lag):
            changes = powered[rows:] - powered[:-rows]
            size = robust.mean(np.abs(changes - robust.median(changes)))
            # Laplace's likelihood, with the Jacobian of the power.
            cost[columns] += np.log(np.maximum(size * np.exp((1 - power) * mean_log), 1e-12))
    # A cost is twice a row's log-likelihood. Within one unit of the best, the middle is safer.
    costs[1] -= 2 / len(values)
    return powers[np.where(fits, costs.round(9), np.inf).argmin(axis=0)]


def _heads_through_zero(values: Floats, least: Floats) -> Booleans:
    """A steady fall that has not slowed near zero gives no sign of a bound there."""
    changes = np.diff(values, axis=0)
    fall = -robust.mean(changes)
    return (least > 0) & (fall > 2 * np.sqrt(robust.mean((changes + fall) ** 2)))


def _powered(values: Floats, power: Floats) -> Floats:
    result, logs, roots = values.copy(), power == LOGS, power == ROOTS
    result[..., logs] = np.log(np.where(values[..., logs] > 0, values[..., logs], np.nan))
    result[..., roots] = np.sqrt(np.where(values[..., roots] >= 0, values[..., roots], np.nan))
    return result
