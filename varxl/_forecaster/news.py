"""A fit on newer data, and what each new value did to its forecasts.

A value's effect is its distance from what the earlier fit expected, carried through the linear
process. The blend is not quite that process, since it clips wild values and moves its centres. The
small rest is shared among the values in proportion to their effects, so that the parts add up.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from varxl._common import Booleans, DataWarning, Floats, listing
from varxl._data.calendar import show
from varxl._data.dataset import Dataset
from varxl._data.panel import UnbalancedPanel, cut
from varxl._data.periods import rows_within
from varxl._data.robust import spans
from varxl._forecaster.effects import Source
from varxl._forecaster.panel import Panel, reach
from varxl._forecaster.scale import LOGS
from varxl._forecaster.state import State
from varxl._memory import check_memory


def updated(state: State, table: UnbalancedPanel) -> State:
    """The same engines, each on its own series of the newer table."""
    panels: tuple[Panel, ...] = ()
    for panel, targets in zip(state.panels, state.targets, strict=True):
        data = _newer_data(panel.data, table)
        data = cut(data, 0, int(spans(~np.isnan(data.values[:, : targets or None]))[1].max()))
        _check_scale(panel, data)
        panels += (Panel(data, panel.engine, panels[: len(panel.sources)]),)
    return replace(state, table=table, panels=panels)


def unused_x(state: State) -> list[Warning]:
    """A warning of the series that act through their lags alone, and now run later than y."""
    late = []
    for panel, targets in zip(state.panels, state.targets, strict=True):
        if targets:
            beyond = _newer_data(panel.data, state.table).values[len(panel.data) :]
            late += list(np.array(panel.data.names)[~np.isnan(beyond).all(axis=0)])
    advice = "now run later than y, and those rows wait for it; fit afresh to use them at once"
    return [DataWarning(f"these series of x {advice}: {listing(late)}")] * bool(late)


def _newer_data(data: Dataset, table: UnbalancedPanel) -> Dataset:
    """A panel's series from the table, as far as any of them goes."""
    cells = []
    for source in (table, table.x):
        if source is not None:
            owner = rows_within(data.calendar, source.calendar, 0)
            columns = pd.Index(data.names).get_indexer(pd.Index(source.names))
            rows, series = np.nonzero(
                ~np.isnan(source.values) & (owner >= 0)[:, None] & (columns >= 0)
            )
            cells.append([owner[rows], columns[series], source.values[rows, series]])
    rows, series, found = (np.concatenate(part) for part in zip(*cells, strict=True))
    values = np.full((max(rows.max() + 1, len(data)), len(data.names)), np.nan)
    values[rows, series] = found
    return replace(data, values=values, calendar=data.calendar.extended(len(values) - len(data)))


def _check_scale(panel: Panel, data: Dataset) -> None:
    scale = panel.engine.scale
    if len(faulty := np.argwhere(np.isnan(scale.forward(data.values)) & ~np.isnan(data.values))):
        row, series = faulty[0]
        raise ValueError(
            f"{data.names[series]!r} is {data.values[row, series]:g} at "
            f"{show(data.calendar.labels[row])}, and the fit has it in "
            f"{'logs' if scale.power[series] == LOGS else 'square roots'}; fit afresh"
        )


