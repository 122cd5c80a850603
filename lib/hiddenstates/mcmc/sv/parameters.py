"""The prior of the SV model, and its parameters given the path (chapter 9)."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import as_fixed
from hiddenstates._kernel import Array, kernel
from hiddenstates.mcmc.metropolis import chance, propose
from hiddenstates.models import priors
from hiddenstates.models.volatility import NAMES

KEYS = ("mu", "phi", "sigma2")


class Prior(NamedTuple):
    """mu ~ N(mean, variance), (phi + 1)/2 ~ Beta(a, b) and sigma² ~ IG(alpha, beta)."""

    mean: float
    variance: float
    a: float
    b: float
    alpha: float
    beta: float
    free: tuple[bool, bool, bool]

    def describe(self) -> str:
        laws = [
            f"mu ~ N({self.mean:g}, {self.variance:g})",
            f"(phi + 1)/2 ~ Beta({self.a:g}, {self.b:g})",
            f"sigma² ~ IG({self.alpha:g}, {self.beta:g})",
        ]
        parts = zip(laws, NAMES, self.free, strict=True)
        return ", ".join(law if free else f"{name} fixed" for law, name, free in parts)


def read_prior(prior: Any, fixed: Iterable[str]) -> Prior:
    """Check the user's priors. The default is Kim, Shephard and Chib's."""
    held = as_fixed(fixed, NAMES)
    free = "mu" not in held, "phi" not in held, "sigma" not in held
    given = priors.as_priors(prior, [key for key, used in zip(KEYS, free, strict=True) if used])
    mu = priors.normal("mu", given["mu"]) if "mu" in given else (0.0, 10.0)
    phi = priors.stretched_beta("phi", given["phi"]) if "phi" in given else (20.0, 1.5)
    W = priors.inverse_gamma("sigma2", given["sigma2"]) if "sigma2" in given else (2.5, 0.025)
    return Prior(*mu, *phi, *W, free)


@kernel
def log_prior(theta: Array, prior: Prior) -> float:
    """Return the log density of (mu, atanh phi, log sigma), up to a constant."""
    mu, phi, sigma = theta[0], theta[1], theta[2]
    return float(
        -0.5 * (mu - prior.mean) ** 2 / prior.variance
        + prior.a * math.log1p(phi)
        + prior.b * math.log1p(-phi)
        - 2 * prior.alpha * math.log(sigma)
        - prior.beta / sigma**2
    )


@kernel
def step_from(
    theta: Array, prior: Prior, root: Array, rng: np.random.Generator, u: Array, trial: Array
) -> None:
    """Propose into `trial` by a random step in (atanh phi, log sigma), whose normals go in `u`."""
    for i in range(2):
        u[i] = rng.standard_normal() if prior.free[i + 1] else 0.0
    move = propose(np.zeros(2), root, u)
    trial[1] = math.tanh(math.atanh(theta[1]) + move[0]) if prior.free[1] else theta[1]
    trial[2] = theta[2] * math.exp(move[1])


@kernel
def draw_sigma(h: Array, prior: Prior, rng: np.random.Generator, theta: Array) -> None:
    mu, phi = theta[0], theta[1]
    squares = (1 - phi**2) * (h[0] - mu) ** 2
    for t in range(1, len(h)):
        squares += (h[t] - mu - phi * (h[t - 1] - mu)) ** 2
    theta[2] = math.sqrt((prior.beta + squares / 2) / rng.standard_gamma(prior.alpha + len(h) / 2))


@kernel
def _log_rest(phi: float, first: float, prior: Prior) -> float:
    """Give the factors that the regression leaves out: the prior, and the first state's density."""
    if not abs(phi) < 1:
        return -math.inf
    rest = (prior.a - 0.5) * math.log1p(phi) + (prior.b - 0.5) * math.log1p(-phi)
    return rest - 0.5 * (1 - phi**2) * first**2


@kernel
def draw_phi(h: Array, prior: Prior, rng: np.random.Generator, theta: Array) -> None:
    """Propose from the regression of each state on the last, and then try a random walk.

    The walk keeps phi moving when the regression points outside (-1, 1) or defies the prior.
    """
    mu, sigma, xx, xy = theta[0], theta[2], 0.0, 0.0
    for t in range(1, len(h)):
        xx, xy = xx + (h[t - 1] - mu) ** 2, xy + (h[t - 1] - mu) * (h[t] - mu)
    slope, sd, first = xy / xx, sigma / math.sqrt(xx), (h[0] - mu) / sigma
    new = slope + sd * rng.standard_normal()
    if rng.random() < chance(_log_rest(new, first, prior), _log_rest(theta[1], first, prior)):
        theta[1] = new
    old, width = theta[1], 2 / math.sqrt(prior.a + prior.b + 1)
    new = old + min(sd, width) * 10 ** (0.5 - 2 * rng.random()) * rng.standard_normal()
    gain = 0.5 * ((old - slope) ** 2 - (new - slope) ** 2) / sd**2
    if rng.random() < chance(_log_rest(new, first, prior) + gain, _log_rest(old, first, prior)):
        theta[1] = new


@kernel
def draw_mu(h: Array, prior: Prior, rng: np.random.Generator, theta: Array) -> None:
    phi, W, total = theta[1], theta[2] ** 2, 0.0
    for t in range(1, len(h)):
        total += h[t] - phi * h[t - 1]
    P = 1 / prior.variance + (1 - phi**2 + (len(h) - 1) * (1 - phi) ** 2) / W
    b = prior.mean / prior.variance + ((1 - phi**2) * h[0] + (1 - phi) * total) / W
    theta[0] = b / P + rng.standard_normal() / math.sqrt(P)


@kernel
def draw_centred(h: Array, prior: Prior, rng: np.random.Generator, theta: Array) -> None:
    """Update each free parameter given the path."""
    if prior.free[2]:
        draw_sigma(h, prior, rng, theta)
    if prior.free[1]:
        draw_phi(h, prior, rng, theta)
    if prior.free[0]:
        draw_mu(h, prior, rng, theta)


@kernel
def keep(theta: Array, accepted: float, h: Array, row: int, values: Array, paths: Array) -> None:
    """Write down the end of a sweep."""
    values[row, 0], values[row, 1], values[row, 2] = theta[0], theta[1], theta[2]
    values[row, 3] = accepted
    for t in range(len(h)):
        paths[row, t, 0] = h[t]
