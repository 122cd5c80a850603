"""What a fitted linear model is judged by: its residuals, its coefficients and their cost."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Series
from hiddenstates._kernel import Array, read_only
from hiddenstates.exact import square_root
from hiddenstates.exact.collapse import collapsed
from hiddenstates.exact.kalman import checked_log_likelihood, checked_pass, require_room
from hiddenstates.models.linear import WIDE, dlm_of

FEWEST = 9  # residuals that are worth testing


def assess(model: Any, series: Series) -> dict[str, Any]:
    """Give the fields that a linear model adds to its `Fit`."""
    dlm, own = dlm_of(model), series._replace(values=series.values.copy())
    found = {"_errors": partial(residuals, model, own), "_starts": dlm._system.rank}
    if not (chosen := np.char.startswith(model._components(), "regression")).any():
        return found
    require_room(model, series, 3)
    system, y, _ = collapsed(dlm._system, series.values)
    links = checked_pass(model, series._replace(values=y), "links", system).kept
    z, _ = square_root.backward(links)
    ends = {"estimate": links.m[-1], "se": np.sqrt(links.S[-1].diagonal())}
    found["coefficients"] = pd.DataFrame(ends, list(dlm.state_names))[chosen]
    if not (free := chosen & (dlm._C0.diagonal() >= WIDE)).any():
        return found

    # A coefficient's prior density depends on its regressor's units. So maximise over it instead.
    m0 = np.where(free, system.m0 + system.C0_root @ z, system.m0)
    pinned = replace(dlm, m0=m0, C0=np.where(free | free[:, None], 0, dlm._C0))
    starts = int(free.sum()) + pinned._system.rank
    return found | {"_starts": starts, "_profile": checked_log_likelihood(pinned, series)}


def residuals(model: Any, series: Series) -> Any:
    """Give the standardised forecast errors, without those that test the start and not the model.

    The variance of such a forecast is all but proportional to C0.
    """
    require_room(model, series, 6)
    system, y = dlm_of(model)._system, read_only(series.values)
    out = square_root.forward(system, y, "moments").kept
    narrow = system._replace(C0_root=read_only(system.C0_root / 10))
    other = square_root.forward(narrow, y, "moments")
    vague = out.Q.diagonal(0, 1, 2) > 50 * other.kept.Q.diagonal(0, 1, 2)
    e = np.where(vague & (other.failed < 0), np.nan, out.residuals)
    if len(series.columns) == 1:
        return pd.Series(e[:, 0], series.labels)
    return pd.DataFrame(e, series.labels, list(series.columns))


def autocorrelations(e: Array, lags: int) -> Array:
    """Give the sample autocorrelations at lags 1 to `lags`."""
    e = e - e.mean()
    return np.array([e[k:] @ e[:-k] / (e @ e) for k in range(1, lags + 1)])


def tests(e: Array) -> dict[str, tuple[float, float]]:
    """Give a statistic and a p-value for each way in which residuals may fail to be white noise."""
    from scipy import stats

    if (n := len(e)) < FEWEST:
        return {}
    lags, third = math.isqrt(n), round(n / 3)
    Q = n * (n + 2) * (autocorrelations(e, lags) ** 2 / (n - np.arange(1, lags + 1))).sum()
    H = (e[-third:] @ e[-third:]) / (e[:third] @ e[:third])
    return {
        f"autocorrelation: Ljung-Box Q({lags})": (Q, stats.chi2.sf(Q, lags)),
        "normality: Jarque-Bera": tuple(stats.jarque_bera(e)),
        f"changing variance: H({third})": (H, 2 * stats.f.sf(max(H, 1 / H), third, third)),
    }
