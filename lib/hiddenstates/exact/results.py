"""What the exact filters, smoothers and forecasts return."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates import _plots
from hiddenstates._kernel import Array
from hiddenstates._tables import band_frame, plural, tail_of


def variances(cov: Array) -> Array:
    return cov if cov.ndim == 1 else np.diagonal(cov, 0, 1, 2)


def normal_frame(
    mean: Array, variance: Array, index: pd.Index, names: Sequence[str], coverage: float
) -> pd.DataFrame:
    """Tabulate normal distributions and their central intervals."""
    reach = -NormalDist().inv_cdf(tail_of(coverage)) * (sd := np.sqrt(variance))
    return band_frame([mean, sd, mean - reach, mean + reach], index, names)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Normals:
    """A normal distribution at each time."""

    mean: Array
    cov: Array
    index: pd.Index
    names: tuple[str, ...]

    @property
    def sd(self) -> Array:
        """The standard deviations, in the shape of `mean`."""
        return np.sqrt(variances(self.cov))

    def to_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return a table by date, with columns ``mean``, ``sd``, ``lower`` and ``upper``.

        A vector has those four columns under each of its `names`, so that
        ``frame["slope"]["mean"]`` picks one.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``.
        """
        return normal_frame(self.mean, variances(self.cov), self.index, self.names, coverage)

    def _frame_of(self, paths: Array, coverage: float) -> pd.DataFrame:
        tail = tail_of(coverage)
        ends = np.quantile(paths, [tail, 1 - tail], axis=0, method="inverted_cdf")
        return band_frame([self.mean, self.sd, *ends], self.index, self.names)

    def plot(self, *, coverage: float = 0.95) -> Any:
        """Return a Matplotlib figure of the means and intervals in `to_frame`."""
        return _plots.bands(self.to_frame(coverage=coverage), self.names[0], coverage)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class States(_Normals):
    loglik: float

    def __repr__(self) -> str:
        size = f"{plural(len(self.mean), 'time')}, {plural(len(self.names), 'state')}"
        return f"{type(self).__name__}({size}, loglik={self.loglik:.3f})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FilterResult(States):
    """The state at each time, given the observations up to that time.

    With n states, means have shape (T, n) and covariances (T, n, n). With one state, both have
    shape (T,). The same rule holds for the observations. After a diffuse start, a variance is
    infinite until the data have fixed it, with zeros in the rest of its row and column, and that
    state's mean is arbitrary.

    Attributes
    ----------
    mean, cov : ndarray
        m and C: the state after seeing the observation at t.
    predicted_mean, predicted_cov : ndarray
        a and R: the state before seeing it.
    forecast_mean, forecast_cov : ndarray
        f and Q: the observation at t, before seeing it.
    innovations : ndarray
        e = y - f, and NaN where y is missing.
    residuals : ndarray
        The innovations standardised, so that under the model they are independent N(0, 1). The
        entries of a vector are standardised in turn, each given those before it. NaN where y is
        missing, was forecast with no error at all, or was spent on fixing a diffuse state.
        Under a large finite C0, such as the default, those first ones are near zero instead, and
        should be left out of any test. A fit's ``residuals`` leave them out.
    log_predictive : ndarray, shape (T,)
        The log score: each observation's term of `loglik`, and zero where it is missing.
    loglik : float
        The log-likelihood.
    index : pandas.Index
        The dates of y, or its positions.
    names : tuple of str
        The names of the states.
    """

    predicted_mean: Array
    predicted_cov: Array
    forecast_mean: Array
    forecast_cov: Array
    innovations: Array
    residuals: Array
    log_predictive: Array

    @property
    def pit(self) -> Array:
        """The probability integral transform: each value's place in its one-step forecast.

        Under the model these are uniform, and independent over time. NaN where y is missing.
        """
        from scipy.special import ndtr

        Q = variances(self.forecast_cov)
        return np.asarray(
            ndtr(self.innovations / np.sqrt(np.where((Q > 0) & (np.inf > Q), Q, np.nan)))
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(_Normals):
    """The observations and states after the end of a series.

    Attributes
    ----------
    mean, cov : ndarray
        The future observations, with one row for each step ahead.
    state_mean, state_cov : ndarray
        The future states.
    paths, state_paths : ndarray, shape (paths, steps) or (paths, steps, size)
        Draws of the future observations and states.
    index : pandas.Index
        The future dates, if a covariate gives them or those of y are regular. Otherwise the steps
        ahead, from 1.
    names, state_names : tuple of str
        The names of the observations and of the states.
    exact : bool
        Whether the forecast is normal. If not, its moments and intervals are those of the draws.
    """

    state_mean: Array
    state_cov: Array
    paths: Array
    state_paths: Array
    state_names: tuple[str, ...]
    exact: bool

    def to_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return the observations by date, as ``mean``, ``sd``, ``lower`` and ``upper``.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``, with equal tails.
        """
        if self.exact:
            return super().to_frame(coverage=coverage)
        return self._frame_of(self.paths, coverage)

    def state_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return the states by date, in the form of `to_frame`."""
        states = replace(self, mean=self.state_mean, cov=self.state_cov, paths=self.state_paths)
        return replace(states, names=self.state_names).to_frame(coverage=coverage)

    def __repr__(self) -> str:
        return f"Forecast({plural(len(self.mean), 'step')})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GridResult(States):
    """The whole distribution of a scalar state at each time, filtered or smoothed.

    Attributes
    ----------
    grid : ndarray, shape (points,)
        Evenly spaced values of the state.
    density : ndarray, shape (T, points)
        The density at each of them. Times the spacing, each row adds to one.
    mean, cov : ndarray, shape (T,)
        The state's mean and variance.
    loglik, log_predictive, index, names
        As in a `FilterResult`.
    pit : ndarray or None
        As in a `FilterResult`, if `grid_filter` was asked for it.
    """

    grid: Array
    density: Array
    log_predictive: Array
    pit: Array | None

    def to_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return a table by date, with columns ``mean``, ``sd``, ``lower`` and ``upper``.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``, with equal tails. These quantiles
            are interpolated, and are good to about a tenth of the grid's spacing.
        """
        tail, spacing = tail_of(coverage), self.grid[1] - self.grid[0]
        ends = np.array([_quantiles(self.grid, spacing * row, tail) for row in self.density])
        return band_frame([self.mean, self.sd, *ends.T], self.index, ())

    def __repr__(self) -> str:
        grid = f"{len(self.grid)} points from {self.grid[0]:.3g} to {self.grid[-1]:.3g}"
        return f"GridResult({plural(len(self.mean), 'time')}, {grid}, loglik={self.loglik:.3f})"


def _quantiles(grid: Array, p: Array, tail: float) -> Array:
    """Interpolate between cell edges in normal scores, on which a bell's tail is a line."""
    from scipy.special import ndtri

    # The second term turns a sum of heights into the integral of the smooth curve through them.
    below = np.cumsum(p)[:-1] + np.diff(p) / 24
    scores = ndtri(np.clip(np.maximum.accumulate(below), 1e-300, 1 - 1e-16))
    return np.asarray(np.interp(ndtri([tail, 1 - tail]), scores, (grid[1:] + grid[:-1]) / 2))
