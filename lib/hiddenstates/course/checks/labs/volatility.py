"""Checks for the labs of chapters 8 to 11, and 21."""

from typing import Any

import numpy as np
from scipy import linalg, optimize, special, stats

from hiddenstates.course import settings
from hiddenstates.course.checks.labs import _exact as exact
from hiddenstates.course.checks.labs._exact import GRID
from hiddenstates.course.checks.labs._testing import (
    GAPS,
    RATE,
    Y,
    agree,
    average,
    chain,
    each_follows,
    follows,
    logs,
    once,
    runs,
)
from hiddenstates.course.feedback import Answer, Mistake, call, check

SIZES, DAYS = np.array([0.4, 6, 2.5, 0.1]), np.array([2.0, 4, 1, 3])
PATH, STATE = np.array([0.2, 1.5, -0.4, 0.9]), (0.5, 0.8, 0.7)  # mu, phi and sigma
CRUDE = np.array([0.4, 0.6]), np.array([-1.0, 0.4]), np.array([2.5, 0.8])
SQUARED = "sigma is a standard deviation. Square it."


def _paths(fits: Any, phi: float = 0.8, W: float = 0.49) -> exact.Summed:
    return exact.autoregression(fits, 0.5, phi, W)


def _states(fits: Any) -> Any:
    return exact.moments(_paths(fits).smoothed[1:])


def _precision(phi: float = 0.8, W: float = 0.49) -> Any:
    return np.linalg.inv(W / (1 - phi**2) * linalg.toeplitz(phi ** np.arange(4)))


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
    gamma, V = np.euler_gamma, np.pi**2 / 6
    right, centred, negated, chi = (
        exact.dense(np.log(SIZES) - 0.5 + shift, noise, 0.49, 0, 0.49 / 0.36, G=0.8).loglik
        for shift, noise in [(gamma, V), (0, V), (-gamma, V), (1.2704, 3 * V)]
    )
    mistakes = [(centred, "The noise has a mean too."), (chi, "Those are the SV model's moments.")]
    mistakes += [(negated, "The noise's mean is negative, so add Euler's constant to log y.")]
    agree(answer, (SIZES, *STATE), "loglik", right, *mistakes, tolerance=1e-4)
    return "Your quasi-likelihood agrees with one big normal vector."


@check
def duration_loglik(answer: Answer) -> str:
    """Check ``answer(y, mu, phi, sigma) -> loglik``, to the accuracy of a fair grid."""
    rate = _paths(stats.expon.pdf(SIZES[:, None], scale=np.exp(-GRID))).loglik
    start = exact.autoregression(_waits(), 0.5, 0.8, 0.49, C0=0.49).loglik
    right = _paths(_waits()).loglik
    mistakes = [(rate, "exp(h) is the mean, not the rate."), (start, "The start is stationary.")]
    mistakes += [(right + np.log(SIZES).sum(), "That is the density of log y. Give that of y.")]
    agree(answer, (SIZES, *STATE), "loglik", right, *mistakes, tolerance=3e-4)
    return "Your likelihood is exact."


def _realised(y: Any = SIZES) -> Any:
    return stats.gamma.pdf(y[:, None], DAYS[:, None] / 2, scale=2 * np.exp(GRID) / DAYS[:, None])


@check
def given_neighbours(answer: Answer) -> str:
    """Check ``answer(h, mu, phi, sigma) -> n, v``, at the ends too."""
    Omega = _precision()
    v = 1 / np.diag(Omega)
    n = PATH - v * (Omega @ (PATH - 0.5))
    ends = (n, np.full(4, v[1])), "The first and the last state have only one neighbour."
    agree(answer, (PATH, *STATE), "n, v", (n, v), ends)
    return "Your conditionals agree with the path's precision matrix."


@check
def realised_sweep(answer: Answer) -> str:
    """Check ``answer(h, y, k, mu, phi, sigma, rng) -> h``."""
    draws = chain(answer, np.ones(4), (SIZES, DAYS, 0.5, 0.95, 0.3), 30_000)
    law, prior = (_paths(fits, 0.95, 0.09) for fits in (_realised(), _realised() * np.nan))
    mistake = exact.moments(prior.smoothed[1:]), "You draw from the prior. Use the observations."
    hint = "Check the ratio, and that no state is updated from its neighbour's old value."
    follows("h", draws, exact.moments(law.smoothed[1:]), hint, mistake)
    first_step = 0.09 + 0.05**2 * law.smoothed[1] @ (GRID - 0.5) ** 2  # from time 0, which we omit
    rough = np.sum(law.moves * np.subtract.outer(GRID, GRID) ** 2) - first_step
    average("sum of squared steps", (np.diff(draws) ** 2).sum(axis=1), rough, rough / 10, hint)
    return f"Your sweep has the exact posterior as its stationary distribution. {RATE}"


