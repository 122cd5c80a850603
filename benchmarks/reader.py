"""Time `read_series` on a million rows."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hiddenstates as hs

ROWS = 1_000_000


def main() -> None:
    prices = (5000 + np.random.default_rng(1).normal(size=ROWS).cumsum()).round(2)
    times = pd.date_range("2020", periods=ROWS, freq="min", name="Date")
    one = pd.DataFrame({"Close": prices}, times)
    six = one.assign(Open=prices, High=prices, Low=prices, Volume=100)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        one.to_csv(folder / "bare.csv", index=False)
        one.to_csv(folder / "iso.csv")
        six.tz_localize("UTC").to_csv(folder / "six-columns.csv")
        one.to_csv(folder / "german.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
        one.to_excel(folder / "workbook.xlsx")
        for file in sorted(folder.iterdir()):
            start = time.perf_counter()
            series = hs.read_series(file, column="Close", quiet=True)
            seconds = time.perf_counter() - start
            assert (series.to_numpy() == prices).all()
            print(f"{file.name:16} {file.stat().st_size / 1e6:4.0f} MB {seconds:5.1f} s")


if __name__ == "__main__":
    main()
