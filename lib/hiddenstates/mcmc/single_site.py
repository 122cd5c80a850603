"""Random-walk Metropolis on one state at a time, for any model with densities (chapter 7)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hiddenstates._checks import Series
from hiddenstates._kernel import Array, kernel
from hiddenstates.mcmc.metropolis import acceptance, stretch
from hiddenstates.models.compiled import Program
from hiddenstates.models.pieces import Pieces, fields_of, with_fields
from hiddenstates.models.series import Data

CANDIDATES = 500  # for each state of a starting path
LONGEST_GAP = 10_000  # across which we keep them all


@kernel
def sweeps(
    box: Any,
    theta: Any,
    both_states: bool,
    data: Data,
    state: tuple[Array, Array],
    tuned: int,
    rng: np.random.Generator,
    out: tuple[Array, Array],
) -> None:
    """Do a sweep for each path in `out`, and write the share of proposals that it accepted.

    `state` is x and each time's step, from time 0. A step of zero marks a known state. `tuned`
    counts the sweeps so far, or is -1 to leave the steps alone.
    """
    log_initial, log_move, log_fit, _, _ = box[0][1]
    (x, steps), (shares, paths), (rows, seen, _) = state, out, data
    T, first = len(rows), 0 if steps[0] else 1
    pair, other = np.empty((2, 1)), np.empty((2, 1))  # the old state and the new; a neighbour
    for sweep in range(len(paths)):
        accepted = 0
        for t in range(first, T + 1):
            pair[0, 0], pair[1, 0] = x[t], x[t] + steps[t] * rng.standard_normal()
            old = new = 0.0
            if not t:
                old, new = log_initial(theta, 0, pair, pair, rows[0])
            for s in range(max(t - 1, 0), min(t + 1, T)):  # the steps into x[t], and out of it
                other[0, 0] = other[1, 0] = x[s] if s < t else x[s + 1]
                before, after, row = other if s < t else pair, pair if s < t else other, rows[s]
                if new > -math.inf:
                    log_p = log_move(theta, s, before, after, row)
                    old, new = old + log_p[0], new + log_p[1]
                if new > -math.inf and seen[s] and (s < t or both_states):
                    log_p = log_fit(theta, s, before, after, row)
                    old, new = old + log_p[0], new + log_p[1]
            accept = acceptance(new, old)
            if rng.random() < accept:
                x[t], accepted = pair[1, 0], accepted + 1
            if tuned >= 0:
                steps[t] *= stretch(accept, 1, tuned + sweep)
        shares[sweep] = accepted / (T + 1 - first)
        for t in range(T):
            paths[sweep, t, 0] = x[t + 1]


def first_path(
    pieces: Pieces, series: Series, data: Data, start: Array | None, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return states for times 0 to T that the model allows, and the size of a typical step.

    This calls every piece at every time as plain NumPy, where a fault gets a clear message.
    """
    T, clouds, sizes = len(data.rows), [pieces.draw_initial(CANDIDATES, rng)], []
    if np.ptp(clouds[0]):
        near = clouds[0][:1] if start is None else start[:1, None]
        if pieces.density("log_initial", 0, near, near, None)[0] > -math.inf:
            clouds[0][0] = near[0]  # a vague prior's draws are all far off
    x = np.empty(T + 1)
    for t, row in enumerate(data.rows):
        before = clouds[-1]
        after, other = (pieces.draw("draw_transition", t, before, row, rng) for _ in range(2))
        sizes.append(np.abs(after - other).mean())
        clouds.append(after if start is None else np.full_like(after, start[t]))
        log_p = pieces.density("log_transition", t, before, clouds[-1], row)
        if start is None:  # the candidates were drawn from that density already
            log_p = np.where(log_p > -math.inf, 0.0, log_p)
            if not data.seen[t] and t + 1 < T and len(clouds) < LONGEST_GAP:
                continue  # let the next observation choose
        if data.seen[t]:
            log_p += pieces.density("log_observation", t, before, clouds[-1], row)
        if log_p.max() == -math.inf:
            raise ValueError(
                f"The starting path has zero density at {series.describe(t)}; check y there, and "
                "give a start that the model allows."
            )
        chosen = np.argmax(log_p + rng.gumbel(size=CANDIDATES))  # in proportion to the density
        x[t + 2 - len(clouds) : t + 2] = [cloud[chosen, 0] for cloud in clouds]
        clouds = [np.full_like(after, x[t + 1])]
    return x, float(np.median(sizes)) or 1.0


class SiteChain:
    """One chain. After each sweep, `update` draws the parameters that are named in `free`."""

    STATE = ("x", "steps", "theta")

    def __init__(
        self,
        program: Program,
        data: Data,
        state: tuple[Array, Array, bool],
        free: Sequence[str],
        update: Callable[..., None] | None,
        rng: np.random.Generator,
    ) -> None:
        self.program, self.data, self.update, self.rng = program, data, update, rng
        (self.x, self.steps, self.tunes), self.tuned, self.free = state, 0, free
        self.fields = {k: v for k, v in fields_of(program.pieces.model).items() if type(v) is float}
        self.theta = np.array([*self.fields.values()])

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        pieces, size = self.program.pieces, 1 if self.free else max(len(values), 1)
        for first in range(0, max(len(values), 1), size):
            rows, tuned = slice(first, first + size), self.tuned if tuning and self.tunes else -1
            out = np.empty(len(values[rows])), paths[rows]
            now = dict(zip(self.fields, self.theta.tolist(), strict=True))
            drawn = with_fields(pieces.model, {name: now[name] for name in self.free})
            call = self.program.loop(sweeps, with_fields(pieces, {"model": drawn}))
            call(pieces.both_states, self.data, (self.x, self.steps), tuned, self.rng, out)
            values[rows, -1], self.tuned = out[0], self.tuned + len(out[0])
            if self.free and self.update and len(values):
                self.update(self.theta, self.x, self.data.rows[:, 0].copy(), self.rng)
                values[first, :-1] = [self.theta[list(now).index(name)] for name in self.free]
