"""The regression stage: what x, the calendar and the seasons explain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._data.holidays import Holidays
from varxl._driver.rolling import FitLog
from varxl._forecaster.stages.dates import RowDates
from varxl._forecaster.stages.regression.additive import AdditiveTerms, fit_additive
from varxl._forecaster.stages.regression.annual import AnnualSeason, fit_annual
from varxl._forecaster.stages.regression.distributed_lags import (
    DistributedLags,
    fit_distributed_lags,
)
from varxl._forecaster.stages.regression.episodes import find_episodes
from varxl._forecaster.stages.regression.recurring_dates import RecurringDates, fit_recurring_dates
from varxl._forecaster.stages.regression.regressors import Regressors, Source
from varxl._forecaster.stages.regression.seasons import Season, fit_seasons
from varxl._forecaster.stages.validation import Adjusted, Origins, following
from varxl._forecaster.time_scales import TimeScales

_ROWS_PER_X = 20  # with fewer, x are too many for terms of their own, and act only in lines


@dataclass(frozen=True, eq=False)
class Regression:
    """Parts that add up on the modelled scale."""

    x_limits: Floats | None  # (2, m): see `Regressors.limits`
    distributed_lags: DistributedLags | None
    terms: AdditiveTerms | None
    recurring: tuple[RecurringDates, ...]
    annual: AnnualSeason | None
    seasons: tuple[Season, ...]
    episodes: Integers | None  # (n, 3): the series, first row and stop of each one-off

    def effects(
        self,
        x: Regressors,
        dates: RowDates | None,
        holidays: Holidays | None,
        shape: tuple[int, int],
    ) -> Floats:
        """The sum of all the parts over the first rows, of shape (rows, k)."""
        total, rows, x = np.zeros(shape), shape[0], x.clipped(self.x_limits)
        if self.distributed_lags is not None:
            total += self.distributed_lags.of(x.sources, rows)
        if self.terms is not None:
            total += self.terms.of_calendar(dates, holidays)
            total += self.terms.of_x(x.values(rows + self.terms.lead), dates, rows)
        if dates is not None:
            total += sum(each.of(dates) for each in self.recurring)
            total += self.annual.of(dates) if self.annual else 0
        return total + sum(season.until(rows) for season in self.seasons)

    def parts(
        self,
        x: Regressors,
        dates: RowDates | None,
        holidays: Holidays | None,
        past: int,
        shape: tuple[int, int],
    ) -> dict[object, Floats]:
        """The effects by name, up to a constant; NaN for a series that lacks one.

        A season that is counted in rows has its length for a name.
        """
        rows, found = shape[0], dict[object, Floats]()
        for part in ("day", "week", "month", "holidays") if self.terms else ():
            assert self.terms is not None
            found[part] = np.zeros(shape) + self.terms.of_calendar(dates, holidays, part)
        if dates is not None:
            found["year"] = np.zeros(shape) + (self.annual.of(dates) if self.annual else 0)
            found["recurring dates"] = sum(
                (each.of(dates) for each in self.recurring), np.zeros(shape)
            )
        found |= {float(season.period): season.until(rows) for season in self.seasons}
        found = {
            name: np.where(each.any(axis=0), each, np.nan)
            for name, each in found.items()
            if each.any()
        }
        for name, effect in self._of_each_x(x.clipped(self.x_limits), dates, past, shape):
            while name in (
                *found,
                "level",
                "closures",
                "year",
            ):  # an x may be called "holidays", say
                name = f"{name} (x)"
            found[name] = effect
        return found

    def _of_each_x(
        self, x: Regressors, dates: RowDates | None, past: int, shape: tuple[int, int]
    ) -> Iterator[tuple[object, Floats]]:
        """What each variable adds, against a world in which it stayed at its baseline."""
        if not x.sources:
            return
        without = replace(self, x_limits=None, recurring=(), annual=None, seasons=())
        if self.terms is not None:
            without = replace(without, terms=self.terms.without_calendar())
        whole = without.effects(x, dates, None, shape)
        for series, is_shared in zip(*x.acts_on, strict=True):
            effect = whole - without.effects(
                x.at_baseline(series[series >= 0], past), dates, None, shape
            )
            name = x.names[series.max()]
            is_pair = isinstance(name, tuple) and not (is_shared and set(name[:-1]) - {""})
            yield name[-1] if is_pair else str(name), np.where(series >= 0, effect, np.nan)

    def responses(
        self,
        x: Regressors,
        moves: Sequence[Source],
        dates: RowDates | None,
        start: int,
        shape: tuple[int, int],
    ) -> Floats:
        """What n sets of moves in x add to the effects from row `start` on: (rows − start, k, n).

        The moves' owners count from `start`.
        """
        rows, k = shape[0] - start, shape[1]
        total = np.zeros((rows, k, moves[0].values.shape[2]))
        if self.distributed_lags is not None:
            total += self.distributed_lags.of_moves(moves, rows)
        if self.terms is not None and any(term.variable >= 0 for term in self.terms.terms):
            later = None if dates is None else dates[start:]
            before, after = (
                self.terms.of_x(
                    x.moved(each, start).clipped(self.x_limits).values(rows), later, rows
                )
                for each in ([Source(m.values[..., :1] * 0, m.owner) for m in moves], moves)
            )
            total += (after - before).swapaxes(1, 2)
        return total

    @property
    def reads_dates(self) -> bool:
        """Whether any part needs them."""
        return bool(self.terms or self.recurring or self.annual)

    def x_shares(self, shape: tuple[int, int]) -> Floats:
        """(m, k): roughly, the share of each y's variance that each x explains."""
        parts = (self.distributed_lags, self.terms)
        return sum((part.shares for part in parts if part is not None), np.zeros(shape))


