"""What every model can do, and what evaluation may ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from varxl._common import Floats
from varxl._data.dataset import Dataset, Table
from varxl._results.intervals import Interval
from varxl._results.tuning import Tuning


class Request(NamedTuple):
    """The arguments of a backtest that concern the model; see `backtest`."""

    horizon: int
    t1: int | None = None
    t2: int | None = None
    iterated: bool = False
    keep_coef: bool = False
    level: float = 0.9
    known: tuple[str, ...] = ()
    stride: int = 1


class RollingForecasts(NamedTuple):
    """A model's forecasts from every `stride`-th origin from `t2` on, as a backtest needs them."""

    t1: int
    t2: int
    forecasts: Floats  # (n, k), in the user's units
    tuning: Tuning
    sparsity: float
    gap: float
    iterations: int
    coef: Floats | None
    notes: list[Warning]
    bounds: Callable[[], tuple[Floats, list[Warning]]]  # gives (2, n, k); it may need more fits


class Model(ABC):
    """The base of all models: a frozen description that can fit, forecast and be backtested.

    `y` and `x` are frames, series or arrays whose rows are time, of shapes (T, k) and (T, m).
    """

    _takes_known: ClassVar[bool] = False  # whether a backtest can show it some of x ahead

    @abstractmethod
    def fit(self, y: Table, x: "Table | None" = None, horizon: int = 1) -> Any:
        """Tune the model, and fit it on all the rows."""

    @abstractmethod
    def forecast(
        self, y: Table, x: "Table | None" = None, steps: int = 1, *, x_future: "Table | None" = None
    ) -> pd.DataFrame:
        """Return forecasts of shape (steps, k)."""

    @abstractmethod
    def forecast_interval(
        self,
        y: Table,
        x: "Table | None" = None,
        steps: int = 1,
        *,
        level: float = 0.9,
        x_future: "Table | None" = None,
    ) -> Interval:
        """Return those forecasts with their bounds."""

    @abstractmethod
    def _read(self, y: Table, x: "Table | None") -> Dataset:
        """Check and align the tables, as far as this model needs."""

    @abstractmethod
    def _rolling_forecasts(self, data: Dataset, request: Request) -> RollingForecasts:
        """Forecast from each evaluation origin, with nothing that comes after it."""


def read_tables(model: Model, y: Table, x: "Table | None") -> Dataset:
    """y and x as a model takes them."""
    return model._read(y, x)


def takes_known(model: Model) -> bool:
    """Whether the model can use `Request.known`."""
    return model._takes_known


def rolling_forecasts(model: Model, data: Dataset, request: Request) -> RollingForecasts:
    """Run a model through its evaluation origins."""
    return model._rolling_forecasts(data, request)
