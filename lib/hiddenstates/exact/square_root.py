"""Kalman recursions for any dynamic linear model, in square-root form.

The textbook update C = R - A Q A' subtracts nearly equal numbers when the prior is vague, and
can return negative variances (chapter 4 shows it). Here no covariance is ever subtracted or
inverted. We write the filtered state as x = m + S'z with z standard normal, so that C = S'S.
One step ahead, everything of interest is a mean plus a sum over independent standard normals.
The array A has a row for each of those, and only the smoother needs its last columns:

                      observation      new state    old z
    old z           [   S G'F'           S G'         I   ]
    state's shocks  [   W_root'F'        W_root'      0   ]
    noise           [   V_root'            0          0   ]

Rotating its rows changes no distribution. We rotate until it is upper triangular:

    innovation      [   Q_root             K          E   ]
    new z           [     0              S_new        B   ]
    never revealed  [     0                0          U   ]

Seeing the observation fixes the first normals, which is the filter's update. The last columns say
how the old z depends on the new one, which is the smoother's backward step. A missing value is
a column that is skipped, and a singular covariance needs no special care.

Each pass returns the position at which the log density stopped being a number, or -1.
"""

import math
from typing import NamedTuple

import numpy as np

from hiddenstates._kernel import Array, inner, kernel, lean
from hiddenstates._rows import RUN, copy_rows, load, multiply, padded, plus, span, store
from hiddenstates.exact.rotations import TINY, norm, rotate, square
from hiddenstates.exact.scalar import AGREEMENT, LOG_2PI
from hiddenstates.models.linear import System

# Where a forecast could have no error at all, we must tell a true zero from rounding. A standard
# deviation this small, relative to the terms that cancelled to give it, counts as zero.
ROUNDING = 1e-13
SD, MEAN = 0, 1  # the two rows of `floor`: how far rounding could have moved each

Links = tuple[Array, Array, Array, Array]  # m, S, and the shift and [B; U] of the old z, by time


class Work(NamedTuple):
    """The arrays that a pass writes on. A mean is a matrix of one row."""

    m: Array
    S: Array
    A: Array
    mu: Array  # the mean of each column of A
    floor: Array
    ahead: Array  # [G'F', G'], which takes m to mu, and S to the first rows of A
    noise: Array  # the other rows


def _start(system: System, extra_columns: int) -> Work:
    """Return m and S at time 0, and room for the rest."""
    _, p, n = system.F.shape
    rows, columns = n + system.W_root.shape[2] + p, p + n + extra_columns
    m, S = padded(1, n), padded(n, n)
    m[0, :n], S[:, :n] = system.m0, system.C0_root.T
    A, mu, floor = padded(rows, columns), padded(1, columns), padded(2, columns)
    return Work(m, S, A, mu, floor, padded(n, columns), padded(rows - n, columns))


@inner
def _lay_out(F: Array, M: Array, t: int, rows: Array) -> None:
    """Write [M'F', M'] for position t into `rows`."""
    (_, p, n), f, g = F.shape, min(t, len(F) - 1), min(t, len(M) - 1)
    for k in range(M.shape[2]):
        for j in range(n):
            rows[k, p + j] = M[g, j, k]
        for i in range(p):
            total = 0.0
            for j in range(n):
                total += F[f, i, j] * M[g, j, k]
            rows[k, i] = total


@inner
def _set_floors(F: Array, t: int, work: Work) -> None:
    """Bound the rounding in each column's sd and mean by the terms that made it."""
    m, S, A, _, floor, ahead, _ = work
    (_, p, n), f = F.shape, min(t, len(F) - 1)
    for i in range(p, p + n):
        sd, mean = norm(A, n, i), 0.0
        for j in range(n):
            sd += abs(ahead[j, i]) * norm(S, 0, j)
            mean += abs(ahead[j, i] * m[0, j])
        floor[SD, i] = ROUNDING * sd
        floor[MEAN, i] = max(floor[MEAN, i], AGREEMENT * mean)  # old errors stay in m
    for i in range(p):
        floor[SD, i], floor[MEAN, i] = ROUNDING * norm(A, len(A) - p, i), 0.0
        for j in range(n):
            floor[SD, i] += abs(F[f, i, j]) * floor[SD, p + j]
            floor[MEAN, i] += abs(F[f, i, j]) * floor[MEAN, p + j]


