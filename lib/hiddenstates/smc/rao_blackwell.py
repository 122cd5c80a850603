"""The particle filter in which each particle carries a Kalman filter (chapter 25).

It is the one particle loop, on a cloud whose columns are the sampled states, the mean and the
covariance of the linear ones, and the log density of the last observation.
"""

from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_rng, require_memory
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates.models.compiled import Program
from hiddenstates.models.gaussian import as_moments
from hiddenstates.models.linear_pieces import log_noise, times
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.pieces import Pieces, by_kind
from hiddenstates.models.protocol import requirement_of
from hiddenstates.models.series import data_for, series_for
from hiddenstates.smc import loop
from hiddenstates.smc.engine import Engine, as_particles
from hiddenstates.smc.filter import common_fields
from hiddenstates.smc.loop import Record, Settings
from hiddenstates.smc.results import ParticleResult


@requirement_of("filtering", "rao_blackwellised_filter")
class Marginalised(Pieces):
    """A model's pieces, with its linear states integrated out."""

    def __init__(self, model: Any, method: str) -> None:
        require_model(model)
        needs = ["draw_initial", "draw_transition", "linear_start", "linear_part"]
        super().__init__(model, method, needs)
        m0, self.C0 = as_moments(f"{self.name}.linear_start", self.model.linear_start(), None)
        self.m0, self.compiles = m0[0], False

    def draw_initial(self, size: int, rng: np.random.Generator) -> Array:
        x = super().draw_initial(size, rng)
        if (sampled := self.n - len(self.m0)) < 1:
            raise ValueError(
                f"{self.name}.draw_initial gives {self.n} state(s), and {len(self.m0)} are linear; "
                "return the whole state, with the linear entries last."
            )
        rest = np.tile(np.r_[self.m0, self.C0.ravel(), 0], (size, 1))
        return np.hstack([x[:, :sampled], rest])

    def covariances(self, cloud: Array) -> Array:
        return cloud[:, self.n : -1].reshape(-1, *self.C0.shape)

    def _matrices(self, t: int, x: Array, row: Array) -> list[Array]:
        n, p = len(self.m0), self.sizes(len(row))[0]
        given = [np.asarray(M, float) for M in self.unchecked("linear_part", t, x, x, row)]
        shapes = [(len(x), *shape) for shape in [(p, n), (n, n), (p, p), (n, n)]]
        if len(given) != 4 or not all(
            np.isfinite(M).all()
            and (M.shape in (shape, shape[1:]) or M.size * n * p in (1, len(x)))
            for M, shape in zip(given, shapes, strict=True)
        ):
            raise ValueError(
                f"{self.name}.linear_part returned shapes {[M.shape for M in given]} at t={t}; "
                f"return finite F, G, V and W, of shapes {shapes} or without the first axis."
            )
        return [M.reshape(-1, *shape[1:]) for M, shape in zip(given, shapes, strict=True)]

    def step(self, t: int, cloud: Array, row: Array, rng: Any) -> Array:
        """Draw the sampled states, and take a step of each particle's Kalman filter."""
        n, y = len(self.m0), row[: self.sizes(len(row))[0]]
        x = self.draw("draw_transition", t, cloud[:, : self.n], row, rng)
        F, G, V, W = self._matrices(t, x, row)
        m, C = times(G, cloud[:, self.n - n : self.n]), G @ self.covariances(cloud) @ G.mT + W
        seen, score = ~np.isnan(y), np.zeros(len(x))
        skipped = np.isnan(
            row[len(y) :].reshape(-1, len(y))[[lag.skip for lag in self.lags.values()]]
        )
        if seen.any() and not skipped.any():
            F, V = F[:, seen], V[:, seen][..., seen]
            e, Q = y[seen] - times(F, m), F @ C @ F.mT + V
            try:
                score, A = log_noise(e, Q), np.asarray(np.linalg.solve(Q, F @ C).mT, float)
            except np.linalg.LinAlgError:
                raise ValueError(f"y has no variance at t={t}; give model a positive V.") from None
            rest = np.eye(n) - A @ F
            m, C = m + times(A, e), rest @ C @ rest.mT + A @ V @ A.mT
        return np.column_stack([x[:, :-n], m, C.reshape(len(x), -1), score])

    def box(self, checked: bool = True) -> list[tuple[Any, ...]]:
        own = {"draw_transition": Marginalised.step, "log_observation": _score}
        return [by_kind(own.get)]


def _score(pieces: Pieces, t: int, x: Array, new: Array, row: Array) -> Array:
    return new[:, -1].copy()


def rao_blackwellised_filter(
    model: Model,
    y: Any,
    *,
    particles: int = 1000,
    resampling: str = "systematic",
    threshold: float = 0.5,
    progress: bool = True,
    rng: Seed = None,
) -> ParticleResult:
    """Filter a model that is linear and Gaussian given some of its states (chapter 25).

    Those are drawn from their transition, and the rest are integrated out by a Kalman filter for
    each particle. The estimate of the likelihood is unbiased, as in `particle_filter`.

    Parameters
    ----------
    model : Model
        A `SwitchingDLM`, or one of your own. Its ``draw_initial`` and ``draw_transition`` are for
        the whole state, whose last entries are the linear ones. The others must not depend on
        these. It also needs ``linear_start()``, which returns their m0 and C0, and
        ``linear_part(t, x)``, which returns F, G, V and W given the cloud at t. Each is one matrix,
        or has a first axis with one for each particle.
    y, particles, resampling, threshold, progress, rng
        As for `particle_filter`.

    Returns
    -------
    ParticleResult
        For the whole state, with no history.

    Examples
    --------
    >>> regimes = [hs.LocalLevel(obs_var=1, level_var=W, C0=1) for W in (0.01, 25)]
    >>> model = hs.SwitchingDLM(regimes=regimes, transition=[[0.9, 0.1], [0.9, 0.1]])
    >>> filtered = hs.rao_blackwellised_filter(model, [0.3, -0.5, 0.1, 7.2], rng=1)
    >>> filtered.mean[-1].round()
    array([1., 7.])
    """
    settings = Settings.read(False, False, resampling, threshold)
    pieces, series = Marginalised(model, "rao_blackwellised_filter"), series_for(model, y)
    N, linear = as_particles(particles), len(pieces.m0)
    require_memory(10 * N * linear**2, f"particles={N}", "use fewer")
    engine, data = Engine(pieces, N, settings, as_rng(rng)), data_for(pieces.model, series)
    program, T, n = Program(pieces, data, engine.first), len(data.rows), pieces.n
    record = Record.empty(T, N, n, ["moments"])
    scores = record._replace(mean=record.mean[:0])  # the moments are not those of the cloud
    with Progress(progress, T, "step") as bar:
        for t in range(T):
            if not engine.step(program, data.part(now := slice(t, t + 1)), scores.part(now)):
                raise engine.failure(series.describe)
            x, _, w, _ = engine.cloud
            loop.moments(np.ascontiguousarray(x[:, :n]), w, record.mean[t], record.cov[t])
            record.cov[t, -linear:, -linear:] += np.tensordot(w, pieces.covariances(x), 1)
            bar.show(t + 1)
    engine.warn_of_degeneracy(data, record, series.describe)
    absent: dict[str, Any] = dict.fromkeys(["pit", "particles", "weights", "ancestors"])
    fields = common_fields(record, series, pieces.state_names())
    return ParticleResult(**fields | absent, loglik=engine.loglik)
