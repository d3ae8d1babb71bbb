"""An engine at work on data: its gaps filled, and its outlook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varxl._common import Floats, Integers, listing
from varxl._data import robust
from varxl._data.dataset import Dataset
from varxl._data.periods import rows_within
from varxl._forecaster.effects import Source
from varxl._forecaster.scale import TINY
from varxl._forecaster.training import Engine
from varxl._process.gaussian import Future, Past, RaggedEdge
from varxl._process.shocks import lower_root
from varxl._results.bands import Bands
from varxl._results.scenarios import naming_contradictions
from varxl._results.spreads import PredictiveDistribution

_SOURCE_DRAWS = 400
_FARTHEST = 200_000  # rows that a source is ever continued by

Scenario = Mapping["Panel", Floats]  # each panel's next rows on its modelled scale; NaN is free


class Filled(NamedTuple):
    """The (T, k) series less their effects and seasons, with an estimate in each gap."""

    values: Floats
    starts: Integers
    stops: Integers
    deviations: Floats  # of those estimates, in first steps' errors; zero at the known cells
    edge: RaggedEdge | None


@dataclass(frozen=True, eq=False)
class Panel:
    """The series of one calendar. `sources` hold those that are known ahead of them."""

    data: Dataset
    engine: Engine
    sources: tuple["Panel", ...] = ()

    @cached_property
    def offsets(self) -> Floats:
        """The (T, k) effects and seasons of the past rows."""
        return self._offsets(len(self.data), {})[0]

    @cached_property
    def filled(self) -> Filled:
        """Each gap's mean, given every known cell before and after it."""
        engine = self.engine
        values = engine.scale.forward(self.data.values) - self.offsets
        known = ~np.isnan(values)
        (starts, stops), values = robust.spans(known), robust.interpolated(values)
        gaps = ~known & (np.arange(len(values))[:, None] >= starts)
        if not gaps.any():
            return Filled(values, starts, stops, np.zeros_like(values), None)
        past = self.past
        for _ in range(2):  # the first guess may be clipped where the answer is not
            shocks = _winsorized(engine.blend.shocks(values, starts, stops), past)
            filling = past.fill(shocks[..., None])
            values = values + gaps * filling.shifts[..., 0]
        deviations = gaps * np.sqrt(filling.variances.clip(0) / np.diag(engine.covariance))
        return Filled(values, starts, stops, deviations, filling.edge)

    @property
    def past(self) -> Past:
        """The process over the rows so far. Cells before a start count as unknown near a gap."""
        dynamics = self.engine.blend.dynamics()
        known = ~np.isnan(self.engine.scale.forward(self.data.values))
        begun = known.cumsum(axis=0) > 0
        rows = np.convolve((begun & ~known).any(axis=1), np.ones(dynamics.depth + 1))[: len(known)]
        return Past(dynamics, self.engine.covariance, ~known & (begun | (rows > 0)[:, None]))

    @cached_property
    def shocks(self) -> Floats:
        """The (T, k) errors one step ahead, with NaN in the gaps."""
        shocks = self.engine.blend.shocks(*self.filled[:3])
        return np.where(np.isnan(self.data.values), np.nan, shocks)

    @property
    def bands(self) -> Bands:
        """The engine's, brought up to any rows that came after its training."""
        bands = self.engine.bands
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
        # What the other series explain was measured in sample, which flatters a wide, short panel.
        flattery = np.sqrt(1 + 2 * since.shape[1] / min(len(since), 400))
        deviations = self.filled.deviations
        deviations = np.minimum(deviations * flattery, np.maximum(deviations, 1))
        deviations = np.maximum(deviations, self._staleness(since, np.array([1])))
        return deviations * self.engine.bands.past_scale(self.shocks)

    def _staleness(self, since: Integers, steps: Integers) -> Floats:
        """How much a series' errors grow for its having stopped long ago; zero if it did not.

        The process holds the views' centres still, and over so long a gap they move.
        """
        bands = self.engine.bands
        growth = bands.size_at(since + steps) / np.maximum(bands.size_at(steps), 1e-300)
        return np.where(since >= len(bands.size), growth, 0)

    def outlook(self, steps: int, scenario: Scenario) -> PredictiveDistribution:
        """The next `steps` rows on the modelled scale, or more if the scenario has more."""
        given = scenario.get(self, np.empty((0, len(self.data.y_names))))
        engine, filled, steps = self.engine, self.filled, max(steps, len(given), 1)
        offsets, doubt = self._offsets(len(self.data) + steps, scenario)
        centre = engine.blend.ahead(*filled[:3], steps) + offsets[-steps:]
        future = Future(engine.blend.dynamics(), lower_root(engine.covariance), steps, filled.edge)
        bands = self.bands
        size = bands.scale(steps)
        if filled.edge is not None and len(filled.edge.rows):
            ahead = np.arange(1, steps + 1)[:, None]
            stale = self._staleness(len(self.data) - filled.stops, ahead)
            size *= np.maximum(np.sqrt(future.variance / future.shock_variance), stale)
        outlook = PredictiveDistribution(centre, np.hypot(size, doubt), bands, future)
        values = np.vstack([given, np.full((steps - len(given), given.shape[1]), np.nan)])
        with naming_contradictions(self.data, steps):
            return outlook.given(values)

    def _offsets(self, rows: int, scenario: Scenario) -> tuple[Floats, Floats | float]:
        """Those of the first rows, and the usual error of the future ones that x leaves open."""
        engine, past = self.engine, len(self.data)
        offsets = sum(
            (season.until(rows) for season in engine.seasons),
            np.zeros((rows, len(engine.scale.unit))),
        )
        if engine.effects is None:
            return offsets, 0.0
        reaches = [reach(source, self.data, rows, scenario) for source in self.sources]
        offsets += engine.effects.of([each.source for each in reaches], rows)
        if rows == past or all(each.is_known(past) for each in reaches):
            return offsets, 0.0
        rng = np.random.default_rng(0)
        errors = engine.effects.of_moves(
            [each.errors(past - 1, rng) for each in reaches], rows - past + 1
        )
        return offsets, np.abs(errors[1:] - errors[:1]).mean(axis=2)


