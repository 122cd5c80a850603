"""Both particle samplers pass the joint-distribution test, and planted errors fail it.

The data are redrawn between sweeps, which makes a stored likelihood stale. So for PMMH, a
conditional filter through the current path remakes it: that is a draw of the estimate from the
chain's own target, given the parameters and the path.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates.models import conjugate, inflation, parameters
from hiddenstates.models.series import with_lags
from hiddenstates.pmcmc import particle_gibbs, pmmh
from hiddenstates.pmcmc.posterior import Posterior
from hiddenstates.smc import loop
from hiddenstates.smc.engine import filter_pieces
from joint import LIMIT, normal_score, plant_in, worst_score
from project import in_ci

T, GAP = 4, 2
OF_H = {
    "mu": stats.norm(0.2, 0.5),
    "phi": stats.beta(12, 2, -1, 2),
    "sigma2": stats.invgamma(5, scale=1),
}
OF_TREND = {
    "level_var": stats.invgamma(4, scale=2),
    "low": stats.uniform(-1, 1.3),
    "high": stats.uniform(0.7, 1),
}


def truncated_score(x, mean, variance, low, high):
    sd = np.sqrt(variance)
    return normal_score(stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd), x)


def h_scores(h, p):
    d = h - p["mu"]
    return (
        np.c_[d[:, :1] * np.sqrt(1 - p["phi"] ** 2), d[:, 1:] - p["phi"] * d[:, :-1]] / p["sigma"]
    )


def trend_scores(tau, p):
    means, variances = np.c_[0 * tau[:, :1], tau[:, :-1]], p["level_var"] * np.ones(T + 1)
    variances[:, 0] = 1
    return truncated_score(tau, means, variances, p["low"], p["high"])


def posterior(model, y, prior, N, guided=False, threshold=1, ancestor_sampling=False):
    settings = loop.Settings.read(guided, False, "multinomial", threshold)
    pieces = filter_pieces(model, "test", settings, ["log_transition"])
    return Posterior(
        pieces, y, prior, (), N, settings._replace(ancestor_sampling=ancestor_sampling)
    )


class Case:
    """Subclasses give the mean of each observation, and the scores of the path."""

    chains = 250

    def __init__(self, sampler, N=3, **options):
        self.rng, self.sampler = np.random.default_rng(1), sampler
        options = {"ancestor_sampling": sampler == "gibbs"} | options
        self.target = posterior(self.model, np.linspace(-1, 1, T), self.prior, N, **options)
        self.unknowns = self.target.unknowns
        if sampler == "gibbs":
            shaping = particle_gibbs._shaping_the_start(self.target)
            self.chain = particle_gibbs.GibbsChain(self.target, shaping, self.rng)
            self.chain.root *= 12
        else:
            self.chain = pmmh.MarginalChain(self.target, self.rng)

    def room(self):
        width = len(self.unknowns.names) + len(self.target.held) + 1
        return np.empty((1, width)), np.empty((1, T, self.target.pieces.n))

    def draw_prior(self, rng):
        z = self.unknowns.draw(1, rng)[0]
        pieces = self.target.pieces.of(self.unknowns.at(z))
        path = [pieces.draw_initial(1, rng)]
        for t in range(T):
            path.append(pieces.draw("draw_transition", t, path[-1], None, rng))
        return z, np.vstack(path)

    def draw_data(self, z, path, rng):
        y = self.mean(path[1:], self.unknowns.values(z)) + rng.normal(0, np.exp(path[1:, -1] / 2))
        return np.where(np.arange(T) == GAP, np.nan, y)

    def mean(self, x, p):
        return 0

    def noise(self, y, x, p):
        return y - self.mean(x[:, 1:], p)

    def sweep(self, z, path, y):
        target, unknowns, chain = self.target, self.unknowns, self.chain
        target.series = target.series._replace(values=y[:, None])
        target.data, chain.path = with_lags(self.model, y[:, None]), path
        if self.sampler == "gibbs":
            chain.move_to(unknowns.values(z))
            chain.advance(*self.room(), False)
            return unknowns.coordinates(chain.values), chain.path
        chain.z, chain.log_prior = z, unknowns.log_prior(z)
        chain.loglik = target.run(unknowns.at(z), chain.record, self.rng, path)[0]
        for _ in range(3):
            chain.step()
        return chain.z, chain.path

    def scores(self, z, x, y):
        p = vars(self.model) | self.target.unknowns.values(z)
        p = {name: np.c_[value * np.ones(len(z))] for name, value in p.items()}
        each = self.unknowns.each.items()
        laws = [normal_score(u.prior.law, p[name] ** (1 + u.squared)) for name, u in each]
        return *laws, self.noise(y, x, p) * np.exp(-x[:, 1:, -1] / 2), self.path_scores(x, p)

    def path_scores(self, x, p):
        return h_scores(x[..., 0], p)


class Plain(Case):
    model, prior = hs.SV(mu=0, phi=0.3, sigma=0.7), OF_H


class NotConjugate(Plain):
    prior = {"mu": stats.t(5, 0, 0.5), "phi": stats.uniform(0, 0.9)} | {
        "sigma": stats.gamma(9, 0, 0.08)
    }


class InMean(Case):
    model = hs.SVInMean(mu=0, phi=0.3, sigma=0.7, intercept=0, premium=0)
    prior = OF_H | {"intercept": stats.norm(0.5, 0.7), "premium": stats.norm(-0.3, 0.4)}
    prior["phi"] = stats.truncnorm(-3.5, 1.5, 0.4, 0.4)

    def mean(self, x, p):
        return p["intercept"] + p["premium"] * np.exp(x[..., 0])


class Bounded(Case):
    model = hs.TrendSV(level_var=0.5, mu=0, phi=0.3, sigma=0.7, low=-0.5, high=1.2, m0=0, C0=1)
    prior = OF_H | OF_TREND

    def mean(self, x, p):
        return x[..., 0]

    def path_scores(self, x, p):
        return np.c_[trend_scores(x[..., 0], p), h_scores(x[..., 1], p)[:, 1:]]


class Unbounded(Bounded):
    model = replace(Bounded.model, low=-np.inf, high=np.inf)
    prior = OF_H | {"level_var": OF_TREND["level_var"]}


class Lagged(Case):
    """The first value is given, as the model takes it to be, and the last is missing."""

    model = hs.ARTrendBound(level_var=5, rho_var=0.1, sigma=0.7, low=-4, high=4, C0=1)
    prior = {"low": stats.uniform(-7, 4), "high": stats.uniform(3, 4), "sigma2": OF_H["sigma2"]} | {
        "level_var": stats.invgamma(4, scale=60),
        "rho_var": stats.invgamma(4, scale=0.5),
    }

    def draw_data(self, z, path, rng):
        y, (tau, rho, h) = np.array([1.5, 0, 0, np.nan]), path[1:].T
        for t in (1, 2):
            y[t] = rng.normal(tau[t] + rho[t] * (y[t - 1] - tau[t - 1]), np.exp(h[t] / 2))
        return y

    def noise(self, y, x, p):
        gap = y - x[:, 1:, 0]
        return gap - x[:, 1:, 1] * np.c_[np.full(len(y), np.nan), gap[:, :-1]]

    def path_scores(self, x, p):
        rho = truncated_score(x[:, 1:, 1], x[:, :-1, 1], p["rho_var"], 0, 1)
        return np.c_[trend_scores(x[..., 0], p), rho, np.diff(x[..., 2]) / p["sigma"]]


def worst(case):
    return worst_score(case, chains=case.chains, steps=8)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Plain, {"N": 2}),
        (Plain, {"ancestor_sampling": False}),
        (Plain, {"N": 5, "threshold": 0.8, "guided": True}),
        in_ci(False, NotConjugate, {}),
        (InMean, {}),
        (Unbounded, {}),
        in_ci(False, Bounded, {"threshold": 0.9}),
        in_ci(False, Lagged, {}),
    ],
)
def test_particle_gibbs(kind, options):
    assert worst(kind("gibbs", **options)) < LIMIT


@pytest.mark.parametrize("kind", [in_ci(k is Plain, k) for k in (Plain, InMean, Bounded, Lagged)])
def test_pmmh(kind):
    assert worst(kind("pmmh")) < LIMIT


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("kind", "sampler", "error"),
    [
        (
            Plain,
            "gibbs",
            (
                loop,
                "advance",
                "log_w, 1.0, log_move(theta, t, x, ta",
                "log_w, 0.0, log_move(theta, t, x, ta",
            ),
        ),
        (InMean, "gibbs", (conjugate, "regression", " + mean / sd**2", "")),
        (Bounded, "gibbs", (inflation, "_trend_parameters", " - masses.sum(axis=1)", "")),
        (
            NotConjugate,
            "gibbs",
            (particle_gibbs.GibbsChain, "log_density", "total += pieces", "_ = pieces"),
        ),
        (
            Plain,
            "pmmh",
            (
                pmmh.MarginalChain,
                "step",
                "= z, log_prior, loglik, path",
                "= z, log_prior, loglik, self.path",
            ),
        ),
        (Bounded, "pmmh", (parameters.Parameter, "log_prior", " + slope", "")),
    ],
)
def test_a_planted_error_is_found(kind, sampler, error, monkeypatch):
    plant_in(monkeypatch, *error)
    assert worst(kind(sampler)) > LIMIT


@dataclass(frozen=True)
class Differences(hs.Model):
    """Independent states, of which only the changes are seen. The lag matters far more here."""

    V: float = 0.1

    def draw_initial(self, size, rng):
        return rng.standard_normal(size)

    def draw_transition(self, t, x, rng):
        return rng.standard_normal(len(x))

    def log_transition(self, t, x, x_new):
        return -0.5 * (x_new**2 + np.log(2 * np.pi))

    def log_observation_from(self, t, x, x_new, y):
        return -0.5 * ((y - x_new + x) ** 2 / self.V + np.log(2 * np.pi * self.V))


@pytest.mark.parametrize("planted", [False, True])
def test_ancestor_weights_hold_a_lagged_observation(planted, monkeypatch):
    if planted:
        plant_in(monkeypatch, loop, "advance", "if settings.both_states and seen", "if False")
    model, rng, y = Differences(), np.random.default_rng(0), np.array([1.0, -2, 2, -1])
    filters = posterior(model, y, {"V": stats.uniform(0.05, 0.1)}, 2, ancestor_sampling=True)
    D = np.diff(np.eye(5), axis=0)
    cov = np.linalg.inv(np.eye(5) + D.T @ D / model.V)
    paths = rng.multivariate_normal(cov @ D.T @ y / model.V, cov, 2000)
    record = filters.new_record()
    moved = np.array([filters.run(model, record, rng, x[:, None])[1][:, 0] for x in paths])
    change = ((y - moved @ D.T) ** 2 - (y - paths @ D.T) ** 2).sum(axis=1)
    assert np.mean(moved != paths) > 0.02
    assert (abs(change.mean()) > LIMIT * stats.sem(change)) == planted
