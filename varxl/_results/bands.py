"""How large a forecast's errors will be, judged from how large they were.

A half-width is a product: the usual error of that series and step, the season's factor, recent
volatility, and a quantile that all series share. Each part is estimated with outliers
winsorised, and the quantile of what is left restores their due share.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from varxl._common import Floats, Integers
from varxl._data import robust
from varxl._results.volatility import Cycle, find_cycle, pooled, track, trust_in

_SCORES = np.array([0.0, 0.3, 0.674, 1.0, 1.282, 1.645, 1.96, 2.326, 2.576, 3.0])
_TAIL_DEGREES, _TAIL_MEAN_SIZE = 8, 0.8839  # the prior shape: a t distribution, and its mean |t|
_TRUST_DECAY = 0.95  # in recent volatility, at each further step
_FEWEST_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Bands:
    """The spread of forecasts from one origin, for the H steps that had errors, and beyond."""

    size: Floats  # (H, k): the usual absolute error, widened for being an estimate
    growth: Floats  # (k,): the power of the step with which that goes on
    ratios: Floats  # (H, scores): the quantiles of |error| / size, over those of the prior shape
    usual: Floats  # (k,): the first step's absolute error, which `recent` is relative to
    recent: Floats  # (2, k): see `track`
    trust: float  # the share of it that carries over to the first step
    cycle: Cycle | None
    row: int  # of the first step's target

    def size_at(self, steps: Integers) -> Floats:
        """The usual error at (…, k) steps, counted from 1."""
        known, series = len(self.size), np.arange(len(self.growth))
        beyond = np.maximum(steps / known, 1) ** self.growth
        return self.size[steps.clip(1, known) - 1, series] * beyond

    def scale(self, steps: int) -> Floats:
        """The (steps, k) sizes that `quantile` multiplies."""
        size = self.size_at(np.arange(1, steps + 1)[:, None])
        size *= _volatility(pooled(self.recent[None], self.usual > 0), self.trust, steps)[0]
        return size * (self.cycle.ahead(np.array([self.row]), steps)[0] if self.cycle else 1)

    def past_scale(self, shocks: Floats) -> Floats:
        """The first step's size in each past row, as its (T, k) shocks and those before tell."""
        recent = track(shocks, self.usual)[1:]
        size = self.size[0] * _volatility(pooled(recent, self.usual > 0), self.trust, 1)[:, 0]
        return size * (self.cycle.ahead(np.arange(len(shocks)), 1)[:, 0] if self.cycle else 1)

    def quantile(self, scores: Floats) -> Floats:
        """Errors over their sizes, at (…, steps, n) standard normal `scores`."""
        size = np.abs(scores)
        errors = prior_shape(size)
        for step in range(scores.shape[-2]):
            table = prior_shape(_SCORES) * self.ratios[min(step, len(self.ratios) - 1)]
            table = np.maximum.accumulate(table)
            tail = errors[..., step, :] * (table[-1] / prior_shape(_SCORES[-1:]))
            body = np.interp(size[..., step, :], _SCORES, table)
            errors[..., step, :] = np.where(size[..., step, :] > _SCORES[-1], tail, body)
        return np.sign(scores) * errors

    def factor(self, level: float, steps: int) -> Floats:
        """The half-widths over their sizes, of shape (steps, 1)."""
        return self.quantile(np.full((steps, 1), ndtri((1 + level) / 2)))

    def after(self, shocks: Floats) -> "Bands":
        """The bands from a later origin, given the (n, k) one-step errors in between."""
        if self.cycle:
            shocks = shocks / self.cycle.ahead(self.row + np.arange(len(shocks)), 1)[:, 0]
        recent = track(shocks, self.usual, self.recent)[-1]
        return replace(self, recent=recent, row=self.row + len(shocks))


