"""Kalman recursions for any dynamic linear model, in square-root form.

The textbook update C = R - A Q A' subtracts nearly equal numbers when the prior is vague, and
can return negative variances (chapter 4 shows it). Here no covariance is ever subtracted or
inverted. We write the filtered state as x = m + S'z with z standard normal, so that C = S'S.
One step ahead, everything of interest is a mean plus a sum over independent standard normals.
The array A has a row for each of those, and only the smoother needs its last columns:

                      observation      new state    old z
    noise           [   V_root'            0          0   ]
    state's shocks  [   W_root'F'        W_root'      0   ]
    old z           [   S G'F'           S G'         I   ]

Rotating its rows changes no distribution. We rotate until it is upper triangular:

    innovation      [   Q_root             K          E   ]
    new z           [     0              S_new        B   ]
    never revealed  [     0                0          U   ]

Seeing the observation fixes the first normals, which is the filter's update. The last columns say
how the old z depends on the new one, which is the smoother's backward step. A missing value is
a column that is skipped, and a singular covariance needs no special care.

The rotations are Givens', and skip what is zero already, so a sparse G costs little.
`diffuse` adds the rows of a start whose variance is infinite.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from hiddenstates._kernel import Array, Deferred, kernel, undisturbed
from hiddenstates._progress import batches
from hiddenstates.exact import diffuse
from hiddenstates.exact.local_level import AGREEMENT, LOG_2PI
from hiddenstates.models.matrices import System

# Where a forecast could have no error at all, we must tell a true zero from rounding. A standard
# deviation this small, relative to the terms that cancelled to give it, counts as zero.
ROUNDING = 1e-13
SD, MEAN = 0, 1  # the two rows of `floor`: how far rounding could have moved each
TINY = 1e-150  # below this, squares lose digits to underflow


class Moments(NamedTuple):
    """The filter's output at each time."""

    m: Array
    C: Array
    a: Array
    R: Array
    f: Array
    Q: Array
    residuals: Array
    log_predictive: Array
    infinite: Any  # which entries of y, of the predicted state and of the filtered one are diffuse


class Links(NamedTuple):
    """What a backward pass needs: x = m + S'z, and old z = shift + [B; U]' normals."""

    m: Array
    S: Array
    shift: Array
    link: Array


class Pass(NamedTuple):
    """A run of the filter."""

    kept: Any
    loglik: float
    failed: int  # the position at which that stopped being a number, or -1
    unknown: Any  # marks the diffuse states that y has not fixed


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _span(start: int, stop: int) -> range:
    """Return a range that numba knows is never negative, and so need not test at each index."""
    return range(np.uintp(start), np.uintp(stop))


@kernel
def _norm(A: Array, first: int, stop: int, column: int) -> float:
    total = 0.0
    for k in _span(first, stop):
        total += A[k, column] * A[k, column]
    return math.sqrt(total)


@kernel
def rotate(A: Array, row: int, column: int) -> None:
    """Gather A[row:, column] into A[row, column], by rotations that the later columns share."""
    top, c = np.uintp(row), np.uintp(column)
    lower, square, size = top, 0.0, 0.0
    for back in range(len(A) - row):
        k = np.uintp(len(A) - 1 - back)
        entry, A[k, c] = A[k, c] if not abs(A[k, c]) < TINY else 0.0, 0.0
        if entry == 0 and (k > top or square == 0):
            continue
        below, square = size, square + entry * entry
        size = math.sqrt(square) if below else entry
        if below:
            cos, sin = entry / size, below / size
            for j in _span(column + 1, A.shape[1]):
                a, b = A[k, j], A[lower, j]
                A[k, j], A[lower, j] = cos * a + sin * b, cos * b - sin * a
        lower = k
    A[top, c] = abs(size)
    for j in _span(column + 1, A.shape[1] if size < 0 else 0):
        A[top, j] = -A[top, j]


@kernel
def _multiply(left: Array, right: Array, product: Array) -> None:
    """Write `left` times the first rows of `right` into the first rows of `product`."""
    for i in range(len(left)):
        for j in range(right.shape[1]):
            product[i, j] = 0.0
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    product[i, j] += factor * right[k, j]


