"""What is kept of a run: every draw of the parameters, but a bounded record of the states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import require_memory
from hiddenstates._kernel import Array, kernel
from hiddenstates.draws.result import Draws
from hiddenstates.models.protocol import offered

# By default we keep this many paths in all, unless they would hold more than this many numbers.
PATHS, NUMBERS = 1000, 10_000_000


@dataclass(frozen=True)
class Layout:
    """What a sampler draws, and what to call it."""

    parameters: tuple[str, ...]
    stats: tuple[str, ...]
    index: pd.Index
    state_names: tuple[str, ...]
    description: str
    model: Any = None
    y: Any = ()


@kernel
def _accumulate(paths: Array, first: int, thin: int, count: int, moments: Array) -> None:
    """Add paths to a running mean and sum of squared deviations, one by one (Welford's update)."""
    mean, squares = moments[0], moments[1]
    for row in range(first, len(paths), thin):
        count += 1
        share = 1 / count
        for i in range(len(mean)):
            step = paths[row, i] - mean[i]
            mean[i] += share * step
            squares[i] += step * (paths[row, i] - mean[i])


def prepare() -> None:
    """Compile now, so that recording never holds a lock for long."""
    _accumulate(np.empty((0, 1)), 0, 1, 0, np.empty((2, 1)))


class Record:
    """Storage for all chains. What it holds does not depend on how the sweeps were batched."""

    def __init__(self, layout: Layout, chains: int, draws: int, paths: int | None) -> None:
        self.layout, width = layout, len(layout.parameters + layout.stats)
        self.shape = (len(layout.index), len(layout.state_names))
        size = self.shape[0] * self.shape[1]
        if paths is None:
            paths = max(min(PATHS, NUMBERS // size) // chains, 1)
        paths = min(paths, draws)
        of_values, of_paths = chains * draws * width, chains * (paths + 4) * size
        what, remedy = f"chains={chains} with draws={draws}", "take fewer draws, and use thin"
        if of_paths > of_values:
            what = f"chains={chains} with paths={paths} of {size} numbers"
            remedy = "give fewer paths, since state_mean and state_sd use every draw anyway"
        require_memory(of_values + of_paths, what, remedy)

        self.values = np.empty((width, chains, draws))
        self.paths = np.empty((chains, paths, *self.shape))
        self.path_draws = np.ceil(np.linspace(0, draws, paths + 1)[1:]).astype(np.int64) - 1
        self.moments = np.zeros((chains, 2, size))
        self.counts = [0] * chains

    def add(self, chain: int, values: Array, paths: Array, first: int, thin: int) -> None:
        """Keep sweep `first` of a batch, and every `thin`-th after it."""
        start, kept = self.counts[chain], values[first::thin]
        stop = self.counts[chain] = start + len(kept)
        self.values[:, chain, start:stop] = kept.T
        _accumulate(paths.reshape(len(paths), -1), first, thin, start, self.moments[chain])
        wanted = slice(*np.searchsorted(self.path_draws, [start, stop]))
        self.paths[chain, wanted] = paths[first::thin][self.path_draws[wanted] - start]

    def result(self, **settings: Any) -> Draws:
        """Gather the chains, cut to the length of the shortest."""
        layout, draws = self.layout, min(self.counts)
        counts, means = np.array(self.counts), self.moments[:, 0]
        mean = means[0] + counts @ (means - means[0]) / counts.sum()
        squares = self.moments[:, 1].sum(axis=0) + counts @ (means - mean) ** 2
        shape = self.shape[:1] if self.shape[1] == 1 else self.shape
        kept = int(np.searchsorted(self.path_draws, draws))
        values, k = self.values[:, :, :draws], len(layout.parameters)
        return Draws(
            parameters=dict(zip(layout.parameters, values[:k], strict=True)),
            stats=dict(zip(layout.stats, values[k:], strict=True)),
            state_mean=mean.reshape(shape),
            state_sd=np.sqrt(squares / counts.sum()).reshape(shape),
            paths=self.paths.reshape(*self.paths.shape[:2], *shape)[:, :kept],
            path_draws=self.path_draws[:kept],
            index=layout.index,
            state_names=layout.state_names,
            description=layout.description,
            model=layout.model,
            _normal_sv=offered(layout.model, "sv_form") in ("basic", "in mean"),
            **settings,
        )


def joined(old: Draws, new: Draws) -> Draws:
    """Put a run's draws after those of the run that it continues."""
    a, b = (next(iter((post.parameters | post.stats).values())).shape[1] for post in (old, new))
    share, shift = b / (a + b), new.state_mean - old.state_mean
    variance = (1 - share) * (old.state_sd**2 + share * shift**2) + share * new.state_sd**2
    return replace(
        new,
        parameters={k: np.hstack([old[k], values]) for k, values in new.parameters.items()},
        stats={k: np.hstack([old.stats[k], values]) for k, values in new.stats.items()},
        state_mean=old.state_mean + share * shift,
        state_sd=np.sqrt(variance),
        paths=np.concatenate([old.paths, new.paths], axis=1),
        path_draws=np.r_[old.path_draws, a + new.path_draws],
        burn=old.burn,
        seconds=old.seconds + new.seconds,
    )
