"""Parameters applied to the series of one calendar, and to the blocks that act on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, listing
from varxl._data import robust
from varxl._data.dataset import Dataset
from varxl._data.periods import is_finer, rows_within, spacing
from varxl._forecaster.filling import Filled, fill, fill_sizes, staleness
from varxl._forecaster.parameters import Parameters
from varxl._forecaster.stages.dates import row_dates
from varxl._forecaster.stages.members.moving_means import Predictors
from varxl._forecaster.stages.regression.regressors import Provenance, Regressors, Source
from varxl._process.gaussian import Future
from varxl._process.shocks import lower_root
from varxl._results.bands import Bands
from varxl._results.scenarios import naming_contradictions
from varxl._results.spreads import PredictiveDistribution

_SOURCE_DRAWS = 400  # of an x that runs out; they tell a size to within 4%
_FARTHEST = 200_000  # rows that a source is ever continued by

Scenario = Mapping["FittedBlock", Floats]  # each block's next rows, modelled; NaN is free


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """The series of one calendar. `sources` hold those that are known ahead of them."""

    data: Dataset
    parameters: Parameters
    sources: tuple["FittedBlock", ...] = ()

    @cached_property
    def modelled(self) -> Floats:
        """The (T, k) values on the modelled scale, with gaps where a series was shut."""
        shut = self.shut(len(self.data), {}) & (self.data.values == 0)
        return self.parameters.transform.forward(np.where(shut, np.nan, self.data.values))

    @cached_property
    def effects(self) -> Floats:
        """What the regression explains of the (T, k) past rows."""
        return self._effects(len(self.data), {})[0]

    def shut(self, rows: int, scenario: Scenario) -> Booleans:
        """(rows, k): where a series is zero for certain."""
        closures, scales = self.parameters.closures, self.parameters.time_scales
        if closures is None:
            return np.zeros((rows, len(self.data.y_names)), dtype=bool)
        x = regressors(self.sources, self.data, rows, scenario)[0].values(rows)
        dates = row_dates(self.data.calendar, rows) if scales.day else None
        return closures.shut(x, dates, self.parameters.holidays)

    @cached_property
    def filled(self) -> Filled:
        """What the regression leaves, with an estimate in each gap."""
        return fill(self.parameters, self.modelled - self.effects)

    @cached_property
    def shocks(self) -> Floats:
        """The (T, k) errors one step ahead, with NaN in the gaps."""
        shocks = self.parameters.ensemble.shocks(*self.filled[:3])
        return np.where(np.isnan(self.modelled), np.nan, shocks)

    @property
    def bands(self) -> Bands:
        """The fitted ones, brought up to any rows that came since."""
        bands = self.parameters.calibration.bands
        return bands.after(self.shocks[bands.row :]) if bands.row < len(self.data) else bands

    def far_x(self, steps: int) -> list[str]:
        """The series of x with a value beyond the regression's limits, up to so many steps on."""
        limits, found = self.parameters.regression.x_limits, list[str]()
        for source in self.sources if limits is not None else ():
            assert limits is not None
            (low, high), limits = np.split(limits, [len(source.data.names)], axis=1)
            owner = rows_within(self.data.calendar, source.data.calendar, 0)
            values = source.modelled[(owner >= len(self.data)) & (owner < len(self.data) + steps)]
            found += np.array(source.data.names)[
                ((values < low) | (values > high)).any(axis=0)
            ].tolist()
        return found

    def history(self) -> Floats:
        """The (T, k) past on the modelled scale, with estimates in the gaps and before a start."""
        if not np.isnan(self.modelled).any():
            return self.modelled
        values, starts = self.filled.values + self.effects, self.filled.starts
        first = values[starts, np.arange(len(starts))]
        before = first * (robust.persistence(values - values.mean(axis=0)) > 0.9)
        return np.where(np.arange(len(values))[:, None] < starts, before, values)

    def history_bounds(self, level: float) -> Floats:
        """(2, T, k): the lower and the upper bounds of `history`."""
        width = fill_sizes(self.filled, self.parameters.calibration.bands, self.shocks)
        return self.history() + np.multiply.outer([-1, 1], width * self.bands.factor(level, 1))

    def distribution(self, steps: int, scenario: Scenario) -> PredictiveDistribution:
        """The next `steps` rows on the modelled scale, or more if the scenario has more."""
        given = scenario.get(self, np.empty((0, len(self.data.y_names))))
        steps = max(steps, len(given), 1)
        if any(np.isfinite(scenario.get(each, np.nan)).any() for each in self.sources):
            free = self._free(steps, scenario)
        else:
            free = self._latest.get(steps) or self._free(steps, {})
            self.__dict__["_latest"] = {steps: free}
        values = np.vstack([given, np.full((steps - len(given), given.shape[1]), np.nan)])
        with naming_contradictions(self.data, steps):
            return free.given(values)

    @cached_property
    def _latest(self) -> dict[int, PredictiveDistribution]:
        """The last one made, by its steps, since users ask for one level after another."""
        return {}

    def _free(self, steps: int, scenario: Scenario) -> PredictiveDistribution:
        """The distribution with none of its own cells given."""
        ensemble, calibration = self.parameters.ensemble, self.parameters.calibration
        filled, bands, rows = self.filled, self.bands, len(self.data)
        effects, from_x = self._effects(rows + steps, scenario)
        path, size = ensemble.ahead(*filled[:3], steps), None
        if ensemble.direct is not None:
            direct, size = ensemble.direct.ahead(self._predictors(effects), rows, steps)
            path = ensemble.mixed(path, direct)
        centre, size = calibration.median_and_size(path + effects[rows:], size, bands)

        future = Future(ensemble.dynamics(), lower_root(calibration.covariance), steps, filled.edge)
        ahead = np.arange(1, steps + 1)[:, None]
        if filled.edge is not None and len(filled.edge.rows):
            stale = staleness(calibration.bands, rows - filled.stops, ahead)
            size *= np.maximum(np.sqrt(future.variance / future.shock_variance), stale)
        # Further ahead than the table is long, its level has had no time to show how it wanders.
        size *= np.sqrt(np.maximum(ahead / rows, 1))
        shape = calibration.shape or bands
        return PredictiveDistribution(centre, np.hypot(size, from_x), shape, future)

    def _predictors(self, effects: Floats) -> Predictors:
        """Those of the direct member, which skips the gaps, but needs the latest rows."""
        is_late = np.arange(len(self.data))[:, None] >= self.filled.stops
        values = np.where(np.isnan(self.modelled) & ~is_late, np.nan, self.filled.values)
        scales = self.parameters.time_scales
        dates = row_dates(self.data.calendar, len(effects)) if scales.day else None
        return Predictors(values, effects, dates, scales)

    def _effects(self, rows: int, scenario: Scenario) -> tuple[Floats, Floats | float]:
        """Those of the first rows, and the usual error of the future ones that x leaves open."""
        regression, past = self.parameters.regression, len(self.data)
        x, continued = regressors(self.sources, self.data, rows, scenario)
        dates = row_dates(self.data.calendar, rows) if regression.reads_dates else None
        shape = rows, len(self.data.y_names)
        effects = regression.effects(x, dates, self.parameters.holidays, shape)
        if rows == past or all(each.is_known(past) for each in continued):
            return effects, 0.0
        rng = np.random.default_rng(0)
        moves = [each.errors(past - 1, rng) for each in continued]
        errors = regression.responses(x, moves, dates, past - 1, shape)
        return effects, np.abs(errors[1:] - errors[:1]).mean(axis=2)


