"""The matrices of a dynamic linear model: their shapes, and square roots of covariances."""

from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import as_choice, as_finite, as_floats
from hiddenstates._kernel import Array, read_only

# A correlation matrix typed or computed to ordinary precision is symmetric and non-negative
# to this tolerance; a larger violation is a mistake.
_SLACK = 1e-10


class System(NamedTuple):
    """A model as the kernels take it.

    The first four arrays have time as their first axis, of length 1 if they are constant.
    Each covariance is held as a square root: ``V = V_root @ V_root.T``. A diffuse state has a
    column of `C0_root` to itself, whose variable is flat in place of standard normal.
    """

    F: Array
    G: Array
    V_root: Array
    W_root: Array
    m0: Array
    C0_root: Array
    noise_free: bool  # some combination of the observations may be forecast with no error
    diffuse: Any  # marks the states whose start has infinite variance
    rank: int  # how many observations it takes to fix them

    def until(self, T: int) -> "System":
        """Leave out any matrices for later times."""
        return System._make([*(M[:T] for M in self[:4]), *self[4:]])


def system_of(F: Array, G: Array, V: Array, W: Array, m0: Array, C0: Array) -> System:
    """Check the covariances, and lay the matrices out for the kernels."""
    V_root, W_root = covariance_root("V", V), covariance_root("W", W)
    W_root = W_root[..., W_root.reshape(-1, len(m0)).any(axis=0)]  # a shock of size 0 costs time
    F, G, V_root, W_root = (
        read_only(M if M.ndim == 3 else M[None]) for M in (F, G, V_root, W_root)
    )
    diffuse, rank = np.isinf(C0.diagonal()), 0
    if not diffuse.any():
        C0_root = covariance_root("C0", C0)
    else:
        G = read_only(np.where(np.abs(G) < 1e-15, 0, G))  # a cosine that should have been zero
        sizes = np.linalg.svd(G[0][:, diffuse], compute_uv=False)
        rank = int((sizes > 1e-14 * sizes[0]).sum())
        # The flat density is 1 at the first observation. If it were 1 at time 0, the likelihood
        # would grow without limit as G shrank.
        C0_root = np.diag(diffuse * np.exp(-np.log(sizes[:rank]).sum() / max(rank, 1)))
        if not diffuse.all():
            rest = np.ix_(~diffuse, ~diffuse)
            C0_root[rest] = covariance_root("C0", C0[rest])
    noise_free = lacks_noise(F, V_root, W_root)
    return System(F, G, V_root, W_root, m0, read_only(C0_root), noise_free, diffuse, rank)


def as_start(C0: Any, G: Array, W: Array, why: str) -> tuple[Any, Array]:
    """Check a C0. Return a private copy of it, and the matrix that it stands for."""
    n = G.shape[-1]
    if isinstance(C0, str):
        return as_choice("C0", C0, ["stationary"]), stationary_covariance(G, W, np.ones(n, bool))
    if isinstance(C0, list | tuple) and any(isinstance(item, str) for item in C0):
        if len(C0) != n:
            raise ValueError(f"C0 has {len(C0)} entries, but {why}; give one for each state.")
        chosen = np.array(
            [isinstance(c, str) and bool(as_choice("C0", c, ["stationary"])) for c in C0]
        )
        given = np.diag(as_floats("C0", [0 if isinstance(item, str) else item for item in C0]))
        return tuple(C0), as_start(given, G, W, why)[1] + stationary_covariance(G, W, chosen)
    matrix = as_floats("C0", C0)
    if matrix.shape in ((), (n,)) and np.isposinf(matrix).any():
        matrix = np.diag(np.broadcast_to(matrix, n))
    if np.isfinite(matrix).all() or matrix.shape != (n, n):
        return (matrix := as_matrix("C0", matrix, (n, n), why, varying=False)), matrix
    diffuse = np.isposinf(matrix.diagonal())
    rest = np.where(np.diag(diffuse), 0, matrix)
    if not np.isfinite(rest).all() or rest[diffuse].any() or rest[:, diffuse].any():
        raise ValueError(
            "C0 has a missing or infinite value. A diffuse state has np.inf on the diagonal and "
            "zeros in the rest of its row and column, as np.diag([np.inf, 1]) gives."
        )
    return (matrix := read_only(matrix.copy())), matrix


def as_matrix(name: str, value: Any, shape: tuple[int, int], why: str, *, varying: bool) -> Array:
    """Check for a matrix of `shape`, or, if it may be `varying`, for one at each time."""
    matrix = as_finite(name, value)
    if matrix.size == 1 and matrix.ndim < 2 and shape == (1, 1):
        return matrix.reshape(shape)
    if matrix.shape == shape or (varying and matrix.shape[1:] == shape and len(matrix)):
        return matrix
    remedy = f"give shape {shape}"
    if varying:
        remedy += f", or (T, {shape[0]}, {shape[1]}) to vary it over time"
    if matrix.ndim < 2 and shape[0] == shape[1] > 1:
        remedy += "; numpy.diag makes a matrix from its diagonal"
    raise ValueError(f"{name} has shape {matrix.shape}, but {why}; {remedy}.")


