"""Exact answers for a model that lists its states (chapter 24).

The recursions work on logarithms. With a transition that is impossible, a state whose probability
had underflowed could never be reached again, however well it explained the later observations.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates import _plots
from hiddenstates._checks import Series, as_finite, require_memory
from hiddenstates._kernel import Array, kernel
from hiddenstates._progress import batches
from hiddenstates._tables import drop_scalar_axes, plural
from hiddenstates.exact.grid_search import grid_pieces, known_start
from hiddenstates.exact.results import States
from hiddenstates.exact.tables import Grid, Tables
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import not_offered, offered, requirement_of
from hiddenstates.models.series import Data, data_for, series_for


@kernel
def _log_dot(a: Array, b: Array, best: bool) -> float:
    """Give the log of the sum of exp(a + b), or of only its `best` term."""
    top, total = -math.inf, 0.0
    for i in range(len(a)):
        top = max(top, a[i] + b[i])
    if best or top == -math.inf:
        return top
    for i in range(len(a)):
        total += math.exp(a[i] + b[i] - top)
    return top + math.log(total)


@kernel
def _forward(steps: Array, first: int, stop: int, best: bool, log_p: Array, scores: Array) -> None:
    """Turn rows of log densities into log filtered probabilities, and write the log scores."""
    K, zeros = log_p.shape[1], np.zeros(log_p.shape[1])
    for t in range(first, stop):
        for j in range(K if t else 0):
            log_p[t, j] += _log_dot(log_p[t - 1], steps[min(t, len(steps)) - 1, :, j], best)
        scores[t] = _log_dot(log_p[t], zeros, best)
        for j in range(K if scores[t] > -math.inf else 0):
            log_p[t, j] -= scores[t]


@kernel
def _smooth(steps: Array, log_p: Array) -> None:
    """Turn the filtered probabilities into smoothed ones."""
    K, ratios = log_p.shape[1], np.empty(log_p.shape[1])
    for t in range(len(log_p) - 2, -1, -1):
        step = steps[min(t, len(steps) - 1)]
        for j in range(K):
            later = log_p[t + 1, j]
            ratios[j] = later - (_log_dot(log_p[t], step[:, j], False) if later > -math.inf else 0)
        for i in range(K):
            log_p[t, i] += _log_dot(step[i], ratios, False)


class Chain(Tables):
    """The forward pass. If it is for the `best` path, each sum is replaced by its largest term."""

    def __init__(self, pieces: Pieces, data: Data, *, best: bool = False) -> None:
        x = as_finite(f"{pieces.name}.state_values()", pieces.model.state_values())
        grid, T = Grid(x.reshape(-1, pieces.n), 1.0), len(data.rows)
        known = None if pieces.has("log_initial") else known_start(pieces)
        super().__init__(pieces, data, grid if known is None else Grid(known, 1.0), grid)
        K, constant = len(grid.points), self._log_constant()
        size = T * K * (3 + K * (constant is None))
        require_memory(size, f"{K} states at {T} times", "give fewer states or a shorter y")
        later = (self._log_steps(t, grid.points) for t in range(1, T))
        self.steps = np.reshape([*later] if constant is None else constant, (-1, K, K))

        start = self._log_start()
        self.p0, self.log_p = np.exp(start), self._fits(slice(0, T))
        self.log_p[0] += np.logaddexp.reduce(start[:, None] + self._log_steps(0, self.first.points))
        self.log_predictive = np.empty(T)
        for times in batches(T, 1e7 / K**2):
            _forward(self.steps, times.start, times.stop, best, self.log_p, self.log_predictive)
        self.loglik = float(self.log_predictive.sum())

    @classmethod
    def of(cls, pieces: Pieces, series: Series, *, best: bool = False) -> "Chain":
        """Run the pass, and refuse a series that the model rules out."""
        chain = cls(pieces, data_for(pieces.model, series), best=best)
        if chain.loglik == -math.inf:
            where = series.describe(int(chain.log_predictive.argmin()))
            raise ValueError(
                f"No state that model can reach could have given y at {where}. If that value is a "
                "mistake, mark it NaN. If not, check the model's zero probabilities."
            )
        return chain

    def log_smoothed(self) -> Array:
        _smooth(self.steps, smoothed := self.log_p.copy())
        return smoothed

    def draw_paths(self, draws: int, rng: np.random.Generator | None) -> Array:
        """Go back by drawing each state given the next, or with no generator by taking the best.

        The largest of some log probabilities, each plus a Gumbel variable, is a draw from them.
        """
        (T, K), chosen = self.log_p.shape, np.empty((draws, len(self.log_p)), np.int64)
        ahead = np.zeros((draws, K))
        for t in reversed(range(T)):
            noise = rng.gumbel(size=(draws, K)) if rng else 0
            chosen[:, t] = (self.log_p[t] + ahead + noise).argmax(axis=1)
            if t:
                ahead = self.steps[min(t, len(self.steps)) - 1].T[chosen[:, t]]
        return self.grid.points[chosen]


@requirement_of("decoding", "viterbi")
def _listed(model: Any, method: str) -> Pieces:
    require_model(model)
    if not offered(model, "state_values"):
        raise TypeError(not_offered(model, "state_values", method, "a model that lists its states"))
    return grid_pieces(model, method)


def viterbi(model: Model, y: Any) -> Any:
    """Find the most probable path of a model that lists its states (chapter 24).

    It need not pass through the most probable state at each time, which `grid_smoother` gives.

    Parameters
    ----------
    model : Model
        An `HMM`, any other `MarkovSwitching` model, or one with ``state_values()``.
    y : array_like, shape (T,) or (T, observations)
        The series. NaN is missing.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        The state by date, as whole numbers if all the states are. A vector has a column for each
        entry.

    Examples
    --------
    >>> model = hs.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], means=[0, 3], variances=[1, 1])
    >>> hs.viterbi(model, [0.2, 1.9, -0.4, 3.1, None, 2.6]).tolist()
    [0, 0, 0, 1, 1, 1]
    """
    pieces, series = _listed(model, "viterbi"), series_for(model, y)
    chain = Chain.of(pieces, series, best=True)
    path = pd.DataFrame(chain.draw_paths(1, None)[0], series.labels, list(pieces.state_names()))
    return (path if (chain.grid.points % 1).any() else path.astype(int)).squeeze(axis=1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FiniteResult(States):
    """The probability of each of a model's listed states at each time, filtered or smoothed.

    Attributes
    ----------
    states : ndarray, shape (K,) or (K, n)
        The list.
    probabilities : ndarray, shape (T, K)
        Each row adds to one.
    mean, cov : ndarray
        The moments of the state. If it is 0 or 1, the mean is the probability of 1.
    loglik, log_predictive, pit, index, names
        As in a `GridResult`.
    """

    states: Array
    probabilities: Array
    log_predictive: Array
    pit: Array | None

    @classmethod
    def of(cls, p: Array, x: Array, fields: dict[str, Any]) -> "FiniteResult":
        errors = x - (mean := p @ x)[:, None]
        mean, cov = map(drop_scalar_axes, (mean, np.einsum("tk,tki,tkj->tij", p, errors, errors)))
        return cls(states=drop_scalar_axes(x), probabilities=p, mean=mean, cov=cov, **fields)

    def to_frame(self) -> pd.DataFrame:  # type: ignore[override]
        """Return the probabilities by date, with a column for each state."""
        x = self.states if (self.states % 1).any() else self.states.astype(int)
        states = pd.MultiIndex.from_arrays(list(x.reshape(len(x), -1).T), names=self.names)
        columns = states if x.ndim > 1 else states.get_level_values(0)
        return pd.DataFrame(self.probabilities, self.index, columns)

    def plot(self) -> Any:  # type: ignore[override]
        """Return a Matplotlib figure of each state's probability."""
        return _plots.by_date(self.to_frame().rename(columns="P({})".format))

    def __repr__(self) -> str:
        size = f"{plural(len(self.mean), 'time')}, {plural(len(self.states), 'state')}"
        return f"FiniteResult({size}, loglik={self.loglik:.3f})"
