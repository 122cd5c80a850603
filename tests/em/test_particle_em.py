"""Particle EM, against exact maxima and exact EM steps."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hiddenstates as hs
from hiddenstates.em.steps import Smoother
from hiddenstates.exact import quadrature
from hiddenstates.models.series import series_for
from hiddenstates.smc.engine import filter_pieces
from project import in_ci
from returns import CRASH, POUND, demeaned

SV = hs.SV(mu=-0.9, phi=0.9, sigma=0.3)
MIXTURE = hs.SVMixture(phi=0.9, q=0.1, m0=-1, m1=-4, r0=2, r1=5, pi=0.5)
LINEAR = hs.DLM(F=2, G=0.8, V=1.5, W=1, m0=1, C0=2)
LEVEL = hs.LocalLevel(obs_var=1, level_var=1, C0=4)
TRIPLED_CRASH = CRASH.where(CRASH > -20, 3 * CRASH)  # the real one thins only some runs


def em(model, y, **options):
    return hs.particle_em(model, y, **{"progress": False, "rng": 1} | options)


def with_gaps(y):
    lost = np.random.default_rng(0).random(len(y)) < 0.2
    lost[[0, -1]] = True
    return np.where(lost, np.nan, y)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("model", "years", "top", "room"),
    [
        (SV, "1981_85", -918.6526, 0.05),
        (MIXTURE, "1981_85", -1993.777, 0.3),
        (MIXTURE, "1996_98", -1551.011, 0.3),
    ],
)
def test_the_published_series_on_ten_seeds(model, years, top, room, monkeypatch):
    y = demeaned(years)
    y = y if model is SV else np.log((y / (100 if years == "1996_98" else 1)) ** 2)
    with monkeypatch.context() as patch:
        patch.setattr(quadrature, "_forward", None)  # the grid is only the check
        fits = [em(model, y, rng=seed) for seed in range(10)]
    for fit in fits:
        assert fit.converged
        assert top - hs.log_likelihood(fit.model, y) < room
        if model is SV:
            assert list(fit.se.values()) == pytest.approx([0.218, 0.0123, 0.0368], rel=0.25)


@pytest.mark.parametrize(
    ("model", "y", "fixed"),
    [
        (SV, with_gaps(POUND), []),
        (SV, POUND, ["phi"]),
        in_ci(False, MIXTURE, with_gaps(np.log(POUND**2)), []),
        (MIXTURE, np.log(POUND**2), ["pi", "m0"]),
        (hs.LocalLevel(obs_var=1, level_var=1), hs.datasets.nile(), []),
    ],
)
def test_the_maximum_and_its_standard_errors(model, y, fixed):
    fit = em(model, y, fixed=fixed)
    exact = hs.maximum_likelihood(fit.model, y, fixed=fixed)
    assert exact.loglik - hs.log_likelihood(fit.model, y) < 0.05
    assert fit.se == pytest.approx(exact.se, rel=0.25)
    assert all(getattr(fit.model, name) == getattr(model, name) for name in fixed)
    assert fit.history.iloc[-1][list(fit.estimates)].tolist() == list(fit.estimates.values())
    assert fit.history.paths.is_monotonic_increasing


@pytest.mark.parametrize("C0", [0, 2])
def test_a_linear_model_whose_persistence_is_unknown(C0):
    model = replace(LINEAR, C0=C0)
    y = with_gaps(model.simulate(300, rng=1).y)

    def depth(theta):
        return -hs.log_likelihood(replace(model, G=theta[0], V=theta[1], W=theta[2]), y)

    exact = optimize.minimize(depth, [0.8, 1.5, 1], bounds=[(0, 1), (0.01, 9), (0.01, 9)])
    fit = em(model, y)
    assert depth(list(fit.estimates.values())) - exact.fun < 0.01
    assert list(fit.estimates) == ["G", "V", "W"]


WALK = LEVEL.simulate(200, rng=3).y


@pytest.mark.parametrize("method", ["kim", "standardised"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_other_units_under_the_vague_prior(method, unit):
    y, model = (
        with_gaps(WALK) * unit,
        hs.LocalLevel(obs_var=1, level_var=1, C0=1e7 * max(unit, 1) ** 2),
    )
    fit = em(model, y, method=method, particles=300)
    assert hs.maximum_likelihood(model, y).loglik - hs.log_likelihood(fit.model, y) < 0.3


@pytest.mark.parametrize(
    ("model", "y", "first"),
    [
        (replace(LINEAR, F=1, m0=1e6), WALK + 1e6, "best"),
        (replace(LINEAR, F=1, G=1.5), np.r_[WALK, np.full(200, np.nan)], "model"),
        (LEVEL, WALK * 1000, "model"),
    ],
    ids=["far from zero", "explosive start", "tiny start"],
)
def test_awkward_linear_starts(model, y, first):
    fit = em(model, y, start=first, particles=200)
    unit_root = model if model is LEVEL else replace(model, G=1)
    assert fit.converged
    assert hs.log_likelihood(fit.model, y) > hs.maximum_likelihood(unit_root, y).loglik - 0.05


def dense(y, phi, W, m0, C0, F, noise_var, noise_mean):
    """Give the mean and covariance of x from time 0, and the log-likelihood, for normal noise."""
    T, seen = len(y), ~np.isnan(y)
    A = np.tril(phi ** np.subtract.outer(np.arange(T + 1), np.arange(T + 1)).clip(0))
    mean, cov = A[:, 0] * m0, A * np.r_[C0, np.full(T, W)] @ A.T
    H = F * np.eye(T + 1)[1:][seen]
    Q, error = H @ cov @ H.T + np.diag(noise_var), y[seen] - noise_mean - H @ mean
    gain = cov @ H.T @ np.linalg.inv(Q)
    return mean + gain @ error, cov - gain @ H @ cov, stats.multivariate_normal.logpdf(error, cov=Q)


def steps(model, y, count=60):
    rng, pieces = np.random.default_rng(0), filter_pieces(model, "test", also=["log_transition"])
    smoother, names = Smoother(model, pieces, series_for(model, y), rng), [*model._parameters()]
    paths = (smoother.paths(model, 2000, 500).x[..., 0] for _ in range(count))
    found = [model.em_step(x, y, names, rng)[0] for x in paths]
    return pd.DataFrame(found)


def of_the_state(second):
    S00, S10, S11 = second[:-1, :-1].trace(), second[1:, :-1].trace(), second[1:, 1:].trace()
    return S10 / S00, (S11 - S10**2 / S00) / (len(second) - 1)


def test_a_published_step_is_the_exact_one_for_a_linear_model():
    y = with_gaps(LINEAR.simulate(30, rng=2).y)
    mean, cov, _ = dense(y, 0.8, 1, 1, 2, 2, np.full(np.isfinite(y).sum(), 1.5), 0)
    squares = (y - 2 * mean[1:]) ** 2 + 4 * cov.diagonal()[1:]
    G, W = of_the_state(cov + np.outer(mean, mean))
    found = steps(LINEAR, y)
    exact = [G, np.nan_to_num(squares, nan=1.5).mean(), W]  # an invented noise has the old variance
    assert (abs(found.mean() - exact) < 5 * found.sem()).all()


def test_a_published_step_is_the_exact_one_for_a_mixture():
    m = replace(MIXTURE, q=0.7, pi=0.4)
    y, state = np.array([-1.0, -7, 0.5, -3, -2, -9]), (m.phi, m.q, 0, m.q / (1 - m.phi**2), 1)
    ways = np.array(list(product([0, 1], repeat=6)))
    parts = [dense(y, *state, np.where(j, m.r1, m.r0), np.where(j, m.m1, m.m0)) for j in ways]
    means, covs, log_p = map(np.array, zip(*parts, strict=True))
    p = special.softmax(log_p + ways.sum(axis=1) * special.logit(m.pi))
    phi, q = of_the_state(np.tensordot(p, covs + means[:, None] * means[..., None], 1))
    exact = {"phi": phi, "q": q, "pi": p @ ways.mean(axis=1)}
    for k in (0, 1):
        w, v = p[:, None] * (ways == k), y - means[:, 1:]
        exact[f"m{k}"] = np.average(v, weights=w)
        exact[f"r{k}"] = np.average(
            (v - exact[f"m{k}"]) ** 2 + covs.diagonal(0, 1, 2)[:, 1:], weights=w
        )
    found = steps(m, y)
    assert (abs(found.mean() - pd.Series(exact)[found.columns]) < 5 * found.sem()).all()


def test_a_published_step_is_the_exact_one_for_mu():
    y = POUND.to_numpy()[:40]
    smoothed = hs.grid_smoother(SV, y)
    shrunk = smoothed.density @ np.exp(SV.mu - smoothed.grid) / smoothed.density.sum(axis=1)
    found = np.exp(steps(SV, y).mu)
    assert abs(found.mean() - np.mean(y**2 * shrunk)) < 5 * found.sem()


@pytest.mark.parametrize(
    ("model", "y"),
    [(SV, POUND), in_ci(False, replace(MIXTURE, pi=0.4), np.log(POUND**2)), (LINEAR, POUND)],
)
@pytest.mark.parametrize("method", ["kim", "standardised"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_gain_is_the_change_in_the_log_likelihood(model, y, method):
    y, misses = y[:100], []
    for seed in range(8):
        fit = em(model, y, method=method, start="model", iterations=1, particles=2000, rng=seed)
        true = hs.log_likelihood(fit.model, y) - hs.log_likelihood(model, y)
        misses.append(fit.history.gain[1] - true)
    assert abs(np.mean(misses)) < 5 * stats.sem(misses) + 0.05 * true  # a mean of logs is low


@pytest.mark.parametrize("model", [SV, MIXTURE, LINEAR, LEVEL])
def test_the_moments_of_a_long_series_with_gaps(model):
    if model is MIXTURE:  # her guess at the noise
        model = replace(MIXTURE, q=1, r0=4, r1=4)
    model = replace(SV, sigma=1) if model is SV else model
    rng, found = np.random.default_rng(0), []
    for _ in range(8):
        y = with_gaps(model.simulate(3000, rng=rng).y)
        found.append(model.starting_values(y, model._parameters())[0])
    found = pd.DataFrame(found).drop(columns="", errors="ignore")
    true = [model._parameters()[name].value for name in found]
    assert (abs(found.mean() - true) <= 6 * found.sem() + 1e-12).all()


def test_the_labels_are_put_in_order():
    y = np.log(POUND**2)
    fit = em(replace(MIXTURE, m0=-4, m1=-1, r0=5, r1=2), y, start="model", particles=200)
    assert (fit.history.m0 > fit.history.m1).all()
    assert fit.se["m0"] < fit.se["m1"]


def test_the_seed_decides_and_the_input_is_left_alone():
    y = POUND.to_numpy()[:300].copy()
    first, again = (em(SV, y, particles=200) for _ in range(2))
    assert first.history.equals(again.history)
    assert np.array_equal(y, POUND[:300])
    assert "the gain was below 0.025" in repr(first)
    assert list(first.summary()) == ["estimate", "se"]


def stretch(y, value):
    return np.where(abs(np.arange(len(y)) - 100) < 15, value, y)


STEADY = np.tile([1.0, -1.0], 100) * np.linspace(0.99, 1.01, 200)


@pytest.mark.parametrize(
    ("model", "y", "options", "words", "converged"),
    [
        (SV, STEADY, {}, "sigma (has collapsed|cannot be told)", False),
        (LEVEL, STEADY, {}, "level_var (has collapsed|cannot be told)", False),
        (LEVEL, np.arange(50.0) ** 1.5, {}, "obs_var (has collapsed|cannot be told)", False),
        (SV, POUND, {"method": "kim", "iterations": 2}, "not converged after 2", False),
        (SV, stretch(POUND[:200], 0), {}, "29 equal values", None),
        (MIXTURE, stretch(np.log(POUND[:200] ** 2), -3), {}, "29 equal values.*position 86", None),
        (MIXTURE, POUND[:100], {"iterations": 2}, r"np\.log\(y\*\*2\)", None),
        (SV, np.r_[POUND[:99], 1e3], {"fixed": ["sigma"]}, "position 99.*outlier", False),
        (SV, np.r_[POUND[:99], 1e3], {"fixed": ["sigma"], "particles": 50}, "position 99", False),
        (SV, TRIPLED_CRASH, {"fixed": ["sigma"], "iterations": 2}, "1987-10-19", None),
        (
            replace(SV, phi=0.2),
            POUND,
            {"method": "kim", "start": "model", "iterations": 1},
            "not clearly positive",
            False,
        ),
    ],
)
def test_trouble_is_put_into_words(model, y, options, words, converged):
    with warnings.catch_warnings(action="ignore"), pytest.warns(RuntimeWarning, match=words):
        fit = em(model, y, **{"particles": 400} | options)
    assert converged in (None, fit.converged)
    assert np.isfinite(fit.history).all(axis=None)
    assert np.isfinite(fit.summary()).all(axis=None)
    assert fit.se is None or not ("collapsed" in words or "positive" in words)
    assert "nan" not in repr(fit)


@pytest.mark.parametrize(
    ("model", "y", "options", "words"),
    [
        (POUND, SV, {}, "model is of type Series"),
        (replace(LINEAR, V=0), POUND, {"method": "kim"}, "no noise"),
        (LEVEL, np.ones(30), {}, "constant"),
        (LEVEL, POUND * 1e160, {}, "change its units"),
        (hs.SV, POUND, {}, "the class SV"),
        (SV, np.log((POUND / 100) ** 2), {}, "not their log squares"),
        (MIXTURE, POUND[:20], {}, "at least 21"),
        (SV, POUND, {"method": "A"}, "method is 'A'"),
        (SV, POUND, {"start": SV}, "start is"),
        (SV, POUND, {"fixed": ["q"]}, "fixed names"),
        (SV, POUND, {"fixed": ["mu", "phi", "sigma"]}, "nothing to estimate"),
        (SV, POUND, {"particles": 5}, "particles is 5"),
        (SV, POUND, {"particles": 10**10}, "memory"),
        (SV, POUND, {"tolerance": -1}, "tolerance is -1"),
        (SV, POUND, {"iterations": 0}, "iterations is 0"),
    ],
)
def test_bad_input(model, y, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        em(model, y, **options)


@pytest.mark.slow
@pytest.mark.sweep
def test_a_first_step_on_few_paths_does_not_jump_to_a_lesser_peak():
    returns = (100 * np.log(hs.datasets.pound_1999_2024())).diff()["2011":"2014"]
    y = np.log((returns - returns.mean()) ** 2)
    guess = hs.SVMixture(phi=0.9, q=1, m0=-2, m1=-5, r0=2, r1=8, pi=0.3)
    for seed in range(8):  # the other peak, at phi = -0.3, is 21 lower
        fit = hs.particle_em(guess, y, particles=400, progress=False, rng=seed)
        assert hs.log_likelihood(fit.model, y) == pytest.approx(-2150.786, abs=0.3)
