"""Independent draws of the whole state path of a linear Gaussian model (chapter 5)."""

from typing import Any

import numpy as np

from hiddenstates._checks import Seed, Series, as_count, as_rng, require_memory
from hiddenstates._kernel import Array
from hiddenstates.exact import precision, scalar, square_root
from hiddenstates.exact.kalman import (
    checked_series,
    filter_level,
    filter_with_links,
    require_finite,
    require_room,
    state_names,
)
from hiddenstates.models.components import LocalLevel
from hiddenstates.models.linear import LinearModel

_AT_A_TIME = 2_000_000  # numbers drawn between two chances to hear an interrupt


def ffbs(model: LinearModel, y: Any, *, draws: int = 1, rng: Seed = None) -> Array:
    """Draw paths of the states given `y`, by forward filtering and backward sampling (chapter 5).

    The series may have gaps, and any covariance may be singular.

    Parameters
    ----------
    model, y
        As for `kalman_filter`.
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
    series, generator = checked_series(model, y), as_rng(rng)
    draws, T, n = _shape(model, series, draws)
    step = 1 + _AT_A_TIME // (T * n)
    if isinstance(model, LocalLevel):
        paths, (m, C, _) = np.empty((draws, T)), filter_level(model, series)
        for first in range(0, draws, step):
            normals = generator.standard_normal(out=paths[first : first + step])
            scalar.draw_paths(m, C, model.level_var, normals)
    else:
        paths, (links, _) = np.empty((draws, T, n)), filter_with_links(model, series)
        for first in range(0, draws, step):
            piece = paths[first : first + step]
            square_root.draw_paths(model.to_dlm()._system, links, generator, piece)
    return _finished(paths)


def precision_sampler(model: LinearModel, y: Any, *, draws: int = 1, rng: Seed = None) -> Array:
    """Draw from the same distribution as `ffbs`, through its banded precision matrix (chapter 5).

    The series may have gaps, but V and W must be invertible.

    Parameters
    ----------
    model, y, draws, rng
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
    series, generator, dlm = checked_series(model, y), as_rng(rng), model.to_dlm()
    draws = _shape(model, series, draws)[0]
    precision.require_invertible(dlm, "the precision sampler", "hs.ffbs")
    require_room(model, series, 9)
    with np.errstate(over="ignore", invalid="ignore"):
        paths = precision.draw_paths(precision.blocks(dlm._system, series.values), draws, generator)
    return _finished(paths)


def _shape(model: LinearModel, series: Series, draws: int) -> tuple[int, int, int]:
    draws, T, n = as_count("draws", draws), len(series.values), len(state_names(model))
    require_memory(draws * T * n, f"draws={draws} paths", "draw fewer at a time")
    return draws, T, n


def _finished(paths: Array) -> Array:
    require_finite(paths)
    return paths[:, :, 0] if paths.shape[2:] == (1,) else paths
