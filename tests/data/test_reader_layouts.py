"""Random series in every layout come back, every remedy works, and damage gives our own errors."""

import io
import random
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hiddenstates as hs
from project import in_ci


def lines(s, form, gap="NA"):
    return [form.format(d=d, x=gap if np.isnan(x) else x, q=d.quarter) for d, x in s.items()]


def cells(values, gap=""):
    return [gap if np.isnan(x) else str(x) for x in values]


def seasons_across(s, names, separator=","):
    rows = [["Year", *names, "Mean"]]
    rows += [[str(y), *cells(part, "***"), "1.5"] for y, part in s.groupby(s.index.year)]
    return ["A made-up index", *map(separator.join, rows)]


def years_across(s, label="{}"):
    head = ",".join(label.format(year) for year in s.index.year)
    return ["Updated,2024-03-28", "", f"Land,Code,{head},", f"Ultima,ULT,{','.join(cells(s))},"]


def stacked(s):
    return ["date,firm,x", *lines(s + 1, "{d:%Y-%m-%d},B,{x}"), *lines(s, "{d:%Y-%m-%d},A,{x}")]


def two_tables(s):
    yearly = ["", " By year", ",x", "  1999, 4.5", "  2000, 1.5"]
    return ["Made up.", "", ",x", *lines(s, "{d:%Y%m}, {x}"), *yearly, "", "Copyright 2024"]


def commented(s, mark):
    rows = lines(s, "{d.year} {d.month:2}  {x}")
    return [
        f'{mark} Site 4, "Ultima',
        f"{mark} year month x",
        *rows[:2],
        f"{mark} 3 4.5",
        *rows[2:],
    ]


MONTHS = [f"{day:%b}" for day in pd.date_range("2001", periods=12, freq="MS")]
# Each layout's calendar, how to write it, and the arguments that it needs.
LAYOUTS = {
    "plain": ("B", lambda s: ["date,x", *lines(s, "{d:%Y-%m-%d},{x}")], {}),
    "hash comments": ("MS", lambda s: commented(s, "#"), {}),
    "per cent comments": ("MS", lambda s: commented(s, "%"), {"column": "x"}),
    "commented header": ("YS", lambda s: ["// year,x", *lines(s, "{d:%Y},{x}"), "// end, 3"], {}),
    "year.month": ("MS", lambda s: ["Date,x", *lines(s, "{d:%Y.%m},{x}")], {}),
    "year.month as numbers": (
        "MS",
        lambda s: [row.replace(".10,", ".1,") for row in lines(s, "{d:%Y.%m},{x}")],
        {},
    ),
    "year.quarter": ("QS", lambda s: ["Date,x", *lines(s, "{d:%Y}.{q},{x}")], {}),
    "decimal years": (
        "MS",
        lambda s: [f"{d.year + (d.month - 0.5) / 12:.4f}\t{x}" for d, x in s.items()],
        {},
    ),
    "day of the year": ("D", lambda s: ["YEAR,DOY,x", *lines(s, "{d:%Y},{d.day_of_year},{x}")], {}),
    "ordinal dates": ("D", lambda s: ["date,x", *lines(s, "{d:%Y-%j},{x}")], {}),
    "four columns": (
        "6h",
        lambda s: ["YEAR,MO,DY,HR,x", *lines(s, "{d.year},{d.month},{d.day},{d.hour},{x}")],
        {},
    ),
    "date and time": ("6h", lambda s: ["Date;Time;x", *lines(s, "{d:%F};{d:%H:%M};{x}")], {}),
    "months across": ("MS", lambda s: seasons_across(s, MONTHS), {}),
    "months lined up": ("MS", lambda s: seasons_across(s, MONTHS, "  "), {}),
    "quarters across": ("QS", lambda s: seasons_across(s, ["Qtr1", "Qtr2", "Qtr3", "Qtr4"]), {}),
    "years across": ("YS", years_across, {}),
    "years across, dressed": ("YS", lambda s: years_across(s, "{0} [YR{0}]"), {"column": "ULT"}),
    "dates across": ("B", lambda s: s.to_frame("x").T.to_csv().splitlines(), {}),
    "panel": ("B", stacked, {"where": {"Firm": "a"}}),
    "panel by name": ("B", stacked, {"column": "A"}),
    "two tables": ("MS", two_tables, {"frequency": "month"}),
    "pandas, unnamed": ("D", lambda s: s.to_csv().splitlines(), {}),
    "pandas, numbered": ("D", lambda s: s.reset_index(name="x").to_csv().splitlines(), {}),
    "errors": ("D", lambda s: ["date,x", *lines(s, "{d:%Y-%m-%d},{x}", "#VALUE!")], {}),
    "commas in cells": (
        "YS",
        lambda s: ["Year;Note;x, in m", *lines(s, "{d:%Y};As of May 2020, final;{x}")],
        {},
    ),
}


