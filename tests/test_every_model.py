"""Every model goes through every method, which agrees with an independent answer or says why not.

The first five models are a reader's: they are written here, with public names only. The
independent answer is importance sampling from the prior, on a short series, by code in this file.
"""

import copy
import math
import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import hiddenstates as hs
from project import in_ci

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The effective size")]


def log_normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def next_log_variance(model, x):
    mean = model.mu + model.phi * (x - model.mu)
    if np.isnan(model.previous):
        return mean, model.sigma
    shock = np.tanh(model.previous * np.exp(-x / 2) / 3) * 3
    return mean + model.sigma * model.rho * shock, model.sigma * np.sqrt(1 - model.rho**2)


@dataclass(frozen=True, kw_only=True)
class LeverageT(hs.SV):
    """Yesterday's standardised return, softly bounded, moves today's log variance."""

    rho: float = hs.parameter(low=-1, high=1, prior=stats.uniform(-1, 2))
    nu: float = hs.parameter(low=2, prior=stats.gamma(2, loc=2, scale=5))
    previous: float = hs.lagged()

    def draw_transition(self, t, x, rng):
        mean, sd = next_log_variance(self, x)
        return mean + sd * rng.standard_normal(len(x))

    def log_transition(self, t, x, x_new):
        mean, sd = next_log_variance(self, x)
        return log_normal(x_new, mean, sd)

    def draw_observation(self, t, x, rng):
        return np.exp(x / 2) * rng.standard_t(self.nu, len(x))

    def log_observation(self, t, x, y):
        nu = self.nu
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * nu) / 2
        return constant - x / 2 - (nu + 1) / 2 * np.log1p(y**2 * np.exp(-x) / nu)


@dataclass(frozen=True)
class Counts(hs.Model):
    price: np.ndarray = hs.covariate()
    slope: float = hs.parameter(-0.5, prior=getattr(stats, "Normal", stats.norm)())
    phi: float = hs.parameter(0.7, low=-1, high=1, prior=stats.uniform(-1, 2))
    sigma: float = hs.parameter(0.4, low=0, prior=stats.halfnorm())

    def draw_initial(self, size, rng):
        return self.sigma / np.sqrt(1 - self.phi**2) * rng.standard_normal(size)

    def log_initial(self, x):
        return log_normal(x, 0, self.sigma / np.sqrt(1 - self.phi**2))

    def draw_transition(self, t, x, rng):
        return self.phi * x + self.sigma * rng.standard_normal(len(x))

    def log_transition(self, t, x, x_new):
        return log_normal(x_new, self.phi * x, self.sigma)

    def draw_observation(self, t, x, rng):
        return rng.poisson(np.exp(1 + x + self.slope * self.price[t]))

    def log_observation(self, t, x, y):
        log_rate = 1 + x + self.slope * self.price[t]
        return y * log_rate - np.exp(log_rate) - math.lgamma(y + 1)


@dataclass(frozen=True)
class StockWatson(hs.Model):
    """A trend whose steps have one stochastic volatility, seen through noise with another."""

    level: float = hs.parameter(0.0, prior=stats.norm(0, 1))
    gamma: float = hs.parameter(0.2, low=0, prior=stats.halfnorm(0, 0.5))
    state_names = ("trend", "of_steps", "of_noise")

    def draw_initial(self, size, rng):
        return np.array([0, -1, 0]) + 0.5 * rng.standard_normal((size, 3))

    def log_initial(self, x):
        return log_normal(x, np.array([0, -1, 0]), 0.5).sum(axis=1)

    def draw_transition(self, t, x, rng):
        z = rng.standard_normal(x.shape)
        new = x + self.gamma * z
        new[:, 0] = x[:, 0] + np.exp(new[:, 1] / 2) * z[:, 0]
        return new

    def log_transition(self, t, x, x_new):
        total = log_normal(x_new[:, 0], x[:, 0], np.exp(x_new[:, 1] / 2))
        total += log_normal(x_new[:, 1], x[:, 1], self.gamma)
        return total + log_normal(x_new[:, 2], x[:, 2], self.gamma)

    def draw_observation(self, t, x, rng):
        return x[:, 0] + np.exp((self.level + x[:, 2]) / 2) * rng.standard_normal(len(x))

    def log_observation(self, t, x, y):
        return log_normal(y, x[:, 0], np.exp((self.level + x[:, 2]) / 2))