@kernel
def _square(A: Array, first: int, cov: Array) -> None:
    """Write the covariance of A's columns from `first` on into `cov`."""
    for i in range(len(cov)):
        for j in range(i + 1):
            cov[i, j] = 0.0
        for k in range(len(A)):
            factor = A[k, np.uintp(first + i)]
            if factor != 0:
                for j in range(i + 1):
                    cov[i, j] += factor * A[k, np.uintp(first + j)]
        for j in range(i):
            cov[j, i] = cov[i, j]


@kernel
def _copy(source: Array, row: int, column: int, target: Array) -> None:
    """Fill `target` from source[row, column] on, and with zeros where the source runs out."""
    for k in range(len(target)):
        for j in range(target.shape[1]):
            inside = row + k < len(source)
            target[k, j] = source[np.uintp(row + k), np.uintp(column + j)] if inside else 0.0


@kernel
def _lay_out(F: Array, M: Array, rows: Array) -> None:
    """Write [M'F', M'] into `rows`."""
    p, n = F.shape
    for k in range(M.shape[1]):
        for j in range(n):
            rows[k, p + j] = M[j, k]
        for i in range(p):
            rows[k, i] = 0.0
            for j in range(n):
                rows[k, i] += F[i, j] * M[j, k]


@kernel
def _set_floors(F: Array, m: Array, S: Array, ahead: Array, A: Array, floor: Array) -> None:
    """Bound the rounding in each column's sd and mean by the terms that made it."""
    p, n = F.shape
    for i in range(p, p + n):
        sd, mean = _norm(A, 0, len(A) - n, i), 0.0
        for j in range(n):
            sd += abs(ahead[j, i]) * _norm(S, 0, n, j)
            mean += abs(ahead[j, i] * m[j])
        floor[SD, i] = ROUNDING * sd
        floor[MEAN, i] = max(floor[MEAN, i], AGREEMENT * mean)  # old errors stay in m
    for i in range(p):
        floor[SD, i], floor[MEAN, i] = ROUNDING * _norm(A, 0, p, i), 0.0
        for j in range(n):
            floor[SD, i] += abs(F[i, j]) * floor[SD, p + j]
            floor[MEAN, i] += abs(F[i, j]) * floor[MEAN, p + j]


@kernel
def _update(y: Array, A: Array, flat: Any, mu: Array, floor: Array, z: Array) -> tuple[float, int]:
    """Condition on y, one entry at a time. Return its log density and the rows that it used."""
    log_density, used = 0.0, 0
    for i in range(len(y)):
        z[i], error = math.nan, y[i] - mu[i]
        if math.isnan(y[i]):
            continue
        if len(flat) and diffuse.claim(A, flat, used, i):
            residual = error / A[used, i]
            log_density -= 0.5 * LOG_2PI + math.log(abs(A[used, i]))
        elif _norm(A, used, len(A), i) < floor[SD, i] + TINY:  # it has no error, so it must agree
            if not abs(error) <= floor[MEAN, i] or floor[SD, i] == math.inf:
                return -math.inf, used
            continue
        else:
            rotate(A, used, i)
            z[i] = residual = error / A[used, i]
            log_density -= 0.5 * (LOG_2PI + residual * residual) + math.log(A[used, i])
        for j in _span(i + 1, len(mu)):
            mu[j] += residual * A[used, j]
            floor[MEAN, j] = max(floor[MEAN, j], AGREEMENT * abs(residual * A[used, j]))
        used += 1
    return log_density, used


@kernel
def _gather(A: Array, top: int, p: int, taken: Any, floor: Array) -> None:
    """Rotate the states that no flat row has `taken` into a triangle, from row `top` down."""
    row = top
    for i in range(len(taken)):
        if not taken[i]:
            known = floor[SD, p + i] > 0 and _norm(A, top, len(A), p + i) < floor[SD, p + i]
            rotate(A, row, p + i)
            for k in _span(top, len(A) if known else top):
                A[k, p + i] = 0.0
            row += 1


