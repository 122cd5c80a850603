"""The nonlinear growth model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hiddenstates._checks import as_number
from hiddenstates._kernel import Array
from hiddenstates.models import growth_prior
from hiddenstates.models.compiled import of_model
from hiddenstates.models.densities import log_normal
from hiddenstates.models.model import Model
from hiddenstates.models.parameters import Parameter, parameter


@of_model
def _drift(model: Any, t: int, x: Array) -> Any:
    return model.alpha * x + model.beta * x / (1 + x * x) + model.gamma * np.cos(1.2 * t)


@dataclass(frozen=True, kw_only=True)
class NonlinearGrowth(Model):
    r"""A state that swings between two wells, and is seen through its square (chapter 7).

    .. math::

        y_t &= x_t^2 / 20 + v_t, \quad & v_t &\sim N(0, V), \\
        x_t &= \alpha x_{t-1} + \beta \frac{x_{t-1}}{1 + x_{t-1}^2} + \gamma \cos(1.2 (t - 1))
        + w_t, \quad & w_t &\sim N(0, W).

    The defaults are those of Lopes' example. It is a `Model`, without the pieces of chapter 13.

    Parameters
    ----------
    alpha, beta, gamma : float, default 0.5, 25 and 8
        The coefficients of the transition.
    obs_var, state_var : float, default 1 and 10
        V and W.
    m0, C0 : float, default 0 and 10
        The mean and variance of the state at time 0.

    Examples
    --------
    >>> hs.NonlinearGrowth(m0=0.1, C0=0).simulate(100, rng=1)
    Simulation(y: (100,), states: (100,))
    """

    alpha: float = parameter(0.5)
    beta: float = parameter(25.0)
    gamma: float = parameter(8.0)
    state_var: float = parameter(10.0, low=0)
    obs_var: float = parameter(1.0, low=0)
    m0: float = 0.0
    C0: float = 10.0
    observation_size: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(m0=as_number("m0", self.m0), C0=as_number("C0", self.C0))
        Parameter(low=0, closed=True).require("C0", self.C0)

    def conjugate_prior(self, prior: Any, fixed: Iterable[str]) -> Any:
        """Read the joint prior that `sample_nonlinear` takes, and give its conjugate update."""
        return growth_prior.read_prior(prior, fixed)

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return self.m0 + np.sqrt(self.C0) * rng.standard_normal(size)

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return _drift(self, t, x) + np.sqrt(self.state_var) * rng.standard_normal(len(x))

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return x * x / 20 + np.sqrt(self.obs_var) * rng.standard_normal(len(x))

    def initial_moments(self) -> Any:
        return self.m0, self.C0

    def transition_moments(self, t: int, x: Array) -> Any:
        return _drift(self, t, x), self.state_var

    def observation_moments(self, t: int, x: Array) -> Any:
        return x * x / 20, self.obs_var

    def log_initial(self, x: Array) -> Any:
        return log_normal(x, self.m0, self.C0)

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        return log_normal(x_new, _drift(self, t, x), self.state_var)

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        return log_normal(y, x * x / 20, self.obs_var)
