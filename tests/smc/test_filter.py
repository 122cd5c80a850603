"""The particle filter against the Kalman filter, the grid, and sums over every path."""

import inspect
import itertools
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates.models.compiled import Program
from hiddenstates.models.series import with_lags
from hiddenstates.smc import engine, loop, resampling
from joint import in_numpy, plant_in
from own_models import Counts, Weather
from project import in_ci
from returns import CRASH, POUND

LEVEL = hs.LocalLevel(obs_var=1, level_var=0.7, m0=0.5, C0=2)
SV = hs.SV(mu=-0.3, phi=0.8, sigma=0.7)
GAPPY = np.array([np.nan, 1.2, -0.6, np.nan, np.nan, 2.1, 0.0, 0.4])
SWITCHING = hs.SwitchingSV(
    mu=-1, gap=2, phi=0.4, sigma=0.5, stay_calm=0.9, stay_stormy=0.7, intercept=0.2, rho=0.3
)
KINDS = {
    "bootstrap": (False, False),
    "guided": (True, False),
    "auxiliary": (False, True),
    "adapted": (True, True),
}


def score(values, exact):
    return np.abs((np.mean(values, axis=0) - exact) / stats.sem(values)).max()


def likelihood_score(model, kind, scheme, threshold, runs=2000):
    """Five particles are so few that any bias of order 1/N shows."""
    settings, rng = loop.Settings.read(*KINDS[kind], scheme, threshold), np.random.default_rng(1)
    pieces, data = engine.filter_pieces(model, "test", settings), with_lags(model, GAPPY[:, None])
    program, logliks = Program(pieces, data), []
    for _ in range(runs):
        running = engine.Engine(pieces, 5, settings, rng)
        assert running.step(program, data, running.record(len(GAPPY), ()))
        logliks.append(running.loglik)
    return score(np.exp(np.array(logliks) - hs.log_likelihood(model, GAPPY)), 1)


@pytest.mark.parametrize("threshold", [0.7, 1])
@pytest.mark.parametrize("scheme", [in_ci(s == "systematic", s) for s in resampling.SCHEMES])
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_is_unbiased(kind, scheme, threshold):
    assert likelihood_score(LEVEL, kind, scheme, threshold) < 5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", [SV, SWITCHING], ids=["SV", "switching"])
def test_the_likelihood_of_volatility_models_is_unbiased(model, kind):
    assert likelihood_score(model, kind, "systematic", 0.8) < 5


@pytest.mark.parametrize(
    ("right", "wrong", "kind"),
    [
        ("log_first - math.log(N)", "-math.log(N)", "adapted"),
        ("add(log_w, -1.0, descend(", "add(log_w, 0.0, descend(", "auxiliary"),
        ("add(log_w, -1.0, log_q", "add(log_w, 0.0, log_q", "guided"),
        (
            "        if resampled:\n",
            "        log_w.fill(-math.log(N))\n        if resampled:\n",
            "guided",
        ),
    ],
)
def test_a_planted_error_biases_it(right, wrong, kind, monkeypatch):
    plant_in(monkeypatch, loop, "advance", right, wrong)
    assert likelihood_score(LEVEL, kind, "systematic", 0.7) > 5


def assert_agrees(model, y, mean, cov, loglik, **options):
    runs = [hs.particle_filter(model, y, particles=5000, rng=i, **options) for i in range(40)]
    assert score([run.mean for run in runs], mean) < 5.5  # Student's t, with 39 degrees
    assert score([run.cov for run in runs], cov) < 5.5
    assert score([np.exp(run.loglik - loglik) for run in runs], 1) < 5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", [LEVEL, SV], ids=["level", "SV"])
def test_moments_match_the_grid(model, kind):
    exact, (guided, look_ahead) = hs.grid_filter(model, GAPPY), KINDS[kind]
    assert_agrees(
        model, GAPPY, exact.mean, exact.cov, exact.loglik, guided=guided, look_ahead=look_ahead
    )


def test_a_vector_state_with_rows_partly_missing_matches_kalman():
    F = np.random.default_rng(0).normal(size=(6, 2, 2))
    G, V, W = [[0.9, 0.3], [0, 0.5]], [[2, 0.8], [0.8, 1]], [[1, 1], [1, 1]]
    model = hs.DLM(F=F, G=G, V=V, W=W, m0=[1, -1], C0=np.eye(2), state_names=["a", "b"])
    y = model.simulate(6, rng=1).y
    y[0], y[2, 0], y[4, 1] = np.nan, np.nan, np.nan
    exact = hs.kalman_filter(model, y)
    assert_agrees(model, y, exact.mean, exact.cov, exact.loglik)
    assert list(hs.particle_filter(model, y, rng=1).to_frame().columns.unique(0)) == ["a", "b"]


def test_a_discrete_state_matches_the_sum_over_paths():
    y = np.array([[0.2, 1.1], [np.nan, 1.4], [np.nan, np.nan], [-0.3, 0.5]])
    paths = np.array(list(itertools.product([0, 1], repeat=4)))
    moves = np.log(np.where(np.diff(paths, prepend=0) == 0, 0.9, 0.1)).sum(axis=1)
    fits = np.nansum(stats.norm.logpdf(y, paths[:, :, None]), axis=2).cumsum(axis=1)
    p = np.exp(moves[:, None] + fits)
    mean = (p * paths).sum(axis=0) / p.sum(axis=0)
    assert_agrees(Weather(), y, mean, mean * (1 - mean), np.log(p[:, -1].sum()))


def test_full_adaptation_leaves_equal_weights():
    run = hs.particle_filter(LEVEL, GAPPY, guided=True, look_ahead=True, threshold=1, rng=1)
    assert np.allclose(run.ess, 1000)