class ContinuedBlock(NamedTuple):
    """A block continued until it covers some rows of another."""

    block: FittedBlock
    source: Source
    distribution: PredictiveDistribution | None

    def is_known(self, row: int) -> bool:
        """Whether nothing is estimated from that row of the other on."""
        late = self.source.owner[: len(self.block.data)] >= row
        if self.distribution is not None:
            return False
        block = self.block
        return not (np.isnan(block.modelled[late]).any() and block.filled.deviations[late].any())

    def errors(self, row: int, rng: np.random.Generator) -> Source:
        """Draws of the errors after that row of the other, which becomes row 0 and has none."""
        block, (values, owner) = self.block, self.source
        late = owner[: len(block.data)] > row
        usual = np.sqrt(np.diag(block.parameters.calibration.covariance))
        deviations = block.filled.deviations[late] * usual
        parts = [np.zeros((1, values.shape[1], _SOURCE_DRAWS))]
        parts.append(
            deviations[..., None] * rng.standard_normal((*deviations.shape, _SOURCE_DRAWS))
        )
        if self.distribution is not None:
            errors = self.distribution.draw(_SOURCE_DRAWS, rng) - self.distribution.centre
            parts.append(errors.transpose(1, 2, 0))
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


def regressors(
    blocks: Sequence[FittedBlock], data: Dataset, rows: int, scenario: Scenario
) -> tuple[Regressors, list[ContinuedBlock]]:
    """The blocks' series over the first rows of `data`, and how each was continued to them."""
    found, about = [continued(block, data, rows, scenario) for block in blocks], []
    for block in blocks:
        own, transform = block.data.calendar, block.parameters.transform
        is_alike = own.is_dated and spacing(own) == spacing(data.calendar)
        about.append(
            Provenance(block.data.y_names, transform, is_finer(own, data.calendar), is_alike)
        )
    return Regressors(tuple(each.source for each in found), tuple(about), data.y_names), found
