"""Each assignment can be solved from its data, and one student's answers are no use to another.

The students here find the fault by looking, and use other methods than the marker where they can.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from nbgrader.utils import is_grade, is_solution
from scipy import special, stats
from statsmodels.tsa.arima.model import ARIMA

import hiddenstates as hs
from hiddenstates.course.grading import assignments
from project import ROOT, in_ci, read

NAMES = [*(f"part-{i}" for i in range(1, 8)), "project"]
SECRET, QUIET = "a" * 32, {"progress": False, "rng": 0}
each = pytest.mark.parametrize("name", NAMES)


@cache
def marker(name):
    source = read(ROOT / "assignments" / f"{name}.ipynb")
    return source, assignments.take_marker(source)


@cache
def drawn(name, student, secret=SECRET):
    return marker(name)[1](assignments.generator(secret, name, str(student)))


def wrong(name, student, answers):
    """Run the hidden tests that are written for a student, and name those that fail."""
    own = assignments.case(marker(name)[0], lambda _: drawn(name, student), None)
    for source in [*own.values()][1:]:
        try:
            exec(source.split("HIDDEN TESTS\n")[1], dict(answers))
        except AssertionError:
            yield assignments.ASKED.search(source)[1]


def exact(name, student):
    answers = drawn(name, student)[1]
    return {key: value[0] if isinstance(value, tuple) else value for key, value in answers.items()}


def audit(y, wild, empty):
    """Name the fault from the observations that look wild or empty, and mark them as missing."""
    if empty.sum() > 2:
        return "gaps", np.where(empty, np.nan, y)
    first = wild.argmax()
    twist, touched = ("break", slice(first, None)) if wild.sum() > 5 else ("outlier", first)
    (y := y.copy())[touched] = np.nan
    return twist, y


def jumped(y, jump):
    """An observation is wild while the jumps before it do not cancel."""
    steps = np.diff(y, prepend=y[0])
    return abs(np.cumsum(steps * (abs(steps) > jump))) > jump


def by_jumps(y, jump):
    return audit(y, jumped(y, jump), np.diff(y, prepend=0) == 0)


def by_size(y):
    before = np.array([np.sqrt(np.mean(y[t - 20 : t] ** 2)) for t in range(20, len(y))])
    first = 20 + np.argmax(abs(y[20:]) / before)
    lasting = np.median(abs(y[first:][20:])) > 15 * np.median(abs(y[:600]))
    return audit(y, np.arange(len(y)) >= first if lasting else y == y[first], y == 0)


def part_1(V, W, y):
    twist, repaired = by_jumps(y, 6.5 * V**0.5)
    yield twist
    cov = 100 + W * np.minimum.outer(*[np.arange(1, 126)] * 2)

    def given(y, t):
        seen = np.flatnonzero(np.isfinite(y))
        Q = cov[np.ix_(seen, seen)] + V * np.eye(len(seen))
        K = np.linalg.solve(Q, cov[seen, t])
        loglik = stats.multivariate_normal.logpdf(y[seen] - 50, cov=Q)
        return 50 + K @ (y[seen] - 50), cov[t, t] - K @ cov[seen, t], loglik

    mean, variance, loglik = given(repaired, 124)
    upper = mean + 1.96 * np.sqrt(variance + V)
    yield {
        "filtered": given(y[:31], 30)[0],
        "smoothed": given(y, 30)[0],
        "loglik": loglik,
        "upper": upper,
    }


def part_2(V, m0, y):
    far = abs(y[0] - m0) > 7 * V**0.5
    twist, repaired = ("wrong prior", y) if far else by_jumps(y, 7.5 * V**0.5)
    yield twist
    stated, model = (hs.LocalLevel(obs_var=V, level_var=0.5, m0=m0, C0=C0) for C0 in (1, 1e7**far))
    prior = {"level_var": stats.invgamma(2, scale=0.5)}
    post = hs.sample_dlm(model, repaired, prior=prior, fixed=["obs_var"], draws=60_000, **QUIET)
    yield {
        "highest": hs.precision_sampler(stated, y, draws=3000, rng=0)[:, 30:60].max(axis=1).mean(),
        "loglik": hs.kalman_filter(model, repaired).loglik,
        "mean_W": post["level_var"].mean(),
    }


@dataclass(frozen=True)
class StudentSV(hs.SV):
    def log_observation(self, t, x, y):
        return math.log(2 / math.pi) - x / 2 - 2 * np.log1p(y**2 * np.exp(-x))

    def draw_observation(self, t, x, rng):
        return np.exp(x / 2) * rng.standard_t(3, x.shape) / math.sqrt(3)


def part_3(mu, phi, y):
    normal, fat = (kind(mu=mu, phi=phi, sigma=0.2) for kind in (hs.SV, StudentSV))
    scale = np.sqrt(np.convolve(np.minimum(y**2, 9 * np.median(y**2)), np.ones(41), "same"))
    twist, repaired = audit(y, abs(y / scale) == abs(y / scale).max(), y == 0)
    if hs.log_likelihood(fat, repaired) > hs.log_likelihood(normal, repaired):
        twist, repaired = "fat tails", y
    yield twist
    kind = StudentSV if twist == "fat tails" else hs.SV
    grid = np.linspace(0.05, 0.4, 24)
    logliks = [hs.log_likelihood(kind(mu=mu, phi=phi, sigma=s), repaired) for s in [0.2, *grid]]
    p = special.softmax(
        logliks[1:] + stats.invgamma.logpdf(grid**2, 2.5, scale=0.025) + np.log(grid)
    )
    early = hs.particle_smoother(normal, y[:200], particles=10_000, paths=10_000, **QUIET)
    yield {"smoothed": early.mean[100], "loglik": logliks[0], "mean_sigma": p @ grid}


def bootstrap(log_fit, y, mu, sigma, N=40_000):
    """Give the log-likelihood, the last filtered mean, and the smoothed mean at position 10."""
    rng = np.random.default_rng(0)
    x, loglik = rng.normal(mu, sigma / 0.19**0.5, (2, N)), 0
    for t, value in enumerate(y):
        x[0] = mu + 0.9 * (x[0] - mu) + sigma * rng.standard_normal(N)
        x[1] = x[0] if t == 10 else x[1]
        if not np.isnan(value):
            log_w = log_fit(value, x[0])
            loglik += special.logsumexp(log_w) - np.log(N)
            x = x[:, hs.resample(special.softmax(log_w), rng=rng)]
    return loglik, *x.mean(axis=1)


def part_4(mu, sigma, y):
    twist, repaired = audit(y, jumped(np.log(y + 0.5), 1.2), y == 0)
    yield twist

    def log_fit(count, x):
        return count * x - np.exp(x) - special.gammaln(count + 1)

    _, filtered, smoothed = bootstrap(log_fit, y[:50], mu, sigma)
    loglik = bootstrap(log_fit, repaired, mu, sigma)[0]
    yield {"filtered": filtered, "smoothed": smoothed, "loglik": loglik}


def part_5(mu, y):
    twist, repaired = audit(y, y > 200, y == 0)
    yield twist

    def log_fit(count, x):
        return count * x - 400 * np.logaddexp(0, x) + np.log(special.comb(400, count))

    grid = np.linspace(0.006, 0.234, 20)
    logs = [bootstrap(log_fit, repaired, mu, s, 4000)[0] - 10 * s + np.log(0.12) for s in grid]
    yield {
        "loglik": bootstrap(log_fit, y[:50], mu, 0.1)[0],
        "mean_sigma": special.softmax(logs) @ grid,
        "evidence": special.logsumexp(logs),
    }


def part_6(y):
    twist, repaired = by_size(y)
    yield twist
    start = hs.SV(mu=0, phi=0.9, sigma=0.4)
    fit = hs.particle_em(start, repaired, **QUIET).model
    yield {
        "start_loglik": hs.particle_filter(start, y[:300], particles=20_000, **QUIET).loglik,
        "phi": fit.phi,
        "sigma": fit.sigma,
        "loglik": hs.log_likelihood(fit, repaired),
    }


def part_7(stay, means, y):
    twist, repaired = audit(y, abs(y) > 8, np.diff(y, prepend=0) == 0)
    yield twist
    P = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
    model = hs.HMM(transition=P, means=means, variances=1)
    paths = hs.ffbs(model, y[:200], draws=20_000, rng=0)
    expected = hs.grid_smoother(model, y[:200]).probabilities[:, 1].sum()
    assert abs(paths.sum(axis=1).mean() - expected) < 5 * paths.sum(axis=1).std() / 20_000**0.5
    rival = ARIMA(repaired, order=(1, 0, 1)).fit().llf
    yield {"expected": expected, "loglik": hs.grid_filter(model, repaired).loglik, "rival": rival}


def project(y):
    twist, repaired = by_size(y)
    yield twist
    fit = hs.maximum_likelihood(hs.SV(mu=0, phi=0.9, sigma=0.2), repaired)
    before = y[: np.isnan(repaired).argmax()]
    paths = hs.forecast(fit.model, before, steps=1, paths=400_000, particles=100_000, **QUIET).paths
    yield {"loglik": fit.loglik, "limit": -np.quantile(paths, 0.01)}


def student(name, number):
    return globals()[name.replace("-", "_")](**drawn(name, number)[0])


@pytest.mark.parametrize("number", [in_ci(i == 0, i) for i in range(6)])
@each
def test_a_student_can_get_every_mark_from_the_data_alone(name, number):
    twist, answers = student(name, number)
    assert list(wrong(name, number, answers | {"twist": twist})) == []


@pytest.mark.sweep
@each
def test_every_kind_of_twist_can_be_found(name):
    twists = [drawn(name, number)[1]["twist"] for number in range(40)]
    assert [next(student(name, number)) for number in range(40)] == twists
    assert len({*twists}) == 3


@pytest.mark.sweep
@each
def test_one_students_answers_fail_for_another(name):
    assert list(wrong(name, 0, exact(name, 0))) == []
    numbers = [key for key, answer in drawn(name, 0)[1].items() if isinstance(answer, tuple)]
    failed = [{*wrong(name, a, exact(name, b))} & {*numbers} for a, b in permutations(range(4), 2)]
    assert all(failed)
    assert np.mean([len(names) for names in failed]) > 0.7 * len(numbers)


def test_the_twist_cannot_be_had_without_the_secret():
    """With the ID and all the code, but another secret, a student does no better than a guess."""
    true, guessed = (
        np.array([drawn("part-1", i, secret)[1]["twist"] for i in range(90)])
        for secret in (SECRET, SECRET[:-1] + "b")
    )
    assert stats.binomtest((true == guessed).sum(), 90, 1 / 3).pvalue > 1e-4
    again = marker("part-1")[1](assignments.generator(SECRET, "part-1", "7"))
    assert again[1] == drawn("part-1", 7)[1]


@each
def test_a_source_has_no_solution_and_every_written_answer_has_a_rubric(name):
    source, _ = marker(name)
    assert "def draw" not in str(source)
    written = [cell for cell in source.cells if is_grade(cell) and is_solution(cell)]
    assert written
    assert all(cell.source.startswith("*Rubric.*") for cell in written)
    for cell in source.cells:
        if is_solution(cell) and cell.cell_type == "code":
            assert cell.source.endswith("### BEGIN SOLUTION\n### END SOLUTION")
