"""Single days that stand out each year: 1 May, Good Friday, the fourth Thursday of November."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from varxl._common import Floats, Integers
from varxl._data import robust
from varxl._data.recurring import RULES
from varxl._forecaster.stages.dates import RowDates, group_means
from varxl._forecaster.stages.regression.pooling import shrunk_loadings
from varxl._forecaster.stages.transform import TINY

_BASELINE_DAYS = 29  # a day stands out from the median of these, which a feast's week does not move
_FEWEST_YEARS = 2  # one cannot tell a date from a one-off
_GARROTE = 3.0  # the squared t ratio at which an effect would be shrunk to nothing
# The squared t ratio that an effect must pass. Chance passes for about one key in a hundred.
_THRESHOLD = {"fixed date": 6.0, "Easter": 9.0, "nth weekday": 12.0, "last weekday": 9.0}
_BEYOND_DOUBT = 60.0  # a rule that misses one year of five stays far below it


@dataclass(frozen=True, eq=False)
class RecurringDates:
    """The effects of the days that one of `recurring.RULES` gives the same key."""

    rule: str
    keys: Integers  # (n,)
    effects: Floats  # (n, k)

    def of(self, dates: RowDates) -> Floats:
        """The (rows, k) effects."""
        key_of, count = RULES[self.rule]
        table = np.zeros((count + 1, self.effects.shape[1]))  # the last row is for the key −1
        table[self.keys] = self.effects
        return dates.by_row(table[key_of(dates.days)])


def fit_recurring_dates(values: Floats, dates: RowDates) -> tuple[RecurringDates, ...]:
    """Keep a day's effect in (T, k) values as far as other years and other series agree on it."""
    days = dates.days
    if len(days) <= 365:
        return ()
    daily = group_means(values, dates.day - days[0], len(days))
    daily -= np.column_stack(
        [median_filter(each, _BASELINE_DAYS) for each in robust.interpolated(daily).T]
    )
    size = 1.25 * robust.robust_scale(daily)
    daily /= np.where(size > TINY, size, np.nan)
    keys = {rule: key_of(days) % (count + 1) for rule, (key_of, count) in RULES.items()}
    tables = {rule: np.zeros((count + 1, len(size))) for rule, (_, count) in RULES.items()}
    # A wrong rule can match in most years, as the last Thursday does the fourth. So the days that
    # match a rule beyond doubt are settled first.
    for rule, threshold in [*((rule, _BEYOND_DOUBT) for rule in _THRESHOLD), *_THRESHOLD.items()]:
        effects = _effects(daily, keys[rule], len(tables[rule]), threshold)
        effects[-1] = 0
        daily, tables[rule] = daily - effects[keys[rule]], tables[rule] + effects * size
    used = {rule: np.flatnonzero(table.any(axis=1)) for rule, table in tables.items()}
    return tuple(RecurringDates(rule, at, tables[rule][at]) for rule, at in used.items() if len(at))


def _effects(daily: Floats, keys: Integers, count: int, threshold: float) -> Floats:
    """Each series' multiple of the panel's effects, plus what clearly sets it apart."""
    shared = np.zeros((count, daily.shape[1]))
    if daily.shape[1] > 1:
        panel = np.where(np.isnan(daily).all(axis=1), np.nan, robust.mean(daily.T))[:, None]
        common = _garrote(panel, keys, count, threshold)
        seen = np.where(np.isnan(daily), np.nan, common[keys])
        information = np.nansum(seen**2, axis=0)
        slopes = np.nansum(seen * daily, axis=0) / np.maximum(information, 1e-300)
        shared = common * shrunk_loadings(slopes, 1 / np.maximum(information, 1e-300))
    return shared + _garrote(daily - shared[keys], keys, count, threshold)


def _garrote(daily: Floats, keys: Integers, count: int, threshold: float) -> Floats:
    """Means by key, under Breiman's non-negative garrote. A one-off has a t ratio of about 1."""
    means = np.nan_to_num(group_means(daily, keys, count))
    seen = np.nan_to_num(group_means(~np.isnan(daily) * 1.0, keys, count))
    times = (seen * np.bincount(keys, minlength=count)[:, None]).round()
    between = np.nan_to_num(group_means((daily - means[keys]) ** 2, keys, count))
    usual = (1.25 * robust.robust_scale(daily)) ** 2
    variance = np.maximum(between * times / np.maximum(times - 1, 1), usual)
    evidence = means**2 * times / np.maximum(variance, 1e-300) * (times >= _FEWEST_YEARS)
    # The garrote shrinks for noise, and the threshold guards against the many keys. Two or three
    # years can agree by chance where errors have heavy tails, so they must show more.
    bar = threshold * (1 + 2 / np.maximum(times - 1, 1) ** 2)
    return means * (1 - _GARROTE / np.maximum(evidence, _GARROTE)) * (evidence > bar)