@dataclass(frozen=True)
class NoisyAR(hs.LinearModel):
    phi: float = hs.parameter(0.6, low=-1, high=1)
    W: float = hs.parameter(1.0, low=0)
    V: float = hs.parameter(1.0, low=0)

    def to_dlm(self):
        return hs.DLM(F=[[1]], G=[[self.phi]], V=[[self.V]], W=[[self.W]], m0=[0], C0="stationary")


@dataclass(frozen=True)
class Spring(hs.NonlinearGaussian):
    V: float = hs.parameter(1.0, low=0)

    def initial_moments(self):
        return 0.5, 1

    def transition_moments(self, t, x):
        return x - 0.5 * np.sin(x), 0.3

    def observation_moments(self, t, x):
        return x + np.tanh(x), self.V


SHORT, LONG = 5, 60
DATES = pd.date_range("2020-01-01", periods=LONG, freq="MS")
PRICE = pd.Series(np.cos(np.arange(LONG)), DATES)
H, V = {"mu": 0, "phi": 0.7, "sigma": 0.5}, ("obs_var", stats.invgamma(4, scale=4))
MU, W = ("mu", stats.norm(0.3, 0.7)), ("level_var", stats.invgamma(5, scale=1.2))
# Each model, with the one parameter that is unknown, and its prior.
P = {"transition": [[0.8, 0.2], [0.3, 0.7]]}
REGIMES = [hs.LocalLevel(obs_var=1, level_var=W, C0=1) for W in (0.02, 3)]
MODELS = {
    "spring": (Spring(), "V", V[1]),
    "our leverage": (hs.SVLeverage(**H, rho=-0.7, nu=6), *MU),
    "HMM": (hs.HMM(**P, means=[0, 1.5], variances=[1, 2]), "means[0]", MU[1]),
    "switching regression": (
        hs.SwitchingRegression(PRICE, **P, coefficients=[0, 3], variances=1),
        "variances[0]",
        V[1],
    ),
    "switching DLM": (hs.SwitchingDLM(regimes=REGIMES, **P), "transition[0,1]", stats.beta(4, 6)),
    "leverage": (LeverageT(**H, rho=-0.7, nu=6), *MU),
    "counts": (Counts(PRICE), "slope", stats.norm(0, 0.5)),
    "Stock and Watson": (StockWatson(), "level", stats.norm(0.3, 0.6)),
    "noisy AR": (NoisyAR(), "phi", stats.beta(4, 2, -1, 2)),
    "SV": (hs.SV(**H), *MU),
    "in mean": (hs.SVInMean(**H, intercept=0.3, premium=-0.4), *MU),
    "mixture": (hs.SVMixture(phi=0.7, q=0.5, m0=0, m1=-3, r0=1, r1=3, pi=0.3), "m0", MU[1]),
    "switching": (hs.SwitchingSV(**H, gap=1, stay_calm=0.8, stay_stormy=0.7, rho=0.4), *MU),
    "trend SV": (hs.TrendSV(**H, level_var=0.3, low=-2, high=2, m0=0, C0=1), *MU),
    "AR trend": (hs.ARTrendBound(level_var=0.3, low=-2, high=2, C0=1), *W),
    "growth": (hs.NonlinearGrowth(beta=1, gamma=2, state_var=2, C0=1), *V),
    "level": (hs.LocalLevel(obs_var=1, level_var=0.3, C0=1), *V),
    "trend": (hs.Trend(obs_var=1.5, level_var=0.2, slope_var=0.02, C0=0.2), *V),
    "seasonal": (hs.Seasonal(3, obs_var=1, seasonal_var=0.2, C0=1), *V),
    "regression": (hs.Regression(PRICE, obs_var=1, coef_var=0.2, C0=1), *V),
    "ARMA": (hs.ARMA(ar=[0.5], ma=[0.4], shock_var=0.2, obs_var=1), *V),
    "cycle": (hs.Cycle(period=6, damping=0.8, cycle_var=0.2, obs_var=1), *V),
    "factor": (hs.DynamicFactor(loadings=[0.5], ar=[0.6], obs_var=1), *V),
    "DLM": (hs.DLM(F=2, G=0.5, V=2, W=0.5, m0=1, C0=1), "V", V[1]),
    "sum": (NoisyAR(W=0.3) + hs.Regression(PRICE, coef_var=0.1, C0=1), "V", V[1]),
}
LINEAR = {name for name, (model, *_) in MODELS.items() if isinstance(model, hs.LinearModel)}
VECTOR = {"Stock and Watson", "switching", "trend SV", "AR trend", "trend", "seasonal", "sum"}
VECTOR |= {"ARMA", "cycle", "switching DLM"}
FINITE = {"HMM", "switching regression"}
SINGULAR = {"seasonal", "ARMA"}
KALMAN = [
    "kalman_filter",
    "kalman_smoother",
    "kalman_em",
    "ffbs",
    "precision_sampler",
    "sample_dlm",
]


