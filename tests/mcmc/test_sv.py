"""The SV samplers against exact posteriors, on awkward returns, and on bad input."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates import course
from hiddenstates.mcmc.sv import chain, normals
from project import in_ci
from returns import CRASH, POUND, RAW_POUND, demeaned

EXACT = [*chain.SINGLE, *chain.EXACT_MIXTURES, "block", "standardised"]
NAMES = ["mu", "phi", "sigma"]
MODEL = hs.SV(mu=0, phi=0.95, sigma=0.3)
AWKWARD = CRASH["1987-08":"1987-12"].copy()  # the crash, with gaps at both ends, and zeros
AWKWARD.iloc[[0, 1, 30, 31, 32, -1]], AWKWARD.iloc[[10, 11, 56, 80]] = np.nan, 0


def assert_near(draws, exact, slack=0.0):
    assert abs(draws.mean() - exact) < 4.5 * hs.diagnostics.standard_error(draws) + slack


@cache
def posterior(name):
    exact = course.sv_posterior(AWKWARD if name == "awkward" else demeaned(name))
    p = exact.pop("probability")
    return p @ exact, np.sqrt(p @ (exact - p @ exact) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "name"),
    [
        in_ci(name == "awkward", method, name)
        for method in EXACT
        for name in ("shipped", "1981_85", "awkward")
    ],
)
def test_the_exact_posterior(method, name):
    y, (mean, sd) = AWKWARD if name == "awkward" else demeaned(name), posterior(name)
    draws = 100_000 if method in (*chain.SINGLE, "non-centred") else 30_000
    post = hs.sample_sv(y, method=method, draws=draws, burn=5000, chains=2, rng=0)
    for key in NAMES:
        assert_near(post[key], mean[key], 0.01 * sd[key])  # the grid's own error
        if (method, key) != ("non-centred", "mu"):  # which too seldom visits mu's long tails
            assert_near((post[key] - mean[key]) ** 2, sd[key] ** 2, 0.02 * sd[key] ** 2)


@pytest.mark.parametrize("method", EXACT)
def test_the_states_through_a_crash_gaps_and_zeros(method):
    exact = hs.grid_smoother(MODEL, AWKWARD)
    post = hs.sample_sv(
        AWKWARD, method=method, start=MODEL, fixed=NAMES, draws=10_000, thin=3, paths=10_000, rng=0
    )
    for t in (0, 10, 31, 54, 56, -1):
        assert_near(post.paths[:, :, t], exact.mean[t])
        assert_near((post.paths[:, :, t] - exact.mean[t]) ** 2, exact.cov[t])


@pytest.mark.parametrize("method", chain.METHODS)
def test_every_method_runs_through_them_the_same_with_any_workers(method):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        one, two = (
            hs.sample_sv(AWKWARD, method=method, draws=700, chains=2, workers=workers, rng=0)
            for workers in (1, 2)
        )
    assert ["offset" in str(item.message) for item in heard] == [True] * 2 * ("approx" in method)
    assert np.array_equal(one.paths, two.paths)
    assert np.array_equal(one["sigma"], two["sigma"])
    assert one.state_mean[54] > one.state_mean[20]
    assert one.stats["acceptance"].mean() > 0.2


@pytest.mark.parametrize("method", ["integrated", "block", "standardised", "approximate-10"])
def test_units_shift_the_log_variance_and_nothing_else(method):
    with warnings.catch_warnings(action="ignore"):
        one, other = (
            hs.sample_sv(
                RAW_POUND * scale,
                method=method,
                prior={"mu": stats.norm(2 * np.log(scale), 3)},
                draws=20,
                burn=0,
                rng=0,
            )
            for scale in (1, 0.01)
        )
    assert one.paths - other.paths == pytest.approx(np.log(1e4), abs=1e-4)


@pytest.mark.parametrize("method", ["integrated", "interweaving", "non-centred"])
@pytest.mark.parametrize(
    ("name", "span", "density"),
    [
        ("mu", (-4, 3), stats.norm(0, 10**0.5).pdf),
        ("phi", (0.3, 0.999), stats.beta(20, 1.5, -1, 2).pdf),
        ("sigma", (0.02, 0.7), lambda sigma: sigma * stats.invgamma(2.5, 0, 0.025).pdf(sigma**2)),
    ],
)
def test_one_free_parameter_against_quadrature(method, name, span, density):
    y, line = POUND[:200], np.linspace(*span, 200)
    start = hs.SV(mu=-1.5, phi=0.95, sigma=0.3)  # a mean of zero would hide its own sign
    logs = [hs.log_likelihood(hs.SV(**vars(start) | {name: value}), y) for value in line]
    fixed = set(NAMES) - {name}
    post = hs.sample_sv(y, method=method, start=start, fixed=fixed, draws=20_000, rng=0)
    assert list(post) == [name]
    assert_near(post[name], np.average(line, weights=np.exp(logs) * density(line)))


def test_a_resumed_run_keeps_its_method():
    whole, half = (hs.sample_sv(POUND, method="integrated", draws=n, rng=1) for n in (20, 10))
    assert (hs.sample_sv(POUND, draws=10, resume=half)["phi"] == whole["phi"]).all()


def test_a_mixture_that_a_crash_has_frozen_says_so():
    stiff = hs.SV(mu=0, phi=0.97, sigma=0.04)
    with pytest.warns(RuntimeWarning, match="use method='block'"):
        hs.sample_sv(CRASH, method="integrated", start=stiff, fixed=NAMES, draws=1000, rng=0)


@pytest.mark.parametrize(("table", "error"), [(normals.SEVEN, 0.02), (normals.TEN, 5e-4)])
def test_the_mixtures_match_the_density_that_they_stand_for(table, error):
    z = np.linspace(-20, 4, 500)
    mixed = stats.norm.pdf(z[:, None], table[1], np.sqrt(table[2])) @ table[0]
    assert np.abs(mixed - np.exp(z) * stats.chi2(1).pdf(np.exp(z))).max() < error
    assert table[0].sum() == pytest.approx(1)
    assert table[0] @ table[1] == pytest.approx(normals.ONE[1, 0], abs=2e-4)


@pytest.mark.parametrize("knots", [0, 1, 20])
def test_any_number_of_knots(knots):
    y = POUND[:20]
    post = hs.sample_sv(
        y, method="block", knots=knots, start=MODEL, fixed=NAMES, draws=20_000, paths=20_000, rng=0
    )
    assert_near(post.paths[:, :, 7], hs.grid_smoother(MODEL, y).mean[7])


def test_volatility_and_forecasts_against_the_grid_and_after_saving(tmp_path):
    y, N = POUND[:100], 20_000
    post = hs.sample_sv(y, start=MODEL, fixed=NAMES, draws=N, paths=N, rng=0)
    post.save(tmp_path / "draws")
    post, exact = hs.load_draws(tmp_path / "draws"), hs.grid_smoother(MODEL, [*y, *[np.nan] * 30])
    p, volatility = exact.density / exact.density.sum(axis=1)[:, None], np.exp(exact.grid / 2)
    ends = np.exp(exact.to_frame(coverage=0.8)[["lower", "upper"]] / 2)
    table = np.c_[p @ volatility, np.sqrt(p @ volatility**2 - (p @ volatility) ** 2), ends]
    found = np.vstack([post.volatility(coverage=0.8), post.forecast(steps=30, coverage=0.8)])
    # A skewed tenth quantile is the roughest entry, with a standard error near 2.5 sd / sqrt(N).
    assert (np.abs(found - table) < 5 * 2.5 * table[:, 1:2] / np.sqrt(N)).all()
    assert post.volatility().index.equals(y.index)


def test_a_forecast_pairs_each_path_with_its_own_parameters():
    post = hs.sample_sv(POUND[:200], draws=4000, chains=2, rng=0)
    mu, phi, sigma = (np.repeat(post[name][:, post.path_draws].ravel(), 200) for name in NAMES)
    h, rng = np.repeat(post.paths[:, :, -1].ravel(), 200), np.random.default_rng(0)
    for _ in range(10):
        h = rng.normal(mu + phi * (h - mu), sigma)
    ahead = post.forecast(steps=10).iloc[-1]
    assert abs(np.exp(h / 2).mean() - ahead["mean"]) < 4.5 * ahead["sd"] / np.sqrt(len(h))
    assert abs(np.mean(np.exp(h / 2) > ahead["upper"]) - 0.025) < 4.5 * np.sqrt(0.025 / len(h))


def test_volatility_needs_an_sv_model_and_paths():
    with pytest.raises(TypeError, match="sample_sv"):
        hs.sample_dlm(hs.LocalLevel(obs_var=1, level_var=1), [1, 2], draws=5, rng=0).volatility()
    with pytest.raises(ValueError, match="kept none"):
        hs.sample_sv(POUND, draws=5, burn=0, paths=0, rng=0).forecast(steps=1)


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (POUND / 100, "looks like fractions"),
        (POUND * 100, "another unit"),
        (POUND.mask(POUND.index.to_period("M") == "1983-05", 0), "in a row"),
        (RAW_POUND.mask(POUND.index.to_period("M") == "1983-05", 0) + 0.03, "in a row"),
    ],
)
def test_warnings(y, words):
    with pytest.warns(RuntimeWarning, match=words):
        hs.sample_sv(y, draws=1, burn=0, rng=0)


@pytest.mark.parametrize("method", ["integrated", "block", "standardised", "independence"])
def test_a_long_run_of_zeros_is_an_error_and_not_an_answer(method):
    y = POUND.mask(np.abs(np.arange(945) - 400) < 30, 0)
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="without limit"):
        hs.sample_sv(y, method=method, draws=1000, rng=0)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (hs.datasets.pound_1981_85(), {}, "looks like prices"),
        (np.zeros(100), {}, "constant"),
        ([np.nan] * 100, {}, "0 observed"),
        (MODEL, {}, "returns first"),
        (MODEL.simulate(20, rng=0), {}, "whole simulation"),
        (POUND, {"method": "mixture"}, "choose from"),
        (POUND, {"method": "integrated", "knots": 5}, "has none"),
        (POUND, {"method": "block", "knots": 946}, "at most 945"),
        (POUND, {"fixed": ["phi"]}, "start="),
        (POUND, {"start": (0, 0.9, 0.2)}, "hs.SV"),
        (POUND, {"start": hs.SV(mu=-10, phi=0.9, sigma=1)}, "scale of y"),
        (POUND, {"prior": {"sigma": stats.norm()}}, "prior gives sigma values"),
        (POUND, {"prior": {"sigma2": stats.invgamma(2, 3)}}, "argument is loc"),
        (POUND, {"prior": {"mu": stats.t}}, "with its arguments"),
    ],
)
def test_bad_input(y, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        hs.sample_sv(y, **options)
