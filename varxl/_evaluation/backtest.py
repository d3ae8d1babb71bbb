"""Out-of-sample evaluation of one model."""

from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Floats, check_flag, warn
from varxl._data.dataset import Dataset, Table, make_dataset
from varxl._memory import check_memory
from varxl._models.model import Job, Model
from varxl._models.outcome import Outcome, chosen_lam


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

    def __init__(self, model: Model, job: Job, scale_errors: bool, keep_coef: bool) -> None:
        driver, self.t1, self.t2 = job
        design, data = driver.design, driver.design.data
        origins = np.arange(self.t2, len(data) - design.horizon + 1)
        if keep_coef:
            k, d = design.layout.shape
            check_memory(16 * len(origins) * k * d, "Leave keep_coef off, or start later.")
        choice = driver.validate(self.t1, self.t2)
        evaluation = driver.evaluate(choice, self.t1, self.t2, keep_coef)
        super().__init__(model, driver, choice)

        targets = origins + design.horizon - 1
        dates, actual = data.calendar.labels[targets], data.y[targets]
        forecasts = evaluation.forecasts * design.y_scale
        scale = data.deviations(self.t2)[: design.layout.k] if scale_errors else 1.0
        self.forecasts, self.actual = data.frame(forecasts, dates), data.frame(actual, dates)
        self.losses = data.frame(((actual - forecasts) / scale) ** 2, dates)
        self.msfe = float(self.losses.to_numpy().sum(axis=1).mean())
        self._mean_losses = (((actual - _running_mean(data)[origins - 1]) / scale) ** 2).sum(axis=1)
        self.relative_msfe = ratio(self.msfe, float(self._mean_losses.mean()))
        self.sparsity = float(evaluation.sparsity.mean())
        self.coef: Floats | None = evaluation.coef
        self.gap: float = driver.tally.gap
        self.iterations: int = driver.tally.iterations
        if evaluation.weights is not None:
            lams = [
                chosen_lam(choice.table, weights, data.y_names) for weights in evaluation.weights
            ]
            self.lam = _by_date(lams, dates, data.y_names, driver.chooser.selection.per_series)

    def __repr__(self) -> str:
        return (
            f"<Backtest of {self.model!r} at horizon {self.horizon}: {len(self.forecasts)} "
            f"forecasts, MSFE {self.msfe:.4g}, relative MSFE {self.relative_msfe:.4f}>"
        )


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
    result = run_backtest(model, data, horizon, t1, t2, scale_errors, iterated, keep_coef)
    warn([*data.notes, *result._notes])
    return result


def run_backtest(
    model: Model,
    data: Dataset,
    horizon: int,
    t1: int | None,
    t2: int | None,
    scale_errors: bool,
    iterated: bool = False,
    keep_coef: bool = False,
) -> Backtest:
    """`backtest` on checked data. Warnings stay in the result's `_notes`."""
    check_model(model)
    check_flag("scale_errors", scale_errors)
    check_flag("iterated", iterated)
    check_flag("keep_coef", keep_coef)
    job = model._job(data, horizon, t1, t2, evaluates=True, iterated=iterated)
    return Backtest(model, job, scale_errors, keep_coef)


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


def _by_date(lams: list[Any], dates: pd.Index, names: pd.Index, per_series: bool) -> Any:
    if per_series:
        return pd.DataFrame([np.broadcast_to(lam, len(names)) for lam in lams], dates, names)
    return pd.Series(lams, dates, name="lam")
