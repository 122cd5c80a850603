"""The one grid filter and its smoother: sums over given states (chapter 7).

The transition's rows are not rescaled to add to one. So what leaves the grid is lost, and the
likelihood is exactly that of the paths which stay on it. A vague prior then needs no wide grid.
"""

import math
from typing import Any

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates._progress import batches
from hiddenstates._vector import dot, exp, largest, total
from hiddenstates.exact.tables import BLOCK, Grid, Tables
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered
from hiddenstates.models.series import Data

TINY = 1e-300  # a probability below this is taken as zero, before it can slow the arithmetic
LOWER, UPPER, ROUGH = range(3)  # the entries of a pass's `worst`


@kernel
def _update(
    predicted: Array, fit: Array, signs: Array, limits: Any, after: Array, worst: Array
) -> float:
    """Write the filtered probabilities, and return the log score, or NaN if it is in doubt.

    Also keep the worst signs of a poor grid. A sum with alternating signs is the error of a grid
    with twice the spacing, which measures roughness.
    """
    (regimes, faint), K, top = limits, len(fit), largest(fit)
    for j in range(K):
        after[j] = predicted[j] * exp(fit[j] - top)
    if not total(after) > 1e-20:  # an outlier: use logarithms, so as to lose no tail
        for j in range(K):
            after[j] = math.log(predicted[j]) + fit[j]
        top = largest(after)
        for j in range(K):
            after[j] = exp(after[j] - top)
    whole, doubtful = total(after), 0.0
    for j in range(K):
        after[j] = after[j] / whole if after[j] > TINY * whole else 0.0
        doubtful += after[j] * (predicted[j] < faint)
    if not (whole > 0 and doubtful < 1e-9):
        return math.nan
    worst[LOWER] = max(worst[LOWER], total(after[:regimes]))
    worst[UPPER] = max(worst[UPPER], total(after[-regimes:]))
    worst[ROUGH] = max(worst[ROUGH], abs(dot(after, signs)))
    return float(top + math.log(whole))


