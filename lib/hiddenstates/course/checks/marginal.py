"""Checks for chapter 15."""

import math

import numpy as np
from scipy import stats

from hiddenstates.course import settings
from hiddenstates.course.checks._normal import DRAWS, FALSE_ALARMS, RATE, Normal, compare_draws
from hiddenstates.course.feedback import Answer, Mistake, call, check


@check
def pmmh_step(answer: Answer) -> str:
    """Check ``answer(theta, loglik, new, log_prior, estimate, rng) -> theta, loglik``."""
    rng = settings.rng(0)

    def estimate(theta: float) -> float:
        if theta < 0:
            raise Mistake("You run a filter where the prior is zero. Reject that proposal first.")
        if theta == 1:
            raise Mistake("You estimate the current likelihood again. Use the one that was kept.")
        return -10.5

    def step(new: float) -> tuple[float, ...]:
        given = 1.0, -10.0, new, lambda theta: -theta if theta > 0 else -math.inf, estimate, rng
        return tuple(map(float, call(answer, *given, returns={"theta": (), "loglik": ()})))

    if step(-1.0) != (1, -10):
        raise Mistake("Where the prior is zero, the chain must stay as it is.")
    results = [step(1.7) for _ in range(DRAWS)]
    if not set(results) <= {(1, -10), (1.7, -10.5)}:
        raise Mistake("The parameter and its estimate must be replaced together, or not at all.")
    moves = results.count((1.7, -10.5))
    if stats.binomtest(moves, DRAWS, math.exp(-1.2)).pvalue < FALSE_ALARMS:
        forgot = stats.binomtest(moves, DRAWS, math.exp(-0.5)).pvalue > FALSE_ALARMS
        raise Mistake(
            f"You accept {moves / DRAWS:.0%} of a proposal that deserves 30%."
            + " The ratio needs the priors too." * bool(forgot)
        )
    return f"You keep the estimate, and run one filter at most. {RATE}"


@check
def bounded_step(answer: Answer) -> str:
    """Check that ``answer(x, log_target, step, rng)`` leaves two targets on (0, 1) as they were."""
    rng = settings.rng(0)
    for power, step, words in [
        (0, 0.2, "Your chain avoids or crowds the edges. Count a step outside as a rejection."),
        (0, 1.0, "Long steps distort a flat target. A walk on the logit needs a factor x(1 - x)."),
        (3, 0.2, "A flat target is kept, and a sloping one is not. Check the acceptance ratio."),
    ]:
        start = x = rng.random(DRAWS) ** (1 / (power + 1))
        for _ in range(3):
            given = lambda x, power=power: power * np.log(x), step, rng
            x = np.array([call(answer, value, *given, returns={"x": ()})[0] for value in x])
            if not 0 <= x.min() <= x.max() <= 1:
                raise Mistake("Your chain leaves the interval from 0 to 1.")
        if np.mean(x != start) < 0.3:
            raise Mistake("Your chain hardly moves.")
        shares = x ** (power + 1)  # exactly uniform, and so is their distance from the middle
        tests = (stats.kstest(u, "uniform").pvalue for u in (shares, abs(2 * shares - 1)))
        if min(tests) < FALSE_ALARMS / 6:
            raise Mistake(words)
    return f"Your step leaves its target as it was. {RATE}"


@check
def nudged(answer: Answer) -> str:
    """Check that ``answer(u, rho, rng)`` is a step of an autoregression with variance one."""
    u, rho = np.array([[1.5, -0.8], [0.4, -1.1]]), 0.7
    old, unit = u.flatten(), np.eye(4)
    mistakes = [
        (Normal(rho * old, (1 - rho) ** 2 * unit), "Variances add, and not their roots."),
        (Normal(old, (1 - rho**2) * unit), "Shrink the old numbers, or the variance grows."),
    ]
    compare_draws(
        lambda rng: call(answer, u, rho, rng, returns={"array": (2, 2)})[0].ravel(),
        Normal(rho * old, (1 - rho**2) * unit),
        mistakes,
        ["u[0, 0]", "u[0, 1]", "u[1, 0]", "u[1, 1]"],
        f"With rho = {rho}",
    )
    return f"Your new numbers are standard normal if the old ones were. {RATE}"
