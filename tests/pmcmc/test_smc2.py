"""SMC² against quadrature, by each of its routes."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats

import hiddenstates as hs
from hiddenstates import course
from project import in_ci

pytestmark = pytest.mark.slow

NILE = hs.datasets.nile()[:45].mask(lambda y: y.index.year % 9 == 0)
LEVEL = hs.LocalLevel(obs_var=15_000, level_var=1500, m0=1000, C0=200**2)
SV = hs.SV(mu=0, phi=0.9, sigma=0.4)
HMM = hs.HMM(transition=[[0.8, 0.2], [0.3, 0.7]], means=[1100, 850], variances=15_000)
CRASH = hs.log_returns(hs.datasets.sp500())["1987-10"]
CASES = {
    "Kalman": (LEVEL, NILE, "level_var", stats.lognorm(2, scale=1000), None),
    "filters that grow": (LEVEL, NILE, "obs_var", stats.lognorm(1.5, scale=5000), 4),
    "finite": (HMM, NILE, "transition[0,1]", stats.uniform(), None),
    "grid, and a crash": (SV, CRASH, "mu", stats.norm(0, 1), None),
}


def exact(model, y, name, law):
    """Give the log marginal likelihood and the posterior mean at every time."""
    values = law.ppf((np.arange(400) + 0.5) / 400)
    run = hs.kalman_filter if model is LEVEL else hs.grid_filter
    options = {"bounds": (-9, 12), "points": 150} if model is SV else {}
    logs = np.cumsum([run(model._with({name: v}), y, **options).log_predictive for v in values], 1)
    return special.logsumexp(logs, axis=0) - np.log(400), values @ special.softmax(logs, axis=0)


@pytest.mark.parametrize("case", [in_ci(case != "filters that grow", case) for case in CASES])
def test_the_evidence_and_the_posterior_through_time(case):
    model, y, name, law, state_particles = CASES[case]
    options = {"prior": {name: law}, "fixed": [k for k in model._parameters() if k != name]}
    options |= {"particles": 80, "state_particles": state_particles}
    runs = [hs.smc2(model, y, rng=seed, **options) for seed in range(12)]
    evidence, means = exact(model, y, name, law)
    for t in (len(y) // 2, len(y) - 1):
        found = [
            [r.log_predictive[: t + 1].sum(), r.parameters[name]["mean"].iloc[t]] for r in runs
        ]
        errors = np.mean(found, axis=0) - [evidence[t], means[t]]
        assert (abs(errors) < 7 * stats.sem(found)).all()  # Student's t, with 11 degrees
    assert runs[0].loglik == pytest.approx(runs[0].log_predictive.sum())
    assert runs[0].parameters.index.equals(y.index)
    sizes = np.concatenate([run.moves["state_particles"] for run in runs])
    assert sizes.max() >= 16 if state_particles else not sizes.any()


@dataclass(frozen=True)
class Square(hs.Model):
    """Independent observations of the square of a parameter, with a vector state that is idle."""

    root: float = hs.parameter(1.0, prior=stats.norm(0.5, 1))

    def __post_init__(self):
        super().__post_init__()
        if self.root > 2.5:
            raise ValueError("root is too large; lower it.")

    def draw_initial(self, size, rng):
        return np.zeros((size, 2))

    def draw_transition(self, t, x, rng):
        return x

    def log_observation(self, t, x, y):
        return x[:, 0] - ((y - self.root**2) ** 2 + np.log(2 * np.pi)) / 2


def test_two_modes_in_a_readers_model_that_has_no_exact_route():
    y, prior = np.full(30, 2.0), {"root": stats.truncnorm(-4, 2, 0.5)}
    line, spacing = np.linspace(-3.5, 2.5, 3000, retstep=True)
    heights = prior["root"].pdf(line) * stats.norm.pdf(2, line**2) ** 30
    runs = [hs.smc2(Square(), y, prior=prior, particles=80, rng=seed) for seed in range(12)]
    found = [[run.loglik, run.last["weight"] @ (run.last["root"] > 0)] for run in runs]
    right = np.log(heights.sum() * spacing), heights[line > 0].sum() / heights.sum()
    assert (abs(np.mean(found, axis=0) - right) < 7 * stats.sem(found)).all()


def test_a_prior_that_the_model_truncates_is_rescaled():
    """A row of three probabilities with uniform priors is then Dirichlet, and so is conjugate."""
    P = [[0.4, 0.3, 0.3], [1, 0, 0], [1, 0, 0]]
    model = hs.HMM(transition=P, initial=[1, 0, 0], means=[0, 50, 100], variances=1)
    y = np.array([0, 0, 50, 0, 0, 100, 0, 50, 0, 0.0])
    run = hs.smc2(model, y, fixed=["means", "variances"], rng=1)
    right = special.gammaln([5, 3, 2]).sum() - special.gammaln(10) + np.log(2)
    assert run.loglik == pytest.approx(right + 10 * stats.norm.logpdf(0), abs=5 * (3 / 1000) ** 0.5)


def test_the_threads_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr("hiddenstates.pmcmc.scores.WORTH_A_THREAD", 0)
    for route in ({}, {"state_particles": 100}):
        one, two = (
            hs.smc2(SV, CRASH[:12], particles=50, workers=n, rng=1, **route) for n in (1, 2)
        )
        assert one.last.equals(two.last)


def test_an_impossible_value_is_named():
    class Positive(Square):
        def log_observation(self, t, x, y):
            return x[:, 0] + np.log(1.0 * (y > 0))

    with pytest.raises(ValueError, match="impossible at position 2"):
        hs.smc2(Positive(), [1, 1, -1.0], prior={"root": stats.uniform()}, particles=20, rng=1)
    with pytest.raises(ValueError, match="No parameter"):
        hs.smc2(replace(HMM, transition=[[0, 1], [1, 0]]), NILE, fixed=["variances"])


@pytest.mark.sweep
def test_the_pounds_exact_posterior():
    y = hs.log_returns(hs.datasets.pound_1981_85())
    grid, run = course.sv_posterior(y - y.mean()), hs.smc2(SV, y - y.mean(), rng=1)
    for name, row in run.summary().iterrows():
        mean = grid["probability"] @ grid[name]
        sd = np.sqrt(grid["probability"] @ (grid[name] - mean) ** 2)
        assert row["mean"] == pytest.approx(mean, abs=5 * sd / 400**0.5)
        assert row["sd"] == pytest.approx(
            sd, rel=0.35 if name == "mu" else 0.18
        )  # its tails are fat


def test_a_default_prior_on_the_wrong_scale_is_named():
    with pytest.warns(RuntimeWarning, match="obs_var near .* default prior"):
        hs.smc2(
            replace(LEVEL, obs_var=1, level_var=10),
            NILE[:10],
            fixed=["level_var"],
            particles=50,
            rng=1,
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_cloud_that_stays_at_a_lower_peak_is_not_passed_off(seed):
    # The default prior makes a peak at obs_var = 1, which is 104 log units below the highest.
    model = replace(LEVEL, obs_var=1, level_var=1500)
    with pytest.warns(RuntimeWarning, match="obs_var.*give prior="):
        hs.smc2(model, NILE[:10], fixed=["level_var"], particles=50, rng=seed)
