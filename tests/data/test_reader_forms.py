"""Three samples, each saved again in every form. Each must come back exactly."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hiddenstates as hs

NAN = np.nan
SAMPLES = {
    "daily": pd.Series(
        [1204.5, 1199.25, NAN, 987.0, 1003.75, 1010.1],
        pd.bdate_range("2024-03-08", periods=6),
        name="Clôture",
    ),
    "monthly": pd.Series(
        [-0.4, 0.25, 1.5, NAN, -12.0],
        pd.date_range("1999-10", periods=5, freq="MS"),
        name="Änderung",
    ),
    "quarterly": pd.Series(
        [NAN, 21450.0, 1021503.0, 980.0, 2001.0],
        pd.date_range("1959-07", periods=5, freq="QS"),
        name="Real GDP",
    ),
}
DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%y", "%d%b%Y"),
    *("%B %d, %Y", "%a, %d %b %Y", "%Y年%m月%d日", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %I:%M %p"),
    "%Y-%m-%dT00:00:00.000Z",
]
PERIODS = {
    "daily": [],
    "monthly": ["%Y-%m", "%Y/%m", "%m/%Y", "%YM%m", "%Y%m", "%b %Y", "%Y %b", "%b-%y", "%B %Y"],
    "quarterly": ["%YQ{q}", "%Y Q{q}", "%Y-Q{q}", "%Y:Q{q}", "Q{q} %Y", "{q}Q%y"],
}
CONTINENTAL = str.maketrans(",.", ".,")
NUMBERS = {
    "exponent": "{:.10e}".format,
    "thousands": "{:,.2f}".format,
    "continental": lambda x: f"{x:,.2f}".translate(CONTINENTAL),
    "decimal comma": lambda x: f"{x:.2f}".replace(".", ","),
    "french": lambda x: f"{x:,.2f} €".replace(",", "\u202f").replace(".", ","),
    "swiss": lambda x: f"{x:,.2f}".replace(",", "’"),
    "dollars": lambda x: f"{'-' * (x < 0)}${abs(x):,.2f}",
    "accounts": lambda x: f"({-x})" if x < 0 else str(x),
    "typeset minus": lambda x: str(x).replace("-", "−"),
}
LAYOUTS = {
    "title": lambda rows: [["Prices, to March 2024"], [], *rows],
    "dated title": lambda rows: [["March 2024", ""], ["Saved", "2024-04-01"], *rows],
    "empty rows": lambda rows: [[], *rows[:3], [], ["", ""], *rows[3:], ["", ""], []],
    "footnotes": lambda rows: [*rows, [], ["Source: made up, 2024"], ["1) A note."]],
    "total": lambda rows: [*rows, ["Total", "17"]],
    "units": lambda rows: [rows[0], ["", "in units"], *rows[1:]],
    "no header": lambda rows: rows[1:],
    "newest first": lambda rows: [rows[0], *rows[:0:-1]],
    "shuffled": lambda rows: [rows[0], *rows[2::2], *rows[1::2]],
    "pasted twice": lambda rows: rows + rows,
    "dates last": lambda rows: [row[::-1] for row in rows],
    "trailing separator": lambda rows: [[*row, ""] for row in rows],
    "a column of text": lambda rows: [["XYZ", *row] for row in rows],
    "capitals": lambda rows: [[cell.upper() for cell in row] for row in rows],
    "padded": lambda rows: [[f" {cell} " for cell in row] for row in rows],
}
each_sample = pytest.mark.parametrize("name", SAMPLES)


def rows_of(series, spelling="%Y-%m-%d", number=str, gap="n/a"):
    return [["Date", series.name]] + [
        [day.strftime(spelling).format(q=day.quarter), gap if np.isnan(x) else number(x)]
        for day, x in series.items()
    ]


def saved(rows, encoding="utf-8", **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return io.BytesIO(text.getvalue().encode(encoding))


def same(found, series):
    assert found.index.tolist() == series.index.tolist()
    np.testing.assert_array_equal(found, series)


@each_sample
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_separators_and_line_ends(name, encoding):
    for separator in ",;\t|":
        for end, quoting in [("\n", csv.QUOTE_MINIMAL), ("\r\n", csv.QUOTE_ALL), ("\r", 0)]:
            dialect = {"delimiter": separator, "lineterminator": end, "quoting": quoting}
            file = saved(rows_of(SAMPLES[name]), encoding, **dialect)
            same(hs.read_series(file, column=SAMPLES[name].name.upper()), SAMPLES[name])


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1251", "Цена закрытия в рублях"), ("shift_jis", "日経平均株価の終値")],
)
def test_other_scripts(encoding, label):
    series = SAMPLES["daily"].rename(label)
    same(hs.read_series(saved(rows_of(series), encoding)), series)
    assert hs.read_series(saved(rows_of(series), encoding), encoding=encoding).name == label


@each_sample
def test_date_spellings(name):
    for spelling in DAYS + PERIODS[name]:
        for separator, case in [(",", str), (";", str.upper), ("\t", str.lower)]:
            rows = [[case(cell) for cell in row] for row in rows_of(SAMPLES[name], spelling)]
            same(hs.read_series(saved(rows, delimiter=separator)), SAMPLES[name])


@each_sample
@pytest.mark.parametrize(("spelling", "dayfirst"), [("%d/%m/%Y", True), ("%m/%d/%y", False)])
def test_the_order_of_day_and_month_is_proved_or_asked_for(name, spelling, dayfirst):
    rows = rows_of(SAMPLES[name], spelling)
    same(hs.read_series(saved(rows), dayfirst=dayfirst), SAMPLES[name])
    if name == "daily":  # it has a 13th
        same(hs.read_series(saved(rows)), SAMPLES[name])
    else:
        with pytest.raises(ValueError, match=r"Line 2 .* dayfirst="):
            hs.read_series(saved(rows))


@each_sample
@pytest.mark.parametrize("form", NUMBERS)
def test_number_spellings(name, form):
    for separator, gap in zip(",;\t", ["", ".", "NULL"], strict=True):
        rows = rows_of(SAMPLES[name], number=NUMBERS[form], gap=gap)
        same(hs.read_series(saved(rows, delimiter=separator)), SAMPLES[name])


@each_sample
@pytest.mark.parametrize("form", LAYOUTS)
def test_layouts_as_text_and_as_a_workbook(name, form):
    rows = LAYOUTS[form](rows_of(SAMPLES[name]))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(workbook := io.BytesIO())
    for file in saved(rows), saved(rows, delimiter=";"), io.BytesIO(workbook.getvalue()):
        same(hs.read_series(file), SAMPLES[name])


@each_sample
def test_what_pandas_saves(name, tmp_path):
    series = SAMPLES[name]
    series.to_excel(tmp_path / "a.xlsx")
    series.to_csv(tmp_path / "a.csv")
    (tmp_path / "a.txt").write_text(series.to_string(float_format="%.2f"))
    for file in tmp_path.iterdir():
        same(hs.read_series(file), series)


@each_sample
@pytest.mark.parametrize("header", [0, 1])
def test_a_bare_column(name, header):
    for form, options in [("exponent", {}), ("french", {"decimal": ","})]:
        cells = [row[1] for row in rows_of(SAMPLES[name], number=NUMBERS[form])][1 - header :]
        found = hs.read_series(io.StringIO("\n".join(cells) + "\n\n"), **options)
        same(found, SAMPLES[name].reset_index(drop=True))


@each_sample
@pytest.mark.parametrize(
    ("spoil", "words", "remedy"),
    [
        (lambda r: r.insert(3, ["2030-01-01", "closed"]), "Line 4 .*missing=", None),
        (
            lambda r: r.insert(3, [r[2][0], "5"]),
            "Lines 3 and 4 .*duplicates=",
            {"duplicates": "first"},
        ),
        (
            lambda r: r.insert(2, [r[2][0], ""]),
            "Lines 3 and 4 .*duplicates=",
            {"duplicates": "last"},
        ),
        (lambda r: r.insert(3, ["", "5"]), r"Line 4 .*skip=\[4\]", {"skip": [4]}),
        (lambda r: r.insert(1, ["2O24-01-01", "5"]), r"Line 2 .*skip=\[2\]", {"skip": 2}),
        (lambda r: r.append(["today", "5"]), "today.*skip=", None),
        (lambda r: r.append(["2024-02-30", "5"]), "'2024-02-30', which is no date", None),
        (lambda r: r.insert(3, ["2030-01-01", "1", "234.5"]), r"Line 4 .*skip=", {"skip": [4]}),
        (lambda r: r.insert(3, ["2030-01-01", "1e999"]), "Line 4 .*missing=", None),
        (lambda r: [row.append("7") for row in r], "Line 2 .*column=", {"column": 1}),
    ],
)
def test_doubt_is_an_error_that_names_the_line_and_the_argument(name, spoil, words, remedy):
    spoil(rows := rows_of(SAMPLES[name]))
    with pytest.raises(ValueError, match=words):
        hs.read_series(saved(rows))
    if remedy:
        same(hs.read_series(saved(rows), **remedy), SAMPLES[name])


@pytest.mark.filterwarnings("ignore:Line .* far from the other values")
@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=8), st.sampled_from(",\t|"))
def test_any_float_comes_back_to_the_last_bit(values, separator):
    series = pd.Series([0.5, *values], pd.date_range("2020", periods=len(values) + 1), name="x")
    same(hs.read_series(saved(rows_of(series), delimiter=separator)), series)


@given(st.lists(st.sampled_from([*'\n\n,,;"1.- \tx', "2024-01-02", "3/4/24", "2020", "9:30"])))
def test_any_text_gives_a_series_or_our_own_error(pieces):
    try:
        outcome = "read" if hs.read_series(io.StringIO("".join(pieces))).notna().any() else ""
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("read", "Line", "No line", "The file", "The column"))