@inner
def _predict(system: System, t: int, work: Work) -> None:
    """Fill in the array A and its mean mu for position t, from the last m and S."""
    (m, S, A, mu, _, ahead, noise), (F, G, V_root, W_root) = work, system[:4]
    _, p, n = F.shape
    if t < max(len(F), len(G), len(V_root), len(W_root)):  # once, if the matrices are constant
        _lay_out(F, G, t, ahead)
        _lay_out(F, W_root, t, noise)
        for k in range(p):
            for i in range(p):
                noise[len(noise) - p + k, i] = V_root[min(t, len(V_root) - 1), i, k]
    multiply(m, ahead, mu)
    multiply(S, ahead, A)
    copy_rows(noise, 0, 0, A, n, len(A))
    if system.noise_free:
        _set_floors(F, t, work)


@inner
def _update(y: Array, t: int, work: Work, residuals: Array) -> tuple[float, int]:
    """Condition on y[t], one entry at a time. Return its log density and the rows it used."""
    m, S, A, mu, floor, _, _ = work
    p, n = y.shape[1], len(S)
    log_density, used = 0.0, 0
    for i in range(p):
        residuals[i], error = math.nan, y[t, i] - mu[0, i]
        if math.isnan(y[t, i]):
            continue
        if norm(A, used, i) < floor[SD, i] + TINY:  # forecast with no error: it must agree
            if not abs(error) <= floor[MEAN, i] or floor[SD, i] == math.inf:
                return -math.inf, used
            continue
        rotate(A, used, i)
        residuals[i] = z = error / A[used, i]
        log_density -= 0.5 * (LOG_2PI + z * z) + math.log(A[used, i])
        for start in range(0, A.shape[1], RUN):
            store(mu, 0, start, plus(load(mu, 0, start), z, load(A, used, start)))
        for j in span(i + 1, p + n):
            floor[MEAN, j] = max(floor[MEAN, j], AGREEMENT * abs(A[used, j] * z))
        used += 1
    for i in range(n):
        known = floor[SD, p + i] > 0 and norm(A, used, p + i) < floor[SD, p + i]
        rotate(A, used + i, p + i)
        for k in span(used, len(A) if known else used):
            A[k, p + i] = 0.0
    copy_rows(mu, 0, p, m, 0, 1)
    copy_rows(A, used, p, S, 0, n)
    return log_density, used


def loglik(system: System, y: Array) -> tuple[float, int]:
    """Return the log-likelihood, storing nothing."""
    return _loglik(system, y, _start(system, 0), np.empty(y.shape[1]))


@lean
def _loglik(system: System, y: Array, work: Work, residuals: Array) -> tuple[float, int]:
    total = 0.0
    for t in range(len(y)):
        _predict(system, t, work)
        total += _update(y, t, work, residuals)[0]
        if not total > -math.inf:
            return total, t
    return total, -1


def forward(system: System, y: Array) -> tuple[tuple[Array, ...], float, int]:
    """Return (m, C, a, R, f, Q, standardised innovations) at all times, and the log-likelihood."""
    (T, p), n = y.shape, len(system.m0)
    moments = tuple(map(np.empty, [(T, n), (T, n, n)] * 2 + [(T, p), (T, p, p), (T, p)]))
    return moments, *_forward(system, y, _start(system, 0), padded(1, p + n), moments)


@lean
def _forward(
    system: System, y: Array, work: Work, spare: Array, moments: tuple[Array, ...]
) -> tuple[float, int]:
    means, C, a, R, f, Q, residuals = moments
    (T, p), n, total = y.shape, len(system.m0), 0.0
    for t in range(T):
        _predict(system, t, work)
        square(work.A, 0, Q[t], spare)
        square(work.A, p, R[t], spare)
        for i in range(p):
            f[t, i] = work.mu[0, i]
        for i in range(n):
            a[t, i] = work.mu[0, p + i]
        total += _update(y, t, work, residuals[t])[0]
        if not total > -math.inf:
            return total, t
        square(work.S, 0, C[t], spare)
        for i in range(n):
            means[t, i] = work.m[0, i]
    return total, -1


