"""The Kalman filter, the smoother, forecasts and the likelihood (chapters 2 to 4).

Each function checks its input, runs the scalar recursions for a local level or the square-root
ones for any other model, and names the result.
"""

import math
import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hiddenstates._checks import (
    Series,
    all_finite,
    as_count,
    as_series,
    is_dated,
    require_memory,
)
from hiddenstates._kernel import Array, apart, read_only
from hiddenstates._tables import future_labels
from hiddenstates.exact import scalar, square_root, switching, volatility
from hiddenstates.exact.results import FilterResult, Forecast, SmootherResult
from hiddenstates.models.components import LocalLevel
from hiddenstates.models.general import Model
from hiddenstates.models.in_mean import SVInMean
from hiddenstates.models.linear import LinearModel, drop_scalar_axes
from hiddenstates.models.mixture import SVMixture, as_log_squares
from hiddenstates.models.simulation import refuse_simulation
from hiddenstates.models.switching import SwitchingSV
from hiddenstates.models.volatility import SV, as_returns


def kalman_filter(model: LinearModel, y: Any) -> FilterResult:
    """Find the state at each time, given the observations so far (chapters 2 and 4).

    Parameters
    ----------
    model : LocalLevel, Trend, Seasonal, Regression, DLM, or a sum of these
        The model.
    y : array_like, shape (T,) or (T, observations)
        The series, oldest first, one row for each step of the model. NaN, None, ``pd.NA`` and
        masked entries are missing.

    Returns
    -------
    FilterResult

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> filtered = hs.kalman_filter(level, [14.0, None])
    >>> filtered.mean, filtered.cov
    (array([12., 12.]), array([2., 3.]))
    """
    return checked_filter(model, checked_series(model, y))


def kalman_smoother(model: LinearModel, y: Any) -> SmootherResult:
    """Find the state at each time, given the whole series (chapters 3 and 4).

    Parameters
    ----------
    model, y
        As for `kalman_filter`.

    Returns
    -------
    SmootherResult

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> table = hs.kalman_smoother(level, hs.datasets.nile()).to_frame()
    >>> table.loc["1899-01-01", ["mean", "sd"]].round().tolist()
    [951.0, 48.0]
    """
    series = checked_series(model, y)
    if isinstance(model, LocalLevel):
        mean, cov, loglik = filter_level(model, series)
        scalar.backward(mean, cov, model.level_var)
    else:
        links, loglik = filter_with_links(model, series)
        _caller(model, series)(square_root.backward, links)
        mean, cov = drop_scalar_axes(links[0]), drop_scalar_axes(links[1])
    require_finite(mean, cov)
    return SmootherResult(
        mean=mean, cov=cov, loglik=loglik, index=series.labels, names=state_names(model)
    )


def forecast(model: LinearModel, y: Any, *, steps: int) -> Forecast:
    """Forecast the observations and states beyond the end of a series (chapters 2 and 4).

    Parameters
    ----------
    model, y
        As for `kalman_filter`. Regressors, and matrices that vary, must cover ``len(y) + steps``
        times.
    steps : int
        How many steps ahead to go.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> ahead = hs.forecast(level, hs.datasets.nile(), steps=2)
    >>> ahead.index.year.tolist(), ahead.mean.round(), ahead.sd.round()
    ([1971, 1972], array([798., 798.]), array([144., 149.]))
    """
    steps = as_count("steps", steps)
    series = checked_series(model, y, steps)
    require_memory(20 * steps * len(state_names(model)) ** 2, f"steps={steps}", "ask for fewer")
    future = np.full((steps, series.values.shape[1]), np.nan)
    filtered = checked_filter(
        model, series._replace(values=read_only(np.vstack([series.values, future])))
    )
    calendars = model._calendars()
    return Forecast(
        mean=filtered.forecast_mean[-steps:].copy(),
        cov=filtered.forecast_cov[-steps:].copy(),
        state_mean=filtered.mean[-steps:].copy(),
        state_cov=filtered.cov[-steps:].copy(),
        index=calendars[0][-steps:] if calendars else future_labels(series.labels, steps),
        names=series.columns,
    )


def log_likelihood(model: LinearModel | SV | SVInMean | SVMixture | SwitchingSV, y: Any) -> float:
    """Return the log density of the observed values, the states integrated out (chapter 3).

    For a linear model, memory does not grow with the length of a float array or Series. Every
    observation counts, the first ones too, so the value depends on C0. An observation that the
    model forecasts with no error at all adds nothing if it agrees, and is an error if it does not.

    For an `SV`, an `SVInMean` or an `SVMixture` the value is that of `grid_filter`, found much
    faster (chapter 8). For a `SwitchingSV` it comes from a grid for each regime (chapter 14).

    Parameters
    ----------
    model, y
        As for `kalman_filter`.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> round(hs.log_likelihood(level, hs.datasets.nile()), 3)
    -641.586
    """
    if type(model) is SV:  # a subclass may have changed the densities
        return volatility.checked_log_likelihood(model, as_returns(y, estimating=False).values)
    if type(model) is SVInMean:
        refuse_simulation(y)
        return volatility.checked_log_likelihood(model, as_series(y, 1).values)
    if type(model) is SVMixture:
        return volatility.checked_log_likelihood(model, as_log_squares(y).values)
    if type(model) is SwitchingSV:
        refuse_simulation(y)
        return switching.log_likelihood(model, as_series(y, 1).values)
    if isinstance(model, Model):
        raise TypeError(
            f"model is a {type(model).__name__}, whose likelihood has no quick formula here; use "
            "the .loglik of hs.grid_filter or hs.particle_filter."
        )
    return checked_log_likelihood(model, checked_series(model, y))


