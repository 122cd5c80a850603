"""The public samplers against posteriors found by quadrature or in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs

METHODS = pytest.mark.parametrize("method", ["single-site", "ffbs", "joint"])
LEVEL = hs.LocalLevel(obs_var=1, level_var=0.5, m0=0, C0=10)
Y = np.where(np.arange(30) % 7 == 3, np.nan, LEVEL.simulate(30, rng=1).y)
FOUR = ["alpha", "beta", "gamma", "state_var"]


def assert_mean(draws, exact):
    assert abs(draws.mean() - exact) < 4.5 * hs.diagnostics.standard_error(draws)


def on_log_grid(loglik, priors, *axes):
    """Return the points and the posterior probabilities of a logarithmic grid."""
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    log_p = np.array([loglik(*point) for point in points]) + np.log(points).sum(axis=1)
    log_p += sum(prior.logpdf(values) for prior, values in zip(priors, points.T, strict=True))
    p = np.exp(log_p - log_p.max())
    return points, p / p.sum()


@pytest.fixture(scope="module")
def level_grid():
    def model(V, W):
        return replace(LEVEL, obs_var=V, level_var=W)

    priors, axis = [stats.invgamma(2.5, scale=g) for g in (2.5, 1.25)], np.geomspace(0.03, 12, 50)
    points, p = on_log_grid(lambda *v: hs.log_likelihood(model(*v), Y), priors, axis, axis)
    return points, p, np.array([hs.kalman_smoother(model(*v), Y).mean[10] for v in points])


@METHODS
@pytest.mark.parametrize(("model", "draws"), [(LEVEL, 100_000), (LEVEL.to_dlm(), 5000)])
def test_each_scheme_lands_on_the_grid_posterior(level_grid, method, model, draws):
    points, p, state = level_grid
    post = hs.sample_dlm(model, Y, method=method, draws=draws, paths=draws, rng=0)
    for name, values in zip(post, points.T, strict=True):
        assert_mean(post[name], p @ values)
        assert_mean(np.log(post[name]) ** 2, p @ np.log(values) ** 2)
    assert_mean(post.paths[:, :, 10], p @ state)


@METHODS
def test_a_fixed_variance_and_a_prior_of_ones_own(method):
    prior = stats.invgamma(4, scale=9)
    points, p = on_log_grid(
        lambda W: hs.log_likelihood(replace(LEVEL, level_var=W), Y),
        [prior],
        np.geomspace(0.05, 30, 100),
    )
    options = {"fixed": ["obs_var"], "prior": {"level_var": prior}, "draws": 50_000}
    post = hs.sample_dlm(LEVEL, Y, method=method, rng=0, **options)
    assert list(post) == ["level_var"]
    assert_mean(post["level_var"], p @ points[:, 0])


@pytest.mark.parametrize("method", ["ffbs", "joint"])
def test_a_sum_of_components_with_a_singular_W(method):
    def model(V, W):
        level = hs.LocalLevel(obs_var=V, level_var=0, C0=10)
        return level + hs.Seasonal(4, seasonal_var=W, C0=10)

    y, axis = model(1, 0.5).simulate(24, rng=1).y, np.geomspace(0.03, 12, 30)
    priors = [stats.invgamma(2.5, scale=g) for g in (2.5, 1.25)]
    points, p = on_log_grid(lambda *v: hs.log_likelihood(model(*v), y), priors, axis, axis)
    post = hs.sample_dlm(model(1, 0.5), y, method=method, rng=0)
    assert list(post) == ["obs_var", "seasonal_var"]
    for name, exact in zip(post, p @ points, strict=True):
        assert_mean(post[name], exact)


@pytest.mark.parametrize("method", ["ffbs", "joint"])
def test_states_seen_without_noise_give_the_conjugate_wishart_posterior(method):
    zero, scale = np.zeros((2, 2)), np.array([[3.0, 1], [1, 2]])
    model = hs.DLM(F=np.eye(2), G=np.eye(2), V=zero, W=np.eye(2), m0=[0, 0], C0=zero)
    y = model.simulate(10, rng=1).y
    steps = np.diff(y, axis=0, prepend=0)
    post = hs.sample_dlm(model, y, method=method, prior={"W": stats.invwishart(6, scale)}, rng=0)
    exact = stats.invwishart(16, scale + steps.T @ steps).mean()
    assert_mean(post["W[0,0]"], exact[0, 0])
    assert_mean(post["W_corr[0,1]"] * np.sqrt(post["W[0,0]"] * post["W[1,1]"]), exact[0, 1])


@pytest.mark.sweep
def test_the_growth_models_noise_variance_against_the_grid_filter():
    y = [6.1, np.nan, 0.4, 3.0]  # so short that a chain with long steps visits every peak
    points, p = on_log_grid(
        lambda V: hs.grid_filter(hs.NonlinearGrowth(obs_var=V), y).loglik,
        [stats.invgamma(3, scale=2)],
        np.geomspace(0.08, 100, 20),
    )
    post = hs.sample_nonlinear(hs.NonlinearGrowth(), y, fixed=FOUR, step=6, draws=200_000, rng=0)
    assert_mean(np.log(post["obs_var"]), p @ np.log(points[:, 0]))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_steps_are_tuned_whatever_the_posteriors_width(factor):
    prior = {name: stats.invgamma(3 * factor**0.5, scale=2 * factor**0.5) for name in ["obs_var"]}
    post = hs.sample_dlm(LEVEL, Y, method="joint", prior=prior, rng=0)
    assert 0.2 < post.stats["acceptance"].mean() < 0.45
    post = hs.sample_nonlinear(replace(LEVEL, obs_var=factor), Y, rng=0)
    assert 0.35 < post.stats["acceptance"].mean() < 0.55


def test_a_default_prior_on_the_wrong_scale_is_reported():
    with pytest.warns(RuntimeWarning, match="default prior takes the model's value, 1,"):
        hs.sample_dlm(hs.LocalLevel(obs_var=1, level_var=1), hs.datasets.nile(), rng=0)


def test_chains_in_different_peaks_are_reported():
    y = hs.NonlinearGrowth().simulate(100, rng=1).y
    post = hs.sample_nonlinear(hs.NonlinearGrowth(), y, fixed=[*FOUR, "obs_var"], chains=4, rng=0)
    with pytest.warns(RuntimeWarning, match="disagree about the state"):
        post.state_frame()


TREND = hs.Trend(obs_var=1, level_var=0, slope_var=1)
GROWTH = hs.NonlinearGrowth()


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (LEVEL, {"method": "gibbs"}, "choose from 'single-site'"),
        (LEVEL, {"prior": {"V": stats.invgamma(2)}}, "prior names 'V'.*obs_var, .*level_var"),
        (LEVEL, {"prior": {"obs_var": stats.poisson(2)}}, "continuous SciPy distribution"),
        (LEVEL, {"prior": {"obs_var": stats.invgamma(2, 3)}}, "second argument is loc"),
        (LEVEL, {"prior": {"obs_var": stats.invgamma(-1)}}, "shape of prior"),
        (LEVEL, {"prior": [1, 2]}, "give a dictionary"),
        (LEVEL, {"fixed": ["obs_var", "level_var"]}, r"use hs\.ffbs"),
        (LEVEL, {"fixed": ["W"]}, "fixed names 'W'"),
        (LEVEL.to_dlm(), {"prior": {"W": stats.invwishart(4, np.eye(2))}}, "invgamma|1 by 1"),
        (TREND, {"method": "single-site"}, "singular W.*method='ffbs'"),
        (GROWTH, {"fixed": ["alpha"]}, "all four or none"),
        (GROWTH, {"step": 0}, "step is 0"),
        (GROWTH, {"start": [1, 2]}, r"start has shape \(2,\)"),
        (GROWTH, {"prior": {"coef_scale": np.ones((3, 3))}}, "singular"),
    ],
)
def test_bad_input(model, options, words):
    sample = hs.sample_nonlinear if model is GROWTH else hs.sample_dlm
    with pytest.raises((TypeError, ValueError), match=words):
        sample(model, Y, **options)
