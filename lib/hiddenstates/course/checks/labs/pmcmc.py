"""Checks for the labs of chapters 15 to 17."""

from typing import Any

import numpy as np
from scipy import special, stats

from hiddenstates.course.checks.labs import _exact as exact
from hiddenstates.course.checks.labs._exact import GRID
from hiddenstates.course.checks.labs._testing import (
    BATCHES,
    RATE,
    agree,
    average,
    chain,
    each_follows,
    follows,
    independent,
    logs,
    once,
    runs,
)
from hiddenstates.course.feedback import Answer, Mistake, check

CHANGES = np.array([-8, 0.2, 1.5])
UNBIASED = "Check the start and the moves. Resample. Add each log mean weight, with its constant."


@check
def falls_estimate(answer: Answer) -> str:
    """Check that ``answer(y, mu, phi, sigma, N, rng) -> loglik`` is unbiased for the likelihood."""
    y = np.array([9.0, 8, 7])
    right = exact.autoregression(
        stats.binom.pmf(y[:, None], 12, special.expit(GRID)), -0.5, 0.8, 0.36
    )
    (logliks,) = runs(answer, (y, -0.5, 0.8, 0.6, 10), 2000, loglik=())
    average("likelihood ratio", np.exp(logliks - right.loglik), 1, 0.05, UNBIASED)
    return f"Even with ten particles, your likelihood is right on average. {RATE}"


@check
def falls_log_prior(answer: Answer) -> str:
    """Check ``answer(z) -> log density`` of (arctanh phi, log sigma)."""
    phi, sigma = np.tanh(0.7), np.exp(-0.4)
    plain = np.log(0.5) - sigma
    mistakes = [
        (plain + np.log(jacobian), "Each change of variable brings its own Jacobian.")
        for jacobian in (1, sigma, 1 - phi**2)
    ]
    right = plain + np.log(sigma * (1 - phi**2))
    mistakes += [(right - np.log(0.5), "Keep the constant. The uniform density is 1/2.")]
    agree(answer, (np.array([0.7, -0.4]),), "log density", right, *mistakes)
    return "Your prior is a density for z."


@check
def pmmh_chain(answer: Answer) -> str:
    """Check ``answer(estimate, log_prior, start, step, draws, rng) -> z`` under noise."""
    calls = []

    def estimate(z: Any, rng: np.random.Generator) -> float:
        calls.append(noise := 0.7 + 0.5 * np.tanh(z[0]))
        return float(-np.sum((z - 2) ** 2) / 2 + rng.normal(-(noise**2) / 2, noise))

    given = estimate, lambda z: -z @ z / 2, np.array([4.0, -2]), np.array([1.0, 1.2]), 12_000
    (z,) = once(answer, given, z=(12_000, 2))
    if len(calls) > 12_001:
        raise Mistake("You estimate the current point's likelihood again. Keep the old estimate.")
    flat = (np.full(2, 2), np.ones(2)), "You left out the prior."
    hint = "When you accept a point, keep its estimate too. Each entry needs its own step."
    follows("z", z[400:], (np.ones(2), np.full(2, 0.5)), hint, flat)
    return f"Your chain is exact, in spite of the noise. {RATE}"


def _spiky(W: float = 0.6) -> exact.Summed:
    return exact.autoregression(stats.laplace.pdf(CHANGES[:, None], 0, np.exp(GRID)), 0.3, 0.8, W)


@check
def ancestor_probabilities(answer: Answer) -> str:
    """Check ``answer(w, cloud, target, mu, phi, W) -> probabilities``."""
    w, cloud = np.array([0.2, 0.5, 0.3]), np.array([-1.0, 0.4, 2])
    right, backwards = (
        special.softmax(np.log(w) - (after - 0.3 - 0.8 * (before - 0.3)) ** 2 / 1.2)
        for before, after in [(cloud, np.ones(3)), (np.ones(3), cloud)]
    )
    mistake = backwards, "The move goes from each particle to the target."
    agree(answer, (w, cloud, 1.0, 0.3, 0.8, 0.6), "probabilities", right, mistake)
    return "Your probabilities weigh each particle's past and its way to the target."


