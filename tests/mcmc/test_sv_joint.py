"""The joint-distribution test of every SV sampler, and errors that it must find."""

import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates.mcmc.sv import (
    blocks,
    chain,
    gaussian,
    mixture,
    normals,
    parameters,
    single,
    standardised,
)
from hiddenstates.models.unknowns import Priors
from joint import LIMIT, normal_score, plant, worst_score
from project import in_ci

pytestmark = pytest.mark.slow

GAP = np.array([0, 0, np.nan, 0, 0, 0])
LAWS = {"mu": stats.norm(1, 0.7), "phi": stats.beta(8, 2, -1, 2), "sigma2": stats.invgamma(4, 0, 2)}


class Case:
    """An approximate sampler is tested on data from the mixture that it assumes."""

    def __init__(self, method, table=None, laws=LAWS):
        self.method, self.table, self.laws = method, table, laws
        unknowns = Priors.read(hs.SV(mu=0, phi=0.5, sigma=1), laws, ())
        self.prior, self.rng = parameters.read_prior(unknowns), np.random.default_rng(1)

    def draw_prior(self, rng):
        mu, phi, W = (law.rvs(random_state=rng) for law in self.laws.values())
        h = [rng.normal(mu, np.sqrt(W / (1 - phi**2)))]
        for _ in GAP[1:]:
            h.append(rng.normal(mu + phi * (h[-1] - mu), np.sqrt(W)))
        return np.array([mu, phi, np.sqrt(W)]), np.array(h)

    def draw_data(self, theta, h, rng):
        if self.table is None:
            return np.exp(h) * rng.chisquare(1, len(h)) + GAP
        weights, means, variances = self.table
        k = rng.choice(len(weights), len(h), p=weights)
        return np.exp(h + rng.normal(means[k], np.sqrt(variances[k]))) + GAP

    def sweep(self, theta, h, y2):
        run = chain.SVChain(self.method, y2, 1.0, 2, self.prior, theta.copy(), self.rng)
        run.h[:], values, paths = h, np.empty((2, 4)), np.empty((2, len(h), 1))
        run.advance(values, paths, False)  # the second sweep uses what the first left behind
        return values[1, :3], paths[1, :, 0]

    def scores(self, theta, h, y2):
        mu, phi, sigma = theta.T[:, :, None]
        u, noise = (h - mu) / sigma, np.log(y2) - h
        if self.table is None:
            seen = normal_score(stats.chi2(1), np.exp(noise))
        else:
            weights, means, variances = self.table
            below = stats.norm.cdf(noise[..., None], means, np.sqrt(variances)) @ weights
            seen = stats.norm.ppf(below)
        own = map(normal_score, self.laws.values(), (mu, phi, sigma**2))
        return *own, u[:, :1] * np.sqrt(1 - phi**2), u[:, 1:] - phi * u[:, :-1], seen


@pytest.fixture(autouse=True)
def crude_mixture(monkeypatch):
    """Make the exact samplers' proposal a poor one, so that their correction has work to do."""
    monkeypatch.setattr(normals, "TEN", np.array([[0.6, 0.4], [0.5, -2], [1.5, 7]]))
    monkeypatch.setattr(mixture, "NEAR_ZERO", 0.1)


def score(method):
    return worst_score(Case(method, chain.APPROXIMATE.get(method)))


@pytest.mark.parametrize("method", [name for name in chain.METHODS if "uncorrected" not in name])
def test_a_sampler_keeps_the_joint_distribution(method):
    assert score(method) < LIMIT


@pytest.mark.parametrize("method", ["centred", "non-centred", "integrated", "standardised"])
def test_priors_outside_the_conjugate_families(method):
    laws = {"mu": stats.laplace(1, 0.5), "phi": stats.uniform(0.2, 0.7), "sigma2": stats.expon(0.1)}
    assert worst_score(Case(method, laws=laws)) < LIMIT


@pytest.mark.parametrize("offset", [-2, 2])
def test_a_standardised_step_of_no_length_is_accepted_however_poor_the_expansion(offset):
    case, root = Case("standardised"), 1e-9 * np.eye(2)
    for _ in range(20):
        theta, h = case.draw_prior(case.rng)
        data, before = (np.exp(h), h + offset), theta.copy()
        work = np.empty((blocks.ROWS, len(h)))
        standardised._move(data, work, case.prior, (-1, root), case.rng, (theta, h))
        assert 0 < np.abs(theta - before).max() < 1e-7


def test_the_uncorrected_block_sampler_does_not():
    assert score("block-uncorrected") > LIMIT


def test_one_normal_is_not_the_real_model():
    assert worst_score(Case("approximate-1")) > LIMIT


# Each error is (module, right, wrong), then the module to reload, then the samplers it must fail.
ERRORS = [
    ((single, "variance = W / (1 + phi**2)", "variance = W"), None, chain.SINGLE),
    ((single, " - pull * (new - old)", ""), None, ["independence"]),
    ((parameters, "(prior.b - 1)", "(prior.b - 1.5)"), single, ["random-walk"]),
    ((blocks, "max(excess, 0.0) -", "9 * excess -"), None, ["block"]),
    ((standardised, "proposed += blocks", "proposed += 9 * blocks"), None, ["standardised"]),
    ((gaussian, "/ math.sqrt(share * W)", "/ math.sqrt(W)"), standardised, ["standardised"]),
    ((mixture, "(proposed, weight)", "(proposed / 3, weight / 3)"), None, chain.EXACT_MIXTURES),
    ((mixture, "(2 * prior.alpha + 1)", "(2 * prior.alpha)"), None, ["non-centred"]),
    ((gaussian, "(total + math.log(product))", "total"), mixture, ["integrated"]),
    ((mixture, "logs[t] - means[k]", "logs[t] - means[k] / 2"), None, chain.APPROXIMATE),
]


@pytest.mark.parametrize(
    ("error", "user", "methods"),
    [in_ci(i == 0, *error) for i, error in enumerate(ERRORS)],
)
def test_a_planted_error_is_found(monkeypatch, error, user, methods):
    plant(monkeypatch, *error)
    if user:
        plant(monkeypatch, user, "def sweeps(", "def sweeps(")
    monkeypatch.setattr(mixture, "NEAR_ZERO", 0.1)
    for method in methods:
        assert score(method) > LIMIT, method
