"""The E-step of a linear model, and the expected log density of each of its three equations.

Stack each state on the one before it, as s. The noise of any equation is then a number less a
matrix times s, whose mean and covariance follow from the smoother's.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import Series
from hiddenstates._kernel import Array
from hiddenstates.exact.smoother import smoothed, with_more_states
from hiddenstates.models.linear import dlm_of
from hiddenstates.models.matrices import is_diagonal, is_singular
from hiddenstates.models.places import NOISE, Place

EQUATIONS = NOISE | dict.fromkeys(["m0", "C0", "flat"], "C0")  # the one that each array is in


class Equation(NamedTuple):
    """target - B s is N(0, cov), wherever the target is not NaN. Time is the first axis."""

    target: Array
    B: Array
    cov: Array


class Expectation:
    """The distribution of the states given y, under one model. Equations go by their noises."""

    def __init__(self, model: Any, series: Series) -> None:
        self.y, system = series.values, dlm_of(model)._system.until(len(series.values))
        longer = with_more_states(system, np.eye(len(system.m0)), 0 * system.W_root)
        self.mean, self.cov, self.loglik = smoothed(model, series, longer)
        self.model, self._noisy = model, dict[str, Any]()

    def equation(self, model: Any, name: str) -> Equation:
        dlm, T = dlm_of(model), len(self.y)
        n, proper = len(dlm.m0), ~dlm._system.diffuse
        if name == "C0":
            C0 = dlm._C0[np.ix_(proper, proper)]
            return Equation(dlm.m0[None, proper], np.eye(2 * n)[None, n:][:, proper], C0[None])
        M, cov = (
            np.array(getattr(dlm, key), ndmin=3)[:T] for key in ("FV" if name == "V" else "GW")
        )
        if name == "V":
            return Equation(self.y, np.dstack([M, 0 * M]), cov)
        return Equation(np.zeros((T, n)), np.dstack([0 * M - np.eye(n), M]), cov)

    def errors(self, equation: Equation) -> tuple[Array, Array, Any]:
        """Give the noise's mean, its covariance with -s, and where it is seen. The rest is zero."""
        T, seen = len(equation.target), ~np.isnan(equation.target)
        mean = equation.target - (equation.B @ self.mean[:T, :, None])[:, :, 0]
        return np.where(seen, mean, 0), equation.B @ self.cov[:T] * seen[:, :, None], seen

    def squares(self, equation: Equation) -> tuple[Array, Any]:
        """Give the expected square of each entry of the noise, and where it is seen."""
        e, across, seen = self.errors(equation)
        return e**2 + np.einsum("...j,...j", across, equation.B), seen

    def variances(self, model: Any, places: Sequence[Place]) -> Array:
        """Give the best values of the variances in some places of one matrix."""
        equation = self.equation(model, places[0].matrix)
        squares, seen = (part.sum(axis=0) for part in self.squares(equation))
        found = []
        for place in places:
            rows = place.rows.reshape(place.size, -1)
            count, old = seen[rows].sum(axis=1), equation.cov[0].diagonal()[rows[:, 0]]
            found.append(np.where(count, squares[rows].sum(axis=1) / np.maximum(count, 1), old))
        return np.concatenate(found)

    def steps(self, model: Any, places: Sequence[Place]) -> Array:
        """Give the best changes in the coefficients in some places: a regression for each row."""
        equation = self.equation(model, EQUATIONS[places[0].matrix])
        (e, across, seen), (T, size) = self.errors(equation), equation.target.shape
        n, times = self.mean.shape[1] // 2, max(len(place.slopes[:T]) for place in places)
        part = slice(n) if places[0].matrix == "F" else slice(n, None)
        x, variance = self.mean[:, part], equation.cov.diagonal(0, 1, 2)
        weights = seen / np.where(variance > 0, variance, np.inf)
        moments = self.cov[:, part, part] + x[:, :, None] * x[:, None]
        products = (e[:, :, None] * x[:, None] - across[:, :, part]) * weights[:, :, None]
        if times == 1:  # the slopes are constant, so time can be summed out first
            moments, products = np.tensordot(weights, moments, (0, 0))[None], products.sum(0)[None]
        else:
            moments = weights[:, :, None, None] * moments[:, None]
        D = np.zeros((times, size, len(places), n))
        for j, place in enumerate(places):
            D[:, place.rows, j] = place.slopes[:T]
        left, right = (D @ moments @ D.mT).sum(axis=0), (D @ products[..., None]).sum(axis=0)
        scale = np.sqrt(np.where(left.diagonal(0, 1, 2) > 0, left.diagonal(0, 1, 2), 1))[..., None]
        found = np.linalg.pinv(left / scale / scale.mT, hermitian=True) @ (right / scale) / scale
        return np.concatenate([found[place.rows, j, 0] for j, place in enumerate(places)])

    def Q(self, model: Any, names: Collection[str]) -> float:
        """Give the expected log density of some equations, up to a constant."""
        system = dlm_of(model)._system
        total = -system.rank * np.log(system.C0_root.diagonal()[system.diffuse][:1]).sum()
        for name in names:
            target, B, cov = self.equation(model, name)
            rows = self.noisy(name)
            equation = Equation(target[:, rows], B[:, rows], cov := cov[:, rows][:, :, rows])
            if is_diagonal(cov):
                (squares, seen), variance = self.squares(equation), cov.diagonal(0, 1, 2)
                total -= (seen * np.log(variance) + squares / variance).sum() / 2
                continue
            e, across, seen = self.errors(equation)
            scatter = (e[:, :, None] * e[:, None] + across @ equation.B.mT) * seen[:, None]
            if not seen.all():
                cov = np.where(seen[:, :, None] & seen[:, None], cov, np.eye(len(rows)))
            log_size = np.linalg.slogdet(cov)[1].mean() * len(e)
            total -= (log_size + (np.linalg.inv(cov) * scatter).sum()) / 2
        return total if math.isfinite(total) else -math.inf

    def noisy(self, name: str) -> Any:
        """Choose the rows whose noises have a density. The others' noises follow from these."""
        if name not in self._noisy:
            cov = self.equation(self.model, name).cov
            rows = np.flatnonzero(cov.diagonal(0, 1, 2).all(axis=0))
            if not is_diagonal(cov):
                kept: list[int] = []
                for i in rows.tolist():
                    kept += [] if is_singular(cov[:, [*kept, i]][:, :, [*kept, i]]) else [i]
                rows = np.array(kept, int)
            self._noisy[name] = rows
        return self._noisy[name]

    def allows(self, model: Any, names: Collection[str]) -> bool:
        """Say if the relations that hold with no noise are the same in another model."""
        pairs = ((self._exact(model, name), self._exact(self.model, name)) for name in names)
        return all(np.allclose(new, old, rtol=1e-7, atol=1e-9) for new, old in pairs)

    def _exact(self, model: Any, name: str) -> Array:
        (target, B, cov), rows = self.equation(model, name), self.noisy(name)
        if len(rows) == cov.shape[1]:
            return np.empty(0)
        rest = np.tile(np.eye(cov.shape[1]), (len(cov), 1, 1))
        if not is_diagonal(cov):
            rest[:, :, rows] -= np.linalg.solve(cov[:, rows][:, :, rows], cov[:, rows]).mT
        rest = np.delete(rest, rows, axis=1)
        parts = (
            rest @ np.nan_to_num(target)[:, :, None],
            rest @ B,
            rest @ cov / np.abs(cov).max(initial=1e-300),
        )
        return np.concatenate([part.ravel() for part in parts])
