import dataclasses

import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs
from oracles import random_dlm

LEVEL = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)


@pytest.mark.parametrize(("n", "p"), [(1, 1), (1, 2), (3, 1), (3, 2)])
def test_scalars_have_no_axis_of_their_own(n, p):
    model = random_dlm(np.random.default_rng(0), n, p, 5)
    state, seen = ((size,) if size > 1 else () for size in (n, p))
    draw = model.simulate(5, rng=0)
    filtered, ahead = hs.kalman_filter(model, draw.y), hs.forecast(model, draw.y, steps=5)
    assert draw.states.shape == filtered.mean.shape == filtered.sd.shape == (5, *state)
    assert filtered.cov.shape == hs.kalman_smoother(model, draw.y).cov.shape == (5, *state, *state)
    assert draw.y.shape == filtered.residuals.shape == ahead.mean.shape == (5, *seen)
    assert ahead.cov.shape == (5, *seen, *seen)


def test_a_frame_has_the_dates_and_the_interval():
    y = pd.Series([14.0], pd.to_datetime(["2020-05-01"]))
    frame = hs.kalman_filter(LEVEL, y).to_frame(coverage=0.9)
    assert frame.index.equals(y.index)
    reach = 1.6448536 * 2**0.5
    assert frame.iloc[0].tolist() == pytest.approx([12, 2**0.5, 12 - reach, 12 + reach])


def test_a_frame_of_a_vector_is_grouped_by_name():
    smoothed = hs.kalman_smoother(hs.Trend(obs_var=1, level_var=1, slope_var=1), [1.0, 3, 4])
    frame = smoothed.to_frame()
    assert frame["slope"]["mean"].tolist() == smoothed.mean[:, 1].tolist()
    assert frame["level"]["sd"].tolist() == np.sqrt(smoothed.cov[:, 0, 0]).tolist()


@pytest.mark.parametrize("coverage", [0, 1, 95])
def test_coverage_is_a_probability(coverage):
    with pytest.raises(ValueError, match="coverage"):
        hs.kalman_filter(LEVEL, [1.0]).to_frame(coverage=coverage)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (range(3), [3, 4]),
        ([1990, 1995, 2000], [2005, 2010]),
        (
            pd.period_range("2020Q2", periods=3, freq="Q"),
            pd.PeriodIndex(["2021Q1", "2021Q2"], freq="Q"),
        ),
        (
            pd.date_range("2020", periods=9, freq="ME").tolist(),
            pd.to_datetime(["2020-10-31", "2020-11-30"]),
        ),
        (
            pd.to_datetime(["2021-07-15", "2021-08-15", "2021-09-15"]),
            pd.to_datetime(["2021-10-15", "2021-11-15"]),
        ),
        (
            pd.PeriodIndex(["2020-01", "2020-04", "2020-07"], freq="M"),
            pd.PeriodIndex(["2020-10", "2021-01"], freq="M"),
        ),
        (  # the clocks skipped the second midnight
            pd.date_range("2018-10-31", periods=3, tz="America/Sao_Paulo"),
            pd.DatetimeIndex(["2018-11-03", "2018-11-04 01:00"], tz="America/Sao_Paulo"),
        ),
        (["a", "b", "c"], [1, 2]),
    ],
)
def test_forecasts_continue_the_index(index, expected):
    ahead = hs.forecast(LEVEL, pd.Series(1.0, index), steps=2)
    assert list(ahead.to_frame().index) == list(expected)


def test_results_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        hs.kalman_filter(LEVEL, [1.0]).loglik = 0
