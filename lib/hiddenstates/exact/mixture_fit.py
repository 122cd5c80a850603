"""Maximum likelihood for the mixture model, on a grid (chapter 19)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hiddenstates._checks import as_fixed
from hiddenstates._kernel import Array
from hiddenstates.exact import search, volatility
from hiddenstates.exact.fit import Fit
from hiddenstates.models import mixture
from hiddenstates.models.general import fields_of
from hiddenstates.models.mixture import SVMixture

FEWEST = 21  # observations: three for each parameter


class _Collapsed(Exception):
    """Carries the point at which a climb was given up."""


def fit(model: SVMixture, y: Any, fixed: Iterable[str]) -> tuple[Fit[SVMixture], list[str]]:
    """Return the fit, and what to warn of."""
    series, given = mixture.as_log_squares(y).values, fields_of(model)
    free = ~np.isin(list(given), as_fixed(fixed, given))
    names, seen = np.array(list(given))[free].tolist(), series[~np.isnan(series)]
    if not names:
        raise ValueError("model has nothing to estimate; leave a parameter out of fixed.")
    if len(np.unique(seen)) < FEWEST:
        raise ValueError(f"y has too few different values; give at least {FEWEST}.")
    volatility.checked_log_likelihood(model, series)

    def place(theta: dict[str, float]) -> Array:
        return np.asarray(mixture.coordinates(np.array(list(theta.values())))[free])

    def values(z: Array) -> Array:
        whole = np.zeros(len(free))
        whole[free] = z
        return np.asarray(mixture.values(whole)[free])

    def named(found: Array) -> dict[str, float]:
        return given | dict(zip(names, found.tolist(), strict=True))

    def loglik(found: Array) -> float:
        try:
            return volatility.log_likelihood(SVMixture(**named(found)), series)
        except ValueError:  # rounded onto a boundary
            return -math.inf

    def room(z: Array) -> float:
        """Fall below 1 where a parameter is on its way to an edge, and would need a huge grid."""
        theta, scale = named(values(z)), seen.var()
        ratios = {k: 100 * theta[k] / max(theta["q"], scale / 10) for k in ("r0", "r1")}
        ratios |= {"q": 1e6 * theta["q"] / scale, "phi": 1e4 * (1 - abs(theta["phi"]))}
        return min((ratios[name] for name in names if name in ratios), default=math.inf)

    highest = -math.inf

    def height(z: Array) -> float:
        nonlocal highest
        if room(z) < floor / 10:
            return -math.inf
        if (found := loglik(values(z))) > highest and room(z) < floor:
            raise _Collapsed(z.copy())
        highest = max(highest, found)
        return found

    z, converged, collapsed = place(given), False, False
    floor = min(1, room(z) / 2)
    try:
        z, converged = search.settle(height, z)
    except _Collapsed as stop:
        z, collapsed = stop.args[0], True
    best = named(values(z))
    if best["m0"] < best["m1"] and {*mixture.NOISE} <= {*names}:
        z = place(best := mixture.other_labels(best))

    problems = [] if converged or collapsed else [search.UNSETTLED]
    se = None if collapsed else search.standard_errors(loglik, z, values)
    if se is None:
        se, reason = np.full(len(z), np.nan), "The likelihood has no single peak"
        if collapsed:
            reason = "A variance is heading for zero, or phi for 1"
        problems.append(f"{reason}, so there are no standard errors. Try another start, or fixed=.")
    found = Fit(
        model=SVMixture(**best),
        estimates={name: best[name] for name in names},
        se=dict(zip(names, se.tolist(), strict=True)),
        loglik=loglik(values(z)),
        converged=converged,
    )
    return found, problems
