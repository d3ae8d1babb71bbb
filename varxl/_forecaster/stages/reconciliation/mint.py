"""MinT reconciliation (Wickramasuriya, Athanasopoulos and Hyndman, 2019), within limits.

It is the projection onto the sums in the metric of a covariance of the errors. Its correlation is
the shocks', shrunk toward none. Each cell's variance is in proportion to its error's size, and not
to the square of that, as in structural scaling: the parts' biases add up, and so their sum is worth
less than independent errors would imply.
"""

from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers

# Sums make the shocks' correlation singular, and it would put all its trust in the one-step errors.
_SHRINKAGE = 0.3
_TAPER = 5.0  # in logs: a correlation is halved where one error is 360 times the other
_CHUNK_CELLS = 2**22


class Projection(NamedTuple):
    """For each of some steps, over the c series that are in a sum."""

    series: Integers
    signs: Floats  # (steps, r, c); zero for a sum with an empty cell
    constants: Floats  # (steps, r)
    deviations: Floats  # (steps, c); zero for a cell that must not move
    gain: Floats  # (steps, c, r)

    @property
    def determined(self) -> Booleans:
        """(steps, c): the cells that follow from those that must not move."""
        return np.einsum("scr,src->sc", self.gain, self.signs) > 1 - 1e-9

    def apply(self, values: Floats, limits: Floats) -> Floats:
        """(n, steps, k) values that add up, and keep within the (2, k) limits."""
        own, (low, high) = np.nan_to_num(values[..., self.series]), limits[:, self.series]
        own -= (self.gain @ (self.signs @ own[..., None] - self.constants[..., None]))[..., 0]
        draws, steps = np.nonzero(((own < low) | (own > high)).any(axis=2))
        chunk = max(_CHUNK_CELLS // self.signs[0].size, 1)
        for first in range(0, len(steps), chunk):
            at = draws[first : first + chunk], steps[first : first + chunk]
            own[at] = self._within(own[at], at[1], low, high)
        result = values.copy()
        result[..., self.series] = np.where(np.isnan(values[..., self.series]), np.nan, own)
        return result

    def _within(self, values: Floats, steps: Integers, low: Floats, high: Floats) -> Floats:
        """Hold each cell that crosses a limit at it, and share out the rest again."""
        deviations, signs = self.deviations[steps], self.signs[steps]
        for _ in range(len(self.series)):
            outside = (values < low) | (values > high)
            if not len(rows := np.flatnonzero(outside.any(axis=1))):
                break
            values, deviations = values.clip(low, high), deviations * ~outside
            excess = signs[rows] @ values[rows, :, None] - self.constants[steps[rows], :, None]
            values[rows] -= (_gain(signs[rows], deviations[rows], None) @ excess)[..., 0]
        return values.clip(low, high)


def projection(
    signs: Floats, constants: Floats, deviations: Floats, covariance: Floats
) -> Projection:
    """Onto (r, k) sums, for cells with (steps, k) deviations, where NaN marks an empty one."""
    series = np.flatnonzero(signs.any(axis=0))
    signs, deviations = signs[:, series], deviations[:, series]
    is_complete = np.isnan(deviations) @ np.abs(signs).T == 0
    by_step, deviations = signs * is_complete[..., None], np.nan_to_num(deviations)
    size = np.sqrt(np.diag(covariance))[series]
    correlation = (1 - _SHRINKAGE) * covariance[np.ix_(series, series)] / np.outer(size, size)
    np.fill_diagonal(correlation, 1)
    gain = _gain(by_step, deviations, correlation)
    return Projection(series, by_step, constants * is_complete, deviations, gain)


def _gain(signs: Floats, deviations: Floats, correlation: Floats | None) -> Floats:
    """W Aᵀ (A W Aᵀ)⁺, for (n, r, c) A and (n, c) deviations."""
    size = np.sqrt((np.abs(signs) * deviations[:, None]).max(axis=2, keepdims=True))
    scaled = signs / np.where(size > 0, size, np.inf)
    if correlation is None:
        weighted = scaled * deviations[:, None]
    else:
        pairs = zip(scaled, deviations, strict=True)
        weighted = np.array([a @ _covariance(correlation, d) for a, d in pairs])
    inverse = np.linalg.pinv(weighted @ scaled.swapaxes(1, 2), 1e-13, hermitian=True)
    return (inverse @ weighted / np.where(size > 0, size, np.inf)).swapaxes(1, 2)


def _covariance(correlation: Floats, deviations: Floats) -> Floats:
    """Tapered, so that a chance correlation with a far larger series cannot swamp a small one."""
    logs, roots = np.log(deviations + 1e-300), np.sqrt(deviations)
    taper = np.exp(-0.5 * (np.subtract.outer(logs, logs) / _TAPER) ** 2)
    return correlation * taper * np.outer(roots, roots)
