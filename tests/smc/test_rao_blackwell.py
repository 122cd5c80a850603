"""The Rao-Blackwellised filter against a Kalman filter along every path of regimes."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import hiddenstates as hs

CALM = hs.DLM(
    F=[[1, 0], [1, 1]],
    G=[[1, 1], [0, 1]],
    V=np.eye(2),
    W=np.diag([0, 0.1]),
    m0=[0, 1],
    C0=np.eye(2),
)
WILD = replace(CALM, G=[[0.5, 0], [0.3, 1]], V=[[4, 1], [1, 2]], W=[[3, 1], [1, 1]])
P = np.array([[0.8, 0.2], [0.4, 0.6]])
MODEL = hs.SwitchingDLM(regimes=[CALM, WILD], transition=P)
Y = np.array([[1.2, 2], [np.nan, 4.5], [np.nan, np.nan], [-1, 0.4], [0.5, 3]])


def test_against_every_path():
    rows = []
    for path in product([0, 1], repeat=5):
        stacks = {k: np.array([getattr(MODEL.regimes[s], k) for s in path]) for k in "FGVW"}
        run = hs.kalman_filter(replace(CALM, **stacks), Y)
        prior = [2 / 3, 1 / 3][path[0]] * P[path[:-1], path[1:]].prod()
        cov = np.pad(run.cov[-1], (1, 0))
        rows.append((run.loglik + np.log(prior), [path[-1], *run.mean[-1]], cov))
    logs, means, covs = map(np.array, zip(*rows, strict=True))
    w = special.softmax(logs)
    exact = [
        1,
        *(w @ means),
        *(np.tensordot(w, covs, 1) + np.cov(means.T, aweights=w, ddof=0)).flat,
    ]

    runs = [hs.rao_blackwellised_filter(MODEL, Y, particles=2000, rng=seed) for seed in range(40)]
    found = [
        [np.exp(r.loglik - special.logsumexp(logs)), *r.mean[-1], *r.cov[-1].flat] for r in runs
    ]
    assert (abs(np.mean(found, axis=0) - exact) < 5 * stats.sem(found)).all()
    assert runs[0].names == ("regime", "x[0]", "x[1]")


def test_with_one_regime_two_particles_are_exact():
    model = hs.SwitchingDLM(regimes=[WILD], transition=[[1]])
    found, exact = (
        hs.rao_blackwellised_filter(model, Y, particles=2, rng=1),
        hs.kalman_filter(WILD, Y),
    )
    assert found.log_predictive == pytest.approx(exact.log_predictive)
    assert found.cov[:, 1:, 1:] == pytest.approx(exact.cov)


@dataclass(frozen=True)
class NoisyVolatility(hs.Model):
    """A level, seen through noise whose log variance is a random walk."""

    def draw_initial(self, size, rng):
        return rng.standard_normal((size, 2))

    def draw_transition(self, t, x, rng):
        return x + 0.5 * rng.standard_normal(x.shape)

    def log_observation(self, t, x, y):
        return -((y - x[:, 1]) ** 2 * np.exp(-x[:, 0]) + x[:, 0] + np.log(2 * np.pi)) / 2

    def linear_start(self):
        return 0, 1

    def linear_part(self, t, x):
        return 1, 1, np.exp(x[:, 0]), 0.25


def test_a_readers_model_agrees_with_the_bootstrap_filter_and_varies_less():
    y = np.random.default_rng(0).normal(size=15).cumsum()
    ours, plain = (
        np.array([run(NoisyVolatility(), y, particles=1000, rng=seed).loglik for seed in range(60)])
        for run in (hs.rao_blackwellised_filter, hs.particle_filter)
    )
    assert abs(ours.mean() - plain.mean()) < 5 * np.hypot(stats.sem(ours), stats.sem(plain))
    assert ours.var() < plain.var()


@pytest.mark.parametrize(
    ("regimes", "words"),
    [
        ([CALM], "give 2 linear models"),
        ([CALM, hs.LocalLevel(obs_var=1, level_var=1)], "differ in size"),
        ([CALM, replace(WILD, m0=[5, 5])], "one proper start"),
        ([CALM, hs.SV(mu=0, phi=0.5, sigma=1)], "not linear"),
    ],
)
def test_regimes_that_do_not_match_are_refused(regimes, words):
    with pytest.raises((TypeError, ValueError), match=words):
        hs.SwitchingDLM(regimes=regimes, transition=P)


def test_a_method_that_needs_a_density_refuses_a_regime_without_one():
    with pytest.raises(ValueError, match="no noise of its own"):
        hs.particle_smoother(MODEL, Y)