def split_covariance(cov: Array) -> tuple[Array, Array]:
    """Split covariance matrices into standard deviations and correlations."""
    sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    scale = np.where(sd > 0, sd, 1.0)
    return sd, cov / scale[..., :, None] / scale[..., None, :]


def is_diagonal(matrices: Array) -> bool:
    """Say whether all of these matrices are."""
    return bool(np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(0, -2, -1)))


def is_singular(cov: Array) -> bool:
    """Say whether any of these covariance matrices has no density."""
    return bool(np.linalg.eigvalsh(split_covariance(cov)[1]).min() < _SLACK)


def stationary_covariance(G: Array, W: Array, chosen: Any) -> Array:
    """Solve C = G C G' + W for the chosen states, and put zeros for the others."""
    if G.ndim > 2 or W.ndim > 2:
        raise ValueError('C0 is "stationary", but G or W varies over time; give C0 as a matrix.')
    if G[np.ix_(chosen, ~chosen)].any():
        raise ValueError(
            'C0 calls a state "stationary" that G feeds from one that is not; call both so, or '
            "neither."
        )
    C, block = np.zeros(G.shape), np.ix_(chosen, chosen)
    if not (radius := np.abs(np.linalg.eigvals(G[block])).max()) < 1 - 1e-12:
        raise ValueError(
            f'C0 is "stationary", but G has an eigenvalue of size {radius:.6g}; make every one '
            "smaller than 1, or give C0 as a matrix, or as np.inf for a diffuse start."
        )
    total, power = W[block], G[block]
    for _ in range(60):  # each round doubles the terms of W + G W G' + ..., and subtracts nothing
        total, power = total + power @ total @ power.T, power @ power
        if not np.abs(power).max() > 1e-20:
            break
    C[block] = total
    alive = C.diagonal() > 1e-14 * np.abs(C).max()  # the others are zeros, but for rounding
    return np.asarray((C + C.T) / 2 * np.outer(alive, alive))


def blocks(parts: list[Array], *, diagonal: bool) -> Array:
    """Lay matrices side by side or down a diagonal, at each time if any of them varies."""
    time, n = max(part.shape[:-2] for part in parts), sum(part.shape[-1] for part in parts)
    whole, start = np.zeros((*time, n if diagonal else parts[0].shape[-2], n)), 0
    for part in parts:
        columns = slice(start, start + part.shape[-1])
        whole[..., columns if diagonal else slice(None), columns] = part
        start = columns.stop
    return whole


def covariance_root(name: str, cov: Array) -> Array:
    """Check covariance matrices, singular or not, and return S with S S' equal to each.

    The factorisation works on correlations, so that a variance of 1e12 beside one of 1e-6
    does not drown it. A direction with no variance gives a column of exact zeros.
    """
    if (np.diagonal(cov, axis1=-2, axis2=-1) < 0).any():
        raise ValueError(f"{name} has a negative variance on its diagonal; give zero or more.")
    if is_diagonal(cov):
        return np.sqrt(cov)
    (sd, correlation), size = split_covariance(cov), cov.shape[-1]
    if np.abs(correlation - np.swapaxes(correlation, -1, -2)).max() > _SLACK:
        raise ValueError(f"{name} is not symmetric; make entry [i, j] equal to entry [j, i].")
    values, vectors = np.linalg.eigh(correlation)
    if values.min() < -_SLACK or cov[sd == 0].any():
        raise ValueError(
            f"{name} gives some combination a negative variance, so it is not a covariance "
            "matrix; make its off-diagonal entries smaller."
        )
    values[values < 8 * size * np.finfo(float).eps] = 0.0
    root: Array = sd[..., None] * vectors * np.sqrt(values)[..., None, :]
    return root


def lacks_noise(F: Array, V_root: Array, W_root: Array) -> bool:
    """Say whether F W F' + V is ever singular, so that a forecast could have no error at all."""
    if V_root.any(axis=-2).all():
        return False
    shocks, terms = F @ W_root, np.abs(F) @ np.abs(W_root)
    size = terms.sum(axis=-1, keepdims=True) + np.abs(V_root).sum(axis=-1, keepdims=True)
    size[size == 0] = 1
    fresh = np.concatenate([shocks / size, V_root / size], axis=-1)
    return bool(np.linalg.svd(fresh, compute_uv=False).min() < _SLACK)
