"""A linear model whose matrices depend on a regime (chapter 25)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models.linear import dlm_of
from hiddenstates.models.linear_pieces import VectorDLM, as_pieces, matrices_of
from hiddenstates.models.markov import MarkovSwitching
from hiddenstates.models.model import Model


@dataclass(frozen=True, kw_only=True, eq=False)
class SwitchingDLM(MarkovSwitching):
    """A dynamic linear model whose F, G, V and W follow a Markov chain (chapter 25).

    The state is the regime, and then the linear states. `rao_blackwellised_filter` needs particles
    only for the first. The methods that learn parameters can learn `transition` alone.

    Parameters
    ----------
    regimes : list of LinearModel
        One for each regime, with constant matrices of the same shapes, and the same proper start.
        The regime at time t governs both the step into t and the observation.
    transition, initial
        As for `MarkovSwitching`.

    Examples
    --------
    >>> calm = hs.LocalLevel(obs_var=1, level_var=0.01, C0=1)
    >>> shift = hs.LocalLevel(obs_var=1, level_var=25, C0=1)
    >>> model = hs.SwitchingDLM(regimes=[calm, shift], transition=[[0.98, 0.02], [0.98, 0.02]])
    >>> model.simulate(100, rng=1)
    Simulation(y: (100,), states: (100, 2))
    """

    regimes: Sequence[Model]
    _stacks: dict[str, Array] = field(init=False, repr=False)

    compiles: ClassVar[bool] = False
    state_values: ClassVar[None] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.regimes, list | tuple) or len(self.regimes) != len(self.transition):
            raise ValueError(
                f"regimes does not match transition; give {len(self.transition)} linear "
                "models, in a list."
            )
        dlms = [dlm_of(model, "SwitchingDLM") for model in self.regimes]
        first, each = dlms[0], [matrices_of(dlm) for dlm in dlms]
        if any(dlm._varying() or dlm.F.shape != first.F.shape for dlm in dlms):
            raise ValueError(
                "regimes differ in size, or vary in time; give constant, like matrices."
            )
        same = (np.array_equal(d.m0, first.m0) and np.array_equal(d._C0, first._C0) for d in dlms)
        if not all(same) or np.isinf(first._C0).any():
            raise ValueError(
                "regimes need one proper start; give each the same m0 and finite C0, if need be by "
                "dataclasses.replace(regime.to_dlm(), m0=..., C0=...)."
            )
        stacks = {name: np.vstack([given[name] for given in each]) for name in "FGVW"}
        names = "regime", *first.state_names
        self._set(regimes=tuple(self.regimes), _stacks=each[0] | stacks, state_names=names)

    @property
    def observation_size(self) -> int:
        return int(self._stacks["F"].shape[1])

    def _with_pieces(self, needs: Sequence[str]) -> Model:
        if needs:  # a regime may lack a density
            as_pieces(self._stacks, (), needs if "linear_part" not in needs else ())
        return self

    def linear_start(self) -> tuple[Array, Array]:
        return self._stacks["m0"], self._stacks["C0"]

    def linear_part(self, t: int, x: Array) -> tuple[Array, ...]:
        return tuple(self._stacks[name][x[:, 0].astype(np.int64)] for name in "FGVW")

    def _given(self, x: Array) -> VectorDLM:
        """Give the linear model in which each particle has the matrices of its regime."""
        F, G, V, W = (M[None] for M in self.linear_part(0, x))
        return VectorDLM(F, G, V, W, *self.linear_start(), ())

    def draw_initial(self, size: int, rng: np.random.Generator) -> Any:
        s = super().draw_initial(size, rng)[:, None]
        return np.c_[s, self._given(s).draw_initial(size, rng)]

    def log_initial(self, x: Array) -> Any:
        return super().log_initial(x[:, 0]) + self._given(x).log_initial(x[:, 1:])

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        s = super().draw_transition(t, x[:, 0], rng)[:, None]
        return np.c_[s, self._given(s).draw_transition(t, x[:, 1:], rng)]

    def log_transition(self, t: int, x: Array, x_new: Array) -> Any:
        linear = self._given(x_new).log_transition(t, x[:, 1:], x_new[:, 1:])
        return super().log_transition(t, x[:, 0], x_new[:, 0]) + linear

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Any:
        return self._given(x).draw_observation(t, x[:, 1:], rng)

    def log_observation(self, t: int, x: Array, y: Any) -> Any:
        return self._given(x).log_observation(t, x[:, 1:], y)
