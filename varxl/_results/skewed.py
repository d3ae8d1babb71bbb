"""The shape of errors that need not be symmetric."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats, Integers
from varxl._results.bands import prior_shape

SCORES = np.array([0.25, 0.524, 0.842, 1.282, 1.645, 2.054, 2.576])  # of the standard normal
SIGNED_SCORES = np.r_[-SCORES[::-1], 0, SCORES]


@dataclass(frozen=True, eq=False)
class ErrorShape:
    """Quantiles of errors over their sizes, for each stretch of steps and each series."""

    starts: Integers  # the first step of each stretch, from 0
    table: Floats  # (stretches, signed scores, k), rising, and zero at the median
    median: Floats  # (stretches, k), from which the table is measured

    def medians(self, steps: int) -> Floats:
        """The (steps, k) medians of the errors over their sizes."""
        return self.median[self._stretches(steps)]

    def _stretches(self, steps: int) -> Integers:
        return np.searchsorted(self.starts, np.arange(steps), side="right") - 1

    def quantile(self, scores: Floats) -> Floats:
        """Errors over their sizes, at (…, steps, k or 1) standard normal `scores`."""
        stretch, series = self._stretches(scores.shape[-2])[:, None], np.arange(self.table.shape[2])
        place = np.interp(scores, SIGNED_SCORES, np.arange(len(SIGNED_SCORES)))
        below = np.minimum(place.astype(np.intp), len(SIGNED_SCORES) - 2)
        low, high = (self.table[stretch, at, series] for at in (below, below + 1))
        # Beyond the table, the tails are those of a t distribution.
        far, tail = np.abs(scores) > SCORES[-1], np.ones(scores.shape)
        tail[far] = prior_shape(np.abs(scores[far])) / prior_shape(SCORES[-1:])
        return (low + (high - low) * (place - below)) * tail
