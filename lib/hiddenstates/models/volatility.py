"""The stochastic volatility model."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models import conjugate, kim, returns
from hiddenstates.models.densities import log_normal, log_return, log_return_ahead, return_mode
from hiddenstates.models.model import Model
from hiddenstates.models.parameters import parameter
from hiddenstates.models.priors import later

LEVEL, PERSISTENCE = later("norm", 0, math.sqrt(10)), later("beta", 20, 1.5, loc=-1, scale=2)
SHOCKS = later("invgamma", 2.5, scale=0.025)


def autoregression_grid(low: float, high: float, phi: float, sigma: float) -> tuple[float, ...]:
    """Give the ends and the spacing of a grid for a log variance whose level is low to high."""
    reach = 8 * sigma / math.sqrt(1 - phi**2)
    return low - reach, high + reach, min(0.65 * sigma, 0.35)


@dataclass(frozen=True, kw_only=True)
class SV(Model):
    r"""Returns whose log variance is an autoregression (chapter 8).

    .. math::

        y_t &= e^{h_t / 2} \varepsilon_t, \quad & \varepsilon_t &\sim N(0, 1), \\
        h_t &= \mu + \phi (h_{t-1} - \mu) + \sigma \eta_t, \quad & \eta_t &\sim N(0, 1).

    The state is h, started from its stationary distribution. The returns have mean zero, so
    subtract their mean first. It is a `Model`, with every piece. Its proposal is normal,
    with variance sigma², and is centred on the most likely state given the return.

    The default priors are Kim, Shephard and Chib's for daily returns in per cent: mu ~ N(0, 10),
    (phi + 1)/2 ~ Beta(20, 1.5) and sigma² ~ IG(2.5, 0.025).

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

    mu: float = parameter(prior=LEVEL)
    phi: float = parameter(low=-1, high=1, prior=PERSISTENCE)
    sigma: float = parameter(low=0, prior=SHOCKS, squared=True)

    state_names: ClassVar[tuple[str]] = ("log_variance",)
    observation_size: ClassVar[int] = 1
    sv_form: ClassVar[str] = "basic"

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return self.mu + self.sigma / np.sqrt(1 - self.phi**2) * rng.standard_normal(size)

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return self.mu + self.phi * (x - self.mu) + self.sigma * rng.standard_normal(len(x))

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return np.exp(x / 2) * rng.standard_normal(len(x))

    def log_initial(self, x: Array) -> Any:
        return log_normal(x, self.mu, self.sigma**2 / (1 - self.phi**2))

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        return log_normal(x_new, self.mu + self.phi * (x - self.mu), self.sigma**2)

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        return log_return(y, x)

    def initial_moments(self) -> Any:
        return self.mu, self.sigma**2 / (1 - self.phi**2)

    def transition_moments(self, t: int, x: Array) -> Any:
        return self.mu + self.phi * (x - self.mu), self.sigma**2

    def observation_moments(self, t: int, x: Array) -> Any:
        return 0 * x, np.exp(x)

    def draw_proposal(self, t: int, x: Array, y: float, rng: np.random.Generator) -> Any:
        mode = return_mode(y, self.mu + self.phi * (x - self.mu), self.sigma**2)
        return mode + self.sigma * rng.standard_normal(len(x))

    def log_proposal(self, t: int, x: Array, x_new: Array, y: float) -> Any:
        mode = return_mode(y, self.mu + self.phi * (x - self.mu), self.sigma**2)
        return log_normal(x_new, mode, self.sigma**2)

    def log_lookahead(self, t: int, x: Array, y: float) -> Any:
        return log_return_ahead(y, self.mu + self.phi * (x - self.mu), self.sigma**2)

    def draw_parameters(self, x: Array, y: Array, prior: Any, rng: np.random.Generator) -> Any:
        return conjugate.autoregression(self, x, prior, rng)

    def check_series(self, y: Array, unknown: Collection[str], defaults: Collection[str]) -> Any:
        returns.require_returns(y)
        return returns.doubts_about_returns(y, unknown, defaults)

    def state_grid(self) -> tuple[float, ...]:
        return autoregression_grid(self.mu, self.mu, self.phi, self.sigma)

    def starting_values(self, y: Array, unknown: Collection[str]) -> list[dict[str, float]]:
        logs = 2 * np.log(np.where(y == 0, np.nan, np.abs(y)))
        known = None if "phi" in unknown else self.phi
        mean, phi, W = kim.log_square_moments(logs, kim.LOG_CHI2_VAR, known)
        usual = {"mu": returns.typical_log_variance(y), "phi": 0.95, "sigma": 0.2}
        return [{"mu": mean - kim.LOG_CHI2_MEAN, "phi": phi, "sigma": math.sqrt(W)}, usual]

    def em_step(self, x: Array, y: Array, unknown: Collection[str], rng: Any) -> Any:
        return kim.sv_step(self, x, y, unknown, rng)
