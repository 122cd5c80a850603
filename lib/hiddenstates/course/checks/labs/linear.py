"""Checks for the labs of chapters 1 to 4."""

from typing import Any

import numpy as np
from scipy import linalg, special

from hiddenstates.course.checks.labs._exact import by_time, dense, filtered
from hiddenstates.course.checks.labs._testing import FILLED, GAPS, ZERO, Y, agree
from hiddenstates.course.feedback import Answer, check

STEPS = np.array([0.3, 0.1, 0.4, 3, 0.2])
TREND = ([1, 0.2], np.diag([4.0, 3]), np.array([1.0, 0]), np.array([[1, 0.9], [-0.3, 0.8]]))
NOISE = np.array([[0.5, 0.1], [0.1, 0.2]])


def _drifting(y: Any, B: float = 0.7, C0: float = 4) -> tuple[Any, Any]:
    law = dense(y, 2, np.diag([0.3, 0]), [1.5, 0], np.diag([C0, B]), [1, 0], [[1, 1], [0, 1]])
    wanted = [*range(2, 2 * len(y) + 1, 2), 1]
    return law.mean[wanted], law.cov[np.ix_(wanted, wanted)]


@check
def drift_prior(answer: Answer) -> str:
    """Check ``answer(T, W, B, m0, C0) -> mean, cov``."""
    unseen = np.full(4, np.nan)
    mistakes = [(_drifting(unseen, C0=0), "Every level also carries the variance of x0.")]
    hint = "The vector has T levels and then the drift."
    agree(answer, (4, 0.3, 0.7, 1.5, 4.0), "mean, cov", _drifting(unseen), *mistakes, hint=hint)
    return "Your prior has the covariance of the levels and their drift."


@check
def drift_posterior(answer: Answer) -> str:
    """Check ``answer(y, V, W, B, m0, C0) -> mean, cov``, with a gap."""
    mistakes = [(_drifting(FILLED), ZERO), (_drifting(Y * np.nan), "That is still the prior.")]
    hint = "Condition on the observed years, and keep every level and the drift."
    agree(answer, (Y, 2.0, 0.3, 0.7, 1.5, 4.0), "mean, cov", _drifting(Y), *mistakes, hint=hint)
    return "Your posterior is exact."


@check
def average_step(answer: Answer) -> str:
    """Check ``answer(mean, cov, first, last) -> mean, variance``."""
    mean, cov = _drifting(Y)
    a = np.array([0, -1, 0, 0, 1, 0]) / 3
    apart = (a @ mean, a**2 @ np.diag(cov)), "The two levels are correlated. Use their covariance."
    once = (a @ mean, 3 * a @ cov @ a), "Dividing by k divides a variance by k squared."
    agree(answer, (mean, cov, 1, 4), "mean, variance", (a @ mean, a @ cov @ a), apart, once)
    return "Your variance allows for the correlation of the two levels."


def _reverting(y: Any, mu: float = 1.5, phi: float = 0.8, C0: float = 0.3 / 0.36) -> Any:
    m, C = filtered(y - mu, 2, 0.3, 0, C0, G=phi)
    return mu + m[1:], C[1:], mu + phi * m[:-1], phi**2 * C[:-1] + 2.3


@check
def reverting_step(answer: Answer) -> str:
    """Check ``answer(m, C, y, mu, phi, V, W) -> m, C, f, Q``, with and without an observation."""

    def exact(y: float, mu: float = 1.5, C: float = 4) -> Any:
        law, f = dense(np.array([y - mu]), 2, 0.3, 3 - mu, C, G=0.8), mu + 0.8 * (3 - mu)
        return mu + law.mean[1], law.variance[1], f, 0.64 * C + 2.3

    for y in (5.0, np.nan):
        mistakes = [(exact(y, mu=0), "The level is pulled towards mu, and not towards zero.")]
        mistakes += [(exact(y, C=5), "Multiplying by phi multiplies a variance by phi squared.")]
        agree(
            answer, (3.0, 4.0, y, 1.5, 0.8, 2.0, 0.3), "m, C, f, Q", exact(y), *mistakes, hint=GAPS
        )
    return "Your step is exact."


@check
def reverting_filter(answer: Answer) -> str:
    """Check ``answer(y, mu, phi, V, W) -> m, C, f, Q``."""
    start = _reverting(Y, C0=0.3), "Start from the stationary variance, which is more than W."
    given, hint = (Y, 1.5, 0.8, 2.0, 0.3), "Each array is for times 1 to T."
    agree(answer, given, "m, C, f, Q", _reverting(Y), start, (_reverting(FILLED), ZERO), hint=hint)
    return "Your filter agrees with brute force."


