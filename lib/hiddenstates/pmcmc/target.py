"""The posterior that a particle sampler is after: a model, its unknowns and a series."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.draws.record import Layout
from hiddenstates.models.general import Model
from hiddenstates.models.linear import LinearModel
from hiddenstates.models.unknowns import Unknowns
from hiddenstates.models.volatility import NAMES
from hiddenstates.smc import problem

UNLIKELY = 1e-9  # a starting value further into the prior's tail than this is not used


class Target:
    """Parameters are handled as coordinates z, which have no boundaries."""

    def __init__(
        self, model: Model | LinearModel, y: Any, prior: Any, fixed: Iterable[str]
    ) -> None:
        self.series = problem.series_for(model, y)
        self.unknowns = unknowns = Unknowns(model, prior, fixed, spread=False)
        self.names, self._model = unknowns.names, model
        start, spread = [], []
        for item in unknowns.each:
            lowest, lower, middle, upper, highest = item.coordinate(
                item.law.ppf([UNLIKELY, 0.16, 0.5, 0.84, 1 - UNLIKELY])
            )
            z = item.coordinate(np.float64(unknowns.given[item.name]) ** (1 + item.squared))
            start.append(z if lowest < z < highest else middle)
            spread.append((upper - lower) / 2)
        self.start, self.spread = np.array(start), np.nan_to_num(spread, nan=1, posinf=1)
        first = self.at(self.start) if np.isfinite(self.start).all() else None
        if first is None:
            raise ValueError(
                "prior rules out the model's values, and gives no other start that the model "
                "allows; make a model whose values lie well within the prior."
            )
        self.first = first
        self.held = {name: unknowns.given[name] for name in NAMES if name in unknowns.given}
        self.held = {name: value for name, value in self.held.items() if name not in self.names}

    def values(self, z: Array) -> dict[str, float]:
        """Give the parameters that coordinates stand for."""
        return {u.name: float(u.value(z[i])) for i, u in enumerate(self.unknowns.each)}

    def at(self, z: Array) -> Any:
        """Give the model at these coordinates, or None if it refuses them."""
        try:
            return self.unknowns.changed(self._model, self.values(z))
        except ValueError:
            return None

    def log_prior(self, z: Array, which: Iterable[int] | None = None) -> float:
        """Return the log prior density of the coordinates, or of some of them."""
        each = self.unknowns.each
        total = sum(float(each[i].log_density(z[i])) for i in which or range(len(z)))
        return total if math.isfinite(total) else -math.inf

    def layout(self, method: str, state_names: tuple[str, ...], *stats: str) -> Layout:
        """Describe the draws. An SV model's fixed parameters are kept, for its forecasts."""
        laws = ", ".join(f"{key} ~ {_words(law)}" for key, law in self.unknowns.prior.items())
        return Layout(
            parameters=self.names,
            stats=(*stats, *self.held),
            index=self.series.labels,
            state_names=state_names,
            description=f"{method} for {self._model!r}, with {laws}",
        )


def _words(law: Any) -> str:
    given = [*(f"{x:g}" for x in law.args), *(f"{key}={x:g}" for key, x in law.kwds.items())]
    return f"{law.dist.name}({', '.join(given)})"
