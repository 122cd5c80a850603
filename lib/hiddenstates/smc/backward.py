"""Paths through a filter's clouds: back along a genealogy, or by backward simulation (chapter 13).

A set of paths has shape (T + 1, paths, n), and starts at time 0.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates._progress import Progress, batches
from hiddenstates._vector import exp, total
from hiddenstates.models.compiled import Program
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.series import Data
from hiddenstates.smc.engine import FIRST_BATCH, Engine
from hiddenstates.smc.loop import Record, add
from hiddenstates.smc.resampling import MULTINOMIAL, SYSTEMATIC, Indices, choose

METHODS = ("metropolis", "backward", "genealogy")
PAIRS = 30_000  # transition densities in one call, few enough to stay in the processor's cache
MOVES = 2  # for each path at each time


@kernel
def take(x: Array, places: Indices, taken: Array) -> Array:
    """Copy the particles at some places into `taken`."""
    for k in range(x.shape[1]):
        for j in range(len(places)):
            taken[j, k] = x[np.uintp(places[j]), k]
    return taken


@kernel
def trace(first: Array, record: Record, chosen: Indices, x: Array) -> None:
    """Follow some of the last particles' ancestors back to time 0."""
    for t in range(len(x) - 2, -1, -1):
        take(record.particles[t], chosen, x[t + 1])
        for j in range(len(chosen)):
            chosen[j] = record.ancestors[t, chosen[j]]
    take(first, chosen, x[0])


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


@kernel
def step_back(
    box: Any,
    theta: Any,
    both_states: bool,
    data: Data,
    first: Array,
    record: Record,
    now: Indices,
    rng: np.random.Generator,
    x: Array,
) -> int:
    """Go back through some rows by Metropolis moves. Return a position that failed, or -1.

    `now` holds the places of the paths' particles, and changes as they go back.
    """
    _, log_move, log_fit, _, _ = box[0][1]
    new, u, log_f = np.empty_like(now), np.empty(len(now)), np.empty(len(now))
    equal = np.full(len(first), 1 / len(first))
    for t in range(data.first + len(data.rows) - 1, data.first - 1, -1):
        row, seen = data.rows[t - data.first], data.seen[t - data.first]
        cloud, w = (record.particles[t - 1], record.weights[t - 1]) if t else (first, equal)
        for j in range(len(now)):
            now[j] = record.ancestors[t, np.uintp(now[j])]
        for move in range(MOVES + 1):
            if move:
                propose(w, rng, new, u)
            before = take(cloud, new if move else now, x[t])
            log_p = log_move(theta, t, before, x[t + 1], row)
            if both_states and seen:
                add(log_p, 1.0, log_fit(theta, t, before, x[t + 1], row))
            if not total(log_p) < math.inf or not (move or total(log_p) > -math.inf):
                return t
            if move:
                decide(now, log_f, new, log_p, u)
            else:
                log_f = log_p
        take(cloud, now, x[t])
    return -1


def draw_paths(
    engine: Engine,
    program: Program,
    data: Data,
    record: Record,
    M: int,
    method: str,
    progress: bool,
) -> Array:
    """Draw M paths, after a filter that kept its genealogy and its weights."""
    (T, _, n), chosen = record.particles.shape, np.empty(M, np.int64)
    choose(MULTINOMIAL, engine.cloud.w, engine.rng, chosen)
    x, chosen = np.empty((T + 1, M, n)), engine.rng.permutation(chosen)
    if method == "genealogy":
        trace(engine.first, record, chosen, x)
        return x
    x[-1] = record.particles[-1, chosen]
    steps = _metropolis(engine, program, data, record, chosen, x)
    with Progress(progress, T, "step") as bar:
        for t in steps if method == "metropolis" else _weigh_all(engine, data, record, x):
            bar.show(T - t)
    return x


def _impossible(pieces: Pieces, t: int) -> ValueError:
    return ValueError(
        f"{pieces.name}.log_transition returned -inf at t={t} for a step that the filter took; "
        "make it describe the same distribution as draw_transition."
    )


def _metropolis(
    engine: Engine, program: Program, data: Data, record: Record, chosen: Indices, x: Array
) -> Iterator[int]:
    pieces, T, failed = engine.pieces, len(data.rows), []
    for back in batches(T, FIRST_BATCH / max(x.shape[1], len(engine.first))):
        part = data.part(slice(T - back.stop, T - back.start))

        def attempt(step: Any, part: Data = part, start: Indices = chosen) -> Any:
            now = start.copy()
            failed.append(step(pieces.both_states, part, engine.first, record, now, engine.rng, x))
            return now if failed[-1] < 0 else None

        if (chosen := program.run(step_back, pieces, attempt, engine.rng)) is None:
            raise _impossible(pieces, failed[-1])
        yield part.first


def _weigh_all(engine: Engine, data: Data, record: Record, x: Array) -> Iterator[int]:
    pieces, size = engine.pieces, max(PAIRS // len(engine.first), 1)
    for t in range(len(data.rows) - 1, -1, -1):
        before, row = record.particles[t - 1] if t else engine.first, data.rows[t]
        with np.errstate(divide="ignore"):
            log_w = np.log(record.weights[t - 1]) if t else 0.0
        for first in range(0, x.shape[1], size):
            after = x[t + 1, first : first + size]
            pairs = np.tile(before, (len(after), 1)), np.repeat(after, len(before), axis=0)
            log_p = pieces.density("log_transition", t, *pairs, row)
            if pieces.both_states and data.seen[t]:
                log_p += pieces.density("log_observation", t, *pairs, row)
            log_p = log_p.reshape(len(after), -1) + log_w
            if (top := log_p.max(axis=1, keepdims=True)).min() == -np.inf:
                raise _impossible(pieces, t)
            ends = np.exp(log_p - top).cumsum(axis=1)
            chosen = (ends > engine.rng.random(top.shape) * ends[:, -1:]).argmax(axis=1)
            x[t, first : first + size] = before[chosen]
        yield t


@kernel
def _log_steps(box: Any, theta: Any, data: Data, x: Array, new: Array, terms: Array) -> bool:
    _, log_move, log_fit, _, _ = box[0][1]
    for i in range(len(data.rows)):
        t, row = data.first + i, data.rows[i]
        add(terms[i], 1.0, log_move(theta, t, x[i], new[i], row))
        if data.seen[i] and (len(terms[i]) > 1 or terms[i, 0] > -math.inf):
            add(terms[i], 1.0, log_fit(theta, t, x[i], new[i], row))
        if not total(terms[i]) < math.inf:
            return False
    return True


def log_steps(program: Program, pieces: Pieces, data: Data, x: Array, new: Array) -> Array:
    """Give the log density of each step from x[t] to new[t], with that of its observation."""
    terms = np.empty(x.shape[:2])
    for times in batches(len(x), 10 * FIRST_BATCH / x.shape[1]):

        def attempt(call: Any, times: slice = times) -> Any:
            terms[times] = 0
            return call(data.part(times), x[times], new[times], terms[times]) or None

        program.run(_log_steps, pieces, attempt)
    return terms
