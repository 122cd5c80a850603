"""The prior of the SV model, and its parameters given the path (chapter 9)."""

import math
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates.draws.volatility import NAMES
from hiddenstates.mcmc.metropolis import acceptance, propose
from hiddenstates.models import priors
from hiddenstates.models.conjugate import lag_products, log_start, mean_given, squared_shocks
from hiddenstates.models.unknowns import Priors

PARAMETERS = (*NAMES, "rho", "nu")
MU, PHI, SIGMA, RHO, NU = range(5)
KNOTS = 4001  # of each of the two sets from which a table is made


class Prior(NamedTuple):
    """mu ~ N(mean, variance), (phi + 1)/2 ~ Beta(a, b) and sigma² ~ IG(alpha, beta).

    For a prior of any other family, one of these stands in, and each update is corrected. Then
    that parameter's two rows of `table` hold knots, and the log of the true over the stand-in.
    Those of rho and nu are always tabulated, with flat stand-ins.
    """

    mean: float
    variance: float
    a: float
    b: float
    alpha: float
    beta: float
    free: tuple[bool, ...]
    tabulated: tuple[bool, ...]
    table: Array


def read_prior(unknowns: Priors) -> Prior:
    """Recognise the conjugate families, and tabulate any other."""
    laws, table = unknowns.laws, np.zeros((5, 2, 2 * KNOTS))
    mu = priors.arguments(laws.get("mu"), "norm")
    phi = priors.arguments(laws.get("phi"), "beta", "a", "b")
    found = [
        mu and (mu["loc"], mu["scale"] ** 2),
        phi and (phi["loc"], phi["scale"]) == (-1, 2) and (phi["a"], phi["b"]),
        priors.inverse_gamma("sigma2", laws.get("sigma2")),
    ]
    free = tuple(name in unknowns.names for name in PARAMETERS)
    tabulated = tuple(used and not shapes for used, shapes in zip_longest(free, found))
    stand_ins = [(0.0, 1.0), (1.0, 1.0), (0.0, 0.0)]  # the last two are flat in phi and log sigma
    for i in np.flatnonzero(tabulated):
        item, line = unknowns.each[PARAMETERS[i]], np.linspace(-1, 1, KNOTS)
        within, above = np.tanh(15 * line), np.exp(20 * line)
        everywhere = [100 * line, within, above, within, 2 + above][i]
        x = np.sort(np.r_[everywhere, item.at(item.quantiles(1 / (1 + np.exp(-30 * line))))])
        with np.errstate(all="ignore"):
            log_p = item.prior.logpdf(x ** (1 + item.squared))
            log_p += (1 + item.squared) * np.log(x) if i == SIGMA else 0
        if i == MU:
            lower, middle, upper = item.prior.ppf([0.16, 0.5, 0.84])
            stand_ins[MU] = middle, (upper - lower) ** 2
            log_p += (x - middle) ** 2 / (2 * (upper - lower) ** 2)
        table[i] = x, np.where(np.isfinite(log_p), log_p, -np.inf)
    numbers = (
        float(x) for pair, other in zip(found, stand_ins, strict=True) for x in pair or other
    )
    return Prior._make([*numbers, free, tabulated, table])


@kernel
def log_correction(prior: Prior, i: int, value: float) -> float:
    """Interpolate the log of a parameter's true prior over its stand-in."""
    if not prior.tabulated[i]:
        return 0.0
    x, f = prior.table[i, 0], prior.table[i, 1]
    k = np.searchsorted(x, value)
    if not 0 < k < len(x) or min(f[k - 1], f[k]) == -math.inf:
        return -math.inf
    return float(f[k - 1] + (f[k] - f[k - 1]) * (value - x[k - 1]) / (x[k] - x[k - 1]))


@kernel
def offer(prior: Prior, i: int, new: float, rng: np.random.Generator, theta: Array) -> None:
    """Take a draw that was made under the stand-in, or refuse it so as to respect the prior."""
    ratio = acceptance(log_correction(prior, i, new), log_correction(prior, i, theta[i]))
    if not prior.tabulated[i] or rng.random() < ratio:
        theta[i] = new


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
        + log_correction(prior, MU, mu)
        + log_correction(prior, PHI, phi)
        + log_correction(prior, SIGMA, sigma)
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
    squares = squared_shocks(h, theta[0], theta[1])
    W = (prior.beta + squares / 2) / rng.standard_gamma(prior.alpha + len(h) / 2)
    offer(prior, SIGMA, math.sqrt(W), rng, theta)


@kernel
def _log_rest(phi: float, first: float, prior: Prior) -> float:
    """Give the factors that the regression leaves out: the prior, and the first state's density."""
    if not abs(phi) < 1:
        return -math.inf
    rest = (prior.a - 1) * math.log1p(phi) + (prior.b - 1) * math.log1p(-phi)
    return rest + log_correction(prior, PHI, phi) + log_start(phi, first)


@kernel
def draw_phi(h: Array, prior: Prior, rng: np.random.Generator, theta: Array) -> None:
    """Propose from the regression of each state on the last, and then try a random walk.

    The walk keeps phi moving when the regression points outside (-1, 1) or defies the prior.
    """
    mu, sigma, (xx, xy) = theta[0], theta[2], lag_products(h, theta[0])
    slope, sd, first = xy / xx, sigma / math.sqrt(xx), (h[0] - mu) / sigma
    new = slope + sd * rng.standard_normal()
    if rng.random() < acceptance(_log_rest(new, first, prior), _log_rest(theta[1], first, prior)):
        theta[1] = new
    old, width = theta[1], 2 / math.sqrt(prior.a + prior.b + 1)
    new = old + min(sd, width) * 10 ** (0.5 - 2 * rng.random()) * rng.standard_normal()
    gain = 0.5 * ((old - slope) ** 2 - (new - slope) ** 2) / sd**2
    if rng.random() < acceptance(_log_rest(new, first, prior) + gain, _log_rest(old, first, prior)):
        theta[1] = new


@kernel
def draw_mu(h: Array, prior: Prior, rng: np.random.Generator, theta: Array) -> None:
    mean, sd = mean_given(h, theta[1], theta[2] ** 2, prior.mean, prior.variance)
    offer(prior, MU, mean + sd * rng.standard_normal(), rng, theta)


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
    for i in range(len(theta)):
        values[row, i] = theta[i]
    values[row, -1] = accepted
    for t in range(len(h)):
        paths[row, t, 0] = h[t]
