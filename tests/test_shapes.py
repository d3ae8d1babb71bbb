"""Tables in the shapes that publishers give them."""

import csv
import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from tables import workbook

import varxl
from varxl._cli.main import main

FORMS = {
    "Y": ["%Y"],
    "Q": ["%Y-Q%q", "%YQ%q", "%Y Q%q"],
    "M": ["%Y-%m", "%YM%m", "%Y %b", "%Y-%m-01"],
}


def wide(table, dates, cells, rng):
    rows = [
        [date, *(each for cell in row for each in (cell, "E"))]
        for date, row in zip(dates, cells, strict=True)
    ]
    names = [each for name in table for each in (name, f"{name} flag")]
    about = [["Unit", *["kg", ""] * table.shape[1]], ["Decimals", *["2", ""] * table.shape[1]]]
    return [["", *names], *about[: rng.integers(3)], *rows[:: rng.choice([1, -1])]]


def long(table, dates, cells, rng):
    rows = [
        ["set", name, f"code {len(name)}{name}", date, cell, rng.choice(["", "", "p"])]
        for date, row in zip(dates, cells, strict=True)
        for name, cell in zip(table, row, strict=True)
    ]
    value = rng.choice(["OBS_VALUE", "amount"]) if table.shape[1] > 1 else "Value"
    return [
        ["source", "area", "area code", "period", value, "remark"],
        *rng.permutation(rows).tolist(),
    ]


def across(table, dates, cells, rng):
    flagged = [
        [cell + rng.choice(["", "", " p"]) for cell in row] for row in zip(*cells, strict=True)
    ]
    rows = [[name, name.upper(), "tonnes", *row] for name, row in zip(table, flagged, strict=True)]
    return [["area", "code", "unit", *dates], *rows]


def years(table, dates, cells, rng):
    parts = sorted(
        {
            (date.month, date.strftime("%b" if date.freqstr == "M" else "Q%q"))
            for date in table.index
        }
    )
    found = {(date.year, date.month): row for date, row in zip(table.index, cells, strict=True)}
    rows = [
        [name, year, *(found.get((year, month), [""] * 9)[i] for month, _ in parts), "5"]
        for i, name in enumerate(table)
        for year in table.index.year.unique()
    ]
    return [["Area", "Year", *(name for _, name in parts), "Annual"], *rows]


