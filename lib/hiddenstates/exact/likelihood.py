"""The exact likelihood, by the Kalman filter, a sum over finitely many states, or a grid."""

import math
from typing import Any

from hiddenstates._checks import Series
from hiddenstates.exact import grid_search
from hiddenstates.exact.finite import Chain
from hiddenstates.exact.grid_search import FINER, MOST_POINTS, WIDENINGS, Search, widened
from hiddenstates.exact.kalman import checked_log_likelihood
from hiddenstates.exact.quadrature import LOWER, ROUGH, TINY, UPPER, Pass
from hiddenstates.exact.tables import Grid
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import data_for, series_for

EDGE = 1e-10  # the most probability that the cell at either end may hold
ROUGHNESS = 1e-3  # the error of a grid with twice the spacing. Ours is its square, or far less
SHORT = 1e-26  # the least probable step that is tried at first: 11 standard deviations


def log_likelihood(model: Model, y: Any) -> float:
    """Return the log density of the observed values, the states integrated out (chapters 3 and 8).

    It takes the best exact route that the model allows: the Kalman filter for a linear model, a sum
    for one that lists its states, and the grid of `grid_filter` for a scalar state. A model that
    suggests its own grid, as the SV models do, takes about a millisecond for 1,000 values. `Model`
    lists such shortcuts. For any other model, use the ``loglik`` of `particle_filter`.

    For a linear model, memory does not grow with the length of a float array or Series. Ten or
    more series with independent noises are first collapsed, which takes some, so that time grows
    only in proportion to their number. Every observation counts, the first ones too, so the value
    depends on C0. With ``np.inf`` in C0 it is the diffuse log-likelihood of Durbin and Koopman
    (2012) and statsmodels. An observation that the model forecasts with no error at all adds
    nothing if it agrees, and is an error if it does not.

    Parameters
    ----------
    model : Model
        The model.
    y : array_like, shape (T,) or (T, observations)
        The series, oldest first. NaN is missing.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> round(hs.log_likelihood(level, hs.datasets.nile()), 3)
    -641.586
    """
    pieces, series = exact_route(model, "log_likelihood"), series_for(model, y)
    if pieces is None:
        return checked_log_likelihood(model, series)
    if offered(model, "state_values"):
        return Chain.of(pieces, series).loglik
    return GridLikelihood(pieces, series).start.loglik


@requirement_of("filtering", "log_likelihood")
def exact_route(model: Any, method: str) -> Pieces | None:
    """Give the pieces to sum over, or None if the Kalman filter will do."""
    require_model(model)
    if offered(model, "to_dlm"):
        return None
    own = offered(model, "state_values") or hasattr(model, "state_grid")
    return (grid_search.grid_pieces if own else grid_search.scalar_pieces)(model, method)


class GridLikelihood:
    """The likelihood of one series, as a function of the model, by one pass for each if it can be.

    A pass starts from the grid that the model suggests, or else from that of the last full search.
    Either is only a guess, which is widened and refined until the pass finds no fault with it.
    """

    def __init__(self, pieces: Pieces, series: Series) -> None:
        self.pieces, self.series, self.data = pieces, series, data_for(pieces.model, series)
        self.roughness, self.budget = ROUGHNESS, math.inf
        self.searched: Search | None = None
        self.random_start = grid_search.known_start(pieces) is None
        self.start = self.certain(pieces.source)

    def certain(self, model: Any) -> Pass:
        """Return a pass whose likelihood is right, or has been warned of, or raise an error."""
        if run := (self.searched is None and self.quick(model)):
            return run
        if self.pieces.vector:
            raise ValueError(
                f"No grid can hold the likelihood of y under {model!r}. Check that the model's "
                "values suit the scale of y, and that none is very near the end of its range."
            )
        self.searched = Search(self.pieces.of(model), self.series, None, None)
        run, _ = self.searched.solve(filtering=False)
        self.roughness, self.searched.spacing = max(ROUGHNESS, 3 * run.worst[ROUGH]), run.grid.width
        return run

    def quick(self, model: Any, end: int | None = None) -> Pass | None:
        """Return a pass with no signs of a poor grid, or None if there is none within reach."""
        pieces, options = self.pieces.of(model), {"keep": False, "budget": self.budget}
        known = None if self.random_start else grid_search.known_start(pieces)
        data = self.data.part(slice(0, end))
        start = None if known is None else Grid(known, 1.0)
        if search := self.searched:
            first, span, spacing, regimes = search.first, search.range, search.spacing, 1
        elif hasattr(model, "state_grid"):
            low, high, spacing, regimes = [*model.state_grid(), 1][:4]
            first = span = low, high
        else:
            return None
        cut = SHORT
        for _ in range(WIDENINGS):
            count = math.ceil(min((span[1] - span[0]) / spacing, 1e9))
            resolved = spacing > 1e-11 * max(map(abs, span))
            if not resolved or count * regimes > MOST_POINTS or pieces.n != 1 + (regimes > 1):
                return None
            grid = Grid.over(*span, count, regimes)
            before = start or (grid if first == span else Grid.over(*first, count, regimes))
            run = Pass(pieces, data, before, grid, cut=cut, **options)  # type: ignore[arg-type]
            ends = run.worst[LOWER] > EDGE, run.worst[UPPER] > EDGE
            if run.entries > self.budget:
                return None
            if run.failed >= 0 and cut == SHORT:
                cut = TINY
            elif run.failed >= 0 or any(ends):
                wider = widened(span, ends if any(ends) else (True, True))
                first, span = wider if first == span else first, wider
            elif not start and any(ends := tuple(run.p0_early[[0, -1]] > 10 * EDGE)):
                first = widened(first, ends)
            elif run.worst[ROUGH] > self.roughness:
                spacing /= FINER
            else:
                return run
        return None
