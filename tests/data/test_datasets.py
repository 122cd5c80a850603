import numpy as np
import pandas as pd
import pytest
from statsmodels import datasets as theirs

from hiddenstates import datasets
from returns import published

SPANS = {
    "nile": ("1871-01-01", "1970-01-01"),
    "sunspots": ("1700-01-01", "2008-01-01"),
    "co2": ("1958-03-01", "2001-12-01"),
    "seatbelts": ("1969-01-01", "1984-12-01"),
    "us_quarterly": ("1947-01-01", "2022-07-01"),
    "us_monthly": ("1947-01-01", "2022-09-01"),
    "dividend_yield": ("1931-01-01", "2002-12-01"),
    "pound_1981_85": ("1981-10-01", "1985-06-28"),
    "pound_1999_2024": ("1999-01-04", "2024-12-31"),
    "sp500": ("1980-01-02", "1989-12-29"),
    "sp500_quarterly": ("1950-01-01", "2018-07-01"),
}


@pytest.mark.parametrize("name", SPANS)
def test_each_series_is_dated_floats_in_order(name):
    data = getattr(datasets, name)()
    assert tuple(data.index[[0, -1]].strftime("%Y-%m-%d")) == SPANS[name]
    assert data.index.is_monotonic_increasing
    assert data.index.is_unique
    assert data.to_numpy().dtype == np.float64


def test_the_nile_is_the_one_in_statsmodels():
    assert np.array_equal(datasets.nile(), theirs.nile.load_pandas().data["volume"])


def test_american_growth_agrees_with_an_older_vintage():
    """A series read at the wrong offset or shifted by a quarter would fail this."""
    old = theirs.macrodata.load_pandas().data
    new = datasets.us_quarterly().loc["1959":"2009-09"]
    for ours, name in [("gdp", "realgdp"), ("consumption", "realcons")]:
        growth = np.diff(np.log([new[ours], old[name]]))
        assert np.corrcoef(growth)[0, 1] > 0.95


def test_known_events():
    assert (datasets.pound_1981_85().diff() == 0).sum() == 35
    assert np.isnan(datasets.pound_1999_2024()["2015-12-25"])
    assert datasets.sp500().pct_change().idxmin() == pd.Timestamp("1987-10-19")
    assert datasets.seatbelts()["law"].idxmax() == pd.Timestamp("1983-02-01")
    assert datasets.recessions().iloc[-1].dt.strftime("%Y-%m").tolist() == ["2020-03", "2020-04"]


def test_the_shipped_pound_has_the_levels_but_not_the_returns_of_the_published_one():
    theirs = published("pound_dollar_1981_85.csv").to_numpy()
    shipped = 100 * np.diff(np.log(datasets.pound_1981_85()))
    assert np.corrcoef(np.cumsum(shipped), np.cumsum(theirs))[0, 1] > 0.99
    assert np.corrcoef(shipped, theirs)[0, 1] < 0.9


def test_the_quarterly_index_is_the_average_of_shillers_months():
    theirs = published("shiller_monthly_1946_2004.csv")
    theirs = theirs.set_axis(pd.to_datetime(theirs.index)).resample("QS").mean()["1950":"2003"]
    apart = abs(datasets.sp500_quarterly()[:"2003"] / theirs - 1)
    assert apart.pop("1974-07-01") < 0.02  # the one quarter in which the two sources disagree
    assert apart.max(skipna=False) < 0.01


def test_each_call_gives_a_fresh_copy():
    first = datasets.nile()
    first.iloc[0] = 0
    assert datasets.nile().iloc[0] == 1120
