"""Checks for the labs of chapters 12 to 14."""

from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

from hiddenstates.course import settings
from hiddenstates.course.checks.labs import _exact as exact
from hiddenstates.course.checks.labs._exact import GRID
from hiddenstates.course.checks.labs._testing import (
    BATCHES,
    RATE,
    ZERO,
    Y,
    agree,
    average,
    follows,
    follows_smoother,
    independent,
    once,
    runs,
)
from hiddenstates.course.feedback import Answer, Mistake, call, check

CLOUD, WEIGHTS = np.array([-1.0, 0.5, 2, 3]), np.array([0.15, 0.5, 0.3, 0.05])
SIGNS = np.array([0.0, 1, 1, 0, 1])


@check
def robust_weights(answer: Answer) -> str:
    """Check ``answer(x, log_w, y, scale, nu) -> log_w, increment``, also at a gap."""

    def weighed(y: float, old: Any = WEIGHTS) -> Any:
        raw = old * np.nan_to_num(stats.t.pdf(y, 4, CLOUD, 0.7), nan=1)
        return np.log(raw / raw.sum()), np.log(raw.sum())

    for y in (1.3, np.nan):
        even = weighed(y, np.full(4, 0.25)), "You ignore yesterday's weights."
        given, hint = (
            (CLOUD, np.log(WEIGHTS), y, 0.7, 4.0),
            "At a gap the weights stay as they are.",
        )
        agree(answer, given, "log_w, increment", weighed(y), even, (weighed(0), ZERO), hint=hint)
    return "Your weights and your estimate of the density are right."


@check
def resample_if_needed(answer: Answer) -> str:
    """Check ``answer(x, log_w, threshold, rng) -> x, log_w`` on each side of the threshold."""
    x, log_w = once(answer, (CLOUD, np.log(WEIGHTS), 0.65), x=(4,), log_w=(4,))
    if not np.allclose([x, np.exp(log_w)], [CLOUD, WEIGHTS]):
        raise Mistake("The effective sample size is 0.68 N, so at 0.65 nothing should change.")
    x, log_w = runs(answer, (CLOUD, np.log(WEIGHTS), 0.7), 2000, x=(4,), log_w=(4,))
    if not np.allclose(log_w, -np.log(4)):
        raise Mistake("Below the threshold, resample, and make every weight 1/N.")
    copies = (x[:, :, None] == CLOUD).sum(axis=1)
    average("number of copies", copies, 4 * WEIGHTS, 0.1, "It should be N times the weight.")
    return f"You resample without bias, and only when it is needed. {RATE}"


@check
def robust_filter(answer: Answer) -> str:
    """Check ``answer(y, scale, nu, W, m0, C0, N, threshold, rng) -> means, loglik``."""
    y = np.tile(Y, 6)
    right, wide = (
        exact.autoregression(stats.t.pdf(y[:, None], 4, GRID, 0.7), -1, 1, W, 0.3)
        for W in (0.4, 0.16)
    )
    given = y, 0.7, 4.0, 0.4, -1.0, 0.3, 2000, 0.5
    means, loglik = runs(answer, given, BATCHES, means=(30,), loglik=())
    hint, sd = (
        "C0 is a variance. Move before every observation, and record the weighted mean.",
        "NumPy wants the root of W.",
    )
    average("mean", means, right.filtered[1:] @ GRID, 0.03, hint, (wide.filtered[1:] @ GRID, sd))
    average("likelihood ratio", np.exp(loglik - right.loglik), 1, 0.1, "Add every increment.")
    return f"Your filter agrees with the exact one. {RATE}"


def _signs() -> exact.Summed:
    return exact.autoregression(((GRID > 0) == SIGNS[:, None]).astype(float), -1.5, 0.7, 1)


@check
def sign_step(answer: Answer) -> str:
    """Check ``answer(x, y, mu, phi, rng) -> psi, children``, for each kind of observation."""
    a = -1.5 + 0.7 * (CLOUD[:3] + 1.5)
    for y, side in [(1.0, 1), (0.0, -1)]:
        psi, children = runs(answer, (CLOUD[:3], y, -1.5, 0.7), 1000, psi=(3,), children=(3,))
        other = special.ndtr(-side * a), "That is the probability of the other side."
        average("psi", psi, special.ndtr(side * a), 1, "It is P(y | the parent).", other)
        if (side * children < 0).any():
            raise Mistake("Every child must be on the side of zero that was observed.")
        mean, variance = stats.truncnorm.stats(-side * a, np.inf, side * a)
        follows("child", children, (side * mean, variance), "Truncate the normal. Do not fold it.")
        independent(children, (side * mean, variance))
    return f"Your step is fully adapted. {RATE}"