@check
def reverting_forecast(answer: Answer) -> str:
    """Check ``answer(m, C, k, mu, phi, V, W) -> mean, variance`` of the average of k values."""
    law = dense(np.full(4, np.nan), 2, 0.3, 1.5, 4, G=0.8)
    mean, level = 1.5 + law.mean[1:].mean(), law.cov[1:, 1:].mean()
    mistakes = [
        ((mean, level), "The observations have noise too."),
        ((mean, level + 2), "The noise averages down, to V / k."),
        ((mean, law.variance[1:].sum() / 16 + 0.5), "The future levels are not independent."),
    ]
    agree(
        answer, (3.0, 4.0, 4, 1.5, 0.8, 2.0, 0.3), "mean, variance", (mean, level + 0.5), *mistakes
    )
    return "Your forecast is exact."


@check
def shift_filter(answer: Answer) -> str:
    """Check ``answer(y, V, W, m0, C0) -> m, C, loglik``, where W changes with time."""

    def exact(y: Any = Y, W: Any = STEPS) -> Any:
        return *filtered(y, 2, W, 1.5, 4), dense(y, 2, W, 1.5, 4).loglik

    late = exact(W=np.roll(STEPS, 1)), "W[t] belongs to the step that leads to y[t]."
    given, hint = (Y, 2.0, STEPS, 1.5, 4.0), f"m and C include time 0. {GAPS}"
    agree(answer, given, "m, C, loglik", exact(), late, (exact(FILLED), ZERO), hint=hint)
    return "Your filter and likelihood agree with brute force."


@check
def shift_smoother(answer: Answer) -> str:
    """Check ``answer(m, C, W) -> s, S``."""
    law, (m, C) = dense(Y, 2, STEPS, 1.5, 4), filtered(Y, 2, STEPS, 1.5, 4)
    same = (m, C), "That is still the filter's. Go backwards from time T to time 0."
    agree(answer, (m, C, STEPS), "s, S", (law.mean, law.variance), same)
    return "Your smoother agrees with brute force."


@check
def shift_date(answer: Answer) -> str:
    """Check ``answer(y, V, W, J, m0, C0) -> probabilities``, also where likelihoods underflow."""
    for y in (Y, 60 * Y):
        right, wrong = (
            special.softmax([dense(y, 2, 0.3 + J * row, 1.5, 4).loglik for row in np.eye(5)])
            for J in (3, 2.7)
        )
        alone, hint = (wrong, "That step's variance is W + J."), "Subtract the largest logarithm."
        agree(answer, (y, 2.0, 0.3, 3.0, 1.5, 4.0), "probabilities", right, alone, hint=hint)
    return "Your posterior of the date is exact."


@check
def cycle_matrices(answer: Answer) -> str:
    """Check ``answer(period, rho, W_level, W_cycle) -> F, G, W``."""

    def exact(angle: float, damped: float = 1) -> Any:
        turn = 0.9 * linalg.expm(angle * np.array([[0, 1], [-1, 0]]))
        return [1, 1, 0], linalg.block_diag(damped, turn), np.diag([0.3, 2, 2])

    mistakes = [
        (exact(1 / 7), "One period is a whole turn, of 2π."),
        (exact(-2 * np.pi / 7), "Yours turns the other way. Check which sine has the minus."),
        (exact(2 * np.pi / 7, 0.9), "Only the cycle is damped."),
    ]
    agree(answer, (7.0, 0.9, 0.3, 2.0), "F, G, W", exact(2 * np.pi / 7), *mistakes)
    return "Your matrices describe a level and a damped cycle."


@check
def vector_filter(answer: Answer) -> str:
    """Check ``answer(y, F, G, V, W, m0, C0) -> m, C, loglik``."""
    m0, C0, F, G = map(np.array, TREND)

    def exact(y: Any = Y, G: Any = G) -> Any:
        return *filtered(y, 2, NOISE, m0, C0, F, G), dense(y, 2, NOISE, m0, C0, F, G).loglik

    mistakes = [(exact(G=G.T), "You use the transpose of G."), (exact(FILLED), ZERO)]
    hint = f"m and C include time 0. {GAPS}"
    agree(answer, (Y, F, G, 2.0, NOISE, m0, C0), "m, C, loglik", exact(), *mistakes, hint=hint)
    return "Your filter agrees with one big normal vector."


@check
def vector_smoother(answer: Answer) -> str:
    """Check ``answer(m, C, G, W) -> s, S``."""
    m, C = filtered(Y, 2, NOISE, *TREND)
    same = (m, C), "That is still the filter's. Go backwards from time T to time 0."
    agree(answer, (m, C, TREND[3], NOISE), "s, S", by_time([dense(Y, 2, NOISE, *TREND)] * 6), same)
    return "Your smoother agrees with one big normal vector."
