"""Find the top of a log-likelihood over variances and correlations, and its curvature there.

The search runs on a scale with no boundaries. On it, a variance that is much too small sits on
a plateau, where a gradient method stops and reports success. So every climb is followed by a
scan of each variance over many powers of ten, and the climb starts again if the scan finds
higher ground.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models.linear import Parameter

Objective = Callable[[Array], float]  # -inf where the values are not allowed

NEGLIGIBLE = 1e-6  # a change in log-likelihood that no inference could notice
UNSETTLED = "The search was still improving when it stopped; run it again from the fit's model."
_JUMPS = math.log(10) * np.array([0.3, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 21, 24, 28, 32])
_ROUNDS = 20
_STEP = 1e-3  # for second differences


class Scale:
    """The map between parameters and unbounded coordinates z.

    A variance is exp(z), and exactly zero at z = -inf. The correlations of one matrix are the
    inner products of unit vectors whose angles are z, so every z gives a valid matrix.
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        matrices = np.array([parameter.correlation_in for parameter in parameters])
        self.is_variance = matrices == ""
        self.blocks = [np.flatnonzero(matrices == name) for name in sorted(set(matrices) - {""})]

    def values(self, z: Array) -> Array:
        values: Array = np.exp(np.minimum(z, 700))
        for block in self.blocks:
            angles, below = _triangle(z[block])
            rest = np.cumprod(np.cos(angles), axis=1)  # each row's length after each column
            root = np.sin(angles) * np.c_[np.ones(len(rest)), rest[:, :-1]] + np.diag(rest[:, -1])
            values[block] = (root @ root.T)[below]
        return values

    def coordinates(self, values: Array) -> Array:
        z: Array = np.log(np.where(self.is_variance, values, 1))
        for block in self.blocks:
            lower, below = _triangle(values[block])
            root = np.linalg.cholesky(lower + lower.T + np.eye(len(lower)))
            rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
            z[block] = np.arcsin(root[below] / rest[below])
        return z

    def on_edge(self, z: Array) -> bool:
        """Say whether a matrix of correlations is singular, or as good as singular."""
        return bool((np.abs(np.cos(z[~self.is_variance])) < 10 * _STEP).any())


def _triangle(entries: Array) -> tuple[Array, Any]:
    """Put entries, listed pair by pair, below the diagonal of a matrix. Return it and where."""
    size = math.ceil(math.sqrt(2 * len(entries)))
    matrix, below = np.zeros((size, size)), np.triu_indices(size, 1)[::-1]
    matrix[below] = entries
    return matrix, below


def maximise(loglik: Objective, start: Array, scale: Scale) -> tuple[Array, bool]:
    """Return the best coordinates found, and whether the search had stopped improving."""

    def height(z: Array) -> float:
        return loglik(scale.values(z))

    first = scale.coordinates(start)
    peaks = [_ascend(height, first, scale)]
    # A variance that ends at zero often marks a lesser peak, so try again with it in the lead.
    for i in np.flatnonzero(peaks[0][0] == -math.inf):
        again = np.where(scale.is_variance, first, 0.0)
        again[i] = first[scale.is_variance].max() + math.log(100)
        peaks.append(_ascend(height, again, scale))
    top = max(height(z) for z, _ in peaks)
    return next(peak for peak in peaks if height(peak[0]) >= top - 10 * NEGLIGIBLE)


def _ascend(height: Objective, z: Array, scale: Scale) -> tuple[Array, bool]:
    # First move all variances together, which corrects a start that is in the wrong units.
    z = _scan(height, z, scale.is_variance.astype(float))
    variances = np.flatnonzero(scale.is_variance)
    for _ in range(_ROUNDS):
        before = height(z)
        for i in variances if scale.blocks else ():  # or a correlation may be blamed for a scale
            z = _scan(height, z, np.eye(len(z))[i])
        z = climb(height, z)
        for i in variances:
            z = _scan(height, z, np.eye(len(z))[i])
        if settled := height(z) < before + NEGLIGIBLE:
            break
    for i in variances:  # a climb can approach zero but not reach it
        at_zero = np.where(np.arange(len(z)) == i, -math.inf, z)
        if height(at_zero) > height(z) - NEGLIGIBLE:
            z = at_zero
    return z, settled


def _scan(height: Objective, z: Array, direction: Array) -> Array:
    """Try short and long jumps both ways, and take the shortest that gains about the most."""
    candidates = [z, *(z + sign * jump * direction for jump in _JUMPS for sign in (1, -1))]
    heights = np.array([height(candidate) for candidate in candidates])
    return candidates[int(np.argmax(heights >= heights.max() - NEGLIGIBLE))]


def climb(height: Objective, z: Array) -> Array:
    """Follow the gradient uphill from z."""
    from scipy.optimize import minimize  # slow to import, and only this function needs it

    base = height(z)
    wall = 1e3 + abs(base)  # a finite penalty lets the line search step back from -inf

    def depth(point: Array) -> float:
        return min(base - height(point), wall)

    found = minimize(depth, z, method="BFGS", jac="3-point", options={"gtol": 1e-5})
    return np.asarray(found.x) if found.fun < 0 else z


def settle(height: Objective, z: Array) -> tuple[Array, bool]:
    """Climb again and again, and say whether the last climb gained nothing."""
    for _ in range(10):
        reached = height(z)
        z = climb(height, z)
        if height(z) < reached + NEGLIGIBLE:
            return z, True
    return z, False


def standard_errors(loglik: Objective, z: Array, values: Callable[[Array], Array]) -> Array | None:
    """Return standard errors from the curvature at a maximum, or None if it has a flat direction.

    The curvature is taken in z and carried back by the chain rule, which at a maximum gives the
    same answer as differentiating in the parameters themselves. A variance at zero gets NaN.
    """
    inside, top = np.isfinite(z), loglik(values(z))
    steps = _STEP * np.eye(len(z))[inside]
    if not inside.any():
        return np.full(len(z), np.nan)

    def bend(step: Array) -> float:
        return (2 * top - sum(loglik(values(z + sign * step)) for sign in (1, -1))) / _STEP**2

    own = [bend(step) for step in steps]
    information = np.diag(own)
    for i, j in combinations(range(len(steps)), 2):
        shared = (bend(steps[i] + steps[j]) - bend(steps[i] - steps[j])) / 4
        information[i, j] = information[j, i] = shared
    # Differences this small are within the reach of rounding and truncation, and mean nothing.
    if not np.isfinite(information).all() or min(own) <= NEGLIGIBLE:
        return None
    if np.linalg.eigvalsh(information / np.sqrt(np.outer(own, own))).min() < 40 * _STEP**2:
        return None
    slopes = np.array([values(z + step) - values(z - step) for step in steps])
    variances = (slopes * np.linalg.solve(information, slopes)).sum(axis=0) / (2 * _STEP) ** 2
    return np.where(inside, np.sqrt(variances), np.nan)
