"""The one forecast: from a model, a fit or draws (chapters 2, 4 and 21)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._calendar import future_labels
from hiddenstates._checks import Seed, Series, as_count, as_rng, require_memory
from hiddenstates._kernel import Array, read_only
from hiddenstates._progress import Progress
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.draws.result import Draws
from hiddenstates.exact.finite import Chain
from hiddenstates.exact.fit import Fit
from hiddenstates.exact.grid_search import grid_pieces
from hiddenstates.exact.kalman import checked_filter
from hiddenstates.exact.results import Forecast
from hiddenstates.exact.start import doubt_default_start
from hiddenstates.models import simulation
from hiddenstates.models.compiled import Program
from hiddenstates.models.matrices import covariance_root
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import data_for, dates_of, series_for
from hiddenstates.smc.engine import BOOTSTRAP, Engine, as_particles
from hiddenstates.smc.resampling import resample

PATHS, NUMBERS = 4000, 2_000_000  # by default we draw this many paths, or this many numbers


@requirement_of("forecasting", "forecast")
def _pieces(model: Any, method: str, filtered: bool = True) -> Pieces:
    require_model(model)
    if offered(model, "to_dlm"):  # its filter is exact, and may have a diffuse start
        return Pieces(model, method, ["draw_transition", "draw_observation"])
    return Pieces(model, method, [*simulation.NEEDS, *["log_observation"] * filtered])


def forecast(
    model: Model | Fit[Any] | Draws,
    y: Any,
    *,
    steps: int,
    paths: int | None = None,
    particles: int = 10_000,
    progress: bool = True,
    rng: Seed = None,
) -> Forecast:
    """Forecast the observations and states beyond the end of a series (chapters 2, 4 and 21).

    A linear model's forecast is exact. Any other model is filtered, exactly if it lists its states
    and otherwise by particles, and simulated onwards, for which it needs ``draw_observation``. From
    draws, each path has parameters and a last state of its own, so the forecast allows for our
    doubt about both.

    Parameters
    ----------
    model : Model, Fit or Draws
        Its covariates, and any matrices that vary, must cover ``len(y) + steps`` times. To give
        longer ones to a fit or to draws, use ``dataclasses.replace(result, model=...)``.
    y : array_like, shape (T,) or (T, observations)
        The series. For draws, it must be the one that they were drawn for.
    steps : int
        How many steps ahead to go.
    paths : int, optional
        How many futures to draw. The default is 4,000, or fewer if they would be very large.
    particles : int, default 10000
        The size of the filter, if one is needed.
    progress, rng
        As for `particle_filter`.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> ahead = hs.forecast(level, hs.datasets.nile(), steps=2)
    >>> ahead.index.year.tolist(), ahead.mean.round(), ahead.sd.round()
    ([1971, 1972], array([798., 798.]), array([144., 149.]))
    """
    post, model = (model if isinstance(model, Draws) else None), _model_of(model)
    pieces = _pieces(model, "forecast", not post)
    steps = as_count("steps", steps)
    generator = as_rng(rng)
    series, N = series_for(model, y, steps=steps), as_particles(particles)
    (T, p), n = series.values.shape, pieces.draw_initial(1, np.random.default_rng(0)).shape[1]
    M = (
        max(min(PATHS, NUMBERS // (steps * (n + p))), 2)
        if paths is None
        else as_count("paths", paths, 2)
    )
    require_memory(
        steps * (20 * n * n + 3 * M * (n + p)), f"steps={steps} with paths={M}", "ask for fewer"
    )

    # A model with lags needs the last observations, so a gap at the end is simulated too.
    end = series.end() if pieces.lags else T
    exact = None
    if post:
        starts = list(_from_draws(post, pieces, series, end, M))
    elif offered(model, "to_dlm"):
        longer = read_only(np.vstack([series.values, np.full((steps, p), np.nan)]))
        exact = checked_filter(model, series._replace(values=longer))
        doubt_default_start(model, series)
        root = covariance_root("The filtered covariance", exact.cov[T - 1].reshape(n, n))
        starts = [(pieces, exact.mean[T - 1] + generator.standard_normal((M, n)) @ root.T)]
    elif offered(model, "state_values") and pieces.has("log_transition"):
        chain = Chain.of(grid_pieces(model, "forecast"), series)
        last = generator.choice(chain.grid.points, M, p=np.exp(chain.log_p[end - 1]))
        starts = [(pieces, last)]
    else:
        starts = [(pieces, _filtered(pieces, series, end, N, M, progress, generator))]

    drawn = []
    with Progress(progress, len(starts), "draw") as bar:
        for own, cloud in starts:
            drawn.append(
                simulation.go_on(own, cloud, series.values[:end], T - end + steps, generator)
            )
            bar.show(len(drawn))
    x, future = (np.vstack(part)[:M, -steps:] for part in zip(*drawn, strict=True))
    moments = [*_moments(future), *_moments(x)]
    if exact:
        moments = [
            M[T:].copy() for M in (exact.forecast_mean, exact.forecast_cov, exact.mean, exact.cov)
        ]
    return Forecast(
        **dict(zip(["mean", "cov", "state_mean", "state_cov"], moments, strict=True)),
        paths=future if p > 1 else future[..., 0],
        state_paths=x if n > 1 else x[..., 0],
        index=_future_dates(model, series, steps),
        names=series.columns,
        state_names=pieces.state_names(),
        exact=exact is not None,
    )


def _model_of(source: Any) -> Any:
    if isinstance(source, Draws) and source.model is None:
        raise ValueError(
            "model is draws from a file, which holds no model; give one, as in "
            "hs.load_draws(path, model=...)."
        )
    return source.model if isinstance(source, Draws | Fit) else source


def _filtered(
    pieces: Pieces, series: Series, end: int, N: int, M: int, progress: bool, rng: Any
) -> Any:
    """Draw M states at position `end - 1`, given the observations so far."""
    data = data_for(pieces.model, series).part(slice(0, end))
    engine = Engine(pieces, N, BOOTSTRAP, rng)
    engine.filter(Program(pieces, data), data, (), progress, series.describe)
    return engine.cloud.x[rng.permutation(resample(engine.cloud.w, size=M, rng=rng))]


def _from_draws(post: Draws, pieces: Pieces, series: Series, end: int, M: int) -> Iterator[Any]:
    """Give each of some evenly spaced draws' model, and copies of its state."""
    if not post._is_for(series.values):
        raise ValueError(
            "y is not the series of these draws, or its covariates differ; give theirs."
        )
    if not (kept := post.paths.shape[0] * post.paths.shape[1]):
        raise ValueError("forecast needs paths, and this run kept none; run it with paths=1000.")
    states = post.paths[:, :, end - 1].reshape(kept, -1)
    values = {name: post[name][:, post.path_draws].ravel() for name in post}
    copies = np.bincount(np.arange(M) * kept // M)
    for i in np.flatnonzero(copies):
        model = (
            pieces.source._with({k: float(v[i]) for k, v in values.items()})
            if values
            else pieces.source
        )
        yield pieces.of(model), np.tile(states[i], (copies[i], 1))


def _moments(paths: Array) -> tuple[Array, Array]:
    errors = paths - (mean := paths.mean(axis=0))
    cov = np.einsum("mti,mtj->tij", errors, errors) / (len(paths) - 1)
    return drop_scalar_axes(mean), drop_scalar_axes(cov)


def _future_dates(model: Model, series: Series, steps: int) -> pd.Index:
    dated = (dates for X in model._covariates().values() if (dates := dates_of(X)) is not None)
    T = len(series.values)
    dates = next(dated, None)
    return future_labels(series.labels, steps) if dates is None else dates[T : T + steps]
