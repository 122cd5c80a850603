"""Each method at a usual size and at ten times that. Run: python benchmarks/scaling.py [word]"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import hiddenstates as hs

LEVEL = hs.LocalLevel(obs_var=1, level_var=0.1, C0=10)
TREND = hs.Trend(obs_var=1, level_var=0.1, slope_var=0.001, C0=10)
MONTHLY = TREND + hs.Seasonal(12, seasonal_var=0.01, C0=10)
SV = hs.SV(mu=-0.9, phi=0.975, sigma=0.16)
LEVERAGE = hs.SVLeverage(**vars(SV), rho=-0.5, nu=10)
HMM = hs.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], means=[0, 1], variances=[1, 2])
SWITCHING = hs.SwitchingDLM(regimes=[LEVEL, replace(LEVEL, obs_var=9)], transition=HMM.transition)
QUIET = {"progress": False, "rng": 1}
CHAIN = {"burn": 0, "paths": 10, **QUIET}


def sample_sv(model: Any, y: Any, **options: Any) -> Any:
    return hs.sample_sv(y, start=model, **options)


def factors(series: int) -> hs.DynamicFactor:
    loadings = np.tril(np.random.default_rng(0).normal(size=(series, 3)))
    return hs.DynamicFactor(loadings=loadings, ar=np.eye(3) / 2, obs_var=np.ones(series))


# A method, its model, its other arguments, and the sizes to be multiplied in turn.
CASES: list[tuple[Callable[..., Any], Any, dict[str, Any], dict[str, int]]] = [
    *(
        (method, model, {}, {"T": 1000})
        for model in (LEVEL, MONTHLY)
        for method in (hs.log_likelihood, hs.kalman_filter, hs.kalman_smoother)
    ),
    (hs.ffbs, TREND, {"rng": 1}, {"T": 1000, "draws": 20}),
    (hs.precision_sampler, TREND, {"rng": 1}, {"T": 1000, "draws": 20}),
    (hs.maximum_likelihood, LEVEL, {}, {"T": 1000}),
    (
        hs.kalman_em,
        factors,
        {"iterations": 20, "tolerance": 1e-9, "progress": False},
        {"T": 300, "series": 10},
    ),
    (hs.log_likelihood, SV, {}, {"T": 1000}),
    (hs.grid_smoother, SV, {"points": 100, "bounds": (-6, 4)}, {"T": 200}),
    (hs.sample_dlm, LEVEL, CHAIN, {"T": 1000, "draws": 500}),
    (hs.sample_nonlinear, SV, CHAIN, {"T": 200, "draws": 200}),
    (sample_sv, SV, CHAIN, {"T": 1000, "draws": 200}),
    (sample_sv, LEVERAGE, CHAIN, {"T": 1000, "draws": 200}),
    (hs.log_likelihood, LEVERAGE, {}, {"T": 1000}),
    *((method, HMM, {}, {"T": 1000}) for method in (hs.grid_smoother, hs.viterbi)),
    (hs.extended_kalman_filter, TREND, {}, {"T": 200}),
    (hs.unscented_kalman_filter, TREND, {}, {"T": 200}),
    (hs.rao_blackwellised_filter, SWITCHING, QUIET, {"T": 200, "particles": 500}),
    (hs.smc2, SV, {"state_particles": 100, **QUIET}, {"T": 30, "particles": 100}),
    (hs.particle_filter, SV, QUIET, {"T": 1000, "particles": 1000}),
    (hs.particle_smoother, SV, QUIET, {"T": 300, "particles": 1000, "paths": 1000}),
    (hs.liu_west, SV, QUIET, {"T": 100, "particles": 1000}),
    (hs.pmmh, SV, CHAIN, {"T": 200, "particles": 100, "draws": 50}),
    (hs.particle_gibbs, SV, CHAIN, {"T": 200, "particles": 20, "draws": 50}),
    (hs.particle_em, SV, {"iterations": 1, **QUIET}, {"T": 300, "particles": 200}),
]


def measure(work: Callable[[], Any]) -> tuple[float, float]:
    """Return the least seconds of as many runs as fit in one second, and the peak megabytes."""
    seconds: list[float] = []
    while sum(seconds) < 1:
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def rounded(values: Iterable[float]) -> str:
    return "; ".join(f"{float(f'{value:.2g}'):,g}" for value in values)


def main(word: str) -> None:
    warnings.simplefilter("ignore")  # runs this short have not converged
    print("| Method | Model | Size | Milliseconds | Peak MB |")
    for method, model, options, sizes in (case for case in CASES if word in case[0].__name__):
        for name, size in sizes.items():
            runs = []
            for factor in (1, 10):
                given = sizes | {name: size * factor}
                made = model(given.pop("series")) if callable(model) else model
                y = made.simulate(given.pop("T"), rng=0).y
                runs.append(partial(method, made, y, **options, **given))
            runs[0]()  # compile
            seconds, peaks = zip(*map(measure, runs), strict=True)
            label = "13 states" if model is MONTHLY else type(made).__name__
            cells = [f"`{method.__name__}`", label, f"{name} = {size:,}"]
            cells += [rounded(1000 * s for s in seconds), rounded(peaks)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(" ".join(sys.argv[1:]))
