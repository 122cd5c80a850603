"""The exact filter and smoother for a scalar state, or a finite one (chapters 7 and 24)."""

from typing import Any

import numpy as np

from hiddenstates._checks import Series, as_switch
from hiddenstates._kernel import Array
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.exact.finite import Chain, FiniteResult
from hiddenstates.exact.grid_search import Search, grid_pieces, scalar_pieces
from hiddenstates.exact.quadrature import Pass, moments
from hiddenstates.exact.results import GridResult
from hiddenstates.models import simulation
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import series_for


@requirement_of("filtering", "grid_filter")
@requirement_of("smoothing", "grid_smoother")
def _pieces(model: Any, method: str) -> Pieces:
    return (grid_pieces if offered(model, "state_values") else scalar_pieces)(model, method)


def grid_filter(
    model: Model, y: Any, *, bounds: Any = None, points: int | None = None, pit: bool = False
) -> Any:
    """Find the distribution of a scalar or finite state given the observations so far (chapter 7).

    For a model that lists its states, such as an `HMM`, those are the grid, and this is the forward
    recursion of chapter 24. The rest of this entry is about a continuous state.

    The integrals of the filter become sums over a grid. The grid is refined until the
    log-likelihood changes by less than 1e-4, and each mean and standard deviation by less than
    1e-4 standard deviations. For smooth densities the error that remains is far smaller.

    The range is tested at its ends. A separate peak that lies wholly outside it, where simulated
    paths do not go either, can be missed.

    Parameters
    ----------
    model : Model
        It needs ``log_transition``, ``log_observation`` and, unless the state at time 0 is known,
        ``log_initial``. Its ``draw_initial`` and ``draw_transition`` suggest the grid.
    y : array_like, shape (T,)
        The series. NaN is missing.
    bounds : (float, float), optional
        The range of the grid. Give it if the state is confined, as a positive one is.
    points : int, optional
        The number of points. Left to itself, the method uses at most 3,000.
    pit : bool, default False
        Also find each observation's probability integral transform, as its rank among 20,000
        simulated ones. This needs ``draw_observation``. Ties, as of counts, are broken at random.

    Returns
    -------
    GridResult or FiniteResult

    Warns
    -----
    RuntimeWarning
        If the range or the spacing cannot hold the answer. If no answer can be had at all, that
        is a ValueError.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> round(hs.grid_filter(level, hs.datasets.nile()).loglik, 3)
    -641.586
    """
    pieces, series = _pieces(model, "grid_filter"), series_for(model, y)
    pieces.require(simulation.NEEDS * as_switch("pit", pit))
    run, p = _solve(pieces, series, bounds, points, filtering=True)
    ranks, rng = np.full(series.values.shape, np.nan), np.random.default_rng(0)
    for t in np.flatnonzero(run.data.seen & pit).tolist():
        x, w = (run.grid.points, p[t - 1]) if t else (run.first.points, run.p0)
        ranks[t] = simulation.integral_transform(pieces, t, x, w, run.data.rows[t], rng)
    return _result(run, p, series, drop_scalar_axes(ranks) if pit else None)


def grid_smoother(model: Model, y: Any, *, bounds: Any = None, points: int | None = None) -> Any:
    """Find the distribution of a scalar or finite state given the whole series (chapter 7).

    For a model that lists its states, this is the forward-backward algorithm of chapter 24.

    Parameters
    ----------
    model, y, bounds, points
        As for `grid_filter`.

    Returns
    -------
    GridResult or FiniteResult

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> hs.grid_smoother(level, [14, 19]).mean.round(6)
    array([14., 15.])
    """
    pieces, series = _pieces(model, "grid_smoother"), series_for(model, y)
    return _result(*_solve(pieces, series, bounds, points, filtering=False), series, None)


def _solve(
    pieces: Pieces, series: Series, bounds: Any, points: int | None, *, filtering: bool
) -> tuple[Pass | Chain, Array]:
    """Give the forward pass, and the filtered or the smoothed probabilities."""
    if not offered(pieces.model, "state_values"):
        run, smoothed = Search(pieces, series, bounds, points).solve(filtering=filtering)
        return run, run.p if filtering else smoothed
    if bounds is not None or points is not None:
        raise ValueError("bounds and points are for a continuous state; leave them out.")
    chain = Chain.of(pieces, series)
    return chain, np.exp(chain.log_p if filtering else chain.log_smoothed())


def _result(run: Pass | Chain, p: Array, series: Series, pit: Array | None) -> Any:
    x, fields = run.grid.points, {"loglik": run.loglik, "log_predictive": run.log_predictive}
    fields |= {"pit": pit, "index": series.labels, "names": run.pieces.state_names()}
    if isinstance(run, Chain):
        return FiniteResult.of(p, x, fields)
    mean, cov = moments(p, run.grid)
    p /= run.grid.width
    return GridResult(grid=x[:, 0], density=p, mean=mean, cov=cov, **fields)  # type: ignore[arg-type]
