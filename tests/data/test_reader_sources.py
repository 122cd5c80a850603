"""Files laid out as each publisher lays them out. The values are made up."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hiddenstates as hs
from project import ROOT

DAYS = ["2024-01-12", "2024-01-15", "2024-01-16"]
PRICES = [1274.5, np.nan, 1268.25]

SOURCES = {
    "FRED with dots": (
        "DATE,XYZ\n2024-01-12,1274.5\n2024-01-15,.\n2024-01-16,1268.25\n",
        {},
        "XYZ",
    ),
    "FRED with empty cells": (
        "observation_date,XYZ\n2024-01-12,1274.5\n2024-01-15,\n2024-01-16,1268.25\n",
        {},
        "XYZ",
    ),
    "Federal Reserve": (
        '"Series Description","A rate, made up"\n"Unit:","Currency:_Per_XYZ"\n"Multiplier:","1"\n'
        '"Currency:","USD"\n"Unique Identifier: ","H10/H10/XYZ"\n"Time Period","RXI$US_N.B.XY"\n'
        "2024-01-12,1274.5\n2024-01-15,ND\n2024-01-16,1268.25",
        {},
        "RXI$US_N.B.XY",
    ),
    "ECB": (
        "Date,USD,CYP,XYZ,\n2024-01-16,1.1,N/A,1268.25,\n2024-01-15,1.2,N/A,N/A,\n"
        "2024-01-12,1.3,N/A,1274.5,\n",
        {"column": "xyz"},
        "XYZ",
    ),
    "Yahoo": (
        "Date,Open,Close,Adj Close,Volume\n2024-01-12,1,2,1274.500000,100\n"
        "2024-01-15,null,null,null,null\n2024-01-16,1,2,1268.250000,100\n",
        {"column": "Adj Close"},
        "Adj Close",
    ),
    "yfinance": (
        "Price,Close,High,Volume\nTicker,XYZ,XYZ,XYZ\nDate,,,\n"
        "2024-01-12 00:00:00-05:00,1274.5,2,3\n2024-01-15 00:00:00-05:00,,,\n"
        "2024-01-16 00:00:00-04:00,1268.25,2,3\n",
        {"column": "Close"},
        "Close",
    ),
    "yfinance in Tokyo": (
        "Date,Close\n2024-01-12 00:00:00+09:00,1274.5\n2024-01-15 00:00:00+09:00,\n"
        "2024-01-16 00:00:00+09:00,1268.25\n",
        {},
        "Close",
    ),
    "Nasdaq": (
        "Date,Close/Last,Volume,Open\n01/16/2024,$1268.25,100,$1.00\n01/15/2024,N/A,N/A,N/A\n"
        "01/12/2024,$1274.50,100,$2.00\n",
        {"column": "Close/Last"},
        "Close/Last",
    ),
    "Investing.com": (
        '\ufeff"Date","Price","Vol.","Change %"\n"01/16/2024","1,268.25","1.2M","-0.49%"\n'
        '"01/15/2024","-","",""\n"01/12/2024","1,274.50","80.1K","0.10%"',
        {"column": "Price"},
        "Price",
    ),
    "Bundesbank": (
        '"";BBEX3.D.XYZ;BBEX3.D.XYZ_FLAGS\n"";Ein erfundener Kurs / 1 EUR = ... XYZ;\n'
        "Dezimalstellen;4;\nEinheit;XYZ;\nStand vom;17.01.2024 15:57:01 Uhr;\n"
        "2024-01-12;1274,5000;\n2024-01-15;.;Kein Wert vorhanden\n2024-01-16;1268,2500;\n"
        '"";"Bemerkung: Gültig ab 1999;\nsiehe Fußnote 1.";\n',
        {},
        "BBEX3.D.XYZ",
    ),
}
ONS = (
    '"Title","A made-up index"\n"CDID","AB1C"\n"Unit","Index, base year = 100"\n'
    '"Release date","17-01-2024"\n"Next release","14 February 2024"\n"Important notes",\n'
    '"2022","101.0"\n"2023","102.0"\n"2023 Q3","103.0"\n"2023 Q4","104.0"\n'
    '"2023 NOV","105.0"\n"2023 DEC","106.0"\n'
)


def same(series, dates, values):
    assert series.dtype == float
    assert series.index.tolist() == pd.to_datetime(dates).tolist()
    np.testing.assert_array_equal(series, values)


@pytest.mark.parametrize("source", SOURCES)
def test_each_publisher(source, tmp_path, capsys):
    text, options, name = SOURCES[source]
    (file := tmp_path / "my prices.csv").write_text(text, encoding="utf-8")
    series = hs.read_series(file, **options)
    same(series, DAYS, PRICES)
    assert series.name == name
    (line,) = capsys.readouterr().out.splitlines()
    assert line.startswith(f"my prices.csv: 3 values of {name!r}, 2024-01-12 to 2024-01-16, 1 miss")
    assert file.read_text(encoding="utf-8") == text


@pytest.mark.parametrize(
    ("frequency", "dates", "values"),
    [
        ("year", ["2022-01", "2023-01"], [101, 102]),
        ("quarter", ["2023-07", "2023-10"], [103, 104]),
        ("month", ["2023-11", "2023-12"], [105, 106]),
    ],
)
def test_the_ons_stacks_three_frequencies(frequency, dates, values):
    with pytest.raises(ValueError, match=r"Line 9 .* frequency= as one of 'year', 'quarter', 'mon"):
        hs.read_series(io.StringIO(ONS))
    same(series := hs.read_series(io.StringIO(ONS), frequency=frequency), dates, values)
    assert series.name == "A made-up index"


def test_the_ecbs_archive_needs_no_unpacking(tmp_path):
    with zipfile.ZipFile(tmp_path / "rates.zip", "w") as archive:
        archive.writestr("rates.csv", SOURCES["ECB"][0])
    same(hs.read_series(tmp_path / "rates.zip", column="XYZ"), DAYS, PRICES)


def test_a_workbook_with_notes_and_two_series(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made up in", datetime.date(2024, 2, 1)])
    for name in ("Daily", "Again"):
        sheet = book.create_sheet(name)
        for row in [["A title"], [], [None, "Date", "Rate"]]:
            sheet.append(row)
        for day, price in zip(DAYS, [1.234, "#N/A", "1268,25"], strict=True):
            sheet.append([None, datetime.date.fromisoformat(day), price])
        book.save(tmp_path / f"{name}.xlsx")
    same(hs.read_series(tmp_path / "Daily.xlsx"), DAYS, [1.234, np.nan, 1268.25])
    with pytest.raises(ValueError, match="sheet= as one of 'Daily', 'Again'"):
        hs.read_series(tmp_path / "Again.xlsx")
    assert hs.read_series(tmp_path / "Again.xlsx", sheet="again").name == "Rate"


def test_a_shipped_file_reads_as_its_loader_does():
    folder = ROOT / "lib" / "hiddenstates" / "data" / "files"
    series = hs.read_series(folder / "pound_1999_2024.csv")
    same(series, hs.datasets.pound_1999_2024().index, hs.datasets.pound_1999_2024())
