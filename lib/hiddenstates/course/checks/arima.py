"""Checks for chapter 22."""

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.course.feedback import Answer, Mistake, call, check, compare
from hiddenstates.exact.kalman import kalman_filter
from hiddenstates.exact.likelihood import log_likelihood
from hiddenstates.exact.mle import maximum_likelihood
from hiddenstates.models import polynomials
from hiddenstates.models.components import LocalLevel, Regression
from hiddenstates.models.linear import LinearModel
from hiddenstates.models.matrices import stationary_covariance

LOG_2PI = np.log(2 * np.pi)


@check
def stationary_start(answer: Answer) -> str:
    """Check ``answer(G, W) -> C0`` with a transition that is not diagonal."""
    G, W, both = np.array([[1.2, -0.5], [1, 0]]), np.array([[2, 0.3], [0.3, 1]]), np.ones(2, bool)
    (C0,) = call(answer, G, W, returns={"C0": (2, 2)})
    mistakes = [
        (stationary_covariance(G.T, W, both), "You solve C = G' C G + W. Transpose your G."),
        (W @ np.linalg.inv(np.eye(2) - G @ G.T), "C stands between G and G', and will not move."),
        (W / (1 - G * G + 1e-300), "You treat each entry as a separate autoregression."),
        (G @ W @ G.T + W, "That is only two steps. The sum of G^k W G'^k has no end."),
    ]
    compare("C0", C0, stationary_covariance(G, W, both), mistakes)
    return "Your covariance is the one that a step leaves unchanged."


@check
def ar_from_partials(answer: Answer) -> str:
    """Check ``answer(r) -> phi`` for orders 1 to 4."""
    for order in range(1, 5):
        r = np.array([0.8, -0.5, 0.3, 0.6])[:order]
        (phi,) = call(answer, r, returns={"phi": (order,)})
        unreversed = r * np.append(np.cumprod(1 - r[:0:-1])[::-1], 1)
        mistakes = [
            (r, "Each new partial autocorrelation also changes the earlier coefficients."),
            (-polynomials.coefficients(-r), "You add the correction. It is subtracted."),
            (unreversed, "The correction takes the old coefficients in reverse order."),
        ]
        compare("phi", phi, polynomials.coefficients(r), mistakes, f"With r = {r.tolist()}")
    return "Your coefficients have those partial autocorrelations."


@check
def diffuse_update(answer: Answer) -> str:
    """Check ``answer(m, P, C, F, V, y) -> m, P, C, term`` against a very large variance."""
    m, C, F, V, y = (
        np.array([1.0, -1]),
        np.array([[2, 0.5], [0.5, 1]]),
        np.array([1.0, 2]),
        3.0,
        4.0,
    )
    returns = {"m": (2,), "P": (2, 2), "C": (2, 2), "term": ()}
    for P, case in [
        (np.zeros((2, 2)), "With nothing diffuse"),
        (np.eye(2), "With both states diffuse"),
        (np.array([[4.0, -2], [-2, 1]]), "With a diffuse direction that F does not see"),
        (1e-17 * np.eye(2), "With only rounding left in P"),
    ]:
        hint = f"{case}, choose the gain by whether F P F' is above 1e-8, and not by P itself."
        found = call(answer, m, P, C, F, V, y, returns=returns, hint=hint)
        R, spent = 1e7 * P + C, F @ P @ F > 1e-8
        Q, e = F @ R @ F + V, y - F @ m
        A, term = R @ F / Q, -(LOG_2PI + np.log(Q / 1e7**spent) + e**2 / Q) / 2
        usual = [
            (m + C @ F * e / (F @ C @ F + V), "While F P F' is positive, the gain comes from P."),
            (m + F * e / (F @ F), f"{case}, F P F' is not above 1e-8, so use the ordinary gain."),
        ]
        compare("m", found[0], m + A * e, usual, case, tolerance=1e-5)
        left = P - np.outer(P @ F, P @ F) / (F @ P @ F) if spent else P
        compare("P", found[1] + 1, left + 1, [(P + 1, "P must be updated too, to L P L'.")], case)
        exact = R - np.outer(A, A) * Q - 1e7 * left
        bare = [(exact - V * np.outer(A, A), "You have left out A V A', the noise that A lets in.")]
        compare("C", found[2], exact, bare, case, tolerance=1e-4)
        mistakes = [
            (0, "A spent observation still has a term, which depends on F P F'."),
            (term + LOG_2PI / 2, "Your term lacks the constant, minus half of log 2 pi."),
        ]
        compare("term", found[3], term, mistakes, case, tolerance=1e-5)
    return "Your update is the limit of the ordinary one, in all three cases."


