"""Truncated normals against 60-digit arithmetic, and the models of Part V against the grid."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates.models.truncated import draw_truncated, log_truncated
from returns import CRASH

INTERVALS = [
    (-np.inf, np.inf),
    (-1, 2),
    (-0.1, 0.2),
    (0.3, 9),
    (-3, np.inf),
    (2, 2.3),
    (8, np.inf),
    (34, 36),
    (-np.inf, -60),
    (1000, 1000.0005),
    (-1e4, -9999),
    (0.5, 0.5 + 1e-6),
]


def upper_tail(z):
    return mpmath.erfc(mpmath.mpf(float(z)) / mpmath.sqrt(2)) / 2


def mass(low, high):
    return upper_tail(low) - upper_tail(high) if low > -high else mass_below(low, high)


def mass_below(low, high):
    return upper_tail(-high) - upper_tail(-low)


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_draws_and_densities_far_into_the_tails(low, high):
    rng = np.random.default_rng(0)
    x = draw_truncated(np.full(1500, 1.0), 4.0, 1 + 2.0 * low, 1 + 2.0 * high, rng)
    z = (x - 1) / 2
    with mpmath.workdps(60):
        whole = mass(low, high)
        shares = [float(mass(low, value) / whole) for value in z]
        exact = [float(mpmath.log(mpmath.npdf(value) / whole / 2)) for value in z[:20]]
    assert stats.kstest(shares, "uniform").pvalue > 1e-5
    found = log_truncated(x[:20], np.ones(20), 4.0, 1 + 2.0 * low, 1 + 2.0 * high)
    assert np.allclose(found, exact, rtol=0, atol=1e-7)


def test_outside_the_bounds_the_density_is_zero():
    assert np.isneginf(log_truncated(np.array([-1.0, 6]), np.ones(2), 1.0, 0.0, 5.0)).all()


def test_the_quick_likelihood_with_volatility_in_the_mean():
    model = hs.SVInMean(mu=0.2, phi=0.95, sigma=0.3, intercept=0.3, premium=-0.4)
    y = CRASH["1987-09":"1987-11"].mask(lambda y: y.index.day == 8)
    assert np.isclose(hs.log_likelihood(model, y), hs.grid_filter(model, y).loglik, atol=1e-4)
    h = np.array([-1.0, 2.0])
    exact = stats.norm.logpdf(1.5, 0.3 - 0.4 * np.exp(h), np.exp(h / 2))
    assert np.allclose(model.log_observation(0, h, 1.5), exact)


def test_a_trend_with_constant_volatility_is_a_local_level():
    model, y = hs.TrendSV(level_var=0.3, mu=0.5, phi=0, sigma=1e-9), [2, np.nan, 4.5, 3]
    level = hs.LocalLevel(obs_var=np.exp(0.5), level_var=0.3, m0=3, C0=25)
    logliks = np.array([hs.particle_filter(model, y, rng=i).loglik for i in range(100)])
    ratios = np.exp(logliks - hs.log_likelihood(level, y))
    assert abs(ratios.mean() - 1) < 5 * stats.sem(ratios)


@pytest.mark.sweep
def test_the_smoothers_use_an_observation_that_depends_on_the_last_state():
    """The genealogy needs no densities, so it is the check."""
    model, y, found = hs.ARTrendBound(level_var=1, rho_var=0.05), [5, 4.5, 0.5, 1], []
    for seed in range(30):
        methods = ("genealogy", "metropolis", "backward")
        options = {"particles": 2000, "paths": 200, "rng": seed}
        found.append([hs.particle_smoother(model, y, method=m, **options).mean for m in methods])
    gaps = np.array(found)[:, 1:, :-1] - np.array(found)[:, :1, :-1]
    assert (abs(gaps.mean(axis=0)) < 5.5 * stats.sem(gaps)).all()


def test_a_simulated_gap_follows_its_autoregression():
    drawn = hs.ARTrendBound(sigma=0.02, rho_var=0.01).simulate(3000, rng=1)
    tau, rho, h = drawn.states.T
    gap = drawn.y - tau
    assert stats.kstest((gap[1:] - rho[1:] * gap[:-1]) / np.exp(h[1:] / 2), "norm").pvalue > 1e-5
    assert 0 < tau.min() < tau.max() < 5


@pytest.mark.parametrize("change", [{"low": 6}, {"high": np.nan}, {"rho_var": 0}, {"C0": -1}])
def test_bad_parameters_are_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(hs.ARTrendBound(), **change)


@pytest.mark.parametrize(("low", "high"), [(0.6, np.inf), (-np.inf, -1), (0.2, 1.9), (-0.3, 1.8)])
def test_each_proposal_is_thinned_to_the_right_shape(low, high):
    """Near the centre the proposals are furthest from their target, and many draws can tell."""
    x = draw_truncated(np.zeros(100_000), 1.0, low, high, np.random.default_rng(0))
    assert stats.kstest(x, stats.truncnorm(low, high).cdf).pvalue > 1e-6