@kernel
def _forward(
    system: System, y: Array, start: int, state: Any, out: Moments, links: Links
) -> tuple[float, int]:
    """Filter y from `start` on, and write to `out` or `links` if they have room."""
    (F, G, V_root, W_root), (m, S, floor, D, spent) = system[:4], state
    (T, p), n, total = y.shape, len(m), 0.0
    shocks, ahead = np.zeros((p + W_root.shape[2], p + n)), np.empty((n, p + n))
    A, mu, z = np.empty((len(shocks) + n, floor.shape[1])), np.empty(floor.shape[1]), np.empty(p)
    places, counts = np.empty((n, p + n), np.uintp), np.empty(n, np.int64)  # of ahead's nonzeros
    varies = max(len(F), len(G), len(V_root), len(W_root)) > 1
    flat, taken = np.empty(len(A) * D.any(), np.bool_), np.zeros(n, np.bool_)
    triangular = False  # S is, after any step that leaves nothing diffuse
    for t in range(start, T):
        if t == start or varies:
            _lay_out(F[t % len(F)], G[t % len(G)], ahead)
            _lay_out(F[t % len(F)], W_root[t % len(W_root)], shocks[p:])
            for k in range(p):
                for i in range(p):
                    shocks[k, i] = V_root[t % len(V_root), i, k]
            for k in range(n):
                counts[k] = 0
                for j in range(p + n):
                    places[k, counts[k]] = j
                    counts[k] += ahead[k, j] != 0

        A.fill(0.0)
        mu.fill(0.0)
        for k in range(len(shocks)):
            for j in range(p + n):
                A[k, j] = shocks[k, j]
        for k in range(n):
            for entry in range(counts[k]):
                column = places[k, entry]
                factor = ahead[k, column]
                mu[column] += m[k] * factor
                for i in range(k + 1 if triangular else n):
                    A[np.uintp(len(shocks) + i), column] += S[i, k] * factor
        for i in range(n if len(links.m) else 0):
            A[len(shocks) + i, p + n + i] = 1.0
        if system.noise_free:
            _set_floors(F[t % len(F)], m, S, ahead, A, floor)
        if len(out.m):
            _square(A, 0, out.Q[t])
            _square(A, p, out.R[t])
            for j in range(p):
                out.f[t, j] = mu[j]
            for j in range(n):
                out.a[t, j] = mu[p + j]
        if len(flat):
            diffuse.predict(D, ahead, A, flat)
            if len(out.m):
                diffuse.mark(A, flat, 0, out.infinite[t, : p + n])

        log_density, used = _update(y[t], A, flat, mu, floor, out.residuals[t] if len(out.m) else z)
        total += log_density
        if not total > -math.inf:
            return total, t
        top = diffuse.claim_states(A, flat, used, p, taken) if len(flat) else used
        _gather(A, top, p, taken, floor)
        _copy(A, used, p, S)
        triangular = top == used
        for j in range(n):
            m[j] = mu[np.uintp(p + j)]
        if len(links.m):
            _copy(S, 0, 0, links.S[t])
            _copy(A, used, p + n, links.link[t])
            for j in range(n):
                links.m[t, j], links.shift[t, j] = m[j], mu[p + n + j]
        if len(flat):
            for k in range(used):
                spent[0] += flat[k]
            diffuse.set_aside(S, top - used, D)
            if len(out.m):
                diffuse.mark(D, flat[used:], 0, out.infinite[t, p + n :])
            flat = flat[:0] if triangular else flat
            taken.fill(False)
        if len(out.m):
            out.log_predictive[t] = log_density
            _square(S, 0, out.C[t])
            for j in range(n):
                out.m[t, j] = m[j]
    return total, -1


_forward_when_needed = Deferred(_forward)  # which takes several seconds to compile


def _in_batches(T: int, size: int) -> Iterator[slice]:
    return batches(T, 1e8 / (size + 10) ** 3)


