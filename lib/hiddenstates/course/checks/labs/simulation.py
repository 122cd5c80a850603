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
    follows,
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

    means, variances = exact.posterior(density, *[np.linspace(-4, 4, 27)] * 2)
    hint = "Each term adds 1/2 to alpha and half its square to beta. A gap has a step but no error."
    for i, (name, draws) in enumerate({"log V": V, "log W": W}.items()):
        follows(name, np.log(np.maximum(draws, 1e-99)), (means[i], variances[i]), hint)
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
    y = np.array([0.3, 1.1, 0.8, 6])

    def law(nu: float, sd: float = 1) -> Any:
        def density(mu: float, u: float) -> float:
            fit = stats.t.logpdf(y, nu, mu, np.exp(u / 2)).sum()
            return float(fit - (mu / sd) ** 2 / 2 + exact.log_inverse_gamma(u, (3, 2)))

        return exact.posterior(density, np.linspace(-3, 5, 25), np.linspace(-3, 4, 18))

    draws = chain(answer, np.array([0.5, 1]), (y, 3.0), 6000)
    draws[:, 1] = np.log(np.maximum(draws[:, 1], 1e-99))
    mistakes = [(law(1e6), "Those are normal errors. Draw the weights, and use them.")]
    mistakes += [(law(3, 1e3), "You left out the prior of mu.")]
    follows("(mu, log V)", draws, law(3), "NumPy's gamma takes one over the rate.", *mistakes)
    return f"Your sweep has the exact posterior as its stationary distribution. {RATE}"


@check
def t_joint_test(answer: Answer) -> str:
    """Check ``answer(sweep, rounds, T, nu, rng) -> z`` on sweeps that are sound, slow or wrong."""

    def scores(shift: float, share: float) -> Any:
        def sweep(theta: Any, y: Any, nu: float, rng: np.random.Generator) -> Any:
            new = np.array([shift + rng.normal(), 2 / rng.gamma(3)])
            old_fit, new_fit = (
                -((nu + 1) * np.log1p((y - mu) ** 2 / (nu * V)) + np.log(V)).sum() / 2
                for mu, V in (theta, new)
            )
            return (
                new if np.log(rng.random()) < min(0, new_fit - old_fit) + np.log(share) else theta
            )

        return once(answer, (sweep, 20_000, 2, 3.0), z=(2,))[0]

    if max(abs(scores(0, 1)).max(), abs(scores(0, 0.3)).max()) > 6:
        raise Mistake(
            "You reject a sound sweep. Simulate new data from the t model in every round, and "
            "allow for autocorrelation in the standard errors."
        )
    if not (z := scores(0.7, 1)[0]) > 8:
        raise Mistake(f"A sweep whose prior for mu is too high gets a score of only {z:.1f}.")
    return f"Your test passes two sound sweeps and catches a wrong prior. {RATE}"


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
    (kappa,) = once(answer, (Y, POINTS, 0.3, 0.5, 2.0, 6000), kappa=(6000,))
    average("share of positive draws", kappa > 0, 1, 1, "Return kappa, and not its logarithm.")
    axis = np.linspace(-16, 3, 96)
    right = exact.posterior(lambda u: _band(Y, np.exp(u)).loglik - np.exp(u) + u, axis)
    hint = "The target for log kappa is the likelihood times the prior times the Jacobian, kappa."
    follows("log kappa", np.log(kappa)[:, None], right, hint)
    return f"Your draws agree with the posterior found by quadrature. {RATE}"
