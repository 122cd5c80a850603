"""The sampler for leverage: the joint-distribution test, quadrature, and stochvol's answers."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import hiddenstates as hs
from hiddenstates.mcmc.sv import leverage, parameters
from hiddenstates.models.unknowns import Priors
from joint import LIMIT, normal_score, plant, worst_score
from project import ROOT, in_ci

pytestmark = pytest.mark.slow

GAP = np.array([0, 0, np.nan, 0, 0, 0])
LAWS = {
    "mu": stats.norm(1, 0.7),
    "phi": stats.beta(8, 2, -1, 2),
    "sigma2": stats.invgamma(4, 0, 2),
    "rho": stats.beta(2, 6, -1, 2),
    "nu": stats.gamma(2, 2, 2),
}
START = hs.SVLeverage(mu=0, phi=0.9, sigma=0.3, rho=-0.3, nu=8)
RETURNS = hs.log_returns(hs.datasets.sp500())


class Case:
    """The unknowns are the parameters, the path and each day's scale, as the model defines them."""

    def __init__(self, normal=False):
        self.laws = {k: law for k, law in LAWS.items() if not (normal and k == "nu")}
        start = replace(START, nu=np.inf) if normal else START
        self.prior = parameters.read_prior(Priors.read(start, self.laws, ()))
        self.normal, self.rng = normal, np.random.default_rng(1)

    def draw_prior(self, rng):
        mu, phi, W, rho, nu = [*(law.rvs(random_state=rng) for law in self.laws.values()), np.inf][
            :5
        ]
        h = [rng.normal(mu, np.sqrt(W / (1 - phi**2)))]
        for _ in GAP[1:]:
            h.append(rng.normal(mu + phi * (h[-1] - mu), np.sqrt(W)))
        scales = np.ones(6) if self.normal else (nu - 2) / rng.chisquare(nu, 6)
        return np.array([mu, phi, np.sqrt(W), rho, nu]), np.array(h), scales

    def given_path(self, theta, h):
        """Give the mean and sd of each return's normal shock, given the step that follows it."""
        mu, phi, sigma, rho = np.moveaxis(theta[..., :4, None], -2, 0)
        steps = (np.roll(h, -1, -1) - mu - phi * (h - mu)) / sigma
        rho = rho * (np.arange(6) < 5)
        return steps, rho * steps, np.sqrt(1 - rho**2)

    def draw_data(self, theta, h, scales, rng):
        return np.exp(h / 2) * np.sqrt(scales) * rng.normal(*self.given_path(theta, h)[1:]) + GAP

    def sweep(self, theta, h, scales, y):
        def to_gamma(theta, h):
            return (theta[4] - 2 + np.nan_to_num(y) ** 2 * np.exp(-h)) / (theta[4] + 1)

        x, a = np.zeros(6), (theta[4] + 1) / 2
        if not self.normal:  # on a day with no return, x is a spare variable with its own law
            cubes = np.where(np.isnan(y), self.rng.gamma(a, 1 / a, 6), to_gamma(theta, h) / scales)
            x = (np.cbrt(cubes) - 1 + 1 / (9 * a)) * 3 * np.sqrt(a)
        theta, h, values = theta.copy(), h.copy(), np.empty((2, 6))
        state = theta, h, x, np.linspace(0, 2, 6), 0.6 * np.eye(4)
        leverage.sweeps((1, -1), y, self.prior, state, self.rng, values, np.empty((2, 6, 1)))
        if not self.normal:
            a = (theta[4] + 1) / 2
            scales = to_gamma(theta, h) / (1 - 1 / (9 * a) + x / (3 * np.sqrt(a))) ** 3
        return theta, h, scales

    def scores(self, theta, h, scales, y):
        (mu, phi, sigma, rho, nu), (steps, mean, sd) = theta.T[..., None], self.given_path(theta, h)
        own = map(normal_score, self.laws.values(), (mu, phi, sigma**2, rho, nu))
        first = (h[:, :1] - mu) / sigma * np.sqrt(1 - phi**2)
        found = [*own, first, steps[:, :-1], (y * np.exp(-h / 2) / np.sqrt(scales) - mean) / sd]
        return (
            found
            if self.normal
            else [*found, normal_score(stats.chi2(nu), (nu - 2) / scales) + GAP]
        )


@pytest.mark.parametrize("chains", [500, in_ci(False, 1500)])
@pytest.mark.parametrize("normal", [False, True])
def test_the_sampler_keeps_the_joint_distribution(normal, chains):
    assert worst_score(Case(normal), chains=chains) < LIMIT


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("_sum_logs(work[INVERSE]) / 2 + ", ""),
        (" + math.log(nu - 2)", ""),
        ("(1 - seen[1] / 2)", "(1 - T / 2)"),
        ("gain -= usual / 2", "gain -= 0"),
        ("(a - 0.5) * math.log(a)", "a * math.log(a)"),
    ],
)
def test_a_planted_error_is_found(monkeypatch, right, wrong):
    plant(monkeypatch, leverage, right, wrong)
    assert worst_score(Case(), chains=1500) > LIMIT


@pytest.mark.parametrize("name", ["rho", "nu"])
def test_one_parameter_against_quadrature_with_a_crash_gaps_and_zeros(name):
    y = RETURNS["1987-08":"1987-12"].copy()
    y.iloc[[0, 30, 31, -1]], y.iloc[[10, 57]] = np.nan, 0
    values = LAWS[name].ppf((np.arange(100) + 0.5) / 100)
    w = special.softmax([hs.log_likelihood(replace(START, **{name: v}), y) for v in values])
    fixed = [key for key in parameters.PARAMETERS if key != name]
    post = hs.sample_sv(y, start=START, prior={name: LAWS[name]}, fixed=fixed, rng=1)
    found = post.summary().loc[name]
    assert found["mean"] == pytest.approx(w @ values, abs=5 * found["mcse"] + 0.02 * found["sd"])


def test_against_stochvol_on_the_1980s():
    """`benchmarks/leverage.py` writes the file, from svtlsample under these priors."""
    theirs = json.loads((ROOT / "tests/mcmc/stochvol.json").read_text())
    prior = {"mu": stats.norm(0, 100), "phi": stats.beta(5, 1.5, -1, 2), "sigma": stats.halfnorm()}
    post = hs.sample_sv(RETURNS - RETURNS.mean(), start=START, prior=prior, draws=4000, rng=1)
    for name, row in post.summary().iterrows():
        errors = np.hypot(row["mcse"], theirs[name]["mcse"])
        assert row["mean"] == pytest.approx(theirs[name]["mean"], abs=5 * errors), name


def test_draws_resume_are_saved_and_forecast(tmp_path):
    y, options = RETURNS[:200], {"start": replace(START, nu=np.inf), "chains": 2, "burn": 50}
    whole, half = (hs.sample_sv(y, draws=n, rng=1, **options) for n in (200, 100))
    half.save(tmp_path / "half.npz")
    rest = hs.sample_sv(y, draws=100, resume=hs.load_draws(tmp_path / "half.npz"), **options)
    assert list(rest) == ["mu", "phi", "sigma", "rho"]
    assert (rest["rho"] == whole["rho"]).all()
    assert hs.forecast(whole, y, steps=2, paths=50, rng=1).paths.shape == (50, 2)
    with pytest.raises(TypeError, match=r"hs\.forecast"):
        whole.forecast(steps=2)
    with pytest.raises(ValueError, match="not for a model with leverage"):
        hs.sample_sv(y, start=START, method="block")