def refusal(name, method):
    """Give the words in which a method must refuse a model, if it must."""
    if method in ("viterbi", "ffbs") and name in FINITE:
        return ""
    if method == "viterbi":
        return "not a model that lists its states"
    if method == "rao_blackwellised_filter":
        return "add linear_start" * (name != "switching DLM")
    if method.startswith(("extended", "unscented")):
        return "and observation_moments" * (name not in {*LINEAR, "spring", "SV", "growth"})
    if name in {*FINITE, "switching DLM"} and method == "liu_west":
        return "entry of an array"
    if name in FINITE and method == "sample_nonlinear":
        return "has no density"
    if method in KALMAN:
        singular = name in SINGULAR and method == "precision_sampler"
        return "singular W" if singular else "" if name in LINEAR else "not linear and Gaussian"
    if method in ("grid_filter", "grid_smoother", "sample_nonlinear"):
        return "needs a scalar state" * (name in VECTOR)
    if method in ("log_likelihood", "maximum_likelihood"):
        return "needs a scalar state" * (name in VECTOR - LINEAR - {"switching"})
    if method in ("particle_smoother", "particle_gibbs"):
        return "no noise of its own" * (name in SINGULAR)
    return "not the basic SV model" * (method == "sample_sv" and name not in ("SV", "our leverage"))


@cache
def series(name):
    y = pd.Series(MODELS[name][0].simulate(LONG, rng=3).y, DATES)
    return y if name == "leverage" else y.mask(DATES[2] == DATES)


def prior_paths(model, y, size, rng):
    """Draw paths from the prior, a step beyond y. Give them, their log weights and a next y."""
    if isinstance(model, hs.LinearModel):
        d = model.to_dlm()
        C0 = d.C0 if isinstance(d.C0, np.ndarray) else linalg.solve_discrete_lyapunov(d.G, d.W)
        x, log_w = [rng.multivariate_normal(d.m0, C0, size)], 0
        for t, value in enumerate([*y, np.nan]):
            x.append(x[-1] @ d.G.T + rng.multivariate_normal(0 * d.m0, d.W, size))
            mean = x[-1] @ (d.F[t] if d.F.ndim == 3 else d.F)[0]
            log_w = log_w + np.nan_to_num(log_normal(value, mean, d.V.item() ** 0.5))
        return np.stack(x[1:], 1), log_w, rng.normal(mean, d.V.item() ** 0.5)
    model, paired = copy.copy(model), isinstance(model, hs.SwitchingSV | hs.ARTrendBound)
    vars(model)["X"] = PRICE.to_numpy()[:, None]
    vars(model)["price"], x, log_w = (
        PRICE.to_numpy(),
        [model.draw_initial(size, rng)],
        np.zeros(size),
    )
    for t, (previous, value) in enumerate(zip([np.nan, *y], [*y, np.nan], strict=True)):
        vars(model)["previous"], told = previous, np.array([value, previous]) if paired else value
        x.append(model.draw_transition(t, x[-1], rng))
        both = (t, *x[-2:]) if hasattr(model, "log_observation_from") else None
        if not np.isnan(told).any():
            fit = model.log_observation_from(*both, told) if both else None
            log_w += model.log_observation(t, x[-1], told) if fit is None else fit
    ahead = (
        model.draw_observation_from(*both, rng) if both else model.draw_observation(t, x[-1], rng)
    )
    return np.stack(x[1:], 1).reshape(size, len(x) - 1, -1), log_w, ahead


def average(values, log_w):
    """Give a weighted mean, and its standard error."""
    w, values = special.softmax(log_w), np.reshape(values, (len(log_w), -1))
    return w @ values, np.sqrt(w**2 @ (values - w @ values) ** 2)


