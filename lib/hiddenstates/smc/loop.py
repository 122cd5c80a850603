"""The one particle loop: bootstrap, guided, auxiliary and conditional (chapters 12, 13, 16).

Its source runs compiled when the model's pieces compile, and as Python when they do not. A cloud
has shape (N, n) here, even if the state is a scalar.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import as_choice, as_number, as_switch
from hiddenstates._kernel import Array, kernel
from hiddenstates._vector import dot, exp, largest, spread, total
from hiddenstates.models.series import Data
from hiddenstates.smc.resampling import MULTINOMIAL, SCHEMES, Indices, choose


class Settings(NamedTuple):
    """Which filter to run."""

    guided: bool
    look_ahead: bool
    scheme: int
    threshold: float
    both_states: bool = False  # the observation depends on the previous state too
    ancestor_sampling: bool = False

    @classmethod
    def read(
        cls, guided: Any, look_ahead: Any, resampling: Any = "systematic", threshold: Any = 0.5
    ) -> "Settings":
        """Check a user's options."""
        if not 0 <= as_number("threshold", threshold) <= 1:
            raise ValueError(
                f"threshold is {threshold}; give a share of the particles, from 0 (never resample) "
                "to 1 (always)."
            )
        switches = as_switch("guided", guided), as_switch("look_ahead", look_ahead)
        scheme = SCHEMES.index(as_choice("resampling", resampling, SCHEMES))
        return cls(*switches, scheme, float(threshold))

    def needs(self) -> list[str]:
        """Name the pieces that the filter will call."""
        guided = ["log_transition", "draw_proposal", "log_proposal"] * self.guided
        ahead = ["log_lookahead"] * self.look_ahead
        return ["draw_initial", "draw_transition", "log_observation", *guided, *ahead]


class Cloud(NamedTuple):
    """Particles, with their weights in two forms."""

    x: Array
    log_w: Array
    w: Array
    ess: float


class Record(NamedTuple):
    """What the loop writes for each time. From `mean` on, an empty array is not written."""

    log_predictive: Array
    ess: Array
    first_ess: Array  # of the weights by which parents were chosen, if they looked ahead
    survival: Array
    mean: Array
    cov: Array
    particles: Array
    weights: Array
    ancestors: Indices

    @classmethod
    def empty(cls, T: int, N: int, n: int, keep: Collection[str]) -> "Record":
        """Make room for T times, and to keep the "moments", the "genealogy" or the "weights"."""
        a, b, c = (T * (part in keep) for part in ("moments", "genealogy", "weights"))
        shapes = [*[(T,)] * 4, (a, n), (a, n, n), (b, N, n), (c, N)]
        return cls._make([*map(np.empty, shapes), np.empty((b, N), np.int64)])

    def part(self, times: slice) -> "Record":
        return Record._make(array[times] for array in self)


@kernel
def normalise(log_w: Array, w: Array) -> tuple[float, float]:
    """Scale weights to add to one, and write them to `w`. Return their log total and their ESS."""
    top = largest(log_w)
    if top == -math.inf:
        return total(log_w), 0.0  # NaN if any weight is, and otherwise minus infinity
    for i in range(len(w)):
        w[i] = exp(log_w[i] - top)
    whole = total(w)
    log_total, scale = top + math.log(whole), 1 / whole
    for i in range(len(w)):
        w[i] *= scale
        log_w[i] -= log_total
    return log_total, 1 / dot(w, w)


@kernel
def add(log_w: Array, sign: float, terms: Array) -> None:
    for i in range(len(log_w)):
        log_w[i] += sign * terms[i]


@kernel
def descend(x: Array, parents: Indices) -> tuple[Array, float]:
    """Copy each parent to its children. Also return the share of particles that have any."""
    children, survivors = np.empty_like(x), 1
    for k in range(x.shape[1]):
        for i in range(len(x)):
            children[i, k] = x[np.uintp(parents[i]), k]
    for i in range(len(x) - 1):
        survivors += parents[i] != parents[i + 1]
    return children, survivors / len(x)


@kernel
def moments(x: Array, w: Array, mean: Array, cov: Array) -> bool:
    """Write the cloud's mean and covariance, and say whether they are finite."""
    (N, n), flat = x.shape, x.ravel()
    if n == 1:
        mean[0] = dot(w, flat)
        cov[0, 0] = spread(w, flat, mean[0])
        return math.isfinite(cov[0, 0])
    columns, weighted = np.empty((n, N)), np.empty(N)
    finite = True
    for k in range(n):
        column = columns[k]
        for i in range(N):
            column[i] = flat[np.uintp(i * n + k)]
        centre = mean[k] = dot(w, column)
        for i in range(N):
            column[i] -= centre
            weighted[i] = w[i] * column[i]
        for j in range(k + 1):
            cov[k, j] = cov[j, k] = dot(weighted, columns[j])
        finite &= math.isfinite(cov[k, k])
    return finite


