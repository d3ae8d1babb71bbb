"""Calendars with gaps: the next step is the next date that such a table would have."""

import holidays
import numpy as np
import pandas as pd
import pytest
from tables import noisy, over_truth

import varxl
from varxl import Forecaster

pytestmark = pytest.mark.filterwarnings("error::varxl.DataWarning")


def opening_hours(freq, first, last, weekdays=range(5), tz=None, end="2023-11-20"):
    times = pd.date_range("2023-09-04", end, freq=freq, tz=tz, inclusive="left")
    times = times[times.indexer_between_time(first, last)]
    return times[times.day_of_week.isin(weekdays)]


def trading_days(start, end, closed=None):
    years = range(int(start[:4]), int(end[:4]) + 1)
    closed = closed or holidays.financial_holidays("NYSE", years=years)
    days = pd.bdate_range(start, end)
    return days[~days.isin(pd.DatetimeIndex(list(closed)))]


SHORT_SATURDAYS = opening_hours("h", "09:00", "17:00").union(
    opening_hours("h", "10:00", "12:00", [5])
)
WITH_LUNCH = opening_hours("30min", "09:00", "11:30").union(
    opening_hours("30min", "13:00", "15:00")
)
ENGLAND = holidays.country_holidays("GB", "ENG", range(2003, 2011))
EVERY_DAY = pd.date_range("1985-01-01", "1992-06-30")


@pytest.mark.parametrize(
    "times",
    [
        opening_hours("h", "08:00", "17:00"),
        opening_hours("15min", "09:30", "15:45", tz="America/New_York"),
        opening_hours("h", "06:00", "22:00", range(7)),
        opening_hours("h", "00:00", "23:00", [6, 0, 1, 2, 3]),
        opening_hours("h", "20:00", "03:00", range(7)),
        SHORT_SATURDAYS,
        WITH_LUNCH,
    ],
    ids=["office", "market", "shop", "working week", "nights", "short Saturdays", "lunch"],
)
@pytest.mark.parametrize("steps", [150, 143])
def test_opening_hours_go_on(times, steps):
    ratio, fit = over_truth(1 + times.hour / 10 + 0.5 * (times.day_of_week == 0), times, steps)
    assert list(ratio.index) == list(times[-steps:])
    assert np.abs(ratio - 1).mean() < 0.03
    assert fit.update(noisy(np.ones(len(times)), times)[0][:-9]).forecast(1).index[0] == times[-9]


@pytest.mark.parametrize(
    "model", [Forecaster(), varxl.VARXL(1, lam=1)], ids=["forecaster", "varxl"]
)
@pytest.mark.parametrize(
    ("days", "steps"),
    [
        (trading_days("2012-01-01", "2021-12-30"), 500),
        (trading_days("2003-01-01", "2010-12-31", ENGLAND), 250),
        (EVERY_DAY[EVERY_DAY.day_of_week < 5 + (EVERY_DAY.year < 1989)], 12),
        (EVERY_DAY[EVERY_DAY.day_of_week < 5 + (EVERY_DAY.year > 1989)], 12),
        (EVERY_DAY[(EVERY_DAY.month != 1) | (EVERY_DAY.day != 1)], 200),
        (pd.bdate_range("2022-01-03", "2022-09-30").union([pd.Timestamp("2022-08-13")]), 12),
        (opening_hours("h", "08:00", "17:00", end="2023-09-20"), 30),
    ],
    ids=[
        "NYSE",
        "England",
        "Saturdays no more",
        "Saturdays now",
        "New Year",
        "one Saturday",
        "young",
    ],
)
def test_the_next_dates_are_the_tables_own(model, days, steps):
    found = model.fit(noisy(np.ones(len(days)), days)[0][:-steps]).forecast(steps)
    assert list(found.index) == list(days[-steps:])


@pytest.mark.parametrize("start", ["2024-01-02", "2020-01-02"])
def test_named_holidays_are_skipped_before_their_rules_could_be_told(start):
    days = trading_days(start, "2024-12-31")
    y = noisy(np.ones(len(days)), days)[0]
    assert list(Forecaster(holidays="NYSE").forecast(y[:-120], steps=120).index) == list(
        days[-120:]
    )
    whole = y.reindex(pd.bdate_range(days[0], days[-1])).ffill()
    assert (
        Forecaster(holidays="NYSE").forecast(whole[:-90], steps=90).index.equals(whole.index[-90:])
    )


def test_a_row_on_an_expected_holiday_is_taken_in():
    days = trading_days("2020-01-01", "2023-12-22")
    y = noisy(np.ones(len(days)), days)[0]
    fit = Forecaster().fit(y)
    assert fit.forecast(1).index[0] == pd.Timestamp("2023-12-26")
    newer = fit.update(y[-1:].set_axis([pd.Timestamp("2023-12-25")]))
    assert newer.filled.index[-1] == pd.Timestamp("2023-12-25")
    assert newer.forecast(1).index[0] == pd.Timestamp("2023-12-26")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("freq", "rows"), [("h", 100), ("h", 900), ("D", 30), ("D", 1200)])
def test_holes_at_random_make_no_schedule(freq, rows, seed):
    rng, times = np.random.default_rng(seed), pd.date_range("2020-01-06", periods=rows, freq=freq)
    kept = np.r_[True, rng.random(rows - 2) > [0.1, 0.25][seed % 2], True]
    with pytest.warns(varxl.DataWarning, match="has no row for"):
        found = Forecaster().forecast(noisy(np.ones(rows), times)[0][kept], steps=rows)
    assert found.index.equals(pd.date_range(times[-1], periods=rows + 1, freq=freq)[1:])


def test_a_missing_hour_and_a_misdated_one_are_named():
    times = opening_hours("h", "08:00", "17:00")
    y = noisy(np.ones(len(times)), times)[0]
    with pytest.warns(varxl.DataWarning, match="no row for '2023-09-05 11:00"):
        Forecaster().fit(y.drop(times[13]))
    with pytest.raises(ValueError, match="not evenly spaced"):
        Forecaster().fit(y.rename({times[13]: times[13] + pd.Timedelta("7min")}))


def test_x_of_all_hours_acts_at_opening_hours():
    every, times = (
        pd.date_range("2023-09-04", "2023-11-20", freq="h"),
        opening_hours("h", "08:00", "17:00"),
    )
    x = pd.Series(np.random.default_rng(0).standard_normal(len(every)), every, name="x")
    ratio, _ = over_truth(np.exp(0.3 * x[times]), times, 30, x)
    assert np.abs(ratio - 1).max() < 0.06
