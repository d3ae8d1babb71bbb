"""How the size of errors moves: with the season, and from recent rows."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust

_RATE = 1 / 8
_OUTLIER, _LARGEST = 3, 15  # times the usual error
_OUTLIER_DECAY = 0.6
_PRIOR_TRUST, _PRIOR_WEIGHT = 0.8, 10
_PANEL_SHARE = 0.4
_FEWEST_CYCLES = 3


@dataclass(frozen=True, eq=False)
class Cycle:
    """The size of each series' shocks at each phase of a season, relative to its usual one."""

    period: float
    factors: Floats  # (phases, k)
    ar_coef: Floats  # (k,): the share of a shock's variance that is still there a step later

    def ahead(self, rows: Integers, steps: int) -> Floats:
        """(n, steps, k) factors on the errors of paths whose first targets are these rows."""
        squares = self.factors[_phases(rows[:, None] + np.arange(steps), self.period)] ** 2
        total, count = np.zeros_like(squares[:, 0]), np.zeros_like(self.ar_coef)
        for step in range(steps):
            total, count = self.ar_coef * total + squares[:, step], self.ar_coef * count + 1
            squares[:, step] = total / count
        return np.sqrt(squares)


def find_cycle(shocks: Floats, period: float, errors: Floats) -> Cycle | None:
    """The season in the size of (T, k) shocks, shrunk to the panel's and to none at all."""
    sizes = np.abs(shocks)
    if period < 2 or (~np.isnan(sizes)).sum(axis=0).max() < _FEWEST_CYCLES * period:
        return None
    # Relative to a slow mean, so that one volatile year does not pass for a season.
    slow = robust.moving_mean(sizes, 1 / max(50, period))
    sizes = np.minimum(sizes / np.where(slow > 0, slow, np.nan), 4)
    sizes = sizes / np.maximum(robust.mean(sizes), 1e-300) - 1
    phases = _phases(np.arange(len(sizes)), period)
    panel = robust.mean(sizes.T)[:, None]
    panel[np.isnan(sizes).all(axis=1)] = np.nan
    common = _credible_means(panel, phases, round(period))
    own = _credible_means(sizes - common[phases], phases, round(period))
    first, second = robust.robust_scale(errors[:, [0, min(1, errors.shape[1] - 1)]])
    ar_coef = (second / np.maximum(first, 1e-300)).clip(1, np.sqrt(2)) ** 2 - 1
    return Cycle(period, np.maximum(1 + common + own, 0.3), ar_coef)


def track(shocks: Floats, usual: Floats, start: Floats | None = None) -> Floats:
    """The excess over the usual volatility, before and after each row of (n, k) shocks.

    The shape is (n + 1, 2, k): a lasting part, and one from outliers, which is soon forgotten.
    """
    start = np.zeros((2, len(usual))) if start is None else start
    relative = np.abs(shocks) / np.where(usual > 0, usual, np.nan)
    others = 1 + robust.mean(np.minimum(relative, _OUTLIER).T - 1)
    relative = np.where(np.isnan(relative), others[:, None], relative)
    parts = np.minimum(relative, _OUTLIER) - 1, relative.clip(_OUTLIER, _LARGEST) - _OUTLIER
    return np.stack(
        [
            robust.discounted_sums(np.vstack([before, _RATE * part]), decay)
            for before, part, decay in zip(start, parts, (1 - _RATE, _OUTLIER_DECAY), strict=True)
        ],
        axis=1,
    )


def pooled(excess: Floats, moves: Booleans) -> Floats:
    """(n, k) volatilities from what `track` gives, mixed with those of the series that move."""
    volatility = 1 + excess.sum(axis=1)
    panel = volatility[:, moves].mean(axis=1, keepdims=True) if moves.any() else 1.0
    return (1 - _PANEL_SHARE) * volatility + _PANEL_SHARE * panel


def trust_in(volatility: Floats, shocks: Floats, usual: Floats) -> float:
    """How far (n, k) volatilities predicted the next shocks' size: a slope, shrunk to a prior."""
    sizes = np.minimum(np.abs(shocks) / np.where(usual > 0, usual, np.nan), _LARGEST)
    excess = np.nan_to_num((volatility - 1) * np.sign(sizes + 1))
    fit = (excess * np.nan_to_num(sizes - robust.mean(sizes))).sum() + _PRIOR_WEIGHT * _PRIOR_TRUST
    return float(np.clip(fit / ((excess**2).sum() + _PRIOR_WEIGHT), 0, _PRIOR_TRUST))


def _phases(rows: Integers, period: float) -> Integers:
    return (rows % period * (round(period) / period) + 1e-9).astype(np.intp) % round(period)


def _credible_means(values: Floats, phases: Integers, count: int) -> Floats:
    """Means by phase, shrunk by James and Stein's rule; in a long season, with the neighbours."""
    known = ~np.isnan(values)
    cells, shape = (
        (phases[:, None] * values.shape[1] + np.arange(values.shape[1]))[known],
        (count, -1),
    )
    totals, counts = (
        np.bincount(cells, each, count * values.shape[1]).reshape(shape)
        for each in (values[known], None)
    )
    reach = range(-(count // 25), count // 25 + 1)
    totals, counts = np.sum([np.roll([totals, counts], by, axis=1) for by in reach], axis=0)
    means = totals / np.maximum(counts, 1)
    noise = robust.mean(values**2) / np.maximum(np.mean(counts, axis=0), 1)
    return means * (1 - 1.5 * noise / np.maximum(means.var(axis=0), 1e-300)).clip(0)
