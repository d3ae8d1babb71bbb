"""Views of a series: each says what it returns to, and leaves a rest of unit size to the lags."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers
from varxl._data import robust
from varxl._forecaster.scale import TINY

WILD = 4.0  # usual sizes; no predictor counts for more
_PERSISTENT = 0.8  # above this, a far value is a lasting move, and own lags see it whole


class Kind(NamedTuple):
    """`span` is the length of the moving centre, in memories: inf for the mean, 0 for none."""

    words: str
    differenced: bool
    span: float
    sloped: bool = False

    @property
    def trends(self) -> bool:
        """Whether its forecasts rise or fall for ever."""
        return self.sloped or (self.differenced and self.span > 0)


KINDS = {
    "mean": Kind("returns to its mean", False, np.inf),
    "local": Kind("returns to a moving level", False, 2),
    "line": Kind("returns to a trend line", False, 3, sloped=True),
    "change": Kind("wanders with no trend", True, 0),
    "drift": Kind("follows a trend", True, 8),
}


class Seen(NamedTuple):
    """(T, k) series in one view."""

    rest: Floats  # over the view's size, and not clipped
    centre: Floats  # of the next row, as known after each
    slope: Floats  # of that centre


@dataclass(frozen=True, eq=False)
class View:
    """Arrays have shape (k,)."""

    name: str
    differenced: bool
    sloped: bool
    rate: float | None  # of the moving centre; None if the centre is zero
    settle: Integers  # until this row the centre is held at its value there
    low: Floats  # the centre follows values only within these bounds
    high: Floats
    size: Floats
    limit: Floats  # on what own lags see

    def see(self, values: Floats, starts: Integers, stops: Integers) -> Seen:
        """Series that have no gaps; the centre follows each from its start to its stop."""
        rows = np.arange(len(values))[:, None]
        modelled = np.diff(values, axis=0, prepend=values[:1]) if self.differenced else values
        begun = rows >= starts + self.differenced
        centre = slope = np.zeros_like(values)
        if self.rate is not None:
            fed = np.where(begun & (rows < stops), modelled.clip(self.low, self.high), np.nan)
            held = np.minimum(np.maximum(rows, self.settle), stops - 1)
            if self.sloped:
                level, slope = (
                    np.take_along_axis(each, held, 0) for each in robust.moving_line(fed, self.rate)
                )
                centre = level + slope * (rows + 1 - held)
            else:
                centre = np.take_along_axis(robust.moving_mean(fed, self.rate), held, axis=0)
        rest = modelled - np.vstack([centre[:1] - slope[:1], centre[:-1]])
        return Seen(np.where(begun, rest / self.size, 0), centre, slope)

    def clipped(self, seen: Seen) -> Floats:
        """What the lags see."""
        return seen.rest.clip(-self.limit, self.limit)

    def restore(self, paths: Floats, seen: Seen, values: Floats, origins: Integers) -> Floats:
        """(…, n, steps, k) paths of the rest from n origins, as paths of the values."""
        paths = paths * self.size
        if self.rate:
            paths += self.rate * (paths.cumsum(axis=-2) - paths)
        last, ahead = origins[:, None] - 1, np.arange(paths.shape[-2])[:, None]
        paths += seen.centre[last] + seen.slope[last] * ahead
        return paths.cumsum(axis=-2) + values[last] if self.differenced else paths


def make_view(name: str, values: Floats, known: Booleans, memory: int, first: int) -> View:
    """Fit a view to (T, k) interpolated values. From row `first` on, its centre does not look ahead."""
    _, differenced, span, sloped = KINDS[name]
    starts, stops = robust.spans(known)
    rows = np.arange(len(values))[:, None]
    inside = (rows >= starts + differenced) & (rows < stops)
    modelled = np.diff(values, axis=0, prepend=values[:1]) if differenced else values
    modelled = np.where(inside, modelled, np.nan)
    middle = robust.median(modelled)
    usual, far = robust.quantiles(np.abs(modelled - middle), 0.5, 0.95)
    reach = np.maximum(9 * usual, 2 * far)
    reach[reach < TINY] = np.inf  # a series that seldom moves has nothing but wild moves
    settle = np.maximum(np.minimum(starts + span * memory, first - 1), starts + differenced)
    rate, ones = 1 / (span * memory) if span else None, np.ones(len(middle))
    view = View(
        name,
        differenced,
        sloped,
        rate,
        settle.astype(np.intp),
        middle - reach,
        middle + reach,
        ones,
        ones,
    )

    rest = np.where(inside, view.see(values, starts, stops).rest, np.nan)
    usual, far = robust.quantiles(np.abs(rest), 0.5, 0.95)
    spread = np.sqrt(robust.mean(rest**2))
    spread = np.where(far > TINY, np.minimum(spread, far), spread)
    size = np.maximum(np.hypot(1.5 * usual, spread) / np.sqrt(2), TINY)
    limit = np.where(robust.persistence(rest) < _PERSISTENT, WILD, np.inf)
    return replace(view, size=size, limit=limit)


def weigh(rest: Floats, known: Booleans, limit: Floats) -> tuple[Floats, Floats]:
    """Weights that play down wild rows, of shape (T,), and wild and empty cells too, (T, k)."""
    shocks = np.where(known, rest, np.nan)
    shocks[1:] -= robust.persistence(shocks) * rest[:-1]
    size = 1.5 * robust.median(np.abs(shocks)) + 0.05 * np.sqrt(robust.mean(shocks**2))
    shocks /= np.where(size > 1e-3, size, np.nan)
    common = robust.mean(np.minimum(shocks**2, 400).T)
    common /= max(np.median(common[common > 0]) if common.any() else 0, 0.4)
    # The row after a wild one has it among its predictors.
    rows = 1 / np.maximum(np.maximum(common, np.r_[1, common[:-1]] / 2) / 2, 1)
    cells = np.maximum(np.nan_to_num(np.abs(shocks)) / 3, 1) ** 2
    leverage = robust.moving_mean(rest.clip(-WILD, WILD) ** 2, 0.3) / 6
    cells *= np.where(np.isfinite(limit), np.maximum(leverage, 1), 1)
    return rows, known * rows[:, None] / cells
