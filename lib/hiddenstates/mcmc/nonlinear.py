"""The posterior of a nonlinear model with a scalar state, by single-site updates (chapter 7)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_finite, as_names, as_positive
from hiddenstates.draws.record import Layout
from hiddenstates.draws.result import Draws
from hiddenstates.draws.runner import Plan, run
from hiddenstates.exact.grid_search import known_start, scalar_pieces
from hiddenstates.exact.paths import ffbs
from hiddenstates.mcmc.single_site import SiteChain, first_path
from hiddenstates.models.compiled import Program
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import fields_of
from hiddenstates.models.protocol import alternatives, offered, requirement_of
from hiddenstates.models.series import data_for, series_for

requirement_of("smoothing", "sample_nonlinear")(scalar_pieces)


def sample_nonlinear(
    model: Model,
    y: Any,
    *,
    step: float | None = None,
    start: Any = None,
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    draws: int = 5000,
    burn: int = 1000,
    thin: int = 1,
    chains: int = 1,
    workers: int | None = None,
    paths: int | None = None,
    resume: Draws | None = None,
    progress: bool = True,
    rng: Seed = None,
) -> Draws:
    """Sample a scalar state by random-walk Metropolis, one time at a time (chapter 7).

    For a `NonlinearGrowth`, each sweep also draws the five parameters from their conjugate
    distributions. Any other model keeps its parameters as they are: `particle_gibbs` draws them.

    A chain that moves one state at a time can stay in one peak of the posterior for ever, with
    no sign of trouble. Run several chains, and compare with `grid_smoother`.

    Parameters
    ----------
    model, y
        As for `grid_filter`. A density of NaN at a proposed state counts as zero.
    step : float, optional
        The standard deviation of every proposal. By default each time has its own, which is
        tuned during burn-in.
    start : array_like, shape (T,), optional
        The path that every chain starts from. By default each chain builds its own, going
        forwards and choosing among random steps by how well they fit the observation. Give it
        if the state's prior is very vague. A linear model starts from an exact draw.
    prior : dict, optional
        For a `NonlinearGrowth` only. ``"obs_var"`` and ``"state_var"`` take
        ``scipy.stats.invgamma``. Given ``state_var``, the three coefficients are normal, with
        mean ``"coef_mean"`` and covariance ``state_var`` times the matrix ``"coef_scale"``. The
        defaults are Lopes', whatever the model's values: IG(3, 2), IG(3, 20), (0.5, 25, 8) and
        diag(0.0025, 0.1, 0.04).
    fixed : list of str, optional
        Parameters to hold at the model's values: ``obs_var``, the other four, or all five.
    draws, burn, thin, chains, workers, paths, resume, progress, rng
        As for `sample_dlm`.

    Returns
    -------
    Draws

    Examples
    --------
    >>> model = hs.NonlinearGrowth()
    >>> series = model.simulate(100, rng=1)
    >>> hs.sample_nonlinear(model, series.y, start=series.states, draws=1000, rng=2)["beta"].shape
    (1, 1000)
    """
    pieces, series = scalar_pieces(model, "sample_nonlinear"), series_for(model, y)
    plan = Plan(draws, burn, thin, chains, workers, paths, progress, resume)
    step = None if step is None else as_positive("step", step)
    start, T = None if start is None else as_finite("start", start), len(series.values)
    if start is not None and start.shape != (T,):
        raise ValueError(f"start has shape {start.shape}; give a path of shape ({T},).")
    free, update, words = _read_prior(model, prior, fixed)
    layout = Layout(
        parameters=tuple(free),
        stats=("acceptance",),
        index=series.labels,
        state_names=("x",),
        description=f"single-site Metropolis for {model!r}{words and ', with '}{words}",
        model=model,
        y=series.values,
    )
    known, data = known_start(pieces) is not None, data_for(pieces.model, series)
    pieces.needs += ["log_initial"] * (not known)
    program = Program(pieces, data)

    def begin(number: int, rng: np.random.Generator) -> SiteChain:
        path = ffbs(model, y, rng=rng)[0] if start is None and offered(model, "to_dlm") else start
        x, typical = first_path(pieces, series, data, path, rng)
        steps = np.full(T + 1, step or typical)
        steps[0] *= not known
        return SiteChain(program, data, (x, steps, step is None), free, update, rng)

    return run(begin, layout, plan, rng, compiled=program.box is not None)


def _read_prior(model: Any, prior: Any, fixed: Iterable[str]) -> Any:
    if conjugate := offered(model, "conjugate_prior"):
        return conjugate(prior, fixed)
    if prior is not None:
        raise ValueError(
            f"prior is given, but only the states of a {type(model).__name__} are sampled here; "
            f"leave it out.{alternatives(model, 'pmmh')}"
        )
    as_names("fixed", fixed, model._parameters() | fields_of(model))
    return [], None, ""
