"""A fitted `Forecaster`."""

from typing import Any

import numpy as np
import pandas as pd

from varxl._common import DataWarning, check_count, check_number, listing, warn
from varxl._data.dataset import Table
from varxl._data.ragged import Ragged
from varxl._driver.threads import blas_threads
from varxl._forecaster.state import State
from varxl._forecaster.summary import summarize
from varxl._memory import check_memory
from varxl._results.intervals import Interval, make_interval


class ForecasterFit:
    """The result of `Forecaster.fit`. Everything is in the user's units.

    Attributes
    ----------
    filled : DataFrame of shape (T, k)
        y, with an estimate in every empty cell after a series' start. A series that is published
        less often than the table has rows stays empty between its dates.
    converged : bool
        Whether every penalised fit reached its tolerance.
    model : Forecaster
    """

    def __init__(self, model: Any, state: State) -> None:
        self.model, self._state = model, state
        self.converged = state.converged

    def __repr__(self) -> str:
        rows, k = self._state.table.values.shape
        return f"<ForecasterFit of {k} series over {rows} rows; see summary()>"

    @property
    def filled(self) -> pd.DataFrame:
        return self.filled_interval().forecast

    def filled_interval(self, level: float = 0.9) -> Interval:
        """Return `filled` with bounds, which are equal to it in the cells that y had.

        Parameters
        ----------
        level : float
            The nominal coverage, between 0 and 1.

        Returns
        -------
        Interval
        """
        check_number("level", level, 0, 1, strict=True)
        table = self._state.table
        dates = (
            table.calendar.labels.append(table.blank) if len(table.blank) else table.calendar.labels
        )
        with blas_threads(1):
            parts = self._state.history(level)
        middle, lower, upper = (table.frame(part, dates) for part in parts)
        return Interval(middle, lower, upper, level)

    def summary(self) -> str:
        """Return a page of text that says what was done to each series."""
        return summarize(self.model, self._state)

    def forecast(
        self, steps: int = 1, x_future: "Table | None" = None, *, given: "Table | None" = None
    ) -> pd.DataFrame:
        """Forecast from y's last row with any value.

        Parameters
        ----------
        steps : int
            At most as many as y has rows.
        x_future : table, optional
            Later rows of some or all of x. This is the same as fitting with them in x, and takes
            as long.
        given : table, optional
            A scenario: values of some series at some of the dates, where an empty cell is free.
            They are met exactly, and the other cells respond as they usually do when those move.

        Returns
        -------
        DataFrame of shape (steps, k)
            For a series in logs or square roots, this is the median.
        """
        with blas_threads(1):
            state, steps = self._prepared(steps, x_future)
            return state.frame(state.ahead(steps, given).centre)

    def forecast_interval(
        self,
        steps: int = 1,
        x_future: "Table | None" = None,
        *,
        level: float = 0.9,
        given: "Table | None" = None,
    ) -> Interval:
        """Forecast as `forecast` does, with intervals from out-of-sample errors.

        Parameters
        ----------
        steps, x_future, given
            As for `forecast`.
        level : float
            The nominal coverage, between 0 and 1.

        Returns
        -------
        Interval
        """
        check_number("level", level, 0, 1, strict=True)
        with blas_threads(1):
            state, steps = self._prepared(steps, x_future)
            ahead = state.ahead(steps, given)
            surprise = None if given is None else ahead.surprise
            return make_interval(
                state.frame(ahead.centre), ahead, level, surprise, state.estimates()
            )

    def sample(
        self,
        steps: int = 1,
        x_future: "Table | None" = None,
        *,
        n_draws: int = 1000,
        seed: int | None = 0,
        given: "Table | None" = None,
    ) -> pd.DataFrame:
        """Draw whole future paths, jointly over the steps and the series.

        Each cell's draws agree with its intervals. For bands on a total, sum within each draw:
        ``paths.groupby("draw").sum().quantile([0.05, 0.95])``.

        Parameters
        ----------
        steps, x_future, given
            As for `forecast`.
        n_draws : int
        seed : int or None

        Returns
        -------
        DataFrame of shape (n_draws · steps, k)
            Indexed by draw and date.
        """
        n_draws, rng = check_count("n_draws", n_draws, 1), np.random.default_rng(seed)
        with blas_threads(1):
            state, steps = self._prepared(steps, x_future)
            table = state.table
            check_memory(64 * n_draws * steps * len(table.y_names), "Ask for fewer draws or steps.")
            draws = state.ahead(steps, given).draw(n_draws, rng)
        dates = table.calendar.ahead(steps)
        index = pd.MultiIndex.from_product(
            [range(n_draws), dates], names=["draw", dates.name or "date"]
        )
        return table.frame(draws.reshape(len(index), -1), index)

    def _prepared(self, steps: int, x_future: "Table | None") -> tuple[State, int]:
        steps, state = check_count("steps", steps, 1), self._state
        warn(check_steps(state.table, steps))
        if x_future is not None:
            state, notes = self.model._train(state.table.with_future(x_future), state.horizon)
            warn(notes)
        return state, steps


def check_steps(table: Ragged, steps: int) -> list[Warning]:
    """Refuse more steps than there are rows, and warn of series with fewer values than steps."""
    known = ~np.isnan(table.values)
    counts, names = known.sum(axis=0), table.y_names
    rows = len(table) - known.argmax(axis=0)
    if steps > rows.max():
        raise ValueError(
            f"too few rows for {steps} steps: the longest series, {str(names[rows.argmax()])!r}, has "
            f"{rows.max()}. Ask for at most that many steps, or give a longer history"
        )
    short = (rows < steps) & (counts < steps)
    message = f"these series have fewer values than the {steps} steps, so trust them less"
    return [DataWarning(f"{message}: {listing(names[short])}")] * bool(short.any())