def _drifting(x: Array, V: float, W: float) -> LinearModel:
    return LocalLevel(obs_var=V, level_var=W, C0=np.inf) + Regression(x, C0=np.inf)


def _sample(T: int) -> tuple[Array, Array]:
    x, steps, noise = np.random.default_rng(0).normal(size=(3, T))
    return 0.5 * steps.cumsum() + 2 * x + noise, x


@check
def drifting_filter(answer: Answer) -> str:
    """Check ``answer(y, x, V, W) -> means, loglik``, with a regressor that waits, and gaps."""
    y, x = _sample(8)
    for values, regressor, case in [
        (y, x, "With no gaps"),
        (y, np.where(np.arange(8) < 3, 1.0, x), "With x constant for three times"),
        (np.where(np.isin(np.arange(8), [0, 2, 5]), np.nan, y), x, "With gaps at 0, 2 and 5"),
    ]:
        returns, hint = {"means": (8, 2), "loglik": ()}, "At a gap, predict and store the mean."
        means, loglik = call(answer, values, regressor, 2.0, 0.5, returns=returns, hint=hint)
        exact = kalman_filter(_drifting(regressor, 2, 0.5), values)
        both = Regression(np.c_[np.ones(8), regressor], coef_var=0.5, obs_var=2, C0=np.inf)
        mistakes = [
            (
                log_likelihood(both, values),
                "Your slope drifts too. Only the intercept takes steps.",
            ),
            (log_likelihood(_drifting(regressor, 2, 0), values), "You never add W to C."),
            (log_likelihood(_drifting(regressor, 0.5, 2), values), "You have swapped V and W."),
        ]
        compare("loglik", loglik, exact.loglik, mistakes, case)
        known = np.isfinite(exact.sd)  # the mean of a state that is still diffuse is arbitrary
        swapped = [(exact.mean[:, ::-1] * known, "Put the intercept first, and the slope second.")]
        compare("means", means * known, exact.mean * known, swapped, case)
    return "Your filter is right, however long its diffuse period lasts."


@check
def drifting_fit(answer: Answer) -> str:
    """Check ``answer(y, x) -> V, W`` by the likelihood that it reaches."""
    y, x = _sample(60)
    found = np.array(call(answer, y, x, returns={"V": (), "W": ()}))
    best = maximum_likelihood(_drifting(x, 1, 1), y)

    def short(values: Array) -> float:
        usable = (values > 0).all() and values.max() < 1e100
        return best.loglik - log_likelihood(_drifting(x, *values), y) if usable else np.inf

    found = found.clip(max=1e100)
    if short(found) < 0.01:
        return "Your variances maximise the diffuse likelihood."
    for values, explanation in [
        (found[::-1], "You have swapped V and W."),
        (np.exp(found.clip(max=50)), "Those are the logarithms. Return the variances."),
        (found**2, "Those are standard deviations. Return the variances."),
    ]:
        if short(values) < 0.01:
            raise Mistake(explanation)
    raise Mistake(
        f"You return V = {found[0]:.3g} and W = {found[1]:.3g}, but the maximum is at "
        f"{best.estimates['obs_var']:.3g} and {best.estimates['level_var']:.3g}. Minimise minus "
        "the log-likelihood. If a variance ran to zero, where it is flat, try Nelder-Mead."
    )
