from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs
from oracles import assert_close, joint, random_dlm


def test_a_trend_without_noise_is_a_line():
    line = hs.Trend(level_var=0, slope_var=0, m0=[10, 2], C0=0)
    assert line.simulate(3).y.tolist() == [12, 14, 16]


@pytest.mark.parametrize(
    ("period", "harmonics"), [(2, None), (7, None), (2, 1), (7, 3), (12, 2), (12, 6)]
)
def test_a_fixed_season_repeats_and_sums_to_zero(period, harmonics):
    season = hs.Seasonal(period, seasonal_var=0, harmonics=harmonics, C0=1)
    cycles = season.simulate(3 * period, rng=0).y.reshape(3, period)
    assert np.abs(cycles).max() > 0.01
    assert_close(cycles, np.tile(cycles[0], (3, 1)))
    assert_close(cycles.sum(axis=1), np.zeros(3))


def test_all_harmonics_span_the_same_patterns_as_separate_effects():
    y = np.random.default_rng(0).normal(size=36)
    effects, waves = (
        hs.forecast(hs.Seasonal(6, seasonal_var=0, obs_var=1, harmonics=k, C0=1e12), y, steps=6)
        for k in (None, 3)
    )
    assert_close(effects.mean, waves.mean)
    assert_close(effects.cov, waves.cov)


def test_a_period_need_not_be_whole():
    wave = hs.Seasonal(52.18, seasonal_var=0, harmonics=1, m0=[1, 0], C0=0)
    assert_close(wave.simulate(200).y, np.cos(2 * np.pi * np.arange(1, 201) / 52.18))


def test_a_fixed_regression_is_least_squares():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 3)), rng.normal(size=40)
    filtered = hs.kalman_filter(hs.Regression(X, obs_var=2, C0=1e12), y)
    assert_close(filtered.mean[-1], np.linalg.lstsq(X, y)[0])
    assert_close(filtered.cov[-1], 2 * np.linalg.inv(X.T @ X))


def test_the_law_of_a_sum_is_the_sum_of_the_laws():
    rng, T = np.random.default_rng(0), 6
    parts = [
        hs.LocalLevel(obs_var=1, level_var=2, m0=3, C0=4),
        hs.Trend(level_var=0.1, slope_var=0.2, m0=[1, 2], C0=1),
        hs.Seasonal(3, seasonal_var=0.5, obs_var=0.25, C0=2),
        hs.Regression(rng.normal(size=(T, 2)), coef_var=[0.3, 0], m0=[1, 2], C0=3),
        random_dlm(rng, 2, 1, T, varying="GVW"),
    ]
    total = parts[0] + (parts[1] + parts[2]) + parts[3] + parts[4]
    assert total.parts == tuple(parts)
    mean, cov = joint(total.to_dlm(), T)
    laws = [joint(part.to_dlm(), T) for part in parts]
    assert_close(mean[-T:], sum(law[0][-T:] for law in laws))
    assert_close(cov[-T:, -T:], sum(law[1][-T:, -T:] for law in laws))


def test_a_regressor_may_be_true_or_false():
    X = pd.DataFrame({"after": [False, True], "price": [2.5, 3]})
    assert hs.Regression(X).to_dlm().F[:, 0].tolist() == [[0, 2.5], [1, 3]]


def test_states_are_named():
    X = pd.DataFrame({"price": [1.0, 2], "level": [0.0, 1]})
    model = hs.Trend(level_var=1, slope_var=1) + hs.Regression(X)
    assert hs.kalman_filter(model, [1.0, 2]).names == ("level", "slope", "price", "level_2")


def test_regressors_must_have_the_dates_of_the_series():
    dates = pd.date_range("2020", periods=4, freq="MS")
    model = hs.LocalLevel(obs_var=1, level_var=1) + hs.Regression(pd.Series([1.0, 2, 4, 8], dates))
    y = pd.Series([1.0, 2, 3, 4], dates)
    assert hs.forecast(model, y[:3], steps=1).index[0] == dates[3]
    with pytest.raises(ValueError, match="X has dates that repeat or are out of order"):
        hs.Regression(y.iloc[[0, 1, 3, 2]])
    with pytest.raises(ValueError, match="different dates; align their X"):
        model + hs.Regression(y.shift(1, freq="MS"))
    with pytest.raises(ValueError, match="X and y have different dates"):
        hs.kalman_filter(model, y.shift(1, freq="MS"))


