"""Paths of the state given the whole series, by going back through a filter's clouds."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_count, require_memory
from hiddenstates._kernel import Array, undisturbed
from hiddenstates._progress import Progress
from hiddenstates.models.general import Model
from hiddenstates.models.linear import LinearModel, drop_scalar_axes
from hiddenstates.models.vector import is_singular
from hiddenstates.smc import problem
from hiddenstates.smc.backward import compiled_step_back, step_back
from hiddenstates.smc.engine import Engine, warn_of_collapse
from hiddenstates.smc.filter import checked_size, start, state_names
from hiddenstates.smc.loop import Record, moments
from hiddenstates.smc.pieces import Plain, compiled
from hiddenstates.smc.resampling import MULTINOMIAL, Indices, choose
from hiddenstates.smc.results import ParticlePaths

WORK = 2_000_000  # path-steps between chances to hear Ctrl-C
PAIRS = 30_000  # transition densities in one call, few enough to stay in the processor's cache


def particle_smoother(
    model: Model | LinearModel,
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
    series, M = problem.series_for(model, y), as_count("paths", paths)
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f"method is {method!r}; choose from {', '.join(_METHODS)}.")
    settings = problem.read_settings(model, guided, look_ahead, resampling, threshold)
    pieces = problem.read_model(model, "particle_smoother", settings)
    if method != "genealogy":
        pieces.require(["log_transition"])
        if isinstance(model, LinearModel) and is_singular(model.to_dlm().W):
            raise ValueError(
                "model has a state with no noise of its own, so its transition has no density; "
                "use method='genealogy', or hs.ffbs."
            )
    engine, rows = start(pieces, checked_size(particles), settings, rng), series.values
    (N, n), T, rows = engine.cloud.x.shape, len(rows), pieces.model._rows(rows)
    names, what = state_names(pieces, n), f"{N} particles and {M} paths over {T} times"
    require_memory(T * (N * (n + 2) + M * n), what, "ask for fewer")
    record = engine.run(rows, series.describe, True, progress)
    warn_of_collapse(record, rows, N, settings, series.describe)

    x, bar = np.empty((T, M, n)), Progress(progress, T, "step")
    chosen = _independent(record.weights[-1], M, engine.rng)
    x[-1] = record.particles[-1, chosen]
    try:
        for t in _METHODS[method](engine, record, np.array(rows, order="C"), chosen, x):
            bar.show(T - t)
    finally:
        bar.close()
    mean, cov, equal = np.empty((T, n)), np.empty((T, n, n)), np.full(M, 1 / M)
    for t in range(T):
        moments(x[t], equal, mean[t], cov[t])
    return ParticlePaths(
        paths=x.swapaxes(0, 1) if n > 1 else x[..., 0].T,
        mean=drop_scalar_axes(mean),
        cov=drop_scalar_axes(cov),
        loglik=engine.cloud.loglik,
        index=series.labels,
        names=names,
    )


def _independent(w: Array, size: int, rng: np.random.Generator) -> Indices:
    drawn = np.empty(size, np.int64)
    choose(MULTINOMIAL, w, rng, drawn)
    return rng.permutation(drawn)


def _impossible(plain: Plain, t: int) -> ValueError:
    return ValueError(
        f"{plain.pieces.name}.log_transition returned -inf at t={t} for a step that the filter "
        "took; make it describe the same distribution as draw_transition."
    )


# Each method is given the places of the paths' last particles. It fills the rest of x, from the
# end, and yields how far back it has come.


def _genealogy(_: Engine, record: Record, y: Array, chosen: Indices, x: Array) -> Iterator[int]:
    for t in range(len(y) - 1, 0, -1):
        chosen = record.ancestors[t, chosen]
        x[t - 1] = record.particles[t - 1, chosen]
        yield t


def _metropolis(
    engine: Engine, record: Record, y: Array, chosen: Indices, x: Array
) -> Iterator[int]:
    """Go compiled if we can. As in the filter, whatever goes wrong there is repeated in NumPy."""
    plain, lagged, rng = engine.plain, engine.settings.lagged, engine.rng
    seen, bound = ~np.isnan(y).all(axis=1), None
    size = max(WORK // max(x.shape[1], len(engine.cloud.x)), 1)
    if engine.compiles and seen.any():
        names = ["draw_transition", "log_transition", *["log_observation_from"] * lagged]
        row = int(seen.argmax())
        bound = compiled(plain, names, row, record.particles[row, :50], y[row])
    for begin in range(len(y) - 1, 0, -size):
        stop, reached = max(begin - size, 0), None
        given = lagged, begin, stop, y, seen, record, chosen, rng, x
        if bound:
            state, places, step = rng.bit_generator.state, chosen.copy(), compiled_step_back()
            with undisturbed(), suppress(Exception):
                reached = step(bound.box, bound.theta, *given)
            if reached != stop:
                rng.bit_generator.state, chosen[:], bound = state, places, None
        if reached != stop and (t := step_back(plain.bound().box, plain, *given)) != stop:
            raise _impossible(plain, t)
        yield stop


def _backward(engine: Engine, record: Record, y: Array, _: Indices, x: Array) -> Iterator[int]:
    plain, size = engine.plain, max(PAIRS // len(engine.cloud.x), 1)
    for t in range(len(y) - 1, 0, -1):
        before = record.particles[t - 1]
        with np.errstate(divide="ignore"):
            log_w = np.log(record.weights[t - 1])
        for first in range(0, x.shape[1], size):
            after = x[t, first : first + size]
            pairs = np.tile(before, (len(after), 1)), np.repeat(after, len(before), axis=0)
            log_p = plain.log_transition(t, *pairs)
            if engine.settings.lagged and not np.isnan(y[t]).all():
                log_p += plain.log_observation_from(t, *pairs, y[t])
            log_p = log_p.reshape(len(after), -1) + log_w
            if (top := log_p.max(axis=1, keepdims=True)).min() == -np.inf:
                raise _impossible(plain, t)
            ends = np.exp(log_p - top).cumsum(axis=1)
            chosen = (ends > engine.rng.random(top.shape) * ends[:, -1:]).argmax(axis=1)
            x[t - 1, first : first + size] = before[chosen]
        yield t


_METHODS = {"metropolis": _metropolis, "backward": _backward, "genealogy": _genealogy}
