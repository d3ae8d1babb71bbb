"""Files as people save them, and transformation codes."""

import csv
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tables import workbook

import varxl

DATE_FORMS = {
    "Q": ["{y}Q{q}", "{y}-Q{q}", "{y}:Q{q}", "Q{q} {y}"],
    "M": ["{y}M{m}", "{y}-{m:02}"],
    "Y": ["{y}"],
    "any": ["{y}-{m:02}-{d:02}", "{d}/{m}/{y}", "{m}/{d}/{y}", "{d:02}.{m:02}.{y}", "{name} {y}"],
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return varxl.read_table(path, **options)

    return read


@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_any_form_reads_back(read, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    frequency, rows, width = pick("Q", "M", "Y", None), pick(14, 30), pick(1, 2, 4)
    values = (rng.standard_normal((rows, width)) * 10.0 ** rng.integers(0, 7, width)).round(2)
    values[2:][rng.random((rows - 2, width)) < 0.1] = np.nan
    names = ["Café €", "GDP, real", "a;b", 'the "x"'][:width]
    dates = frequency and pd.period_range("1959-01", periods=rows, freq=frequency, name="date")
    decimal, missing, pad = pick(".", ","), pick(".", ":", "NA", "#N/A"), pick("", " ")
    marks = str.maketrans({".": decimal, ",": pick("", " ", "." if decimal == "," else ",")})
    cells = [
        [missing if np.isnan(v) else f"{v:,.2f}".translate(marks) for v in row] for row in values
    ]
    header = [pad + name + pad for name in names]
    if frequency:
        form, end = pick(*DATE_FORMS[frequency], *DATE_FORMS["any"]), pick("start", "end")
        for row, t in zip(cells, dates.to_timestamp(how=end), strict=True):
            row.insert(0, form.format(y=t.year, q=t.quarter, m=t.month, d=t.day, name=f"{t:%b}"))
        header, cells = ["date", *header], cells[:: pick(1, -1)]
    blank = [""] * pick(0, len(header))
    lines = [*pick([], [["Main indicators"], blank]), header, *cells[:5], blank, *cells[5:], blank]

    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "xlsx")
    if encoding == "xlsx":
        content = workbook(lines)
    else:
        text = io.StringIO()
        style = {"delimiter": pick(",", ";", "\t"), "lineterminator": pick("\n", "\r\n")}
        csv.writer(text, **style).writerows(lines)
        content = text.getvalue().encode(encoding)
    pd.testing.assert_frame_equal(read(content), pd.DataFrame(values, dates, names))


def test_a_workbook_with_typed_cells_and_several_sheets(read):
    rows = [[None, "when", "a", 2020]] + [
        [None, pd.Timestamp(2001, month, 1), 1.234, month] for month in (1, 2, 3)
    ]
    content = workbook([["Read me"]], rows, [["b"], [1], [2]])
    dates = pd.period_range("2001-01", periods=3, freq="M", name="when")
    with pytest.warns(varxl.DataWarning, match="read the sheet 'page 1', not 'page 2'"):
        pd.testing.assert_frame_equal(
            read(content), pd.DataFrame({"a": 1.234, "2020": [1.0, 2, 3]}, dates)
        )
    assert list(read(content, sheet="page 2")) == ["b"]


@pytest.mark.parametrize(
    ("text", "index", "values"),
    [
        ("year,quarter,a\n1959,4,1\n1960,1,2\n", ["1959Q4", "1960Q1"], [1, 2]),
        ("a,DATE\n1,195912\n2,196001\n", ["1959-12", "1960-01"], [1, 2]),
        ("Date,a\n36892,1\n36982,2\n", ["2001Q1", "2001Q2"], [1, 2]),
        ("time,a\n1959.75,1\n1960,2\n1960.25,3\n", ["1959Q4", "1960Q1", "1960Q2"], [1, 2, 3]),
        ("date,a\n2020-01-31,1\n2020-02-01,2\n", ["2020-01-31", "2020-02-01"], [1, 2]),
        (",a\n0,5\n1,6\n", ["0", "1"], [5, 6]),
        (
            '"","day","a"\n"1","2020-01-30",5\n"2","2020-01-31",6\n',
            ["2020-01-30", "2020-01-31"],
            [5, 6],
        ),
        ("a\n1500\n1520\n1490\n", ["0", "1", "2"], [1500, 1520, 1490]),
        ("a\n1,5\n2,25\n", ["0", "1"], [1.5, 2.25]),
        ("sep=;\nyear;a\n2000;(1,5)\n2001;−2\n", ["2000", "2001"], [-1.5, -2]),
        ("Source:,FRED\nExported,2024-01-05\ndate,a\n2000,1\n2001,2\n", ["2000", "2001"], [1, 2]),
    ],
)
def test_other_layouts(text, index, values, read):
    table = read(text)
    assert (list(table), list(table.index.astype(str)), list(table["a"])) == (["a"], index, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,a\n", "no rows of numbers"),
        ("2000Q1,1,2\n2000Q2,3,4\n", "no header"),
        ("date,a,a\n2000Q1,1,2\n", "named 'a'"),
        ("date,a\n2000Q1,1\n2000Q1,2\n", "line 3 repeats the date"),
        ("date,a\n2000Q1,1\n2000Q2,2\nsoon,3\n", "line 4 has 'soon'"),
        ("date,a\n2000Q1,1\n2000Q2,1..2\n", "line 3 has '1..2' in column 'a'"),
        ("date,a\n2000Q1,1\n2000Q2,2\n2000Q3,1,234.5\n", "line 4 has 3 cells"),
        ("date;a\n2000Q1;1,5\n2000Q2;2,5\n2000Q3;3.5\n", "line 4 has '3.5'"),
        ("date;a\n2000Q1;1.234\n2000Q2;987\n", "decimal="),
        ("date,a\n1/1/2000,1\n1/2/2000,2\n1/3/2000,3\n", "dayfirst="),
        ("date,a\n2000-02-28,1\n2000-02-30,2\n", "'2000-02-30' is not a valid date"),
        ("date,a\nLent 2000,1\nFall 2000,2\n", "known form"),
        (b"\xd0\xcf\x11\xe0", "damaged, or is no workbook"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\x89PNG\r\n\x1a\n\x81\x00", "not text"),
    ],
)
def test_the_cause_is_named(content, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["y_t", "t", "sales per year", "update"])
def test_a_series_is_not_taken_for_dates(name, read):
    assert list(read(f"{name},b\n2010,1\n1500,2\n1999,3\n")[name]) == [2010, 1500, 1999]


def test_options_settle_ambiguity(read):
    text = "date;a\n1/1/2000;1.234\n1/2/2000;2\n1/3/2000;3\n"
    german, american = (
        read(text, dayfirst=True, decimal=","),
        read(text, dayfirst=False, decimal="."),
    )
    assert (str(german.index[1]), german["a"].iloc[0]) == ("2000-02", 1234)
    assert (american.index[1], american["a"].iloc[0]) == (pd.Timestamp(2000, 1, 2), 1.234)


def test_notes_and_units_are_left_out_aloud(read):
    with pytest.warns(varxl.DataWarning) as caught:
        table = read("date,a,b\n,bn,%\n2000,1,2\n2001,3,4\nSource: ours\n")
    assert table.to_dict("list") == {"a": [1, 3], "b": [2, 4]}
    assert len(caught) == 1
    assert "line 2 was taken for units" in str(caught[0].message)
    assert "notes from line 5" in str(caught[0].message)


def test_the_size_limit(tmp_path, read, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(ValueError, match="limit of 200 MB"):
        varxl.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr("varxl._files.cells.LARGEST_FILE", 10**6)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", bytes(2 * 10**6))
    with pytest.raises(ValueError, match="once unpacked"):
        read(content.getvalue())


@pytest.fixture
def fred_md():
    levels = 50 * np.exp(np.random.default_rng(0).normal(0.01, 0.01, (80, 7)).cumsum(axis=0))
    dates = pd.date_range("1959-01", periods=80, freq="MS")
    rows = [
        f"{t.month}/1/{t.year}," + ",".join(map(str, row))
        for t, row in zip(dates, levels, strict=True)
    ]
    return "\n".join(["sasdate,a,b,c,d,e,f,g", "Transform:,1,2,3,4,5,6,7", *rows, ",,,,,,,"])


def test_the_seven_codes_and_the_way_back(fred_md, read):
    levels, table = read(fred_md), read(fred_md, transform=True)
    a, b, c, d, e, f, g = (levels[name] for name in levels)
    expected = [a, b.diff(), c.diff().diff(), np.log(d), np.log(e).diff(), np.log(f).diff().diff()]
    np.testing.assert_allclose(table.T, [*expected, (g / g.shift() - 1).diff()], atol=1e-13)
    assert table.index.equals(pd.period_range("1959-01", periods=80, freq="M"))
    pd.testing.assert_frame_equal(varxl.to_levels(table[70:], levels[:70]), levels[70:])
    with pytest.raises(ValueError, match="transform=False"):
        varxl.to_levels(table[70:], table)
    with pytest.raises(ValueError, match="dates just before"):
        varxl.to_levels(table[70:], levels[:69])


def test_intervals_in_levels_add_up_the_errors():
    walk = pd.DataFrame(
        np.random.default_rng(0).normal(0, 0.1, (400, 1)).cumsum(axis=0) * [1, 1],
        columns=["a", "b"],
    )
    levels = walk.assign(b=np.exp(walk["b"]))
    growth = varxl.SampleMean().forecast_interval(walk.diff()[1:], steps=4)
    result = varxl.to_levels(growth, levels, {"a": 2, "b": 5})
    widths = result.upper["a"] - result.forecast["a"]
    np.testing.assert_allclose(widths, 0.1645 * np.sqrt([1, 2, 3, 4]), rtol=0.15)
    np.testing.assert_allclose(result.lower["b"], np.exp(result.lower["a"]))