@check
def realised_sampler(answer: Answer) -> str:
    """Check ``answer(y, k, mu, prior, sweeps, rng) -> phi, W, paths``."""
    y = np.array([90, 12, 2.5, 0.6])  # the first state is far out, so its density counts
    given, fits = (y, DAYS, 0.5, (4.0, 2.0), 12_000), _realised(y)
    phi, W, _ = once(answer, given, phi=(12_000,), W=(12_000,), paths=(12_000, 4))

    def density(phi: float, u: float) -> float:
        return _paths(fits, phi, np.exp(u)).loglik + exact.log_inverse_gamma(u, (4, 2))

    law = exact.posterior(density, np.linspace(-0.975, 0.975, 40), np.linspace(-2.5, 3, 13))
    hint = (
        "The first state's stationary density involves both parameters. T states give T terms "
        "for W. The sweep takes sigma, which is the root of W."
    )
    each_follows({"phi": phi, "log W": logs(W)}, law, hint)
    return f"Your sampler agrees with the posterior found by quadrature. {RATE}"


def _heights(u: Any) -> Any:
    return CRUDE[0] * stats.norm.pdf(np.asarray(u)[..., None], CRUDE[1], CRUDE[2] ** 0.5)


@check
def mixture_terms(answer: Answer) -> str:
    """Check ``answer(u, p, m, V) -> probabilities, log_weight``."""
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


def _block(first: int, last: int, *model: float) -> tuple[Any, Any]:
    Omega, inside = _precision(*model), slice(first, last)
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


def _laplace(y: Any, r: float, mean: Any, Omega: Any) -> tuple[Any, Any]:
    mode = optimize.root(
        lambda h: Omega @ (h - mean) - y + (y + r) * special.expit(h - np.log(r)), mean
    ).x
    below, at, above = (_log_counts(y, mode + step, r) for step in (-1e-3, 0, 1e-3))
    return mode, Omega + np.diag((2 * at - below - above) / 1e-6)


@check
def block_mode(answer: Answer) -> str:
    """Check ``answer(y, r, mean, Omega) -> mode, P``."""
    given = np.array([9.0, 0]), 3.0, *_block(1, 3)
    mode, P = _laplace(*given)
    prior = (mode, given[-1]), "Add minus the second derivative of the observations' log density."
    agree(answer, given, "mode, P", (mode, P), prior, tolerance=1e-3)
    return "You have found the mode, and the Hessian there."


@check
def block_update(answer: Answer) -> str:
    """Check ``answer(h, first, last, y, r, mu, phi, sigma, rng) -> h`` on a skewed block.

    Each call starts from an exact draw, so a sound update leaves every average as it was.
    """
    y, (mean, Omega), rng = np.array([0.0, 1, 0, 5]), _block(0, 2, 0.95, 25), settings.rng(1)
    mode, P = _laplace(y[:2], 30, mean, Omega)

    def log_target(h: Any) -> Any:
        return (
            _log_counts(y[:2], h, 30).sum(axis=-1) - ((h - mean) @ Omega * (h - mean)).sum(-1) / 2
        )

    def features(h: Any) -> Any:
        u = (h - mode) @ np.linalg.cholesky(P)
        excess = log_target(h) - log_target(mode) + (u**2).sum(axis=1) / 2
        return np.array([excess < -0.3, h[:, 0], np.tanh(u.prod(axis=1))])

    grid = np.reshape(np.meshgrid(*[np.linspace(-30, 6, 400)] * 2), (2, -1)).T
    old = np.tile(PATH, (12_000, 1))
    old[:, :2] = rng.choice(grid, len(old), p=special.softmax(log_target(grid)))
    given = 0, 2, y, 30.0, 0.5, 0.95, 5.0, rng
    new = np.array([call(answer, h, *given, returns={"h": (4,)})[0] for h in old])
    if (new[:, 2:] != PATH[2:]).any() or np.mean(new[:, 0] != old[:, 0]) < 0.3:
        raise Mistake("Move the block, at least now and then, and leave the other states alone.")
    hint = (
        "The loop needs the true density over the approximate one, and the last step needs the "
        "positive parts of its logarithm. If P = U'U, a proposal is the mode plus U^-1 z."
    )
    names = "share of overweighted blocks", "first state", "dependence within the block"
    for name, change in zip(names, features(new[:, :2]) - features(old[:, :2]), strict=True):
        average(f"change in the {name}", change, 0, 0.1, hint)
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
