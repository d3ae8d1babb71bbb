"""What all models have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from varxl._common import Floats, check_count, check_number, warn
from varxl._data.dataset import Dataset, Table, make_dataset
from varxl._data.design import Design
from varxl._data.layout import Layout, lag_depth
from varxl._driver.chooser import Chooser
from varxl._driver.family import Family
from varxl._driver.rolling import Driver
from varxl._driver.split import Needs
from varxl._driver.threads import blas_threads, count_threads
from varxl._memory import check_memory
from varxl._models.fit import Fit
from varxl._models.intervals import Interval, make_interval
from varxl._models.summary import describe_choice
from varxl._penalties.solvers import is_wide


@dataclass(frozen=True)
class Setup:
    """What can be said of a model's job before any work is done."""

    layout: Layout
    n_candidates: int = 1
    n_paths: int = 1
    standardize: bool | None = None  # None: the scale makes no difference
    chooser: Chooser = Chooser()  # noqa: RUF009, it is frozen
    window: int | None = None
    n_jobs: int | None = 1


class Job(NamedTuple):
    """A driver that is ready to run, and where its validation begins and ends."""

    driver: Driver
    t1: int
    t2: int


class _Step(NamedTuple):
    """One horizon of a direct forecast."""

    values: Floats
    errors: Floats
    choice: str
    notes: list[Warning]


