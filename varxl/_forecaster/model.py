"""The model that needs nothing set."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from varxl._common import check_count, check_number, listing, suggestion, warn
from varxl._data.dataset import Dataset, Table
from varxl._data.periods import is_finer
from varxl._data.ragged import Ragged, make_ragged
from varxl._driver.rolling import Tally
from varxl._driver.threads import blas_threads, count_threads, progress
from varxl._forecaster.assembly import assemble, plan
from varxl._forecaster.candidates import Path
from varxl._forecaster.fit import ForecasterFit, check_steps
from varxl._forecaster.panel import Panel, sources_for
from varxl._forecaster.paths import default_paths, paths_of
from varxl._forecaster.state import State
from varxl._forecaster.training import Settings, train
from varxl._forecaster.views import KINDS
from varxl._models.model import Model, Record, Request
from varxl._penalties.penalty import Penalty
from varxl._results.intervals import Interval


@dataclass(frozen=True, kw_only=True, repr=False)
class Forecaster(Model):
    """Forecasts a table as it is: in its own units, with its trends, seasons and gaps.

    Each series is put on a suitable scale and freed of its seasons. Penalised VARX fits are then
    made in four views of the series, and their paths are blended by validation.

    Parameters
    ----------
    lags : int, optional
        Of each series in its own equation; the others enter with at most four. By default 13 for
        monthly rows, 5 for quarterly, 15 for daily, 25 for hourly and 10 for most others; and no
        more than a fifth of the rows.
    season : number or sequence of numbers, optional
        The rows in each season to look for; 1 or False for none. By default the dates tell, or
        else the values. A season is used only for the series that show it.
    logs : bool or list of names, optional
        Take logs of all of y, of none, or of those named. By default each series gets logs, square
        roots or neither, whichever makes its changes most alike.
    penalties : name, Penalty, or a sequence of them, optional
        What the fits are penalised by; any from `list_penalties`.
    n_jobs : int
        Threads; −1 is one for each core.
    """

    lags: int | None = None
    season: float | Sequence[float] | None = None
    logs: bool | Sequence[Any] | None = None
    penalties: str | Penalty | Sequence[str | Penalty] | None = None
    n_jobs: int | None = 1

    def __post_init__(self) -> None:
        for name in ("season", "logs", "penalties"):  # so that later edits do not reach the model
            if isinstance(value := getattr(self, name), list | set | pd.Index | np.ndarray):
                object.__setattr__(self, name, tuple(value))
        if self.lags is not None:
            check_count("lags", self.lags, 1)
        if not isinstance(self.logs, bool | np.bool_ | str | tuple | None):
            raise TypeError(f"logs must be True, False or a list of series, not {self.logs!r}")
        self._periods()
        count_threads(self.n_jobs)
        paths = default_paths() if self.penalties is None else paths_of(self.penalties)
        object.__setattr__(self, "_paths", paths)

    def __repr__(self) -> str:
        changed = [
            field.name for field in fields(self) if getattr(self, field.name) != field.default
        ]
        return f"Forecaster({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    def fit(self, y: Table, x: "Table | None" = None, horizon: int = 1) -> ForecasterFit:
        """Prepare the series, validate the candidates, and fit on all the rows.

        Parameters
        ----------
        y : table of shape (T, k)
            It may have late starts, holes and a ragged end.
        x : table with m columns, optional
            A series that runs later than y, or is of a finer frequency, acts on y at once: such
            are holidays, promotions and monthly indicators. The others act through their lags.
        horizon : int
            Validation looks at least this far ahead, and by default about a season.

        Returns
        -------
        ForecasterFit
        """
        return self._fit(make_ragged(y, x), 1, check_count("horizon", horizon, 1))

    def forecast(
        self, y: Table, x: "Table | None" = None, steps: int = 1, *, x_future: "Table | None" = None
    ) -> pd.DataFrame:
        """Fit, and forecast from y's last row with any value.

        Parameters
        ----------
        y, x
            As for `fit`.
        steps : int
        x_future : table, optional
            Later rows of x, if they are not in it.

        Returns
        -------
        DataFrame of shape (steps, k)
        """
        return self._fit(make_ragged(y, x).with_future(x_future), steps).forecast(steps)

    def forecast_interval(
        self,
        y: Table,
        x: "Table | None" = None,
        steps: int = 1,
        *,
        level: float = 0.9,
        x_future: "Table | None" = None,
    ) -> Interval:
        """Forecast as `forecast` does, with intervals from out-of-sample errors.

        Parameters
        ----------
        y, x, steps, x_future
            As for `forecast`.
        level : float
            The nominal coverage, between 0 and 1.

        Returns
        -------
        Interval
        """
        check_number("level", level, 0, 1, strict=True)
        fit = self._fit(make_ragged(y, x).with_future(x_future), steps)
        return fit.forecast_interval(steps, level=level)

    def _fit(self, table: Ragged, steps: int, horizon: int = 1) -> ForecasterFit:
        check_steps(table, check_count("steps", steps, 1))
        state, notes = self._train(table, horizon)
        warn(notes)
        return ForecasterFit(self, state)

    def _read(self, y: Table, x: "Table | None") -> Dataset:
        return make_ragged(y, x)

    def _record(self, data: Dataset, request: Request) -> Record:
        raise NotImplementedError

    def _train(
        self, table: Ragged, horizon: int, tally: Tally | None = None
    ) -> tuple[State, list[Warning]]:
        (blocks, notes), tally = plan(table), tally or Tally()
        logged, threads = self._logged(table), count_threads(self.n_jobs)
        paths: tuple[Path, ...] = self.__dict__["_paths"]
        finest = next(block.data for block in blocks if block.targets)

        def make(data: Dataset, sources: tuple[Panel, ...]) -> Panel:
            # Lags and seasons are counted in the rows of y.
            is_alike = not is_finer(data.calendar, finest.calendar) and not is_finer(
                finest.calendar, data.calendar
            )
            lags, periods = (self.lags, self._periods()) if is_alike else (None, None)
            logs = None if logged is None else np.isin(data.names, logged)
            settings = Settings(lags, periods, logs, paths, horizon, threads, advance)
            are_finer = [
                is_finer(each.data.calendar, data.calendar)
                for each in sources
                for _ in each.data.names
            ]
            engine = train(
                data, sources_for(sources, data), np.array(are_finer, dtype=bool), settings, tally
            )
            return Panel(data, engine, sources)

        with blas_threads(1), progress(len(KINDS) * len(blocks), "forecasting") as advance:
            panels = assemble(blocks, make)
        targets, names = (
            tuple(block.targets for block in blocks),
            tuple(path.name for path in paths),
        )
        return State(
            table, panels, targets, names, horizon, not tally.failed
        ), notes + tally.warnings

    def _periods(self) -> tuple[float, ...] | None:
        if self.season is None:
            return None
        if self.season is False:
            return ()
        given = self.season if isinstance(self.season, tuple) else (self.season,)
        periods = {check_number("season", period) for period in given}
        if any(1 < period < 2 for period in periods):
            raise ValueError(f"a season has at least 2 rows, or 1 for none; not {self.season}")
        return tuple(sorted(period for period in periods if period >= 2))

    def _logged(self, table: Ragged) -> list[str] | None:
        if self.logs is None:
            return None
        if isinstance(self.logs, bool | np.bool_):
            wanted = table.names if self.logs else []
        else:
            wanted = (
                [self.logs] if isinstance(self.logs, str) else [str(name) for name in self.logs]
            )
        tables = [table] if table.x is None else [table, table.x]
        least = {
            name: low
            for data in tables
            for name, low in zip(data.names, np.nanmin(data.values, axis=0), strict=True)
        }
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
