"""Backward simulation by Metropolis moves, for all the paths at once (chapter 13).

Like the particle loop, its source runs compiled when the model's pieces compile, and as Python
when they do not.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates._vector import exp, total
from hiddenstates.smc.loop import Function, Record, add, new_record
from hiddenstates.smc.pieces import MATRIX, compile_loop
from hiddenstates.smc.resampling import SYSTEMATIC, Indices, choose

MOVES = 2  # for each path at each time


@kernel
def take(x: Array, places: Indices, taken: Array) -> Array:
    """Copy the particles at some places into `taken`."""
    for k in range(x.shape[1]):
        for j in range(len(places)):
            taken[j, k] = x[np.uintp(places[j]), k]
    return taken


@kernel
def to_parents(now: Indices, ancestors: Indices) -> None:
    for j in range(len(now)):
        now[j] = ancestors[np.uintp(now[j])]


@kernel
def propose(w: Array, rng: np.random.Generator, new: Indices, u: Array) -> None:
    """Give each path a draw from the weights, and a uniform to test it with.

    After resampling, a particle picked evenly is such a draw. The whole part of one uniform picks
    it, and what is left over is the other.
    """
    even = np.empty(len(w), np.int64)
    choose(SYSTEMATIC, w, rng, even)
    for j in range(len(new)):
        spot = len(w) * rng.random()
        new[j], u[j] = even[np.uintp(spot)], spot - int(spot)


@kernel
def decide(now: Indices, log_f: Array, new: Indices, new_log_f: Array, u: Array) -> None:
    """Accept or refuse each proposal. It came from the weights, so they cancel from the ratio."""
    for j in range(len(now)):
        accept = u[j] < exp(new_log_f[j] - log_f[j])
        now[j], log_f[j] = (new[j], new_log_f[j]) if accept else (now[j], log_f[j])


def step_back(
    box: Any,
    theta: Any,
    lagged: bool,
    start: int,
    stop: int,
    y: Array,
    seen: Any,
    record: Record,
    now: Indices,
    rng: np.random.Generator,
    x: Any,
) -> int:
    """Fill x[t] for t from `start - 1` down to `stop`, given the paths' particles at `start`.

    `now` holds their places, and changes as they go back. Return the last t that was filled.
    """
    _, _, log_move, _, _, _, log_fit_from = box[0]
    new, u, log_f = np.empty_like(now), np.empty(len(now)), np.empty(len(now))
    for t in range(start, stop, -1):
        for move in range(MOVES + 1):
            if move:
                propose(record.weights[t - 1], rng, new, u)
            else:
                to_parents(now, record.ancestors[t])
            before = take(record.particles[t - 1], new if move else now, x[t - 1])
            log_p = log_move(theta, t, before, x[t])
            if lagged and seen[t]:
                add(log_p, 1.0, log_fit_from(theta, t, before, x[t], y[t]))
            if not total(log_p) < math.inf or not (move or total(log_p) > -math.inf):
                return t
            if move:
                decide(now, log_f, new, log_p, u)
            else:
                log_f = log_p
        take(record.particles[t - 1], now, x[t - 1])
    return stop


@cache
def compiled_step_back() -> Function:
    """Compile `step_back` once, for the pieces of every model."""
    series = [numba.boolean, numba.int64, numba.int64, MATRIX, numba.boolean[::1]]
    record, rng = numba.typeof(new_record(1, 1, 1, True)), numba.typeof(np.random.default_rng(0))
    return compile_loop(step_back, *series, record, numba.int64[::1], rng, numba.float64[:, :, ::1])
