"""Paths of the state given the whole series, by going back through a filter's clouds."""

from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_choice, as_count, as_rng, require_memory
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.models.compiled import Program
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import requirement_of
from hiddenstates.models.series import data_for, series_for
from hiddenstates.smc.backward import METHODS, draw_paths
from hiddenstates.smc.engine import BOOTSTRAP, EVERYTHING, Engine, as_particles, filter_pieces
from hiddenstates.smc.loop import Settings, moments
from hiddenstates.smc.results import ParticlePaths


@requirement_of("smoothing", "particle_smoother")
def _pieces(model: Any, method: str, settings: Settings = BOOTSTRAP, moves: bool = True) -> Pieces:
    try:
        return filter_pieces(model, method, settings, ["log_transition"] * moves)
    except (TypeError, ValueError) as error:
        filter_pieces(model, method, settings)
        raise type(error)(f"{error} method='genealogy' needs no transition density.") from None


def particle_smoother(
    model: Model,
    y: Any,
    *,
    particles: int = 1000,
    paths: int = 1000,
    method: str = "metropolis",
    guided: bool = False,
    look_ahead: bool = False,
    resampling: str = "systematic",
    threshold: float = 0.5,
    progress: bool = True,
    rng: Seed = None,
) -> ParticlePaths:
    """Draw paths of the state given the whole series (chapter 13).

    Parameters
    ----------
    model, y, particles, guided, look_ahead, resampling, threshold, progress, rng
        As for `particle_filter`. The model needs ``log_transition`` too, except for a genealogy.
    paths : int, default 1000
        How many to draw.
    method : {"metropolis", "backward", "genealogy"}
        How a path finds its previous state. ``"backward"`` weighs every particle, as Godsill,
        Doucet and West do, and takes time in proportion to `particles` times `paths`.
        ``"metropolis"`` starts at the parent and makes two Metropolis moves, in time that is
        linear in each. ``"genealogy"`` takes the parent, so early times have few distinct values.

    Returns
    -------
    ParticlePaths

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> hs.particle_smoother(level, [14, 19], particles=10_000, rng=1).mean.round()
    array([14., 15.])
    """
    method, M = as_choice("method", method, METHODS), as_count("paths", paths)
    settings = Settings.read(guided, look_ahead, resampling, threshold)
    pieces = _pieces(model, "particle_smoother", settings, method != "genealogy")
    series, N = series_for(model, y), as_particles(particles)
    engine, data = Engine(pieces, N, settings, as_rng(rng)), data_for(pieces.model, series)
    names, T, n = pieces.state_names(), len(data.rows), pieces.n
    require_memory(
        T * (N * (n + 2) + M * n), f"{N} particles and {M} paths over {T} times", "ask for fewer"
    )
    program = Program(pieces, data)
    record = engine.filter(program, data, EVERYTHING, progress, series.describe)
    x = draw_paths(engine, program, data, record, M, method, progress)[1:]
    mean, cov, equal = np.empty((T, n)), np.empty((T, n, n)), np.full(M, 1 / M)
    for t in range(T):
        moments(x[t], equal, mean[t], cov[t])
    return ParticlePaths(
        paths=x.swapaxes(0, 1) if n > 1 else x[..., 0].T,
        mean=drop_scalar_axes(mean),
        cov=drop_scalar_axes(cov),
        loglik=engine.loglik,
        index=series.labels,
        names=names,
    )
