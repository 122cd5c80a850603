"""Checks for chapter 26."""

from typing import Any

import numpy as np
from scipy import optimize, stats

from hiddenstates._kernel import Array
from hiddenstates.course.feedback import Answer, call, check, compare

H, SPACING = np.linspace(-5, 5, 41, retstep=True)
PREDICTED = stats.norm.pdf(H, 0.2, 0.6) * SPACING
ADDED = "A jump adds J to the variance. Yours has J alone."


@check
def garch_path(answer: Answer) -> str:
    """Check ``answer(y, omega, alpha, gamma, beta, first) -> v`` against the unrolled sum."""
    y = np.array([0.5, -2, 1.5, -0.3, 3, 0.1])
    (v,) = call(answer, y, 0.1, 0.05, 0.2, 0.8, 1.3, returns={"v": (6,)})
    weights = np.tril(0.8 ** np.abs(np.subtract.outer(range(6), range(6))))

    def unrolled(used: Array, sign: int) -> Any:
        return weights @ np.append(1.3, 0.1 + (0.05 + 0.2 * (sign * used > 0)) * used**2)

    mistakes = [
        (
            unrolled(y[1:], 1),
            "Both faults are still there: one is about timing, and one about sign.",
        ),
        (unrolled(y[1:], -1), "Each variance has already seen its own day's return."),
        (unrolled(y[:-1], 1), "The extra term belongs after a fall."),
    ]
    compare("v", v, unrolled(y[:-1], -1), mistakes)
    return "Each variance uses only the days before it."


@check
def clustering_ratio(answer: Answer) -> str:
    """Check ``answer(breaches) -> ratio``, with and without two breaches in a row."""
    for days in ([3, 4, 5, 20, 31, 32], [0, 7, 22]):
        breaches = np.isin(np.arange(40), days).astype(int)
        hint = "A class with no pairs adds nothing."
        (found,) = call(answer, breaches, returns={"ratio": ()}, hint=hint)
        later, after = breaches[1:], breaches[:-1] == 1
        each = np.where(after, later[after].mean(), later[~after].mean())
        free, same, whole = (
            stats.bernoulli.logpmf(later, p).sum() for p in (each, later.mean(), breaches.mean())
        )
        mistakes = [
            (free - same, "The statistic is twice the difference."),
            (2 * (same - free), "Subtract the simpler model's log-likelihood from the other's."),
            (2 * (free - whole), "Estimate the common probability from the pairs, without day 0."),
        ]
        compare("ratio", found, 2 * (free - same), mistakes)
    return "Your statistic is the ratio of the two likelihoods."


def _densities(y: float, p: float, added: int = 1) -> Any:
    """Give the joint density of y with no jump and with one, at each point."""
    sd = np.sqrt([np.exp(H), added * np.exp(H) + 9])
    return np.array([[1 - p], [p]]) * (
        np.ones_like(sd) if np.isnan(y) else stats.norm.pdf(y, 0, sd)
    )


@check
def jump_update(answer: Answer) -> str:
    """Check ``answer(predicted, y, H, p, J) -> filtered, density, jump``."""
    returns = {"filtered": (41,), "density": (), "probability of a jump": ()}
    for y in (-3.2, np.nan):
        hint = "If y is NaN, the density is 1 and the probability of a jump is p."
        filtered, density, jump = call(answer, PREDICTED, y, H, 0.1, 9, returns=returns, hint=hint)
        joint, alone = (PREDICTED * _densities(y, 0.1, added) for added in (1, 0))
        compare("density", density, joint.sum(), [(alone.sum(), ADDED)])
        words = "The filtered probabilities must add to one."
        compare("filtered", filtered, joint.sum(axis=0) / joint.sum(), [(joint.sum(axis=0), words)])
        mistakes = [(joint[1].sum(), "Divide the jump's share by the whole density.")]
        mistakes += [(joint[0].sum() / joint.sum(), "That is the probability of no jump.")]
        compare(
            "probability of a jump", jump, joint[1].sum() / joint.sum(), mistakes, f"For y = {y}"
        )
    return "Your update shares the blame between the volatility and a jump."


@check
def jump_filter(answer: Answer) -> str:
    """Check ``answer(y, H, theta) -> predicted, scores, jumps`` against sums over all paths."""
    y, returns = (
        np.array([0.4, np.nan, -4.5]),
        {"predicted": (3, 41), "scores": (3,), "jumps": (3,)},
    )
    found = call(answer, y, H, (0.2, 0.8, 0.4, 0.1, 9), returns=returns)
    start = stats.norm.pdf(H, 0.2, 0.4 / 0.6) * SPACING
    steps = stats.norm.pdf(H, 0.2 + 0.8 * (H[:, None] - 0.2), 0.4) * SPACING
    first, last = _densities(0.4, 0.1), _densities(-4.5, 0.1)
    evidence = start @ first.sum(axis=0)
    filtered = start * first.sum(axis=0) / evidence
    right, turned = (np.array([start, filtered @ M, filtered @ M @ M]) for M in (steps, steps.T))
    words = "On the first day the variance is the stationary one, sigma² / (1 - phi²)."
    mistakes = [(stats.norm.pdf(H, 0.2, 0.4) * SPACING, words)]
    mistakes += [(filtered, "Return each day's probabilities from before its return was seen.")]
    compare("first row", found[0][0], start, mistakes)
    mistakes = [(turned, "Your matrix of steps is the wrong way round.")]
    compare("predicted", found[0], right, mistakes, tolerance=1e-4)
    densities = np.array([evidence, 1, right[2] @ last.sum(axis=0)])
    mistakes = [(densities, "A score is the logarithm of the density.")]
    compare("scores", found[1], np.log(densities), mistakes, tolerance=1e-4)
    jumps = np.array([start @ first[1], 0.1, right[2] @ last[1]]) / densities
    compare("jumps", found[2], jumps, tolerance=1e-4)
    return "Your filter is exact, gap and all."


@check
def jump_limit(answer: Answer) -> str:
    """Check ``answer(predicted, H, p, J, level) -> loss``."""
    (found,) = call(answer, PREDICTED, H, 0.05, 9, 0.01, returns={"loss": ()})

    def limit(p: float, added: int) -> float:
        sd, w = np.sqrt([np.exp(H), added * np.exp(H) + 9]), np.outer([1 - p, p], PREDICTED)
        return float(optimize.brentq(lambda v: (w * stats.norm.sf(v / sd)).sum() - 0.01, 0, 50))

    mistakes = [
        (-limit(0.05, 1), "Give the value at risk as a loss, which is positive."),
        (limit(0, 1), "Tomorrow may hold a jump too."),
        (limit(0.05, 0), ADDED),
    ]
    compare("loss", found, limit(0.05, 1), mistakes, tolerance=1e-4)
    return "Your limit is the quantile of the whole mixture."
