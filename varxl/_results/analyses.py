"""What a fit says of who moves whom."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from varxl._common import Floats, Integers, check_choice, check_count, check_number, warn
from varxl._data.dataset import Dataset
from varxl._memory import check_memory
from varxl._process.decompositions import history, variance_shares
from varxl._process.process import Process, spectral_radius
from varxl._process.shocks import KINDS, lower_root
from varxl._results.connectedness import (
    Connectedness,
    RollingConnectedness,
    check_errors,
    flows_of,
    spillovers,
)
from varxl._results.diagnostics import Diagnostics, diagnose
from varxl._results.estimate import Estimate
from varxl._results.responses import Bootstrap, Responses, response_bands
from varxl._results.stored import StoredRefits

_SPARE_ROWS = 10  # in a window, beyond the lags


class Refits(Protocol):
    """What needs the model run again. Each method also returns the warnings that arose."""

    def past_errors(self, steps: int) -> tuple[Floats, list[Warning]]:
        """Out-of-sample errors of shape (rows, steps, k), by origin; NaN where there is none."""

    def bootstrap(self, n_draws: int, seed: int | None) -> tuple[Bootstrap, list[Warning]]:
        """The de-sparsified fit, on the data and on resampled data."""

    def windows(
        self, rows: int, origins: Integers, statistic: Callable[[Process, Floats], Floats]
    ) -> tuple[Floats, list[Warning]]:
        """The statistic of the process and its residuals, fitted on the rows before each origin."""

    def stored(self) -> StoredRefits:
        """As much of this as a file can hold."""


class Analyses:
    """The methods of `Fit` that explain, and do not forecast."""

    horizon: int
    _estimate: Estimate
    _refits: Refits

    @property
    def _data(self) -> Dataset:
        return self._estimate.design.data

    @property
    def spectral_radius(self) -> float:
        """The largest modulus among the eigenvalues of the companion matrix."""
        self._check_one_step("the stability check")
        process = self._estimate.scaled
        return spectral_radius(process.coef[:, : process.layout.k * process.layout.p])

    @property
    def is_stable(self) -> bool:
        """Whether the spectral radius is below 1, so that shocks die out."""
        return self.spectral_radius < 1 - 1e-12

    def impulse_responses(
        self,
        steps: int = 10,
        kind: str = "orthogonalized",
        *,
        level: float | None = None,
        n_draws: int = 200,
        seed: int | None = 0,
    ) -> Responses:
        """Trace how an impulse moves the modelled series.

        Parameters
        ----------
        steps : int
        kind : {"orthogonalized", "plain", "generalized", "exogenous"}
            The impulse is one standard deviation of a Cholesky shock, in the order of y's columns;
            one unit of an error; one standard deviation of an error, with the others moving as
            they usually do (Pesaran and Shin); or one unit of an exogenous series for one period.
        level : float, optional
            If given, add bands of this coverage, from a bias-corrected bootstrap of the fit with
            its shrinkage taken out. They take the shocks to be independent and alike over time.
        n_draws : int
        seed : int or None

        Returns
        -------
        Responses
        """
        self._check_one_step("an impulse response")
        check_choice("kind", kind, KINDS)
        data, steps = self._data, check_count("steps", steps)
        impulses = data.x_names if kind == "exogenous" else data.y_names
        if not len(impulses):
            raise ValueError("the model was fitted without x, so it has no exogenous responses")
        n_draws = 0 if level is None else check_count("n_draws", n_draws, 2)
        k, d = self._estimate.design.layout.shape
        size = 8 * k * ((steps + 1) * len(impulses) + d + k)
        check_memory((3 * n_draws + 2) * size, "Ask for fewer steps or draws.")
        columns = _pairs(impulse=impulses, response=data.y_names)

        def table(values: Floats) -> pd.DataFrame:
            flat = values.transpose(0, 2, 1).reshape(steps + 1, -1)
            return pd.DataFrame(flat, pd.RangeIndex(steps + 1, name="step"), columns)

        estimate = self._estimate.respond(kind, steps)
        if level is None:
            return Responses(table(estimate))
        check_number("level", level, 0, 1, strict=True)
        boot, notes = self._refits.bootstrap(n_draws, seed)
        warn(notes)
        lower, upper = response_bands(self._estimate, boot, kind, steps, level)
        return Responses(
            *map(table, (estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)))
        )

    def variance_decomposition(self, steps: int = 10) -> pd.DataFrame:
        """Share out each series' forecast error variance among the Cholesky shocks.

        Parameters
        ----------
        steps : int

        Returns
        -------
        DataFrame of shape (steps, k²)
            Rows are horizons from 1, and columns are (response, impulse) pairs. x is taken as
            known. A series with no error variance has NaN.
        """
        steps, estimate, names = self._check_steps(steps), self._estimate, self._data.y_names
        shares = variance_shares(estimate.scaled, lower_root(estimate.covariance), steps)
        index = pd.RangeIndex(1, steps + 1, name="horizon")
        return pd.DataFrame(shares.reshape(steps, -1), index, _pairs(response=names, impulse=names))

    def connectedness(self, steps: int = 10) -> Connectedness:
        """Diebold and Yilmaz's table, from the generalised variance decomposition.

        It does not depend on the order of the series. x is taken as known.

        Parameters
        ----------
        steps : int
            The horizon of the forecast errors that are shared out.

        Returns
        -------
        Connectedness
        """
        steps, estimate, names = self._check_steps(steps), self._estimate, self._data.y_names
        check_errors(estimate.design.targets, estimate.residuals)
        table = spillovers(estimate.scaled, estimate.residuals, steps)
        return Connectedness(pd.DataFrame(table, names, names))

    def rolling_connectedness(
        self, window: int, steps: int = 10, *, every: int = 1
    ) -> RollingConnectedness:
        """Fit the model again on a moving window, and take the connectedness of each fit.

        If the model chooses λ, it does so once more for windows of this length, and keeps that.

        Parameters
        ----------
        window : int
            Rows, counting those that serve only as lags.
        steps : int
            As for `connectedness`.
        every : int
            Rows between one window's end and the next. The last row always ends one.

        Returns
        -------
        RollingConnectedness
        """
        steps, data = self._check_steps(steps), self._data
        if check_count("window", window, self._estimate.design.depth + _SPARE_ROWS) > len(data):
            raise ValueError(f"window is {window}, and y has only {len(data)} rows")
        origins = np.arange(len(data), window - 1, -check_count("every", every, 1))[::-1]
        flows, notes = self._refits.windows(window, origins, partial(flows_of, steps=steps))
        warn(notes)
        dates = data.calendar.labels[origins - 1]
        return RollingConnectedness(data.frame(flows[:, 0], dates), data.frame(flows[:, 1], dates))

    def historical_decomposition(self) -> pd.DataFrame:
        """Share out each series' past among the Cholesky shocks, x and the starting values.

        Returns
        -------
        DataFrame of shape (n, k · (k + m + 1))
            Rows are the dates of the residuals, and columns are (series, source) pairs; a series'
            columns add up to its data. The sources are the shock to each of y, in the order of
            its columns; each x's distance from its mean; and last ``"start"``, the path from the
            starting values with no shocks and x at its mean.
        """
        self._check_one_step("a historical decomposition")
        estimate, data, residuals = self._estimate, self._data, self._estimate.residuals
        check_memory(32 * residuals.size * len(data.names), "Fit fewer series or rows.")
        parts = history(estimate.scaled, estimate.design.values, residuals, estimate.covariance)
        parts *= estimate.design.y_scale[:, None]
        start = "start"
        while start in data.names:
            start = f"({start})"
        sources = pd.Index([*data.y_names, *data.x_names, start], tupleize_cols=False)
        columns = _pairs(series=data.y_names, source=sources)
        return pd.DataFrame(
            parts.reshape(len(parts), -1), data.calendar.labels[-len(parts) :], columns
        )

    def diagnostics(self) -> Diagnostics:
        """Test the residuals for what the model assumes, and say in words what fails.

        Returns
        -------
        Diagnostics
        """
        self._check_one_step("a diagnosis")
        return diagnose(self._estimate, self.spectral_radius)

    def _check_steps(self, steps: int) -> int:
        self._check_one_step("a variance decomposition")
        size = 8 * check_count("steps", steps, 1) * len(self._data.y_names) ** 2
        check_memory(4 * size, "Ask for fewer steps.")
        return steps

    def _check_one_step(self, what: str) -> None:
        if self.horizon != 1:
            raise ValueError(
                f"{what} needs a one-step fit, and this one predicts {self.horizon} steps ahead "
                "directly. Fit with horizon=1; fit.forecast() gives this fit's own forecast, and "
                "model.forecast(y, x, steps) a direct one for each horizon"
            )


def _pairs(**levels: pd.Index) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(
        [each.to_flat_index() for each in levels.values()], names=list(levels)
    )
