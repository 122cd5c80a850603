"""The particle filter, for a whole series or for one observation at a time (chapters 12, 13)."""

import copy
from typing import Any, Self

import numpy as np

from hiddenstates._checks import Seed, Series, as_floats, as_rng, as_switch, spawn
from hiddenstates._kernel import Array, read_only
from hiddenstates._progress import Progress
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.models import simulation
from hiddenstates.models.compiled import Program
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import Data, data_for, series_for, with_lags
from hiddenstates.smc import loop
from hiddenstates.smc.engine import EVERYTHING, Describe, Engine, as_particles, filter_pieces
from hiddenstates.smc.loop import Record, Settings
from hiddenstates.smc.results import ParticleResult

requirement_of("filtering", "particle_filter")(filter_pieces)


def particle_filter(
    model: Model,
    y: Any,
    *,
    particles: int = 1000,
    guided: bool = False,
    look_ahead: bool = False,
    resampling: str = "systematic",
    threshold: float = 0.5,
    history: bool = False,
    pit: bool = False,
    progress: bool = True,
    rng: Seed = None,
) -> ParticleResult:
    """Estimate the state given the observations so far, and the likelihood (chapters 12, 13).

    The default is the bootstrap filter. Memory does not grow with T times N unless you ask for
    the history.

    Parameters
    ----------
    model : Model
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
        The scheme, which `resample` explains.
    threshold : float, default 0.5
        Resample when the effective size is below this share of N. With 1 that is whenever the
        weights are unequal, and with 0 it is never.
    history : bool, default False
        Keep every cloud, with its weights and ancestors.
    pit : bool, default False
        Also find each observation's probability integral transform, as its rank among 20,000
        simulated ones. This needs ``draw_observation``. Ties, as of counts, are broken at random.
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
    settings = Settings.read(guided, look_ahead, resampling, threshold)
    pieces, series = filter_pieces(model, "particle_filter", settings), series_for(model, y)
    keep = EVERYTHING if as_switch("history", history) else ["moments"]
    ranks = Ranks(pieces, pit, rng)
    engine = Engine(pieces, as_particles(particles), settings, as_rng(rng))
    data = data_for(pieces.model, series)
    record = engine.record(len(data.rows), keep)
    names = pieces.state_names()
    program = Program(pieces, data)
    size = 1 if pit else len(data.rows)
    with Progress(progress and pit, len(data.rows), "step") as bar:
        for t in range(0, len(data.rows), size):
            now = slice(t, t + size)
            ranks.add(engine, data.part(now))
            if not engine.run(program, data.part(now), record.part(now), progress):
                raise engine.failure(series.describe)
            bar.show(t)
    engine.warn_of_degeneracy(data, record, series.describe)
    clouds = record.particles[..., 0] if len(names) == 1 else record.particles
    return ParticleResult(
        **common_fields(record, series, names),
        loglik=engine.loglik,
        pit=ranks.result(),
        particles=clouds if history else None,
        weights=record.weights if history else None,
        ancestors=record.ancestors if history else None,
    )


class Ranks:
    """The probability integral transforms, if they are wanted. They leave the filter as it was."""

    def __init__(self, pieces: Pieces, wanted: Any, rng: Seed) -> None:
        self.wanted, self.found = as_switch("pit", wanted), list[Array]()
        if self.wanted:
            pieces.require(simulation.NEEDS)
            self.rng = spawn(copy.deepcopy(rng), 1)[0]

    def add(self, engine: Engine, data: Data) -> None:
        """Rank the next observation, before the filter has seen it."""
        if self.wanted:
            (x, _, w, _), row = engine.cloud, data.rows[0]
            rank = np.full(engine.pieces.sizes(len(row))[0], np.nan)
            if data.seen[0]:
                rank = simulation.integral_transform(engine.pieces, data.first, x, w, row, self.rng)
            self.found.append(rank)

    def result(self) -> Array | None:
        return drop_scalar_axes(np.array(self.found)) if self.wanted else None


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
    model, particles, guided, look_ahead, resampling, threshold, pit, rng
        As for `particle_filter`.

    Attributes
    ----------
    mean, cov, ess, loglik, log_predictive, pit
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
        model: Model,
        *,
        particles: int = 1000,
        guided: bool = False,
        look_ahead: bool = False,
        resampling: str = "systematic",
        threshold: float = 0.5,
        pit: bool = False,
        rng: Seed = None,
    ) -> None:
        settings = Settings.read(guided, look_ahead, resampling, threshold)
        self._start(filter_pieces(model, "OnlineFilter", settings), particles, settings, pit, rng)

    def _start(
        self, pieces: Pieces, particles: int, settings: Settings, pit: bool, rng: Seed
    ) -> None:
        self._ranks, self._model = Ranks(pieces, pit, rng), pieces.source
        self._engine = Engine(pieces, as_particles(particles), settings, as_rng(rng))
        self._n, self._width = pieces.n, offered(pieces.source, "observation_size")
        self._recent: list[Array] = []  # as many observations as the lags need
        self._log_predictive = 0.0

    def update(self, y: Any, *, date: Any = None) -> Self:
        """Take the next observation, and return the filter.

        Parameters
        ----------
        y : float or array_like, shape (observations,)
            NaN or None if it is missing.
        date : optional
            What to call this time in a warning or an error.
        """
        values, before, state = self._read(y), self._engine, self._engine.rng.bit_generator.state
        label = "" if date is None else f" ({str(date).removesuffix(' 00:00:00')})"
        earlier = [row if len(row) == len(values) else values * np.nan for row in self._recent]
        rows, seen, _ = with_lags(before.pieces.model, np.array([*earlier, values]))
        data, record = Data(rows[-1:], seen[-1:], self.t), before.record(1, ["moments"])
        engine, ranks = copy.copy(before), copy.copy(self._ranks)
        ranks.found = []
        try:
            self._step(engine, ranks, data, record, lambda t: f"position {t}{label}")
            engine.warn_of_degeneracy(data, record, lambda t: f"position {t}{label}")
        except BaseException:  # a warning too, if the user has made warnings into errors
            before.rng.bit_generator.state = state
            raise
        self._engine = engine
        self._ranks = ranks
        self._log_predictive = record.log_predictive.item()
        longest = max((lag.lag for lag in engine.pieces.lags.values()), default=1)
        self._recent = [*earlier, values][-longest:]
        self._width = self._width if np.isnan(values).all() else len(values)
        return self

    def _read(self, y: Any) -> Array:
        values, width = np.array(as_floats("y", y), ndmin=1), self._width
        if values.shape == (1,) and np.isnan(values[0]):
            values = np.full(width or 1, np.nan)
        if values.ndim > 1 or not values.size or len(values) != (width or len(values)):
            wanted = "one number" if width in (1, None) else f"{width} numbers"
            raise ValueError(f"y has shape {values.shape}; give a single observation: {wanted}.")
        if np.isinf(values).any():
            raise ValueError("y is infinite; correct it, or mark it missing with NaN.")
        for name, covariate in self._model._covariates().items():
            if self.t >= len(covariate):
                raise ValueError(
                    f"model has {name} for {len(covariate)} times, and all are used; make a model "
                    "that covers the whole series."
                )
        return values

    def _step(
        self, engine: Engine, ranks: Ranks, data: Data, record: Record, describe: Describe
    ) -> None:
        # A user's model is looked at afresh, since an array or a variable in it may have changed.
        ranks.add(engine, data)
        if not engine.step(Program(engine.pieces, data, engine.cloud.x[:50]), data, record):
            raise engine.failure(describe)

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
        return self._engine.loglik

    @property
    def log_predictive(self) -> float:
        return self._log_predictive

    @property
    def pit(self) -> Any:
        return self._ranks.found[-1].squeeze()[()] if self._ranks.found else None

    @property
    def t(self) -> int:
        return self._engine.t

    def __repr__(self) -> str:
        return f"{type(self).__name__}(t={self.t}, ess={self.ess:.0f}, loglik={self.loglik:.3f})"
