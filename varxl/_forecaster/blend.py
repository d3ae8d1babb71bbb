"""Fitted views, and the weighted sum of their paths."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats, Integers
from varxl._forecaster.views import WILD, View
from varxl._process.dynamics import Dynamics
from varxl._process.paths import iterate, own_part


@dataclass(frozen=True, eq=False)
class Member:
    """One view's coefficients, and its (k,) weight in each series' forecast."""

    view: View
    own: Floats  # (k, p)
    cross: Floats  # (k, kq)
    weight: Floats


@dataclass(frozen=True, eq=False)
class Blend:
    """Methods take (T, k) adjusted series with no gaps, and the span that is data in each."""

    members: tuple[Member, ...]

    def ahead(self, values: Floats, starts: Integers, stops: Integers, steps: int) -> Floats:
        """The forecast, of shape (steps, k)."""
        total, end = np.zeros((steps, values.shape[1])), np.array([len(values)])
        for member in self.members:
            view = member.view
            seen = view.see(values, starts, stops)
            paths = iterate(member.own, member.cross[None], view.clipped(seen), end, steps, WILD)
            total += member.weight * view.restore(paths, seen, values, end)[0, 0]
        return total

    def shocks(self, values: Floats, starts: Integers, stops: Integers) -> Floats:
        """Each row's error one step ahead, of shape (T, k)."""
        total, k = np.zeros_like(values), values.shape[1]
        for member in self.members:
            seen = member.view.see(values, starts, stops)
            errors = seen.rest - own_part(member.own, member.view.clipped(seen))
            others = seen.rest.clip(-WILD, WILD)
            for lag in range(1, member.cross.shape[1] // k + 1):
                errors[lag:] -= others[:-lag] @ member.cross[:, (lag - 1) * k : lag * k].T
            total += errors * (member.weight * member.view.size)
        return total

    def dynamics(self) -> Dynamics:
        """How `shocks` depends on the lags, with nothing clipped and the centres held still."""
        k, p = self.members[0].own.shape
        q = self.members[0].cross.shape[1] // k
        own, cross = np.zeros((k, p + 1)), np.zeros((k, q + 1, k))
        for member in self.members:
            size, weight = member.view.size, member.weight[:, None]
            moves = size > 1e-6  # the rest of a series that is fitted exactly is rounding error
            units = (weight * size[:, None] * moves / size)[:, None]
            others = member.cross.reshape(k, q, k) * units
            own[:, :p] += weight * member.own
            cross[:, :q] += others
            if member.view.differenced:
                own[:, :1] += weight
                own[:, 1:] -= weight * member.own
                cross[:, 1:] -= others
        return Dynamics(cross.reshape(k, -1), own)