@pytest.fixture
def read(tmp_path):
    def read(content, name="data", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", varxl.DataWarning)
            table = varxl.read_table(tmp_path / name, **options)
        read.note = "".join(str(each.message) for each in caught)
        assert len(caught) <= 1
        return table

    return read


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("shape", [wide, long, across, years])
def test_a_random_table_reads_back_from_each_shape(shape, seed, read):
    rng = np.random.default_rng(seed)
    frequency = str(rng.choice(["Q", "M"] if shape is years else list(FORMS)))
    dates = pd.period_range("1987-05", periods=rng.integers(14, 40), freq=frequency)
    names = ["North", "Côte d'Or", "Korea, Rep.", "a;b"][: rng.integers(1, 5)]
    values = (rng.standard_normal((len(dates), len(names))) * 10.0 ** rng.integers(0, 5)).round(2)
    values[1:-1][rng.random((len(dates) - 2, len(names))) < 0.1] = np.nan
    table, delimiter = pd.DataFrame(values, dates, names), rng.choice([",", ";", "\t"])
    mark, missing = (
        rng.choice([".", ","]) if delimiter == ";" else ".",
        rng.choice([":", "..", "NA"]),
    )
    cells = [
        [missing if np.isnan(v) else f"{v:.2f}".replace(".", mark) for v in row] for row in values
    ]
    rows = shape(table, list(dates.strftime(str(rng.choice(FORMS[frequency])))), cells, rng)
    rows = [
        *[["Invented figures"], []][: rng.integers(3)],
        *rows,
        *[[], ["Source: none"]][: rng.integers(3)],
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    found = read(
        workbook([list(map(str, row)) for row in rows]) if seed % 5 == 0 else text.getvalue()
    )
    found = found[names] if len(names) > 1 else found.set_axis(names, axis=1)
    pd.testing.assert_frame_equal(found, table, check_names=False)


@pytest.mark.parametrize(
    ("text", "options", "first", "expected", "note"),
    [
        (
            "country,year,gdp,cpi\nA1,2000,1,5\nA1,2001,2,6\nB1,2000,3,7\nB1,2001,4,8",
            {},
            "2000",
            {"gdp A1": [1, 2], "gdp B1": [3, 4], "cpi A1": [5, 6], "cpi B1": [7, 8]},
            "named by 'country'",
        ),
        (
            "geo,item,unit,time,value\nAA,in,kg,2000,1\nAA,out,kg,2000,2\nBB,in,kg,2000,3\nAA,in,kg,2001,4\n"
            "AA,out,kg,2001,5\nBB,in,kg,2001,6",
            {},
            "2000",
            {"AA in": [1, 4], "AA out": [2, 5], "BB in": [3, 6]},
            "'unit'",
        ),
        (
            "geo,unit,time,value\nAA,kg,2000,1\nAA,kg,2001,2\nBB,kg,2002,3\nBB,kg,2003,4",
            {},
            "2000",
            {"AA": [1, 2, None, None], "BB": [None, None, 3, 4]},
            "named by 'geo'",
        ),
        (
            "unique_id,ds,y\n7,1,1.5\n7,2,2\n9,1,3\n9,2,4",
            {},
            "1",
            {"7": [1.5, 2], "9": [3, 4]},
            "'y'",
        ),
        (
            "series_id,year,period,value\nab,2000,M11,1\nab,2000,M12,2\nab,2000,M13,9\ncd,2000,M11,3\ncd,2000,M12,4",
            {},
            "2000-11",
            {"ab": [1, 2], "cd": [3, 4]},
            "not the yearly",
        ),
        (
            "a,b,c,d\nn,2000Q1,1,9\nn,2000Q2,2,9\ns,2000Q1,3,8\ns,2000Q2,4,7",
            {"date_column": "b", "name_columns": "a", "value_columns": "d"},
            "2000Q1",
            {"n": [9, 9], "s": [8, 7]},
            "'c'",
        ),
        (
            ",2019,,2020\nitem,Q3,Q4,Q1\nup,1,2,3\ndown,6,5,4",
            {},
            "2019Q3",
            {"up": [1, 2, 3], "down": [6, 5, 4]},
            "line 2",
        ),
        (
            "area,item,2000,2001,2002\nN,in,1,2,3\n,out,4,5,6\nS,in,7,8,9",
            {},
            "2000",
            {"N in": [1, 2, 3], "N out": [4, 5, 6], "S in": [7, 8, 9]},
            "a series from each row",
        ),
        (
            "date,2000,2001,2002\n2010Q1,1,2,3\n2010Q2,4,5,6",
            {},
            "2010Q1",
            {"2000": [1, 4], "2001": [2, 5], "2002": [3, 6]},
            "",
        ),
        (
            ",2000,2001\nQ1,,4\nQ2,1,5\nQ3,2,\nQ4,3,",
            {},
            "2000Q2",
            {"data": [1, 2, 3, 4, 5]},
            "joined the years",
        ),
        (
            "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n2021-03-01,1,2,3,4\n2021-03-02,5,6,7,8",
            {},
            "2021-03-01",
            {"Close A": [1, 5], "Close B": [2, 6], "Open A": [3, 7], "Open B": [4, 8]},
            "left out",
        ),
        (
            "No data is -99.\n,a\n192611,1\n192612,-99\n192701,3\n\nYearly\n,a\n1926,7\n1927,8",
            {},
            "1926-11",
            {"a": [1, None, 3]},
            "took -99 for missing",
        ),
        (
            "Title,x\nCDID,AB\n2020,1\n2021,2\n2020 Q4,3\n2021 Q1,4",
            {"frequency": "Y"},
            "2020",
            {"AB": [1, 2]},
            "not the quarterly",
        ),
        ("date,a\n2000,1\n2001,2\n2002,3\ndate,a\n2003,4", {}, "2000", {"a": [1, 2, 3, 4]}, ""),
        (
            "date,a,b\n2000,x,1\n2001,2,9999",
            {"missing": ["x", 9999]},
            "2000",
            {"a": [None, 2], "b": [1, None]},
            "9999",
        ),
        ("date,a\n2000-01-01,1\n2000-04-01,2", {"frequency": "M"}, "2000-01", {"a": [1, 2]}, ""),
        ("week,a\n2020-W53,1\n2021-W01,2", {}, "2020-12-28", {"a": [1, 2]}, ""),
        ("geo,2019-S2,2020-S1,2020-S2\nAA,1,2,***", {}, "2019Q3", {"AA": [1, 2, None]}, ""),
        (
            "part,land,2000,2001,2002\n,A1,1,2,3\nN,B1,4,5,6\nS,B1,7,8,9\n,C1,1,1,1",
            {},
            "2000",
            {"A1": [1, 2, 3], "N B1": [4, 5, 6], "S B1": [7, 8, 9], "C1": [1, 1, 1]},
            "",
        ),
        (
            "t,a\n2021-10-31 01:00+01:00,1\n2021-10-31 01:00+00:00,2",
            {},
            "2021-10-31 00:00:00+00:00",
            {"a": [1, 2]},
            "",
        ),
    ],
)
def test_kinds_of_table(text, options, first, expected, note, read):
    table = read(text, **options)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), pd.DataFrame(expected, dtype=float))
    assert table.index.astype(str)[0] == first
    assert note in read.note


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (
            "geo,time,value\nAA,2000,1\nAA,2000,2\nBB,2000,3\nBB,2001,3\nAA,2001,3",
            {},
            "line 3 repeats the date 2000 .*--name-column",
        ),
        ("geo,2000,2001,2002\nAA,1,2,3\nAA,4,5,6", {}, "line 3 repeats the series"),
        (
            "geo,2000,2001,2002\nAA,1,2,3\nBB,4,5 bn,6",
            {},
            "row for '2001' has '5 bn' in column 'BB'.*--missing",
        ),
        ("date,a\n2000Q1,1\n2000Q2,2\n2001,3\n2002,4", {}, "mixes kinds of date"),
        ("date,a\n2000,1\n2001,2", {"layout": "across"}, "no row of dates"),
        ("date,a\n2000,1\n2001,2", {"date_column": "Date"}, "Did you mean 'date'"),
        ("date,a\n2000Q1,1\n2000Q2,2", {"frequency": "Y"}, "2000 has several rows"),
        ("date,a\n2000Q1,1\n2000Q7,2\n2000Q3,3\n2000Q4,4\n2001Q1,5", {}, "line 3 has '2000Q7'"),
        ("date,a\n200Q2,2\n2000Q3,3\n2000Q4,4\n2001Q1,5", {}, "line 2 has '200Q2'"),
        ("Year,Q1,Q2,Q3,Q4\n2000,Q1,Q2,Q3,Q4", {}, "no rows of numbers|not a number|no column"),
        ('{"a": [1, 2]}', {}, "JSON, a format that"),
        ("<html><table>", {}, "XML or HTML"),
        (b"%PDF-1.4", {}, "a PDF"),
        (b"\x1f\x8b\x08", {}, "gzip"),
        (b"PAR1\0\0", {}, "Parquet file cannot be read"),
    ],
)
def test_the_cause_and_the_way_out_are_named(content, options, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(content, **options)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_stata])
def test_parquet_and_stata(write, is_long, read):
    dates = pd.date_range("2001", periods=5, freq="QS", name="date")
    table = pd.DataFrame({"a": [1.234, 1e-9, np.nan, 1234.567, -0.1], "b": np.float32(0.1)}, dates)
    stored = varxl.to_long(table.astype(float).round(9)).set_index("ds") if is_long else table
    write(stored, content := io.BytesIO())
    expected = table.assign(b=0.1).to_period()
    pd.testing.assert_frame_equal(
        read(content.getvalue()), expected, check_names=False, rtol=1e-7, atol=0
    )


