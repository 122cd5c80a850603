"""The log predictive densities of a series, for each of a cloud of parameters (chapter 27).

A particle filter's are a function of the parameters and of a seed. So an SMC sampler need keep no
filter: the same seed gives the same run again, and can take it further.
"""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from hiddenstates._checks import Series
from hiddenstates._kernel import Array
from hiddenstates.exact.finite import Chain
from hiddenstates.exact.kalman import checked_filter
from hiddenstates.exact.likelihood import GridLikelihood, exact_route
from hiddenstates.models.compiled import Program
from hiddenstates.models.protocol import offered, refusal
from hiddenstates.models.series import data_for
from hiddenstates.models.unknowns import Priors
from hiddenstates.smc.engine import BOOTSTRAP, Engine, filter_pieces
from hiddenstates.smc.loop import Record

FEWEST, STAND_IN = 50, 1000  # state particles: to start with, and where a grid would be too large
BUDGET = 60_000  # entries of a grid's step
WORTH_A_THREAD = 1e-3  # seconds for one run. A shorter one is mostly Python, which holds the lock


class Scores:
    """The exact likelihood if there is a quick one, and otherwise a filter with N particles."""

    def __init__(self, unknowns: Priors, series: Series, N: int | None, workers: int) -> None:
        self.unknowns, self.series, self.workers = unknowns, series, workers
        self.model = unknowns.at(unknowns.start()[0])
        self.data, self.grid = data_for(self.model, series), None
        exact = N is None and not refusal(self.model, "log_likelihood")
        self.pieces = exact_route(self.model, "smc2") if exact else None
        if self.pieces and not offered(self.model, "state_values"):
            with suppress(ValueError):
                self.grid = GridLikelihood(self.pieces, series)
                self.grid.budget = max(BUDGET, 4 * int(self.grid.start.entries))
            exact = self.grid is not None and self.grid.start.is_quick
        self.N = 0 if exact else N or FEWEST

    @cached_property
    def program(self) -> Program:
        return Program(filter_pieces(self.model, "smc2"), self.data)

    def _exact(self, model: Any, end: int) -> Array | None:
        if self.pieces is None:
            part = self.series._replace(values=self.series.values[:end])
            return checked_filter(model, part, whole=False).log_predictive
        if self.grid is None:
            return Chain(self.pieces.of(model), self.data.part(slice(0, end))).log_predictive
        run = self.grid.quick(model, end)
        return run.log_predictive if run else None

    def _estimated(self, model: Any, seed: int, end: int) -> Array:
        N, rng = self.N or STAND_IN, np.random.default_rng(seed)
        engine = Engine(self.program.pieces.of(model), N, BOOTSTRAP, rng)
        record = Record.empty(end, N, engine.pieces.n, ())
        if not engine.run(self.program, self.data.part(slice(0, end)), record, False):
            record.log_predictive[engine.t :] = -math.inf
        return record.log_predictive

    def _one(self, z: Array, seed: int, end: int) -> Array:
        if (model := self.unknowns.at(z)) is None:
            return np.full(end, -math.inf)
        try:
            found = None if self.N else self._exact(model, end)
            return self._estimated(model, seed, end) if found is None else found
        except Exception as error:
            error.add_note(f"The sampler was trying {model!r}. A tighter prior may avoid it.")
            raise

    def __call__(self, z: Array, seeds: Any, end: int) -> Array:
        """Give a row for each particle, up to position `end`. Copies are run only once."""
        _, first, places = np.unique(seeds, return_index=True, return_inverse=True)
        jobs, rows, quickest = [(z[i], int(seeds[i]), end) for i in first], [], math.inf
        for job in jobs[:3]:
            started = time.perf_counter()
            rows.append(self._one(*job))
            quickest = min(quickest, time.perf_counter() - started)
        compiled = not self.N or self.program.box is not None
        threads = self.workers if compiled and quickest > WORTH_A_THREAD else 1
        pool = ThreadPoolExecutor(threads)
        try:
            rows += (pool.map if threads > 1 else map)(lambda job: self._one(*job), jobs[3:])
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return np.reshape(rows, (-1, end))[places]
