"""The particle filter, for a whole series or for one observation at a time (chapters 12, 13)."""

import copy
from typing import Any, Self

import numpy as np

from hiddenstates._checks import Seed, Series, as_rng, require_memory
from hiddenstates._kernel import Array, read_only
from hiddenstates.models.general import Model, Pieces
from hiddenstates.models.linear import LinearModel, drop_scalar_axes
from hiddenstates.models.vector import VectorDLM
from hiddenstates.smc import loop, problem
from hiddenstates.smc.engine import Describe, Engine, warn_of_collapse
from hiddenstates.smc.loop import Record
from hiddenstates.smc.pieces import Plain, as_cloud
from hiddenstates.smc.results import ParticleResult
from hiddenstates.smc.stream import Stream, describer


def particle_filter(
    model: Model | LinearModel,
    y: Any,
    *,
    particles: int = 1000,
    guided: bool = False,
    look_ahead: bool = False,
    resampling: str = "systematic",
    threshold: float = 0.5,
    history: bool = False,
    progress: bool = True,
    rng: Seed = None,
) -> ParticleResult:
    """Estimate the state given the observations so far, and the likelihood (chapters 12, 13).

    The default is the bootstrap filter. Memory does not grow with T times N unless you ask for
    the history.

    Parameters
    ----------
    model : Model, or a linear model
        It needs ``draw_initial``, ``draw_transition`` and ``log_observation``. The state may be a
        vector, and some or all of its entries may be whole numbers.
    y : array_like, shape (T,) or (T, observations)
        The series. Where it is missing, the particles move and are not weighed.
    particles : int, default 1000
        N, the size of the cloud.
    guided : bool, default False
        Move the particles with the model's ``draw_proposal``. This needs ``log_proposal`` and
        ``log_transition`` too.
    look_ahead : bool, default False
        Choose parents with the help of the model's ``log_lookahead``: the auxiliary filter.
    resampling : {"systematic", "stratified", "residual", "multinomial"}
        As for `resample`.
    threshold : float, default 0.5
        Resample when the effective size is below this share of N. With 1 that is whenever the
        weights are unequal, and with 0 it is never.
    history : bool, default False
        Keep every cloud, with its weights and ancestors.
    progress : bool, default True
        Show a bar if the run lasts more than two seconds.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ParticleResult

    Warns
    -----
    RuntimeWarning
        If the effective size falls below both 10 and 2% of N, or to about 1. If every weight is
        zero, that is a ValueError. Both name the date.

    Examples
    --------
    >>> sv = hs.SV(mu=-0.9, phi=0.975, sigma=0.16)
    >>> y = sv.simulate(200, rng=1).y
    >>> estimate = hs.particle_filter(sv, y, particles=10_000, rng=2)
    >>> abs(estimate.loglik - hs.log_likelihood(sv, y)) < 0.3
    True
    """
    series, history = problem.series_for(model, y), problem.as_switch("history", history)
    settings = problem.read_settings(model, guided, look_ahead, resampling, threshold)
    pieces = problem.read_model(model, "particle_filter", settings)
    engine, rows = start(pieces, particles, settings, rng), pieces.model._rows(series.values)
    names = state_names(pieces, engine.cloud.x.shape[1])
    record = engine.run(rows, series.describe, history, progress)
    warn_of_collapse(record, rows, particles, settings, series.describe)
    scalar = len(names) == 1
    return ParticleResult(
        **common_fields(record, series, names),
        loglik=engine.cloud.loglik,
        particles=(record.particles[..., 0] if scalar else record.particles) if history else None,
        weights=record.weights if history else None,
        ancestors=record.ancestors if history else None,
    )


def checked_size(particles: Any) -> int:
    """Return a number of particles that there is room for."""
    N = problem.as_particles(particles)
    require_memory(16 * N, f"particles={N}", "use fewer")
    return N


def start(pieces: Pieces, particles: int, settings: loop.Settings, rng: Seed) -> Engine:
    """Draw the cloud at time 0."""
    generator = as_rng(rng)
    x = pieces.draw_initial(checked_size(particles), generator)
    compiles = not isinstance(pieces.model, VectorDLM)
    return Engine(Plain(pieces, x.ndim > 1), as_cloud(x), settings, generator, compiles)