def test_a_workbooks_data_sheet_times_and_formulas(read):
    start = datetime.datetime(2020, 1, 1)
    hours = [[start + datetime.timedelta(hours=i, milliseconds=-i), i] for i in range(30)]
    table = read(workbook([["Table", "Rows"], ["Load", 30]], [["time", "load"], *hours]))
    assert list(table.index) == list(pd.date_range(start, periods=30, freq="h"))
    assert "read the sheet 'page 1'" in read.note
    with pytest.raises(ValueError, match="formulas in 'B3' have no stored values"):
        read(workbook([["year", "a"], [2000, 1], [2001, "=B2+1"]]))


def test_the_limit_on_cells_holds_for_a_pivot_and_for_parquet(read, monkeypatch):
    monkeypatch.setattr("varxl._files.cells.MOST_CELLS", 2000)
    rows = [f"s{i // 3},{1800 + i // 3 + i % 3},{i}" for i in range(300)]
    with pytest.raises(ValueError, match="with a column for each series, .* limit of 2,000"):
        read("\n".join(["unique_id,ds,y", *rows]))
    with pytest.raises(ValueError, match="limit of 2,000"):
        read(pd.DataFrame({"a": np.zeros(3000)}).to_parquet())


# The layouts that the reader knows. The folder of samples may have others.
PUBLISHERS = """abs bls bundesbank ecb_portal ecb_sdw eurostat_sdmx eurostat_tsv eurostat_xlsx
    french french_missing_code h15 imf_weo insee nixtla_long oecd_long ons_series parquet stata
    wdi yfinance_history yfinance_multi exact_duplicate foreign_months less_than long_serial old_xls
    repeated_heading row_id sas_stamp space_separated time_interval transactions unit_in_cell
    unnamed_year_month year_dot_month year_week yyyymm_heading"""


