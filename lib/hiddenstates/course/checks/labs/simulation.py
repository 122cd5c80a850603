"""Checks for the labs of chapters 5 to 7."""

from typing import Any

import numpy as np
from scipy import stats

from hiddenstates.course.checks._normal import RATE as NORMAL_RATE
from hiddenstates.course.checks._normal import Normal, compare_draws, entries
from hiddenstates.course.checks.labs import _exact as exact
from hiddenstates.course.checks.labs._testing import (
    FILLED,
    GAPS,
    RATE,
    ZERO,
    Y,
    agree,
    average,
    chain,
    each_follows,
    logs,
    once,
)
from hiddenstates.course.feedback import Answer, Mistake, call, check
from hiddenstates.draws import diagnostics

Z = np.array([0.5, -1.5, 1, 2, 0.8])
POINTS = np.linspace(-3, 3, 13)


@check
def slope_filter(answer: Answer) -> str:
    """Check ``answer(y, z, V, W, m0, C0) -> m, C``."""
    right, level = (exact.filtered(Y, 2, 0.3, 1.5, 4, F) for F in (Z, 1))
    mistakes = [
        (level, "You filter a local level."),
        (exact.filtered(FILLED, 2, 0.3, 1.5, 4, Z), ZERO),
    ]
    agree(answer, (Y, Z, 2.0, 0.3, 1.5, 4.0), "m, C", right, *mistakes, hint=GAPS)
    return "Your filter agrees with brute force."


@check
def slope_path(answer: Answer) -> str:
    """Check ``answer(y, z, V, W, m0, C0, rng) -> path`` against the joint posterior."""
    law, given = Normal(*exact.dense(Y, 2, 0.3, 1.5, 4, Z)[:2]), (Y, Z, 2.0, 0.3, 1.5, 4.0)
    m, C = exact.filtered(Y, 2, 0.3, 1.5, 4, Z)
    mistakes = [(Normal(m, np.diag(C)), "You draw from the filter. Use the state that follows.")]

    def draw(rng: np.random.Generator) -> Any:
        return call(answer, *given, rng, returns={"path": (6,)}, hint="Include time 0.")[0]

    compare_draws(draw, law, mistakes, entries("path", 6), "For five observations")
    return f"Your paths come from the exact joint posterior. {NORMAL_RATE}"


@check
def slope_gibbs(answer: Answer) -> str:
    """Check ``answer(y, z, prior_V, prior_W, m0, C0, sweeps, rng) -> V, W, paths``."""
    given = (Y, Z, (3.0, 2.0), (4.0, 1.0), 1.5, 4.0, 8000)
    V, W, _ = once(answer, given, V=(8000,), W=(8000,), paths=(8000, 6))

    def density(u: float, v: float) -> float:
        prior = exact.log_inverse_gamma(u, (3, 2)) + exact.log_inverse_gamma(v, (4, 1))
        return prior + exact.dense(Y, np.exp(u), np.exp(v), 1.5, 4, Z).loglik

    law = exact.posterior(density, *[np.linspace(-4, 4, 27)] * 2)
    hint = (
        "Each term adds 1/2 to alpha and half its square to beta. A gap has a step but no error. "
        "The path starts at time 0, so y[0] goes with path[1]."
    )
    each_follows({"log V": logs(V), "log W": logs(W)}, law, hint)
    return f"Your sampler agrees with the posterior found by quadrature. {RATE}"


@check
def parzen_error(answer: Answer) -> str:
    """Check ``answer(draws, L) -> tau, se``."""
    draws = 3 + np.convolve(np.random.default_rng(0).normal(size=5000), 0.8 ** np.arange(40))
    tau = diagnostics.inefficiency(draws, bandwidth=30)
    right, half = ((t, draws.std() * np.sqrt(t / len(draws))) for t in (tau, (tau + 1) / 2))
    mistakes = [(half, "Each lag counts twice, once in each direction.")]
    mistakes += [((tau, right[1] / tau**0.5), "Your standard error leaves out tau.")]
    agree(answer, (draws, 30), "tau, se", right, *mistakes, tolerance=0.01)
    return "Your inefficiency factor and standard error are right."