class Model(ABC):
    """The base of all models: a frozen description that can fit, forecast and be backtested.

    `y` and `x` are frames, series or arrays whose rows are time, of shapes (T, k) and (T, m).
    """

    @abstractmethod
    def _setup(self, data: Dataset) -> Setup: ...

    @abstractmethod
    def _family(self, design: Design, t2: int) -> Family:
        """The candidates, set up with nothing after the first `t2` rows."""

    def fit(self, y: Table, x: "Table | None" = None, horizon: int = 1) -> Fit:
        """Validate on the second half of the rows, if there is a choice to make, and fit on all.

        Parameters
        ----------
        y : table of shape (T, k)
        x : table of shape (T, m), optional
        horizon : int
            How many steps ahead the regression predicts, directly.

        Returns
        -------
        Fit
        """
        data = make_dataset(y, x)
        fit = self._fit(data, horizon)
        warn([*data.notes, *fit._notes])
        return fit

    def forecast(
        self, y: Table, x: "Table | None" = None, steps: int = 1, *, x_future: "Table | None" = None
    ) -> pd.DataFrame:
        """Forecast directly, with one tuned fit for each horizon.

        Parameters
        ----------
        y : table of shape (T, k)
        x : table of shape (T, m), optional
        steps : int
        x_future : table of shape (steps, m), optional
            Needed only if x enters at lag 0.

        Returns
        -------
        DataFrame of shape (steps, k)
            Indexed by the dates that follow y's.
        """
        return self._direct(make_dataset(y, x), steps, x_future, with_errors=False)[0]

    def forecast_interval(
        self,
        y: Table,
        x: "Table | None" = None,
        steps: int = 1,
        *,
        level: float = 0.9,
        x_future: "Table | None" = None,
    ) -> Interval:
        """Forecast as `forecast` does, with intervals from each horizon's out-of-sample errors.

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
        return self._direct_interval(make_dataset(y, x), steps, level, x_future)[0]

    def _direct_interval(
        self, data: Dataset, steps: int, level: float, x_future: "Table | None"
    ) -> tuple[Interval, list[str]]:
        """The intervals, and in words what was chosen at each horizon."""
        forecast, results = self._direct(data, steps, x_future, with_errors=True)
        errors = np.concatenate([result.errors for result in results], axis=1)
        return make_interval(forecast, errors, level), [result.choice for result in results]

    def _direct(
        self, data: Dataset, steps: int, x_future: "Table | None", with_errors: bool
    ) -> tuple[pd.DataFrame, list[_Step]]:
        steps = check_count("steps", steps, 1)
        setup = self._setup(data)
        _needs(setup, steps, steps, evaluates=False).split(len(data), None, None)
        future = data.future_x(x_future, steps * setup.layout.contemporaneous)
        results = Parallel()(
            delayed(_forecast_one)(self, data, horizon, future, with_errors)
            for horizon in range(1, steps + 1)
        )
        warn([*data.notes, *(note for result in results for note in result.notes)])
        values = np.array([result.values for result in results])
        return data.frame(values, data.calendar.ahead(steps)), results

    def _fit(self, data: Dataset, horizon: int) -> Fit:
        driver, t1, t2 = self._job(data, horizon)
        return Fit(self, driver, driver.validate(t1, t2))

    def _job(
        self,
        data: Dataset,
        horizon: int,
        t1: int | None = None,
        t2: int | None = None,
        *,
        evaluates: bool = False,
        validates: bool = True,
        iterated: bool = False,
    ) -> Job:
        horizon = check_count("horizon", horizon, 1)
        setup = self._setup(data)
        layout = setup.layout
        if iterated and layout.shape[1] > layout.k * layout.p:
            raise ValueError(
                "an iterated backtest would need future x; drop x, or forecast directly"
            )
        if iterated and not setup.chooser.rolls:
            raise ValueError(
                "leave_one_out scores single rows, not recursions; use scheme='rolling'"
            )
        needs = _needs(setup, horizon, 1 if iterated else horizon, evaluates, validates)
        t1, t2 = needs.split(len(data), t1, t2)
        threads = count_threads(setup.n_jobs)
        _check_memory(setup, len(data), threads)

        scale = data.deviations(t2)
        if setup.standardize is None:
            scale = np.ldexp(
                np.ones_like(scale), np.frexp(scale)[1] - 1
            )  # powers of two lose no digits
        elif not setup.standardize:
            scale = np.ones_like(scale)
        with blas_threads(1):
            design = Design(data, layout, scale, horizon, iterated, setup.window)
            family = self._family(design, t2)
        return Job(Driver(design, family, setup.chooser, threads), t1, t2)


def make_layout(data: Dataset, p: int, s: int | None, contemporaneous: bool = False) -> Layout:
    """The layout for these data; `s` defaults to `p`, and means nothing without x."""
    if not len(data.x_names):
        s, contemporaneous = 0, False
    return Layout(
        tuple(data.y_names), tuple(data.x_names), p, p if s is None else s, contemporaneous
    )


def check_lags(p: int, s: int | None) -> None:
    """Refuse lag orders that are not whole and at least zero."""
    check_count("p", p)
    if s is not None:
        check_count("s", s)


def _needs(setup: Setup, horizon: int, lead: int, evaluates: bool, validates: bool = True) -> Needs:
    chooser = setup.chooser if validates and setup.n_candidates > 1 else None
    return Needs(lag_depth(setup.layout), lead, horizon, chooser, evaluates)


def _forecast_one(
    model: Model, data: Dataset, horizon: int, future: Floats, with_errors: bool
) -> _Step:
    fit = model._fit(data, horizon)
    errors, notes = fit._past_errors(1) if with_errors else (np.empty(0), [])
    values = fit._values_ahead(data, future, 1)[0]
    return _Step(values, errors, describe_choice(fit), [*fit._notes, *notes])


def _check_memory(setup: Setup, rows: int, threads: int) -> None:
    k, d = setup.layout.shape
    candidates = setup.n_candidates
    gram = 0 if is_wide(k, d, rows) else d * d
    per_thread = (candidates + 16) * k * d + 3 * rows * d + gram
    shared = 6 * setup.n_paths * k * d + 2 * rows * d + 2 * rows * candidates * k
    check_memory(
        8 * (threads * per_thread + shared),
        f"It has {k:,} × {d:,} coefficients and {candidates:,} candidate fits. Reduce the series, "
        "the lags (p, s), the grid (Selection's grid_size) or n_jobs.",
    )
