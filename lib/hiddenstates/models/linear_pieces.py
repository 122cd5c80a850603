"""The pieces that a linear model's matrices imply, so that any method can run it.

Each matrix has time as its first axis, of length 1 if it is constant. Where each particle has
parameters of its own, the particles are its second axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numba.extending import register_jitable

from hiddenstates._kernel import Array
from hiddenstates.models.compiled import of_model
from hiddenstates.models.densities import log_normal
from hiddenstates.models.matrices import covariance_root, is_singular
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import with_arrays


@register_jitable  # type: ignore[untyped-decorator]
def _at(values: Array, t: int) -> Any:
    return values[t] if len(values) > 1 else values[0]


@of_model
def _update(model: Any, t: int, x: Array, y: float) -> Any:
    """Give the mean and variance of the next state, given this one and the next observation."""
    a, F, V, W = _at(model.G, t) * x, _at(model.F, t), _at(model.V, t), _at(model.W, t)
    Q = F * F * W + V
    return a + F * W / Q * (y - F * a), W * V / Q


@dataclass(frozen=True, eq=False)
class ScalarDLM(Model):
    """A DLM with one state, one observation and no zero variance."""

    F: Array
    G: Array
    V: Array
    W: Array
    m0: Any
    C0: Any
    state_names: Sequence[str]

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return self.m0 + np.sqrt(self.C0) * rng.standard_normal(size)

    def log_initial(self, x: Array) -> Any:
        return log_normal(x, self.m0, self.C0)

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return _at(self.G, t) * x + np.sqrt(_at(self.W, t)) * rng.standard_normal(len(x))

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        return log_normal(x_new, _at(self.G, t) * x, _at(self.W, t))

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return _at(self.F, t) * x + np.sqrt(_at(self.V, t)) * rng.standard_normal(len(x))

    def log_observation(self, t: int, x: Array, y: float) -> Any:
        return log_normal(y, _at(self.F, t) * x, _at(self.V, t))

    def initial_moments(self) -> Any:
        return self.m0, self.C0

    def transition_moments(self, t: int, x: Array) -> Any:
        return _at(self.G, t) * x, _at(self.W, t)

    def observation_moments(self, t: int, x: Array) -> Any:
        return _at(self.F, t) * x, _at(self.V, t)

    def draw_proposal(self, t: int, x: Array, y: float, rng: np.random.Generator) -> Any:
        mean, variance = _update(self, t, x, y)
        return mean + np.sqrt(variance) * rng.standard_normal(len(x))

    def log_proposal(self, t: int, x: Array, x_new: Array, y: float) -> Any:
        mean, variance = _update(self, t, x, y)
        return log_normal(x_new, mean, variance)

    def log_lookahead(self, t: int, x: Array, y: float) -> Any:
        F = _at(self.F, t)
        return log_normal(y, F * _at(self.G, t) * x, F * F * _at(self.W, t) + _at(self.V, t))


def times(matrix: Array, x: Array) -> Any:
    """Multiply each row of x by one matrix, or by a matrix of its own."""
    return x @ matrix.T if matrix.ndim == 2 else np.einsum("...ij,...j->...i", matrix, x)


def draw_noise(cov: Array, size: int, rng: np.random.Generator) -> Any:
    return times(covariance_root("A covariance", cov), rng.standard_normal((size, cov.shape[-1])))


def log_noise(errors: Array, cov: Array) -> Any:
    L = np.linalg.cholesky(cov)
    z = times(np.linalg.inv(L), errors)
    return -(z**2 / 2 + np.log(np.sqrt(2 * np.pi) * L.diagonal(0, -2, -1))).sum(axis=1)


@dataclass(frozen=True, eq=False)
class VectorDLM(Model):
    """Any other DLM."""

    F: Array
    G: Array
    V: Array
    W: Array
    m0: Array
    C0: Array
    state_names: Sequence[str]
    compiles: ClassVar[bool] = False

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        return self.m0 + draw_noise(self.C0, size, rng)

    def log_initial(self, x: Array) -> Any:
        """Give the density of the states that are not known."""
        unknown = self.C0.diagonal() > 0
        return log_noise((x - self.m0)[:, unknown], self.C0[np.ix_(unknown, unknown)])

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return times(_at(self.G, t), x) + draw_noise(_at(self.W, t), len(x), rng)

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        return log_noise(x_new - times(_at(self.G, t), x), _at(self.W, t))

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return times(_at(self.F, t), x) + draw_noise(_at(self.V, t), len(x), rng)

    def log_observation(self, t: int, x: Array, y: Any) -> Any:
        seen = ~np.isnan(np.atleast_1d(y))
        errors, V = y - times(_at(self.F, t), x), _at(self.V, t)
        return log_noise(errors[:, seen], V[..., seen, :][..., seen])

    initial_moments = ScalarDLM.initial_moments

    def transition_moments(self, t: int, x: Array) -> Any:
        return times(_at(self.G, t), x), _at(self.W, t)

    def observation_moments(self, t: int, x: Array) -> Any:
        return times(_at(self.F, t), x), _at(self.V, t)


def matrices_of(dlm: Any) -> dict[str, Array]:
    """Give a DLM's six arrays, the first four with an axis for time. A diffuse C0 counts as 0."""
    stacks = {name: np.array(getattr(dlm, name), ndmin=3) for name in "FGVW"}
    return stacks | {"m0": dlm.m0, "C0": np.where(np.isinf(dlm._C0), 0, dlm._C0)}