@check
def t_sweep(answer: Answer) -> str:
    """Check ``answer(theta, y, nu, rng) -> theta``, where theta is (mu, V)."""
    y = np.array([1.3, 4.5, 0.8, 9])

    def law(nu: float, sd: float = 1) -> Any:
        def density(mu: float, u: float) -> float:
            fit = stats.t.logpdf(y, nu, mu, np.exp(u / 2)).sum()
            return float(fit - (mu / sd) ** 2 / 2 + exact.log_inverse_gamma(u, (3, 2)))

        return exact.posterior(density, np.linspace(-4, 9, 40), np.linspace(-3, 6, 24))

    mu, V = chain(answer, np.array([0.5, 1]), (y, 3.0), 12_000).T
    mistakes = [(law(1e6), "Those are normal errors. Draw the weights, and use them.")]
    mistakes += [(law(3, 1e3), "You left out the prior of mu.")]
    hint = "NumPy's gamma takes one over the rate. The weights are in V's scale, not its shape."
    each_follows({"mu": mu, "log V": logs(V)}, law(3), hint, *mistakes)
    return f"Your sweep has the exact posterior as its stationary distribution. {RATE}"


@check
def t_joint_test(answer: Answer) -> str:
    """Check ``answer(sweep, rounds, T, nu, rng) -> z`` on a slow sweep whose prior is wrong."""
    noises, kept = [], []

    def sweep(theta: Any, y: Any, nu: float, rng: np.random.Generator) -> Any:
        new = np.array([0.7 + rng.normal(), 2 / rng.gamma(3)])
        old_fit, new_fit = (
            -((nu + 1) * np.log1p((y - mu) ** 2 / (nu * V)) + np.log(V)).sum() / 2
            for mu, V in (theta, new)
        )
        noises.extend((y - theta[0]) / theta[1] ** 0.5)
        kept.append(new if np.log(2 * rng.random()) < min(0, new_fit - old_fit) else theta)
        return kept[-1].copy()

    (z,) = once(answer, (sweep, 20_000, 2, 3.0), z=(2,))
    if len(kept) < 19_000:
        raise Mistake("Call the sweep that you are given once in every round.")
    if stats.kstest(noises, stats.t(3).cdf).pvalue < 1e-7:
        raise Mistake(
            "In every round, simulate new data: mu plus the root of V times a t variable."
        )
    mu, V = np.transpose(kept)
    plain = np.array([d.mean() / d.std() * len(d) ** 0.5 for d in (mu, 1 / V - 1.5)])
    right = plain / np.sqrt([diagnostics.inefficiency(d, bandwidth=300) for d in (mu, 1 / V)])
    if abs(z[0] / plain[0] - 1) < 0.1:
        raise Mistake("Your standard errors must allow for the autocorrelation.")
    if not np.allclose(z, right, rtol=0.4, atol=0.5):
        raise Mistake(
            f"Your scores are {z.round(1)}, and those of your chain are {right.round(1)}."
        )
    return f"Your test catches a wrong prior for mu, and clears the right one for V. {RATE}"


def _band(y: Any, kappa: float, W: float = 0.5) -> exact.Summed:
    moves = exact.normal(POINTS * np.exp(-kappa * POINTS**2), W, POINTS)
    return exact.summed(stats.norm.pdf(y[:, None], POINTS, 0.3**0.5), np.full(13, 1 / 13), moves)


@check
def band_moves(answer: Answer) -> str:
    """Check ``answer(grid, kappa, W) -> M``."""
    right = exact.normal(POINTS * np.exp(-0.2 * POINTS**2), 0.5, POINTS)
    agree(answer, (POINTS, 0.2, 0.5), "M", right)
    return "Each row is the distribution of the next state."


@check
def band_filter(answer: Answer) -> str:
    """Check ``answer(y, grid, kappa, V, W) -> filtered, loglik``."""
    right, filled = ((_band(y, 0.2).filtered[1:], _band(y, 0.2).loglik) for y in (Y, FILLED))
    given = Y, POINTS, 0.2, 0.3, 0.5
    agree(answer, given, "filtered, loglik", right, (filled, ZERO), hint=f"Omit time 0. {GAPS}")
    return "Your filter is the exact sum over the grid."


@check
def band_sampler(answer: Answer) -> str:
    """Check ``answer(y, grid, V, W, step, draws, rng) -> kappa``."""
    y = np.array([2.2, 1.9, np.nan, 2.6, 2.1])  # so persistent that the start is improbable
    (kappa,) = once(answer, (y, POINTS, 0.3, 0.5, 2.0, 6000), kappa=(6000,))
    average("share of positive draws", kappa > 0, 1, 1, "Return kappa, and not its logarithm.")
    axis = np.linspace(-16, 3, 96)
    law = exact.posterior(lambda u: _band(y, np.exp(u)).loglik - np.exp(u) + u, axis)
    hint = (
        "The target for log kappa is the likelihood times the prior times the Jacobian, kappa. "
        "When you accept a point, keep its target too."
    )
    each_follows({"log kappa": logs(kappa)}, law, hint)
    return f"Your draws agree with the posterior found by quadrature. {RATE}"
