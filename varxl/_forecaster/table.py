"""A table with its blocks, and the way from their rows and scales back to the table's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from varxl._common import Booleans, DataWarning, Floats, Integers, listing
from varxl._data.cadence import anchors
from varxl._data.calendar import show
from varxl._data.dataset import Dataset, Table
from varxl._data.panel import UnbalancedPanel, cut
from varxl._data.periods import is_finer
from varxl._forecaster.block import FittedBlock
from varxl._forecaster.partition import plan, series_on
from varxl._forecaster.stages.transform import LOGS, Transform
from varxl._results.scenarios import given_values
from varxl._results.spreads import JointSpread, PredictiveDistribution, Surprise, surprise


class _Place(NamedTuple):
    """Where a block's first series stand in the table."""

    block: FittedBlock
    columns: Integers
    rows: Integers  # (table's rows, columns): the block's row in each cell, or −1


class _Piece(NamedTuple):
    distribution: PredictiveDistribution
    transform: Transform
    columns: Integers
    steps: Integers  # (table's steps, columns): the block's step in each cell; negative if none
    shut: Booleans  # (block's steps, k)


@dataclass(frozen=True, eq=False)
class TableDistribution(JointSpread):
    """The table's next rows, in the user's units."""

    pieces: tuple[_Piece, ...]
    given: Floats  # (steps, k): NaN where free

    @property
    def centre(self) -> Floats:
        """The forecast."""
        return self._gather(lambda distribution: distribution.centre)

    @property
    def surprise(self) -> Surprise:
        """Of all the given cells."""
        distributions = [piece.distribution for piece in self.pieces]
        return surprise(
            sum(each.distance for each in distributions),
            sum(each.n_given for each in distributions),
        )

    def bounds(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self._gather(lambda distribution: np.array(distribution.bounds(level)))
        return lower, upper

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        return self._gather(lambda distribution: distribution.draw(n_draws, rng))

    def _gather(self, read: Callable[[PredictiveDistribution], Floats]) -> Floats:
        parts = [
            np.where(piece.shut, 0, piece.transform.back(read(piece.distribution)))
            for piece in self.pieces
        ]
        result = np.empty((*parts[0].shape[:-2], *self.given.shape))
        for part, piece in zip(parts, self.pieces, strict=True):
            result[..., piece.columns] = _pick(part, piece.steps)
        return np.where(np.isnan(self.given), result, self.given)  # exactly, whatever the scale


@dataclass(frozen=True, eq=False)
class FittedTable:
    """All that a fit holds. `targets` counts the series of y that come first in each block."""

    table: UnbalancedPanel
    blocks: tuple[FittedBlock, ...]
    targets: tuple[int, ...]
    penalties: tuple[str, ...]
    converged: bool

    def frame(self, values: Floats) -> pd.DataFrame:
        """Label the next rows."""
        return self.table.frame(values, self.table.calendar.ahead(len(values)))

    def ahead(self, steps: int, given: "Table | None" = None) -> TableDistribution:
        """The next rows, under a scenario if one is given."""
        table = self.table
        values = np.full((steps, len(table.y_names)), np.nan)
        if given is not None:
            values = given_values(table, given, steps, None if table.x is None else table.x.y_names)
        places = [place._replace(rows=place.rows[-steps:]) for place in self.places(steps)]
        scenario = {place.block: self._modelled(place, values) for place in places}
        pieces = []
        for block, columns, rows in places:
            later = rows - len(block.data)
            distribution = block.distribution(int(later.max()) + 1, scenario)
            shut = block.shut(len(block.data) + len(distribution.centre), scenario)
            transform = block.parameters.transform
            pieces.append(_Piece(distribution, transform, columns, later, shut[len(block.data) :]))
        return TableDistribution(tuple(pieces), values)

    def with_all_rows(self) -> "FittedTable":
        """The same parameters on the old rows too, if those were left out and have gaps."""
        table, y = self.table, self.blocks[-1].data
        if not any(self.targets[:-1]) and not is_finer(table.calendar, y.calendar):
            old = ~np.isnan(table.values[: len(table) - len(y)])
            if (old.cumsum(axis=0).astype(bool) & ~old).any():
                blocks: tuple[FittedBlock, ...] = ()
                for block, targets in zip(self.blocks, self.targets, strict=True):
                    calendar = (table if targets else table.x or table).calendar
                    data = series_on(calendar, block.data.y_names, table)
                    data = cut(data, 0, len(calendar.dates))
                    blocks += (FittedBlock(data, block.parameters, blocks[: len(block.sources)]),)
                return replace(self, blocks=blocks)
        return self

    def extrapolation_warnings(self, steps: int) -> list[Warning]:
        """Of any x that lies far outside its past range, within so many steps."""
        names = dict.fromkeys(name for block in self.blocks for name in block.far_x(steps))
        message = (
            f"these series of x go far outside their past range: {listing(names)}. Their effects "
            "there are not known, and are held at those of half that range beyond it"
        )
        return [DataWarning(message)] * bool(names)

    def history(self, level: float) -> Floats:
        """The table with its gaps filled, then the lower and the upper bounds: (3, T, k)."""
        table = self.table
        values = np.vstack([table.values, np.full((len(table.blank), len(table.y_names)), np.nan)])
        result = np.empty((3, *values.shape))
        for block, columns, rows in self.places(len(table.blank)):
            parts = np.array([block.history(), *block.history_bounds(level)])
            if (steps := int(rows.max()) + 1 - len(block.data)) > 0:
                distribution = block.distribution(steps, {})
                parts = np.concatenate(
                    [parts, [distribution.centre, *distribution.bounds(level)]], axis=1
                )
            parts = block.parameters.transform.back(parts)
            result[..., columns] = _pick(np.where(block.shut(parts.shape[1], {}), 0, parts), rows)
        known = ~np.isnan(values)
        return np.where(known, values, np.where(known.cumsum(axis=0), result, np.nan))

    @cached_property
    def estimates(self) -> pd.DataFrame | None:
        """The filled cells alone, in the rows that have any."""
        table, gaps = self.table, np.isnan(self.table.values)
        if not gaps.any():
            return None
        values = np.where(gaps, self.history(0.5)[0, : len(table)], np.nan)
        return table.frame(values, table.calendar.dates).dropna(how="all")

    def knows_ahead(self, table: UnbalancedPanel) -> bool:
        """Whether this has the effects of all that runs later than y in a longer table."""
        return [block.data.names for block in plan(table)[0]] == [p.data.names for p in self.blocks]

    def places(self, extra: int) -> Iterator[_Place]:
        """Those of the blocks that hold y, over the table's rows and `extra` more."""
        for block, count in zip(self.blocks, self.targets, strict=True):
            if count:
                data = block.data
                own = Dataset(
                    data.values[:, :count], data.y_names[:count], data.x_names, data.calendar
                )
                columns = self.table.y_names.to_flat_index().get_indexer(
                    own.y_names.to_flat_index()
                )
                yield _Place(block, columns, anchors(self.table, own, columns, extra))

    def _modelled(self, place: _Place, given: Floats) -> Floats:
        """A scenario's cells in one block's rows, on its scale."""
        block, columns, rows = place
        steps, series = np.nonzero(~np.isnan(given[:, columns]))
        later = rows[steps, series] - len(block.data)
        values = np.full((later.max(initial=-1) + 1, len(block.data.y_names)), np.nan)
        values[later[later >= 0], series[later >= 0]] = given[steps, columns[series]][later >= 0]
        modelled = block.parameters.transform.forward(values)
        for step, column, row in zip(steps, series, later, strict=True):
            if row >= 0 and not np.isnan(modelled[row, column]):
                continue
            date = self.table.calendar.ahead(int(step) + 1)[-1]
            where = f"{block.data.names[column]!r} at {show(date)}"
            if row < 0:
                raise ValueError(f"given has {where}, a date on which that series is not published")
            scale = "logs" if block.parameters.transform.power[column] == LOGS else "square roots"
            raise ValueError(
                f"given has {values[row, column]:g} for {where}, and that series is modelled in "
                f"{scale}. Give a positive value, or fit with Forecaster(logs=False)"
            )
        return modelled


def _pick(values: Floats, rows: Integers) -> Floats:
    """From (…, T, k) values, the given rows of each of the first series; NaN if negative."""
    return np.where(rows >= 0, values[..., rows.clip(0), np.arange(rows.shape[1])], np.nan)