class Reach(NamedTuple):
    """A panel continued until it covers some rows of another."""

    panel: Panel
    source: Source
    outlook: PredictiveDistribution | None

    def is_known(self, row: int) -> bool:
        """Whether nothing is estimated from that row of the other on."""
        late = self.source.owner[: len(self.panel.data)] >= row
        return self.outlook is None and not self.panel.filled.deviations[late].any()

    def errors(self, row: int, rng: np.random.Generator) -> Source:
        """Draws of the errors after that row of the other, which becomes row 0 and has none."""
        panel, (values, owner) = self.panel, self.source
        late = owner[: len(panel.data)] > row
        deviations = panel.filled.deviations[late] * np.sqrt(np.diag(panel.engine.covariance))
        parts = [np.zeros((1, values.shape[1], _SOURCE_DRAWS))]
        parts.append(
            deviations[..., None] * rng.standard_normal((*deviations.shape, _SOURCE_DRAWS))
        )
        if self.outlook is not None:
            parts.append(
                (self.outlook.draw(_SOURCE_DRAWS, rng) - self.outlook.centre).transpose(1, 2, 0)
            )
        owners = np.r_[row, owner[: len(late)][late], owner[len(late) :].clip(row + 1)]
        return Source(np.concatenate(parts), owners - row)


def reach(panel: Panel, other: Dataset, rows: int, scenario: Scenario) -> Reach:
    """Continue a panel over the first rows of `other`."""
    known, extra = len(panel.data), 8
    while (owner := rows_within(other.calendar, panel.data.calendar, extra))[-1] < rows:
        if (extra := 4 * extra) > _FARTHEST:
            raise ValueError(f"{listing(panel.data.names)} ended too long before y; leave it out")
    steps = int((owner < rows).sum()) - known
    if steps <= 0:
        return Reach(panel, Source(panel.history(), owner[:known]), None)
    outlook = panel.outlook(steps, scenario)
    owner = rows_within(other.calendar, panel.data.calendar, len(outlook.centre))
    return Reach(panel, Source(np.vstack([panel.history(), outlook.centre]), owner), outlook)


def sources_for(panels: Sequence[Panel], data: Dataset) -> list[Source]:
    """The panels' series over the rows of `data`."""
    return [reach(panel, data, len(data), {}).source for panel in panels]


def _winsorized(shocks: Floats, past: Past) -> Floats:
    """Pull in the shocks of a row that are wild beside its others; they are news of one series."""
    size = np.sqrt(np.diag(past.covariance))
    # After a gap, a shock also holds the gap's own error, which is the very thing to be solved for.
    near = robust.discounted_sums(past.unknown.astype(float), 0.5) >= 0.5**past.dynamics.depth
    clear = robust.winsorized(np.where(near, np.nan, shocks), size * (size > 10 * TINY))
    return np.where(near, shocks, clear)
