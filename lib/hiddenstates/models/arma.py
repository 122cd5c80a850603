"""ARMA models, with differencing and seasonal terms (chapter 22)."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hiddenstates._checks import as_count, as_finite, as_number
from hiddenstates._kernel import Array
from hiddenstates.models import polynomials
from hiddenstates.models.components import Built, as_variance, require_size, variance
from hiddenstates.models.linear import DLM
from hiddenstates.models.parameters import parameter


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ARMA(Built):
    r"""An autoregression with moving-average shocks, or a series whose differences are one.

    .. math::

        u_t = \phi_1 u_{t-1} + \dots + \phi_p u_{t-p} + e_t + \theta_1 e_{t-1} + \dots
            + \theta_q e_{t-q}.

    The series, after any differencing, is u plus `mean`. The states are the latest values of the
    series (``arima``, if it is differenced), of u (``arma``) and of e (``shock``), so the first is
    the series itself, apart from the mean. u starts from its stationary law. See chapter 22.

    Parameters
    ----------
    ar, ma : list of float, optional
        φ and θ. The autoregression must be stationary. Every entry is estimated, zeros too,
        unless it is named in ``fixed``, as in ``"ar[1]"``.
    shock_var : float
        The variance of e.
    diff : int, default 0
        How many times the series is differenced.
    period : int, optional
        The length of a year, for the next three.
    seasonal_ar, seasonal_ma : list of float, optional
        Coefficients at lags that are multiples of `period`. Their polynomials multiply the others.
    seasonal_diff : int, default 0
        How many times the series is differenced at the lag `period`.
    mean : float, optional
        The mean of the differenced series, which is a drift if ``diff=1``. It is estimated if it
        is given, and zero if it is not.
    obs_var : float, default 0
        The variance of further noise in the observations.
    m0, C0 : float, default 0 and np.inf
        The mean and variance of each value before the start that differencing needs. The default
        is diffuse. To simulate, give ``C0=0``.

    Examples
    --------
    >>> y = hs.ARMA(ar=[0.5, 0.2], ma=[0.4], shock_var=1).simulate(5000, rng=1).y
    >>> fit = hs.maximum_likelihood(hs.ARMA(ar=[0, 0], ma=[0], shock_var=2), y)
    >>> all(abs(fit.model.ar - [0.5, 0.2]) < 3 * fit.se["ar[0]"])
    True
    >>> hs.ARMA(ma=[-0.4], diff=1, period=12, seasonal_ma=[-0.6], seasonal_diff=1, shock_var=1)
    ARMA(ma=[-0.4], shock_var=1, diff=1, period=12, seasonal_ma=[-0.6], seasonal_diff=1)
    """

    _component: ClassVar[str] = "arma"
    ar: Any = parameter((), polynomial="ar")
    ma: Any = parameter((), polynomial="ma")
    shock_var: float = variance()
    diff: int = 0
    period: int | None = None
    seasonal_ar: Any = parameter((), polynomial="ar")
    seasonal_ma: Any = parameter((), polynomial="ma")
    seasonal_diff: int = 0
    mean: Any = parameter(None)
    obs_var: float = variance(0.0)
    m0: Any = 0.0
    C0: Any = np.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check()
        s, once = self.period or 1, np.ones(1)
        seasons = len(self.seasonal_ar) + len(self.seasonal_ma) + self.seasonal_diff
        order = len(self.ar) + len(self.ma) + self.diff + s * seasons
        require_size(order, "states", "give a shorter period, or fewer coefficients or differences")
        ar = polynomials.product((self.ar, 1), (self.seasonal_ar, s))
        ma = -polynomials.product((-self.ma, 1), (-self.seasonal_ma, s))
        sums = polynomials.product(*[(once, 1)] * self.diff, *[(once, s)] * self.seasonal_diff)
        d, p, q = len(sums), len(ar) or int(not len(sums)), len(ma)
        sizes = {"arima": d, "arma": p, "shock": q}
        names = [f"{k}_lag{i}" if i else k for k, size in sizes.items() for i in range(size)]
        names += ["constant"] * (self.mean is not None)

        # Each lag is copied from the state above it. The first of each kind takes the shock.
        n, firsts = len(names), np.isin(names, list(sizes))
        F, G, u = np.eye(1, n), np.eye(n, k=-1) * ~firsts[:, None], np.zeros(n)
        u[d : d + len(ar)], u[d + p : d + p + q] = ar, ma
        G[np.isin(names, ["arima", "arma"])] = u
        G[0, :d] = sums
        m0, C0 = [self.m0] * d + [0] * (p + q), [self.C0] * d + ["stationary"] * (p + q)
        if self.mean is not None:
            G[-1], (G if d else F)[0, -1] = np.eye(n)[-1], self.mean
            m0, C0 = [*m0, 1], [*C0, 0]
        W, start = self.shock_var * np.outer(firsts, firsts), C0 if p + q else np.diag(C0)
        self._set(_dlm=DLM(F=F, G=G, V=self.obs_var, W=W, m0=m0, C0=start, state_names=names))

    def starting_values(self, y: Array, unknown: Collection[str]) -> list[dict[str, float]]:
        """Suggest the mean and variance of the differences. A wrong mean looks like a unit root."""
        for lag in [1] * self.diff + [self.period or 1] * self.seasonal_diff:
            y = y[lag:] - y[:-lag]
        if len(y := y[~np.isnan(y)]) < 2 or not np.ptp(y):
            return []
        moments = {"mean": float(y.mean()), "shock_var": float(y.var())}
        return [{name: value for name, value in moments.items() if name in unknown}]

    def _check(self) -> None:
        for name in ("ar", "ma", "seasonal_ar", "seasonal_ma"):
            if (values := as_finite(name, np.atleast_1d(getattr(self, name)))).ndim > 1:
                raise ValueError(f"{name} has shape {values.shape}; give a list of numbers.")
            if name.endswith("ar") and polynomials.partials(values) is None:
                raise ValueError(
                    f"{name} is {values.tolist()}, which is not stationary; give smaller "
                    f"coefficients, or {name[:-2]}diff=1 for a unit root."
                )
            self._set(**{name: values})
        for name in ("diff", "seasonal_diff"):
            self._set(**{name: as_count(name, getattr(self, name), 0)})
        for name in ("m0", "mean")[: 1 + (self.mean is not None)]:
            self._set(**{name: as_number(name, getattr(self, name))})
        self._set(C0=as_variance(self.C0))
        if self.period is not None:
            self._set(period=as_count("period", self.period, 2))
        elif self.seasonal_diff or self.seasonal_ar.size or self.seasonal_ma.size:
            raise ValueError("period is missing; seasonal terms need one, such as period=12.")
        if not self.diff + self.seasonal_diff and (self.m0 or np.inf > self.C0):
            raise ValueError(
                "m0 and C0 belong to a differenced series, and this one starts from its stationary "
                "law; leave them out, or give mean."
            )
