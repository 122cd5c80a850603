"""One chain of any SV sampler: its start, and the kernel that moves it."""

import math

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.mcmc.sv import blocks, gaussian, mixture, normals, single, standardised
from hiddenstates.mcmc.sv.parameters import Prior

SINGLE = ("random-walk", "independence")
BLOCK = ("block", "standardised", "block-uncorrected")
EXACT_MIXTURES = {
    "centred": mixture.CENTRED,
    "non-centred": mixture.NON_CENTRED,
    "interweaving": mixture.INTERWEAVING,
    "integrated": mixture.INTEGRATED,
}
APPROXIMATE = {
    "approximate-1": normals.ONE,
    "approximate-7": normals.SEVEN,
    "approximate-10": normals.TEN,
}
METHODS = (*SINGLE, *EXACT_MIXTURES, *BLOCK, *APPROXIMATE)


class SVChain:
    """A chain that starts from a draw of the normal approximation to the path, given `theta`.

    `level` is the log of a typical squared return.
    """

    STATE = ("theta", "h", "root", "guess")

    def __init__(
        self,
        method: str,
        y2: Array,
        level: float,
        knots: int,
        prior: Prior,
        theta: Array,
        rng: np.random.Generator,
    ) -> None:
        self.method, self.y2, self.knots, self.prior = method, y2, knots, prior
        self.theta, self.rng, self.tuned = theta, rng, 0
        self.root = min(0.5, 10 / math.sqrt(len(y2))) * np.eye(2)
        self.data = mixture.prepare(
            y2, APPROXIMATE.get(method, normals.TEN), method not in APPROXIMATE, math.exp(level)
        )
        work, self.h = np.full((blocks.ROWS, len(y2)), level), np.empty(len(y2))
        blocks.approximate(y2, theta, math.nan, math.nan, work, 0)
        gaussian.draw(work[3], work[4], theta, rng, self.h)
        self.guess = work[0].copy()
        # A fixed parameter is noted after the acceptance rate, so that forecasts can find it.
        free = np.array(prior.free[:3])
        self.columns = np.r_[np.flatnonzero(free), 3, np.flatnonzero(~free)]

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        found, tuned = np.empty((len(values), 4)), self.tuned if tuning else -1
        rest = self.prior, (self.theta, self.h), self.rng, found, paths
        if self.method in SINGLE:
            single.sweeps(self.method == "random-walk", self.y2, *rest)
        elif self.method == "standardised":
            standardised.sweeps((self.knots, tuned, self.root), (self.y2, self.guess), *rest)
        elif self.method in BLOCK:
            blocks.sweeps((self.knots, self.method == "block"), (self.y2, self.guess), *rest)
        else:
            scheme = EXACT_MIXTURES.get(self.method, mixture.CENTRED)
            mixture.sweeps((scheme, tuned, self.root), self.data, *rest)
        self.tuned += len(values)
        values[:] = found[:, self.columns]