@dataclass(frozen=True, eq=False)
class News:
    """Two states of one fit."""

    before: State
    after: State

    def table(self, steps: int) -> pd.DataFrame:
        """See `ForecasterFit.news`."""
        after, pairs = self.after, list(zip(self.before.panels, self.after.panels, strict=True))
        changes = {new: _changed(old.data.values, new.data.values) for old, new in pairs}
        labels = [
            (panel.data.calendar.labels[row], panel.data.y_names[series])
            for panel, changed in changes.items()
            for row, series in np.argwhere(changed)
        ]
        k, earlier = len(after.table.y_names), {new: old for old, new in pairs}
        check_memory(32 * len(labels) * steps * k, "Ask for fewer steps.")
        parts = np.full((steps, k, len(labels)), np.nan)
        for panel, columns, rows in after.places(steps):
            rows = rows[-steps:]
            end = max(int(rows.max()) + 1, len(panel.data) + 1)
            revision = _whole(panel, end) - _whole(earlier[panel], end)
            first = max(min(int(rows[rows >= 0].min(initial=end)), len(panel.data)), 0)
            moves = _moves(panel, earlier, changes, first, end)
            moves = _adding_up(moves, revision[first:]) * panel.engine.scale.step[:, None]
            picked = moves[(rows - first).clip(0), np.arange(len(columns))]
            parts[:, columns] = np.where((rows >= 0)[..., None], picked, np.nan)
        names = ["date", "series"]
        index = pd.MultiIndex.from_arrays(list(zip(*labels, strict=True)) or [[], []], names=names)
        cells = pd.MultiIndex.from_product(
            [after.table.calendar.ahead(steps), after.table.y_names.to_flat_index()], names=names
        )
        return pd.DataFrame(parts.reshape(steps * k, len(labels)).T, index, cells)


def _changed(old: Floats, new: Floats) -> Booleans:
    changed = ~np.isnan(new)
    changed[: len(old)] &= new[: len(old)] != old
    return changed


def _whole(panel: Panel, rows: int) -> Floats:
    """The first rows on the modelled scale: known, filled or forecast."""
    ahead = panel.outlook(rows - len(panel.data), {}).centre
    return np.vstack([panel.history(), ahead])[:rows]


def _moves(
    panel: Panel, earlier: dict[Panel, Panel], changes: dict[Panel, Booleans], first: int, end: int
) -> Floats:
    """What each changed cell of any panel does to rows `first` to `end`: (rows, k, n_values)."""
    rows, k = panel.data.values.shape
    past, changed = panel.past, changes[panel]
    # Older revisions reach the forecast only through the centres, and are left to the rest.
    start = max(min(first, len(earlier[panel].data)) - 2 * past.dynamics.depth, 0)
    counts = np.cumsum([0, *(each.sum() for each in changes.values())])
    check_memory(40 * (end - start) * k * counts[-1], "Update in smaller steps, or fit afresh.")
    moves = np.zeros((end - start, k, counts[-1]))
    effects = np.zeros_like(moves)
    if panel.engine.effects is not None:
        sources = []
        for source in panel.sources:
            owner = reach(source, panel.data, end, {}).source.owner
            begin = int(np.searchsorted(owner, start))
            begin = min(begin, len(source.data))
            own = _moves(source, earlier, changes, begin, max(len(owner), len(source.data) + 1))
            sources.append(Source(own[: len(owner) - begin], (owner[begin:] - start).clip(-1)))
        effects = panel.engine.effects.of_moves(sources, end - start)

    cells, series = np.nonzero(changed)
    numbers = counts[list(changes).index(panel)] + np.arange(len(cells))
    surprises = (panel.history() - _whole(earlier[panel], rows))[cells, series]
    late = cells >= start
    moves[cells[late] - start, series[late], numbers[late]] = surprises[late]
    known, window = rows - start, past._replace(unknown=past.unknown[start:])
    moves[:known] = np.where(window.unknown[..., None], 0, moves[:known] - effects[:known])
    if window.unknown.any():
        moves[:known] += window.fill(past.dynamics.shocks(moves[:known])).shifts
    return (past.dynamics.carry(moves, known) + effects)[first - start :]


def _adding_up(moves: Floats, revision: Floats) -> Floats:
    sizes = np.abs(moves)
    sizes = np.where(sizes.any(axis=2, keepdims=True), sizes, 1)
    rest = revision - moves.sum(axis=2)
    return moves + rest[..., None] * sizes / np.maximum(sizes.sum(axis=2, keepdims=True), 1e-300)
