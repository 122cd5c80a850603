"""What every contestant is given, and how it reports. This needs only NumPy.

A contestant is a script with a table of entries. It runs in its own environment, and times one
entry whenever the referee writes that entry's name to it.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

T = 1000
V, W, C0 = 1.0, 0.1, 1e4  # the local level, and the prior variance of every linear state
SLOPE, SEASON = 1e-4, 0.01
MU, PHI, SIGMA = -0.9, 0.975, 0.16
SWEEPS = 40  # of PMMH and of particle Gibbs, in each timed run
SMC2 = {"times": 200, "samples": 200, "particles": 50}
EM = {"times": 300, "series": 20, "steps": 20}  # with one factor
TRANSITION = np.array([[0.9, 0.07, 0.03], [0.05, 0.9, 0.05], [0.02, 0.08, 0.9]])
MEANS, VARIANCES = np.array([-1.0, 0, 2]), np.array([1.0, 0.5, 2])
FILE = Path(__file__).parents[2] / "lib/hiddenstates/data/files/pound_1981_85.csv"

# From a seed to an answer: a few numbers whose means over the seeds the contestants must share.
# A sampler's answer is its draws, from which the referee works out effective sizes.
Run = Callable[[int], Any]


def level_series() -> Any:
    rng = np.random.default_rng(1)
    return rng.normal(0, W**0.5, T).cumsum() + rng.normal(0, V**0.5, T)


def monthly_series() -> Any:
    return level_series() + 0.02 * np.arange(T) + 3 * np.sin(np.arange(T) * np.pi / 6)


def panel() -> Any:
    rng, factor = np.random.default_rng(1), np.zeros(EM["times"])
    for t in range(len(factor)):
        factor[t] = 0.7 * factor[t - 1] + rng.normal()
    loadings = rng.uniform(0.5, 1.5, EM["series"])
    return factor[:, None] * loadings + rng.normal(size=(len(factor), len(loadings)))


def pound() -> Any:
    y = 100 * np.diff(np.log(np.loadtxt(FILE, delimiter=",", skiprows=1, usecols=1)))
    return y - y.mean()


def serve(entries: dict[str, Callable[[], Run]]) -> None:
    """Reply to each request with the times and answers of a third of a second of runs."""
    report, sys.stdout = sys.stdout, sys.stderr
    runs: dict[str, Run] = {}
    seed = 0
    for name in map(str.strip, sys.stdin):
        first = name not in runs
        run = runs[name] = entries[name]() if first else runs[name]
        seconds: list[float] = []
        answers = []
        while not seconds or (sum(seconds) < 0.33 and not first):
            seed, start = seed + 1, time.perf_counter()
            answers.append(run(seed))
            seconds.append(time.perf_counter() - start)
        found = {"seconds": seconds, "answers": np.array(answers, dtype=float).tolist()}
        print(json.dumps(found), file=report, flush=True)
