"""The dynamics that a coefficient matrix implies, whether it was estimated or given."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats
from varxl._data.layout import Layout, lag_depth
from varxl._process.dynamics import Dynamics

_LEAST_SINGULAR = 1e-2  # parting roots whose eigenvectors are more alike would take a large change


@dataclass(frozen=True, eq=False)
class Process:
    """y = intercept + coef · lags + shock, for `coef` of shape (k, d)."""

    layout: Layout
    coef: Floats
    intercept: Floats

    def extend(self, values: Floats, start: int, shocks: Floats) -> Floats:
        """Fill in y for one row per shock from `start` on, in a copy of (T, k + m) `values`.

        Shocks of shape (…, rows, k) give values of shape (…, T, k + m).
        """
        layout, width = self.layout, values.shape[1]
        values = np.broadcast_to(values, (*shocks.shape[:-2], *values.shape)).copy()
        offsets = (layout.source[0] - width * layout.lag[0]) + width * start
        flat = values.reshape(*shocks.shape[:-2], -1)
        for step in range(shocks.shape[-2]):
            fitted = self.intercept + flat.take(offsets + width * step, axis=-1) @ self.coef.T
            values[..., start + step, : layout.k] = fitted + shocks[..., step, :]
        return values

    def ahead(self, past: Floats, future_x: Floats, steps: int) -> Floats:
        """Iterated forecasts of shape (steps, k). Future x that is not needed may be left out."""
        k, depth = self.layout.k, lag_depth(self.layout)
        values = np.full((depth + steps, past.shape[1]), np.nan)
        values[:depth] = past[len(past) - depth :]
        values[depth : depth + len(future_x), k:] = future_x
        return self.extend(values, depth, np.zeros((steps, k)))[depth:, :k]

    def responses(self, impact: Floats, steps: int) -> Floats:
        """How (k, n) moves in y at step 0 carry on; the shape is (steps + 1, k, n)."""
        pushes = np.zeros((steps + 1, *impact.shape))
        pushes[0] = impact
        return self.dynamics.carry(pushes)

    def exogenous_responses(self, steps: int) -> Floats:
        """The effect of one unit of each x at step 0 alone; the shape is (steps + 1, k, m)."""
        layout = self.layout
        pushes = np.zeros((steps + 1, layout.k, layout.m))
        columns = np.flatnonzero(layout.is_exogenous[0] & (layout.lag[0] <= steps))
        lag, source = layout.lag[0, columns], layout.source[0, columns] - layout.k
        pushes[lag, :, source] = self.coef[:, columns].T
        return self.dynamics.carry(pushes)

    @property
    def dynamics(self) -> Dynamics:
        """The lags of y alone."""
        k, p = self.layout.k, self.layout.p
        return Dynamics(self.coef[:, : k * p], np.zeros((k, p)))


def spectral_radius(lags: Floats) -> float:
    """The largest modulus among the roots of a VAR with coefficients of shape (k, kp)."""
    return float(np.abs(np.linalg.eigvals(_companion(lags))).max()) if lags.size else 0.0


def with_roots_within(lags: Floats, radius: float) -> Floats:
    """The (k, kp) coefficients whose larger roots are pulled in to that modulus, by pole placement.

    A change along some roots' left eigenvectors leaves the other roots where they are.
    """
    if spectral_radius(lags) <= radius:
        return lags
    roots, vectors = np.linalg.eig(_companion(lags).T)
    is_large = np.abs(roots) > radius
    left, moves = vectors.T[is_large], roots[is_large] * (radius / np.abs(roots[is_large]) - 1)
    change = np.linalg.lstsq(left[:, : len(lags)], moves[:, None] * left, _LEAST_SINGULAR)[0]
    return lags + change.real


def _companion(lags: Floats) -> Floats:
    companion = np.eye(lags.shape[1], k=-len(lags))
    companion[: len(lags)] = lags
    return companion
