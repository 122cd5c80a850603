"""Maximum likelihood for the SV model (chapter 8)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hiddenstates._checks import as_fixed
from hiddenstates._kernel import Array
from hiddenstates.exact import search, volatility
from hiddenstates.exact.fit import Fit
from hiddenstates.models.volatility import (
    NAMES,
    SV,
    as_returns,
    typical_log_variance,
    zeros_warning,
)

RUNAWAY = 3  # a climb that zeros have taken past this sigma does not come back, and is very slow


def fit(model: SV, y: Any, fixed: Iterable[str]) -> tuple[Fit[SV], list[str]]:
    """Return the fit, and what to warn of."""
    returns = as_returns(y, estimating=True).values
    free = ~np.isin(NAMES, as_fixed(fixed, NAMES))
    if not free.any():
        raise ValueError("model has nothing to estimate; leave a parameter out of fixed.")
    given = np.array([model.mu, model.phi, model.sigma])

    def values(z: Array) -> Array:
        whole = np.zeros(3)
        whole[free] = z
        return volatility.values(whole)[free]

    def with_fixed(found: Array) -> Array:
        theta = given.copy()
        theta[free] = found
        return theta

    def loglik(found: Array) -> float:
        return volatility.log_likelihood_at(with_fixed(found), returns)

    zeros, reached = zeros_warning(returns), math.inf
    unbounded = ValueError(f"The likelihood grows without limit as sigma does. {zeros}")

    def height(z: Array) -> float:
        found = loglik(values(z))
        if zeros and free[2] and z[-1] > math.log(RUNAWAY) and found > reached:
            raise unbounded
        return found

    # A start in the wrong units, or with sigma on its plateau near zero, is put right here.
    usual = SV(mu=typical_log_variance(returns), phi=0.95, sigma=0.2)
    z = max((volatility.coordinates(start)[free] for start in (model, usual)), key=height)
    if height(z) == -math.inf:
        volatility.checked_log_likelihood(model, returns)
    reached = height(z)
    z, converged = search.settle(height, z)

    mu, phi, sigma = with_fixed(values(z)).tolist()
    problems = [zeros, "" if converged else search.UNSETTLED]
    steady = free[2] and sigma**2 / (1 - phi**2) < 1e-4
    se = None if steady else search.standard_errors(loglik, z, values)
    if se is None and zeros:
        raise unbounded
    if se is None:
        se = np.full(len(z), np.nan)
        reason = "The likelihood has no single peak"
        if steady:
            reason = "y shows no changing volatility, and phi means nothing"
        remedy = "Check that y has a mean of zero, give a longer series, or use fixed=."
        problems.append(f"{reason}, so there are no standard errors. {remedy}")
    names = np.array(NAMES)[free].tolist()
    found = Fit(
        model=SV(mu=mu, phi=phi, sigma=sigma),
        estimates=dict(zip(names, values(z).tolist(), strict=True)),
        se=dict(zip(names, se.tolist(), strict=True)),
        loglik=height(z),
        converged=converged,
    )
    return found, [problem for problem in problems if problem]