@cache
def answers(name):
    (model, unknown, law), y, rng = MODELS[name], series(name)[:SHORT], np.random.default_rng(0)
    x, log_w, ahead = prior_paths(model, y, 400_000, rng)
    w, values = np.exp(log_w), law.ppf((np.arange(60) + 0.5) / 60)
    profile = [
        [np.exp(prior_paths(with_value(model, unknown, v), y, 4000, rng)[1]).mean() for v in values]
        for _ in range(8)
    ]
    means = np.dot(profile, values) / np.sum(profile, axis=1)
    return {
        "likelihood": (w.mean(), stats.sem(w)),
        "last": average(x[:, -2], log_w),
        "path": average(x[:, :-1], log_w),
        "ahead": average(np.tanh(ahead / 3), log_w),
        "parameter": (means.mean(), np.hypot(stats.sem(means), 0.01 * law.std())),  # for the 60
    }


def with_value(model, name, value):
    if hasattr(model, "parts"):
        return replace(model.parts[0], **{name: value}) + model.parts[1]
    return model._with({name: value}) if "[" in name else replace(model, **{name: value})


def assert_agrees(name, what, runs):
    """`runs` holds an exact answer, or independent estimates."""
    runs, (value, se) = np.reshape(runs, (len(runs), -1)), answers(name)[what]
    se = np.hypot(se, stats.sem(runs) if len(runs) > 1 else 0)
    assert (abs(runs.mean(axis=0) - value) < 6 * se).all(), what  # Student's t, with 19 degrees


def exact_filter(method, name, model, y):
    found = method(model, y)
    assert_agrees(name, "likelihood", [np.exp(found.loglik)])
    assert_agrees(name, "last", [found.mean[-1]])
    assert found.log_predictive.sum() == pytest.approx(found.loglik)


def exact_smoother(method, name, model, y):
    assert_agrees(name, "path", [method(model, y).mean])


def exact_likelihood(method, name, model, y):
    assert_agrees(name, "likelihood", [np.exp(method(model, y))])


def exact_paths(method, name, model, y):
    assert_agrees(name, "path", method(model, y, draws=2000, rng=1))


def approximate(method, name, model, y):
    """It is exact for a linear model, near for a gentle curve, and blind to volatility."""
    if name in LINEAR:
        (exact_filter if "filter" in method.__name__ else exact_smoother)(method, name, model, y)
    elif name == "SV":
        with pytest.warns(RuntimeWarning, match="learned nothing"):
            assert not method(model, y).mean.any()
    else:
        last, allowed = method(model, y).mean[-1], 0.2 if name == "spring" else 3
        assert last == pytest.approx(answers(name)["last"][0].item(), abs=allowed)


def decoder(method, name, model, y):
    x, log_w, _ = prior_paths(model, y, 100_000, np.random.default_rng(0))
    paths, places = np.unique(x[:, :-1, 0], axis=0, return_inverse=True)
    shares = np.bincount(places, special.softmax(log_w))
    assert shares[(paths == method(model, y).to_numpy()).all(axis=1)] > shares.max() - 0.02


def sequential(method, name, model, y):
    unknown, options = one_unknown(name)
    run = method(model, y, particles=200, rng=1, **options).summary().loc[unknown]
    mean, se = answers(name)["parameter"]
    assert abs(run["mean"] - mean) < 5 * np.hypot(se, run["sd"] / np.sqrt(200 / 2))


def particle_filter(method, name, model, y):
    runs = [method(model, y, particles=2000, rng=seed) for seed in range(20)]
    assert_agrees(name, "likelihood", np.exp([run.loglik for run in runs]))
    assert_agrees(name, "last", [run.mean[-1] for run in runs])


def particle_smoother(method, name, model, y):
    assert_agrees(name, "path", [method(model, y, particles=2000, rng=i).mean for i in range(20)])


def forecast(method, name, model, y):
    runs = [method(model, y, steps=1, paths=200, particles=2000, rng=i) for i in range(20)]
    assert_agrees(name, "ahead", [np.tanh(run.paths / 3).mean() for run in runs])
    assert runs[0].index[0] == DATES[SHORT]


def single_site(method, name, model, y):
    held = {"fixed": ["alpha", "beta", "gamma", "state_var", "obs_var"] * (name == "growth")}
    post = method(model, y, draws=300, burn=200, chains=20, paths=300, rng=1, **held)
    assert_agrees(name, "path", post.paths.mean(axis=1))


