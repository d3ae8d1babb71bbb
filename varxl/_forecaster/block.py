"""Parameters applied to data: the gaps filled, and the predictive distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varxl._common import Floats, Integers, listing
from varxl._data import robust
from varxl._data.dataset import Dataset
from varxl._data.periods import rows_within
from varxl._forecaster.parameters import Parameters
from varxl._forecaster.stages.regression.distributed_lags import Source
from varxl._forecaster.stages.transform import TINY
from varxl._process.gaussian import Future, Past, RaggedEdge
from varxl._process.shocks import lower_root
from varxl._results.bands import Bands
from varxl._results.scenarios import naming_contradictions
from varxl._results.spreads import PredictiveDistribution

_SOURCE_DRAWS = 400
_FARTHEST = 200_000  # rows that a source is ever continued by

Scenario = Mapping[
    "FittedBlock", Floats
]  # each block's next rows on its modelled scale; NaN is free


class Filled(NamedTuple):
    """The (T, k) series less their effects and seasons, with an estimate in each gap."""

    values: Floats
    starts: Integers
    stops: Integers
    deviations: Floats  # of those estimates, in first steps' errors; zero at the known cells
    edge: RaggedEdge | None


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """The series of one calendar. `sources` hold those that are known ahead of them."""

    data: Dataset
    parameters: Parameters
    sources: tuple["FittedBlock", ...] = ()

    @cached_property
    def offsets(self) -> Floats:
        """The (T, k) effects and seasons of the past rows."""
        return self._offsets(len(self.data), {})[0]

    @cached_property
    def filled(self) -> Filled:
        """Each gap's mean, given every known cell before and after it."""
        parameters = self.parameters
        values = parameters.transform.forward(self.data.values) - self.offsets
        known = ~np.isnan(values)
        (starts, stops), values = robust.spans(known), robust.interpolated(values)
        gaps = ~known & (np.arange(len(values))[:, None] >= starts)
        if not gaps.any():
            return Filled(values, starts, stops, np.zeros_like(values), None)
        past = self.past
        for _ in range(2):  # the first guess may be clipped where the answer is not
            shocks = _winsorized(parameters.ensemble.shocks(values, starts, stops), past)
            filling = past.fill(shocks[..., None])
            values = values + gaps * filling.shifts[..., 0]
        deviations = gaps * np.sqrt(
            filling.variances.clip(0) / np.diag(parameters.calibration.covariance)
        )
        return Filled(values, starts, stops, deviations, filling.edge)

    @property
    def past(self) -> Past:
        """The process over the rows so far. Cells before a start count as unknown near a gap."""
        dynamics = self.parameters.ensemble.dynamics()
        known = ~np.isnan(self.parameters.transform.forward(self.data.values))
        begun = known.cumsum(axis=0) > 0
        rows = np.convolve((begun & ~known).any(axis=1), np.ones(dynamics.depth + 1))[: len(known)]
        return Past(
            dynamics, self.parameters.calibration.covariance, ~known & (begun | (rows > 0)[:, None])
        )

    @cached_property
    def shocks(self) -> Floats:
        """The (T, k) errors one step ahead, with NaN in the gaps."""
        shocks = self.parameters.ensemble.shocks(*self.filled[:3])
        return np.where(np.isnan(self.data.values), np.nan, shocks)

    @property
    def bands(self) -> Bands:
        """The fitted ones, brought up to any rows that came after its training."""
        bands = self.parameters.calibration.bands
        return bands.after(self.shocks[bands.row :]) if bands.row < len(self.data) else bands

    def history(self) -> Floats:
        """The (T, k) past on the modelled scale, with estimates in the gaps and before a start."""
        values, starts = self.filled.values + self.offsets, self.filled.starts
        first = values[starts, np.arange(len(starts))]
        before = first * (robust.persistence(values - values.mean(axis=0)) > 0.9)
        return np.where(np.arange(len(values))[:, None] < starts, before, values)

    def fill_sizes(self) -> Floats:
        """The (T, k) usual errors of the estimates, for the volatility of their rows."""
        since = np.arange(len(self.data))[:, None] - self.filled.stops
        # What the other series explain was measured in sample, which flatters a wide, short block.
        flattery = np.sqrt(1 + 2 * since.shape[1] / min(len(since), 400))
        deviations = self.filled.deviations
        deviations = np.minimum(deviations * flattery, np.maximum(deviations, 1))
        deviations = np.maximum(deviations, self._staleness(since, np.array([1])))
        return deviations * self.parameters.calibration.bands.past_scale(self.shocks)

    def _staleness(self, since: Integers, steps: Integers) -> Floats:
        """How much a series' errors grow for its having stopped long ago; zero if it did not.

        The process holds the members' trends still, and over so long a gap they move.
        """
        bands = self.parameters.calibration.bands
        growth = bands.size_at(since + steps) / np.maximum(bands.size_at(steps), 1e-300)
        return np.where(since >= len(bands.size), growth, 0)

    def distribution(self, steps: int, scenario: Scenario) -> PredictiveDistribution:
        """The next `steps` rows on the modelled scale, or more if the scenario has more."""
        given = scenario.get(self, np.empty((0, len(self.data.y_names))))
        parameters, filled, steps = self.parameters, self.filled, max(steps, len(given), 1)
        offsets, doubt = self._offsets(len(self.data) + steps, scenario)
        centre = parameters.ensemble.ahead(*filled[:3], steps) + offsets[-steps:]
        future = Future(
            parameters.ensemble.dynamics(),
            lower_root(parameters.calibration.covariance),
            steps,
            filled.edge,
        )
        bands = self.bands
        size = bands.scale(steps)
        if filled.edge is not None and len(filled.edge.rows):
            ahead = np.arange(1, steps + 1)[:, None]
            stale = self._staleness(len(self.data) - filled.stops, ahead)
            size *= np.maximum(np.sqrt(future.variance / future.shock_variance), stale)
        distribution = PredictiveDistribution(centre, np.hypot(size, doubt), bands, future)
        values = np.vstack([given, np.full((steps - len(given), given.shape[1]), np.nan)])
        with naming_contradictions(self.data, steps):
            return distribution.given(values)

    def _offsets(self, rows: int, scenario: Scenario) -> tuple[Floats, Floats | float]:
        """Those of the first rows, and the usual error of the future ones that x leaves open."""
        parameters, past = self.parameters, len(self.data)
        offsets = sum(
            (season.until(rows) for season in parameters.regression.seasons),
            np.zeros((rows, len(parameters.transform.unit))),
        )
        if parameters.regression.distributed_lags is None:
            return offsets, 0.0
        reaches = [continued(source, self.data, rows, scenario) for source in self.sources]
        offsets += parameters.regression.distributed_lags.of(
            [each.source for each in reaches], rows
        )
        if rows == past or all(each.is_known(past) for each in reaches):
            return offsets, 0.0
        rng = np.random.default_rng(0)
        errors = parameters.regression.distributed_lags.of_moves(
            [each.errors(past - 1, rng) for each in reaches], rows - past + 1
        )
        return offsets, np.abs(errors[1:] - errors[:1]).mean(axis=2)


