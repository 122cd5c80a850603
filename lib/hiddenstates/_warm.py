"""Compile every kernel ahead of need, by running each method briefly on each of our models."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import joblib
from tqdm import tqdm

import hiddenstates as hs
from hiddenstates.mcmc.sv.chain import METHODS

BRIEF: dict[str, Any] = {"draws": 20, "burn": 20, "progress": False, "rng": 1}
FEW: dict[str, Any] = {"particles": 50, "progress": False, "rng": 1}
FILTERS: list[dict[str, Any]] = [
    {"guided": a, "look_ahead": b} for a in (False, True) for b in (False, True)
]
SV = hs.SV(mu=0, phi=0.9, sigma=0.4)
LEVEL = hs.LocalLevel(obs_var=1, level_var=1, C0=1)
LEVERAGE = hs.SVLeverage(mu=0, phi=0.9, sigma=0.4, rho=-0.5, nu=8)
MODELS: list[Any] = [
    SV,
    LEVEL,
    hs.SVInMean(mu=0, phi=0.9, sigma=0.4, intercept=0, premium=0),
    hs.SVMixture(phi=0.8, q=1.5, m0=-4, m1=-7, r0=3, r1=5, pi=0.5),
    hs.SwitchingSV(mu=-1, gap=2, phi=0.5, sigma=0.3, stay_calm=0.9, stay_stormy=0.9),
    hs.TrendSV(level_var=0.2, mu=1, phi=0.9, sigma=0.3, low=0, high=5),
    hs.ARTrendBound(),
    hs.NonlinearGrowth(),
    LEVERAGE,
    hs.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], means=[0, 1], variances=[1, 1]),
    type("Own", (hs.SV,), {"__module__": "reader"})(**vars(SV)),  # for the trial of its pieces
]


def _series(model: Any) -> Any:
    return model.simulate(60, rng=1).y


def _linear() -> None:
    for model in (LEVEL, hs.Trend(obs_var=1, level_var=1, slope_var=1, C0=1)):
        hs.log_likelihood(model, [0.0] * 100_000)  # a small job would not be compiled
        y = _series(model)
        for exact in (hs.kalman_filter, hs.kalman_smoother, hs.maximum_likelihood):
            exact(model, y)
        hs.kalman_em(model, y, iterations=2, progress=False)
        hs.forecast(model, y, steps=2)
        hs.ffbs(model, y, rng=1)
        for method in ("ffbs", "joint", "single-site"):
            hs.sample_dlm(model, y, method=method, **BRIEF).summary()


def _volatility() -> None:
    for method in METHODS:
        hs.sample_sv(_series(SV), method=method, **BRIEF)
    hs.sample_sv(_series(SV), start=LEVERAGE, **BRIEF)


def _particles(model: Any) -> None:
    """Try every method. One that does not apply to the model refuses it before any work."""
    y = _series(model)
    calls: list[Callable[[Any, Any], Any]] = [
        *(partial(hs.particle_filter, **kind, **FEW) for kind in FILTERS),
        *(partial(hs.pmmh, **kind, **FEW | BRIEF) for kind in FILTERS),
        partial(hs.particle_smoother, paths=5, **FEW),
        partial(hs.particle_gibbs, **FEW | BRIEF),
        partial(hs.particle_em, iterations=2, **FEW),
        partial(hs.particle_em, method="kim", iterations=2, **FEW),
        partial(hs.liu_west, **FEW),
        partial(hs.sample_nonlinear, **BRIEF),
        hs.log_likelihood,
        hs.grid_smoother,
    ]
    for call in calls:
        with suppress(TypeError, ValueError):
            call(model, y)


def _quietly(job: Callable[[], None]) -> None:
    with warnings.catch_warnings(action="ignore"):  # runs this short have not converged
        job()


def compile_everything() -> None:
    """Share the work between two processes. With more, they would compile the same kernels."""
    jobs = [
        partial(_particles, SV),
        _linear,
        _volatility,
        *(partial(_particles, m) for m in MODELS[1:]),
    ]
    runs = joblib.Parallel(2, return_as="generator_unordered")(map(joblib.delayed(_quietly), jobs))
    for _ in tqdm(runs, total=len(jobs), unit="group", leave=False, disable=None):
        pass