def made(layout, rng):
    """Draw a series that fills whole years, if it is monthly or quarterly, and write it."""
    frequency, write, options = LAYOUTS[layout]
    dates = pd.date_range(str(rng.integers(1900, 2000)), None, 12 * rng.integers(2, 5), frequency)
    values = (rng.normal(size=len(dates)) * 10.0 ** rng.integers(0, 4)).round(2)
    values[rng.integers(1, len(dates), 2)] = np.nan
    series = pd.Series(values, dates)
    return series, "\n".join(write(series)) + "\n", options


def read(text, **options):
    return hs.read_series(io.StringIO(text), quiet=True, **options)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_a_random_series_comes_back(layout, seed):
    series, text, options = made(layout, np.random.default_rng(seed))
    found = read(text, **options)
    assert found.index.tolist() == series.index.tolist()
    np.testing.assert_array_equal(found, series)


def damaged(text, rng):
    pieces = [*'\n\r,;"#%.-: \t\0', "", "2020", "Jan", "Q1", "1e400", "-999", "²", "٣", "date"]
    parts = re.split(r"(\W)", text)
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
        parts[i : i + rng.choice([0, 1, 1, 9])] = rng.choice(
            [[rng.choice(pieces)], parts[j : j + 8] or [""]]
        )
    return "".join(parts[: rng.choice([None, None, rng.randrange(len(parts))])])


OPTIONS = [{"column": 1}, {"column": ["x", 2]}, {"dates": False}, {"dates": [0, 1]}, {"skip": [1]}]
OPTIONS += [{"duplicates": "last"}, {"where": {0: "A"}}, {"date_format": "excel"}, {"decimal": ","}]
OPTIONS += [{"date_format": "%Y.%m"}, {"frequency": "year"}, {"separator": " "}, {"missing": [""]}]


@pytest.mark.parametrize("seed", [in_ci(seed == 0, seed) for seed in range(20)])
def test_a_damaged_file_gives_a_series_or_our_own_error(seed):
    rng = random.Random(seed)
    for _ in range(400):
        _, text, options = made(
            rng.choice(list(LAYOUTS)), np.random.default_rng(rng.getrandbits(32))
        )
        text, options = damaged(text, rng), rng.choice([options, options, rng.choice(OPTIONS)])
        try:
            with warnings.catch_warnings(action="error"):
                warnings.filterwarnings("ignore", "Line|The file")
                outcome = "read" * bool(read(text, **options).notna().any(axis=None))
        except ValueError as error:
            outcome = str(error)
        ours = "read|Line|No line|The (file|column)|(column|dates|where|frequency) (is|has)"
        assert re.match(ours, outcome), (text, options)


def follow(text, **options):
    """Do what each message says first, until there is none. Give the series and the advice."""
    argument = r"\b(\w+)=(\[.*?\]|\{.*?\}|'.*?'|\d+|False)"
    for _ in range(3):
        try:
            return read(text, **options), options
        except (ValueError, RuntimeWarning) as message:
            advice = re.search(rf"{argument}(?:, {argument})?", str(message))
            options |= eval(f"dict({advice[0]})")
    raise AssertionError(options)


NAN = np.nan
TWICE = "Equal\n,x\n202001,1\n202002,2\n\nWeighted\n,x\n202001,3\n202002,4\n"


