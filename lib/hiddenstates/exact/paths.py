"""Independent draws of the whole path of a linear Gaussian or finite state (chapters 5 and 24)."""

from typing import Any

import numpy as np

from hiddenstates._checks import Seed, Series, as_count, as_rng, require_memory
from hiddenstates._kernel import Array
from hiddenstates._progress import batches
from hiddenstates.exact import local_level, precision, square_root
from hiddenstates.exact.finite import Chain
from hiddenstates.exact.grid_search import grid_pieces
from hiddenstates.exact.kalman import (
    checked_pass,
    filter_level,
    require_finite,
    require_room,
    state_names,
)
from hiddenstates.exact.start import doubt_default_start
from hiddenstates.models.linear import DLM, LinearModel, dlm_of, level_of, require_linear
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import series_for


@requirement_of("smoothing", "ffbs")
def _listed(model: Any, method: str) -> Pieces | None:
    """Give the pieces of a model that lists its states. Any other must be linear."""
    if offered(model, "state_values"):
        return grid_pieces(model, method)
    require_linear(model, method)
    return None


def ffbs(model: Model, y: Any, *, draws: int = 1, rng: Seed = None) -> Array:
    """Draw paths of the states given `y`, by forward filtering and backward sampling (chapter 5).

    The series may have gaps, and any covariance may be singular.

    Parameters
    ----------
    model, y
        As for `kalman_filter`. The model may also be one that lists its states, such as an `HMM`.
    draws : int, default 1
        The number of independent paths.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray, shape (draws, T) or (draws, T, states)

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> paths = hs.ffbs(level, hs.datasets.nile(), draws=1000, rng=1)
    >>> paths.shape, bool(np.mean(paths[:, 19] > paths[:, 39]) > 0.99)  # 1890 above 1910
    ((1000, 100), True)
    """
    pieces, series, generator = _listed(model, "ffbs"), series_for(model, y), as_rng(rng)
    draws, T = _shape(series, draws, pieces.n if pieces else len(state_names(model)))
    if pieces:
        return _finished(Chain.of(pieces, series).draw_paths(draws, generator))
    if level := level_of(model):
        paths, (m, C, _) = np.empty((draws, T)), filter_level(level, series)
        for some in batches(draws, 2e6 / T):
            local_level.draw_paths(m, C, level[1], generator.standard_normal(out=paths[some]))
    else:
        paths = from_time_zero(model, series, draws, generator)[:, 1:]
    doubt_default_start(model, series)
    return _finished(paths)


def from_time_zero(model: Any, series: Series, draws: int, rng: np.random.Generator) -> Array:
    """Draw paths of shape (draws, T + 1, states)."""
    require_room(model, series, 3)
    links = checked_pass(model, series, "links", system := dlm_of(model)._system).kept
    return square_root.draw_paths(system, links, draws, rng)


@requirement_of("smoothing", "precision_sampler")
def _invertible(model: Any, method: str) -> DLM:
    precision.require_invertible(dlm := dlm_of(model, method), "the precision sampler", "hs.ffbs")
    return dlm


def precision_sampler(model: LinearModel, y: Any, *, draws: int = 1, rng: Seed = None) -> Array:
    """Draw from the same distribution as `ffbs`, through its banded precision matrix (chapter 5).

    The series may have gaps, but V and W must be invertible.

    Parameters
    ----------
    model, y
        As for `kalman_filter`.
    draws, rng
        As for `ffbs`.

    Returns
    -------
    ndarray, shape (draws, T) or (draws, T, states)

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> hs.precision_sampler(level, [14, 19], draws=10_000, rng=1).mean(axis=0).round()
    array([14., 15.])
    """
    dlm, generator = _invertible(model, "precision_sampler"), as_rng(rng)
    draws = _shape(series := series_for(model, y), draws, len(dlm.m0))[0]
    require_room(model, series, 9)
    doubt_default_start(model, series)
    with np.errstate(over="ignore", invalid="ignore"):
        paths = precision.draw_paths(precision.blocks(dlm._system, series.values), draws, generator)
    return _finished(paths)


def _shape(series: Series, draws: int, n: int) -> tuple[int, int]:
    draws, T = as_count("draws", draws), len(series.values)
    require_memory(draws * T * n, f"draws={draws} paths", "draw fewer at a time")
    return draws, T


def _finished(paths: Array) -> Array:
    require_finite(paths)
    return paths[:, :, 0] if paths.shape[2:] == (1,) else paths
