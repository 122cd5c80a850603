"""The Kalman filter (chapters 2 and 4).

Each function checks its input, runs the scalar recursions for a local level or the square-root
ones for any other model, and names the result.
"""

from typing import Any

import numpy as np

from hiddenstates._checks import Series, all_finite, require_memory, warn
from hiddenstates._kernel import Array
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.exact import local_level, square_root
from hiddenstates.exact.collapse import collapsed
from hiddenstates.exact.local_level import LOG_2PI
from hiddenstates.exact.results import FilterResult
from hiddenstates.exact.start import doubt_default_start, not_identified
from hiddenstates.models.linear import LinearModel, dlm_of, level_of, require_linear
from hiddenstates.models.matrices import System
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import series_for

requirement_of("filtering", "kalman_filter")(require_linear)


def kalman_filter(model: LinearModel, y: Any) -> FilterResult:
    """Find the state at each time, given the observations so far (chapters 2 and 4).

    Parameters
    ----------
    model : LinearModel
        A `LocalLevel`, `Trend`, `Seasonal`, `Cycle`, `ARMA`, `Regression`, `DynamicFactor` or
        `DLM`, your own, or a sum of these.
    y : array_like, shape (T,) or (T, observations)
        The series, oldest first, one row for each step of the model. NaN, None, ``pd.NA`` and
        masked entries are missing.

    Returns
    -------
    FilterResult

    Warns
    -----
    RuntimeWarning
        If the default C0 has pulled an estimate, or if y does not identify the states. After a
        diffuse start, the methods that use the whole series raise a ValueError for the second.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> filtered = hs.kalman_filter(level, [14.0, None])
    >>> filtered.mean, filtered.cov
    (array([12., 12.]), array([2., 3.]))
    """
    series = linear_series(model, y, "kalman_filter")
    filtered = checked_filter(model, series, whole=False)
    doubt_default_start(model, series)
    return filtered


def linear_series(model: Any, y: Any, method: str) -> Series:
    """Check a linear model, and a series for it."""
    require_linear(model, method)
    return series_for(model, y)


def checked_log_likelihood(model: Any, series: Series) -> float:
    """Return the log-likelihood of a series that has been checked."""
    if level := level_of(model):
        loglik, failed = local_level.loglik(series.values.reshape(-1), *level)
        _require_possible(series, failed)
        return loglik
    system, y, rest = collapsed(dlm_of(model)._system, series.values)
    return checked_pass(model, series._replace(values=y), "", system).loglik + rest


def checked_filter(model: Any, series: Series, *, whole: bool = True) -> FilterResult:
    """Filter a series that has been checked. If it is `whole`, it must identify the states."""
    y = drop_scalar_axes(series.values)
    if level := level_of(model):
        (m, C, loglik), (V, W, m0, C0) = filter_level(level, series), level
        a, R = np.append(m0, m[:-1]), np.append(C0, C[:-1]) + W
        f, Q = a.copy(), R + V
        sd = np.sqrt(np.where(Q > 0, Q, np.nan))
        residuals = (y - f) / sd
        scores = np.where(np.isnan(residuals), 0, -(residuals**2 + LOG_2PI) / 2 - np.log(sd))
        require_finite(m, f, R, Q)
    else:
        require_room(model, series, 3)
        out, loglik, *_ = checked_pass(model, series, "moments", dlm_of(model)._system, whole)
        require_finite(out.m, out.f, out.R, out.Q)
        marks = np.split(out.infinite, np.cumsum([out.f.shape[1], out.m.shape[1]]), axis=1)
        for cov, infinite in zip((out.Q, out.R, out.C), marks, strict=True):
            t, i = np.nonzero(infinite)
            cov[t, i], cov[t, :, i], cov[t, i, i] = 0, 0, np.inf
        (m, C, a, R, f, Q, residuals), scores = map(drop_scalar_axes, out[:7]), out.log_predictive
    return FilterResult(
        mean=m,
        cov=C,
        predicted_mean=a,
        predicted_cov=R,
        forecast_mean=f,
        forecast_cov=Q,
        innovations=y - f,
        residuals=residuals,
        log_predictive=scores,
        loglik=loglik,
        index=series.labels,
        names=state_names(model),
    )


def filter_level(level: Any, series: Series) -> tuple[Array, Array, float]:
    """Return a local level's filtered means and variances, and its log-likelihood."""
    moments, (V, W, m0, C0) = np.empty((2, len(series.values))), level
    loglik, failed = local_level.forward(series.values.reshape(-1), V, W, m0, C0, moments)
    _require_possible(series, failed)
    return moments[0], moments[1], loglik


def checked_pass(
    model: Any, series: Series, keep: str, system: System, whole: bool = True
) -> square_root.Pass:
    """Run the square-root filter on a model's system, and report what it found wrong."""
    run = square_root.forward(system, series.values, keep)
    _require_possible(series, run.failed)
    if system.rank and run.unknown.any():
        message = not_identified(model, run.unknown[: len(state_names(model))])
        if whole:
            raise ValueError(message)
        warn(message)
    return run


def require_room(model: Any, series: Series, matrices: int) -> None:
    """Refuse a method that cannot store this many matrices, states by states, for each time."""
    T, n = len(series.values), len(state_names(model))
    what = f"The covariances of {n} states at {T} times"
    require_memory(matrices * T * n * n, what, "use a model with fewer states, or a shorter y")


def state_names(model: Any) -> tuple[str, ...]:
    return ("level",) if offered(model, "local_level") else tuple(dlm_of(model).state_names)


def _require_possible(series: Series, failed: int) -> None:
    if failed >= 0:
        raise ValueError(
            f"y at {series.describe(failed)} has zero density under the model. Either the model "
            "leaves it no room to differ from its forecast (give a positive obs_var or V), or the "
            "numbers overflowed (rescale y, and check that G is not explosive)."
        )


def require_finite(*arrays: Array) -> None:
    for array in arrays:
        if not all_finite(array):
            raise ValueError(
                "The model's means or variances overflowed; rescale y and the variances, and "
                "check that G is not explosive."
            )