@pytest.mark.parametrize(
    ("text", "argument", "values"),
    [
        ("d,x\n1991-01,52.4\n1991-02,-99.99\n1991-03,53.1\n", "missing", [52.4, NAN, 53.1]),
        ("d,x\n2001,0\n2002,-999\n2003,3000\n2004,-9999\n", "missing", [0, NAN, 3000, NAN]),
        ("d,x\n2001,10.5\n2002,999.9\n2003,12\n", "missing", [10.5, NAN, 12]),
        ("d,x\n2001,21\n2002,-99.9000015\n2003,20\n2004,-66666\n", "missing", [21, NAN, 20, NAN]),
        ("d,x\n2001,-999\n2002,-999\n2003,2\n", "missing", [NAN, NAN, 2]),
        ("week,x\n2020-01,1\n2020-02,2\n", "date_format", [1, 2]),
        ("land,year,x\nA,2001,1\n,2002,2\n,2003,3\nB,2001,4\n,2002,5\n", "where", [1, 2, 3]),
        ("Line,,2020,2020,2021\nLine,,Q3,Q4,Q1\n1,A,1.5,2,3\n2,B,4.5,5,6\n", "where", [1.5, 2, 3]),
        ("x\n1.5\n1e30\n2.5\n", "missing", [1.5, NAN, 2.5]),
        ("d,x\n2001,1\n2002,shut\n2003,wet\n2004,2\n", "missing", [1, NAN, NAN, 2]),
        ("4\n0.5\n-1.25\n0.75\n2.5\n", "skip", [0.5, -1.25, 0.75, 2.5]),
        ("4\n310\n325\n298\n301\n", "skip", [310, 325, 298, 301]),
        ("0.5\n-1.25\n0.75\n3\n", "skip", [0.5, -1.25, 0.75]),
        (pd.Series([0.5, 1.5, 2.5]).to_csv(index=False), "skip", [0.5, 1.5, 2.5]),
        ("d,x\n2020-01,1\n,5\n2020-02,2\nsoon,6\n2020-03,3\n", "skip", [1, 2, 3]),
        (TWICE, "skip", [1, 2]),
        (TWICE.replace("202001,3\n202002", "2019,3\n2020"), "frequency", [1, 2]),
        ("year,land,x\n2017,A,1\n2018,A,2\n2016,B,7\n2017,B,8\n2018,B,9\n", "where", [1, 2]),
        ("year,country,x\n2017,A,1\n2018,A,2\n2015,B,7\n2016,B,8\n", "where", [1, 2]),
        (
            "year,sex,age,x\n" + "".join(f"{y},{s},{a},{y - 2000 + i}\n" for y in (2001, 2002)
            for i, (s, a) in enumerate([("f", "old"), ("f", "new"), ("m", "old"), ("m", "new")])),
            "where",
            [1, 2],
        ),
        ("Land,2001,2002,2003\nA,1,2,3\nB,4,5,6\n", "where", [1, 2, 3]),
        ("Date,x\n45293,1\n45294,2\n", "date_format", [1, 2]),
        ("t,x\n1704153600,1\n1704153660,2\n", "date_format", [1, 2]),
    ],
)  # fmt: skip
def test_what_might_be_misread_is_named_with_a_remedy_that_works(text, argument, values):
    found, advice = follow(text)
    assert argument in advice
    np.testing.assert_array_equal(found, values)


def test_the_second_of_two_tables_has_its_own_header():
    text = TWICE.replace(",x\n202001,3\n202002,4", ",z,x\n202001,0,3\n202002,0,4")
    with pytest.raises(ValueError, match=r"2 tables.*'Weighted'") as caught:
        read(text)
    skip = eval(re.findall(r"skip=(\[.*?\])", str(caught.value))[1])
    assert read(text, column="x", skip=skip).tolist() == [3, 4]


def test_a_rule_for_repeated_dates_does_not_splice_a_panel():
    with pytest.raises(ValueError, match=r"'country'.*where="):
        read("year,country,x\n2017,A,1\n2018,A,2\n2016,B,7\n2017,B,8\n", duplicates="first")


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("d,x\n2001,-1200\n2002,-999\n2003,-870\n2004,-1010\n", {}, [-1200, -999, -870, -1010]),
        ("d,x\n2001,950\n2002,980\n2003,999\n", {}, [950, 980, 999]),
        ("3\n1\n4\n2\n", {}, [3, 1, 4, 2]),
        ("Year,DOY\n2001,95\n2002,101\n", {}, [95, 101]),
        ("Date,Time,x\n2024-01-02,9:00,1\n2024-01-02,16:00,2\n", {"duplicates": "last"}, [2]),
        ("Date,2030,2031,2032\n2024-01,1,2,3\n2024-02,4,5,6\n", {"column": "2031"}, [2, 5]),
        ("Year,Jan,Feb,Mar\n2001,1,2,3\n2002,4,5,6\n", {"column": "Feb"}, [2, 5]),
        ("% change,date\n1.5,2024-01\n2.5,2024-02\n", {"column": "% change"}, [1.5, 2.5]),
        ("#1,2024-01,5\n#2,2024-02,6\n", {}, [5, 6]),
        ("x\n1\n#N/A\n# a note\n2\n", {}, [1, NAN, 2]),
        ("No;Level, in m\n1;41,25\n2;41,80\n", {"dates": False, "column": 1}, [41.25, 41.8]),
        ("1 41,25\n2 41,80\n", {"dates": False, "column": 1}, [41.25, 41.8]),
        (pd.Series([0.5, 1.5]).to_csv(), {}, [0.5, 1.5]),
        (",2022,,2023\n,Q3,Q4,Q1\nGDP,1,2,3\n", {}, [1, 2, 3]),
    ],
)
def test_look_alikes_are_read_as_they_are(text, options, values):
    np.testing.assert_array_equal(read(text, **options), values)