def fit_bands(
    errors: Floats, origin: int, period: float = 0, lead: int = 1, shocks: Floats | None = None
) -> tuple[Bands, Floats]:
    """Learn from the (n, H, k) errors of the n origins before `origin`, with NaN where unknown.

    The first step is `lead` rows ahead. `period` is the length of the season, if there is one.
    (origin, k) `shocks` are in-sample errors: they give the season more years to show in, and a
    size to a series that has few errors of its own. Also returns the errors over their sizes.
    """
    counts = (~np.isnan(errors)).sum(axis=0)
    steps = max(int(np.sum(counts.max(axis=1) >= _FEWEST_ERRORS)), 1)
    errors, counts, n = errors[:, :steps], counts[:steps], len(errors)
    first_row = origin - n + lead - 1
    firsts = np.full((origin + lead - 1, errors.shape[2]), np.nan)
    if shocks is not None:
        firsts[:origin] = shocks
    firsts[first_row:] = np.where(np.isnan(errors[:, 0]), firsts[first_row:], errors[:, 0])
    cycle = find_cycle(firsts, period, errors)
    if cycle:
        errors = errors / cycle.ahead(first_row + np.arange(n), steps)

    usual = robust.robust_scale(errors[:, 0])
    recent = track(errors[: n - lead + 1, 0], usual)
    known_then = pooled(recent[(np.arange(n) - lead + 1).clip(0)], usual > 0)
    trust = trust_in(known_then, errors[:, 0], usual)
    calm = np.abs(errors) / _volatility(known_then, trust, steps)
    size = _smoothed(robust.robust_scale(calm), counts, robust.robust_scale(firsts))
    widened = size * (
        1 + 1.5 / np.maximum(counts, 1)
    )  # about as the t distribution widens the normal
    relative = calm / np.where(size > 0, size, np.nan)
    ratios, row = _ratios(relative), origin + lead - 1
    bands = Bands(widened, _growth(size), ratios, usual, recent[-1], trust, cycle, row)
    return bands, relative * np.sign(errors)


def with_sizes(bands: Bands, errors: Floats) -> Bands:
    """One-step bands, with the growth over the steps that (n, H, k) errors show."""
    counts = (~np.isnan(errors)).sum(axis=0)
    size = _smoothed(robust.robust_scale(errors), counts, bands.size[0])
    return replace(bands, size=size, growth=_growth(size))


def _volatility(recent: Floats, first: float, steps: int) -> Floats:
    """(n, steps, k) factors, from (n, k) volatilities that fade back to the usual."""
    trust = first * _TRUST_DECAY ** np.arange(steps)[:, None]
    return 1 - trust + trust * recent[:, None]


def _smoothed(size: Floats, counts: Floats, fallback: Floats) -> Floats:
    """Give each series half the panel's pattern over the steps, and more if it has few errors."""
    has_size = (size > 0) & (counts > 0)
    logs = np.log(np.where(has_size, size, np.nan))
    rises = robust.mean(np.diff(logs, axis=0).T)
    pattern = np.r_[0, rises.cumsum()][:, None]
    level = robust.moving_mean(logs - pattern, 0)  # so that a step does not depend on later ones
    reference = np.log(np.where(fallback > 0, fallback, np.nan))
    prior = reference + robust.mean(np.where(has_size[0], level[0] - reference, np.nan))
    share = np.where(has_size[0], counts[0] / (counts[0] + 8), 0)
    smooth = np.exp(pattern + share * level + (1 - share) * prior)
    own = np.where(has_size, 0.5 * counts / (counts + 2), 0)
    return np.nan_to_num(own * size + (1 - own) * smooth)


def _growth(size: Floats) -> Floats:
    middle = len(size) // 2
    if not middle:
        return np.full(size.shape[1], 0.5)  # a random walk's
    logs = np.log(np.maximum(size, 1e-300))
    late = (logs[-1] - logs[middle - 1]) / np.log(len(size) / middle)
    # The last steps' errors overlap most, so a pause in their growth is not wholly believed.
    return np.maximum(late, 0.7 * (logs[-1] - logs[0]) / np.log(len(size))).clip(0, 1)


def _ratios(relative: Floats) -> Floats:
    """Each step's pooled quantiles, trusted as far as errors lie beyond them."""
    by_step = relative.swapaxes(1, 2).reshape(-1, relative.shape[1])
    beyond = 2 * ndtr(-_SCORES[1:])
    seen = robust.quantiles(by_step, *(1 - beyond)).T / prior_shape(_SCORES[1:])
    support = np.outer((~np.isnan(by_step)).sum(axis=0), beyond)
    support /= np.sqrt(np.arange(1, len(support) + 1))[:, None]  # longer paths overlap more
    ratios = np.ones((len(seen), len(_SCORES)))
    for column, trust in enumerate((support / (support + 4)).T, 1):
        # Where errors run out, the tail goes on with the prior's shape.
        ratios[:, column] = trust * seen[:, column - 1] + (1 - trust) * np.maximum(
            ratios[:, column - 1], 1
        )
    return ratios


def prior_shape(scores: Floats) -> Floats:
    """Errors over their mean size at standard normal scores, before any are seen."""
    return -stdtrit(_TAIL_DEGREES, ndtr(-scores)) / _TAIL_MEAN_SIZE