@dataclass(frozen=True)
class Short(hs.Model):
    phi: float

    def draw_initial(self, size, rng):
        return np.zeros(size)

    def draw_transition(self, t, x, rng):
        return self.phi * x + rng.standard_normal(len(x))

    def draw_observation(self, t, x, rng):
        return x + rng.laplace(size=len(x))

    def log_transition(self, t, x, x_new):
        return -((x_new - self.phi * x) ** 2) / 2 - np.log(2 * np.pi) / 2

    def log_observation(self, t, x, y):
        return -np.abs(y - x) - np.log(2)


@pytest.mark.filterwarnings("ignore:.*grid")
def test_a_short_model_runs_everywhere():
    assert len(inspect.getsource(Short).splitlines()) < 20
    model = Short(0.7)
    y = model.simulate(10, rng=1).y
    y[[0, 5]] = np.nan
    exact = hs.grid_filter(model, y)
    assert_agrees(model, y, exact.mean, exact.cov, exact.loglik)
    smoothed = [hs.particle_smoother(model, y, particles=3000, rng=i).mean for i in range(30)]
    assert score(smoothed, hs.grid_smoother(model, y).mean) < 5.5


@pytest.mark.parametrize(
    ("model", "options"),
    [(SV, {}), (SWITCHING, {"guided": True, "look_ahead": True}), (Short(0.5), {})],
    ids=["SV", "switching", "own"],
)
def test_compiled_and_plain_give_the_same_numbers(model, options, monkeypatch):
    hs.particle_filter(model, GAPPY, history=True, rng=1, **options)  # to compile
    with monkeypatch.context() as patch:
        patch.setattr(loop.advance, "py_func", None)
        fast = hs.particle_filter(model, GAPPY, history=True, rng=1, **options)
    in_numpy(monkeypatch)
    plain = hs.particle_filter(model, GAPPY, history=True, rng=1, **options)
    assert np.allclose(fast.particles, plain.particles, rtol=1e-10)
    assert np.allclose(fast.weights, plain.weights, rtol=1e-10)
    assert np.array_equal(fast.ancestors, plain.ancestors)


@pytest.mark.parametrize(
    ("model", "y", "options"),
    [
        (SV, np.r_[np.nan, POUND[:40]], {"resampling": "multinomial", "threshold": 0.9}),
        (SWITCHING, GAPPY, {"guided": True, "look_ahead": True}),
        (hs.Trend(obs_var=1, level_var=1, slope_var=0.1, C0=1), GAPPY, {}),
        (Counts(), [np.nan, 3, 0, np.nan, 2], {}),
        (Weather(), np.array([[np.nan, np.nan], [1, 0.2], [np.nan, 0.4]]), {}),
    ],
    ids=["SV", "switching", "trend", "plain", "rows"],
)
def test_one_at_a_time_is_the_batch_run(model, y, options, monkeypatch):
    monkeypatch.setattr(engine, "FIRST_BATCH", 3000)
    batch = hs.particle_filter(model, y, history=True, rng=5, **options)
    online = hs.OnlineFilter(model, rng=5, **options)
    for t, value in enumerate(y):
        online.update(None if np.isnan(value).all() else value)
        assert np.array_equal(online.particles, batch.particles[t])
        assert np.array_equal(online.weights, batch.weights[t])
        assert np.array_equal(online.mean, batch.mean[t])
        assert np.array_equal(online.cov, batch.cov[t])
    assert (online.loglik, online.ess, online.t) == (batch.loglik, batch.ess[-1], len(y))


def test_the_history_explains_the_summaries():
    run = hs.particle_filter(SV, POUND[:50], threshold=0.9, history=True, rng=1)
    assert np.allclose((run.weights * run.particles).sum(axis=1), run.mean)
    assert np.allclose(1 / (run.weights**2).sum(axis=1), run.ess)
    assert np.allclose([len(set(row)) / 1000 for row in run.ancestors], run.survival)
    assert np.isclose(run.log_predictive.sum(), run.loglik)
    frame = run.to_frame(coverage=0.8)
    assert frame.index.equals(POUND.index[:50])
    below = (run.weights * (run.particles <= frame["lower"].to_numpy()[:, None])).sum(axis=1)
    assert (abs(below - 0.1) <= run.weights.max(axis=1)).all()


def test_nothing_observed_has_likelihood_one():
    assert hs.particle_filter(SV, [None, None], rng=1).loglik == 0


def test_memory_does_not_grow_with_particles_times_length():
    hs.particle_filter(SV, POUND[:5], rng=1)
    tracemalloc.start()
    hs.particle_filter(SV, POUND, particles=10_000, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000 * 30  # a history would take 2,800 numbers for each particle


def test_the_crash_is_named():
    calm = hs.SV(mu=0, phi=0.97, sigma=0.1)
    with pytest.warns(RuntimeWarning, match=r"1987-10-19.*outlier"):
        hs.particle_filter(calm, CRASH, rng=1)
    online = hs.OnlineFilter(calm, rng=1).update(0.1)
    with pytest.warns(RuntimeWarning, match=r"position 1 \(1987-10-19\)"):
        online.update(-22.9, date=pd.Timestamp("1987-10-19"))


@pytest.mark.parametrize(
    ("model", "y", "options", "words"),
    [
        (hs.LocalLevel(obs_var=1, level_var=1), GAPPY, {}, "position 1.*too vague"),
        (SV, POUND, {"threshold": 0}, "hardly resamples"),
        (LEVEL, [0, 0, 30], {"guided": True, "look_ahead": True, "threshold": 1}, "look-ahead"),
    ],
)
def test_a_collapse_is_given_its_cause(model, y, options, words):
    with pytest.warns(RuntimeWarning, match=words):
        hs.particle_filter(model, y, rng=1, **options)
