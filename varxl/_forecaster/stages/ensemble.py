"""The ensemble stage: a weighted average of the members' paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._forecaster.stages.members.detrending import OUTLIER, TRENDS
from varxl._forecaster.stages.members.iterated import IteratedMember, ValidatedMember
from varxl._forecaster.stages.validation import Adjusted
from varxl._forecaster.stages.weights import combine
from varxl._process.dynamics import Dynamics
from varxl._process.paths import iterate, own_part

_SHARPNESS = 10  # a member whose errors are 7% larger gets half the weight
_ROWS_FOR_TREND = 24  # a younger series' trend is mostly noise
_OUTLIER_WEIGHT = 0.25  # a row that counts for less is named in the summary


class Validated(NamedTuple):
    """What the ensemble would have forecast."""

    paths: Floats  # (n, steps, k), each under the weights that were known at its origin
    row_weights: Floats  # (T,): less than 1 where the whole panel had outliers


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Methods take (T, k) adjusted series with no gaps, and the span that is data in each."""

    members: tuple[IteratedMember, ...]
    shares: Floats  # (1 + penalties, k): the weight of own lags alone, and of each penalty
    outlier_rows: Integers

    def ahead(self, values: Floats, starts: Integers, stops: Integers, steps: int) -> Floats:
        """The forecast, of shape (steps, k)."""
        total, end = np.zeros((steps, values.shape[1])), np.array([len(values)])
        for member in self.members:
            detrending = member.detrending
            detrended = detrending.apply(values, starts, stops)
            paths = iterate(
                member.own, member.cross[None], detrending.clipped(detrended), end, steps, OUTLIER
            )
            total += member.weight * detrending.restore(paths, detrended, values, end)[0, 0]
        return total

    def shocks(self, values: Floats, starts: Integers, stops: Integers) -> Floats:
        """Each row's error one step ahead, of shape (T, k)."""
        total, k = np.zeros_like(values), values.shape[1]
        for member in self.members:
            detrended = member.detrending.apply(values, starts, stops)
            errors = detrended.residuals - own_part(
                member.own, member.detrending.clipped(detrended)
            )
            others = detrended.residuals.clip(-OUTLIER, OUTLIER)
            for lag in range(1, member.cross.shape[1] // k + 1):
                errors[lag:] -= others[:-lag] @ member.cross[:, (lag - 1) * k : lag * k].T
            total += errors * (member.weight * member.detrending.size)
        return total

    def dynamics(self) -> Dynamics:
        """How `shocks` depends on the lags, with nothing clipped and the centres held still."""
        k, p = self.members[0].own.shape
        q = self.members[0].cross.shape[1] // k
        own, cross = np.zeros((k, p + 1)), np.zeros((k, q + 1, k))
        for member in self.members:
            size, weight = member.detrending.size, member.weight[:, None]
            moves = size > 1e-6  # what is left of a series that is fitted exactly is rounding error
            units = (weight * size[:, None] * moves / size)[:, None]
            others = member.cross.reshape(k, q, k) * units
            own[:, :p] += weight * member.own
            cross[:, :q] += others
            if member.detrending.differenced:
                own[:, :1] += weight
                own[:, 1:] -= weight * member.own
                cross[:, 1:] -= others
        return Dynamics(cross.reshape(k, -1), own)


def fit_ensemble(
    members: Sequence[ValidatedMember], adjusted: Adjusted
) -> tuple[Ensemble, Validated]:
    """Weigh the members by their errors over all the validated steps."""
    paths, steps = np.array([each.paths for each in members]), adjusted.actual.shape[1]
    prior = _prior(adjusted.values, adjusted.known, members)
    weights, blended = combine(paths, adjusted.actual, steps, _SHARPNESS, prior)
    row_weights = weights.mean(axis=1) @ np.array([each.rows for each in members])
    ensemble = Ensemble(
        tuple(replace(each.member, weight=w) for each, w in zip(members, weights, strict=True)),
        np.einsum("vk,vpk->pk", weights, [each.shares for each in members]),
        np.flatnonzero(row_weights < _OUTLIER_WEIGHT),
    )
    return ensemble, Validated(blended, row_weights)


def _prior(values: Floats, known: Booleans, members: Sequence[ValidatedMember]) -> Floats:
    """Each member's (k,) weight before validation.

    A member in differences carries a noisy series' last value on for ever, and one with a trend
    reads too much into the first few values of a new series. There they start behind.
    """
    values = np.where(known, values, np.nan)
    roughness = 2 * (1 - robust.persistence(values - robust.mean(values)))
    doubt = 1 / (1 + (roughness / 0.3) ** 2)
    youth = np.minimum(known.sum(axis=0) / min(len(known), _ROWS_FOR_TREND), 1) ** 2
    trends = [TRENDS[each.member.detrending.name] for each in members]
    return np.array([doubt**each.differenced * youth**each.trends for each in trends])
