"""Nonlinear models with normal noise, which are described by their means and covariances."""

from typing import Any, ClassVar

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models.linear_pieces import draw_noise, log_noise
from hiddenstates.models.model import Model


def wrapped(errors: Array, angles: Any) -> Array:
    """Bring some entries of differences into the range from -pi to pi."""
    if len(angles):
        if not set(angles) <= set(range(errors.shape[-1])):
            raise ValueError(f"angles is {angles!r}; list positions in y, counted from 0.")
        errors = errors.copy()
        errors[..., list(angles)] -= 2 * np.pi * np.round(errors[..., list(angles)] / (2 * np.pi))
    return errors


def as_moments(name: str, returned: Any, size: int | None) -> tuple[Array, Array]:
    """Give means of shape (size, n), and one covariance or one for each. No size means one mean."""
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise TypeError(f"{name} returned {type(returned).__name__}; return mean, covariance.")
    mean, cov = (np.asarray(part, float) for part in returned)
    if mean.ndim > 2 or (size is not None and mean.shape[:1] != (size,)):
        raise ValueError(
            f"{name} returned means of shape {mean.shape} for {size} states; give a row for each, "
            "as np.column_stack does."
        )
    n = (mean := mean.reshape(size or 1, -1)).shape[1]
    if n == 1 and cov.size in (1, size):
        cov = cov.reshape((1, 1) if cov.size == 1 else (-1, 1, 1))
    if cov.shape not in ((n, n), (size, n, n)):
        raise ValueError(
            f"{name} returned a covariance of shape {cov.shape} for a mean with {n} entries; give "
            f"shape {(n, n)}. numpy.diag makes a matrix from its diagonal."
        )
    return mean, cov


class NonlinearGaussian(Model):
    r"""The base of a model with nonlinear means and normal noises (chapter 25).

    .. math::

        y_t &= f_t(x_t) + v_t, \quad & v_t &\sim N(0, V), \\
        x_t &= g_t(x_{t-1}) + w_t, \quad & w_t &\sim N(0, W).

    Subclass it as a frozen dataclass, declare its fields as for any `Model`, and write three
    methods. They are all that the extended and unscented filters need. It gets the draws and
    densities of a `Model` from them, so the grid and the particle methods run it too.

    ============================== =========================================================
    ``initial_moments()``          m0 and C0, for the state at time 0
    ``transition_moments(t, x)``   g at each state of the cloud ``x``, and W
    ``observation_moments(t, x)``  f at each state, and V
    ============================== =========================================================

    A covariance may also be one for each state. The extended filter differentiates numerically,
    unless the class has ``transition_jacobian(t, x)`` or ``observation_jacobian(t, x)``. These take
    one state, and return a matrix with a row for each entry of the mean.

    A class attribute such as ``angles = [0]`` lists the entries of y that are angles in radians,
    whose errors are then taken the short way round. Their noise must be far less than a half turn.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Pendulum(hs.NonlinearGaussian):
    ...     V: float = hs.parameter(0.1, low=0)
    ...     def initial_moments(self):
    ...         return [1.5, 0], 0.1 * np.eye(2)
    ...     def transition_moments(self, t, x):
    ...         speed = x[:, 1] - 0.05 * 9.81 * np.sin(x[:, 0])
    ...         return np.column_stack([x[:, 0] + 0.05 * speed, speed]), np.diag([1e-5, 1e-3])
    ...     def observation_moments(self, t, x):
    ...         return np.sin(x[:, 0]), self.V
    >>> y = Pendulum().simulate(100, rng=1).y
    >>> hs.extended_kalman_filter(Pendulum(), y).mean.shape
    (100, 2)
    """

    angles: ClassVar[Any] = ()
    compiles: ClassVar[bool] = False

    def _law(self, law: str, *given: Any) -> tuple[Array, Array]:
        name = f"{type(self).__name__}.{law}_moments"
        if not hasattr(self, f"{law}_moments"):
            raise TypeError(f"{name} is missing; write it as hs.NonlinearGaussian describes.")
        returned = getattr(self, f"{law}_moments")(*given)
        return as_moments(name, returned, len(given[1]) if given else None)

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return _draw(*self._law("initial"), size, rng)

    def log_initial(self, x: Array) -> Any:
        mean, cov = self._law("initial")
        return _log_density("C0", x.reshape(len(x), -1) - mean, cov, cov.diagonal() > 0)

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return _draw(*self._law("transition", t, x), len(x), rng)

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        mean, cov = self._law("transition", t, x)
        return _log_density("W", x_new.reshape(mean.shape) - mean, cov, slice(None))

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return _draw(*self._law("observation", t, x), len(x), rng)

    def log_observation(self, t: int, x: Array, y: Any) -> Any:
        mean, cov = self._law("observation", t, x)
        require_width(np.size(y), mean.shape[1])
        return _log_density("V", wrapped(y - mean, self.angles), cov, ~np.isnan(np.ravel(y)))


def require_width(given: int, wanted: int) -> None:
    """Refuse observations that are not of the size that a model's means have."""
    if given != wanted:
        raise ValueError(
            f"y has {given} value(s) at each time, but observation_moments gives {wanted}; give y "
            "a column for each."
        )


def _draw(mean: Array, cov: Array, size: int, rng: np.random.Generator) -> Any:
    x = mean + draw_noise(cov, size, rng)
    return x if x.shape[1] > 1 else x[:, 0]


def _log_density(name: str, errors: Array, cov: Array, used: Any) -> Any:
    try:
        return log_noise(errors[:, used], cov[..., used, :][..., used])
    except np.linalg.LinAlgError:
        raise ValueError(
            f"model's {name} is singular, so it has no density, which this method needs; give each "
            "entry some noise of its own, or use hs.unscented_kalman_filter."
        ) from None
