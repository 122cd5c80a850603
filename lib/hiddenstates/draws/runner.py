"""The one chain runner: burn-in, thinning, seeds, parallel chains, progress and interruption.

A sampler supplies chains that can do some sweeps on request. Worker threads take the chains in
turn, a short batch at a time, and compiled sweeps run truly in parallel. The calling thread only
waits, so it hears Ctrl-C at once, even while a kernel compiles. Each chain has its own generator,
so neither the workers nor the batches can change a draw.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hiddenstates._checks import Seed, as_count, spawn
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates.draws import record
from hiddenstates.draws.record import Layout, Record
from hiddenstates.draws.result import Draws
from hiddenstates.draws.storage import Ends
from hiddenstates.models.series import digest

BATCH_SECONDS, BATCH_NUMBERS = 0.05, 250_000  # a batch is no longer, and holds no more states
MOST_CHAINS = 10_000

_interrupted: list[Draws] = []


class Chain(Protocol):
    """One Markov chain, with its own state and generator."""

    @property
    def STATE(self) -> tuple[str, ...]:
        """Name the numbers and arrays from which it would go on in the same way."""

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        """Do one sweep for each row. Write its parameters, then its stats, and its states.

        The rows may be none. A chain may adjust its proposals only while `tuning`.
        """


# Makes a chain from its number and its generator.
Starter = Callable[[int, np.random.Generator], Chain]


@dataclass(frozen=True)
class Plan:
    """The options that every sampler takes."""

    draws: int
    burn: int
    thin: int
    chains: int
    workers: int | None
    paths: int | None
    progress: bool
    resume: Draws | None = None

    def __post_init__(self) -> None:
        least = {"draws": 1, "burn": 0, "thin": 1, "chains": 1, "workers": 1, "paths": 0}
        for name, minimum in least.items():
            if getattr(self, name) is not None or name not in ("workers", "paths"):
                object.__setattr__(self, name, as_count(name, getattr(self, name), minimum))
        if self.chains > MOST_CHAINS:
            raise ValueError(f"chains is {self.chains}; give at most {MOST_CHAINS}. Four is usual.")
        if (old := self.resume) is None:
            return
        if not isinstance(old, Draws) or old._ends is None:
            raise ValueError("resume must be the Draws of a run that finished; give that, or None.")
        for name, value in {"chains": len(old.paths), "thin": old.thin, "burn": 0}.items():
            if name != "burn" and getattr(self, name) not in (1, value):
                raise ValueError(f"{name} differs from that of resume, {value}; leave it out.")
            object.__setattr__(self, name, value)

    @property
    def sweeps(self) -> int:
        return self.burn + self.draws * self.thin


def interrupted_draws() -> Draws:
    """Return what the last sampler that was interrupted had drawn (chapter 6).

    Ctrl-C, or the stop button of a notebook, ends a sampler with the usual KeyboardInterrupt, so
    that nothing after it runs on a short chain by accident. Call this afterwards. The chains are
    cut to one length, and are the start of what the whole run would have given.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=100**2, level_var=50**2)
    >>> try:
    ...     post = hs.sample_dlm(level, hs.datasets.nile(), rng=1)
    ... except KeyboardInterrupt:
    ...     post = hs.interrupted_draws()
    """
    if not _interrupted:
        raise ValueError("No sampler has been interrupted after its burn-in, so nothing was kept.")
    return _interrupted[0]


def run(start: Starter, layout: Layout, plan: Plan, rng: Seed, *, compiled: bool = True) -> Draws:
    """Run the chains. Those that are not `compiled` gain nothing from threads, so share one."""
    old = plan.resume
    if (
        old
        and old._ends
        and (old.description, old._ends.series)
        != (layout.description, digest(layout.model, layout.y))
    ):
        raise ValueError(
            f"resume holds a run of {old.description}; give the same series, model and "
            "options, and the same covariates."
        )
    job = _Job(start, Record(layout, plan.chains, plan.draws, plan.paths), plan, rng)
    workers = plan.workers or (cores() if compiled and plan.chains > 1 else 1)
    count = min(workers, plan.chains)
    threads = [threading.Thread(target=job.work, daemon=True) for _ in range(count)]
    try:
        with Progress(plan.progress, plan.chains * plan.sweeps, "sweep") as bar:
            for thread in threads:
                thread.start()
            while not job.over.wait(0.1):
                bar.show(sum(task.done for task in job.tasks))
    except KeyboardInterrupt:
        job.stop()
        kept = min(job.record.counts)
        _interrupted[:] = [job.result()] if kept else []
        found = f"{kept} draws in each chain; hs.interrupted_draws() returns them"
        raise KeyboardInterrupt(f"Stopped with {found if kept else 'no draws yet'}.") from None
    finally:
        job.stop()
    if job.error is not None:
        raise job.error
    return job.result(job.ends())


def cores() -> int:
    """Count the cores that we may use."""
    import joblib  # it knows the limits of a container or a batch queue

    return int(joblib.cpu_count())


@dataclass
class _Task:
    number: int
    rng: np.random.Generator
    chain: Chain | None = None
    done: int = 0
    batch: int = 0  # the first is empty, and only compiles
    seconds: float = 0.0


class _Job:
    """The chains of one run, waiting their turns."""

    def __init__(self, start: Starter, record: Record, plan: Plan, rng: Seed) -> None:
        self.start, self.record, self.plan = start, record, plan
        self.tasks = [_Task(*item) for item in enumerate(spawn(rng, plan.chains))]
        self.waiting, self.unfinished = deque(self.tasks), plan.chains
        self.lock, self.over = threading.Lock(), threading.Event()
        self.error: BaseException | None = None

    def stop(self) -> None:
        """Let nothing more be recorded. A worker in mid-batch ends when its batch does."""
        with self.lock:
            self.over.set()

    def result(self, ends: Ends | None = None) -> Draws:
        plan, seconds = self.plan, sum(task.seconds for task in self.tasks)
        post = self.record.result(burn=plan.burn, thin=plan.thin, seconds=seconds, _ends=ends)
        return record.joined(plan.resume, post) if plan.resume else post

    def ends(self) -> Ends:
        chains: list[Any] = [task.chain for task in self.tasks]
        states = {k: np.array([getattr(chain, k) for chain in chains]) for k in chains[0].STATE}
        rngs = [dict(task.rng.bit_generator.state) for task in self.tasks]
        return Ends(digest(self.record.layout.model, self.record.layout.y), rngs, states)

    def _begin(self, task: _Task) -> Chain:
        chain = self.start(task.number, task.rng)
        if ends := self.plan.resume and self.plan.resume._ends:
            task.rng.bit_generator.state = ends.rngs[task.number]
            for name in chain.STATE:
                value = ends.states[name][task.number]
                setattr(chain, name, value.copy() if value.ndim else value.item())
        return chain

    def work(self) -> None:
        try:
            record.prepare()
            task = None
            while task := self._swap(task):
                with np.errstate(all="ignore"):  # an overflow is reported in words, below
                    self._advance(task)
        except BaseException as error:  # the calling thread raises it
            self.error = self.error or error
            self.stop()

    def _swap(self, task: _Task | None) -> _Task | None:
        """Put a chain at the back of the queue, and take the one at the front."""
        with self.lock:
            if task and task.done < self.plan.sweeps:
                self.waiting.append(task)
            elif task:
                self.unfinished -= 1
                if not self.unfinished:
                    self.over.set()
            return self.waiting.popleft() if self.waiting and not self.over.is_set() else None

    def _advance(self, task: _Task) -> None:
        plan, (T, n) = self.plan, self.record.shape
        tuning = task.done < plan.burn
        size = min(task.batch, (plan.burn if tuning else plan.sweeps) - task.done)
        values, paths = np.empty((size, len(self.record.values))), np.empty((size, T, n))
        task.chain = task.chain or self._begin(task)
        started = time.perf_counter()
        task.chain.advance(values, paths, tuning)
        seconds = time.perf_counter() - started
        if not (np.isfinite(values).all() and np.isfinite(paths).all()):
            raise ValueError(
                f"Chain {task.number} overflowed by sweep {task.done + size}; rescale y, and "
                "check that the model's values and the prior suit its scale."
            )
        with self.lock:
            if size and not tuning and not self.over.is_set():
                first = (plan.burn - task.done - 1) % plan.thin
                self.record.add(task.number, values, paths, first, plan.thin)
        task.done += size
        task.seconds += seconds if size else 0.0
        fits = min(BATCH_SECONDS * size / max(seconds, 1e-9), BATCH_NUMBERS / (T * n))
        task.batch = max(1, int(fits))
