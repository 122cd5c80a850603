"""Stochastic volatility with leverage and fat tails (chapter 26).

Given h and the return, the normal shock is known up to a factor r, whose square has a gamma law
with mean 1. So the next log variance is a mixture over r of normals.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numba.extending import register_jitable

from hiddenstates._kernel import Array
from hiddenstates.models.compiled import of_model
from hiddenstates.models.densities import exp, log_normal, log_return
from hiddenstates.models.model import Model
from hiddenstates.models.parameters import lagged, parameter
from hiddenstates.models.priors import later
from hiddenstates.models.volatility import LEVEL, PERSISTENCE, SHOCKS, SV


@register_jitable  # type: ignore[untyped-decorator]
def log_t_constant(nu: Any) -> Any:
    """Give the log density at 0 of Student's t with variance 1, for any nu up to infinity.

    A difference of log gamma functions would lose its digits, so we add 16 to nu by recurrence,
    and use Stirling's series.
    """
    i = 2 / nu
    j, ratio = i / (1 + 8 * i), np.sqrt((1 + 8 * i) / (1 - i) / (2 * np.pi))
    for k in range(8):
        ratio = ratio * (1 + k * i) / (1 + (k + 0.5) * i)
    return np.log(ratio) - j / 8 + j**3 / 192 - j**5 / 640


@of_model
def _is_normal(model: Any) -> Any:
    return np.asarray(model.nu).max() == np.inf


@of_model
def _step(model: Any, x: Array, y: Any) -> Any:
    """Give the mean of the next state as a + b r, after a return y."""
    z = y * exp(-x / 2)
    shock = z * np.sqrt((1 + 3 / (model.nu - 2)) / (1 + z * z / (model.nu - 2)))
    return model.mu + model.phi * (x - model.mu), model.sigma * model.rho * shock


@register_jitable  # type: ignore[untyped-decorator]
def _log_mixture(d: Any, b: Any, variance: float, a: float) -> Any:
    """Integrate N(d; b r, variance) over r, by the trapezoidal rule in its cube root."""
    A, B = a + b * b / (2 * variance), d * b / variance
    mode = (B + np.sqrt(B * B + 16 * a * A)) / (4 * A)
    step, total = 0.25 / np.sqrt(2 * a + 2 * A * mode**2), 0 * mode
    for k in range(-9, 10):
        w = np.maximum(1 + k * step, 1e-30)
        rise = (w * w * w - 1) * mode
        total = total + np.exp((6 * a - 1) * np.log(w) + rise * (B - A * (rise + 2 * mode)))
    gamma = a * math.log(a) - math.lgamma(a) + 2 * a * np.log(mode) - a * mode**2
    return log_normal(d, b * mode, variance) + gamma + np.log(6 * step * total)


@lru_cache(maxsize=16)
def _gauss_rule(a: float, size: int) -> tuple[Array, Array]:
    """Give the weights and nodes of Gaussian quadrature for r, by Golub and Welsch's method."""
    u = 1 + np.linspace(-min(14, 3 * a**0.5), 14, 1000)[1:] / (3 * a**0.5)
    log_p, z = (3 * a - 1) * np.log(u) - a * (u**3 - 1), (u**1.5 - 1) * 2 * a**0.5
    powers = np.polynomial.hermite_e.hermevander(z, size - 1)
    basis = np.linalg.qr(np.exp((log_p - log_p.max()) / 2)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T * z @ basis)
    return vectors[0] ** 2, 1 + nodes / (2 * a**0.5)


