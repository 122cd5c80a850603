"""Exact answers from one dense joint Gaussian. No recursion of the library is used here."""

from types import SimpleNamespace

import mpmath
import numpy as np

import hiddenstates as hs


def joint(dlm, T, convert=np.asarray):
    """Return the mean and covariance of (x_1, ..., x_T, y_1, ..., y_T), stacked."""
    p, n = dlm.F.shape[-2:]
    F, G, V, W = (
        convert(np.broadcast_to(matrix, (T, *matrix.shape[-2:])))
        for matrix in (dlm.F, dlm.G, dlm.V, dlm.W)
    )
    blocks = [convert(dlm.C0), *W, *V]  # the independent ingredients: x_0, each w, each v
    edges = np.cumsum([0, *map(len, blocks)])
    pick, ingredients = convert(np.eye(edges[-1])), convert(np.zeros((edges[-1], edges[-1])))
    rows = [slice(edges[i], edges[i + 1]) for i in range(len(blocks))]
    for block, where in zip(blocks, rows, strict=True):
        ingredients[where, where] = block
    x, states, observations = pick[rows[0]], [], []
    for t in range(T):
        x = G[t] @ x + pick[rows[1 + t]]
        states.append(x)
        observations.append(F[t] @ x + pick[rows[1 + T + t]])
    loadings = np.vstack(states + observations)
    assert len(loadings) == T * (n + p)
    return loadings[:, :n] @ convert(dlm.m0), loadings @ ingredients @ loadings.T


def posterior(model, y, *, precise=False):
    """Condition on the observed entries of y. With `precise`, work to 60 digits."""
    dlm, T = model.to_dlm(), len(y)
    n, y = len(dlm.m0), np.ravel(y)
    seen = T * n + np.flatnonzero(~np.isnan(y))
    with mpmath.workdps(60):
        convert = np.vectorize(mpmath.mpf, otypes=[object]) if precise else np.asarray
        mean, cov = joint(dlm, T, convert)
        error, block = convert(y[seen - T * n]) - mean[seen], cov[np.ix_(seen, seen)]
        if precise:
            matrix = mpmath.matrix(block.tolist())
            inverse, log_det = np.array((matrix**-1).tolist()), mpmath.log(mpmath.det(matrix))
        else:
            inverse, log_det = np.linalg.inv(block), np.linalg.slogdet(block)[1]
        loglik = -(len(seen) * np.log(2 * np.pi) + log_det + error @ inverse @ error) / 2
        weights = cov[:, seen] @ inverse
        mean = (mean + weights @ error).astype(float)
        cov = (cov - weights @ cov[seen]).astype(float)
    return by_time(mean, cov, loglik, T, n)


def by_time(mean, cov, loglik, T, n):
    """Split the moments of the stacked states and observations."""
    times, p = np.arange(T), len(mean) // T - n
    return SimpleNamespace(
        mean=mean[: T * n].reshape(T, n),
        cov=cov[: T * n, : T * n].reshape(T, n, T, n)[times, :, times],
        path_cov=cov[: T * n, : T * n],
        y_mean=mean[T * n :].reshape(T, p),
        y_cov=cov[T * n :, T * n :].reshape(T, p, T, p)[times, :, times],
        loglik=float(loglik),
    )


def random_dlm(rng, n, p, T, *, varying="", w_rank=None, v_rank=None, c_rank=None):
    """Draw a model whose covariances have the given ranks. A full rank is well conditioned."""

    def time(name):
        return (T,) if name in varying else ()

    def covariance(name, size, rank):
        root = rng.normal(size=(*time(name), size, size if rank is None else rank))
        return root @ np.swapaxes(root, -1, -2) + (0.3 * np.eye(size) if rank is None else 0)

    G = rng.normal(size=(*time("G"), n, n))
    return hs.DLM(
        F=rng.normal(size=(*time("F"), p, n)),
        G=G / np.maximum(1, np.linalg.norm(G, 2, axis=(-2, -1), keepdims=True) / 1.1),
        V=covariance("V", p, v_rank),
        W=covariance("W", n, w_rank),
        m0=rng.normal(size=n),
        C0=covariance("C0", n, c_rank),
    )


def assert_close(actual, expected, tolerance=1e-8):
    """Compare with an oracle's array, which keeps the axes of length 1 that results drop."""
    actual = np.reshape(actual, np.shape(expected))
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False)
