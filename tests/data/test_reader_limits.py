"""The reader's harder cases, what it says, and what it refuses."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs
from hiddenstates.data import opening


def read(text, **options):
    return hs.read_series(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("text", "words", "remedy", "values"),
    [
        ("d;x\n2024-01-02;1.234\n", "Line 2 .*decimal=", {"decimal": ","}, [1234]),
        ('d,x\n2024-01-02,"1,234"\n', "Line 2 .*decimal=", {"decimal": ","}, [1.234]),
        ("d;x\n2024-01-02;1,5\n2024-01-03;2.5\n", "Line 3 .*decimal mark", {"skip": [3]}, [1.5]),
        ("1,5\n2,25\n", "Line 1 .*decimal=','", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", "dates=False", {"dates": False, "column": 1}, [5, 25]),
        ("x\n1\n\n2\n", "Line 3 .*missing=", {"missing": [""]}, [1, np.nan, 2]),
        ("x\n1\n\n2\n", r"skip=\[3\]", {"skip": [3]}, [1, 2]),
        ("x\n1\n2\nshut\n", "Line 4 .*missing=", {"missing": "Shut"}, [1, 2, np.nan]),
        ("d,x\n2024-01-02,$1\n2024-01-03,€2\n", "Line 3 .*units", {"skip": [3]}, [1]),
        ("d,x\n45293,1\n45294,2\n", "'excel'", {"dates": "d", "date_format": "excel"}, [1, 2]),
        ("d,x\nwk 01 2024,1\n", "date_format", {"date_format": "wk %j %Y"}, [1]),
        ("a,b,x\n2024-01-02,2024-02-02,1\n", "Line 2 .*dates=0", {"dates": "b"}, [1]),
        ("d,x\n13/01/2024,1\n01/14/2024,2\n", "Line 3 .*no date", {"skip": [3]}, [1]),
        ("d,x\n24-01-02,1\n24-01-03,2\n", "year first", {"date_format": "%y-%m-%d"}, [1, 2]),
        ("d,x\n2024-01-02 09:00Z,1\n2024-01-02 10:00,2\n", "Line 3 .*zone", {"skip": [3]}, [1]),
        ("d,x\n2024-01-02 25:00,1\n2024-01-03,2\n", "Line 2 .*time of day", {"skip": [2]}, [2]),
        ("a,A,b,B\n2024-01-02,1,2024-01-03,2\n", "dates=0", {"dates": 2, "column": "B"}, [2]),
        ("d,x\n23/01/13,1\n23/01/16,2\n", "year first", {"date_format": "%y/%m/%d"}, [1, 2]),
        ("d,x\n23.01.13,1\n23.01.16,2\n", "year first", {"date_format": "%y.%m.%d"}, [1, 2]),
        ("d,x\n28/02/24,1\n29/02/24,2\n30/02/24,3\n", "Line 4 .*no date", {"skip": 4}, [1, 2]),
        ("d,x\nJan-02,1\nJan-03,2\n", "a day and not a year", {"date_format": "%b-%y"}, [1, 2]),
        ("d,x\n2008-09,1\n2009-10,2\n", "financial year", {"date_format": "%Y-%m"}, [1, 2]),
        ("2023-3,1\n2023-4,2\n2024-1,3\n", "a quarter", {"date_format": "%Y-%m"}, [1, 2, 3]),
        ("d,x\n2024-01-02,5%\n2024-01-03,0.05\n", "Line 3 .*units", {"skip": [3]}, [5]),
        ("d,x\n2021,1\n2022,2\n2023 (p),1.8 p\n", r"skip=\[4\]", {"skip": 4, "dates": 0}, [1, 2]),
        ("d,x\n2024-01,1\n2024-02,2\n2024-03*,1.7*\n", r"skip=\[4\]", {"skip": 4}, [1, 2]),
        ("d,x\n2024-01,1\n2024-02,2\n2024-03;3\n", r"skip=\[4\]", {"skip": 4}, [1, 2]),
        ('d,x\n"2023-12,9"\n2024-01,1\n2024-02,2\n', r"skip=\[2\]", {"skip": 2}, [1, 2]),
        (
            "d,x\n2024-12-03,1\n13/03/2024,2\n31/03/2024,3\n2024-01-04,4\n",
            "Line 2 .*spreadsheet swaps",
            {"skip": [2, 5]},
            [2, 3],
        ),
        ("Day Adj Close Vol\n2024-01-02 1 2\n", "Line 1 ", {"skip": [1], "column": 1}, [1]),
        (
            "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,1,2\n",
            r"1 \(Close/A\), 2 \(Close/B\)",
            {"column": "B"},
            [2],
        ),
    ],
)
def test_each_doubt_has_an_argument_that_settles_it(text, words, remedy, values):
    with pytest.raises(ValueError, match=words):
        read(text)
    np.testing.assert_array_equal(read(text, **remedy), values)


def test_an_open_quotation_mark_swallows_no_rows():
    with pytest.raises(ValueError, match=r"Line 2 .*quotation"):
        read('d,x,note\n2024-01-02,1,"oh\n2024-01-03,2,\n2024-01-04,3,\n')


def test_two_series_side_by_side_keep_their_own_dates():
    with pytest.raises(ValueError, match="dates=2"):
        read("a,A,b,B\n2024-01-02,1,2024-01-02,2\n2024-01-03,1,2024-01-04,2\n", column="B")
    agreeing = read("DATE,TIME PERIOD,x\n2024-01-31,2024Jan,1\n2024-02-29,2024Feb,2\n")
    assert agreeing.index.day.tolist() == [31, 29]


def test_a_column_of_quarters_is_not_one_of_months():
    found = read("Year,Quarter,x\n2023,4,1\n2024,1,2\n2024,2,3\n", dates=["Year", "Quarter"])
    assert found.index.month.tolist() == [10, 1, 4]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("options", [{}, {"date_format": "%b-%y"}])
def test_the_order_of_a_long_file_gives_the_centuries(step, options):
    months = pd.date_range("1871-01", "2024-06", freq="MS")
    lines = [f"{month:%b-%y},{i}" for i, month in enumerate(months)]
    assert read("\n".join(lines[::step]), **options).index.tolist() == months.tolist()


@pytest.mark.parametrize("title", ["March 12, 2024", "2024 Q1 report", "Table 3, 2000 to 2024"])
def test_a_title_with_a_date_in_it_is_a_title(title):
    assert read(f'"{title}"\nd,x\n2024-01,1\n2024-02,2\n').tolist() == [1, 2]


def test_values_that_look_like_years_are_values():
    assert read("1999\n2001\n2003\n").tolist() == [1999, 2001, 2003]
    assert read("1871,1999\n1872,2001\n").index.year.tolist() == [1871, 1872]


def test_times_of_day_and_serial_numbers():
    found = read("t,x\n2024-03-08 4:00 PM -0500,1\n2024-03-11T09:30:00.5-04:00,2\n").index
    assert found.tolist() == [pd.Timestamp(f"2024-03-{t}Z") for t in ("08 21:00", "11 13:30:00.5")]
    for form, number in [("excel", 45293), ("unix", 1704153600), ("unix-ms", 1704153600000)]:
        assert read(f"{number},1\n", dates=0, date_format=form).index[0] == pd.Timestamp(
            "2024-01-02"
        )


def test_a_code_for_missing_may_be_a_number():
    assert read("1\n-999.0\n", missing=[-999]).isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("T\nd;x\n16.01.2024;1,5 €\n12.01.2024;2\n11.01.2024;3\n12.01.2024;2\n",
         "1 line of notes passed over; decimal commas; € left off; day first; "
         "1 repeated date dropped; reversed; no row for 1 weekday."),
        ("2024-01,1\n2024-02,2\n2024-05,3\n", "0 missing; no row for 2 months."),
        ("2024-01-12,1\n2024-01-13,.\n2024-01-14,.\n2024-01-15,2\n", "every weekend missing."),
        ("1\n2\n", "2 values, no dates, 0 missing."),
    ],
)  # fmt: skip
def test_it_says_what_it_did(text, ending, capsys):
    read(text, quiet=True)
    assert not capsys.readouterr().out
    read(text)
    assert capsys.readouterr().out.endswith(ending + "\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "No line has a number"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b"\xd0\xcf\x11\xe0", "save it again"),
        (b"PK\x03\x04 cut short", "download it again"),
    ],
)
def test_files_that_hold_no_series(content, words):
    with pytest.raises(ValueError, match=words):
        hs.read_series(io.BytesIO(content))


@pytest.mark.parametrize(
    "options",
    [
        *({"column": bad} for bad in (1.5, True, 9, "y", "d", [], ["x", "y"])),
        *({"dates": bad} for bad in (True, "y", -1)),
        *({name: "?!"} for name in ("dayfirst", "frequency", "duplicates", "decimal", "skip")),
        *({name: "?!"} for name in ("date_format", "separator", "encoding")),
        {"missing": None},
        {"sheet": 1},
        *({"where": bad} for bad in ("x", {"y": 1}, {"x": 7}, {"x": [1]})),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} "):
        hs.read_series(io.BytesIO(b"d,x\n2024-01-02,1\n"), **options)


@pytest.mark.parametrize("path", ["no such file.csv", "https://example.invalid/a.csv", ".", 3])
def test_a_bad_path_is_named(path):
    with pytest.raises((ValueError, TypeError), match=r"^path "):
        hs.read_series(path)


def test_too_large_a_file_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(opening.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="200,000,000 bytes"):
        hs.read_series(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="5,000,000 lines"):
        read("1\n" * (opening.MAX_LINES + 1))

    monkeypatch.setattr(opening, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", " " * 10_001)
    with pytest.raises(ValueError, match="when it is unpacked"):
        hs.read_series(tmp_path / "packed.xlsx")


def test_what_is_decided_far_down_a_file_is_still_heard():
    times = pd.date_range("2024-01-01", "2024-01-13", freq="15min")
    text = "".join(f"{t:%d/%m/%Y %H:%M},{i}\n" for i, t in enumerate(times))
    assert read(text).index.tolist() == times.tolist()
    with pytest.raises(ValueError, match=f"Line {len(times) + 1} "):
        read(text + "14/01/2024 00:00,shut\n")
