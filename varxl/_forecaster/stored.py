"""A `ForecasterFit` as it is saved."""

from dataclasses import dataclass, replace
from typing import NoReturn

from varxl._archive.codec import Records
from varxl._data.dataset import Dataset
from varxl._data.panel import UnbalancedPanel
from varxl._driver.rolling import FitLog
from varxl._forecaster.blend import Blend, Member
from varxl._forecaster.effects import Effects
from varxl._forecaster.panel import Panel
from varxl._forecaster.rhythm import Rhythm
from varxl._forecaster.scale import Scale
from varxl._forecaster.seasons import Season
from varxl._forecaster.state import State
from varxl._forecaster.training import Engine
from varxl._forecaster.views import View
from varxl._results import stored
from varxl._results.bands import Bands
from varxl._results.stored import SavedModel
from varxl._results.volatility import Cycle


@dataclass(frozen=True, eq=False)
class SavedForecaster:
    """A `State`, with each panel as its data and its engine."""

    model: SavedModel
    table: UnbalancedPanel
    panels: tuple[tuple[Dataset, Engine], ...]
    targets: tuple[int, ...]
    penalties: tuple[str, ...]
    converged: bool

    @classmethod
    def of(cls, model: object, state: State) -> "SavedForecaster":
        """What is kept of a fit."""
        panels = tuple((panel.data, panel.engine) for panel in state.panels)
        table = replace(state.table, notes=())
        return cls(
            SavedModel(repr(model)), table, panels, state.targets, state.penalties, state.converged
        )

    def state(self) -> State:
        """The state that was kept. A panel of y draws on all those before it."""
        panels: tuple[Panel, ...] = ()
        for (data, engine), targets in zip(self.panels, self.targets, strict=True):
            panels += (Panel(data, engine, panels if targets else ()),)
        return State(self.table, panels, self.targets, self.penalties, self.converged)


# These names, and the fields of their classes, are the file format: see docs/saving.md.
RECORDS: Records = {
    **stored.RECORDS,
    "ragged table": UnbalancedPanel,
    "rhythm": Rhythm,
    "scale": Scale,
    "effects": Effects,
    "season": Season,
    "view": View,
    "member": Member,
    "blend": Blend,
    "cycle": Cycle,
    "bands": Bands,
    "engine": Engine,
    "forecaster": SavedForecaster,
}


def cannot_train(table: UnbalancedPanel, log: FitLog) -> NoReturn:
    """What a loaded fit has in place of its model's training."""
    raise ValueError(
        "x did not run later than y when this fit was made, so it does not know what x does at "
        "once, and a loaded fit cannot learn it; fit again with those rows in x"
    )
