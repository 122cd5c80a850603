"""Draws of parameters given a path, for the library's models (chapters 9, 16 and 17).

Each function draws those of its parameters that are unknown and have a prior of the right family,
and returns them by name. Any others are left to Metropolis steps.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates.models.priors import arguments

Prior = Mapping[str, Any]


def variance(key: str, errors: Array, prior: Prior, rng: np.random.Generator) -> dict[str, float]:
    """Draw the variance of normal errors, or sigma if the key is sigma2. NaN is skipped."""
    errors = errors[~np.isnan(errors)]
    return _variance(key, len(errors), errors @ errors, prior, rng)


def _variance(key: str, count: int, squares: Any, prior: Prior, rng: Any) -> dict[str, float]:
    law = arguments(prior.get(key), "invgamma", "a")
    if law is None or law["loc"]:
        return {}
    drawn = (law["scale"] + squares / 2) / rng.standard_gamma(law["a"] + count / 2)
    return {"sigma": math.sqrt(drawn)} if key == "sigma2" else {key: float(drawn)}


def regression(
    columns: Mapping[str, Array], residuals: Array, model: Any, prior: Prior, rng: Any
) -> dict[str, float]:
    """Draw coefficients with normal priors. The residuals are the model's, and have variance 1."""
    laws = {name: law for name in columns if (law := arguments(prior.get(name), "norm"))}
    if not laws:
        return {}
    seen, now = ~np.isnan(residuals), np.array([getattr(model, name) for name in laws])
    X = np.array([columns[name][seen] for name in laws])
    mean, sd = np.array([[law["loc"], law["scale"]] for law in laws.values()]).T
    L = np.linalg.cholesky(X @ X.T + np.diag(sd**-2.0))
    b = X @ (residuals[seen] + now @ X) + mean / sd**2
    drawn = np.linalg.solve(L.T, np.linalg.solve(L, b) + rng.standard_normal(len(b)))
    return dict(zip(laws, drawn.tolist(), strict=True))


# The next four make the full conditionals of a stationary autoregression, for `sample_sv` too.


@kernel
def squared_shocks(h: Array, mu: float, phi: float) -> float:
    """Add up the squares whose variance is sigma², of which there is one for each entry of h."""
    squares = (1 - phi**2) * (h[0] - mu) ** 2
    for t in range(1, len(h)):
        squares += (h[t] - mu - phi * (h[t - 1] - mu)) ** 2
    return float(squares)


@kernel
def lag_products(h: Array, mu: float) -> tuple[float, float]:
    """Give x'x and x'y in the regression of each state on the last, whose slope is phi."""
    xx, xy = 0.0, 0.0
    for t in range(1, len(h)):
        xx, xy = xx + (h[t - 1] - mu) ** 2, xy + (h[t - 1] - mu) * (h[t] - mu)
    return xx, xy


@kernel
def log_start(phi: float, first: float) -> float:
    """Give what that regression leaves out: the density of `first`, which is (h[0] - mu)/sigma."""
    return 0.5 * (math.log1p(phi) + math.log1p(-phi) - (1 - phi**2) * first**2)


@kernel
def mean_given(h: Array, phi: float, W: float, mean: float, variance: float) -> tuple[float, float]:
    """Give the posterior mean and sd of mu, under a normal prior."""
    total = 0.0
    for t in range(1, len(h)):
        total += h[t] - phi * h[t - 1]
    P = 1 / variance + (1 - phi**2 + (len(h) - 1) * (1 - phi) ** 2) / W
    b = mean / variance + ((1 - phi**2) * h[0] + (1 - phi) * total) / W
    return b / P, 1 / math.sqrt(P)


def autoregression(model: Any, h: Array, prior: Prior, rng: Any) -> dict[str, float]:
    """Draw sigma, phi and mu, given a path whose first entry has the stationary law."""
    h = np.array(h)
    drawn = _variance("sigma2", len(h), squared_shocks(h, model.mu, model.phi), prior, rng)
    sigma = drawn.get("sigma", model.sigma)
    drawn |= _persistence(model, h, sigma, prior.get("phi"), rng)
    if law := arguments(prior.get("mu"), "norm"):
        phi, moments = drawn.get("phi", model.phi), (float(law["loc"]), law["scale"] ** 2.0)
        drawn["mu"] = float(rng.normal(*mean_given(h, phi, sigma**2, *moments)))
    return drawn


def _persistence(model: Any, h: Array, sigma: float, law: Any, rng: Any) -> dict[str, float]:
    """Propose from the regression, times the prior if that is normal, and correct for the rest."""
    (P, b), powers = (total / sigma**2 for total in lag_products(h, model.mu)), (0, 0)
    if given := arguments(law, "truncnorm", "a", "b"):
        P, b = P + given["scale"] ** -2.0, b + given["loc"] / given["scale"] ** 2
        low, high = (given["loc"] + given["scale"] * given[end] for end in "ab")
    elif (given := arguments(law, "beta", "a", "b")) and given["a"] + given["b"] < 50:
        low, high = given["loc"], given["loc"] + given["scale"]
        powers = given["a"] - 1, given["b"] - 1
    else:
        return {}
    if high - low < 1:  # most proposals would miss so narrow a prior
        return {}

    def rest(value: float) -> float:
        ends = powers[0] * math.log(value - low) + powers[1] * math.log(high - value)
        return ends + log_start(value, (h[0] - model.mu) / sigma)

    phi, new = model.phi, float(rng.normal(b / P, P**-0.5))
    allowed = max(low, -1) < new < min(high, 1)
    return {"phi": new if allowed and rest(phi) - rest(new) < rng.standard_exponential() else phi}
