"""The recursions against one dense joint Gaussian, on random models."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hiddenstates as hs
from oracles import assert_close, posterior, random_dlm

GAPS = {
    "none": [],
    "first": [0],
    "last": [-1],
    "both ends": [0, 1, -2, -1],
    "all": slice(None),
}


def assert_matches_dense(model, y, tolerance=1e-8):
    filtered, smoothed = hs.kalman_filter(model, y), hs.kalman_smoother(model, y)
    whole = posterior(model, y)
    assert_close(smoothed.mean, whole.mean, tolerance)
    assert_close(smoothed.cov, whole.cov, tolerance)
    for loglik in (filtered.loglik, smoothed.loglik, hs.log_likelihood(model, y)):
        assert_close(loglik, whole.loglik, tolerance)

    so_far = np.full_like(y, np.nan)
    for t in range(len(y)):
        before = posterior(model, so_far)
        so_far[t] = y[t]
        after = posterior(model, so_far)
        assert_close(filtered.predicted_mean[t], before.mean[t], tolerance)
        assert_close(filtered.predicted_cov[t], before.cov[t], tolerance)
        assert_close(filtered.forecast_mean[t], before.y_mean[t], tolerance)
        assert_close(filtered.forecast_cov[t], before.y_cov[t], tolerance)
        assert_close(filtered.mean[t], after.mean[t], tolerance)
        assert_close(filtered.cov[t], after.cov[t], tolerance)

        seen = ~np.isnan(np.atleast_1d(y[t]))
        error = (y[t] - before.y_mean[t])[seen]
        root = np.linalg.cholesky(before.y_cov[t][np.ix_(seen, seen)])
        innovations, residuals = np.atleast_1d(filtered.innovations[t], filtered.residuals[t])
        assert_close(innovations[seen], error, tolerance)
        assert_close(residuals[seen], np.linalg.solve(root, error), tolerance)
        assert np.isnan([innovations[~seen], residuals[~seen]]).all()


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 4),
    p=st.integers(1, 3),
    T=st.integers(1, 7),
    varying=st.sets(st.sampled_from("FGVW")),
    w_rank=st.sampled_from([None, 0, 1, 2]),
    c_rank=st.sampled_from([None, 0, 1]),
    missing=st.sampled_from([0, 0.3, 0.7]),
)
def test_random_models(seed, n, p, T, varying, w_rank, c_rank, missing):
    rng = np.random.default_rng(seed)
    model = random_dlm(rng, n, p, T, varying=varying, w_rank=w_rank, c_rank=c_rank)
    y = model.simulate(T, rng=rng).y
    y[rng.random(y.shape) < missing] = np.nan
    assert_matches_dense(model, y)


@pytest.mark.parametrize(("n", "p"), [(7, 2), (15, 1), (16, 1), (14, 3), (17, 2), (33, 1), (2, 18)])
def test_rows_that_end_at_or_cross_a_run_of_sixteen(n, p):
    rng = np.random.default_rng([n, p])
    model = random_dlm(rng, n, p, 4, varying="FW", w_rank=n - 1)
    y = model.simulate(4, rng=rng).y
    y[rng.random(y.shape) < 0.2] = np.nan
    assert_matches_dense(model, y, 1e-7)


@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), p=st.integers(1, 2), v_rank=st.integers(0, 1))
def test_singular_observation_noise(seed, p, v_rank):
    rng = np.random.default_rng(seed)
    model = random_dlm(rng, 4, p, 6, varying="FV", v_rank=v_rank)
    y = model.simulate(6, rng=rng).y
    y[rng.random(y.shape) < 0.2] = np.nan
    assert_matches_dense(model, y, 1e-7)


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize(
    ("V", "W", "C0"), [(2, 0.5, 3), (0, 0.5, 3), (2, 0, 3), (2, 0.5, 0), (2, 0, 0)]
)
@pytest.mark.parametrize("general", [False, True])
def test_local_level_by_both_paths(gap, V, W, C0, general):
    level = hs.LocalLevel(obs_var=V, level_var=W, m0=1, C0=C0)
    y = level.simulate(8, rng=0).y
    y[GAPS[gap]] = np.nan
    assert_matches_dense(level.to_dlm() if general else level, y)


@pytest.mark.parametrize("gap", GAPS)
def test_whole_vectors_missing(gap):
    model = random_dlm(np.random.default_rng(1), 3, 2, 6)
    y = model.simulate(6, rng=2).y
    y[GAPS[gap]] = np.nan
    assert_matches_dense(model, y)


@pytest.mark.parametrize("varying", ["", "FGVW"])
def test_forecasts(varying):
    model = random_dlm(np.random.default_rng(3), 3, 2, 9, varying=varying)
    y = model.simulate(9, rng=4).y
    y[5:] = y[4, 0] = np.nan
    ahead, exact = hs.forecast(model, y[:5], steps=4), posterior(model, y)
    assert_close(ahead.mean, exact.y_mean[5:])
    assert_close(ahead.cov, exact.y_cov[5:])
    assert_close(ahead.state_mean, exact.mean[5:])
    assert_close(ahead.state_cov, exact.cov[5:])


def test_the_comparison_notices_a_small_error():
    model = random_dlm(np.random.default_rng(5), 2, 1, 5)
    y = model.simulate(5, rng=6).y
    with pytest.raises(AssertionError):
        assert_close(
            hs.kalman_smoother(replace(model, W=1.00001 * model.W), y).cov, posterior(model, y).cov
        )