@check
def sign_filter(answer: Answer) -> str:
    """Check ``answer(y, mu, phi, N, rng) -> clouds, loglik``."""
    clouds, loglik = runs(answer, (SIGNS, -1.5, 0.7, 1000), BATCHES, clouds=(6, 1000), loglik=())
    hint = "Start from the stationary law. Choose the parents by psi, and only then move them."
    if len(np.unique(clouds[0, -1])) < 1000:
        raise Mistake("Your cloud has copies. Choose the parents first, and then move each.")
    follows("cloud", np.hstack(clouds).T, exact.moments(_signs().filtered), hint)
    average("loglik", loglik, _signs().loglik, 0.03, "Add the log of the mean of psi at each step.")
    return f"Your filter agrees with the exact one. {RATE}"


@check
def sign_paths(answer: Answer) -> str:
    """Check ``answer(clouds, mu, phi, M, rng) -> paths``, on clouds from the exact filter."""
    shares = (np.arange(1000) + 0.5) / 1000
    clouds = np.array([GRID[np.searchsorted(p.cumsum(), shares)] for p in _signs().filtered])
    (paths,) = once(answer, (clouds, -1.5, 0.7, 2000), paths=(2000, 6))
    follows_smoother(paths, _signs(), "Weigh each particle by the density of its move.")
    return f"Your paths agree with the exact smoother. {RATE}"


@check
def kernel_centres(answer: Answer) -> str:
    """Check ``answer(z, w, discount) -> centres, cov``."""
    z = np.transpose([CLOUD, CLOUD**2])

    def kernel(a: float, w: Any = WEIGHTS) -> Any:
        return a * z + (1 - a) * w @ z, (1 - a**2) * np.cov(z.T, aweights=w, bias=True)

    mistakes = [(kernel(0.8), "The shrinkage is not the discount itself. Convert it.")]
    mistakes += [(kernel(0.875, np.full(4, 0.25)), "Use the weighted mean and covariance.")]
    corrected = kernel(0.875)[0], kernel(0.875)[1] / (1 - WEIGHTS @ WEIGHTS)
    mistakes += [(corrected, "np.cov corrects for the size of a sample. Give it ddof=0.")]
    agree(answer, (z, WEIGHTS, 0.8), "centres, cov", kernel(0.875), *mistakes)
    return "Your kernel keeps the cloud's mean and covariance."


def _learned(y: Any) -> Any:
    """Give the posterior means of phi, log W, the last state, and its square about 2."""
    logs, values = [], []
    for phi, u in product(np.linspace(-1, 2, 17), np.linspace(-5, 6, 19)):
        law = exact.dense(y, 0.8, np.exp(u), 0, 1, G=phi)
        logs.append(law.loglik - (((phi - 0.5) / 0.3) ** 2 + u**2) / 2)
        values.append([phi, u, law.mean[-1], (law.mean[-1] - 2) ** 2 + law.variance[-1]])
    return special.softmax(logs) @ values


@check
def learning_step(answer: Answer) -> str:
    """Check ``answer(x, z, w, y, V, discount, rng) -> x, z, w`` where the step is exact."""
    N, rng, found = 4000, settings.rng(1), []
    for _ in range(BATCHES):  # a weighted normal cloud, which the jitter leaves normal
        u = rng.standard_normal((N, 3)) - 0.4
        w, z = special.softmax(0.4 * u.sum(axis=1)), u[:, 1:] * [0.3, 1] + [0.5, 0]
        shapes = {"x": (N,), "z": (N, 2), "w": (N,)}
        x, new, w = call(answer, u[:, 0], z, w, 2.5, 0.8, 0.7, rng, returns=shapes)
        if np.isin(new, z).any() or not np.isclose(w.sum(), 1):
            raise Mistake("Jitter every particle's parameters, and normalise the new weights.")
        found.append([*w @ new, w @ x, w @ (x - 2) ** 2])
    hint = "Use w to choose parents. Shrink. W is a variance. Divide by the look-ahead's density."
    names, right = ("phi", "log W", "x", "(x - 2)**2"), _learned(np.array([2.5]))
    for name, means, value in zip(names, np.transpose(found), right, strict=True):
        average(f"weighted {name}", means, value, 0.03, hint)
    return f"Your step turns the prior into the posterior. {RATE}"


@check
def learning_filter(answer: Answer) -> str:
    """Check ``answer(y, V, discount, N, rng) -> means`` with almost no jitter."""
    y = np.array([1.2, 2.5, 1.9])
    (means,) = runs(answer, (y, 0.8, 0.9999, 4000), BATCHES, means=(3, 2))
    hint = "Check the prior, and carry x, z and w from each step to the next."
    average("mean of z", means, np.array([_learned(y[:t])[:2] for t in (1, 2, 3)]), 0.03, hint)
    return f"With almost no jitter, your filter finds the exact posterior. {RATE}"
