"""A model's log densities at every one of some states, and for every step between them.

They are evaluated in NumPy, and for many states or times at once if the pieces broadcast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import is_ours
from hiddenstates.models.series import Data

BLOCK = 100_000  # densities evaluated at a time: few enough to stay in the processor's cache


class Grid(NamedTuple):
    """The midpoints of equal cells, as a cloud. Discrete states have cells of width 1."""

    points: Array
    width: float
    regimes: int = 1

    @classmethod
    def over(cls, low: float, high: float, count: int, regimes: int = 1) -> "Grid":
        """Divide a range. If there are regimes, a state is a point followed by one of them."""
        width = (high - low) / count
        points = (low + width * (np.arange(count) + 0.5)).repeat(regimes)[:, None]
        if regimes > 1:
            points = np.c_[points, np.tile(np.arange(regimes), count)]
        return cls(points, width, regimes)


class _Unusable:
    """Stands in for t or a lag, and objects to any use, which shows whether a piece reads it."""

    def _object(self, *_: Any) -> Any:
        raise TypeError

    __eq__ = __ne__ = __bool__ = __hash__ = __array__ = _object


class Tables:
    """The densities of one series on a `grid`. The state at time 0 is on the grid `first`."""

    def __init__(self, pieces: Pieces, data: Data, first: Grid, grid: Grid) -> None:
        self.pieces, self.data, self.first, self.grid = pieces, data, first, grid
        self._broadcasts = dict.fromkeys(["log_transition", "log_observation"], True)

    def _log_start(self) -> Array:
        x = self.first.points
        return self.pieces.density("log_initial", 0, x, x, None) if len(x) > 1 else np.zeros(1)

    def _log_constant(self) -> Array | None:
        """Give the table of every step, unless it depends on the time or the observations."""
        if self.pieces.both_states or len(self.data.rows) == 1:
            return None
        x, row = self.grid.points, np.fromiter([_Unusable()] * self.data.rows.shape[1], object)
        table = self._broadcast("log_transition", _Unusable(), x, row)
        if table is None or not self._agrees("log_transition", 1, x, table):
            return None
        return table + math.log(self.grid.width)

    def _log_steps(self, t: int, x: Array) -> Array:
        """Give the steps from `x` into position t, with its observation if that depends on both."""
        table = self._pairs("log_transition", t, x) + math.log(self.grid.width)
        both = self.pieces.both_states and self.data.seen[t]
        return table + self._pairs("log_observation", t, x) if both else table

    def _pairs(self, name: str, t: int, x: Array) -> Array:
        """Evaluate a density from each of `x` to each point of the grid."""
        to, row = self.grid.points, self.data.rows[t]
        table = self._broadcast(name, t, x, row) if self._broadcasts[name] else None
        if table is not None and (t > 1 or self._agrees(name, t, x, table)):
            return table
        self._broadcasts[name] = False
        listed = x.repeat(len(to), axis=0), np.tile(to, (len(x), 1))
        return self.pieces.density(name, t, *listed, row).reshape(len(x), len(to))

    def _fits(self, times: slice) -> Array:
        """Evaluate each of some observations' densities at each point of the grid."""
        name, to, (rows, seen, first) = "log_observation", self.grid.points, self.data.part(times)
        fits, t = np.zeros((len(rows), len(to))), first + np.flatnonzero(seen)
        if self.pieces.both_states or not t.size:
            return fits
        if self._broadcasts[name] and t.size > 1:
            table = self._broadcast(name, t[:, None], to, rows[seen].T[..., None], t.size)
            ends = () if table is None else zip(t[[0, -1]].tolist(), table[[0, -1]], strict=True)
            if ends and all(self._agrees(name, end, to[:1], fit[None]) for end, fit in ends):
                if seen.all():
                    return np.ascontiguousarray(table)
                fits[seen] = table
                return fits
            self._broadcasts[name] = False
        for now in t.tolist():
            fits[now - first] = self.pieces.density(name, now, to, to, self.data.rows[now])
        return fits

    def _broadcast(self, name: str, t: Any, x: Array, row: Any, rows: int = 0) -> Array | None:
        """Try a column against a row, which is much quicker than listing every pair."""
        try:
            with np.errstate(all="ignore"):
                table = self.pieces.unchecked(name, t, x[..., None], self.grid.points, row)
            fine = table.shape == (rows or len(x), len(self.grid.points)) and table.max() < math.inf
        except Exception:  # a real fault is met again, and explained, when the pairs are listed
            return None
        return np.asarray(table, float) if fine else None

    def _agrees(self, name: str, t: int, x: Array, table: Array) -> bool:
        """Check the middle row of a table that a user's piece made by broadcasting."""
        to, i = self.grid.points, len(x) // 2
        return is_ours(type(self.pieces.model)) or np.allclose(
            self.pieces.density(name, t, x[[i] * len(to)], to, self.data.rows[t]),
            table[i],
            rtol=1e-10,
        )