def checked_series(model: LinearModel, y: Any, steps: int = 0) -> Series:
    """Check a series, and that the model covers it and `steps` more times."""
    if isinstance(model, Model):
        raise TypeError(
            f"model is a {type(model).__name__}, which is not linear and Gaussian; use "
            "hs.particle_filter, hs.grid_filter, hs.sample_nonlinear or, for an SV, hs.sample_sv."
        )
    if not isinstance(model, LinearModel):
        raise TypeError(
            f"model is of type {type(model).__name__}; pass a model first, such as "
            "hs.LocalLevel(obs_var=1, level_var=1) or a fit's .model, and the series second."
        )
    refuse_simulation(y)
    if isinstance(model, LocalLevel):
        series = as_series(y, 1)
    else:
        dlm = model.to_dlm()
        series = as_series(y, dlm.F.shape[-2])
        T = len(series.values)
        dlm._require_length(T + steps, f"y has {T}" + (f" and steps adds {steps}" if steps else ""))
        for dates in model._calendars():
            if is_dated(series.labels) and not dates[:T].equals(series.labels):
                raise ValueError(
                    f"X and y have different dates ({type(dates).__name__} and "
                    f"{type(series.labels).__name__}); give X the same index as y."
                )
    if math.isnan(first := series.values.item(0)):
        first = next((value for value in series.values.flat if not math.isnan(value)), 0.0)
    if abs(first) > 5 * model._default_prior_reach():
        warnings.warn(
            f"y starts at {first:.3g}, and on that scale the default prior, C0 = 1e7, is not "
            "vague. Give each part of the model a larger C0, or rescale y (and any small X).",
            RuntimeWarning,
            stacklevel=3,
        )
    return series


def checked_log_likelihood(model: LinearModel, series: Series) -> float:
    """Return the log-likelihood of a series that `checked_series` has passed."""
    if isinstance(model, LocalLevel):
        loglik, failed = scalar.loglik(*_level_arguments(model, series))
    else:
        loglik, failed = square_root.loglik(model.to_dlm()._system, series.values)
    _require_possible(series, failed)
    return loglik


def checked_filter(model: LinearModel, series: Series) -> FilterResult:
    """Filter a series that `checked_series` has passed."""
    y = drop_scalar_axes(series.values)
    if isinstance(model, LocalLevel):
        m, C, loglik = filter_level(model, series)
        a, R = np.append(model.m0, m[:-1]), np.append(model.C0, C[:-1]) + model.level_var
        f, Q = a.copy(), R + model.obs_var
        residuals = (y - f) / np.sqrt(np.where(Q > 0, Q, np.nan))
    else:
        require_room(model, series, 2)
        system = model.to_dlm()._system
        moments, loglik, failed = _caller(model, series)(square_root.forward, system, series.values)
        _require_possible(series, failed)
        m, C, a, R, f, Q, residuals = map(drop_scalar_axes, moments)
    require_finite(m, f, R, Q)
    return FilterResult(
        mean=m,
        cov=C,
        predicted_mean=a,
        predicted_cov=R,
        forecast_mean=f,
        forecast_cov=Q,
        innovations=y - f,
        residuals=residuals,
        loglik=loglik,
        index=series.labels,
        names=state_names(model),
    )


def filter_level(model: LocalLevel, series: Series) -> tuple[Array, Array, float]:
    """Return a local level's filtered means and variances, and its log-likelihood."""
    moments = np.empty((2, len(series.values)))
    loglik, failed = scalar.forward(*_level_arguments(model, series), moments)
    _require_possible(series, failed)
    return moments[0], moments[1], loglik


def filter_with_links(model: LinearModel, series: Series) -> tuple[square_root.Links, float]:
    """Return what a backward pass needs, and the log-likelihood."""
    require_room(model, series, 3)
    system = model.to_dlm()._system
    call = _caller(model, series)
    links, loglik, failed = call(square_root.forward_with_links, system, series.values)
    _require_possible(series, failed)
    return links, loglik


def _caller(model: LinearModel, series: Series) -> Callable[..., Any]:
    """Run a long pass in a thread of its own, so that Ctrl-C is heard before it ends."""
    size = len(series.values) * (len(state_names(model)) + series.values.shape[1] + 10) ** 3
    return apart if size > 1e8 else operator.call


def require_room(model: LinearModel, series: Series, matrices: int) -> None:
    """Refuse a method that cannot store this many matrices, states by states, for each time."""
    T, n = len(series.values), len(state_names(model))
    what = f"The covariances of {n} states at {T} times"
    require_memory(matrices * T * n * n, what, "use a model with fewer states, or a shorter y")


def _level_arguments(model: LocalLevel, series: Series) -> tuple[Array, float, float, float, float]:
    return series.values.reshape(-1), model.obs_var, model.level_var, model.m0, model.C0


def state_names(model: LinearModel) -> tuple[str, ...]:
    return ("level",) if isinstance(model, LocalLevel) else tuple(model.to_dlm().state_names)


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
