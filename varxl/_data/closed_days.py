"""The days on which a table will have no rows, from those on which it had none."""

import numpy as np

from varxl._common import Booleans, Integers
from varxl._data import recurring

YEARS_AHEAD = 50  # for which holidays are listed; no daily forecast or update reaches so far
_YEARS_BACK = 8  # long enough for each fixed date to have fallen on a weekend
_FEWEST_TIMES = 2
_MOST_IN_A_YEAR = 28  # no market closes more often, and so many holes match some rules by chance
# A fixed date on a weekend may be observed so many days later: (its weekday, the shift).
_OBSERVED = [
    (recurring.SATURDAY, -1),
    (recurring.SATURDAY, 2),
    *((recurring.SUNDAY, n) for n in (1, 2)),
]


def future_closed_days(present: Integers, weekdays: Booleans) -> Integers:
    """Continue the yearly rules behind the days that are not among the rising `present`.

    `weekdays` marks the seven on which rows are due. Holes that come at random can repeat a date
    too, so the rules count only if they explain most of the last year's absences.
    """
    last = int(present[-1])
    days = np.arange(max(present[0], last - 366 * _YEARS_BACK), last + 366 * YEARS_AHEAD)
    weekdays_of = recurring.weekday(days)
    due = weekdays[weekdays_of]
    past = due & (days <= last)
    absent = past & ~np.isin(days, present)
    if absent.sum() < _FEWEST_TIMES or last - days[0] < 364:
        return np.empty(0, np.intp)

    rules = []
    for name, (key_of, _) in recurring.RULES.items():
        keys, is_fixed = key_of(days), name == "fixed date"
        for key in np.unique(keys[absent & (keys >= 0)]):
            marks = own = keys == key
            for weekday, shift in _OBSERVED * is_fixed:
                marks = marks | absent & np.roll(own & ~due & (weekdays_of == weekday), shift)
            # For years on end the fourth weekday of a month is also its last. Such a holiday is
            # mostly the last, but on a Thursday it is Thanksgiving, which is the fourth. And a
            # Monday holiday looks like a date that was observed a day late.
            is_doubtful = name == "last weekday" and key % 7 == recurring.THURSDAY
            is_doubtful |= bool((marks != own).any())
            rules.append((_latest_run(absent[past & marks]), is_doubtful, marks, own * is_fixed))
    closed, fixed = np.zeros(len(days), dtype=bool), []
    for times, _, marks, dates in sorted(rules, key=lambda rule: (-rule[0], rule[1])):
        if times >= _FEWEST_TIMES and (absent & marks & ~closed).any():
            closed |= marks
            fixed += [dates] * bool(dates.any())
    for weekday, shift in _OBSERVED:
        if fixed and not weekdays[weekday]:
            moved = [np.roll(each & (weekdays_of == weekday), shift) for each in fixed]
            usually = 2 * (absent & moved).sum() > (past & moved).sum()
            for marks in moved:
                seen = absent[past & marks]
                closed |= marks & (seen[-1] if len(seen) else usually)

    lately = absent & (days > last - 366)
    explains = lately.sum() < min(2 * (lately & closed).sum(), _MOST_IN_A_YEAR)
    return days[closed & due & (absent | ~past) & explains]


def _latest_run(absent: Booleans) -> int:
    """How many of the last are true."""
    return int(np.cumprod(absent[::-1]).sum())
