"""The multi-move sampler: blocks between random knots, by accept-reject Metropolis (chapter 11).

Each block's proposal is the normal law that matches its conditional density at the mode. The
search for the mode starts from a fixed guess and never from the block's current value, so the
sampler is exact however early the search stops.
"""

import math

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates._vector import dot, exp
from hiddenstates.mcmc.sv.gaussian import backward, draw, forward
from hiddenstates.mcmc.sv.parameters import Prior, draw_centred, keep

TRIES = 30  # candidates for a block, after which it stays as it is
ROWS = 7  # of working space: the point of expansion, its curvature, b, m, C, a new path, a spare


@kernel
def expand(y2: Array, point: Array, P: Array, b: Array) -> None:
    """Write the factors that match the returns' log densities to second order at `point`."""
    for t in range(len(y2)):
        pull, seen = 0.5 * y2[t] * exp(-point[t]), not math.isnan(y2[t])
        P[t], b[t] = (pull, pull * (1 + point[t]) - 0.5) if seen else (0.0, 0.0)


@kernel
def approximate(y2: Array, theta: Array, before: float, after: float, work: Array, lo: int) -> None:
    """Move the point of expansion to the mode, and leave the filter's output for it in `work`.

    `before` and `after` are the states beside the block, or NaN where there is none.
    """
    mu, phi, W, hi = theta[0], theta[1], theta[2] ** 2, lo + len(y2)
    point, P, b = work[0, lo:hi], work[1, lo:hi], work[2, lo:hi]
    m, C, new = work[3, lo:hi], work[4, lo:hi], work[5, lo:hi]
    for tries_left in range(200, -1, -1):
        expand(y2, point, P, b)
        new.fill(0.0)
        own = P[-1]
        if not math.isnan(after):
            P[-1] += phi**2 / W
            b[-1] += phi * (after - (1 - phi) * mu) / W
        forward(P, b, theta, before, m, C)
        P[-1], furthest = own, 0.0
        backward(m, C, theta, new)
        for t in range(len(y2)):
            furthest = max(furthest, abs(new[t] - point[t]))
        if furthest < 0.01 or not tries_left:
            return
        for t in range(len(y2)):
            point[t] += max(new[t] - point[t], -2.0)  # a long step down would overshoot


@kernel
def log_excess(h: Array, point: Array, P: Array, spare: Array) -> float:
    """Return the log of the true density over its quadratic approximation."""
    for t in range(len(h)):
        d = h[t] - point[t]
        spare[t] = 1 - d + d**2 / 2 - exp(-d)
    return float(dot(P, spare))


@kernel
def _update_block(
    lo: int, hi: int, theta: Array, work: Array, rng: np.random.Generator, h: Array
) -> bool:
    point, P, new, spare = work[0, lo:hi], work[1, lo:hi], work[5, lo:hi], work[6, lo:hi]
    for _ in range(TRIES):
        draw(work[3, lo:hi], work[4, lo:hi], theta, rng, new)
        excess = log_excess(new, point, P, spare)
        if excess > -rng.standard_exponential():
            log_ratio = max(excess, 0.0) - max(log_excess(h[lo:hi], point, P, spare), 0.0)
            accepted = log_ratio > -rng.standard_exponential()
            for t in range(hi - lo if accepted else 0):
                h[lo + t] = new[t]
            return accepted
    return False


@kernel
def update_path(
    options: tuple[int, bool],
    data: tuple[Array, Array],
    theta: Array,
    work: Array,
    rng: np.random.Generator,
    h: Array,
) -> float:
    """Draw knots, update every block, and return the share of the states that moved."""
    (knots, corrected), (y2, guess), T = options, data, len(h)
    for t in range(T):
        work[0, t] = guess[t]
    lo, accepted = 0, 0
    for i in range(1, knots + 2):
        hi = int(T * (i + rng.random()) / (knots + 2)) if i <= knots else T
        if hi > lo:  # two knots can coincide
            before = h[lo - 1] if lo else math.nan
            after = h[hi] if hi < T and corrected else math.nan
            approximate(y2[lo:hi], theta, before, after, work, lo)
            accepted += (hi - lo) * _update_block(lo, hi, theta, work, rng, h)
            lo = hi
    return accepted / T


@kernel
def sweeps(
    options: tuple[int, bool],
    data: tuple[Array, Array],
    prior: Prior,
    state: tuple[Array, Array],
    rng: np.random.Generator,
    values: Array,
    paths: Array,
) -> None:
    theta, h = state
    work = np.empty((ROWS, len(h)))
    for row in range(len(values)):
        accepted = update_path(options, data, theta, work, rng, h)
        draw_centred(h, prior, rng, theta)
        keep(theta, accepted, h, row, values, paths)
