"""Checks for the labs of chapters 18 to 20."""

from typing import Any

import numpy as np
from scipy import optimize, special, stats

from hiddenstates.course.checks.labs import _exact as exact
from hiddenstates.course.checks.labs._exact import GRID
from hiddenstates.course.checks.labs._testing import (
    BATCHES,
    FILLED,
    GAPS,
    RATE,
    ZERO,
    Y,
    agree,
    average,
    follows,
    follows_smoother,
    runs,
)
from hiddenstates.course.feedback import Answer, check

COUNTS, WILD = np.array([1.0, 0, 4, 7]), np.array([0.3, -0.4, 4, 0.9])
PATHS = np.array([[0.1, -0.5, -0.9, 0.6, 1.4], [-0.6, 0.2, -0.3, 1.1, 0.8]])
SHARES, VARIANCES = np.array([0.8, 0.2]), np.array([0.3, 5])
MEAN_PATH = "You use the average path. Average each sum over the paths."


def _counted(beta: float, phi: float, W: float) -> exact.Summed:
    return exact.autoregression(
        stats.poisson.pmf(COUNTS[:, None], beta * np.exp(GRID)), 0, phi, W, 1
    )


def _maximised(rates: float, before: Any, after: Any, weights: Any) -> Any:
    phi = np.sum(weights * before * after) / np.sum(weights * before**2)
    return np.array([12 / rates, phi, np.sum(weights * (after - phi * before) ** 2) / 4])


@check
def poisson_paths(answer: Answer) -> str:
    """Check ``answer(y, theta, N, M, rng) -> paths`` against the exact smoother."""
    (paths,) = runs(answer, (COUNTS, np.array([2, 0.7, 0.25]), 1000, 100), BATCHES, paths=(100, 5))
    hint = "x0 is N(0, 1), and W is a variance. Going back, use each filter weight and each move."
    follows_smoother(np.concatenate(paths), _counted(2, 0.7, 0.25), hint)
    return f"Your paths agree with the exact smoother. {RATE}"


@check
def poisson_update(answer: Answer) -> str:
    """Check ``answer(paths, y) -> theta``."""

    def best(x: Any, first: int = 1) -> Any:
        return _maximised(np.exp(x[:, first:]).sum() / len(x), x[:, :-1], x[:, 1:], 1 / len(x))

    mistakes = [
        (best(PATHS.mean(axis=0)[None]), MEAN_PATH),
        (best(PATHS, 0), "Time 0 has no count."),
    ]
    agree(answer, (PATHS, COUNTS), "theta", best(PATHS), *mistakes)
    return "Your step maximises the average complete-data log-likelihood."


@check
def poisson_em(answer: Answer) -> str:
    """Check ``answer(y, theta, steps, N, M, rng) -> trace`` against exact EM."""
    trace = [np.array([1, 0.2, 0.3])]
    for _ in range(2):
        law = _counted(*trace[-1])
        rates = np.sum(law.smoothed[1:] @ np.exp(GRID))
        trace.append(_maximised(rates, GRID[:, None], GRID, law.moves))
    (found,) = runs(answer, (COUNTS, trace[0], 2, 600, 150), BATCHES, trace=(3, 3))
    hint = "Row 0 is the start, and each step draws new paths at the latest parameters."
    average("trace", found, np.array(trace), 0.05, hint)
    return f"Your steps are those of exact EM, apart from their noise. {RATE}"


def _noises(v: Any) -> Any:
    return SHARES * stats.norm.pdf(v[..., None], 0, VARIANCES**0.5)


@check
def adapted_step(answer: Answer) -> str:
    """Check ``answer(x, y, W, p, r, rng) -> x, increment``."""
    x = np.repeat([-1.0, 0.5, 2], 100)
    joint = exact.normal(x, 0.6).mean(axis=0) * _noises(2.5 - GRID).sum(axis=1)
    new, increment = runs(answer, (x, 2.5, 0.6, SHARES, VARIANCES), 80, x=(300,), increment=())
    hint = "Average over the parents. Given a parent and component, y has the variance W + r."
    average("increment", increment, np.log(joint.sum()), 1, hint)
    follows(
        "x",
        new.ravel(),
        exact.moments(joint / joint.sum()),
        "Draw each pair by its fit, and finish with a Kalman update.",
    )
    return f"Your step draws from the exact posterior. {RATE}"