def as_pieces(given: dict[str, Array], names: Sequence[str], needs: Sequence[str]) -> Model:
    """Make the model that these matrices describe, if it has the densities that are needed."""
    F, G, V, W, m0, C0 = given.values()
    if F.shape[-2:] == (1, 1) and V.all() and W.all():
        F, G, V, W, C0 = (np.ascontiguousarray(M)[..., 0, 0] for M in (F, G, V, W, C0))
        return ScalarDLM(F, G, V, W, m0[..., 0], C0, names)
    if "log_observation" in needs and is_singular(V):
        raise ValueError(
            "model has observations with no noise, which no particle could match; give it a "
            "positive obs_var or V."
        )
    if "draw_proposal" in needs or "log_lookahead" in needs:
        raise ValueError(
            "guided and look_ahead need a linear model with one state, one observation and no "
            "zero variance; leave them False for this one."
        )
    if "log_transition" in needs and is_singular(W):
        raise ValueError(
            "model has a state with no noise of its own, so its transition has no density."
        )
    return VectorDLM(F, G, V, W, m0, C0, names)


class Spreader:
    """Gives each particle its own values of some of a linear model's parameters.

    F, G, V and W must be linear in them, which is tested on the way from `near` to `far`.
    """

    def __init__(self, model: Any, near: dict[str, float], far: dict[str, float]) -> None:
        self.model, self.names, self.planes = model, list(near), {}
        self.state_names = with_arrays(model).to_dlm().state_names
        start, steps = np.array([*near.values()]), np.array([far[k] - near[k] for k in near])
        self.base, ends = self._at(start), [self._at(start + step) for step in np.diag(steps)]
        moved = [key for key, M in self.base.items() if any((end[key] != M).any() for end in ends)]
        self.initial, between = "m0" in moved or "C0" in moved, start + 0.4 * steps
        for key in (key for key in moved if key in "FGVW"):
            slopes = np.array([end[key] - self.base[key] for end in ends]) / steps.reshape(
                -1, 1, 1, 1
            )
            rest = self.base[key] - np.tensordot(start, slopes, 1)
            self.planes[key] = (
                np.where(np.abs(rest) > 1e-9 * np.abs(self.base[key]), rest, 0),
                slopes,
            )
            if not np.allclose(
                self._plane(key, between[None])[:, 0], self._at(between)[key], 1e-7, 0
            ):
                raise ValueError(
                    f"model's {key} is not a linear function of {', '.join(near)}, so they cannot "
                    "be learned online; put some in fixed, or use hs.sample_dlm."
                )

    def _at(self, values: Array) -> dict[str, Array]:
        changed = self.model._with(dict(zip(self.names, values.tolist(), strict=True)))
        return matrices_of(with_arrays(changed).to_dlm())

    def _plane(self, key: str, table: Array) -> Any:
        intercept, slopes = self.planes[key]
        return intercept[:, None] + np.einsum("Nk,ktij->tNij", table, slopes)

    def __call__(self, values: dict[str, Array], initial: bool) -> Model:
        table = np.column_stack([*values.values()])
        own = {key: self._plane(key, table) for key in self.planes}
        if initial and self.initial:
            each = [self._at(row) for row in table]
            own |= {key: np.array([item[key] for item in each]) for key in ("m0", "C0")}
        return as_pieces(self.base | own, self.state_names, ())
