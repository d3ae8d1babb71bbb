"""The season of the year in daily and finer rows: indices for 52 parts of it, joined by lines."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats
from varxl._data import recurring
from varxl._forecaster.stages.dates import RowDates, group_means
from varxl._forecaster.stages.regression.seasons import Season, fit_seasons

_PARTS = 52  # about weeks, for which the indices' smoothing was made
_HONEST_PARTS = 26  # the last ones get their index from earlier years alone, as the future will


@dataclass(frozen=True, eq=False)
class AnnualSeason:
    """A `Season` whose rows are parts of a year, from the part numbered `first` since 1970."""

    season: Season
    first: int

    def of(self, dates: RowDates) -> Floats:
        """The (rows, k) index."""
        position = _position(dates) - self.first - 0.5
        before = np.floor(position).astype(np.intp)
        parts = np.arange(before.min(), before.max() + 2)
        past, profile = self.season.past, self.season.profile
        inside = ((parts >= 0) & (parts < len(past)))[:, None]
        index = np.where(inside, past[parts.clip(0, len(past) - 1)], profile[parts % _PARTS])
        share, before = (position - before)[:, None], before - parts[0]
        return (1 - share) * index[before] + share * index[before + 1]


def fit_annual(values: Floats, dates: RowDates) -> AnnualSeason | None:
    """From (T, k) values with gaps; None if no series shows such a season."""
    parts = np.floor(_position(dates)).astype(np.intp)
    first, count = int(parts.min()), int(np.ptp(parts)) + 1
    means = group_means(values, parts - first, count)
    origin = np.array([max(count - _HONEST_PARTS, 0)])
    seasons = fit_seasons(means, (float(_PARTS),), origin, 1)[0]
    return AnnualSeason(seasons[0], first) if seasons else None


def _position(dates: RowDates) -> Floats:
    """Parts since 1970, so that a date has the same place in every year."""
    start, stop = recurring.year_bounds(dates.days)
    years = start.astype("M8[D]").astype("M8[Y]").astype(np.intp)
    daily = _PARTS * (years + (dates.days - start + 0.5) / (stop - start))
    return dates.by_row(daily)
