"""Choose a grid, and test that it holds the answer.

Paths simulated from the model suggest a range and a spacing. The range is widened while any
filtered or smoothed distribution reaches its ends, and the spacing is refined until two grids
in a row agree. The simulation has a fixed seed, so the same call always gives the same grid.
"""

import math
from typing import Any

import numpy as np

from hiddenstates._checks import Series, as_count, as_finite, require_memory, warn
from hiddenstates._kernel import Array
from hiddenstates.exact.quadrature import Pass, moments
from hiddenstates.exact.tables import Grid
from hiddenstates.models.model import require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import alternatives, offered
from hiddenstates.models.series import Data, data_for

Range = tuple[float, float]
Ends = tuple[bool, bool]  # something about the lower end of a range, and about the upper

AGREEMENT = 1e-4  # between two grids: in the log-likelihood, and in standard deviations
EDGE = 1e-9  # the most probability that the cell at either end may hold
FEWEST_POINTS, MOST_POINTS = 60, 3000  # points, when we choose them
FINER = 1.5
WIDENINGS = 12


def grid_pieces(model: Any, method: str) -> Pieces:
    """Check that a model has the densities that a sum over its states needs."""
    require_model(model)
    hints = ["draw_initial", "draw_transition"]
    pieces = Pieces(model, method, ["log_transition", "log_observation"], hints)
    pieces.hint = " A grid tries states that the model cannot reach, unless it is given bounds=."
    if known_start(pieces) is None:
        pieces.require(["log_initial"])
    return pieces


def known_start(pieces: Pieces) -> Array | None:
    """Give the state at time 0, as a cloud of one, if it is known and so has no density."""
    x = pieces.draw_initial(1000, np.random.default_rng(0))
    return None if (x != x[0]).any() else x[:1]


def scalar_pieces(model: Any, method: str) -> Pieces:
    """Check that a model has a continuous scalar state, with densities."""
    require_model(model)
    pieces, rng = Pieces(model, method, [], ["draw_initial"]), np.random.default_rng(0)
    x = pieces.draw_initial(1000, rng)
    if pieces.vector:
        raise ValueError(
            f"{pieces.name} has its state in a vector, but {method} needs a scalar state"
            + " (one state, one observation and no zero variance)" * bool(offered(model, "to_dlm"))
            + "."
            + alternatives(model, method)
        )
    pieces = grid_pieces(model, method)
    if len(np.unique(pieces.draw("draw_transition", 0, x, None, rng))) < 950:
        raise _repeats_itself(pieces)
    return pieces


def _repeats_itself(pieces: Pieces) -> ValueError:
    return ValueError(
        f"{pieces.name}.draw_transition often gives the same state twice, so it has no density, "
        f"which {pieces.method} needs; give the state a continuous random step."
        + alternatives(pieces.source, pieces.method)
    )


class Search:
    """The search for a grid. Time 0 has a range of its own, since a prior may be of any width."""

    def __init__(self, pieces: Pieces, series: Series, bounds: Any, points: int | None) -> None:
        self.pieces, self.series, self.known = pieces, series, known_start(pieces)
        self.data = data = data_for(pieces.model, series)
        self.bounds = None if bounds is None else _as_range(bounds)
        self.points = None if points is None else as_count("points", points, minimum=6)
        self._require_room(self.points or FEWEST_POINTS)
        first, reach, self.spacing = _pilot(pieces, data)
        self.walls = self._walls(reach)
        later = reach[0] - 4 * self.spacing, reach[1] + 4 * self.spacing
        self.range = self.bounds or later
        if not self.bounds and _length(later) > 500 * self.spacing:
            self.range = _where_observed(pieces, data, later, self.spacing)
        self.first = self.range if _length(first) > _length(self.range) else first

    def solve(self, *, filtering: bool) -> tuple[Pass, Array]:
        """Return the final forward pass, and the smoothed probabilities.

        The first filtered distributions may need more of the prior than any smoothed one does.
        """
        for _ in range(WIDENINGS):
            run, change = self._refine()
            ends, first_ends, smoothed = (True, True), (run.failed == 0,) * 2, run.p
            if run.failed < 0:
                start, smoothed = run.smooth()
                ends = self._open_ends(self.range, run.p, smoothed)
                first_ends = self._open_ends(
                    self.first, np.array([start, run.p0_early][: 1 + filtering])
                )
            if self.known is not None:
                first_ends = (False, False)
            wider = self.bounds or widened(self.range, ends), widened(self.first, first_ends)
            hopeless = run.failed >= 0 and len(run.grid.points) >= MOST_POINTS
            if wider == (self.range, self.first) or hopeless:
                break
            self.range, self.first = wider

        if run.failed >= 0:
            raise ValueError(
                f"No grid that was tried can explain y at {self.series.describe(run.failed)}. "
                "Either the model rules it out, or it is too far in the tails for the arithmetic, "
                "or the state's steps are too small for the range. Check that value and the "
                "model's variances, or give other bounds and more points."
            )
        if any(ends + first_ends):
            warn(
                f"The range from {self.range[0]:.3g} to {self.range[1]:.3g} cannot hold "
                "the answer: probability reaches its ends, and is cut off. Give wider bounds."
            )
        elif change > AGREEMENT:
            coarser = f"'s results differ by {change:.2g}" if change < math.inf else " has none"
            warn(
                f"{len(run.grid.points)} points are too few to be sure of the answer: a coarser "
                f"grid{coarser}. Give more points, or tighter bounds."
            )
        return run, smoothed

    def _refine(self) -> tuple[Pass, float]:
        """Refine the grid, unless its range must change first. Say how much the last step moved."""
        wanted = math.ceil(min(FINER * _length(self.range) / self.spacing, MOST_POINTS))
        count = self.points or max(wanted, FEWEST_POINTS)
        coarse = None if self.points or count == MOST_POINTS else self._run(round(count / FINER))
        if coarse and not self.bounds and any(self._open_ends(self.range, coarse.p)):
            return coarse, math.inf
        while True:
            run = self._run(count)
            if run.failed >= 0:
                return run, math.inf
            change = _change(coarse or self._run(round(count / FINER)), run)
            if change <= AGREEMENT or self.points or count == MOST_POINTS:
                return run, change
            self.spacing = run.grid.width
            coarse, count = run, round(count * FINER)
            if count > MOST_POINTS:
                coarse, count = None, MOST_POINTS

    def _require_room(self, count: int) -> None:
        T = len(self.series.values)
        what = f"A grid of {count} points at {T} times"
        require_memory(count * (3 * T + 4 * count), what, "give fewer points or a shorter y")

    def _run(self, count: int) -> Pass:
        self._require_room(count)
        first = Grid.over(*self._inside_walls(self.first), count)
        first = first if self.known is None else Grid(self.known, 1.0)
        return Pass(self.pieces, self.data, first, Grid.over(*self.range, count))

    def _walls(self, reach: Range) -> Range:
        """Give each of the user's bounds that the state cannot cross, and infinity for the rest."""
        if not self.bounds:
            return -math.inf, math.inf
        (low, high), nudge = self.bounds, 1e-6 * _length(self.bounds)
        return (
            -math.inf if reach[0] < low or self._can_step(low + nudge, low - nudge) else low,
            math.inf if reach[1] > high or self._can_step(high - nudge, high + nudge) else high,
        )

    def _can_step(self, x: float, x_new: float) -> bool:
        try:
            pair = np.array([[x]]), np.array([[x_new]])
            log_p = self.pieces.density("log_transition", 0, *pair, self.data.rows[0])
        except ValueError:  # the formula has no meaning out there
            return False
        return bool(log_p[0] > -math.inf)

    def _inside_walls(self, span: Range) -> Range:
        low, high = self.walls
        return max(span[0], low), min(span[1], high)

    def _open_ends(self, span: Range, *tables: Array) -> Ends:
        """Say at which ends of a range probability is being cut off."""
        low, high = self.walls
        return (
            span[0] > low and any(p[:, 0].max() > EDGE for p in tables),
            span[1] < high and any(p[:, -1].max() > EDGE for p in tables),
        )


