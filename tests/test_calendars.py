"""Dates that are put in order, checked and continued; and frames of other libraries."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from tables import economy

import varxl

MODELS = pytest.mark.parametrize(
    "model", [varxl.VARXL(2, lam=3), varxl.Forecaster()], ids=["varxl", "forecaster"]
)
FIXED = varxl.VARXL(2, lam=3)


def table_on(dates):
    values = np.random.default_rng(0).standard_normal((len(dates), 2)).cumsum(axis=0) - 20
    return pd.DataFrame(values, pd.Index(list(dates)), ["a", "b"])


def stamps(*texts, tz=None):
    return [pd.Timestamp(text, tz=tz) for text in texts]


def santiago(start, end):
    return pd.date_range(start, end).tz_localize("America/Santiago", nonexistent="shift_forward")


TRADING = pd.bdate_range("2021-01-04", "2021-04-16").drop(
    stamps("2021-01-18", "2021-02-15", "2021-04-02")
)
LAST_TRADING = pd.date_range("2019-01", "2021-09-30", freq="BME").map(
    lambda date: pd.Timestamp("2021-05-28") if date == pd.Timestamp("2021-05-31") else date
)
THIRTIETH = [pd.Timestamp("2019-01-30") + pd.DateOffset(months=i) for i in range(26)]


@MODELS
@pytest.mark.parametrize(
    ("dates", "following"),
    [
        (THIRTIETH, stamps("2021-03-30", "2021-04-30")),
        (LAST_TRADING, stamps("2021-10-29", "2021-11-30")),
        (TRADING, stamps("2021-04-19", "2021-04-20")),
        (
            pd.bdate_range("2024-01-07", periods=30, freq="C", weekmask="1111001"),
            stamps("2024-02-18", "2024-02-19"),
        ),
        (santiago("2022-08-01", "2022-09-10"), list(santiago("2022-09-11", "2022-09-12"))),
        (santiago("2022-08-01", "2022-09-11"), list(santiago("2022-09-12", "2022-09-13"))),
        (santiago("2022-09-01", "2022-10-10"), list(santiago("2022-10-11", "2022-10-12"))),
        (1990 + np.arange(40) / 4, [pd.Period("2000Q1"), pd.Period("2000Q2")]),
        ((1990 + np.arange(36) / 12).round(3), [pd.Period("1993-01"), pd.Period("1993-02")]),
        (np.arange(30) / 2, [15, 15.5]),
        (pd.to_timedelta(np.arange(30) * 5, "min"), list(pd.to_timedelta([150, 155], "min"))),
        (
            pd.date_range("2021-03-01", "2021-03-31", tz="US/Eastern").astype(str),
            stamps("2021-04-01", "2021-04-02"),
        ),
        (
            pd.date_range("2021-11-06", periods=48, freq="h", tz="US/Eastern").astype(str),
            stamps("2021-11-08 04:00", "2021-11-08 05:00", tz="UTC"),
        ),
    ],
)
def test_rows_are_sorted_and_continued(model, dates, following):
    table = table_on(dates)
    found = model.forecast(table[::-1], steps=2)
    assert list(found.index) == following
    pd.testing.assert_frame_equal(found, model.forecast(table, steps=2))


def test_a_missing_hour_is_named_and_not_the_change_of_clocks():
    dates = pd.date_range("2021-03-27", periods=96, freq="h", tz="Europe/Paris")
    with pytest.raises(ValueError, match="2021-03-30 09:00:00.02:00 should follow"):
        FIXED.fit(table_on(dates.delete(80)))


@pytest.mark.parametrize("dates", [1990 + np.arange(40) / 52, pd.to_timedelta(np.arange(40), "h")])
def test_a_skipped_row_is_seen_in_any_index(dates):
    with pytest.raises(ValueError, match="not evenly spaced"):
        FIXED.fit(table_on(np.delete(dates, 20)))


def test_a_forecaster_takes_skipped_dates_as_gaps():
    table = economy(60)
    blanked, absent = table.copy(), table.drop(table.index[[30, 57]])
    blanked.iloc[[30, 57]] = np.nan
    with pytest.warns(varxl.DataWarning, match="no row for '2007-07', '2009-10'"):
        fit = varxl.Forecaster().fit(absent)
    pd.testing.assert_frame_equal(fit.forecast(3), varxl.Forecaster().forecast(blanked, steps=3))
    pd.testing.assert_frame_equal(fit.filled, absent)
    test = varxl.backtest(varxl.Forecaster(), absent, t2=56)
    np.testing.assert_allclose(
        test.forecasts.iloc[0], varxl.Forecaster().forecast(absent[:56], steps=2).iloc[1]
    )


@MODELS
@pytest.mark.parametrize("frequency", ["B", "D"])
def test_empty_holidays_and_weekends_are_as_absent_ones(model, frequency):
    table = table_on(TRADING)
    pd.testing.assert_frame_equal(
        model.forecast(table.asfreq(frequency), steps=3), model.forecast(table, steps=3)
    )


@pytest.mark.parametrize(
    ("dates", "rows", "following"),
    [
        (pd.date_range("2018-01", "2021-03", freq="MS"), slice(-2, None), "2021-04-01"),
        (pd.bdate_range("2021-01-04", "2021-04-16"), slice(-4, None), "2021-04-19"),
        (TRADING, slice(-12, -10), "2021-04-02"),
    ],
)
def test_newer_rows_keep_the_fits_calendar(dates, rows, following):
    table = table_on(dates)
    assert FIXED.fit(table[:-6]).forecast(y=table[rows]).index[0] == pd.Timestamp(following)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (stamps("2021-01-01", "2021-03-01", "2021-05-01"), "2021-02-01 should follow"),
        (
            stamps("2021-01-01", "2021-01-02", "2021-01-03"),
            "not on the fit's calendar|another frequency",
        ),
        (pd.period_range("2021Q1", periods=3, freq="Q"), "frequenc"),
    ],
)
@pytest.mark.parametrize("periods", [True, False])
def test_newer_rows_off_the_calendar_are_refused(dates, message, periods):
    table = table_on(pd.date_range("2018-01", periods=36, freq="MS"))
    fit = FIXED.fit(table.to_period() if periods else table)
    with pytest.raises(ValueError, match=message.replace("02-01", "02(-01)?")):
        fit.forecast(y=table_on(dates))


def as_long(table):
    return table.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")


@MODELS
@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t.reset_index(),
        lambda t: t.reset_index().astype({"date": str})[::-1],
        lambda t: t.assign(date=t.index.date).reset_index(drop=True),
        lambda t: pl.DataFrame({"date": list(t.index.date), **t.to_dict("list")}),
        lambda t: pl.from_pandas(t.reset_index()).lazy(),
        lambda t: pa.Table.from_pandas(t.reset_index()),
        lambda t: as_long(t),
        lambda t: as_long(t).set_index(["unique_id", "ds"]),
        lambda t: pl.from_pandas(as_long(t)),
    ],
)
def test_other_frames_give_the_same_forecast(model, convert, y, x):
    y, x = (each.to_timestamp().rename_axis("date") for each in (y, x))
    found, expected = model.forecast(convert(y), convert(x), 2), model.forecast(y, x, 2)
    assert (list(found), list(found.index)) == (list(expected), list(expected.index))
    np.testing.assert_allclose(found, expected)


def test_the_way_back_to_long():
    table = economy(40).to_timestamp()
    table.iloc[:9, 1] = np.nan
    long = varxl.to_long(table)
    pd.testing.assert_frame_equal(long, as_long(table).dropna(ignore_index=True)[list(long)])
    result = varxl.Forecaster().forecast_interval(long, steps=2)
    row = varxl.to_long(result).iloc[3]
    assert row.tolist() == [
        "rate",
        pd.Timestamp("2008-06"),
        *result.to_frame().loc[("2008-06-01", "rate")],
    ]


def test_a_polars_frame_keeps_its_zone_and_its_nulls():
    hours = pl.datetime_range(
        datetime.datetime(2024, 1, 1),
        datetime.datetime(2024, 1, 2),
        "1h",
        time_zone="Asia/Tokyo",
        eager=True,
    )
    fit = varxl.Forecaster().fit(pl.DataFrame({"when": hours, "n": [*range(23), None, 24]}))
    assert fit.forecast().index[0] == pd.Timestamp("2024-01-02 01:00", tz="Asia/Tokyo")
    assert fit.filled["n"].iloc[23] == pytest.approx(23, abs=0.01)


@MODELS
def test_frames_that_are_refused_by_name(model, y):
    with pytest.raises(TypeError, match="'month' of x is categorical.*get_dummies"):
        model.fit(y, pd.DataFrame({"month": pd.Categorical(y.index.month)}, y.index))
    with pytest.raises(ValueError, match="'gdp' at 2000Q1 more than once"):
        model.fit(pd.concat([as_long(y)] * 2))
    with pytest.raises(ValueError, match="unique_id, ds and y"):
        model.fit(as_long(y).rename(columns={"unique_id": "country"}))
    with pytest.raises(ValueError, match="several columns of dates"):
        model.fit(y.reset_index().assign(again=y.index))
