"""A cloud of particles that is carried through observations, all at once or one at a time."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from hiddenstates._checks import as_count, require_memory, warn
from hiddenstates._progress import Progress, batches
from hiddenstates.models.compiled import Program
from hiddenstates.models.model import require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.series import Data
from hiddenstates.smc import loop
from hiddenstates.smc.loop import Cloud, Record, Settings

Describe = Callable[[int], str]
BOOTSTRAP = Settings.read(False, False)
EVERYTHING = ("moments", "genealogy", "weights")
FIRST_BATCH = 300_000  # particle-steps


def degenerate_below(particles: int) -> float:
    """Give the effective size below which the weights are reported as degenerate."""
    return min(max(0.02 * particles, 1.5 * (particles >= 20)), 10)


def filter_pieces(
    model: Any, method: str, settings: Settings = BOOTSTRAP, also: Collection[str] = ()
) -> Pieces:
    """Check that a model has the pieces for this filter."""
    require_model(model)
    return Pieces(model, method, [*settings.needs(), *also])


def as_particles(particles: Any) -> int:
    """Return a number of particles that there is room for."""
    N = as_count("particles", particles, minimum=2)
    require_memory(16 * N, f"particles={N}", "use fewer")
    return N


class Engine:
    """One run of a filter, from the cloud at time 0, which is `first`."""

    def __init__(
        self, pieces: Pieces, N: int, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.pieces, self.rng, self.first = pieces, rng, pieces.draw_initial(N, rng)
        self.settings = settings._replace(both_states=pieces.both_states)
        self.cloud = Cloud(self.first, np.full(N, -math.log(N)), np.full(N, 1 / N), float(N))
        self.t, self.loglik = 0, 0.0

    def record(self, T: int, keep: Collection[str]) -> Record:
        """Make room for T times."""
        N, n = self.first.shape
        what = f"The history of {N} particles over {T} times"
        require_memory(T * N * (n + 2) * ("genealogy" in keep), what, "use fewer particles")
        return Record.empty(T, N, n, keep)

    def run(
        self, program: Program, data: Data, record: Record, progress: bool, reference: Any = None
    ) -> bool:
        """Go through many rows, and say whether any particle was left at the end."""
        with Progress(progress, len(data.rows), "step") as bar:
            for times in batches(len(data.rows), FIRST_BATCH / len(self.first)):
                path = None if reference is None else reference[times]
                if not self.step(program, data.part(times), record.part(times), path):
                    return False
                bar.show(times.stop)
        return True

    def filter(
        self, program: Program, data: Data, keep: Collection[str], bar: bool, describe: Describe
    ) -> Record:
        """Go through a whole series, and explain any failure or degeneracy."""
        if not self.run(program, data, record := self.record(len(data.rows), keep), bar):
            raise self.failure(describe)
        self.warn_of_degeneracy(data, record, describe)
        return record

    def step(self, program: Program, data: Data, record: Record, reference: Any = None) -> bool:
        """Go through a few rows. If that fails, `t` says where, and the cloud is as it was."""
        path, attempts = np.empty((0, 0)) if reference is None else reference, []

        def attempt(advance: Any) -> Any:
            cloud = self.cloud._replace(log_w=self.cloud.log_w.copy(), w=self.cloud.w.copy())
            done, x = advance(self.settings, data, path, cloud, self.rng, record)
            attempts.append((done, cloud._replace(x=x, ess=float(record.ess[done - 1]))))
            return (
                done if done == len(data.rows) or record.log_predictive[done] == -math.inf else None
            )

        program.run(loop.advance, self.pieces, attempt, self.rng)
        (done, self.last), self.t = attempts[-1], data.first + attempts[-1][0]
        if done == len(data.rows):
            self.cloud = self.last
            for term in record.log_predictive.tolist():  # in the order of one at a time
                self.loglik += term
        return bool(done == len(data.rows))

    def failure(self, describe: Describe) -> ValueError:
        """Explain why the last step failed."""
        if np.abs(self.last.x).max() > 1e150:
            return ValueError(
                f"The particles overflowed at {describe(self.t)}; check that the parameters do not "
                "make the states explode."
            )
        blamed = " or log_lookahead" * self.settings.look_ahead
        guided = " Check too that log_transition allows the steps of draw_proposal."
        return ValueError(
            f"Every particle has weight zero at {describe(self.t)}: log_observation{blamed} finds "
            "y impossible for all of them. If that value is a mistake, mark it NaN. If not, use "
            "more particles, or a density with heavier tails." + guided * self.settings.guided
        )

    def warn_of_degeneracy(self, data: Data, record: Record, describe: Describe) -> None:
        """Say when the weights fell on a handful of particles."""
        ess, N = np.minimum(record.ess, record.first_ess), len(self.first)
        rows = np.flatnonzero(data.seen & (ess < degenerate_below(N)))
        if not rows.size:
            return
        row = int(rows[ess[rows].argmin()])
        if self.settings.threshold < 0.1:
            row, cause = int(rows[0]), "The filter hardly resamples; raise threshold."
        elif record.first_ess[row] < record.ess[row]:
            cause = "The look-ahead favours very few parents; use more particles, or turn it off."
        elif data.first == 0 and row == data.seen.argmax():
            cause = (
                "The initial distribution is too vague or far from y; give a more realistic one."
            )
        else:
            cause = (
                "y is an outlier there, or is far more precise than the state's step; check it, "
                "and use more particles or a guided filter."
            )
        others = f", and was also low at {len(rows) - 1} other time(s)" * (len(rows) > 1)
        warn(
            f"The effective size fell to {ess[row]:.1f} of {N} particles at "
            f"{describe(data.first + row)}{others}, so the results from there on are unreliable. "
            + cause
        )