def _as_range(bounds: Any) -> Range:
    values = as_finite("bounds", bounds)
    if values.shape != (2,) or not values[0] < values[1]:
        raise ValueError(f"bounds is {bounds!r}; give two numbers, the lower first.")
    return float(values[0]), float(values[1])


def _length(span: Range) -> float:
    return span[1] - span[0]


def widened(span: Range, ends: tuple[bool, ...]) -> Range:
    more = 0.4 * _length(span)
    return span[0] - more * ends[0], span[1] + more * ends[1]


def _pilot(pieces: Pieces, data: Data) -> tuple[Range, Range, float]:
    """Simulate paths. Return a range for time 0, how far the paths go, and a typical step."""
    rng, T = np.random.default_rng(0), len(data.rows)
    x = pieces.draw_initial(200, rng)
    first = x.min() - 5 * x.std(), x.max() + 5 * x.std()
    low, high, steps = math.inf, -math.inf, []
    for t, row in enumerate(data.rows):
        before, x = x, pieces.draw("draw_transition", t, x, row, rng)
        low, high = min(low, x.min()), max(high, x.max())
        if t % (1 + T // 20) == 0:  # two steps from the same place differ by about one sd
            other = pieces.draw("draw_transition", t, before, row, rng)
            steps.append(float(np.median(np.abs(x - other))))
    step = float(np.median(steps))
    if step == 0:
        raise _repeats_itself(pieces)
    return first, (low, high), step


def _where_observed(pieces: Pieces, data: Data, span: Range, step: float) -> Range:
    """Zoom in from a very wide range to the states that some observation does not rule out."""
    seen = np.flatnonzero(data.seen)
    while seen.size:
        x, plausible = np.linspace(*span, 1000), np.zeros(1000, bool)
        for t in seen[:: 1 + len(seen) // 200].tolist():
            log_p = pieces.density("log_observation", t, x[:, None], x[:, None], data.rows[t])
            plausible |= log_p >= log_p.max() - 30
        margin = x[1] - x[0] + 8 * step
        inner = x[plausible][0] - margin, x[plausible][-1] + margin
        if _length(inner) > 0.5 * _length(span):
            break
        span = inner
    return span


def _change(coarse: Pass, fine: Pass) -> float:
    """Measure how far two grids disagree."""
    if coarse.failed >= 0:
        return math.inf
    (m, C), (m_fine, C_fine) = moments(coarse.p, coarse.grid), moments(fine.p, fine.grid)
    sd = np.sqrt(C_fine)
    if (sd < 0.3 * fine.grid.width).any():  # nearly all in one cell, whatever the other grid says
        return max(1.0, abs(coarse.loglik - fine.loglik))
    moved = np.maximum(np.abs(m - m_fine), np.abs(np.sqrt(C) - sd)) / sd
    return max(abs(coarse.loglik - fine.loglik), float(moved.max()))
