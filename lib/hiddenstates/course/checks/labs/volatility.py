"""Checks for the labs of chapters 8 to 11, and 21."""

from typing import Any

import numpy as np
from scipy import optimize, special, stats

from hiddenstates.course.checks.labs import _exact as exact
from hiddenstates.course.checks.labs._exact import GRID
from hiddenstates.course.checks.labs._testing import (
    GAPS,
    RATE,
    Y,
    agree,
    average,
    chain,
    follows,
    once,
    runs,
)
from hiddenstates.course.feedback import Answer, Mistake, check

SIZES, DAYS = np.array([0.4, 6, 2.5, 0.1]), np.array([2.0, 4, 1, 3])
PATH, STATE = np.array([0.2, 1.5, -0.4, 0.9]), (0.5, 0.8, 0.7)  # mu, phi and sigma
CRUDE = np.array([0.4, 0.6]), np.array([-1.0, 0.4]), np.array([2.5, 0.8])
SQUARED = "sigma is a standard deviation. Square it."


def _paths(fits: Any, phi: float = 0.8, W: float = 0.49) -> exact.Summed:
    return exact.autoregression(fits, 0.5, phi, W)


def _states(fits: Any, W: float = 0.49) -> Any:
    return exact.moments(_paths(fits, W=W).smoothed[1:])


def _precision(T: int) -> Any:
    lags = np.abs(np.subtract.outer(np.arange(T), np.arange(T)))
    return np.linalg.inv(0.49 / 0.36 * 0.8**lags)


def _waits() -> Any:
    return stats.expon.pdf(SIZES[:, None], scale=np.exp(GRID))


@check
def duration_moments(answer: Answer) -> str:
    """Check ``answer(mu, phi, sigma) -> mean, variance, correlation``."""
    p, M, scale = (
        exact.normal(0.5, 0.25),
        exact.normal(0.5 + 0.8 * (GRID - 0.5), 0.09),
        np.exp(GRID),
    )
    mean, square, product = p @ scale, p @ scale**2, (p * scale) @ M @ scale
    right, noiseless = ((mean, v, (product - mean**2) / v) for v in [2, 1] * square[None] - mean**2)
    mistakes = [(noiseless, "The square of an exponential variable has mean 2.")]
    mistakes += [((np.exp(0.5), *right[1:]), "The mean of exp(h) is more than exp of its mean.")]
    agree(answer, (0.5, 0.8, 0.3), "mean, variance, correlation", right, *mistakes, tolerance=1e-4)
    return "Your moments agree with quadrature."


@check
def duration_quasi(answer: Answer) -> str:
    """Check ``answer(y, mu, phi, sigma) -> loglik`` of log y, with its noise taken as normal."""
    right, centred, chi = (
        exact.dense(np.log(SIZES) - 0.5 + shift, V, 0.49, 0, 0.49 / 0.36, G=0.8).loglik
        for shift, V in [(np.euler_gamma, np.pi**2 / 6), (0, np.pi**2 / 6), (1.2704, np.pi**2 / 2)]
    )
    mistakes = [(centred, "The noise has a mean too."), (chi, "Those are the SV model's moments.")]
    agree(answer, (SIZES, *STATE), "loglik", right, *mistakes, tolerance=1e-4)
    return "Your quasi-likelihood agrees with one big normal vector."


@check
def duration_loglik(answer: Answer) -> str:
    """Check ``answer(y, mu, phi, sigma) -> loglik``, to the accuracy of a fair grid."""
    rate = _paths(stats.expon.pdf(SIZES[:, None], scale=np.exp(-GRID))).loglik
    start = exact.autoregression(_waits(), 0.5, 0.8, 0.49, C0=0.49).loglik
    mistakes = [(rate, "exp(h) is the mean, not the rate."), (start, "The start is stationary.")]
    agree(answer, (SIZES, *STATE), "loglik", _paths(_waits()).loglik, *mistakes, tolerance=3e-4)
    return "Your likelihood is exact."


def _realised() -> Any:
    return stats.gamma.pdf(
        SIZES[:, None], DAYS[:, None] / 2, scale=2 * np.exp(GRID) / DAYS[:, None]
    )


@check
def given_neighbours(answer: Answer) -> str:
    """Check ``answer(h, mu, phi, sigma) -> n, v``, at the ends too."""
    Omega = _precision(4)
    v = 1 / np.diag(Omega)
    n = PATH - v * (Omega @ (PATH - 0.5))
    ends = (n, np.full(4, v[1])), "The first and the last state have only one neighbour."
    agree(answer, (PATH, *STATE), "n, v", (n, v), ends)
    return "Your conditionals agree with the path's precision matrix."