class ContinuedBlock(NamedTuple):
    """A block continued until it covers some rows of another."""

    block: FittedBlock
    source: Source
    distribution: PredictiveDistribution | None

    def is_known(self, row: int) -> bool:
        """Whether nothing is estimated from that row of the other on."""
        late = self.source.owner[: len(self.block.data)] >= row
        return self.distribution is None and not self.block.filled.deviations[late].any()

    def errors(self, row: int, rng: np.random.Generator) -> Source:
        """Draws of the errors after that row of the other, which becomes row 0 and has none."""
        block, (values, owner) = self.block, self.source
        late = owner[: len(block.data)] > row
        deviations = block.filled.deviations[late] * np.sqrt(
            np.diag(block.parameters.calibration.covariance)
        )
        parts = [np.zeros((1, values.shape[1], _SOURCE_DRAWS))]
        parts.append(
            deviations[..., None] * rng.standard_normal((*deviations.shape, _SOURCE_DRAWS))
        )
        if self.distribution is not None:
            parts.append(
                (self.distribution.draw(_SOURCE_DRAWS, rng) - self.distribution.centre).transpose(
                    1, 2, 0
                )
            )
        owners = np.r_[row, owner[: len(late)][late], owner[len(late) :].clip(row + 1)]
        return Source(np.concatenate(parts), owners - row)


def continued(block: FittedBlock, other: Dataset, rows: int, scenario: Scenario) -> ContinuedBlock:
    """Continue a block over the first rows of `other`."""
    known, extra = len(block.data), 8
    while (owner := rows_within(other.calendar, block.data.calendar, extra))[-1] < rows:
        if (extra := 4 * extra) > _FARTHEST:
            raise ValueError(f"{listing(block.data.names)} ended too long before y; leave it out")
    steps = int((owner < rows).sum()) - known
    if steps <= 0:
        return ContinuedBlock(block, Source(block.history(), owner[:known]), None)
    distribution = block.distribution(steps, scenario)
    owner = rows_within(other.calendar, block.data.calendar, len(distribution.centre))
    return ContinuedBlock(
        block, Source(np.vstack([block.history(), distribution.centre]), owner), distribution
    )


def sources_for(blocks: Sequence[FittedBlock], data: Dataset) -> list[Source]:
    """The blocks' series over the rows of `data`."""
    return [continued(block, data, len(data), {}).source for block in blocks]


def _winsorized(shocks: Floats, past: Past) -> Floats:
    """Clip the shocks of a row that are outliers beside its others; they are news of one series."""
    size = np.sqrt(np.diag(past.covariance))
    # After a gap, a shock also holds the gap's own error, which is the very thing to be solved for.
    near = robust.discounted_sums(past.unknown.astype(float), 0.5) >= 0.5**past.dynamics.depth
    clear = robust.winsorized(np.where(near, np.nan, shocks), size * (size > 10 * TINY))
    return np.where(near, shocks, clear)
