"""What dates say about a series: its order, its filled days, and its future."""

import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs

LEVEL, SV = hs.LocalLevel(obs_var=1, level_var=1), hs.SV(mu=0, phi=0.95, sigma=0.2)
WEEKDAYS = pd.bdate_range("2024-06-03", "2024-07-26").drop(pd.Timestamp("2024-07-04"))
MONTHS = pd.date_range("2022-01", periods=24, freq="MS")
FRIDAYS = pd.date_range("2024-01-05", "2024-03-29", freq="7D")
SUNDAY_ON = pd.bdate_range("2024-06-02", "2024-07-25", freq="C", weekmask="Sun Mon Tue Wed Thu")
HOURS = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in WEEKDAYS for h in (10, 11, 12)])


def days(count):
    return pd.to_timedelta(count, "D")


@pytest.mark.parametrize(
    ("dates", "future"),
    [
        (WEEKDAYS, ["2024-07-29", "2024-07-30"]),
        (WEEKDAYS.to_period("D"), ["2024-07-29", "2024-07-30"]),
        (pd.Index(WEEKDAYS.date), ["2024-07-29", "2024-07-30"]),
        (WEEKDAYS.tz_localize("Asia/Tokyo"), ["2024-07-29 00:00:00+09", "2024-07-30 00:00:00+09"]),
        (SUNDAY_ON.delete(9), ["2024-07-28", "2024-07-29"]),
        (pd.date_range("2024-06-01", "2024-07-05").delete(4), ["2024-07-06", "2024-07-07"]),
        (WEEKDAYS[:3].tolist(), ["2024-06-06", "2024-06-07"]),
        (HOURS[:-1], ["2024-07-26 12:00", "2024-07-29 10:00"]),
        (MONTHS + days(14), ["2024-01-15", "2024-02-15"]),
        (MONTHS[::3] + days(14), ["2024-01-15", "2024-04-15"]),
        (MONTHS.delete(5) - days(1), ["2023-12-31", "2024-01-31"]),
        (pd.date_range("2022-01", "2024-06", freq="BME").delete(3), ["2024-06-28", "2024-07-31"]),
        (FRIDAYS - days((FRIDAYS == "2024-03-29") * 1), ["2024-04-05", "2024-04-12"]),
        (FRIDAYS + days((FRIDAYS == "2024-02-02") * 3), ["2024-04-05", "2024-04-12"]),
        ((FRIDAYS - days(91)).append(FRIDAYS[:8] + days(3)), ["2024-03-04", "2024-03-11"]),
        (MONTHS.union(MONTHS + days(14)), ["2024-01-01", "2024-01-15"]),
        (
            pd.date_range("2022", "2023-06").union(pd.bdate_range("2023-06", "2024-03-29")),
            ["2024-04-01", "2024-04-02"],
        ),
        (
            pd.date_range("2024-02-01 16:00", "2024-03-29 16:00", freq="B", tz="America/New_York")
            .tz_convert("UTC")
            .delete(3),
            ["2024-04-01 20:00", "2024-04-02 20:00"],
        ),
    ],
)
def test_forecasts_keep_the_calendar(dates, future):
    found = hs.forecast(LEVEL, pd.Series(1.0, dates), steps=2).to_frame().index
    assert [str(label)[: len(day)] for label, day in zip(found, future, strict=True)] == future


@pytest.mark.parametrize("gaps", [[1, 9, 2, 30, 4, 17, 3, 11], [0, 1, 7]])
def test_dates_with_no_calendar_are_not_lost_in_silence(gaps):
    dates = pd.Timestamp("2024") + days(np.cumsum(gaps))
    with pytest.warns(hs.Notice, match="no calendar"):
        assert hs.forecast(LEVEL, pd.Series(1.0, dates), steps=2).index.tolist() == [1, 2]


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda d, f=f: d.strftime(f) for f in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%b %Y")),
        lambda d: d.strftime("%YM%m"),
        lambda d: d.strftime("%b-%y"),
        lambda d: d.to_period("Q").strftime("Q%q %Y"),
        lambda d: d.to_period("Q").strftime("%Y Q%q"),
        lambda d: d.strftime("%Y%m%d").astype(int),
        lambda d: d.strftime("%Y%m").astype(int),
        lambda d: d.year,
    ],
)
def test_labels_that_are_dates_must_run_forwards(spell):
    labels = spell(pd.date_range("2001-03-13", periods=4, freq="400D"))
    prices = pd.Series([100.0, 103, 105, 108], labels)
    assert hs.log_returns(prices).round(3).tolist() == [2.956, 1.923, 2.817]
    for call in hs.log_returns, lambda y: hs.kalman_filter(LEVEL, y):
        with pytest.warns(RuntimeWarning, match=r"newest first.*iloc\[::-1\]"):
            call(prices.iloc[::-1])
    with pytest.warns(RuntimeWarning, match="out of order"):
        hs.log_returns(prices.iloc[[0, 2, 1, 3]])


@pytest.mark.parametrize("labels", [[3, 2, 1], ["c", "b", "a"], ["Mar", "Feb", "Jan"]])
def test_other_labels_may_have_any_order(labels):
    assert len(hs.log_returns(pd.Series([1.0, 2, 3], labels))) == 2


def closes():
    returns = SV.simulate(1000, rng=1).y + 0.05
    return pd.Series(100 * np.exp(returns.cumsum() / 100), pd.bdate_range("2019", periods=1000))


def test_prices_filled_over_weekends_are_named_with_and_without_their_dates():
    filled = closes().asfreq("D").ffill()
    with pytest.warns(RuntimeWarning, match=r"Saturday.*prices.diff\(\) != 0"):
        y = hs.log_returns(filled)
    with pytest.warns(RuntimeWarning, match=f"{len(filled) - 1000} values of .*repeated prices"):
        hs.maximum_likelihood(SV, (y - y.mean()).to_numpy())
    assert hs.log_returns(filled[filled.diff() != 0]).tolist() == hs.log_returns(closes()).tolist()


def test_prices_filled_over_holidays_are_named():
    prices = closes()
    with pytest.warns(RuntimeWarning, match="weekends or holidays"):
        hs.log_returns(prices.mask(prices.index.strftime("%m%d").isin(["0704", "1225"])).ffill())


def test_real_prices_that_sometimes_stand_still_pass():
    y = hs.log_returns(hs.datasets.pound_1981_85()).to_numpy()
    for size in (30, 100, 300, 945):
        for part in np.lib.stride_tricks.sliding_window_view(y, size)[::5]:
            assert SV.check_series(part[:, None] - part.mean(), ["phi"], []) == []


def test_small_returns_within_a_day_are_not_taken_for_fractions():
    y = 0.03 * SV.simulate(780, rng=1).y
    run = {"draws": 20, "burn": 0, "progress": False, "rng": 1}
    hs.sample_sv(pd.Series(y, pd.date_range("2020", periods=780, freq="min")), **run)
    with pytest.warns(RuntimeWarning, match="fractions"):
        hs.sample_sv(pd.Series(y, pd.bdate_range("2020", periods=780)), **run)