@kernel
def _forward(matrix: Array, log_fit: Array, limits: Any, p: Array, out: tuple[Array, ...]) -> int:
    """Take a step from `p` for each row of `log_fit`. Return how many went well."""
    (filtered, scores, worst), (rows, K) = out, matrix.shape
    signs = 1.0 - 2 * (np.arange(K) // limits[0] % 2)
    first, stop, bumps = np.zeros(rows, np.uintp), np.zeros(rows, np.uintp), np.empty(rows)
    for i in range(rows):  # a step reaches only a band of the points
        for j in range(K):
            if matrix[i, j] > 0:
                first[i], stop[i] = first[i] if stop[i] else np.uintp(j), j + 1
        bumps[i] = abs(dot(matrix[i], signs))
    predicted = np.empty(K)
    for t in range(len(log_fit)):
        before = filtered[t - 1] if t else p
        predicted.fill(0.0)
        for i in range(rows):
            share = before[i]
            if share > 0:
                for j in range(first[i], stop[i]):
                    predicted[j] += share * matrix[i, j]
        score = _update(predicted, log_fit[t], signs, limits, filtered[t], worst)
        if math.isnan(score):
            return t
        scores[t] += score
        worst[ROUGH] = max(worst[ROUGH], dot(before, bumps) / total(predicted))
    return len(log_fit)


@kernel
def _spread(p: Array, mixture: Any, t: int, cells: tuple[float, ...], out: Array) -> None:
    """Share each of `p` among the cells by its mixture of normals, in one row or a row each."""
    (weights, means, sd), (low, width, reach), K = mixture, cells, out.shape[1]
    bend = math.exp(-((width / sd[t]) ** 2))
    for i in range(len(p)):
        row = out[min(i, len(out) - 1)]
        for k in range(len(weights) if p[i] > 0 else 0):
            centre, span = (means[t, i, k] - low) / width, sd[t] / width
            first, stop = max(np.ceil(centre - reach * span), 0), min(centre + reach * span + 1, K)
            d = (first - centre) / span
            # Along an even grid, the ratios of a normal density's heights are geometric.
            height = p[i] * weights[k] / (span * math.sqrt(2 * math.pi))
            shape, ratio = exp(-d * d / 2), exp(-(d + 0.5 / span) / span)
            if first < stop:
                for j in range(np.uintp(first), np.uintp(stop)):
                    row[j] += height * shape
                    shape, ratio = shape * ratio, ratio * bend


@kernel
def _forward_mixed(steps: Any, log_fit: Array, limits: Any, p: Array, out: Any) -> int:
    """Do as `_forward` does, for steps that are mixtures of normals, with no matrix."""
    (filtered, scores, worst), (mixture, cells), K = out, steps, log_fit.shape[1]
    signs, predicted = np.where(np.arange(K) % 2, -1.0, 1.0), np.empty((1, K))
    for t in range(len(log_fit)):
        predicted.fill(0.0)
        _spread(filtered[t - 1] if t else p, mixture, t, cells, predicted)
        score = _update(predicted[0], log_fit[t], signs, limits, filtered[t], worst)
        if math.isnan(score):
            return t
        scores[t] += score
        bumps = 2 * math.exp(-((math.pi * mixture[2][t] / cells[1]) ** 2) / 2)
        worst[ROUGH] = max(worst[ROUGH], bumps)
    return len(log_fit)


class Pass(Tables):
    """The probabilities of the cells at each time: filtered at first, and then smoothed.

    Steps less probable than `cut` are left out, and the pass has `failed` at an observation that
    moves probability to where they, or underflow, could have mattered. Unless it is to `keep` the
    probabilities, its memory does not grow with the series. It gives up at once if a step's
    matrix has more entries than its `budget`.
    """

    def __init__(
        self,
        pieces: Pieces,
        data: Data,
        first: Grid,
        grid: Grid,
        *,
        cut: float = TINY,
        keep: bool = True,
        budget: float = math.inf,
    ) -> None:
        super().__init__(pieces, data, first, grid)
        self.cut, self.faint = cut, cut * (1e50 if cut == TINY else 1e10)
        T, K = len(data.rows), len(grid.points)
        self.p, self.log_predictive = np.zeros((T * keep, K)), np.zeros(T)
        self.worst, self.failed, self.loglik = np.zeros(3), 0, -math.inf
        self._mixed = bool(offered(pieces.model, "transition_mixture")) and not pieces.both_states
        table = None if self._mixed else self._log_constant()
        self._constant = None if table is None else _exp(table, cut)
        self.is_quick = self._mixed or table is not None  # its loop over time is compiled
        self.entries = K * K // 4 if self._constant is None else np.count_nonzero(self._constant)
        if self.entries <= budget:
            self._forward()

    def _forward(self) -> None:
        log_p, K = self._log_start(), len(self.grid.points)
        if (top := float(log_p.max())) == -math.inf:
            return
        p = _exp(log_p - top, TINY)
        self.log_predictive[0] = top + math.log(p.sum() * self.first.width)
        p = self.p0 = p / p.sum()
        size, limits = max(BLOCK // K, 1) if self.is_quick else 1, (self.grid.regimes, self.faint)
        alike = self._constant is not None and self.first is self.grid  # the first step too
        for times in batches(len(self.data.rows), size if alike else 1):
            for t in range(times.start, times.stop, size):
                now = slice(t, min(t + size, times.stop))
                filtered = self.p[now] if len(self.p) else np.empty((now.stop - t, K))
                out = filtered, self.log_predictive[now], self.worst
                if self._mixed and t:
                    done = _forward_mixed(self._mixtures(now), self._fits(now), limits, p, out)
                else:
                    matrix, scale = self._matrix(t, p)
                    self.log_predictive[t] += scale
                    done = _forward(matrix, self._fits(now), limits, p, out)
                if (failed := t + done) < now.stop:
                    self.failed = failed
                    return
                if t == 0:  # the state at time 0, given the first observation alone
                    self.p0_early = p * (matrix @ (filtered[0] / np.maximum(p @ matrix, TINY)))
                p = filtered[-1]
        self.failed, self.loglik = -1, float(self.log_predictive.sum())

    def smooth(self) -> tuple[Array, Array]:
        """Return the smoothed probabilities at time 0 and after, and set `failed` if they can't be.

        That happens when the later observations favour a state that the filter had all but ruled
        out, and whose probability was about to underflow.
        """
        smoothed = self.p.copy()
        later = smoothed[-1]
        for t in range(len(self.p) - 1, -1, -1):
            p = self.p[t - 1] if t else self.p0
            matrix = self._matrix(t, p)[0]
            predicted = p @ matrix
            lost = later[predicted < self.faint].sum()
            later = p * (matrix @ (later / np.maximum(predicted, TINY)))
            if max(lost, later[p < self.faint].sum()) > 1e-9:
                self.failed = t
            if t:
                smoothed[t - 1] = later
        return later, smoothed

    def _mixtures(self, times: slice) -> tuple[Any, tuple[float, ...]]:
        """Ask the model for the steps into some positions, and say where the cells are."""
        (rows, _, t), x = self.data.part(times), (self.grid if times.start else self.first).points
        given = t + np.arange(len(rows))[:, None], x, None, rows.T[..., None]
        weights, means, sd = self.pieces.unchecked("transition_mixture", *given)
        cells = self.grid.points.item(0), self.grid.width, math.sqrt(-2 * math.log(self.cut))
        return (weights, np.ascontiguousarray(means), np.ravel(sd)), cells

    def _matrix(self, t: int, p: Array) -> tuple[Array, float]:
        """Give the probability of each step into position t, from the cells that `p` can be in.

        If the observation depends on both states it is included, less a log scale that is returned.
        """
        if self._constant is not None and (t or self.first is self.grid):
            return self._constant, 0.0
        x, K = (self.grid if t else self.first).points, len(self.grid.points)
        if self._mixed:
            (mixture, cells), matrix = self._mixtures(slice(t, t + 1)), np.zeros((len(x), K))
            _spread(np.sign(p), mixture, 0, cells, matrix)
            return matrix, 0.0
        alive, table = np.flatnonzero(p), np.full((len(x), K), -math.inf)
        for rows in np.array_split(alive, min(1 + alive.size * K // BLOCK, alive.size)):
            table[rows] = self._log_steps(t, x[rows])
        scale = max(float(table.max()), -1e300) if self.pieces.both_states else 0.0
        return _exp(table - scale, self.cut), scale


def _exp(logs: Array, cut: float) -> Array:
    """Exponentiate in place, with exact zeros below `cut`."""
    np.maximum(logs, -700.0, out=logs)
    np.exp(logs, out=logs)
    logs[logs < cut] = 0.0
    return logs


def moments(p: Array, grid: Grid) -> tuple[Array, Array]:
    """Return the mean and variance at each time."""
    centre = grid.points.mean()
    x = grid.points[:, 0] - centre
    mean = p @ x
    return centre + mean, np.maximum(p @ x**2 - mean**2, 0.0)