@check
def adapted_paths(answer: Answer) -> str:
    """Check ``answer(y, W, p, r, N, M, rng) -> paths`` against the exact smoother."""
    given = WILD, 0.6, SHARES, VARIANCES, 1000, 100
    (paths,) = runs(answer, given, BATCHES, paths=(100, 5))
    right = exact.autoregression(_noises(WILD[:, None] - GRID).sum(axis=2), 0, 1, 0.6, 1)
    follows_smoother(
        np.concatenate(paths),
        right,
        "Keep every cloud from time 0. Going back, a move has the variance W.",
    )
    return f"Your paths agree with the exact smoother. {RATE}"


@check
def contamination_update(answer: Answer) -> str:
    """Check ``answer(paths, y, p, r) -> W, p, r``."""

    def best(x: Any, prior: Any = 1) -> Any:
        v = (WILD - x[:, 1:]).ravel()
        j = special.softmax(np.log(_noises(v) / prior), axis=1)
        return np.mean(np.diff(x) ** 2), j.mean(axis=0), v**2 @ j / j.sum(axis=0)

    mistakes = [(best(PATHS.mean(axis=0)[None]), MEAN_PATH)]
    mistakes += [(best(PATHS, SHARES), "A component's probability includes its prior share.")]
    agree(answer, (PATHS, WILD, SHARES, VARIANCES), "W, p, r", best(PATHS), *mistakes)
    return "Your step maximises the expected complete-data log-likelihood."


def _gappy(y: Any, phi: float, V: float, W: float) -> exact.Dense:
    return exact.dense(y, V, W, 0, 1, G=phi)


@check
def gappy_smoother(answer: Answer) -> str:
    """Check ``answer(y, theta) -> s, S, lagged``."""
    right, filled = (
        (law.mean, law.variance, np.diag(law.cov, 1))
        for law in (_gappy(y, 0.7, 0.5, 0.9) for y in (Y, FILLED))
    )
    independent = (*right[:2], 0), "Neighbouring states are correlated. See exercise 3.1."
    given = Y, np.array([0.7, 0.5, 0.9])
    agree(answer, given, "s, S, lagged", right, (filled, ZERO), independent, hint=GAPS)
    return "Your smoother agrees with brute force."


@check
def gappy_step(answer: Answer) -> str:
    """Check ``answer(y, theta) -> theta`` for one step of EM with imputation."""
    law = _gappy(Y, 0.7, 0.5, 0.9)
    second = law.cov + np.outer(law.mean, law.mean)
    cross, squares = np.trace(second, 1), np.diag(second)
    phi, errors = cross / squares[:-1].sum(), np.nansum((Y - law.mean[1:]) ** 2 + law.variance[1:])
    right, silent, skipped = (
        [phi, V, (squares[1:].sum() - phi * cross) / 5]
        for V in ((errors + 0.5) / 5, errors / 5, errors / 4)
    )
    mistakes = [(silent, "A missing noise is not zero. Its expected square is the old V.")]
    mistakes += [(skipped, "That skips the gaps, which is a sound EM too. Here, impute them.")]
    agree(answer, (Y, np.array([0.7, 0.5, 0.9])), "theta", right, *mistakes)
    return "Your step is exact."


@check
def gappy_em(answer: Answer) -> str:
    """Check that ``answer(y, theta, tolerance) -> theta`` ends at the likelihood's maximum."""
    y = np.array([0.3, 1.9, np.nan, 2.4, 0.8, 1.7, np.nan, -0.2, -2.1, -0.6, -2.5, -1.2, 0.6, -0.4])
    best = optimize.minimize(lambda u: -_gappy(y, u[0], *np.exp(u[1:])).loglik, [0.7, -1, 0]).x
    start = np.array([0.5, 1, 1])
    early = start, "You return the start. Keep the result of each step."
    agree(answer, (y, start, 1e-6), "theta", [best[0], *np.exp(best[1:])], early, tolerance=2e-3)
    return "Your EM ends at the maximum of the likelihood of what was observed."
