"""The distribution of each cell of a block's next rows, in the user's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from varxl._common import Booleans, Floats
from varxl._forecaster.stages.intermittent import Hurdle
from varxl._forecaster.stages.transform import Transform
from varxl._results.spreads import PredictiveDistribution

_NODES = 100  # of equal chance, for a mean; beyond them, t tails in logs would have none


@dataclass(frozen=True, eq=False)
class Marginals:
    """Of (steps, k) cells. A running total's are those of its increments."""

    modelled: PredictiveDistribution
    free: PredictiveDistribution  # the same, before a scenario for the block's own series
    transform: Transform
    hurdle: Hurdle | None
    alive: Floats  # (k,): the chance that a series has not stopped
    other_level: Floats  # (2, k): the way to a level that is less likely, and its chance
    fixed: Floats  # NaN but where a series is shut or given

    def quantile(self, score: float) -> Floats:
        """At a standard normal score."""
        (way, chance), scores = self.other_level, np.full((len(self.fixed), 1), score)
        level = (ndtr(score) - (1 - self.alive)) / np.maximum(self.alive, 1e-12)
        if (self.alive < 1).any():
            scores = scores * 0 + np.where(self.alive < 1, ndtri(level.clip(1e-12)), score)
        found, side = self._at(scores, 0.0, level > 0), np.sign(way)
        # The other level takes the far end of its side, which leaves the median where it was.
        beyond = np.where(way > 0, 1 - level, level) / np.maximum(chance, 1e-12)
        if not (is_other := (beyond < 1) & (level > 0) & (chance > 0)).any():
            return found
        other = self._at(scores * 0 - side * ndtri(beyond.clip(1e-12, 1 - 1e-12)), way, level > 0)
        return np.where(is_other & (side * (other - found) > 0), other, found)

    def draw(self, scores: Floats, rng: np.random.Generator) -> Floats:
        """At (n, steps, k) scores. A path keeps its level, and stays stopped."""
        (way, chance), shape = self.other_level, (len(scores), 1, scores.shape[2])
        return self._at(scores, way * (rng.random(shape) < chance), rng.random(shape) < self.alive)

    @cached_property
    def mean(self) -> Floats:
        """By quadrature; for intermittent demand, in closed form."""
        (way, chance), total = self.other_level, np.zeros(self.fixed.shape)
        for score in ndtri((np.arange(_NODES) + 0.5) / _NODES):
            values = self.modelled.at(np.full((len(total), 1), score))
            total += (1 - chance) * self.transform.back(values) / _NODES
            if chance.any():
                total += chance * self.transform.back(values + way) / _NODES
        if self.hurdle is not None:
            shift, scale = (each[:, self.hurdle.series] for each in self._conditioning)
            any_demand = ndtr((ndtri(self.hurdle.chance) + shift) / np.maximum(scale, 1e-9))
            total[:, self.hurdle.series] = any_demand * self.hurdle.size
        return self._finished(total * self.alive)

    @cached_property
    def _conditioning(self) -> tuple[Floats, Floats]:
        """The mean and the deviation that a scenario gives each cell's score."""
        usual = np.maximum(self.free.deviations, 1e-300)
        return (self.modelled.centre - self.free.centre) / usual, self.modelled.deviations / usual

    def _at(self, scores: Floats, moves: Floats | float, is_alive: Booleans | np.bool_) -> Floats:
        values = self.transform.back(self.modelled.at(scores) + moves)
        if self.hurdle is not None:
            (shift, scale), series = self._conditioning, self.hurdle.series
            values[..., series] = self.hurdle.quantile((shift + scale * scores)[..., series])
        return self._finished(values * is_alive)

    def _finished(self, values: Floats) -> Floats:
        return np.where(np.isnan(self.fixed), values.clip(*self.transform.limits), self.fixed)