@check
def realised_sweep(answer: Answer) -> str:
    """Check ``answer(h, y, k, mu, phi, sigma, rng) -> h``."""
    draws = chain(answer, PATH, (SIZES, DAYS, *STATE), 8000)
    prior = _states(_realised() * np.nan), "You draw from the prior. Weigh by the observations."
    hint = "Check the ratio, and that a state sees its neighbours' latest values."
    follows("h", draws, _states(_realised()), hint, prior)
    rough = np.diff(draws[:, 1:3]).ravel() ** 2
    pair = _paths(_realised()).smoothed[2:4]
    if rough.mean() > 0.85 * (pair[0] @ np.subtract.outer(GRID, GRID) ** 2 @ pair[1]):
        raise Mistake("Your neighbours are independent. Do not update both from old values.")
    return f"Your sweep has the exact posterior as its stationary distribution. {RATE}"


@check
def realised_sampler(answer: Answer) -> str:
    """Check ``answer(y, k, mu, prior, sweeps, rng) -> phi, W, paths``."""
    given, fits = (SIZES, DAYS, 0.5, (4.0, 2.0), 12_000), _realised()
    phi, W, _ = once(answer, given, phi=(12_000,), W=(12_000,), paths=(12_000, 4))

    def density(phi: float, u: float) -> float:
        return _paths(fits, phi, np.exp(u)).loglik + exact.log_inverse_gamma(u, (4, 2))

    law = exact.posterior(density, np.linspace(-0.96, 0.96, 25), np.linspace(-2.5, 2, 12))
    hint = "The first state's stationary density involves both parameters."
    follows("(phi, log W)", np.transpose([phi, np.log(np.maximum(W, 1e-99))]), law, hint)
    return f"Your sampler agrees with the posterior found by quadrature. {RATE}"


def _heights(e: Any) -> Any:
    return CRUDE[0] * stats.norm.pdf(np.asarray(e)[..., None], CRUDE[1], CRUDE[2] ** 0.5)


@check
def mixture_terms(answer: Answer) -> str:
    """Check ``answer(e, p, m, V) -> probabilities, log_weight``."""
    heights, true = _heights(PATH), stats.gumbel_l.logpdf(PATH)
    weight = np.sum(true - np.log(heights.sum(axis=1)))
    right = heights / heights.sum(axis=1)[:, None]
    upside_down = (right, -weight), "The weight is the true density over the mixture's."
    agree(answer, (PATH, *CRUDE), "probabilities, log_weight", (right, weight), upside_down)
    return "Your probabilities and weight are right."


@check
def linear_path(answer: Answer) -> str:
    """Check ``answer(z, V, mu, phi, sigma, rng) -> h``."""
    (draws,) = runs(answer, (PATH, DAYS, *STATE), 4000, h=(4,))
    right, wrong = (exact.dense(PATH - 0.5, DAYS, W, 0, W / 0.36, G=0.8) for W in (0.49, 0.7))
    for name, A in [("h", np.eye(5)[1:]), ("step of h", np.diff(np.eye(5)[1:], axis=0))]:
        laws = [(A @ (0.5 + law.mean), np.diag(A @ law.cov @ A.T)) for law in (right, wrong)]
        hint = "Check the start, and that each state is drawn given the one after it."
        follows(name, draws @ A[:, 1:].T, laws[0], hint, (laws[1], SQUARED))
    return f"Your paths come from the exact posterior. {RATE}"


@check
def duration_sampler(answer: Answer) -> str:
    """Check ``answer(y, p, m, V, mu, phi, sigma, sweeps, rng) -> paths`` with a poor mixture."""
    (draws,) = once(answer, (SIZES, *CRUDE, *STATE, 8000), paths=(8000, 4))
    rough = _states(_heights(np.log(SIZES)[:, None] - GRID).sum(axis=2))
    mistake = rough, "That is the mixture model's posterior. Accept or reject each path."
    hint = "Draw the components for the current path, and compare its weight with the new one's."
    follows("path", draws, _states(_waits()), hint, mistake)
    return f"Your sampler is exact, although this mixture is a poor one. {RATE}"


def _log_counts(y: Any, h: Any, r: float = 3) -> Any:
    return stats.nbinom.logpmf(y, r, r / (r + np.exp(h)))


def _block(first: int, last: int) -> tuple[Any, Any]:
    Omega, inside = _precision(4), slice(first, last)
    pull = np.linalg.solve(Omega[inside, inside], (Omega @ (PATH - 0.5))[inside])
    return PATH[inside] - pull, Omega[inside, inside]


