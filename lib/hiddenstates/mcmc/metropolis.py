"""The random-walk Metropolis step, and its tuning during burn-in (chapters 5 and 7)."""

import math

import numpy as np

from hiddenstates._kernel import Array, kernel

# The acceptance rates that we tune towards: near the best for a bell-shaped target.
ONE_AT_A_TIME, SEVERAL = 0.44, 0.3


@kernel
def acceptance(proposed: float, current: float) -> float:
    """Return the probability of accepting, given two log densities. NaN counts as impossible."""
    log_ratio = proposed - current
    return math.exp(min(log_ratio, 0.0)) if log_ratio > -math.inf else 0.0


@kernel
def propose(z: Array, root: Array, u: Array) -> Array:
    """Return z + root u. With u standard normal, the step has covariance root root'."""
    moved = z.copy()
    for i in range(len(z)):
        for j in range(len(z)):
            moved[i] += root[i, j] * u[j]
    return moved


@kernel
def stretch(accept: float, dimensions: int, sweep: int) -> float:
    """Give the factor by which to lengthen a step: above 1 if it was too easily accepted.

    The changes die away as the sweeps go by, so that the step settles.
    """
    target = ONE_AT_A_TIME if dimensions == 1 else SEVERAL
    return math.sqrt(1 + min(1.0, 3 * dimensions * (sweep + 1) ** (-2 / 3)) * (accept - target))


@kernel
def tune(root: Array, u: Array, accept: float, sweep: int) -> None:
    """Stretch the proposal along the direction just tried. It learns the posterior's shape."""
    step, length, dimensions = propose(np.zeros(len(u)), root, u), 0.0, 0
    for j in range(len(u)):
        length += u[j] * u[j]
        dimensions += u[j] != 0
    change = stretch(accept, dimensions, sweep) - 1
    for i in range(len(u)):
        for j in range(len(u)):
            root[i, j] += change * step[i] * u[j] / length
