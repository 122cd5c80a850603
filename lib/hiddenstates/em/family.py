"""The three models that EM fits, seen as one: an autoregression x about zero, a level, and noise.

What the noise is added to is F (level + x). For returns, the level plus x is their log variance.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import Series, as_fixed
from hiddenstates._kernel import Array
from hiddenstates.exact.kalman import checked_series
from hiddenstates.models.components import LocalLevel
from hiddenstates.models.dlm import DLM
from hiddenstates.models.general import fields_of
from hiddenstates.models.mixture import SVMixture, as_log_squares
from hiddenstates.models.scalar import as_scalar
from hiddenstates.models.volatility import SV, as_returns

Values = dict[str, float]
SIZES = ("sigma", "q", "r0", "r1", "V", "W", "obs_var", "level_var")  # searched for as logarithms


class Law(NamedTuple):
    """The state's level and steps, and the mean and variance of x at time 0."""

    level: float
    phi: float
    W: float
    m0: float
    C0: float


class Noise(NamedTuple):
    """Two normals, of which the second has probability pi. With F = 0, y is a return instead."""

    F: float = 0.0
    m0: float = 0.0
    m1: float = 0.0
    r0: float = 1.0
    r1: float = 1.0
    pi: float = 0.5


def _stationary(level: float, phi: float, W: float) -> Law:
    return Law(level, phi, W, 0.0, W / (1 - phi**2))


class Family:
    """A model's parameters as a dictionary, and the series that they are to fit."""

    given: Values
    phi_name, step_name = "phi", "q"

    def __init__(self, model: Any, series: Series, fixed: Iterable[str]) -> None:
        seen = np.flatnonzero(~np.isnan(series.values))
        end = seen[-1] + 1 if seen.size else None  # gaps at the end add nothing to the likelihood
        self.series = series._replace(values=series.values[:end], labels=series.labels[:end])
        self.first, self.y = model, self.series.values[:, 0]
        self.seen, self.given = ~np.isnan(self.y), self.read(model)
        self.units = dict.fromkeys(self.given, 1.0)  # of the coordinates
        held = as_fixed(fixed, self.given)
        self.free = [name for name in self.given if name not in held]
        if not self.free:
            raise ValueError("model has nothing to estimate; leave a parameter out of fixed.")

    def read(self, model: Any) -> Values:
        return fields_of(model)

    def model(self, theta: Values) -> Any:
        return replace(self.first, **theta)

    def adapted(self, theta: Values) -> bool:
        """Say whether the filter should be guided, and look ahead."""
        return True

    def offset(self, theta: Values) -> float:
        """Say what must be taken from the model's own states to leave x."""
        return 0.0

    def law(self, theta: Values) -> Law:
        raise NotImplementedError

    def noise(self, theta: Values) -> Noise:
        raise NotImplementedError

    def coordinates(self, theta: Values) -> Array:
        """Give the free parameters on a scale with no boundaries."""
        return np.array([_SCALES[k][0](theta[k]) / self.units[k] for k in self.free])

    def values(self, z: Array) -> Values:
        """Undo `coordinates`."""
        pairs = zip(self.free, z.tolist(), strict=True)
        return self.given | {k: _SCALES[k][1](value * self.units[k]) for k, value in pairs}


class Returns(Family):
    step_name = "sigma"

    def adapted(self, theta: Values) -> bool:
        return theta["sigma"] > 0.5  # with short steps, the plain filter is as good and quicker

    def offset(self, theta: Values) -> float:
        return theta["mu"]

    def law(self, theta: Values) -> Law:
        return _stationary(theta["mu"], theta["phi"], theta["sigma"] ** 2)

    def noise(self, theta: Values) -> Noise:
        return Noise()