def one_unknown(name):
    model, unknown, law = MODELS[name]
    held = [key for key in model._parameters() if key != unknown]
    return unknown, {"prior": {unknown: law}, "fixed": held}


def sampler(method, name, model, y):
    unknown, options = one_unknown(name)
    if method is hs.sample_sv:  # it needs ten returns
        post = method(series(name), start=model, draws=2000, rng=1, **options)[unknown]
        other = hs.pmmh(model, series(name), draws=2000, rng=1, **options)[unknown]
        errors = [hs.diagnostics.standard_error(draws) for draws in (post, other)]
        assert abs(post.mean() - other.mean()) < 5 * np.hypot(*errors)
        return
    post = method(model, y, draws=1000, burn=200, progress=False, rng=1, **options)
    assert_agrees(name, "parameter", post[unknown].reshape(20, -1).mean(axis=1))


def learner(method, name, model, y):
    unknown, options = one_unknown(name)
    runs = [method(model, y, discount=1, rng=seed, **options) for seed in range(20)]
    assert_agrees(name, "parameter", [run.summary()["mean"][unknown] for run in runs])


@cache
def profile(name, value):
    model = with_value(*MODELS[name][:2], value)
    runs = [hs.particle_filter(model, series(name), particles=20_000, rng=i) for i in range(6)]
    return np.array([run.loglik for run in runs])


def maximiser(method, name, model, y):
    """No value near the estimate is likelier by more than the filters' noise."""
    unknown, options = one_unknown(name)
    random = {"rng": 1, "particles": 3000, "start": "model"} if method is hs.particle_em else {}
    fit = method(model, series(name), fixed=options["fixed"], free=[unknown], **random)
    errors = fit.se or hs.maximum_likelihood(model, series(name), fixed=options["fixed"]).se
    value, se = fit.estimates[unknown], errors[unknown]
    drops = np.array([profile(name, value) - profile(name, value + side * se) for side in (-1, 1)])
    noise = 3 * stats.sem(drops, axis=1).max()
    assert drops.mean(axis=1).min() > -noise
    assert 0.25 - noise < drops.mean() < 1 + noise  # it is a half for a normal likelihood
    assert fit.loglik == pytest.approx(profile(name, value).mean(), abs=2 if random else 0.4)


METHODS = {
    "kalman_filter": exact_filter,
    "grid_filter": exact_filter,
    "kalman_smoother": exact_smoother,
    "grid_smoother": exact_smoother,
    "log_likelihood": exact_likelihood,
    "ffbs": exact_paths,
    "precision_sampler": exact_paths,
    "particle_filter": particle_filter,
    "particle_smoother": particle_smoother,
    "forecast": forecast,
    "sample_nonlinear": single_site,
    "sample_dlm": sampler,
    "sample_sv": sampler,
    "pmmh": sampler,
    "particle_gibbs": sampler,
    "liu_west": learner,
    "smc2": sequential,
    "viterbi": decoder,
    "rao_blackwellised_filter": particle_filter,
    **{
        f"{a}_kalman_{b}": approximate
        for a in ("extended", "unscented")
        for b in ("filter", "smoother")
    },
    "maximum_likelihood": maximiser,
    "kalman_em": maximiser,
    "particle_em": maximiser,
}


@cache
def report(name):
    return hs.check_model(MODELS[name][0])


SAMPLE = {"counts", "SV", "level", "HMM"}
QUICK = {exact_filter, exact_smoother, exact_likelihood, exact_paths, approximate, decoder}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        in_ci(name in SAMPLE or METHODS[method] in QUICK or refusal(name, method), name, method)
        for name in MODELS
        for method in METHODS
    ],
)
def test_a_method_agrees_or_says_what_is_missing(name, method):
    given = getattr(hs, method), name, MODELS[name][0], series(name)[:SHORT]
    if not (words := refusal(name, method)):
        assert not report(name).methods[method]
        METHODS[method](*given)
        return
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        METHODS[method](*given)
    assert words in report(name).methods[method] or words == "entry of an array"
    for other in re.findall(r"hs\.(\w+)", str(caught.value)):
        assert other == "check_model" or not refusal(name, other)


@pytest.mark.parametrize("name", MODELS)
def test_the_draws_agree_with_the_densities(name):
    assert report(name).passed
    assert "agrees" in report(name).laws["observation"]
    assert set(report(name).methods) == {*METHODS, "simulate"}
