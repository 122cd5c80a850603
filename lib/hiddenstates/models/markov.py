"""Models whose state is a regime, which follows a Markov chain (chapter 24)."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hiddenstates._kernel import Array
from hiddenstates.models.compiled import of_model
from hiddenstates.models.densities import log_normal
from hiddenstates.models.model import Model
from hiddenstates.models.parameters import as_probabilities, covariate, entries, parameter
from hiddenstates.models.priors import around_guess, later


def reachable(P: Array) -> Any:
    """Say for each pair of states whether the chain can ever go from the first to the second."""
    found = (P > 0) | np.eye(len(P), dtype=bool)
    for _ in range(len(P).bit_length()):
        found = found @ found
    return found


def stationary(P: Array) -> Array:
    """Give the distribution that a transition matrix leaves unchanged."""
    recurrent = reachable(P).all(axis=0)
    if not recurrent.any():
        raise ValueError(
            "transition has states that cannot reach one another, and so no one stationary "
            "distribution; give the probabilities at time 0 as initial=."
        )
    flows = P[np.ix_(recurrent, recurrent)] * ~np.eye(recurrent.sum(), dtype=bool)
    for k in range(len(flows) - 1, 0, -1):  # eliminate states, with no subtraction to lose digits
        flows[:k, k] /= flows[k, :k].sum()
        flows[:k, :k] += np.outer(flows[:k, k], flows[k, :k])
    shares, p = np.ones(len(flows)), np.zeros(len(P))
    for k in range(1, len(flows)):
        shares[k] = shares[:k] @ flows[:k, k]
    p[recurrent] = shares / shares.sum()
    return p


@of_model
def next_regime(model: Any, s: Array, rng: np.random.Generator) -> Any:
    """Draw the regime that follows each of s."""
    K, P, u = len(model.transition), model.transition.ravel(), rng.random(len(s))
    row, new = K * s.astype(np.int64), np.zeros(len(s))
    for k in range(K - 1):
        u = u - P[row + k]
        new = new + (u >= 0)
    return new


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkovSwitching(Model):
    """The base of a hidden Markov model with an emission density of your own (chapter 24).

    The state is a regime, numbered from 0. Subclass this as a frozen dataclass, and write
    ``log_observation``, and ``draw_observation`` if you want to simulate or forecast. Then
    `log_likelihood`, `maximum_likelihood`, `grid_filter`, `grid_smoother`, `ffbs` and `viterbi`
    are all exact, and the particle methods run it too. The pieces get regimes as floats, so index
    by ``x.astype(np.int64)``.

    Parameters
    ----------
    transition : array_like, shape (K, K)
        Entry [i, j] is the probability of going from i to j, so each row adds to one. Zeros stay
        zero when it is estimated. Its default prior is uniform on the rows that are allowed.
    initial : array_like, shape (K,), optional
        The probabilities at time 0, one step before the first observation. They are not
        estimated. The default is the stationary distribution, which follows `transition`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from scipy import stats
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Counts(hs.MarkovSwitching):
    ...     rates: np.ndarray = hs.parameter(low=0)
    ...     def log_observation(self, t, x, y):
    ...         return stats.poisson.logpmf(y, self.rates[x.astype(np.int64)])
    >>> model = Counts(transition=[[0.9, 0.1], [0.2, 0.8]], rates=[1, 6])
    >>> hs.grid_smoother(model, [0, 1, 7, None, 5]).probabilities[:, 1].round(2).tolist()
    [0.0, 0.04, 1.0, 0.96, 0.99]
    """

    transition: Any = parameter(simplex=True, prior=later("uniform"))
    initial: Any = None
    _start: Array = field(init=False, repr=False)

    state_names: ClassVar[tuple[str, ...]] = ("regime",)

    def __post_init__(self) -> None:
        super().__post_init__()
        P, K = self.transition, len(self.transition)
        if P.shape != (K, K):
            raise ValueError(f"transition has shape {P.shape}; give a square matrix.")
        if self.initial is not None:
            self._set(initial=as_probabilities("initial", self.initial))
            self._require_each("initial")
        self._set(_start=stationary(P) if self.initial is None else self.initial)

    def _require_each(self, name: str, *rest: int) -> None:
        if (shape := np.shape(getattr(self, name))) != (wanted := (len(self.transition), *rest)):
            raise ValueError(
                f"{name} has shape {shape}, but transition has {wanted[0]} regime(s); give shape "
                f"{wanted}."
            )

    def state_values(self) -> Any:
        return np.arange(len(self.transition))

    def check_series(self, y: Array, unknown: Collection[str], defaults: Collection[str]) -> Any:
        if self.initial is not None or self._start.all():
            return []
        return [
            f"Regime {self._start.argmin()} can never occur, since model starts from a stationary "
            "distribution that has left it for ever. To start there, give initial=."
        ]

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return 1.0 * np.searchsorted(self._start.cumsum()[:-1], rng.random(size), "right")

    def log_initial(self, x: Array) -> Any:
        return np.log(self._start[x.astype(np.int64)])

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return next_regime(self, x, rng)

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        return np.log(self.transition.ravel()[(len(self.transition) * x + x_new).astype(np.int64)])


@of_model
def _variance(model: Any, x: Array) -> Any:
    return model.variances[x.astype(np.int64) % len(model.variances)]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Normal(MarkovSwitching):
    variances: Any = parameter(low=0, prior=around_guess)

    observation_size: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(variances=np.atleast_1d(self.variances))
        if self.variances.shape != (1,):
            self._require_each("variances")


@dataclass(frozen=True, kw_only=True, eq=False)
class HMM(_Normal):
    r"""A hidden Markov model with normal observations (chapter 24).

    .. math::

        y_t \mid s_t = j \sim N(\mu_j, V_j), \qquad \Pr(s_t = j \mid s_{t-1} = i) = P_{ij}.

    `grid_filter` and `grid_smoother` give the probabilities of its regimes, `viterbi` their most
    probable path, and `ffbs` draws of it. For another density, see `MarkovSwitching`.

    Parameters
    ----------
    transition, initial
        As for `MarkovSwitching`.
    means : array_like, shape (K,)
        The mean in each regime. They have no default prior.
    variances : float or array_like, shape (K,)
        The variance in each regime, or one that they share. Each has the default prior of
        `sample_dlm`, which is centred on the value given here.

    Examples
    --------
    >>> model = hs.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], means=[0, 3], variances=[1, 1])
    >>> fit = hs.maximum_likelihood(model, model.simulate(2000, rng=1).y)
    >>> fit.model.transition.round(1).tolist()
    [[0.9, 0.1], [0.2, 0.8]]
    """

    means: Any = parameter()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_each("means")

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        noise = np.sqrt(_variance(self, x)) * rng.standard_normal(len(x))
        return self.means[x.astype(np.int64)] + noise

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        return log_normal(y, self.means[x.astype(np.int64)], _variance(self, x))

    def starting_values(self, y: Array, unknown: Collection[str]) -> list[dict[str, float]]:
        """Spread the means over the quantiles of y, in the order that they have."""
        ranks = self.means.argsort(kind="stable").argsort()
        means = np.nanquantile(y, (ranks + 0.5) / len(ranks))
        variances = np.nanvar(y) / 2 * self.variances / self.variances.mean()
        return [entries("means", means) | entries("variances", variances)]


@of_model
def _fitted(model: Any, t: int, x: Array) -> Any:
    s, fitted = x.astype(np.int64), 0 * x
    for k in range(model.X.shape[1]):
        fitted = fitted + model.coefficients[:, k][s] * model.X[t, k]
    return fitted


@dataclass(frozen=True, eq=False)
class SwitchingRegression(_Normal):
    r"""A regression whose coefficients and variance depend on a regime (chapter 24).

    .. math::

        y_t \mid s_t = j \sim N(X_t \beta_j, V_j).

    With a column of ones and lags of y among the regressors, it is a switching autoregression,
    whose likelihood is conditional on the first values. Those columns stay as they were given in a
    simulation or a forecast, so for these write the model with `lagged`.

    Parameters
    ----------
    X : array_like, shape (T,) or (T, k)
        The regressors, as for `covariate`. No constant is added.
    coefficients : array_like, shape (K, k)
        A row for each regime, in the order of the columns of X. They have no default prior.
    transition, initial
        As for `MarkovSwitching`.
    variances
        As for `HMM`.

    Examples
    --------
    >>> X = np.column_stack([np.ones(4), [1, 2, 3, 4]])
    >>> model = hs.SwitchingRegression(
    ...     X, transition=[[0.9, 0.1], [0.1, 0.9]], coefficients=[[0, 1], [0, -1]], variances=1
    ... )
    >>> hs.viterbi(model, [1.2, 1.9, -3.3, -4.1]).tolist()
    [0, 0, 1, 1]
    """

    X: Any = covariate()
    coefficients: Any = parameter()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.X.ndim == 1:
            self._set(X=self.X.to_frame() if isinstance(self.X, pd.Series) else self.X[:, None])
        if self.X.shape[1] == 1 == np.ndim(self.coefficients):
            self._set(coefficients=self.coefficients[:, None])
        self._require_each("coefficients", self.X.shape[1])

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return _fitted(self, t, x) + np.sqrt(_variance(self, x)) * rng.standard_normal(len(x))

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        return log_normal(y, _fitted(self, t, x), _variance(self, x))
