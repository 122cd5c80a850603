"""What the particle methods return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates import _plots
from hiddenstates._kernel import Array
from hiddenstates._tables import band_frame, plural, tail_of
from hiddenstates.exact.results import States
from hiddenstates.smc.resampling import Indices


def weighted_quantiles(values: Array, w: Array, levels: list[float]) -> Array:
    """Give quantiles along the first axis of `values`, whose rows have weights `w`."""
    found = []
    for column in values.reshape(len(w), -1).T:
        order = np.argsort(column)
        ends = np.cumsum(w[order])
        found.append(column[order[np.searchsorted(ends, ends[-1] * np.array(levels))]])
    return np.transpose(found).reshape(len(levels), *values.shape[1:])


def described(values: Array, w: Array) -> Array:
    """Give the mean, the sd and the ends of the 95% interval of each row of weighted values."""
    sd = np.sqrt((values - (mean := values @ w)[:, None]) ** 2 @ w)
    return np.vstack([mean, sd, weighted_quantiles(values.T, w, [0.025, 0.975])])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Filtered(States):
    log_predictive: Array
    ess: Array
    survival: Array
    pit: Array | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ParticleResult(_Filtered):
    """The state at each time given the observations so far, as a particle filter estimates it.

    Attributes
    ----------
    mean, cov : ndarray
        The cloud's weighted moments, of shapes (T, n) and (T, n, n), or both (T,) for one state.
    loglik : float
        The logarithm of an unbiased estimate of the likelihood.
    log_predictive : ndarray, shape (T,)
        Each observation's term of `loglik`, and zero where it is missing.
    pit : ndarray or None
        With ``pit=True``: the probability integral transforms, as in a `FilterResult`.
    ess : ndarray, shape (T,)
        The effective number of particles after weighing.
    survival : ndarray, shape (T,)
        The share of the previous cloud that had children. It is 1 if there was no resampling.
    particles, weights, ancestors : ndarray or None
        With ``history=True``: each cloud, of shape (T, N) or (T, N, n); its weights; and the
        position of each particle's parent in the cloud before.
    index : pandas.Index
        The dates of y, or its positions.
    names : tuple of str
        The names of the states.
    """

    particles: Array | None
    weights: Array | None
    ancestors: Indices | None

    def to_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return a table by date, with columns ``mean``, ``sd``, ``lower`` and ``upper``.

        With a history, the last two are the cloud's quantiles. Without one, they are those of a
        normal distribution, which is a poor guide to a skewed or discrete state.
        """
        if self.particles is None or self.weights is None:
            return super().to_frame(coverage=coverage)
        tail, clouds = tail_of(coverage), zip(self.particles, self.weights, strict=True)
        ends = np.stack([weighted_quantiles(x, w, [tail, 1 - tail]) for x, w in clouds], axis=1)
        return band_frame([self.mean, self.sd, *ends], self.index, self.names)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ParticlePaths(States):
    """Paths of the state given the whole series, as a particle smoother draws them.

    Attributes
    ----------
    paths : ndarray, shape (paths, T) or (paths, T, n)
        They have equal weights. They share one run of the filter, so they are not independent.
    mean, cov : ndarray
        Their moments at each time.
    loglik, index, names
        As for the filter.
    """

    paths: Array

    def to_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return a table by date, with the paths' ``mean``, ``sd``, ``lower`` and ``upper``."""
        return self._frame_of(self.paths, coverage)


class _Learned:
    """What was known of the parameters at each time."""

    parameters: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return the last row of `parameters`, with a row for each parameter."""
        names, final = self.parameters.columns.unique(0), self.parameters.iloc[-1]
        return pd.DataFrame([final[name] for name in names], index=names)

    def plot(self, *, coverage: float = 0.95) -> Any:
        """Return a Matplotlib figure of what was known of each parameter at each time.

        The intervals are the 95% ones of `parameters`.
        """
        if coverage != 0.95:
            raise ValueError(f"coverage is {coverage}, but only 0.95 was kept; leave it out.")
        return _plots.bands(self.parameters, "", coverage)

    def __repr__(self) -> str:
        learned = ", ".join(f"{name}={mean:.3g}" for name, mean in self.summary()["mean"].items())
        return f"{type(self).__name__}({plural(len(self.parameters), 'time')}, {learned})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LearningResult(_Learned, _Filtered):
    """The state and the parameters at each time, given the observations so far.

    Attributes
    ----------
    parameters : pandas.DataFrame
        By date, each parameter's ``mean``, ``sd``, and the ``lower`` and ``upper`` ends of its
        95% interval, so that ``parameters["phi"]["mean"]`` picks one.
    last : pandas.DataFrame
        The final cloud: a row for each particle, with its parameters and its ``weight``.
    discount : ndarray, shape (T,)
        The particles' mean discount factor.
    loglik : float
        An approximation to the log marginal likelihood. The jitter biases it.
    mean, cov, log_predictive, pit, ess, survival, index, names
        As for `.particle_filter`.
    """

    parameters: pd.DataFrame
    last: pd.DataFrame
    discount: Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SequentialPosterior(_Learned):
    """The posterior of the parameters and the marginal likelihood at each time, from `.smc2`.

    Attributes
    ----------
    loglik : float
        The log marginal likelihood. To see its Monte Carlo error, run again with another seed.
    log_predictive : ndarray, shape (T,)
        Each observation's term of `loglik`. The running sum of its difference between two models
        is their log Bayes factor through time.
    parameters, last, index
        As in a `LearningResult`.
    ess : ndarray, shape (T,)
        The effective number of parameter particles.
    moves : pandas.DataFrame
        A row for each resampling: how many ``observations`` had been taken in, which may be a
        fraction; the Metropolis ``steps`` that followed, and their ``acceptance`` rate; and the
        number of ``state_particles``, which is 0 for an exact likelihood.
    """

    loglik: float
    log_predictive: Array
    parameters: pd.DataFrame
    last: pd.DataFrame
    ess: Array
    moves: pd.DataFrame
    index: pd.Index
