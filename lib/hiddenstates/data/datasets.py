"""The book's data. Each loader reads a small file inside the package and needs no network.

Series are dated, oldest first, with NaN where a value is missing. A year, quarter or month is
dated by its first day.
"""

from importlib.resources import files

import pandas as pd

__all__ = [
    "co2",
    "dividend_yield",
    "nile",
    "pound_1981_85",
    "pound_1999_2024",
    "recessions",
    "seatbelts",
    "sp500",
    "sp500_quarterly",
    "sunspots",
    "us_activity",
    "us_monthly",
    "us_quarterly",
]


def _read(name: str, dates: list[str]) -> pd.DataFrame:
    with (files("hiddenstates.data") / "files" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, parse_dates=dates)


def _dated(name: str, frequency: str | None = None) -> pd.DataFrame:
    table = _read(name, ["date"]).set_index("date").astype(float)
    return table.asfreq(frequency) if frequency else table


def nile() -> pd.Series:
    """Annual flow of the Nile at Aswan, 1871 to 1970, in units of 10⁸ cubic metres.

    Examples
    --------
    >>> hs.datasets.nile().head(3).tolist()
    [1120.0, 1160.0, 963.0]
    """
    return _dated("nile", "YS")["flow"]


def co2() -> pd.Series:
    """Monthly carbon dioxide at Mauna Loa, March 1958 to December 2001, in parts per million.

    Each value is the mean of that month's weekly readings.

    Examples
    --------
    >>> int(hs.datasets.co2().isna().sum())
    5
    """
    return _dated("co2", "MS")["co2"]


def sunspots() -> pd.Series:
    """The yearly mean sunspot number, 1700 to 2008.

    Examples
    --------
    >>> hs.datasets.sunspots().idxmax().year
    1957
    """
    return _dated("sunspots", "YS")["sunspots"]


def seatbelts() -> pd.DataFrame:
    """Monthly road casualties in Great Britain, 1969 to 1984.

    ``drivers``, ``front`` and ``rear`` count car drivers and passengers killed or seriously
    injured. ``petrol_price`` is a price index, and ``law`` is 1 from February 1983, when seat
    belts had become compulsory in the front seats.

    Examples
    --------
    >>> hs.datasets.seatbelts().shape
    (192, 5)
    """
    return _dated("seatbelts", "MS")


def us_quarterly() -> pd.DataFrame:
    """United States national accounts, 1947Q1 to 2022Q3, as published in late 2022.

    ``gdp``, ``potential_gdp`` (from 1949) and ``consumption`` are in billions of 2012 dollars at
    annual rates. ``nominal_investment`` is private non-residential fixed investment in billions
    of current dollars, and ``pce_prices`` is the price index of consumption, 2012 = 100.

    Examples
    --------
    >>> hs.datasets.us_quarterly().shape
    (303, 5)
    """
    return _dated("us_quarterly", "QS")


def us_monthly() -> pd.DataFrame:
    """United States prices, production and population, January 1947 to September 2022.

    ``cpi`` is the consumer price index (1982-84 = 100) and ``industrial_production`` an index
    (2017 = 100), both seasonally adjusted. ``population`` is in thousands, from 1952.

    Examples
    --------
    >>> hs.datasets.us_monthly().shape
    (909, 3)
    """
    return _dated("us_monthly", "MS")


def us_activity() -> pd.DataFrame:
    """Monthly indicators of the United States economy, January 1959 to September 2022.

    ``employment`` is non-farm payrolls in thousands, ``production`` the index of industrial
    production, ``income`` real personal income without transfers, ``hours`` an index of the hours
    worked in private industry (from 1964), and ``unemployment`` a percentage. ``nominal_spending``
    is personal consumption, and ``pce_prices`` its price index. All are seasonally adjusted, and
    are as published in late 2022.

    Examples
    --------
    >>> hs.datasets.us_activity().shape
    (765, 7)
    """
    return _dated("us_activity", "MS")


def recessions() -> pd.DataFrame:
    """United States recessions since 1923, as the NBER dates them.

    ``start`` is the month after a peak and ``end`` is the month of the trough.

    Examples
    --------
    >>> hs.datasets.recessions().columns.tolist()
    ['start', 'end']
    """
    return _read("recessions", ["start", "end"])


def dividend_yield() -> pd.Series:
    """100 times the log dividend yield of a broad United States index, monthly, 1931 to 2002.

    Examples
    --------
    >>> len(hs.datasets.dividend_yield())
    864
    """
    return _dated("dividend_yield", "MS")["log_yield"]


def pound_1981_85() -> pd.Series:
    """Dollars per pound on trading days, 1 October 1981 to 28 June 1985.

    These are the days of the series that the volatility literature uses, but other quotes: the
    levels agree and the daily returns do not.

    Examples
    --------
    >>> len(hs.datasets.pound_1981_85())
    946
    """
    return _dated("pound_1981_85")["dollars_per_pound"]


def pound_1999_2024() -> pd.Series:
    """Dollars per pound on every weekday, 1999 to 2024, with NaN on holidays.

    The rate is the ratio of the European Central Bank's reference rates for the two currencies.

    Examples
    --------
    >>> hs.datasets.pound_1999_2024()["2016-06-23":"2016-06-24"].round(2).tolist()
    [1.49, 1.37]
    """
    return _dated("pound_1999_2024", "B")["dollars_per_pound"]


def sp500() -> pd.Series:
    """The close of the S&P 500 index on trading days, 1980 to 1989.

    Examples
    --------
    >>> hs.datasets.sp500()["1987-10-16":"1987-10-19"].tolist()
    [282.7, 224.84]
    """
    return _dated("sp500")["close"]


def sp500_quarterly() -> pd.Series:
    """The average close of the S&P 500 index in each quarter, 1950Q1 to 2018Q3.

    Examples
    --------
    >>> len(hs.datasets.sp500_quarterly())
    275
    """
    return _dated("sp500_quarterly", "QS")["average"]
