"""Learn the parameters along with the state, as the observations arrive (chapter 14)."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Seed, as_rng
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates._tables import band_frame
from hiddenstates.models.general import Model
from hiddenstates.models.linear import LinearModel
from hiddenstates.models.unknowns import Unknowns
from hiddenstates.smc import loop, problem
from hiddenstates.smc.engine import Describe, Engine, warn_of_collapse
from hiddenstates.smc.filter import OnlineFilter, checked_size, common_fields, state_names
from hiddenstates.smc.jitter import Jittered, read_discount
from hiddenstates.smc.loop import Record
from hiddenstates.smc.results import LearningResult, weighted_quantiles
from hiddenstates.smc.stream import Stream


def liu_west(
    model: Model | LinearModel,
    y: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    discount: float | tuple[float, float] = 0.98,
    particles: int = 2000,
    guided: bool = False,
    look_ahead: bool = False,
    resampling: str = "systematic",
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
        A continuous ``scipy.stats`` distribution for each unknown parameter. A field ``sigma``
        may have its prior under ``"sigma2"``, for its square. An `SV` has the defaults of
        `sample_sv`, a linear model's variances have those of `sample_dlm`, and a `SwitchingSV`
        has those of chapter 14, which suit a series of mean 0 and variance 1. A parameter with no
        prior keeps the model's value.
    fixed : list of str, optional
        Parameters to hold at the model's values, although they have a default prior.
    discount : float or (float, float), default 0.98
        The lower it is, the more jitter, and 1 gives none. With a pair, each particle has its own
        between those bounds, as in Casarin and Trecroci's filter.
    particles : int, default 2000
        N, the size of the cloud.
    y, guided, look_ahead, resampling, progress, rng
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
    series = problem.series_for(model, y)
    learner = OnlineLearner(
        model,
        prior=prior,
        fixed=fixed,
        discount=discount,
        particles=particles,
        guided=guided,
        look_ahead=look_ahead,
        resampling=resampling,
        rng=rng,
    )
    engine, jittered = learner._engine, learner._jittered
    rows, names = jittered.pieces.model._rows(series.values), jittered.unknowns.names
    (N, columns), T = engine.cloud.x.shape, len(rows)
    record = loop.new_record(T, N, columns, False)
    table, bar = np.empty((4, T, len(names))), Progress(progress, T, "step")
    try:
        for t in range(T):
            now = slice(t, t + 1)
            learner._step(rows[now], Record._make(part[now] for part in record), series.describe)
            table[:, t] = learner._summary()
            bar.show(t + 1)
    finally:
        bar.close()
    warn_of_collapse(record, rows, particles, engine.settings, series.describe)
    distinct = len(np.unique(engine.cloud.x[:, learner._n]))
    if distinct < min(10, N / 10):
        warnings.warn(
            f"Only {distinct} different value(s) of the parameters are left among {N} particles, "
            "so their intervals mean nothing; lower the discount, or use more particles.",
            RuntimeWarning,
            stacklevel=2,
        )
    return LearningResult(
        **common_fields(record, series, learner._names),
        loglik=learner.loglik,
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
    model, prior, fixed, discount, particles, guided, look_ahead, resampling, rng
        As for `liu_west`.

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
        model: Model | LinearModel,
        *,
        prior: Mapping[str, Any] | None = None,
        fixed: Iterable[str] = (),
        discount: float | tuple[float, float] = 0.98,
        particles: int = 2000,
        guided: bool = False,
        look_ahead: bool = False,
        resampling: str = "systematic",
        rng: Seed = None,
    ) -> None:
        settings = problem.read_settings(model, guided, look_ahead, resampling, 1)
        pieces, generator = problem.read_model(model, "liu_west", settings), as_rng(rng)
        self._jittered = Jittered(pieces, Unknowns(model, prior, fixed), read_discount(discount))
        if "weight" in self._jittered.unknowns.names:
            raise ValueError("model has an unknown named weight, as the particles' is; rename it.")
        x = self._jittered.draw_initial(checked_size(particles), generator)
        self._engine = Engine(self._jittered, x, settings, generator, False)
        self._stream, self._n = Stream(model), self._jittered.n
        self._names = state_names(pieces, self._n)

    def _step(self, row: Array, record: Record, describe: Describe) -> None:
        # Resampling is put off in a gap, so that it is always followed by a jitter.
        engine, missing = self._engine, np.isnan(row).all()
        engine.settings = engine.settings._replace(threshold=0.0 if missing else 1.0)
        if missing:
            self._jittered.rest()
        else:
            self._jittered.verify(self.t, engine.cloud.x, row[0], engine.settings.lagged)
            self._jittered.aim(*self._moments())
        engine.step(row, record, describe)

    def _values(self) -> dict[str, Array]:
        return self._jittered.unknowns.values(self._engine.cloud.x[:, self._n : -1])

    def _summary(self) -> Array:
        values, w = np.array(list(self._values().values())), self.weights
        mean = values @ w
        sd = np.sqrt((values - mean[:, None]) ** 2 @ w)
        return np.vstack([mean, sd, weighted_quantiles(values.T, w, [0.025, 0.975])])

    @property
    def parameters(self) -> pd.DataFrame:
        return pd.DataFrame(self._values())

    def summary(self) -> pd.DataFrame:
        """Return each parameter's ``mean``, ``sd`` and 95% interval, given what has been seen."""
        names, columns = list(self._jittered.unknowns.names), ["mean", "sd", "lower", "upper"]
        return pd.DataFrame(self._summary().T, index=names, columns=columns)