@check
def laplace_csmc(answer: Answer) -> str:
    """Check ``answer(reference, y, mu, phi, W, N, rng) -> path`` for exactness and for mixing."""
    paths = chain(answer, np.zeros(3), (CHANGES, 0.3, 0.8, 0.6, 3), 4000)
    hint = (
        "The start is stationary. Keep the reference, and draw the other parents independently. "
        "Check the ancestor weights. Pick the last particle by its weight, and trace its line back."
    )
    follows("path", paths, exact.moments(_spiky().smoothed[1:]), hint)
    paths = chain(answer, np.zeros(30), (np.tile(CHANGES, 10), 0.3, 0.8, 0.6, 5), 80)
    if np.mean(np.diff(paths[:, 0]) != 0) < 0.1:
        raise Mistake("The start of a long path hardly moves. Draw the reference's ancestors too.")
    return f"Your sweep is exact with three particles, and it renews the whole path. {RATE}"


@check
def laplace_gibbs(answer: Answer) -> str:
    """Check ``answer(y, mu, phi, prior, N, sweeps, rng) -> W, paths``."""
    given = CHANGES, 0.3, 0.8, (3.0, 1.0), 3, 4000
    W, paths = once(answer, given, W=(4000,), paths=(4000, 3))
    axis = np.linspace(-3, 2.5, 23)

    def density(u: float) -> float:
        return _spiky(np.exp(u)).loglik + exact.log_inverse_gamma(u, (3, 1))

    law = exact.posterior(density, axis)
    hint = "Give each sweep the latest path and W. The first state counts in W's update too."
    each_follows({"log W": logs(W)}, law, hint)
    p = special.softmax([density(u) for u in axis])
    smoothed = np.tensordot(p, [_spiky(np.exp(u)).smoothed[1:] for u in axis], 1)
    follows("path", paths, exact.moments(smoothed), hint)
    return f"Your sampler agrees with the posterior found by quadrature. {RATE}"


@check
def truncated_move(answer: Answer) -> str:
    """Check ``answer(x, W, low, high, rng) -> x``."""
    x = np.array([1.1, 2, 3.8])
    (new,) = runs(answer, (x, 2.25, 1.0, 4.0), 4000, x=(3,))
    if new.min() <= 1 or new.max() >= 4:
        raise Mistake("Every draw must lie strictly inside the bounds. Do not clip.")
    right, wide = (stats.truncnorm.stats((1 - x) / sd, (4 - x) / sd, x, sd) for sd in (1.5, 2.25))
    follows("x", new, right, "Invert the distribution function.", (wide, "W is a variance."))
    independent(new, right)
    return f"Your steps are truncated normals. {RATE}"


@check
def bounded_estimate(answer: Answer) -> str:
    """Check that ``answer(y, V, W, low, high, N, rng) -> loglik`` is unbiased."""
    y, points = np.array([3.9, 3.6, 1.2]), 1 + (np.arange(150) + 0.5) / 50
    fits, M = stats.norm.pdf(y[:, None], points, 0.8), exact.normal(points, 0.7, points)
    right = exact.summed(fits, np.full(150, 1 / 150), M).loglik
    (logliks,) = runs(answer, (y, 0.64, 0.7, 1.0, 4.0, 20), 2000, loglik=())
    average("likelihood ratio", np.exp(logliks - right), 1, 0.05, UNBIASED)
    return f"Your likelihood is right on average. {RATE}"


@check
def log_evidence(answer: Answer) -> str:
    """Check ``answer(estimate, log_prior, centre, spread, draws, rng) -> value, se``."""

    def estimate(u: float, rng: np.random.Generator) -> float:
        return float(-2000 - (u - 1) ** 2 + rng.normal(-0.18, 0.6))

    given = estimate, lambda u: -(u**2 + np.log(2 * np.pi)) / 2, 0.4, 0.8, 1000
    value, se = runs(answer, given, BATCHES, value=(), se=())
    right, hint = (
        -2000 - 1 / 3 - np.log(3) / 2,
        "Average the weights, and not their logarithms. Divide by the density that you drew from.",
    )
    average("value", value, right, 0.02, hint, (right + np.log(1000), "Divide by the draws."))
    if not 0.4 < se.mean() / value.std() < 2.5:
        raise Mistake(f"Your se is {se.mean():.2g}, but your values vary by {value.std():.2g}.")
    return f"Your estimate and its standard error are right. {RATE}"
