"""Learn the parameters along with the state, as the observations arrive (chapter 14)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Seed, warn
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates._tables import band_frame
from hiddenstates.models.model import Model
from hiddenstates.models.protocol import requirement_of
from hiddenstates.models.series import Data, data_for, series_for
from hiddenstates.models.unknowns import Priors
from hiddenstates.smc.engine import Describe, Engine, filter_pieces
from hiddenstates.smc.filter import OnlineFilter, Ranks, common_fields
from hiddenstates.smc.jitter import Jittered, read_discount
from hiddenstates.smc.loop import Record, Settings
from hiddenstates.smc.results import LearningResult, described

requirement_of("learning online", "liu_west")(filter_pieces)


def liu_west(
    model: Model,
    y: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    discount: float | tuple[float, float] = 0.98,
    particles: int = 2000,
    guided: bool = False,
    look_ahead: bool = False,
    resampling: str = "systematic",
    pit: bool = False,
    progress: bool = True,
    rng: Seed = None,
) -> LearningResult:
    """Filter the state and learn the parameters, by Liu and West's method (chapter 14).

    Each particle carries its own parameters, drawn at first from the prior. At each observation
    the cloud is resampled, and the parameters are shrunk towards their mean and jittered, on a
    log or logit scale if their prior is bounded. This is an approximation, and its intervals can
    be far too narrow with no sign of trouble. Compare several seeds.

    Parameters
    ----------
    model
        As for `particle_filter`. Your own pieces get each unknown field as an array of shape (N,).
        Beside a vector state, write ``np.reshape(self.sd, (-1, 1))``.
    prior : dict, optional
        A continuous ``scipy.stats`` distribution, of the old kind or the new, for any parameter,
        in place of the one that the model declares. A field ``sigma`` may have its prior under
        ``"sigma2"``, for its square. A parameter with no prior is held, and a notice says so.
    fixed : list of str, optional
        Parameters to hold at the model's values, although they have a default prior.
    discount : float or (float, float), default 0.98
        The lower it is, the more jitter, and 1 gives none. With a pair, each particle has its own
        between those bounds, as in Casarin and Trecroci's filter.
    particles : int, default 2000
        N, the size of the cloud.
    y, guided, look_ahead, resampling, pit, progress, rng
        As for `particle_filter`.

    Returns
    -------
    LearningResult

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=100**2, level_var=50**2, m0=1000, C0=300**2)
    >>> hs.liu_west(level, hs.datasets.nile(), rng=1).summary().index.tolist()
    ['obs_var', 'level_var']
    """
    learner = OnlineLearner(
        model,
        prior=prior,
        fixed=fixed,
        discount=discount,
        particles=particles,
        guided=guided,
        look_ahead=look_ahead,
        resampling=resampling,
        pit=pit,
        rng=rng,
    )
    engine, names = learner._engine, learner._jittered.unknowns.names
    series = series_for(model, y, names, learner._jittered.unknowns.defaults)
    data, N, T = data_for(engine.pieces.model, series), len(engine.first), len(series.values)
    record, table = engine.record(T, ["moments"]), np.empty((4, T, len(names)))
    with Progress(progress, T, "step") as bar:
        for t in range(T):
            now = slice(t, t + 1)
            learner._step(engine, learner._ranks, data.part(now), record.part(now), series.describe)
            table[:, t] = learner._summary()
            bar.show(t + 1)
    engine.warn_of_degeneracy(data, record, series.describe)
    if (distinct := len(np.unique(engine.cloud.x[:, learner._n]))) < min(10, N / 10):
        warn(
            f"Only {distinct} different value(s) of the parameters are left among {N} particles, "
            "so their intervals mean nothing; lower the discount, or use more particles."
        )
    return LearningResult(
        **common_fields(record, series, learner._names),
        loglik=learner.loglik,
        pit=learner._ranks.result(),
        parameters=band_frame(list(table), series.labels, names),
        last=learner.parameters.assign(weight=learner.weights),
        discount=record.mean[:, -1].copy(),
    )


class OnlineLearner(OnlineFilter):
    """Liu and West's filter, fed one observation at a time (chapter 14).

    With the same seed, it gives the same numbers as `liu_west`. It has `update` and the attributes
    of an `OnlineFilter`.

    Parameters
    ----------
    prior, fixed, discount, particles
        As for `liu_west`.
    model, guided, look_ahead, resampling, pit, rng
        As for `particle_filter`.

    Attributes
    ----------
    parameters : pandas.DataFrame
        A row for each particle. Use it with ``weights``.

    Examples
    --------
    >>> learner = hs.OnlineLearner(hs.SV(mu=0, phi=0.9, sigma=0.2), fixed=["phi"], rng=1)
    >>> learner.update(0.4).summary().index.tolist()
    ['mu', 'sigma']
    """

    def __init__(
        self,
        model: Model,
        *,
        prior: Mapping[str, Any] | None = None,
        fixed: Iterable[str] = (),
        discount: float | tuple[float, float] = 0.98,
        particles: int = 2000,
        guided: bool = False,
        look_ahead: bool = False,
        resampling: str = "systematic",
        pit: bool = False,
        rng: Seed = None,
    ) -> None:
        settings = Settings.read(guided, look_ahead, resampling, 1)
        pieces = filter_pieces(model, "liu_west", settings)
        unknowns = Priors.read(model, prior, fixed)
        if "weight" in unknowns.names:
            raise ValueError("model has an unknown named weight, as the particles' is; rename it.")
        self._jittered = Jittered(pieces, unknowns, read_discount(discount))
        self._start(self._jittered, particles, settings, pit, rng)
        self._names = pieces.state_names()

    def _step(
        self, engine: Engine, ranks: Ranks, data: Data, record: Record, describe: Describe
    ) -> None:
        # Resampling is put off in a gap, so that it is always followed by a jitter.
        engine.settings = engine.settings._replace(threshold=float(data.seen[0]))
        if data.seen[0]:
            self._jittered.verify(data.first, engine.cloud.x, data.rows[0])
            self._jittered.aim(*self._moments())
        else:
            self._jittered.rest()
        super()._step(engine, ranks, data, record, describe)

    def _values(self) -> dict[str, Array]:
        return self._jittered.unknowns.values(self._engine.cloud.x[:, self._n : -1])

    def _summary(self) -> Array:
        return described(np.array(list(self._values().values())), self.weights)

    @property
    def parameters(self) -> pd.DataFrame:
        return pd.DataFrame(self._values())

    def summary(self) -> pd.DataFrame:
        """Return each parameter's ``mean``, ``sd`` and 95% interval, given what has been seen."""
        names, columns = list(self._jittered.unknowns.names), ["mean", "sd", "lower", "upper"]
        return pd.DataFrame(self._summary().T, index=names, columns=columns)
