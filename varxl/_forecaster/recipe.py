"""A `Forecaster`'s settings, checked; and the training of a whole table by them."""

from dataclasses import dataclass

import numpy as np

from varxl._common import listing, suggestion
from varxl._data.calendar import Calendar
from varxl._data.dataset import Dataset
from varxl._data.panel import UnbalancedPanel
from varxl._data.periods import is_finer
from varxl._driver.blas import blas_threads
from varxl._driver.rolling import FitLog
from varxl._driver.threads import progress
from varxl._forecaster.assembly import assemble, plan
from varxl._forecaster.candidates import Path
from varxl._forecaster.panel import Panel, sources_for
from varxl._forecaster.state import State
from varxl._forecaster.training import Settings, train
from varxl._forecaster.views import KINDS


@dataclass(frozen=True)
class Recipe:
    """None means automatic. `logs` names the series in logs; True is all of y."""

    lags: int | None
    periods: tuple[float, ...] | None
    logs: bool | tuple[str, ...] | None
    paths: tuple[Path, ...]
    threads: int
    horizon: int = 1

    def train(self, table: UnbalancedPanel, log: FitLog) -> State:
        """Train a panel for each block of the table. Warnings go to `log`."""
        blocks, notes = plan(table)
        log.notes += notes
        logged = self.logged(table)
        finest = next(block.data.calendar for block in blocks if block.targets)

        def make(data: Dataset, sources: tuple[Panel, ...]) -> Panel:
            # A user counts lags and seasons in the rows of y.
            counted = (
                (self.lags, self.periods) if _is_alike(data.calendar, finest) else (None, None)
            )
            logs = None if logged is None else np.isin(data.names, logged)
            settings = Settings(*counted, logs, self.paths, self.horizon, self.threads, advance)
            finer = [is_finer(each.data.calendar, data.calendar) for each in sources]
            are_finer = (
                np.repeat(np.array(finer, dtype=bool), [len(each.data.names) for each in sources])
                if sources
                else np.empty(0, dtype=bool)
            )
            return Panel(
                data, train(data, sources_for(sources, data), are_finer, settings, log), sources
            )

        with blas_threads(1), progress(len(KINDS) * len(blocks), "forecasting") as advance:
            panels = assemble(blocks, make)
        targets, names = (
            tuple(block.targets for block in blocks),
            tuple(path.name for path in self.paths),
        )
        return State(table, panels, targets, names, not log.failed)

    def logged(self, table: UnbalancedPanel) -> list[str] | None:
        """The series that the user wants in logs, if they all can be."""
        if self.logs is None:
            return None
        wanted = table.names * self.logs if isinstance(self.logs, bool) else list(self.logs)
        least: dict[str, float] = {}
        for data in (table, table.x or table):
            least.update(zip(data.names, np.nanmin(data.values, axis=0), strict=True))
        for name in wanted:
            if name not in least:
                raise ValueError(
                    f"logs names {name!r}, which is not a series.{suggestion(name, least)}"
                )
        if faulty := [name for name in wanted if least[name] <= 0]:
            raise ValueError(
                f"series {listing(faulty)} has a value of zero or less, so it has no logs; "
                "name the others in logs=[...], or leave logs out"
            )
        return wanted


def _is_alike(first: Calendar, second: Calendar) -> bool:
    return not is_finer(first, second) and not is_finer(second, first)