def state_names(pieces: Pieces, n: int) -> tuple[str, ...]:
    """Give the model's names for its n states, or make some."""
    names = getattr(pieces.model, "state_names", [f"x[{i}]" for i in range(n)])
    if not isinstance(names, list | tuple) or not len(names) == len(set(names)) == n:
        raise ValueError(f"{pieces.name}.state_names is {names!r}; list {n} different name(s).")
    return tuple(map(str, names))


def common_fields(record: Record, series: Series, names: tuple[str, ...]) -> dict[str, Any]:
    """Give what every filter's result has. The named states come first in the cloud."""
    n = len(names)
    return {
        "mean": drop_scalar_axes(record.mean[:, :n].copy()),
        "cov": drop_scalar_axes(record.cov[:, :n, :n].copy()),
        "log_predictive": record.log_predictive,
        "ess": record.ess,
        "survival": record.survival,
        "index": series.labels,
        "names": names,
    }


class OnlineFilter:
    """A particle filter that is fed one observation at a time (chapter 12).

    With the same seed, it gives the same numbers as `particle_filter`. An update that raises an
    error leaves the filter as it was.

    Parameters
    ----------
    model, particles, guided, look_ahead, resampling, threshold, rng
        As for `particle_filter`.

    Attributes
    ----------
    mean, cov, ess, loglik
        As in the result of `particle_filter`, for the latest time alone.
    particles, weights : ndarray
        The current cloud.
    t : int
        The number of updates so far.

    Examples
    --------
    >>> sv = hs.SV(mu=-0.9, phi=0.975, sigma=0.16)
    >>> online = hs.OnlineFilter(sv, rng=1)
    >>> for y in [0.3, None, -1.2]:
    ...     _ = online.update(y)
    >>> online.loglik == hs.particle_filter(sv, [0.3, None, -1.2], rng=1).loglik
    True
    """

    def __init__(
        self,
        model: Model | LinearModel,
        *,
        particles: int = 1000,
        guided: bool = False,
        look_ahead: bool = False,
        resampling: str = "systematic",
        threshold: float = 0.5,
        rng: Seed = None,
    ) -> None:
        settings = problem.read_settings(model, guided, look_ahead, resampling, threshold)
        pieces = problem.read_model(model, "OnlineFilter", settings)
        self._engine, self._stream = start(pieces, particles, settings, rng), Stream(model)
        self._n = self._engine.cloud.x.shape[1]

    def update(self, y: Any, *, date: Any = None) -> Self:
        """Take the next observation, and return the filter.

        Parameters
        ----------
        y : float or array_like, shape (observations,)
            NaN or None if it is missing.
        date : optional
            What to call this time in a warning or an error.
        """
        values, row = self._stream.read(y, self.t)
        (N, n), describe = self._engine.cloud.x.shape, describer(date)
        record = loop.new_record(1, N, n, False)
        engine = self._engine
        before, state = engine.cloud, engine.rng.bit_generator.state
        self._step(row, record, describe)
        try:
            warn_of_collapse(record, row, N, engine.settings, describe, before.t)
        except RuntimeWarning:  # the user has made warnings into errors
            engine.cloud, engine.rng.bit_generator.state = before, state
            raise
        self._stream.accept(values)
        return self

    def _step(self, row: Array, record: Record, describe: Describe) -> None:
        self._engine.forget_model()
        self._engine.step(row, record, describe)

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def _moments(self) -> tuple[Array, Array]:
        x, w = self._engine.cloud.x, self._engine.cloud.w
        mean, cov = np.empty(x.shape[1]), np.empty((x.shape[1], x.shape[1]))
        loop.moments(x, w, mean, cov)
        return mean, cov

    @property
    def mean(self) -> Any:
        mean = self._moments()[0][: self._n]
        return mean if self._n > 1 else mean.item()

    @property
    def cov(self) -> Any:
        cov = self._moments()[1][: self._n, : self._n]
        return cov if self._n > 1 else cov.item()

    @property
    def particles(self) -> Array:
        return read_only(drop_scalar_axes(self._engine.cloud.x[:, : self._n]))

    @property
    def weights(self) -> Array:
        return read_only(self._engine.cloud.w)

    @property
    def ess(self) -> float:
        return float(self._engine.cloud.ess)

    @property
    def loglik(self) -> float:
        return self._engine.cloud.loglik

    @property
    def t(self) -> int:
        return self._engine.cloud.t

    def __repr__(self) -> str:
        return f"{type(self).__name__}(t={self.t}, ess={self.ess:.0f}, loglik={self.loglik:.3f})"