def fit_regression(
    y: Floats,
    x: Regressors,
    dates: RowDates | None,
    holidays: Holidays | None,
    scales: TimeScales,
    origins: Origins,
    log: FitLog,
) -> tuple[Regression, Adjusted]:
    """Fit each part to what the parts before it leave of (T, k) values with gaps."""
    rows, values = len(y), y
    limits = x.limits(rows) if x.sources else None
    x = x.clipped(limits)
    in_lines, acts_on = _roles(x, scales, rows)

    lags = fit_distributed_lags(y, x, in_lines, scales.period, log) if in_lines.any() else None
    linear = lags.effects.of(x.sources, rows) if lags else 0
    x_values = x.values(rows + scales.day)
    if terms := fit_additive(y - linear, x_values, acts_on, dates, holidays, scales, log):
        values = y - terms.of_calendar(dates, holidays) - terms.of_x(x_values, dates, rows)
        if lags and terms.shares.any():  # to the lines, the bends were noise
            lags = fit_distributed_lags(values, x, in_lines, scales.period, log)
            linear = lags.effects.of(x.sources, rows)
    values = values - linear

    # Where a series mostly rests at its least value, each sale would pass for an event.
    is_dense = robust.mean(y * 0 + (y == np.nanmin(y, axis=0))) < 0.5
    recurring, annual = tuple[RecurringDates, ...](), None
    if dates is not None and "dates" in scales.cycles:
        recurring = fit_recurring_dates(values * is_dense, dates)
        values = values - sum(each.of(dates) for each in recurring)
    episodes, ordinary = find_episodes(values * is_dense, scales)
    ordinary = np.where(is_dense, ordinary, values)
    if dates is not None and "year" in scales.cycles and (annual := fit_annual(ordinary, dates)):
        values, ordinary = (each - annual.of(dates) for each in (values, ordinary))

    seasons, known_then = fit_seasons(ordinary, scales.counted_periods, *origins)
    actual = following(values, origins) - known_then
    values = values - sum(season.past for season in seasons)
    known = ~np.isnan(values)
    # An origin in a gap would start from a line that leans on the rows after it.
    actual[np.broadcast_to(~known[origins.rows - 1, None], actual.shape)] = np.nan
    regression = Regression(
        limits, lags and lags.effects, terms, recurring, annual, seasons, episodes
    )
    effects = robust.interpolated(y - values)
    hidden = lags.hidden_errors(origins) if lags else np.zeros_like(actual)
    return regression, Adjusted(
        robust.interpolated(values), known, effects, origins, actual, hidden
    )


def _roles(x: Regressors, scales: TimeScales, rows: int) -> tuple[Booleans, Integers]:
    """Which of the m series get distributed lags, and the `acts_on` of those that get terms.

    On coarse rows a shared x may be an economic indicator, which can act through its sum or its
    change; it gets both. An item's own x gets only terms, which are pooled across the items.
    """
    acts_on, is_shared = x.acts_on
    shared = np.isin(np.arange(len(x.names)), acts_on[is_shared, 0])
    are_few = is_shared.sum() * _ROWS_PER_X <= rows
    if scales.day and are_few:
        return np.zeros_like(shared), acts_on
    return shared, acts_on[~is_shared | (are_few & ~x.are_finer[acts_on[:, 0]])]
