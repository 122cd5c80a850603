"""A cloud of particles that is carried through observations, all at once or one at a time."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import require_memory
from hiddenstates._kernel import Array, undisturbed
from hiddenstates._progress import Progress
from hiddenstates.models.compiled import is_ours
from hiddenstates.smc import loop
from hiddenstates.smc.loop import Record, Settings
from hiddenstates.smc.pieces import Bound, Plain, compiled
from hiddenstates.smc.problem import needs

FIRST, SECONDS = 100_000, 0.1  # the particle-steps of the first chunk, and the time of later ones
Describe = Callable[[int], str]


class Cloud(NamedTuple):
    """The particles after `t` observations. A step makes a new one, so a failure loses nothing."""

    x: Array
    log_w: Array
    w: Array
    ess: float
    t: int
    loglik: float


class Engine:
    """Runs the loop compiled if it can. Whatever goes wrong there is repeated in NumPy."""

    def __init__(
        self, plain: Plain, x: Array, settings: Settings, rng: np.random.Generator, compiles: bool
    ) -> None:
        N = len(x)
        self.plain, self.settings, self.rng, self.compiles = plain, settings, rng, compiles
        self.cloud = Cloud(x, np.full(N, -math.log(N)), np.full(N, 1 / N), float(N), 0, 0.0)
        self._bound: Bound | None = None

    def run(self, y: Array, describe: Describe, history: bool, progress: bool) -> Record:
        """Go through many rows."""
        (N, n), T = self.cloud.x.shape, len(y)
        if history:
            what = f"The history of {N} particles over {T} times"
            require_memory(T * N * (n + 2), what, "use fewer particles, or a shorter series")
        record, bar = loop.new_record(T, N, n, history), Progress(progress, T, "step")
        start, size = 0, max(FIRST // N, 1)
        try:
            while start < T:
                rows, started = slice(start, start + size), time.perf_counter()
                self.step(y[rows], Record._make(part[rows] for part in record), describe)
                start, seconds = start + size, time.perf_counter() - started
                size = max(int(size * min(SECONDS / max(seconds, 1e-9), 20)), 1)
                bar.show(min(start, T))
        finally:
            bar.close()
        return record

    def step(self, y: Array, record: Record, describe: Describe) -> None:
        """Go through a few rows, or raise an error and leave everything as it was."""
        y, state = np.array(y, order="C"), self.rng.bit_generator.state
        seen = ~np.isnan(y).all(axis=1)
        try:
            cloud = None
            if bound := self._compiled(y, seen):
                advance = loop.compiled_advance()
                with undisturbed(), suppress(Exception):
                    cloud = self._advance(advance, bound, y, seen, record)
                if cloud is not None and cloud.t == self.cloud.t + len(y):
                    self.cloud = cloud
                    return
                self.rng.bit_generator.state = state
            cloud = self._advance(loop.advance, self.plain.bound(), y, seen, record)
            if cloud.t < self.cloud.t + len(y):
                raise self._failure(cloud, describe(cloud.t))
        except BaseException:
            self.rng.bit_generator.state = state
            raise
        self.cloud, self.compiles = cloud, self.compiles and not bound

    def forget_model(self) -> None:
        """Look at a user's model afresh, since an array or a variable in it may have changed."""
        if not is_ours(type(self.plain.pieces.model)):
            self._bound = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bound": None}

    def _compiled(self, y: Array, seen: Any) -> Bound | None:
        if self.compiles and self._bound is None and seen.any():
            row, names = int(seen.argmax()), needs(self.settings)
            self._bound = compiled(self.plain, names, self.cloud.t + row, self.cloud.x[:50], y[row])
            self.compiles = self._bound is not None
        return self._bound if self.compiles else None

    def _advance(self, advance: Any, bound: Bound, y: Array, seen: Any, record: Record) -> Cloud:
        x, log_w, w, ess, t, loglik = self.cloud
        log_w, w = log_w.copy(), w.copy()
        given = bound.box, bound.theta, self.settings, t, y, seen, np.empty((0, 0))
        done, x = advance(*given, x, log_w, w, ess, self.rng, record)
        for term in record.log_predictive[:done].tolist():  # in the order of one at a time
            loglik += term
        return Cloud(x, log_w, w, record.ess[done - 1], t + done, loglik)

    def _failure(self, cloud: Cloud, where: str) -> ValueError:
        if np.abs(cloud.x).max() > 1e150:
            return ValueError(
                f"The particles overflowed at {where}; check that the parameters do not make the "
                "states explode."
            )
        blamed = " or log_lookahead" * self.settings.look_ahead
        guided = " Check too that log_transition allows the steps of draw_proposal."
        return ValueError(
            f"Every particle has weight zero at {where}: log_observation{blamed} finds y "
            "impossible for all of them. If that value is a mistake, mark it NaN. If not, use more "
            "particles, or a density with heavier tails." + guided * self.settings.guided
        )


def warn_of_collapse(
    record: Record, y: Array, N: int, settings: Settings, describe: Describe, first: int = 0
) -> None:
    """Say when the weights fell on a handful of particles. `first` is the position of row 0."""
    ess, seen = np.minimum(record.ess, record.first_ess), ~np.isnan(y).all(axis=1)
    rows = np.flatnonzero(seen & (ess < min(max(0.02 * N, 1.5 * (N >= 20)), 10)))
    if not rows.size:
        return
    row = int(rows[ess[rows].argmin()])
    if settings.threshold < 0.1:
        row, cause = int(rows[0]), "The filter hardly resamples; raise threshold."
    elif record.first_ess[row] < record.ess[row]:
        cause = "The look-ahead favours very few parents; use more particles, or turn it off."
    elif first == 0 and row == seen.argmax():
        cause = "The initial distribution is too vague or far from y; give a more realistic one."
    else:
        cause = (
            "y is an outlier there, or is far more precise than the state's step; check it, and "
            "use more particles or a guided filter."
        )
    others = f", and was also low at {len(rows) - 1} other time(s)" * (len(rows) > 1)
    warnings.warn(
        f"The effective size fell to {ess[row]:.1f} of {N} particles at {describe(first + row)}"
        f"{others}, so the results from there on are unreliable. {cause}",
        RuntimeWarning,
        stacklevel=3,
    )
