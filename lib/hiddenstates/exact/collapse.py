"""Many series, collapsed to as few as the states that they observe (chapter 23).

Divide each series by the standard deviation of its noise, and rotate the vector until F is a
triangle. The noise is still standard normal, and the rows below the triangle hold nothing else.
So they add a term to the likelihood, and the filter need not see them.
"""

import numpy as np

from hiddenstates._kernel import Array, read_only
from hiddenstates._progress import batches
from hiddenstates.exact.local_level import LOG_2PI
from hiddenstates.models.matrices import System, is_diagonal


def collapsed(system: System, y: Array) -> tuple[System, Array, float]:
    """Return a system and a series with the same posterior, and the log-likelihood left over."""
    T, p = y.shape
    if p < 10 or p <= 2 * (k := (used := system.F.any(axis=(0, 1))).sum()) or not k:
        return system, y, 0.0
    system = system.until(T)
    sd = np.broadcast_to(np.abs(system.V_root.diagonal(0, 1, 2)), (T, p))
    if not (is_diagonal(system.V_root) and sd.all()):
        return system, y, 0.0

    seen, R = ~np.isnan(y), np.empty((T, k + 1, k + 1))
    F = np.broadcast_to(system.F[:, :, used], (T, p, k))
    for t in batches(T, 1e5 / (p * k)):
        rows = np.dstack([F[t], np.nan_to_num(y[t])]) * (seen[t] / sd[t])[:, :, None]
        R[t] = np.linalg.qr(rows, mode="r")
    small = np.zeros((T, k, len(system.m0)))
    rounding = 1e-13 * np.abs(R[:, :k, :k]).max(axis=1, keepdims=True)  # or it would fix a flat row
    small[:, :, used] = R[:, :k, :k] * (np.abs(R[:, :k, :k]) > rounding)
    rest = -((seen.sum() - k * T) * LOG_2PI + R[:, k, k] @ R[:, k, k]) / 2 - np.log(sd[seen]).sum()
    system = system._replace(F=read_only(small), V_root=read_only(np.eye(k)[None]))
    return system, read_only(R[:, :k, k]), float(rest)