def forward_with_links(system: System, y: Array) -> tuple[Links, float, int]:
    """Return what a backward pass needs, and the log-likelihood."""
    (T, p), n = y.shape, len(system.m0)
    work = _start(system, n)
    links = np.empty((T, n)), np.empty((T, n, n)), np.empty((T, n)), np.empty((T, len(work.A), n))
    return links, *_link(system, y, work, np.empty(p), links)


@lean
def _link(
    system: System, y: Array, work: Work, residuals: Array, links: Links
) -> tuple[float, int]:
    means, roots, shift, link = links  # old z = shift + [B; U]' normals
    (T, p), n, total = y.shape, len(system.m0), 0.0
    m, S, A, mu, _, _, _ = work
    for t in range(T):
        _predict(system, t, work)
        for i in range(n):
            A[i, p + n + i] = 1.0
        log_density, used = _update(y, t, work, residuals)
        total += log_density
        if not total > -math.inf:
            return total, t
        for i in range(n):
            means[t, i], shift[t, i] = m[0, i], mu[0, p + n + i]
        for k in range(n):
            for i in range(n):
                roots[t, k, i] = S[k, i]
        for k in range(len(A)):
            for i in range(n):
                link[t, k, i] = (
                    A[np.uintp(used + k), np.uintp(p + n + i)] if used + k < len(A) else 0.0
                )
    return total, -1


def backward(links: Links) -> None:
    """Carry z ~ N(z_mean, L'L) back in time, and write smoothed moments over each m and S."""
    _, rows, n = links[3].shape
    _backward(links, tuple(padded(size, n) for size in (1, n, 1, n, n, rows)))


@lean
def _backward(links: Links, room: tuple[Array, ...]) -> None:
    (means, covs, shift, link), (z_mean, L, spare, factor, root, A) = links, room
    T, rows, n = link.shape
    for i in range(n):
        L[i, i] = 1.0
    for t in range(T - 1, -1, -1):
        _copy(covs[t], factor, 0, n)  # x = m + S'z has the root L S
        multiply(z_mean, factor, spare)
        for i in range(n):
            means[t, i] += spare[0, i]
        multiply(L, factor, root)
        square(root, 0, covs[t], spare)

        _copy(link[t], factor, 0, n)  # and the old z has the root [L B; U]
        multiply(z_mean, factor, spare)
        for i in range(n):
            z_mean[0, i] = shift[t, i] + spare[0, i]
        multiply(L, factor, A)
        _copy(link[t], A, n, rows)
        for i in range(n):
            rotate(A, i, i)
        copy_rows(A, 0, 0, L, 0, n)


@inner
def _copy(source: Array, target: Array, first: int, stop: int) -> None:
    for k in span(first, stop):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


@kernel
def draw_paths(system: System, links: Links, rng: np.random.Generator, paths: Array) -> None:
    """Draw z backwards, and so a path into each row of `paths` (chapter 5).

    Rows of length T + 1 also get the state at time 0, in their first place.
    """
    means, roots, shift, link = links
    (T, n), first = means.shape, paths.shape[1] - len(means)
    z, old = np.empty(link.shape[1]), np.empty(n)  # z, then the normals that U multiplies
    for x in paths:
        for k in range(n):
            z[k] = rng.standard_normal()
        for t in range(T - 1, -1, -1):
            _affine(means[t], roots[t], z, x[first + t])
            for k in range(n, len(z)):
                z[k] = rng.standard_normal()
            _affine(shift[t], link[t], z, old)
            for k in range(n):
                z[k] = old[k]
        if first:
            _affine(system.m0, system.C0_root.T, z, x[0])


@inner
def _affine(mean: Array, root: Array, z: Array, out: Array) -> None:
    for i in range(len(mean)):
        total = mean[i]
        for k in range(len(root)):
            total += root[k, i] * z[k]
        out[i] = total
