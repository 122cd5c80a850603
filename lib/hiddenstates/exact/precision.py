"""The posterior of all the states as one normal vector with a banded precision (chapter 5).

The log density is -x'Px/2 + b'x plus a constant. Each state meets only its neighbours in it, so
P has blocks on its diagonal and beside it, and no others. The first block is not x_0 but the
standard normal z in x_0 = m0 + C0_root z, which lets C0 be singular. V and W must not be.
"""

from typing import NamedTuple

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates._progress import batches
from hiddenstates.models.linear import DLM
from hiddenstates.models.matrices import System, is_singular

# A pivot this small a share of its diagonal entry has lost most of its digits to subtraction.
LOST = 1e-11


class Precision(NamedTuple):
    """The blocks of P and b, for times 0 to T."""

    diagonal: Array  # (T + 1, n, n)
    below: Array  # (T, n, n): entry t is the block in row t + 1 and column t
    b: Array  # (T + 1, n)


def require_invertible(dlm: DLM, method: str, remedy: str) -> None:
    """Refuse a model whose posterior has no precision matrix."""
    for name, cov in (("V", dlm.V), ("W", dlm.W)):
        if is_singular(cov):
            raise ValueError(
                f"model has a singular {name} (a variance of zero, or a state with no shock of "
                f"its own), and {method} needs its inverse; use {remedy}."
            )


def _inverse_square(root: Array) -> Array:
    inverse = np.linalg.inv(root)
    square: Array = inverse.mT @ inverse
    return square


def blocks(system: System, y: Array) -> Precision:
    """Add up what the prior, each step and each observation contribute to P and b."""
    (T, p), n = y.shape, len(system.m0)
    system = system.until(T)
    G = np.broadcast_to(system.G, (T, n, n)).copy()
    start, G[0] = G[0] @ system.m0, G[0] @ system.C0_root
    W_inverse = np.broadcast_to(_inverse_square(system.W_root), (T, n, n))

    # Cut each missing entry out of F and V, so that it says nothing.
    seen = ~np.isnan(y)
    F = system.F * seen[:, :, None]
    V = np.where(seen[:, :, None] & seen[:, None], system.V_root @ system.V_root.mT, np.eye(p))
    weighted = F / V if p == 1 else np.linalg.solve(V, F)

    diagonal, b, below = np.zeros((T + 1, n, n)), np.zeros((T + 1, n)), -W_inverse @ G
    diagonal[0] = np.diag(~(system.diffuse & G[0].any(axis=0)))  # a flat z has no precision
    diagonal[1:] += W_inverse + F.mT @ weighted
    diagonal[:-1] -= G.mT @ below
    b[1:] = np.einsum("tpn,tp->tn", weighted, np.where(seen, y, 0))
    b[1] += W_inverse[0] @ start
    b[0] = below[0].T @ start
    return Precision(diagonal, below, b)


def factorise(precision: Precision) -> tuple[Array, Array]:
    """Return the bands of the triangle L for which P = L L', and the column L⁻¹b."""
    from scipy.linalg import lapack

    times, n = precision.b.shape
    bands = np.zeros((2 * n, times, n))  # bands[d] is the diagonal d places below the main one
    for i, j in np.ndindex(n, n):
        bands[n + i - j, :-1, j] = precision.below[:, i, j]
        if i >= j:
            bands[i - j, :, j] = precision.diagonal[:, i, j]
    P = bands.reshape(2 * n, -1)
    L, failed = lapack.dpbtrf(P, lower=1)
    if failed or not (L[0] ** 2 > LOST * P[0]).all():
        raise ValueError(
            "The precision matrix is too near singular to factorise accurately: model's W is "
            "tiny beside V, or y leaves a vague state undetermined. Use hs.ffbs."
        )
    return np.ascontiguousarray(L), lapack.dtbtrs(L, precision.b.reshape(-1, 1), uplo="L")[0]


def draw_paths(precision: Precision, draws: int, rng: np.random.Generator) -> Array:
    """Return solutions x of L'x = L⁻¹b + z, for times 1 to T."""
    from scipy.linalg import lapack

    (times, n), (L, centre) = precision.b.shape, factorise(precision)
    x = np.empty((draws, times * n))
    for some in batches(draws, 1e7 / (times * n * n)):
        z = rng.standard_normal(x[some].shape) + centre.T
        x[some] = lapack.dtbtrs(L, z.T, uplo="L", trans="T", overwrite_b=1)[0].T
    return x.reshape(draws, times, n)[:, 1:]