@kernel
def keep(x: Array, parents: Indices, resampled: bool, particles: Array, ancestors: Indices) -> None:
    source, target = x.ravel(), particles.ravel()
    for i in range(len(source)):
        target[i] = source[i]
    for i in range(len(x)):
        ancestors[i] = parents[i] if resampled else i


@kernel
def pick(log_p: Array, rng: np.random.Generator) -> int:
    """Draw one position, given log probabilities that need no scaling. Give -1 if there is none."""
    p = np.empty(len(log_p))
    if not math.isfinite(normalise(log_p, p)[0]):
        return -1
    left, chosen = rng.random(), 0
    for i in range(len(p)):
        chosen, left = i if p[i] > 0 else chosen, left - p[i]
        if left < 0:
            break
    return chosen


@kernel
def put(state: Array, x: Array, first: int) -> Array:
    """Write a state over the particles from position `first` on."""
    for i in range(first, len(x)):
        for k in range(len(state)):
            x[i, k] = state[k]
    return x


@kernel
def advance(
    box: Any,
    theta: Any,
    settings: Settings,
    data: Data,
    reference: Array,
    cloud: Cloud,
    rng: np.random.Generator,
    record: Record,
) -> tuple[int, Array]:
    """Take the cloud through some rows. If `reference` has rows, the last particle follows it.

    The weights change in place. Return the number of rows that went well, and the last particles.
    A row on which every weight is zero gets a `log_predictive` of minus infinity.
    """
    (move, propose), (_, log_move, log_fit, log_proposal, log_lookahead) = box[0]
    (x, log_w, w, ess), conditional = cloud, len(reference) > 0
    N, parents = len(x), np.empty(len(x), np.int64)
    for i in range(len(data.rows)):
        t, row, seen = data.first + i, data.rows[i], data.seen[i]
        ahead, log_first = settings.look_ahead and seen, 0.0

        record.first_ess[i], record.log_predictive[i] = N, math.nan
        if ahead:
            guess, tilted = log_lookahead(theta, t, x, x, row), log_w.copy()
            add(tilted, 1.0, guess)
            log_first, ess = normalise(tilted, w)
            if not math.isfinite(log_first):
                record.log_predictive[i] = log_first
                return i, x
            record.first_ess[i] = ess

        resampled, record.survival[i] = ess < settings.threshold * N * (1 - 1e-12), 1.0
        if resampled:
            choose(
                MULTINOMIAL if conditional else settings.scheme, w, rng, parents[: N - conditional]
            )
            if conditional:
                parents[N - 1] = N - 1
            if conditional and settings.ancestor_sampling:
                target = put(reference[i], np.empty_like(x), 0)
                add(log_w, 1.0, log_move(theta, t, x, target, row))
                if settings.both_states and seen:
                    add(log_w, 1.0, log_fit(theta, t, x, target, row))
                parents[N - 1] = pick(log_w, rng)
                if parents[N - 1] < 0:
                    return i, x
            x, record.survival[i] = descend(x, parents)
            log_w.fill(log_first - math.log(N))
            if ahead:
                add(log_w, -1.0, descend(guess.reshape(N, 1), parents)[0].ravel())

        guided = settings.guided and seen
        new = propose(theta, t, x, row, rng) if guided else move(theta, t, x, row, rng)
        if conditional:
            put(reference[i], new, N - 1)
        if guided:
            log_q = log_proposal(theta, t, x, new, row)
            if largest(log_q) == math.inf:  # once subtracted, it would pass for a weight of zero
                return i, x
            add(log_w, 1.0, log_move(theta, t, x, new, row))
            add(log_w, -1.0, log_q)
        if seen:
            add(log_w, 1.0, log_fit(theta, t, x, new, row))

        x, (log_total, ess) = new, normalise(log_w, w)
        record.log_predictive[i], record.ess[i] = log_total if seen else 0.0, ess
        if not math.isfinite(log_total):
            return i, x
        if len(record.mean) and not moments(x, w, record.mean[i], record.cov[i]):
            return i, x
        if len(record.particles):
            keep(x, parents, resampled, record.particles[i], record.ancestors[i])
        for j in range(N if len(record.weights) else 0):
            record.weights[i, j] = w[j]
    return len(data.rows), x