def forward(system: System, y: Array, keep: str = "") -> Pass:
    """Filter, and keep nothing, the "moments" or the "links"."""
    (T, p), n, total = y.shape, len(system.m0), 0.0
    shapes, rows = [(n,), (n, n), (n,), (n, n), (p,), (p, p), (p,), ()], T * (keep == "moments")
    infinite = np.zeros((rows, p + 2 * n), bool)
    out = Moments._make([*(np.empty((rows, *shape)) for shape in shapes), infinite])
    shapes = [(n,), (n, n), (n,), (p + system.W_root.shape[2] + n, n)]
    links = Links._make(np.empty((T * (keep == "links"), *shape)) for shape in shapes)
    D, spent = (S := system.C0_root.T.copy()) * system.diffuse[:, None], np.zeros(1, np.int64)
    state = system.m0.copy(), S - D, np.zeros((2, p + n + n * (keep == "links"))), D, spent
    each = 1e-6 * (p + n + 2) ** 3  # the seconds for a step in Python
    for times in _in_batches(T, p + n):
        given = system, y[: times.stop], times.start, state, out, links
        part, failed = _forward_when_needed((times.stop - times.start) * each, *given)
        total += float(part)
        if failed >= 0:
            break
    unknown = (D.any(axis=0) if D.any() else system.diffuse) & (spent[0] < system.rank)
    return Pass(links if keep == "links" else out, total, failed, unknown)


def backward(links: Links) -> tuple[Array, Array]:
    """Carry z ~ N(z_mean, L'L) back in time, and write smoothed moments over each m and S.

    Return z_mean and L at time 0.
    """
    T, n = links.m.shape
    z_mean, L = np.zeros((1, n)), np.eye(n)
    for back in _in_batches(T, n):
        _backward(Links._make(part[T - back.stop : T - back.start] for part in links), z_mean, L)
    return z_mean[0], L


@kernel
def _backward(links: Links, z_mean: Array, L: Array) -> None:
    T, rows, n = links.link.shape
    step, root, A = np.empty((1, n)), np.empty((n, n)), np.empty((rows, n))
    for t in range(T - 1, -1, -1):
        S, link = links.S[t], links.link[t]
        _multiply(z_mean, S, step)  # x = m + S'z has the root L S
        for i in range(n):
            links.m[t, i] += step[0, i]
        _multiply(L, S, root)
        _square(root, 0, S)

        _multiply(z_mean, link, step)  # and the old z has the root [L B; U]
        for i in range(n):
            z_mean[0, i] = links.shift[t, i] + step[0, i]
        _multiply(L, link, A)
        _copy(link, n, 0, A[n:])
        for i in range(n):
            rotate(A, i, i)
        _copy(A, 0, 0, L)


def draw_paths(system: System, links: Links, draws: int, rng: np.random.Generator) -> Array:
    """Draw z backwards, and so paths of the state from time 0 (chapter 5)."""
    T, rows, n = links.link.shape
    paths = np.empty((draws, T + 1, n))
    for some in batches(draws, 1e7 / (T * (rows * n + 50))):
        with undisturbed():
            _draw_paths(system, links, rng, paths[some])
    return paths


@kernel
def _draw_paths(system: System, links: Links, rng: np.random.Generator, paths: Array) -> None:
    T, rows, n = links.link.shape
    z, old = np.empty(rows), np.empty(n)  # z, then the normals that U multiplies
    for x in paths:
        for k in range(n):
            z[k] = rng.standard_normal()
        for t in range(T - 1, -1, -1):
            _affine(links.m[t], links.S[t], z, x[t + 1])
            for k in range(n, rows):
                z[k] = rng.standard_normal()
            _affine(links.shift[t], links.link[t], z, old)
            for k in range(n):
                z[k] = old[k]
        _affine(system.m0, system.C0_root.T, z, x[0])


@kernel
def _affine(mean: Array, root: Array, z: Array, out: Array) -> None:
    for i in range(len(mean)):
        total = mean[i]
        for k in range(len(root)):
            total += root[k, i] * z[k]
        out[i] = total
