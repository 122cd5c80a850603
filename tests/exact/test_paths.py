"""Drawn paths against the whole dense posterior, covariances between times included."""

import _thread
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates.exact import square_root
from oracles import posterior, random_dlm

SAMPLERS = pytest.mark.parametrize("sampler", [hs.ffbs, hs.precision_sampler])
DRAWS = 20_000


def assert_follows_the_posterior(sampler, model, y):
    exact = posterior(model, y)
    error = sampler(model, y, draws=DRAWS, rng=0).reshape(DRAWS, -1) - exact.mean.ravel()
    variances, axes = np.linalg.eigh(exact.path_cov)
    free = variances > 1e-9
    assert np.abs(error @ axes[:, ~free]).max(initial=0) < 1e-3  # what is known is not drawn
    z = error @ axes[:, free] / np.sqrt(variances[free])
    size = z.shape[1]
    limit = stats.norm.isf(1e-5 / size**2) / np.sqrt(DRAWS)
    assert np.abs(z.mean(axis=0)).max() < limit
    assert (np.abs(z.T @ z / DRAWS - np.eye(size)) < limit * np.sqrt(1 + np.eye(size))).all()


def with_gaps(model, T, rng):
    y = model.simulate(T, rng=rng).y
    return np.where(rng.random(y.shape) < 0.3, np.nan, y)


@SAMPLERS
@pytest.mark.parametrize("varying", ["", "FG", "FGVW"])
@pytest.mark.parametrize(("n", "p", "c_rank"), [(1, 1, None), (3, 1, 1), (2, 3, None), (2, 2, 0)])
def test_random_models_with_gaps(sampler, varying, n, p, c_rank):
    rng = np.random.default_rng([n, p, len(varying)])
    model = random_dlm(rng, n, p, 6, varying=varying, c_rank=c_rank)
    assert_follows_the_posterior(sampler, model, with_gaps(model, 6, rng))


@pytest.mark.parametrize(("w_rank", "v_rank"), [(0, None), (1, None), (2, 1), (None, 0)])
def test_ffbs_with_singular_covariances(w_rank, v_rank):
    rng = np.random.default_rng(1)
    model = random_dlm(rng, 3, 2, 6, w_rank=w_rank, v_rank=v_rank)
    y = with_gaps(model, 6, rng)
    assert_follows_the_posterior(hs.ffbs, model, y)
    with pytest.raises(ValueError, match=r"singular [VW].*use hs\.ffbs"):
        hs.precision_sampler(model, y)


@pytest.mark.parametrize(("V", "W", "C0"), [(4, 1, 3), (4, 0, 3), (0, 1, 3), (4, 1, 0)])
@pytest.mark.parametrize("y", [[np.nan, 14, np.nan, 19, np.nan], [np.nan]])
def test_ffbs_for_the_local_level(V, W, C0, y):
    model = hs.LocalLevel(obs_var=V, level_var=W, m0=10, C0=C0)
    assert_follows_the_posterior(hs.ffbs, model, np.array(y))


def test_ffbs_with_a_seasonal_and_a_vague_prior_matches_the_smoother():
    model = hs.Trend(obs_var=0.02, level_var=0.05, slope_var=0) + hs.Seasonal(12, seasonal_var=1e-4)
    y = hs.datasets.co2()[:80]
    exact, paths = hs.kalman_smoother(model, y), hs.ffbs(model, y, draws=4000, rng=0)
    z = (paths - exact.mean) / exact.sd
    assert np.abs(z.mean(axis=0)).max() < 5.5 / np.sqrt(4000)
    assert np.abs(z.std(axis=0) - 1).max() < 5.5 / np.sqrt(8000)


def test_the_precision_sampler_refuses_to_lose_its_digits():
    with pytest.raises(ValueError, match=r"too near singular.*hs\.ffbs"):
        hs.precision_sampler(hs.LocalLevel(obs_var=1, level_var=1e-16), [1.0, 2, 3])


@SAMPLERS
def test_shapes_seeds_and_refusals(sampler):
    model = hs.LocalLevel(obs_var=1, level_var=1)
    assert sampler(model, [1, 2, 3]).shape == (1, 3)
    assert np.array_equal(*(sampler(model, [1, 2], draws=4, rng=7) for _ in range(2)))
    with pytest.raises(ValueError, match="draws is 0"):
        sampler(model, [1, 2], draws=0)
    with pytest.raises(ValueError, match=r"16,000\.0 GB.*draw fewer"):
        sampler(model, [1, 2], draws=10**12)


@pytest.mark.parametrize("method", [hs.ffbs, hs.kalman_filter, hs.kalman_smoother, hs.sample_dlm])
def test_covariances_that_cannot_fit_are_refused(method, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8e9))
    with pytest.raises(ValueError, match=r"364 states at 36500 times.*GB.*fewer states"):
        method(hs.Seasonal(365, seasonal_var=0.1, obs_var=1), np.zeros(36_500))


@pytest.mark.parametrize("method", [hs.log_likelihood, hs.kalman_smoother, hs.ffbs])
def test_a_long_pass_is_cut_into_batches_between_which_an_interrupt_is_heard(method, monkeypatch):
    steps, forward = [], square_root._forward_when_needed

    def interrupted(seconds, system, y, start, *rest):
        steps.append(len(y) - start)
        _thread.interrupt_main()
        return forward(seconds, system, y, start, *rest)

    model = hs.Seasonal(151, obs_var=1, seasonal_var=1)
    monkeypatch.setattr(square_root, "_forward_when_needed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        method(model, np.ones(1000))
    assert sum(steps) < 50
