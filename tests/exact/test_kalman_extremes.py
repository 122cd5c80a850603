"""Vague priors, perfect gauges, singular noise and very long series."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs
from oracles import assert_close, posterior, random_dlm

METHODS = [hs.kalman_filter, hs.kalman_smoother, hs.log_likelihood]


def assert_covariances(cov):
    assert np.array_equal(cov, np.swapaxes(cov, 1, 2))
    assert (np.diagonal(cov, 0, 1, 2) >= 0).all()
    values = np.linalg.eigvalsh(cov)
    assert (values[:, 0] >= -1e-14 * values[:, -1]).all()  # eigvalsh's own rounding


@pytest.mark.parametrize(("V", "level_var"), [(1e-2, 1e-3), (0, 1e-3), (1e-6, 0), (0, 0)])
def test_a_vague_prior_against_sixty_digits(V, level_var):
    def build(C0):
        trend = hs.Trend(obs_var=V, level_var=level_var, slope_var=1e-5, C0=C0)
        return trend + hs.Seasonal(4, seasonal_var=1e-4, C0=C0)

    model, y = build(1e12), build(1).simulate(12, rng=0).y
    y[[0, 3]] = np.nan
    exact, smoothed = posterior(model, y, precise=True), hs.kalman_smoother(model, y)
    sd = np.sqrt(np.diagonal(exact.cov, 0, 1, 2))
    assert_close((smoothed.mean - exact.mean) / sd, 0 * sd, 1e-6)
    assert_close((smoothed.cov - exact.cov) / (sd[:, None] * sd[:, :, None]), 0 * exact.cov, 1e-6)
    assert smoothed.loglik == pytest.approx(exact.loglik, abs=1e-6)
    filtered = hs.kalman_filter(model, y)
    for cov in (smoothed.cov, filtered.cov, filtered.predicted_cov):
        assert_covariances(cov)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("C0", [1e12, 1e30])
def test_a_vague_level_is_the_running_mean(general, C0):
    level, y = hs.LocalLevel(obs_var=1e-4, level_var=0, C0=C0), np.array([1.0, 1.02, 0.97, 1.01])
    filtered = hs.kalman_filter(level.to_dlm() if general else level, y)
    assert_close(filtered.mean, np.cumsum(y) / [1, 2, 3, 4], 1e-12)
    assert_close(filtered.cov / 1e-4, 1 / np.array([1, 2, 3, 4]), 1e-12)


def test_a_million_steps_of_a_local_level_reach_the_closed_form():
    level = hs.LocalLevel(obs_var=1, level_var=0.5, C0=1e12)
    y = level.simulate(10**6, rng=0).y
    filtered, smoothed = hs.kalman_filter(level, y), hs.kalman_smoother(level, y)
    assert_close(filtered.cov[100:], np.full(10**6 - 100, 0.5), 1e-12)
    assert_close(smoothed.cov[100:-100], np.full(10**6 - 200, 1 / 3), 1e-12)
    assert hs.log_likelihood(level.to_dlm(), y) == pytest.approx(filtered.loglik, rel=1e-10)


def test_a_million_steps_of_a_fixed_line_are_least_squares():
    T = 10**6
    t = np.arange(1.0, T + 1)
    y = 3 + 0.01 * t + np.random.default_rng(0).normal(size=T)
    smoothed = hs.kalman_smoother(hs.Trend(obs_var=1, level_var=0, slope_var=0, C0=1e12), y)
    centred = t - t.mean()
    spread = centred @ centred
    line = y.mean() + centred * (centred @ y) / spread
    np.testing.assert_allclose(smoothed.mean[:, 0], line, atol=1e-6, rtol=0)
    np.testing.assert_allclose(smoothed.cov[:, 0, 0], 1 / T + centred**2 / spread, rtol=1e-7)
    assert_covariances(smoothed.cov)


@pytest.mark.sweep
def test_a_million_steps_with_everything_at_once():
    from scipy.linalg import solve_discrete_are

    trend = hs.Trend(level_var=0, slope_var=1e-4, C0=1e12)
    model = (trend + hs.Seasonal(3, seasonal_var=0.1, C0=1e12)).to_dlm()  # V = 0, W singular
    y = model.simulate(10**6, rng=0).y
    filtered = hs.kalman_filter(model, y)
    assert_covariances(filtered.cov)
    assert_covariances(hs.kalman_smoother(model, y).cov)
    steady = solve_discrete_are(model.G.T, model.F.T, model.W, model.V)
    assert_close(filtered.predicted_cov[-1], steady, 1e-9)
    assert abs(filtered.residuals.var() - 1) < 5 * np.sqrt(2 / 10**6)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize(
    "model",
    [hs.LocalLevel(obs_var=1, level_var=1), hs.Trend(obs_var=1, level_var=1, slope_var=1)],
    ids=["level", "trend"],
)
def test_the_likelihood_allocates_nothing_for_each_step(model, dated):
    def allocated(method, T):
        y = np.zeros(T)
        y = pd.Series(y, pd.date_range("2000", periods=T, freq="s")) if dated else y
        method(model, y[:5])
        tracemalloc.start()
        method(model, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert allocated(hs.log_likelihood, 200_000) < 100_000  # half a byte for each step
    assert allocated(hs.kalman_smoother, 200_000) > 3_200_000  # so kernels' arrays are counted


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("general", [False, True])
def test_an_impossible_observation_is_named(method, general):
    level = hs.LocalLevel(obs_var=0, level_var=0)
    y = pd.Series([2.0, 2.0, 2.5], pd.date_range("2001-03-01", periods=3))
    with pytest.raises(ValueError, match=r"position 2 \(2001-03-03\) has zero density"):
        method(level.to_dlm() if general else level, y)


@pytest.mark.parametrize("general", [False, True])
def test_repeating_a_known_level_adds_nothing(general):
    level = hs.LocalLevel(obs_var=0, level_var=0, m0=0.7)
    model = level.to_dlm() if general else level
    smoothed = hs.kalman_smoother(model, [np.nan, 0.1, 0.1, 0.1])
    assert_close(smoothed.mean, np.full(4, 0.1))
    assert_close(smoothed.cov, np.zeros(4), 1e-20)
    assert smoothed.loglik == hs.log_likelihood(model, [np.nan, 0.1])


@pytest.mark.parametrize("seed", range(20))
def test_a_noiseless_system_is_known_after_as_many_observations_as_states(seed):
    model = random_dlm(np.random.default_rng(seed), 3, 1, 10, varying="F", w_rank=0, v_rank=0)
    truth = model.simulate(10, rng=seed)
    smoothed = hs.kalman_smoother(model, truth.y)
    assert_close(smoothed.mean, truth.states, 1e-7)
    first_three = np.where(np.arange(10) < 3, truth.y, np.nan)
    assert_close(smoothed.loglik, posterior(model, first_three, precise=True).loglik, 1e-6)


@pytest.mark.parametrize("G", [0.8, 0.1])
def test_a_state_that_decays_until_it_underflows(G):
    smoothed = hs.kalman_smoother(hs.DLM(F=1, G=G, V=1, W=0, m0=0, C0=1), np.zeros(5000))
    assert_close(smoothed.cov[0], G**2 * (1 - G**2), 1e-12)  # a regression on the powers of G


def test_tiny_shocks_under_a_vague_prior_are_not_taken_for_rounding():
    model = hs.Trend(level_var=1e-20, slope_var=1e-22)
    y = 1e-10 * np.random.default_rng(0).normal(size=8).cumsum()
    assert_close(hs.log_likelihood(model, y), posterior(model, y, precise=True).loglik, 1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_agreement_with_a_certain_forecast_is_judged_on_its_own_scale(method):
    big = np.diag([1e20, 0])
    model = hs.DLM(F=np.eye(2), G=np.eye(2), V=big, W=0 * big, m0=[2e13, 0.05], C0=big)
    with pytest.raises(ValueError, match="position 1"):
        method(model, [[2e13, 0.05], [2e13, 0.06]])
    level = hs.LocalLevel(obs_var=0, level_var=0, m0=0.1)
    assert_close(hs.log_likelihood(level.to_dlm(), [0, 0]), hs.log_likelihood(level, [0]))


def test_two_perfect_gauges_count_once():
    level = hs.LocalLevel(obs_var=0, level_var=1, C0=1)
    both = hs.DLM(F=[[1], [3]], G=1, V=np.zeros((2, 2)), W=1, m0=0, C0=1)
    y = level.simulate(20, rng=0).y
    assert_close(hs.log_likelihood(both, np.c_[y, 3 * y]), hs.log_likelihood(level, y))
    with pytest.raises(ValueError, match="position 0"):
        hs.log_likelihood(both, np.c_[y, 3.001 * y])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("V", [0, 1])
def test_overflow_is_an_error(method, V):
    explosive = hs.DLM(F=1, G=10, V=V, W=1, m0=1, C0=1)
    with pytest.raises(ValueError, match="overflowed"):
        method(explosive, [np.nan] * 200 + [1.0])
    with pytest.raises(ValueError, match="overflowed"):
        method(hs.LocalLevel(obs_var=V, level_var=1, C0=1), [1e300, -1e300])
    with pytest.raises(ValueError, match="overflowed"):
        hs.forecast(explosive, [1.0], steps=400)
