"""The particle samplers against exact posteriors, and what they say when they cannot run."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import hiddenstates as hs
from hiddenstates.pmcmc import posterior
from own_models import Volatility
from returns import POUND, demeaned

SV = hs.SV(mu=-0.9, phi=0.975, sigma=0.16)
LEVEL = hs.LocalLevel(obs_var=1, level_var=0.5, m0=0, C0=1)
Y = np.array([np.nan, 1.2, -0.6, 0.3, np.nan, 2.1, 0.4, 1.5, 0.9, -0.2])
both = pytest.mark.parametrize("sampler", [hs.pmmh, hs.particle_gibbs])


def assert_near(draws, exact):
    assert abs(np.mean(draws) - exact) < 5 * hs.diagnostics.standard_error(draws)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "sampler",
    [partial(hs.pmmh, particles=200, draws=4000), partial(hs.particle_gibbs, draws=15_000)],
    ids=["pmmh", "gibbs"],
)
def test_the_exact_posterior_of_the_published_pound(sampler):
    post = sampler(SV, demeaned("1981_85"), progress=False, rng=1)
    for name, mean, sd in [("mu", -0.87, 0.333), ("phi", 0.978, 0.0108), ("sigma", 0.1575, 0.0315)]:
        assert_near(post[name], mean)
        assert_near((post[name] - mean) ** 2, sd**2)


def level_posterior():
    """Give a grid over both variances, with the default priors, and the marginal likelihood."""
    V, W = np.meshgrid(*[np.exp(np.arange(-4, 4, 0.2))] * 2)
    log_p = stats.invgamma.logpdf(V, 2.5, scale=2.5) + stats.invgamma.logpdf(W, 2.5, scale=1.25)
    models = [LEVEL._with({"obs_var": v, "level_var": w}) for v, w in np.c_[V.flat, W.flat]]
    smoothed = [hs.kalman_smoother(model, Y) for model in models]
    log_p = (log_p + np.log(V * W * 0.04)).ravel() + [run.loglik for run in smoothed]
    p = special.softmax(log_p)
    return p @ np.log([V.flat, W.flat]).T, p @ [s.mean for s in smoothed], special.logsumexp(log_p)


@both
@pytest.mark.sweep
def test_a_linear_model_with_gaps_and_five_particles(sampler):
    logs, states, _ = level_posterior()
    post = sampler(
        LEVEL, Y, particles=5, guided=True, draws=4000, paths=4000, progress=False, rng=1
    )
    assert_near(np.log(post["obs_var"]), logs[0])
    assert_near(np.log(post["level_var"]), logs[1])
    for t in (0, 4, 9):
        assert_near(post.paths[..., t], states[t])


@pytest.mark.sweep
def test_the_marginal_likelihood_and_its_error(tmp_path):
    post = hs.pmmh(LEVEL, Y, particles=20, draws=1000, burn=300, chains=8, progress=False, rng=1)
    found = hs.marginal_likelihood(post)
    assert abs(found.log - level_posterior()[2]) < 5 * found.se < 0.3
    post.save(tmp_path / "post.npz")
    assert hs.marginal_likelihood(hs.load_draws(tmp_path / "post.npz")) == found
    with pytest.raises(TypeError, match=r"result of hs\.pmmh"):
        hs.marginal_likelihood(hs.particle_gibbs(LEVEL, Y, draws=5, burn=0, rng=1))
    with pytest.raises(ValueError, match="too few"):
        hs.marginal_likelihood(hs.pmmh(LEVEL, Y, draws=5, burn=0, rng=1))


class OwnUpdate(Volatility):
    def draw_parameters(self, x, y, prior, rng):
        steps, first = x[1:] - self.phi * x[:-1], 1 - self.phi**2
        P = 1 + (first + len(steps) * (1 - self.phi) ** 2) / self.sigma**2
        b = (first * x[0] + (1 - self.phi) * steps.sum()) / self.sigma**2
        return {"mu": rng.normal(b / P, P**-0.5)}


@pytest.mark.parametrize(
    ("sampler", "kind"),
    [(hs.pmmh, Volatility), (hs.particle_gibbs, Volatility), (hs.particle_gibbs, OwnUpdate)],
)
def test_a_model_of_your_own(sampler, kind):
    mu, y = np.linspace(-4, 4, 81), Y[:5]
    logliks = [hs.log_likelihood(hs.SV(mu=value, phi=0.5, sigma=0.8), y) for value in mu]
    p = special.softmax(logliks - mu**2 / 2)
    options = {"prior": {"mu": stats.norm()}, "particles": 10, "draws": 1500, "burn": 200}
    post = sampler(kind(phi=0.5, sigma=0.8), y, progress=False, rng=1, **options)
    assert_near(post["mu"], p @ mu)
    assert_near(post["mu"] ** 2, p @ mu**2)


def test_a_linear_model_may_draw_its_own_parameters():
    class Drawn(hs.LocalLevel):
        def draw_parameters(self, x, y, prior, rng):
            return {"obs_var": 0.75}

    post = hs.particle_gibbs(Drawn(obs_var=1, level_var=0.5, C0=1), Y, draws=5, burn=0, rng=1)
    assert (post["obs_var"] == 0.75).all()


@both
def test_a_very_narrow_prior_away_from_the_start(sampler):
    prior = {"mu": stats.norm(0.3, 1e-6), "phi": stats.uniform(0.5, 1e-5)}
    post = sampler(SV, Y, prior=prior, draws=2000, burn=300, progress=False, rng=1)
    assert_near(((post["mu"] - 0.3) / 1e-6) ** 2, 1)
    assert_near(((post["phi"] - 0.500005) / 1e-5) ** 2, 1 / 12)


def test_values_that_the_model_refuses_never_run_a_filter(monkeypatch):
    tried, run = [], posterior.Posterior.run
    monkeypatch.setattr(
        posterior.Posterior, "run", lambda s, m, *a: tried.append(m) or run(s, m, *a)
    )
    prior = {"low": stats.uniform(-1, 1.9), "high": stats.uniform(0.1, 2)}
    model = hs.TrendSV(level_var=0.2, mu=0, phi=0.5, sigma=0.3, low=0, high=1)
    hs.pmmh(model, Y, prior=prior, fixed=["mu", "phi"], draws=600, burn=0, progress=False, rng=1)
    assert 400 < len(tried) < 600
    assert all(-1 < m.low < m.high < 2.1 for m in tried)


@both
def test_workers_change_nothing_and_the_result_is_an_sv_result(sampler):
    options = {"fixed": ["phi"], "draws": 80, "burn": 20, "chains": 2, "progress": False, "rng": 1}
    one, two = (sampler(SV, POUND[:30], workers=workers, **options) for workers in (1, 2))
    assert np.array_equal(one["mu"], two["mu"])
    assert np.array_equal(one.paths, two.paths)
    assert one.volatility().index.equals(POUND.index[:30])
    assert len(one.forecast(steps=3)) == 3


@dataclass(frozen=True)
class Reach(hs.Model):
    reach: float

    def draw_initial(self, size, rng):
        return rng.normal(0, self.reach, size)

    def draw_transition(self, t, x, rng):
        return rng.normal(x, 0.1)

    def log_transition(self, t, x, x_new):
        return stats.norm.logpdf(x_new, x, 0.1)

    def log_observation(self, t, x, y):
        return stats.uniform.logpdf(y, x - self.reach, 2 * self.reach)


@both
def test_a_start_with_zero_likelihood(sampler):
    with pytest.raises(ValueError, match=r"likelihood of zero.*position 1.*Start from"):
        sampler(Reach(0.5), [0, 50], prior={"reach": stats.expon(0, 50)}, rng=1)


class Careless(Reach):
    def draw_parameters(self, x, y, prior, rng):
        return {"Reach": 1}


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (Reach(3.0), {"prior": {"reach": stats.expon()}}, "add log_initial"),
        (Careless(3.0), {"prior": {"reach": stats.expon()}}, "Careless.draw_parameters returned"),
        (Reach(3.0), {}, "give prior="),
        (SV, {"particles": 1}, "particles is 1"),
        (SV, {"particles": 10**12}, "GB of memory"),
        (hs.Trend(obs_var=1, level_var=1, slope_var=0), {}, "sample_dlm"),
    ],
)
def test_bad_arguments(model, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hs.particle_gibbs(model, Y, rng=1, **options)


def test_chains_that_stop_moving_say_what_to_do():
    options = {"particles": 3, "draws": 1000, "burn": 200, "progress": False, "rng": 1}
    with pytest.warns(RuntimeWarning, match="did not move.*choose_particles"):
        hs.pmmh(SV, POUND, **options)
    with pytest.warns(RuntimeWarning, match="changed in only.*ancestor_sampling"):
        hs.particle_gibbs(SV, POUND, ancestor_sampling=False, threshold=1, **options)


def test_the_recommended_number_gives_the_noise_that_was_asked_for():
    N = hs.choose_particles(SV, POUND, sd=0.6, rng=1)
    logliks = [hs.particle_filter(SV, POUND, particles=N, rng=i).loglik for i in range(100)]
    assert abs(np.log(np.std(logliks) / 0.6)) < 5 * np.sqrt(1 / 120 + 1 / 200)