class Mixture(Family):
    def law(self, theta: Values) -> Law:
        level = theta["m0"] + theta["pi"] * (theta["m1"] - theta["m0"])
        return _stationary(level, theta["phi"], theta["q"])

    def noise(self, theta: Values) -> Noise:
        level = self.law(theta).level
        means = theta["m0"] - level, theta["m1"] - level
        return Noise(1.0, *means, theta["r0"], theta["r1"], theta["pi"])


class Linear(Family):
    def __init__(self, model: Any, series: Series, fixed: Iterable[str]) -> None:
        scalar = as_scalar(model.to_dlm())
        if scalar is None or any(len(a) > 1 for a in (scalar.F, scalar.G, scalar.V, scalar.W)):
            raise ValueError(
                "particle_em needs a linear model with one state, one observation, no zero "
                "variance and nothing that varies over time; for this one use "
                "hs.maximum_likelihood."
            )
        if scalar.F[0] == 0:
            raise ValueError("model has F = 0, so y says nothing of the state; give another F.")
        self.scalar, level = scalar, isinstance(model, LocalLevel)
        self.phi_name, self.noise_name, self.step_name = (
            ("", "obs_var", "level_var") if level else ("G", "V", "W")
        )
        super().__init__(model, series, fixed)
        seen = self.y[self.seen]
        if not level and len(seen) > 1 and 0 < np.ptp(seen) < 1e100:
            # A series far from zero fixes G to many digits, so G needs a finer ruler.
            self.units["G"] = float(np.abs(np.diff(seen)).mean() / np.abs(seen).mean())

    def read(self, model: Any) -> Values:
        names = self.phi_name, self.noise_name, self.step_name
        matrices = self.scalar.G, self.scalar.V, self.scalar.W
        return {name: a.item() for name, a in zip(names, matrices, strict=True) if name}

    def law(self, theta: Values) -> Law:
        return Law(0.0, theta.get("G", 1.0), theta[self.step_name], self.scalar.m0, self.scalar.C0)

    def noise(self, theta: Values) -> Noise:
        V = theta[self.noise_name]
        return Noise(F=self.scalar.F.item(), r0=V, r1=V)


def _clip(z: float, most: float) -> float:
    return min(max(z, -most), most)


_SCALES: dict[str, Any] = {
    "phi": (math.atanh, lambda z: math.tanh(_clip(z, 15))),
    "pi": (lambda p: math.log(p / (1 - p)), lambda z: 1 / (1 + math.exp(-_clip(z, 30)))),
    **dict.fromkeys(["mu", "m0", "m1", "G"], (float, float)),
    **dict.fromkeys(SIZES, (math.log, lambda z: math.exp(_clip(z, 300)))),
}


def read_family(model: Any, y: Any, fixed: Iterable[str]) -> Family:
    """Check a model and a series."""
    family: Family
    if type(model) is SV:  # a subclass may have changed the densities
        family = Returns(model, as_returns(y, estimating=True), fixed)
    elif type(model) is SVMixture:
        family = Mixture(model, as_log_squares(y), fixed)
    elif isinstance(model, LocalLevel | DLM):
        family = Linear(model, checked_series(model, y), fixed)
    else:
        kind = "the class" if isinstance(model, type) else "of type"
        raise TypeError(
            f"model is {kind} {getattr(model, '__name__', type(model).__name__)}; "
            "give an hs.SV, hs.SVMixture, hs.LocalLevel "
            "or hs.DLM, with its brackets, and then the series. For other models use hs.pmmh."
        )
    seen, fewest = family.y[family.seen], max(10, 3 * len(family.free))
    if len(seen) < fewest:
        raise ValueError(f"y has {len(seen)} observed value(s); give at least {fewest}.")
    if seen.min() == seen.max():
        raise ValueError(f"y is constant, at {seen[0]:g}, so it has no variance; check the data.")
    if not 1e-100 < np.ptp(seen) <= 2 * np.abs(seen).max() < 1e100:
        raise ValueError("y is too large or too small to be squared; change its units.")
    return family
