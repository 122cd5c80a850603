"""Exact answers for short series: one dense normal distribution, or sums over a grid."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special, stats

GRID = np.linspace(-9, 9, 180)  # zero is the edge between two cells


class Dense(NamedTuple):
    """The joint law of the states at times 0 to T, stacked, and the log-likelihood."""

    mean: Any
    cov: Any
    loglik: float

    @property
    def variance(self) -> Any:
        return np.diag(self.cov)


def dense(y: Any, V: Any, W: Any, m0: Any, C0: Any, F: Any = 1.0, G: Any = 1.0) -> Dense:
    """Condition on a scalar series with gaps. V, W and F may have a value for each time."""
    T, n, seen = len(y), np.size(m0), np.isfinite(y)
    spread = np.linalg.inv(np.eye((T + 1) * n) - np.kron(np.eye(T + 1, k=-1), G))
    shocks = linalg.block_diag(C0, *np.broadcast_to(np.reshape(W, (-1, n, n)), (T, n, n)))
    mean, cov = spread[:, :n] @ np.atleast_1d(m0), spread @ shocks @ spread.T
    rows = np.broadcast_to(np.reshape(F, (-1, 1, n)), (T, 1, n))
    H = linalg.block_diag(np.zeros((0, n)), *rows)[seen]
    Q, e = H @ cov @ H.T + np.diag(np.broadcast_to(V, T)[seen]), y[seen] - H @ mean
    K = np.linalg.solve(Q, H @ cov).T
    loglik = -(np.linalg.slogdet(2 * np.pi * Q)[1] + e @ np.linalg.solve(Q, e)) / 2
    return Dense(mean + K @ e, cov - K @ H @ cov, loglik)


def by_time(laws: list[Dense]) -> tuple[Any, Any]:
    """Take the mean and variance of the state at each time from that time's law."""
    n = len(laws[0].mean) // len(laws)
    parts = [(law, slice(t * n, t * n + n)) for t, law in enumerate(laws)]
    means, covs = [law.mean[k] for law, k in parts], [law.cov[k, k] for law, k in parts]
    return np.squeeze(means), np.squeeze(covs)


def filtered(y: Any, *model: Any, **more: Any) -> tuple[Any, Any]:
    """Give m and C for times 0 to T."""
    times = np.arange(len(y))
    return by_time(
        [dense(np.where(times < t, y, np.nan), *model, **more) for t in [*times, len(y)]]
    )


class Summed(NamedTuple):
    """Probabilities on a grid at times 0 to T, and the expected count of each move."""

    loglik: float
    filtered: Any
    smoothed: Any
    moves: Any


def summed(fits: Any, start: Any, M: Any) -> Summed:
    """Sum forwards and backwards. A row of `fits` that is NaN is a gap."""
    m, loglik = [start], 0.0
    for row in np.nan_to_num(fits, nan=1.0):
        joint = m[-1] @ M * row
        m.append(joint / joint.sum())
        loglik += np.log(joint.sum())
    s, moves = [m[-1]], np.zeros_like(M)
    for before in m[-2::-1]:
        pairs = before[:, None] * M * (s[0] / (before @ M + 1e-300))
        s.insert(0, pairs.sum(axis=1))
        moves += pairs
    return Summed(loglik, np.array(m), np.array(s), moves)


def normal(mean: Any, variance: float, grid: Any = GRID) -> Any:
    """Spread a normal distribution over a grid, in a row for each mean."""
    return special.softmax(-(np.subtract.outer(mean, grid) ** 2) / (2 * variance), axis=-1)


def autoregression(fits: Any, mu: float, phi: float, W: float, C0: float | None = None) -> Summed:
    """Sum over the paths of an autoregression, which is stationary unless C0 is given."""
    return summed(fits, normal(mu, C0 or W / (1 - phi**2)), normal(mu + phi * (GRID - mu), W))


def moments(p: Any, values: Any = GRID) -> tuple[Any, Any]:
    """Give the mean and the variance of each row of probabilities."""
    return p @ values, p @ values**2 - (p @ values) ** 2


def posterior(log_density: Any, *axes: Any) -> tuple[Any, Any]:
    """Give the means and variances of parameters, from their log density on an even grid."""
    points = np.reshape(np.meshgrid(*axes), (len(axes), -1)).T
    return moments(special.softmax([log_density(*point) for point in points]), points)


def log_inverse_gamma(u: float, prior: tuple[float, float]) -> float:
    """Give the log density of the logarithm of an inverse gamma variable."""
    return float(stats.loggamma.logpdf(np.log(prior[1]) - u, prior[0]))