@pytest.mark.parametrize("name", PUBLISHERS.split())
def test_publishers_samples(name, data_folder, capsys):
    if not (answer := data_folder.parent / "files" / f"{name}.expected.csv").exists():
        pytest.skip("there is no such sample beside the data")
    (path,) = set(answer.parent.glob(f"{name}.*")) - {answer}
    options = {"aggregate": "sum", "frequency": "D"} if name == "transactions" else {}
    expected = pd.read_csv(answer, index_col=0, parse_dates=True).dropna(how="all")
    table = varxl.read_table(path, **options).dropna(how="all")
    table = table.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table, expected, rtol=1e-14)
    with pytest.raises(SystemExit) as stop:
        main(["forecast", str(path), *(f"--{key}={value}" for key, value in options.items())])
    assert stop.value.code == 0, capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "Report,,,,\nset,geo,unit,time,value\n,,-,-,kg\nx,AA,kg,2000,1\nx,AA,kg,2001,2\nx,Aa,kg,2002,3\n"
        "x,BB,kg,2000,4\nx,BB,kg,2001,5\nx,BB,kg,2002,6",
        "2002,2001,2000,geo\n3,2,1,AA\n6,5,4,BB",
        "AA,BB,c,name\nkg,kg,kg,Unit:\n1,1,1,Scale:\n1,4,0,2000-01-01\n2,5,0,2001-01-01\n3,6,0,2002-01-01",
    ],
)
def test_untidy_rows_and_reversed_columns(text, read):
    table = read(text)[["AA", "BB"]]
    assert table.to_dict("list") == {"AA": [1, 2, 3], "BB": [4, 5, 6]}
    assert list(table.index.year) == [2000, 2001, 2002]


def test_a_slip_among_long_rows_is_named(read):
    rows = [f"{geo},{year},1" for geo in ("AA", "BB") for year in range(2000, 2010)]
    with pytest.raises(ValueError, match="line 22 has '40090' where a date should be"):
        read("\n".join(["geo,year,value", *rows, "CC,40090,20"]))
