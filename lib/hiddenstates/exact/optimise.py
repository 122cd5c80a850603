"""The one maximiser, and standard errors from the Hessian at a maximum.

The search runs on a scale with no boundaries. On it, a variance that is much too small sits on
a plateau, where a gradient method stops and reports success. So an ascent may be followed by a
scan of each variance over many powers of ten, and it starts again if the scan finds higher ground.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from hiddenstates._kernel import Array

Objective = Callable[[Array], float]  # of coordinates, and -inf where they are not allowed

NEGLIGIBLE = 1e-6  # a change in log-likelihood that no inference could notice
FAR = 3  # a logit beyond this is near an end of its range
STEP = 1e-3  # for second differences
_JUMPS = math.log(10) * np.array([0.3, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 21, 24, 28, 32])
_ROUNDS = 20


def units_of(f: Objective, z: Array, unbounded: Any) -> Array:
    """Give each coordinate a unit. A log or a logit has one already; a mean's depends on y."""
    units, top = np.ones(len(z)), f(z)
    for i in np.flatnonzero(unbounded):
        step = 0.1 * (abs(z[i]) or 1.0) * np.eye(len(z))[i]
        for _ in range(8):
            drop = abs(2 * top - f(z + step) - f(z - step))
            if 0.01 < drop < 10:
                units[i] = 5 * step[i] / math.sqrt(drop)  # five standard errors
                break
            step = step / math.sqrt(np.clip(np.nan_to_num(drop, nan=1e4), 1e-4, 1e4))
    return units


def ascend(f: Objective, z: Array, units: Any = 1.0, **options: Any) -> Any:
    """Follow the gradient uphill from z by BFGS. Return SciPy's result, in which `x` is a point."""
    from scipy.optimize import minimize  # slow to import, and only this function needs it

    base = f(z)
    wall = 1e3 + abs(base)  # a finite penalty lets the line search step back from -inf

    def depth(step: Array) -> float:
        return found if (found := base - f(z + units * step)) < wall else wall

    slopes, options = None if "eps" in options else "3-point", {"gtol": 1e-5} | options
    found = minimize(depth, np.zeros(len(z)), method="BFGS", jac=slopes, options=options)
    found.x = z + units * found.x * (found.fun < 0)
    return found


def maximise(
    f: Objective, z: Array, unbounded: Any, logs: Any, logits: Any, angles: Any
) -> tuple[Array, bool]:
    """Return the best point found, and whether the search had stopped improving.

    The last four arguments mark coordinates: those with no natural unit, the logarithms and the
    logits that are to be scanned, and those that stand for correlations.
    """
    scanned = np.eye(len(z))[logs]

    def from_start(z: Array) -> tuple[Array, bool]:
        # First move all variances together, which corrects a start that is in the wrong units.
        z = _scan(f, z, scanned.sum(axis=0, keepdims=True)[: len(scanned)])
        for _ in range(_ROUNDS):
            before = f(z)
            if angles.any():  # or a correlation may be blamed for a scale
                z = _scan(f, z, scanned)
            z = _scan(f, ascend(f, z, units_of(f, z, unbounded)).x, scanned)
            for i in np.flatnonzero(logits & (np.abs(z) > FAR)):  # each end is a plateau too
                z = _best(f, [z, *(np.where(np.arange(len(z)) == i, k, z) for k in range(-8, 9))])
            if settled := f(z) < before + NEGLIGIBLE:
                break
        for direction in scanned:  # an ascent can approach zero but not reach it
            if f(at_zero := np.where(direction, -math.inf, z)) > f(z) - NEGLIGIBLE:
                z = at_zero
        return z, settled

    peaks = [from_start(z)]
    # A variance that ends at zero often marks a lesser peak, so try again with it in the lead.
    for i in np.flatnonzero(peaks[0][0] == -math.inf):
        again = np.where(angles, 0.0, z)
        again[i] = z[logs].max() + math.log(100)
        if f(again) > -math.inf:
            peaks.append(from_start(again))
    top = max(f(z) for z, _ in peaks)
    return next(peak for peak in peaks if f(peak[0]) >= top - 10 * NEGLIGIBLE)


def _scan(f: Objective, z: Array, directions: Array) -> Array:
    """Try short and long jumps both ways, and take the shortest that gains about the most."""
    for direction in directions:
        z = _best(f, [z, *(z + sign * jump * direction for jump in _JUMPS for sign in (1, -1))])
    return z


def _best(f: Objective, candidates: list[Array]) -> Array:
    heights = np.array([f(candidate) for candidate in candidates])
    return candidates[int(np.argmax(heights >= heights.max() - NEGLIGIBLE))]


def information_at(f: Objective, z: Array, steps: Array) -> Array | None:
    """Give minus the Hessian along some short steps, or None if it has a flat direction."""
    top = f(z)

    def bend(step: Array) -> float:
        return 2 * top - f(z + step) - f(z - step)

    own = [bend(step) for step in steps]
    information = np.diag(own)
    for i, j in combinations(range(len(steps)), 2):
        shared = (bend(steps[i] + steps[j]) - bend(steps[i] - steps[j])) / 4
        information[i, j] = information[j, i] = shared
    # Differences this small are within the reach of rounding and truncation, and mean nothing.
    if not np.isfinite(information).all() or min(own) <= NEGLIGIBLE * STEP**2:
        return None
    flat = np.linalg.eigvalsh(information / np.sqrt(np.outer(own, own))).min() < 40 * STEP**2
    return None if flat else information


def standard_errors(f: Objective, z: Array, units: Array, values: Callable[[Array], Any]) -> Any:
    """Return standard errors by name, or None if the maximum has a flat direction.

    The Hessian is taken in z and carried back by the chain rule, which at a maximum gives the
    same answer as differentiating in the parameters themselves. A variance at zero gets NaN.
    """
    inside = np.isfinite(z)
    if not inside.any():
        return dict.fromkeys(values(z), math.nan)
    if (information := information_at(f, z, steps := STEP * np.diag(units)[inside])) is None:
        return None
    ends = np.array(
        [[list(values(z + sign * step).values()) for step in steps] for sign in (1, -1)]
    )
    slopes = (ends[0] - ends[1]) / 2
    variances = (slopes * np.linalg.solve(information, slopes)).sum(axis=0)
    return dict(zip(values(z), np.where(inside, np.sqrt(variances), np.nan).tolist(), strict=True))