def test_a_default_prior_that_is_not_vague_is_announced():
    large, level = 100 * hs.datasets.nile(), hs.LocalLevel(obs_var=1e8, level_var=1e7)
    tiny = hs.Regression([1e-5, 2e-5], obs_var=1)
    for model, y in [(level, large), (tiny, [np.nan, 4.0])]:
        with pytest.warns(RuntimeWarning, match="default prior"):
            hs.kalman_filter(model, y)
        hs.kalman_filter(replace(model, C0=1e14), y)  # any warning here would fail the test


def test_replace_checks_and_rebuilds():
    trend = hs.Trend(level_var=1, slope_var=1)
    assert replace(trend, slope_var=3).to_dlm().W[1, 1] == 3
    with pytest.raises(ValueError, match="slope_var"):
        replace(trend, slope_var=-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hs.LocalLevel(obs_var=-1, level_var=1), "obs_var is -1"),
        (lambda: hs.LocalLevel(obs_var=1, level_var=np.nan), "level_var has a missing"),
        (lambda: hs.LocalLevel(obs_var=[1, 2], level_var=1), "obs_var has shape"),
        (lambda: hs.LocalLevel(obs_var=1, level_var="1"), "level_var holds the text"),
        (lambda: hs.LocalLevel(obs_var=True, level_var=1), "obs_var must hold real"),
        (lambda: hs.LocalLevel(obs_var=1, level_var=1, C0=np.nan), "C0 has a missing or inf"),
        (lambda: hs.LocalLevel(level_var=1), "obs_var"),
        (lambda: hs.Trend(level_var=1, slope_var=1, m0=[1, 2, 3]), "m0 has shape"),
        (lambda: hs.Trend(level_var=1, slope_var=1, C0=-1), "C0 is -1"),
        (lambda: hs.Trend(level_var=1, slope_var=1, m0=1000), r"m0 .* give shape \(2,\)"),
        (lambda: hs.Seasonal(1, seasonal_var=1), "period is 1"),
        (lambda: hs.Seasonal(4.5, seasonal_var=1), "period is 4.5"),
        (lambda: hs.Seasonal(4, seasonal_var=1, harmonics=3), "harmonics is 3"),
        (lambda: hs.Regression([]), "X has shape"),
        (lambda: hs.Regression([1, None, 3]), "X is missing in row 1"),
        (lambda: hs.Regression([1, np.inf]), "X has a missing or infinite"),
        (lambda: hs.Regression(np.ones((5, 2)), coef_var=[1, 2, 3]), "coef_var has shape"),
        (lambda: hs.Regression(np.ones((5, 2)), coef_var=[1, -2]), "coef_var is -2"),
        (lambda: hs.Regression([1, 2]) + hs.Regression([1, 2, 3]), r"cover \[2, 3\] times"),
        (lambda: hs.Regression([1]) + random_dlm(np.random.default_rng(0), 1, 2, 1), "rows in F"),
        (lambda: hs.Regression([1]) + 1, "unsupported operand"),
    ],
)
def test_bad_components(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("build", "remedy"),
    [
        (lambda n: hs.Seasonal(n, seasonal_var=1), "a few harmonics"),
        (lambda n: hs.Seasonal(2 * n, seasonal_var=1, harmonics=n), "fewer harmonics"),
        (lambda n: hs.Regression(np.ones((2, n))), "a row for each time"),
        (lambda n: hs.ARMA(shock_var=1, seasonal_ar=[0.5], period=n), "shorter period"),
        (lambda n: hs.ARMA(shock_var=1, diff=n), "differences"),
        (lambda n: hs.DynamicFactor(loadings=np.ones(n), ar=[0.5], obs_var=1), "fewer rows"),
        (lambda n: hs.DynamicFactor(loadings=[1, 1], ar=np.zeros(n), obs_var=1), "fewer lags"),
        (lambda n: hs.DynamicFactor.from_data(np.eye(4, n)), "a row for each time"),
    ],
)
def test_a_model_whose_matrices_cannot_fit_is_refused(build, remedy):
    with pytest.raises(ValueError, match=f"GB of memory.*{remedy}"):
        build(10**6)
