"""The Kalman smoother, and what else the whole series tells us (chapters 3, 4 and 22)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Series, require_memory
from hiddenstates._kernel import Array, read_only
from hiddenstates._tables import distinct, drop_scalar_axes
from hiddenstates.exact import local_level, square_root
from hiddenstates.exact.collapse import collapsed
from hiddenstates.exact.kalman import (
    checked_pass,
    filter_level,
    linear_series,
    require_finite,
    require_room,
    state_names,
)
from hiddenstates.exact.results import States, normal_frame
from hiddenstates.exact.start import doubt_default_start
from hiddenstates.models.linear import LinearModel, dlm_of, level_of, require_linear
from hiddenstates.models.matrices import System, blocks, split_covariance
from hiddenstates.models.protocol import requirement_of

requirement_of("smoothing", "kalman_smoother")(require_linear)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SmootherResult(States):
    """The state at each time, given all the observations.

    The methods that take a `coverage` return tables in the form of `to_frame`.

    Attributes
    ----------
    mean, cov : ndarray
        s and S, of shapes (T, n) and (T, n, n), or both (T,) for one state.
    loglik : float
        The log-likelihood.
    index : pandas.Index
        The dates of y, or its positions.
    names : tuple of str
        The names of the states.
    """

    _model: Any
    _series: Series

    def components(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return what each part of the model adds to y, and the noise, which is ``irregular``.

        The parts have names such as ``trend``, ``seasonal``, ``cycle``, ``arma`` and
        ``regression``. With several series, each name is followed by the series', as in
        ``common: gdp``.
        """
        F, kinds = self._system().F, np.array(self._model._components())
        parts = {kind: self._combined(F * (kinds == kind)) for kind in dict.fromkeys(kinds)}
        means, variances = zip(*parts.values(), self._noise(), strict=True)
        names = [name for kind in [*parts, "irregular"] for name in self._of_series(kind)]
        return normal_frame(np.hstack(means), np.hstack(variances), self.index, names, coverage)

    def observations(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return y with its gaps filled in. A value that was seen has a standard deviation of 0."""
        y, F, (K, left) = self._series.values, self._system().F, self._noise_regression()
        mean, variance = self._combined(F - K @ F)
        mean, variance = mean + (K @ np.nan_to_num(y)[:, :, None])[:, :, 0], variance + left
        parts = np.where(np.isnan(y), mean, y), np.where(np.isnan(y), variance, 0)
        one, other = map(drop_scalar_axes, parts)
        return normal_frame(one, other, self.index, self._series.columns, coverage)

    def disturbances(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return the noise v, as ``irregular``, and the shock w to each state that has one.

        The shock at a date is the one that led to that date's state.
        """
        names, mean, variance, _ = self._disturbances()
        return normal_frame(mean, variance, self.index, names, coverage)

    def auxiliary_residuals(self) -> pd.DataFrame:
        """Return each smoothed disturbance, divided by its own standard deviation over samples.

        Under the model each is N(0, 1), though neighbours are correlated. A large ``irregular``
        marks an outlier, and a large shock marks a break. NaN is one that y says nothing about.
        """
        names, mean, variance, prior = self._disturbances()
        explained = np.where(prior - variance > 1e-11 * prior, prior - variance, np.nan)
        return pd.DataFrame(mean / np.sqrt(explained), self.index, names)

    def _system(self) -> System:
        return dlm_of(self._model)._system.until(len(self.mean))

    def _of_series(self, name: str) -> list[str]:
        columns = self._series.columns
        return [f"{name}: {column}" if len(columns) > 1 else str(name) for column in columns]

    def _combined(self, M: Array) -> tuple[Array, Array]:
        """Give the mean and variance of each entry of M x."""
        T, n = len(self.mean), len(self.names)
        mean, cov = self.mean.reshape(T, n, 1), self.cov.reshape(T, n, n)
        return (M @ mean)[:, :, 0], np.maximum((M @ cov * M).sum(axis=2), 0)

    def _noise_regression(self) -> tuple[Array, Array]:
        """Regress v on those of its entries that go with a seen y. Give slopes and variances."""
        seen, root = ~np.isnan(self._series.values), self._system().V_root
        require_memory(6 * seen.size * seen.shape[1], "The noise's covariances", "shorten y")
        sd, correlation = split_covariance(root @ root.mT)
        known = np.linalg.pinv(correlation * seen[:, :, None] * seen[:, None], 1e-10, True)
        slopes = (correlation * seen[:, None]) @ known
        left = sd**2 * np.maximum(1 - (slopes * correlation).sum(axis=2), 0)
        return sd[:, :, None] * slopes / np.where(sd > 0, sd, 1)[:, None], left

    def _noise(self) -> tuple[Array, Array]:
        y, (K, left) = np.nan_to_num(self._series.values), self._noise_regression()
        mean, variance = self._combined(K @ self._system().F)
        return (K @ y[:, :, None])[:, :, 0] - mean, variance + left

    def _disturbances(self) -> tuple[list[str], Array, Array, Array]:
        """Give their names, smoothed means and variances, and variances under the model."""
        system, n = self._system(), len(self.names)
        shocked = system.W_root.any(axis=(0, 2))
        roots = system.V_root, system.W_root[:, shocked]
        require_room(self._model, self._series, 12)
        longer = with_more_states(system, np.zeros((shocked.sum(), n)), roots[1])
        (s, S, _), (v, v_variance) = smoothed(self._model, self._series, longer), self._noise()
        prior = [np.broadcast_to((M**2).sum(axis=2), (len(s), M.shape[1])) for M in roots]
        names = distinct([*self._of_series("irregular"), *np.array(self.names)[shocked].tolist()])
        variance = np.hstack([v_variance, S.diagonal(0, 1, 2)[:, n:]])
        return names, np.hstack([v, s[:, n:]]), variance, np.hstack(prior)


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
    >>> smoothed = hs.kalman_smoother(level, hs.datasets.nile())
    >>> smoothed.to_frame().loc["1899-01-01", ["mean", "sd"]].round().tolist()
    [951.0, 48.0]
    >>> smoothed.auxiliary_residuals().idxmin().dt.year.to_dict()
    {'irregular': 1913, 'level': 1899}
    """
    series = linear_series(model, y, "kalman_smoother")
    if level := level_of(model):
        mean, cov, loglik = filter_level(level, series)
        local_level.backward(mean, cov, level[1])
        require_finite(mean, cov)
    else:
        require_room(model, series, 3)
        s, S, loglik = smoothed(model, series, dlm_of(model)._system)
        mean, cov = drop_scalar_axes(s), drop_scalar_axes(S)
    doubt_default_start(model, series)
    return SmootherResult(
        mean=mean,
        cov=cov,
        loglik=loglik,
        index=series.labels,
        names=state_names(model),
        _model=model,
        _series=series._replace(values=series.values.copy()),  # the user may write on y
    )


def smoothed(model: Any, series: Series, system: System) -> tuple[Array, Array, float]:
    """Give the smoothed means and covariances of a model's system, and the log-likelihood."""
    system, y, rest = collapsed(system, read_only(series.values))
    run = checked_pass(model, series._replace(values=y), "links", system)
    square_root.backward(run.kept)
    require_finite(run.kept.m, run.kept.S)
    return run.kept.m, run.kept.S, run.loglik + rest


def with_more_states(system: System, G: Array, W_root: Array) -> System:
    """Append states that nothing reads: G times the last state, plus W_root times its shocks."""
    k, nothing = len(G), np.zeros((len(G), len(G)))
    longer = blocks([system.G, nothing], diagonal=True)
    longer[:, len(system.m0) :, : len(system.m0)] = G
    return system._replace(
        F=read_only(np.pad(system.F, ((0, 0), (0, 0), (0, k)))),
        G=read_only(longer),
        W_root=read_only(np.concatenate([system.W_root, W_root], axis=1)),
        m0=read_only(np.pad(system.m0, (0, k))),
        C0_root=read_only(np.pad(system.C0_root, (0, k))),
        diffuse=np.pad(system.diffuse, (0, k)),
    )
