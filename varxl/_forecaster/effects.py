"""The effects of series that are known ahead of y: calendars, promotions, finer indicators.

They are a regression with autoregressive errors, and are taken out before the views see y.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._data.layout import Layout
from varxl._driver.chooser import Chooser
from varxl._driver.penalized import Options, PenalizedFamily
from varxl._driver.rolling import Driver, Tally
from varxl._forecaster.candidates import regression_design
from varxl._forecaster.scale import TINY
from varxl._penalties.registry import get_penalty

_MEMORIES = np.array([0, 0.5, 0.8, 1])  # series whose errors are alike share one regression
_PERSISTENT = 0.9
_MOST_LAGS = 4
_FEWEST_ROWS = 8
_LONGEST_SEASON = 60  # the phases of a longer one are too many to give a mean each


class Source(NamedTuple):
    """m series with no gaps, and the row of y in which each of their rows falls."""

    values: Floats  # (rows, m, …)
    owner: Integers


@dataclass(frozen=True, eq=False)
class Effects:
    """Slopes on three forms of each series: its level, its running sum, and its change."""

    persistent: Booleans  # (m,)
    slopes: Floats  # (lags + 1, 3, m, k)
    shares: Floats  # (m, k): roughly, the share of each y's shocks that each series explains

    def of(self, sources: Sequence[Source], rows: int) -> Floats:
        """The effect on the first rows of y, of shape (rows, k, …)."""
        forms = _forms(sources, self.persistent, rows)
        return sum(
            np.moveaxis(np.tensordot(_lagged(forms, lag), slopes, ([1, 2], [0, 1])), -1, 1)
            for lag, slopes in enumerate(self.slopes)
        )


class Regressed(NamedTuple):
    """Effects, and what fitting them on all the rows hides from validation."""

    effects: Effects
    hidden: Floats  # (T, k): what the slopes known at each row would have added to its shock
    memory: Floats  # (k,): how that carries on


def fit_effects(
    y: Floats, sources: Sequence[Source], are_finer: Booleans, period: float, tally: Tally
) -> Regressed:
    """Regress (T, k) series with gaps. `are_finer` marks the m series with several rows in y's."""
    rows, k = y.shape
    persistent = np.concatenate([_is_persistent(source) for source in sources])
    forms = _forms(sources, persistent, rows)
    lags = int(np.clip(rows // (10 * len(persistent)), 1, _MOST_LAGS))
    regressors = np.stack([_lagged(forms, lag) for lag in range(lags + 1)], axis=1)
    slopes, hidden = np.zeros((*regressors.shape[1:], k)), np.zeros_like(y)
    shares = np.zeros((len(persistent), k))
    for _ in range(2):  # the errors' memory shows only once the effects are out
        errors = y - np.tensordot(regressors, slopes, 3)
        slope = robust.persistence(_without_season(errors, period))
        memory = _MEMORIES[np.abs(slope[:, None] - _MEMORIES).argmin(axis=1)]
        targets = y[1:] - memory * y[:-1]
        wildness = _without_season(errors[1:] - memory * errors[:-1], period)
        groups: dict[tuple[float, bytes], list[int]] = {}
        for series in range(k):
            groups.setdefault((memory[series], np.isnan(targets[:, series]).tobytes()), []).append(
                series
            )
        is_first = not slopes.any()
        for (share, _), group in groups.items():
            # A lasting y is explained by lasting forms, and a passing one by passing forms too.
            used = np.array(
                [
                    np.ones_like(persistent),
                    ~persistent & (share > 0.6),
                    (persistent | are_finer) & (share < 1),
                ]
            )
            mask = np.broadcast_to(used, regressors.shape[1:])
            design = regressors[1:, mask] - share * regressors[:-1, mask]
            design[np.isnan(targets[:, group[0]])] = np.nan
            lag = np.nonzero(mask)[0]
            found, missed, parts = _regress(
                _without_season(design, period),
                _without_season(targets[:, group], period),
                1.0 + lag,
                None if is_first else wildness[:, group],
                tally,
            )
            for series, own, part in zip(group, found, parts, strict=True):
                slopes[..., series] = 0
                slopes[mask, series] = own
                shares[:, series] = np.bincount(np.nonzero(mask)[2], part, len(persistent))
            hidden[1:, group] = missed
    return Regressed(Effects(persistent, slopes, shares), hidden, memory)


def _regress(
    design: Floats, targets: Floats, dearness: Floats, errors: Floats | None, tally: Tally
) -> tuple[Floats, Floats, Floats]:
    """Blend lassos and ridges by validation: (k, d) slopes, `hidden`, and each column's share."""
    (rows, d), k = design.shape, targets.shape[1]
    known = np.flatnonzero(~np.isnan(targets[:, 0]))
    hidden, n = np.zeros((rows, k)), len(known)
    if n < _FEWEST_ROWS:
        return np.zeros((k, d)), hidden, np.zeros((k, d))
    values = np.hstack([targets, design])[known]
    weights = _row_weights(design[known], None if errors is None else errors[known])
    size = np.sqrt(np.average(values**2, axis=0, weights=weights))
    size[size < TINY] = np.inf
    values /= size
    layout = Layout(tuple(f"y{i}" for i in range(k)), tuple(f"x{i}" for i in range(d)), 0, 0, True)
    scaled = regression_design(values, layout, weights)
    depth = 10 if 2 * d < n else 6
    grids = [0.55 ** np.arange(depth), 0.03 * 0.3 ** np.arange(depth - 2)]
    family = PenalizedFamily(
        scaled,
        scaled.sample(n),
        [get_penalty("basic"), get_penalty("minnesota_ridge", other=1)],
        Options(weights=np.tile(dearness, (k, 1)), tol=1e-8),
        [partial(np.multiply, grid) for grid in grids],
    )
    cuts = sorted({round(n * share) for share in (0.4, 0.55, 0.7, 0.85, 1)})
    driver = Driver(scaled, family, Chooser(), tally=tally)
    fits = driver.refit_at(
        cuts,
        driver.everyone,
        lambda origins, fits: (origins, fits.intercept, fits.deviation.copy()),
    )
    losses = sum(
        np.einsum(
            "n,lnk->lk",
            weights[at],
            (values[at, :k] - level[:, None] - values[at, k:] @ coef.swapaxes(1, 2)) ** 2,
        )
        for at, level, coef in fits[:-1]
    ) + np.full((1, k), 1e-12)
    shares = (losses / losses.min(axis=0)) ** (-(n - cuts[0]) / 8)
    *earlier, final = (
        np.einsum("lk,lkd->kd", shares / shares.sum(axis=0), coef) for *_, coef in fits
    )
    y_size = np.where(np.isfinite(size[:k]), size[:k], 0)
    for (at, *_), coef in zip(fits, earlier, strict=False):
        hidden[known[at]] = values[at, k:] @ (final - coef).T * y_size
    explained = final * ((values[:, :k] * weights[:, None]).T @ values[:, k:]) / weights.sum()
    return final * y_size[:, None] / size[k:], hidden, explained


def _row_weights(design: Floats, errors: Floats | None) -> Floats:
    """Play down rows that are wild in many regressors at once, or in the errors."""
    weights = np.ones(len(design))
    for values, limit in ((design, 4), (errors, 9)):
        if values is not None:
            usual, far = robust.quantiles(np.abs(values), 0.5, 0.9)
            size = np.maximum(1.5 * usual, 0.6 * far)
            squares = (values / np.where(size > TINY, size, np.inf)) ** 2
            typical = (
                np.median(squares, axis=1)
                if values is design and squares.shape[1] > 20
                else squares.mean(axis=1) * (values is not design)
            )
            weights /= np.maximum(typical / limit, 1)
    return weights


def _is_persistent(source: Source) -> Booleans:
    return robust.persistence(source.values - source.values.mean(axis=0)) > _PERSISTENT


def _forms(sources: Sequence[Source], persistent: Booleans, rows: int) -> Floats:
    """(rows, 3, m, …): the means over y's rows of the values and of their lasting form; its change.

    The change in the mean of a running sum weighs three months' growth as 1, 2, 3, 2, 1.
    """
    levels = np.concatenate([_means(values, owner, rows) for values, owner in sources], axis=1)
    sums = [_means(values.cumsum(axis=0), owner, rows) for values, owner in sources]
    lasting = np.concatenate(sums, axis=1)
    lasting[:, persistent] = levels[:, persistent]
    return np.stack([levels, lasting, lasting - _lagged(lasting, 1)], axis=1)


def _means(values: Floats, owner: Integers, rows: int) -> Floats:
    """A row of y in which no row falls takes the nearest."""
    totals = np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])
    stops = np.searchsorted(owner, np.arange(rows), side="right").clip(1)
    starts = np.minimum(np.searchsorted(owner, np.arange(rows)), stops - 1)
    return ((totals[stops] - totals[starts]).T / (stops - starts)).T


def _lagged(values: Floats, lag: int) -> Floats:
    return values[(np.arange(len(values)) - lag).clip(0)]


def _without_season(values: Floats, period: float) -> Floats:
    """Less the mean of each phase, so that a season that y and x share is not taken for an effect."""
    count = round(period)
    if not 2 <= count <= min(_LONGEST_SEASON, len(values) // 4):
        return values - robust.mean(values)
    phases, result = (np.arange(len(values)) % period * (count / period)).astype(int), values.copy()
    for phase in range(count):
        result[phases == phase] -= robust.mean(values[phases == phase])
    return result