@dataclass(frozen=True, kw_only=True)
class SVLeverage(Model):
    r"""Stochastic volatility that responds to the last return, with fat tails (chapter 26).

    .. math::

        y_t &= e^{h_t / 2} \sqrt{\lambda_t} \varepsilon_t, \quad
        & \lambda_t &\sim IG(\nu / 2, (\nu - 2) / 2), \\
        h_{t+1} &= \mu + \phi (h_t - \mu) + \sigma \eta_t, \quad
        & \operatorname{corr}(\varepsilon_t, \eta_t) &= \rho.

    The noise is Student's t, scaled to have variance 1. The timing is that of Omori, Chib,
    Shephard and Nakajima, and of stochvol. The state is h, with the stationary start of `SV`. To
    sample the posterior, pass the model to `sample_sv` as ``start``. For fat tails alone, give
    ``rho=0``, and name it in ``fixed``.

    Parameters
    ----------
    mu, phi, sigma : float
        As for `SV`, with the same default priors.
    rho : float
        The correlation, which for shares is negative. By default (rho + 1)/2 ~ Beta(4, 4).
    nu : float, default np.inf
        The degrees of freedom, above 2. Infinity gives normal noise, and is held. Otherwise, by
        default, nu - 2 is exponential with mean 10.

    Examples
    --------
    >>> model = hs.SVLeverage(mu=0, phi=0.95, sigma=0.25, rho=-0.7, nu=8)
    >>> path = model.simulate(2000, rng=1)
    >>> bool(np.corrcoef(path.y[:-1], np.diff(path.states))[0, 1] < -0.5)
    True
    """

    mu: float = parameter(prior=LEVEL)
    phi: float = parameter(low=-1, high=1, prior=PERSISTENCE)
    sigma: float = parameter(low=0, prior=SHOCKS, squared=True)
    rho: float = parameter(low=-1, high=1, prior=later("beta", 4, 4, loc=-1, scale=2))
    nu: float = parameter(math.inf, low=2, prior=later("expon", 2, 10))
    previous: float = lagged()

    state_names: ClassVar[tuple[str]] = ("log_variance",)
    observation_size: ClassVar[int] = 1
    sv_form: ClassVar[str] = "leverage"

    draw_initial, log_initial = SV.draw_initial, SV.log_initial
    check_series = SV.check_series

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        noise = self.sigma * rng.standard_normal(len(x))
        if np.isnan(self.previous):
            return self.mu + self.phi * (x - self.mu) + noise
        mean, push = _step(self, x, self.previous)
        if not _is_normal(self):
            push = push * np.sqrt(rng.gamma((self.nu + 1) / 2, 2 / (self.nu + 1), len(x)))
        return mean + push + np.sqrt(1 - self.rho**2) * noise

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        if np.isnan(self.previous):
            return log_normal(x_new, self.mu + self.phi * (x - self.mu), self.sigma**2)
        (mean, push), variance = _step(self, x, self.previous), self.sigma**2 * (1 - self.rho**2)
        if self.nu > 1e7:
            return log_normal(x_new, mean + push, variance)
        return _log_mixture(x_new - mean, push, variance, (self.nu + 1) / 2)

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        y = np.exp(x / 2) * rng.standard_normal(len(x))
        return (
            y if _is_normal(self) else y * np.sqrt((self.nu - 2) / rng.chisquare(self.nu, len(x)))
        )

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        if _is_normal(self):
            return log_return(y, x)
        tail = (self.nu + 1) / 2 * np.log1p(y * y / (self.nu - 2) * exp(-x))
        return log_t_constant(self.nu) - x / 2 - tail

    def transition_mixture(self, t: Any, x: Array) -> Any:
        """Give the weights, means and standard deviation of normals that make up each step."""
        weights, r = np.ones(1), np.ones(1)
        if self.nu < 1e7 and abs(self.rho) > 1e-6:  # each node divides the worst error by this
            gain = math.log(2 / self.rho**2 - 1)
            weights, r = _gauss_rule((self.nu + 1) / 2, min(math.ceil(1 + 9 / gain), 40))
        mean, push = _step(self, x, np.nan_to_num(self.previous))
        sd = self.sigma * np.where(np.isnan(self.previous), 1, math.sqrt(1 - self.rho**2))
        return weights, mean[:, None] + push[..., None] * r, sd

    def state_grid(self) -> tuple[float, ...]:
        low, high, spacing = SV.state_grid(self)  # type: ignore[arg-type]
        return low, high, min(spacing, 0.65 * self.sigma * math.sqrt(1 - self.rho**2))

    def starting_values(self, y: Array, unknown: Collection[str]) -> list[dict[str, float]]:
        return SV.starting_values(self, y, unknown)  # type: ignore[arg-type]
