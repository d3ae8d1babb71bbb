"""Out-of-sample evaluation of one model."""

from typing import NamedTuple

import numpy as np

from varxl._common import Floats, check_flag, warn
from varxl._data.dataset import Dataset, Table, make_dataset
from varxl._models.model import Model, Record, Request, track_record
from varxl._results.outcome import Outcome


class Backtest(Outcome):
    """The result of `backtest`. Tables have a row for each of the n target dates.

    Attributes
    ----------
    forecasts, actual : DataFrame of shape (n, k)
        In the user's units.
    losses : DataFrame of shape (n, k)
        Squared errors, scaled if `scale_errors` was set.
    msfe : float
        The mean over dates of the losses summed over series.
    relative_msfe : float
        `msfe` over that of the mean of the rows known at each origin.
    sparsity : float
        The share of exact zeros in B − C, averaged over origins.
    lam : float, Series, DataFrame or None
        As for `Fit`. With `Selection(reselect=True)` it has a row for each date.
    validation, chosen, shrink_to : DataFrame
        As for `Fit`.
    coef : array of shape (n, k, d), or None
        The coefficients at each origin, if `keep_coef` was set.
    gap : float
        The largest duality gap of any fit.
    converged : bool
    iterations : int
        The solver's iterations, summed over all fits.
    t1, t2, horizon : int
    model : Model
    """

    def __init__(self, record: Record, data: Dataset, scale: Floats, benchmark: float) -> None:
        super().__init__(record.tuning)
        self.t1, self.t2 = record.t1, record.t2
        first = len(data) - len(record.forecasts)
        dates, actual = data.calendar.labels[first:], data.y[first:].copy()
        self.forecasts, self.actual = data.frame(record.forecasts, dates), data.frame(actual, dates)
        self.losses = data.frame(((actual - record.forecasts) / scale) ** 2, dates)
        self.msfe = float(self.losses.to_numpy().sum(axis=1).mean())
        self.relative_msfe = ratio(self.msfe, benchmark)
        self.sparsity = record.sparsity
        self.coef = record.coef
        self.gap = record.gap
        self.iterations = record.iterations

    def __repr__(self) -> str:
        return (
            f"<Backtest of {self.model!r} at horizon {self.horizon}: {len(self.forecasts)} "
            f"forecasts, MSFE {self.msfe:.4g}, relative MSFE {self.relative_msfe:.4f}>"
        )


class Run(NamedTuple):
    """A backtest, with what only a comparison needs."""

    test: Backtest
    mean_losses: Floats  # (n,): those of the sample mean
    notes: list[Warning]


def backtest(
    model: Model,
    y: Table,
    x: "Table | None" = None,
    horizon: int = 1,
    t1: int | None = None,
    t2: int | None = None,
    scale_errors: bool = True,
    *,
    iterated: bool = False,
    keep_coef: bool = False,
) -> Backtest:
    """Tune a model on early rows, then forecast each later row from the rows before it.

    Parameters
    ----------
    model : Model
    y : table of shape (T, k)
    x : table of shape (T, m), optional
    horizon : int
    t1, t2 : int, optional
        Validation forecasts from origins `t1` to `t2` − `horizon`, and evaluation from `t2` to
        T − `horizon`; origin t knows the first t rows. By default ⌊T/3⌋ and ⌊2T/3⌋.
    scale_errors : bool
        Divide each series' errors by its standard deviation over the first `t2` rows.
    iterated : bool
        Reach the horizon by iterating a one-step fit. Only for a model without x.
    keep_coef : bool
        Keep the coefficients of every origin.

    Returns
    -------
    Backtest
    """
    data = make_dataset(y, x)
    run = run_backtest(model, data, Request(horizon, t1, t2, iterated, keep_coef), scale_errors)
    warn([*data.notes, *run.notes])
    return run.test


def run_backtest(model: Model, data: Dataset, request: Request, scale_errors: bool) -> Run:
    """`backtest` on checked data."""
    check_model(model)
    check_flag("scale_errors", scale_errors)
    check_flag("iterated", request.iterated)
    check_flag("keep_coef", request.keep_coef)
    record = track_record(model, data, request)
    k, n = len(data.y_names), len(record.forecasts)
    scale = data.deviations(record.t2)[:k] if scale_errors else np.ones(k)
    means = _running_mean(data)[record.t2 - 1 :][:n]
    mean_losses = (((data.y[-n:] - means) / scale) ** 2).sum(axis=1)
    return Run(Backtest(record, data, scale, float(mean_losses.mean())), mean_losses, record.notes)


def check_model(model: object) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        raise TypeError(f"expected a model, such as varxl.VARXL(p=4), not {type(model).__name__}")


def ratio(loss: float, benchmark: float) -> float:
    """`loss` over `benchmark`; NaN if the benchmark makes no errors."""
    return loss / benchmark if benchmark else np.nan


def _running_mean(data: Dataset) -> Floats:
    shifted = data.y - data.y[0]
    mean: Floats = data.y[0] + shifted.cumsum(axis=0) / np.arange(1, len(data) + 1)[:, None]
    return mean