@check
def block_prior(answer: Answer) -> str:
    """Check ``answer(h, first, last, mu, phi, sigma) -> mean, Omega``, at the ends too."""
    for first, last in [(0, 2), (1, 3), (2, 4)]:
        mean, Omega = _block(first, last)
        mistakes = [((mean, np.linalg.inv(Omega)), "Return the precision, not the covariance.")]
        mistakes += [((np.full(2, 0.5), Omega), "The states on both sides pull on the mean.")]
        agree(answer, (PATH, first, last, *STATE), "mean, Omega", (mean, Omega), *mistakes)
    return "Your block knows about both of its neighbours."


@check
def block_mode(answer: Answer) -> str:
    """Check ``answer(y, r, mean, Omega) -> mode, P``."""
    (mean, Omega), y = _block(1, 3), np.array([9.0, 0])
    mode = optimize.root(
        lambda h: Omega @ (h - mean) - y + (y + 3) * special.expit(h - np.log(3)), mean
    ).x
    bend = (
        2 * _log_counts(y, mode) - _log_counts(y, mode + 1e-3) - _log_counts(y, mode - 1e-3)
    ) / 1e-6
    prior = (mode, Omega), "Add minus the second derivative of the observations' log density."
    agree(
        answer,
        (y, 3.0, mean, Omega),
        "mode, P",
        (mode, Omega + np.diag(bend)),
        prior,
        tolerance=1e-3,
    )
    return "You have found the mode, and the Hessian there."


@check
def block_update(answer: Answer) -> str:
    """Check ``answer(h, first, last, y, r, mu, phi, sigma, rng) -> h`` on a skewed block."""
    y, (mean, Omega) = np.array([2.0, 0, 0, 5]), _block(1, 3)
    draws = chain(answer, PATH, (1, 3, y, 30.0, 0.5, 0.8, 2.8), 4000)
    average("state outside the block", draws[:, [0, 3]], PATH[[0, 3]], 1, "Leave it alone.")
    h = np.reshape(np.meshgrid(*[np.linspace(-16, 5, 100)] * 2), (2, -1)).T
    logs = _log_counts(0, h, 30).sum(axis=1) - ((h - mean) @ Omega * (h - mean)).sum(axis=1) / 32
    hint = "The ratio needs the true density over the approximate one, for the new and the old."
    follows("block", draws[:, 1:3], exact.moments(special.softmax(logs), h), hint)
    return f"Your update is exact, although this block is far from normal. {RATE}"


POINTS = np.linspace(-8, 9, 70)
SCALES = np.exp(POINTS / 2) * 3**0.5 / np.pi


def _predicted(y: Any = Y, scales: Any = SCALES) -> Any:
    M, fits = (
        exact.normal(0.5 + 0.8 * (POINTS - 0.5), 0.49, POINTS),
        stats.logistic.pdf(y[:, None], 0, scales),
    )
    return exact.summed(fits, exact.normal(0.5, 0.49 / 0.36, POINTS), M).filtered[:-1] @ M


@check
def logistic_predictions(answer: Answer) -> str:
    """Check ``answer(y, grid, mu, phi, sigma) -> predicted``."""
    mistakes = [(_predicted(scales=np.exp(POINTS / 2)), "Scale the noise to have variance 1.")]
    mistakes += [(_predicted(np.append(Y, 0))[1:], "Row t must not have seen y[t].")]
    agree(
        answer, (Y, POINTS, *STATE), "predicted", _predicted(), *mistakes, hint=GAPS, tolerance=0.02
    )
    return "Each row is the exact prediction from the days before."


@check
def logistic_residuals(answer: Answer) -> str:
    """Check ``answer(y, grid, predicted) -> z`` for the days that were observed."""
    u = (_predicted() * stats.logistic.cdf(Y[:, None], 0, SCALES)).sum(axis=1)[np.isfinite(Y)]
    uniform, hint = (u, "Those are uniform. Carry them to the normal scale."), "Leave out the gaps."
    agree(answer, (Y, POINTS, _predicted()), "z", stats.norm.ppf(u), uniform, hint=hint)
    return "Your residuals would be standard normal under the model."


@check
def logistic_limit(answer: Answer) -> str:
    """Check ``answer(grid, p, alpha) -> limit``."""
    p = _predicted()[-1]
    right = optimize.brentq(lambda v: p @ stats.logistic.cdf(-v, 0, SCALES) - 0.01, 0, 99)
    mean = p @ stats.logistic.isf(0.01, 0, SCALES), "Average the probabilities, not the quantiles."
    agree(answer, (POINTS, p, 0.01), "limit", right, mean, tolerance=1e-3)
    return "Your value at risk is the exact quantile of the mixture."
