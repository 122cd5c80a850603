"""The stochastic volatility model, and the checks of a series of returns."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hiddenstates._checks import Series, as_number, as_positive, as_series
from hiddenstates._kernel import Array
from hiddenstates._normals import normals
from hiddenstates.models import conjugate
from hiddenstates.models.densities import (
    autoregress,
    log_normal,
    log_return,
    log_return_ahead,
    return_mode,
)
from hiddenstates.models.general import Model, fields_of
from hiddenstates.models.simulation import refuse_simulation

NAMES = ("mu", "phi", "sigma")
FEWEST = 10  # returns, for any estimate of the parameters


@dataclass(frozen=True, kw_only=True)
class SV(Model):
    r"""Returns whose log variance is an autoregression (chapter 8).

    .. math::

        y_t &= e^{h_t / 2} \varepsilon_t, \quad & \varepsilon_t &\sim N(0, 1), \\
        h_t &= \mu + \phi (h_{t-1} - \mu) + \sigma \eta_t, \quad & \eta_t &\sim N(0, 1).

    The state is h, started from its stationary distribution. The returns have mean zero, so
    subtract their mean first. It is a `Model`, with every piece. Its proposal is normal,
    with variance sigma², and is centred on the most likely state given the return.

    Parameters
    ----------
    mu : float
        The mean of the log variance.
    phi : float
        Its persistence, between -1 and 1.
    sigma : float
        The standard deviation of its shocks.

    Examples
    --------
    >>> hs.SV(mu=-0.9, phi=0.975, sigma=0.16).simulate(1000, rng=1)
    Simulation(y: (1000,), states: (1000,))
    """

    mu: float
    phi: float
    sigma: float

    state_names: ClassVar[tuple[str]] = ("log_variance",)

    def __post_init__(self) -> None:
        check_autoregression(self)

    def _parameters(self) -> dict[str, Any]:
        return fields_of(self)

    def _default_prior(self) -> dict[str, Any]:
        from scipy import stats

        return {
            "mu": stats.norm(0, math.sqrt(10)),
            "phi": stats.beta(20, 1.5, loc=-1, scale=2),
            "sigma2": stats.invgamma(2.5, scale=0.025),
        }

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return self.mu + self.sigma / np.sqrt(1 - self.phi**2) * rng.standard_normal(size)

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return autoregress(x, self.mu, self.phi, self.sigma, rng)

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return np.exp(x / 2) * normals(rng, len(x))

    def log_initial(self, x: Array) -> Any:
        return log_normal(x, self.mu, self.sigma**2 / (1 - self.phi**2))

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        return log_normal(x_new, self.mu + self.phi * (x - self.mu), self.sigma**2)

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        return log_return(y, x)

    def draw_proposal(self, t: int, x: Array, y: float, rng: np.random.Generator) -> Any:
        mode = return_mode(y, self.mu + self.phi * (x - self.mu), self.sigma**2)
        return mode + self.sigma * normals(rng, len(x))

    def log_proposal(self, t: int, x: Array, x_new: Array, y: float) -> Any:
        mode = return_mode(y, self.mu + self.phi * (x - self.mu), self.sigma**2)
        return log_normal(x_new, mode, self.sigma**2)

    def log_lookahead(self, t: int, x: Array, y: float) -> Any:
        return log_return_ahead(y, self.mu + self.phi * (x - self.mu), self.sigma**2)

    def draw_parameters(self, x: Array, y: Array, prior: Any, rng: np.random.Generator) -> Any:
        return conjugate.autoregression(self, x, prior, rng)


def check_autoregression(model: Any) -> None:
    """Check a model's mu, phi and sigma, and make them floats."""
    for name, check in zip(NAMES, (as_number, as_number, as_positive), strict=True):
        object.__setattr__(model, name, check(name, getattr(model, name)))
    if not abs(model.phi) < 1:
        raise ValueError(f"phi is {model.phi:g}; give a number strictly between -1 and 1.")


def as_returns(y: Any, *, estimating: bool) -> Series:
    """Check that `y` can be returns and, if `estimating`, that it can tell us the parameters."""
    if isinstance(y, Model):
        raise TypeError("y is a model; pass the returns first, and give a model as start=.")
    refuse_simulation(y)
    series = as_series(y, 1)
    seen = series.values[~np.isnan(series.values)]
    if estimating and len(seen) < FEWEST:
        raise ValueError(f"y has {len(seen)} observed value(s); give at least {FEWEST} returns.")
    if len(seen) >= FEWEST and seen.min() == seen.max():
        raise ValueError(f"y is constant, at {seen[0]:g}, so it has no volatility; give returns.")
    if len(seen) >= 30 and seen.min() >= 0:  # for returns, a chance of one in a billion
        raise ValueError(
            "y is never negative, so it looks like prices and not returns; give "
            "100 * np.diff(np.log(prices)), less its mean."
        )
    if len(seen) >= 30 and seen.max() < 0:
        raise ValueError("y is always negative; give the returns, and not their log squares.")
    sizes = np.abs(seen[seen != 0])
    if sizes.size and (2 * np.count_nonzero(sizes > 1e-100) < sizes.size or sizes.max() >= 1e100):
        raise ValueError("y is too large or too small to be squared; give returns in per cent.")
    return series


def typical_log_variance(y: Array) -> float:
    """Estimate mu roughly, by a median that neither zeros nor a crash can upset."""
    sizes = np.abs(y[np.abs(y) > 0])
    return 2 * math.log(np.median(sizes) / 0.6745)


def zeros_warning(y: Array) -> str:
    """Describe zeros that can drag the log variance down, even after the mean was subtracted."""
    seen = y[~np.isnan(y)]
    zeros = int((np.abs(seen) < 1e-8 * math.exp(typical_log_variance(seen) / 2)).sum())
    longest = int(np.diff(np.flatnonzero(np.r_[True, seen[1:] != seen[:-1], True])).max())
    if zeros < 0.15 * len(seen) and longest < 8:
        return ""
    return (
        f"y has {zeros} zeros, and up to {longest} equal values in a row, which the model takes "
        "for a variance near zero. If they are holidays or stale prices, mark them NaN."
    )
