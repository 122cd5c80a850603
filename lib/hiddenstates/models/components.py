"""Levels, trends, seasons, cycles and regressions. Each stands alone, and they add with ``+``."""

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hiddenstates._checks import as_count, as_finite, as_floats, as_number, require_memory
from hiddenstates._kernel import Array
from hiddenstates._tables import distinct
from hiddenstates.models import kim
from hiddenstates.models.linear import DLM, WIDE, LinearModel
from hiddenstates.models.parameters import (
    Parameter,
    as_covariate,
    covariate,
    declared_by,
    parameter,
)
from hiddenstates.models.priors import around_guess

VARIANCE = Parameter(low=0, closed=True)


def variance(default: Any = ...) -> Any:
    """Declare a variance, which may be zero. Its default prior takes its value for a guess."""
    return parameter(default, low=0, closed=True, prior=around_guess)


def require_size(n: int, noun: str, remedy: str) -> None:
    """Refuse to build n by n matrices that cannot fit. A dozen of them may exist at a time."""
    require_memory(12 * n**2, f"A model of {n:,} {noun}", remedy)


def as_variance(C0: Any) -> float:
    """Return one state's variance at time 0, which is infinite for a diffuse start."""
    if isinstance(C0, str):
        raise ValueError(
            f"C0 is {C0!r}; give a number, or np.inf for a diffuse start. A state that wanders "
            "like a random walk is not stationary."
        )
    if not (isinstance(C0, float) and np.isposinf(C0)):
        VARIANCE.require("C0", C0 := as_number("C0", C0))
    return float(C0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Built(LinearModel):
    """A model that makes its matrices once, and prints the fields that were given."""

    _dlm: DLM = field(init=False, compare=False)

    def to_dlm(self) -> DLM:
        """Return the model as a `DLM`, whose attributes are its matrices."""
        return self._dlm

    def __repr__(self) -> str:
        shown = []
        for item in sorted(fields(self), key=lambda item: item.kw_only is True):
            value = getattr(self, item.name, None) if item.init else None
            if isinstance(value, np.ndarray) and item.name in declared_by(self).parameters:
                short = value.ndim == 1 and len(value) < 7
                text = f"[{', '.join(f'{x:.6g}' for x in value)}]" if short else ""
            elif value is None or (isinstance(value, float | int | str) and value == item.default):
                continue
            else:
                text = repr(value) if isinstance(value, str) else ""
            if np.size(value):
                text = text or (f"<shape {np.shape(value)}>" if np.ndim(value) else f"{value:.6g}")
                shown.append(f"{item.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Component(Built):
    """A model of one series."""

    obs_var: float = variance(0.0)
    m0: Any = 0.0
    C0: Any = WIDE

    def _build(self, names: Sequence[str], *, F: ArrayLike, G: ArrayLike, W: ArrayLike) -> None:
        """Make the DLM. A single C0 holds for each state, the states being independent."""
        n, m0 = len(names), as_finite("m0", self.m0)
        single = not isinstance(self.C0, str | list | tuple) and not as_floats("C0", self.C0).ndim
        C0 = np.diag([as_variance(self.C0)] * n) if single else self.C0
        start = m0 if m0.ndim or m0 else np.zeros(n)
        dlm = DLM(F=F, G=G, V=self.obs_var, W=W, m0=start, C0=C0, state_names=names)
        self._set(
            m0=m0 if m0.ndim else float(m0), C0=float(self.C0) if single else dlm.C0, _dlm=dlm
        )


def _rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocalLevel(_Component):
    r"""A random walk seen through noise (chapter 1).

    .. math::

        y_t &= x_t + v_t, \quad & v_t &\sim N(0, V), \\
        x_t &= x_{t-1} + w_t, \quad & w_t &\sim N(0, W).

    Parameters
    ----------
    obs_var : float
        V, the variance of the observation noise.
    level_var : float
        W, the variance of each step of the level.
    m0, C0 : float, default 0 and 1e7
        The mean and variance of the level at time 0, one step before the first observation.
        The default is vague for data up to a few thousand. Much larger data get a warning.
        ``C0=np.inf`` is the exact diffuse start of chapter 22, which suits any scale.

    Examples
    --------
    >>> hs.LocalLevel(obs_var=15099, level_var=1469.1)
    LocalLevel(obs_var=15099, level_var=1469.1)
    """

    _component: ClassVar[str] = "level"
    obs_var: float = variance()
    level_var: float = variance()

    def __post_init__(self) -> None:
        super().__post_init__()  # no matrices are made, so that a grid of many models stays cheap
        self._set(m0=as_number("m0", self.m0), C0=as_variance(self.C0))

    def local_level(self) -> tuple[float, float, float, float]:
        """Return V, W, m0 and C0, for the recursions that need no matrices."""
        return self.obs_var, self.level_var, self.m0, self.C0

    def starting_values(self, y: Array, unknown: Collection[str]) -> list[dict[str, float]]:
        """Estimate the variances by moments."""
        return [kim.linear_moments(self.to_dlm(), ("", "obs_var", "level_var"), y, unknown)]

    def em_step(self, x: Array, y: Array, unknown: Collection[str], rng: Any) -> Any:
        """Take Kim's M-step."""
        return kim.linear_step(self.to_dlm(), ("", "obs_var", "level_var"), x, y, unknown, rng)

    def to_dlm(self) -> DLM:
        """Return the model as a `DLM`, whose attributes are its matrices."""
        V, W = self.obs_var, self.level_var
        return DLM(F=1, G=1, V=V, W=W, m0=self.m0, C0=self.C0, state_names=["level"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Trend(_Component):
    """Linear growth: a level that moves by a slope, both of which wander (chapter 4).

    The states are ``level`` and ``slope``. The level at time t is the last level plus the last
    slope, plus noise.

    Parameters
    ----------
    level_var, slope_var : float
        The variances of the shocks to the level and to the slope.
    obs_var : float, default 0
        The variance of the observation noise.
    m0, C0 : float or array_like, default 0 and 1e7
        The mean and covariance at time 0. Give m0 one entry for each state. A number for C0
        is the variance of each state, independently of the others, and ``np.inf`` is diffuse.

    Examples
    --------
    >>> hs.Trend(obs_var=1, level_var=0, slope_var=0.01).to_dlm().G
    array([[1., 1.],
           [0., 1.]])
    """

    _component: ClassVar[str] = "trend"
    level_var: float = variance()
    slope_var: float = variance()

    def __post_init__(self) -> None:
        super().__post_init__()
        W = np.diag([self.level_var, self.slope_var])
        self._build(["level", "slope"], F=[[1, 0]], G=[[1, 1], [0, 1]], W=W)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Seasonal(_Component):
    """A pattern that repeats, sums to about zero, and may drift (chapter 4).

    By default each season has its own effect, and the states are the latest ``period - 1`` of
    them, the current one (``seasonal``) first. With `harmonics`, the pattern is a sum of waves
    instead: the states ``wave1``, ``wave2``, ... add up to it, and each has a partner that
    carries its phase.

    Parameters
    ----------
    period : int or float
        The number of times in one cycle. It need not be whole if `harmonics` is given.
    seasonal_var : float, default 0
        The variance of the sum of one cycle's effects or, with `harmonics`, of each state's
        shock. Zero gives a fixed pattern.
    harmonics : int, optional
        The number of waves, at most ``period / 2``.
    obs_var : float, default 0
        The variance of the observation noise.
    m0, C0 : float or array_like, default 0 and 1e7
        The mean and covariance at time 0. Give m0 one entry for each state. A number for C0
        is the variance of each state, independently of the others, and ``np.inf`` is diffuse.

    Examples
    --------
    >>> quarters = hs.Seasonal(4, seasonal_var=0, m0=[3, -1, -4], C0=0)
    >>> quarters.simulate(8).y
    array([ 2., -4., -1.,  3.,  2., -4., -1.,  3.])
    """

    _component: ClassVar[str] = "seasonal"
    period: float = field(kw_only=False)
    seasonal_var: float = variance(0.0)
    harmonics: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        period = as_number("period", self.period)
        if period < 2:
            raise ValueError(f"period is {period:g}; a cycle needs 2 or more times.")
        if self.harmonics is None:
            self._build_effects(period)
        else:
            self._build_waves(period, as_count("harmonics", self.harmonics))

    def _build_effects(self, period: float) -> None:
        if not period.is_integer():
            raise ValueError(f"period is {period:g}; give a whole number, or give harmonics.")
        require_size(n := int(period) - 1, "states", "give a shorter period, or a few harmonics")
        G, F = np.eye(n, k=-1), np.eye(1, n)
        G[0] = -1
        names = ["seasonal", *(f"seasonal_lag{lag}" for lag in range(1, n))]
        self._build(names, F=F, G=G, W=self.seasonal_var * F.T @ F)

    def _build_waves(self, period: float, harmonics: int) -> None:
        if harmonics > period / 2:
            raise ValueError(f"harmonics is {harmonics}; give at most {int(period / 2)}.")
        require_size(2 * harmonics, "states", "give fewer harmonics")
        G, names = np.zeros((2 * harmonics, 2 * harmonics)), []
        for j in range(harmonics):
            G[2 * j : 2 * j + 2, 2 * j : 2 * j + 2] = _rotation(2 * np.pi * (j + 1) / period)
            names += [f"wave{j + 1}", f"wave{j + 1}_partner"]
        # A wave of period 2 only changes sign, so its partner could never be seen.
        n = len(names) - (harmonics == period / 2)
        F = np.resize([1.0, 0.0], n)
        self._build(names[:n], F=F, G=G[:n, :n], W=self.seasonal_var * np.eye(n))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cycle(_Component):
    """A wave that dies away, and that shocks keep going (chapter 22).

    The states are ``cycle`` and ``cycle_partner``. Each step turns the pair through the angle
    2π / period, multiplies it by `damping`, and adds a shock to each.

    Parameters
    ----------
    period : float
        The number of times in one turn, above 2. It is estimated unless it is fixed.
    damping : float
        From 0 to 1. At 1 the wave never dies, and needs another start, such as ``C0=np.inf``.
        A fit holds it if it starts at 0 or 1.
    cycle_var : float
        The variance of each shock. That of the cycle is ``cycle_var / (1 - damping**2)``.
    obs_var : float, default 0
        The variance of the observation noise.
    m0, C0 : default 0 and "stationary"
        The start, as in a `DLM`. A number for C0 is the variance of each state.

    Examples
    --------
    >>> hs.Cycle(period=4, damping=0.5, cycle_var=0, m0=[16, 0], C0=0).simulate(6).y[1::2]
    array([-4.  ,  1.  , -0.25])
    """

    _component: ClassVar[str] = "cycle"
    period: float = parameter(low=2)
    damping: float = parameter(low=0, high=1, closed=True)
    cycle_var: float = variance()
    C0: Any = "stationary"

    def __post_init__(self) -> None:
        super().__post_init__()
        G = self.damping * _rotation(2 * np.pi / self.period)
        self._build(["cycle", "cycle_partner"], F=[[1, 0]], G=G, W=self.cycle_var * np.eye(2))


@dataclass(frozen=True, eq=False, repr=False)
class Regression(_Component):
    """A regression whose coefficients are states that follow random walks (chapter 4).

    No intercept is added: add a `LocalLevel`, or a column of ones.

    Parameters
    ----------
    X : array_like, shape (T,) or (T, k)
        The regressors, one row for each time. Column names become state names, and dates must
        start with those of the series. To forecast, include the future rows.
    coef_var : float or array_like of shape (k,), default 0
        The variance of each coefficient's steps: one shared by all, or one for each. Zero gives
        an ordinary, fixed coefficient.
    obs_var : float, default 0
        The variance of the observation noise.
    m0, C0 : float or array_like, default 0 and 1e7
        The mean and covariance at time 0. Give m0 one entry for each state. A number for C0
        is the variance of each state, independently of the others, and ``np.inf`` is diffuse.

    Examples
    --------
    >>> line = hs.Regression([[1, 0], [1, 1], [1, 2]], obs_var=1)
    >>> hs.kalman_filter(line, [1.0, 3.0, 5.0]).mean[-1].round(3)
    array([1., 2.])
    """

    _component: ClassVar[str] = "regression"
    X: Any = covariate()
    _: KW_ONLY
    coef_var: Any = variance(0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        X = as_covariate("X", self.X).reshape(len(self.X), -1)
        require_size(k := X.shape[1], "regressors", "give X a row for each time, and fewer columns")
        names = ["coef"] if k == 1 else [f"coef[{i}]" for i in range(k)]
        if isinstance(self.X, pd.DataFrame):
            names = distinct(map(str, self.X.columns))
        elif isinstance(self.X, pd.Series) and self.X.name is not None:
            names = [str(self.X.name)]
        self._set(X=self.X if isinstance(self.X, pd.Series | pd.DataFrame) else X)

        given = np.asarray(self.coef_var)
        if given.shape not in ((), (k,)):
            raise ValueError(f"coef_var has shape {given.shape}; give a number, or shape ({k},).")
        self._set(coef_var=tuple(given.tolist()) if given.ndim else float(given))
        self._build(names, F=X[:, None, :], G=np.eye(k), W=given * np.eye(k))