@pytest.mark.parametrize(
    ("text", "months"),
    [
        ("Land,2019,2020 (p),2021 1/,2022e\nA,1,2,3,4\n", "2019-01 2020-01 2021-01 2022-01"),
        ("Year,Jan.,Feb.,March,Apr (p)\n2020,1,2,3,4\n", "2020-01 2020-02 2020-03 2020-04"),
        ("Q,2019,2020,2021\nQ1,1,4,7\nQ2,2,5,8\nQ3,3,6,9\n", "2019-01 2019-04 2019-07 2020-01"),
        ("year,semester,x\n2020,1,1\n2020,2,2\n2021,1,3\n", "2020-01 2020-07 2021-01"),
        ("d,x\n1990.04,1\n1990.07,2\n1990.1,3\n1991.01,4\n", "1990-04 1990-07 1990-10 1991-01"),
        ("year,yday,x\n2020.0,31.0,1\n2020.0,32.0,2\n", "2020-01 2020-02"),
        ("Updated,period,x\n2024-03-14,2015,1\n2024-03-14,2016,2\n", "2015-01 2016-01"),
    ],
)
def test_every_value_gets_its_own_period(text, months):
    found = read(text)
    assert found.tolist() == list(range(1, len(found) + 1))
    assert " ".join(found.index[:4].strftime("%Y-%m")) == months


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Year,Nov,Dec,Jan\n2001,1,2,3\n", "past December"),
        ("Land,2019,2020,2021,2022 so far\nA,1,2,3,4\n", "'2022 so far' among the periods"),
        ("Year,Jan,Fbe,Mar,Apr\n2001,1,2,3,4\n", "'Fbe' among the periods"),
        ("year jan feb mar ann\n2001 1 2 3 2\n2002 4 4\n", "Line 3 has 3 cells"),
        ("d,x\n2001,1\n2002,6.0 b\n", "a number with a flag"),
    ],
)
def test_no_value_is_lost_or_misdated_in_silence(text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_the_row_numbers_of_r_are_not_values():
    assert read('"x"\n"1" 2.5\n"2" 0.5\n', column="x").tolist() == [2.5, 0.5]


def test_japanese_eras():
    found = read("d,x\nS64.1.6,1\nH31.4.26,2\n令和元年5月7日,3\n").index
    assert found.strftime("%Y-%m-%d").tolist() == ["1989-01-06", "2019-04-26", "2019-05-07"]


def test_several_columns_give_a_frame():
    wide = read("date,a,b,c\n2024-02,1,2,\n2024-01,4,5,6\n", column=["C", 1])
    long = read("date,id,x\n2024-01,c,6\n2024-01,a,4\n2024-02,a,1\n", column=["c", "a"])
    for frame in wide, long:
        assert frame.columns.tolist() == ["c", "a"]
        np.testing.assert_array_equal(frame, [[6, 4], [NAN, 1]])


def test_an_open_document_workbook():
    def row(day, x):
        return (
            f'<table:table-row><table:table-cell office:value-type="date" office:date-value="{day}"'
            f'/><table:table-cell office:value-type="float" office:value="{x}"/></table:table-row>'
        )

    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        rows = row("2024-01-02", 1.234) + row("2024-01-03", 2)
        archive.writestr("content.xml", f'<table:table table:name="S">{rows}</table:table>')
    assert hs.read_series(io.BytesIO(file.getvalue())).tolist() == [1.234, 2]


@pytest.mark.parametrize("corner", ["XFD1048576", "AF1000000"])
def test_a_cell_in_a_far_corner_is_refused(corner):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[corner] = 1, 2
    book.save(file := io.BytesIO())
    with pytest.raises(ValueError, match=r"(?i)cells.* limit|cell limit"):
        hs.read_series(io.BytesIO(file.getvalue()))
