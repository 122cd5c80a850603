"""Our public functions, with their input checks and default settings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numba
import numpy as np
import work
from scipy import stats
from work import Run

import hiddenstates as hs
from hiddenstates._vector import exp

SV = hs.SV(mu=work.MU, phi=work.PHI, sigma=work.SIGMA)
LEVEL = hs.LocalLevel(obs_var=work.V, level_var=work.W, C0=work.C0)
MONTHLY = hs.Trend(
    obs_var=work.V, level_var=work.W, slope_var=work.SLOPE, C0=work.C0
) + hs.Seasonal(12, seasonal_var=work.SEASON, C0=work.C0)
LINEAR: dict[str, Any] = {
    "level": (LEVEL, work.level_series()),
    "monthly": (MONTHLY, work.monthly_series()),
}
POUND, RNG = work.pound(), np.random.default_rng(1)
QUIET: dict[str, Any] = {"progress": False, "rng": RNG}
HMM = hs.HMM(transition=work.TRANSITION, means=work.MEANS, variances=work.VARIANCES)
STOCHVOL = {"mu": stats.norm(0, 100), "phi": stats.beta(5, 1.5, -1, 2), "sigma": stats.halfnorm()}


def likelihood(model: Any, y: Any) -> Run:
    return lambda _: [hs.log_likelihood(model, y)]


def smoother(model: Any, y: Any) -> Run:
    def run(_: int) -> Any:
        found = hs.kalman_smoother(model, y)
        return found.mean[500].flat[0], found.cov[500].flat[0]

    return run


def draw() -> Run:
    return lambda _: hs.ffbs(*LINEAR["level"], rng=RNG)[0, 500:502]


def bootstrap(N: int, threshold: float) -> Run:
    def run(_: int) -> Any:
        found = hs.particle_filter(
            SV, POUND, particles=N, threshold=threshold, progress=False, rng=RNG
        )
        return found.loglik, found.mean[500], found.cov[500]

    return run


@numba.njit  # type: ignore[untyped-decorator]
def _floor(N: int, T: int, rng: Any) -> Any:
    """Draw one normal and take two exponentials for each particle-step, and do nothing else."""
    kept = np.zeros(2)
    for _ in range(T):
        x = rng.standard_normal(N)
        for _ in range(2):
            for i in range(N):
                x[i] = exp(-x[i])
        kept[0] += x[0]
    return kept


def paths() -> Run:
    return lambda _: hs.particle_smoother(SV, POUND, progress=False, rng=RNG).mean[[100, 500]]


def path_level(_: int) -> Any:
    """The mean of a path, with the parameters all but held, as the peer's are."""
    prior = {"mu": stats.norm(work.MU, 1e-6)}
    held: Any = {"prior": prior, "fixed": ["phi", "sigma"], "particles": 20} | QUIET
    return [hs.particle_gibbs(SV, POUND, draws=1, burn=3, **held).state_mean.mean()]


@dataclass(frozen=True)
class Own(hs.Model):
    """SV as a reader would write it."""

    mu: float = hs.parameter(prior=stats.norm(0, 10**0.5))
    phi: float = hs.parameter(low=-1, high=1, prior=stats.beta(20, 1.5, -1, 2))
    sigma: float = hs.parameter(low=0, prior=stats.gamma(2, scale=0.1))

    def draw_initial(self, size: int, rng: Any) -> Any:
        return self.mu + self.sigma / np.sqrt(1 - self.phi**2) * rng.standard_normal(size)

    def draw_transition(self, t: int, x: Any, rng: Any) -> Any:
        return self.mu + self.phi * (x - self.mu) + self.sigma * rng.standard_normal(len(x))

    def log_observation(self, t: int, x: Any, y: float) -> Any:
        return -0.5 * (np.log(2 * np.pi) + x + y**2 * np.exp(-x))


def smc2(_: int) -> Any:
    prior = {"phi": stats.beta(20, 1.5), "sigma": stats.gamma(2, scale=0.1)}
    size: Any = {"particles": work.SMC2["samples"], "state_particles": work.SMC2["particles"]}
    return [
        hs.smc2(SV, POUND[: work.SMC2["times"]], prior=prior, workers=1, **size, **QUIET).loglik
    ]


def factor_em() -> Run:
    y = work.panel()
    start = replace(hs.DynamicFactor.from_data(y), mean=None)
    steps: Any = {"iterations": work.EM["steps"], "tolerance": 1e-300, "progress": False}
    return lambda _: [hs.kalman_em(start, y, **steps).model.obs_var.mean().round(2)]


def unchecked(method: Any, *arguments: Any, **options: Any) -> Run:
    """Run a method that races against another of ours, and so has no answer to compare."""
    return lambda _: [method(*arguments, **options, **QUIET)][:0]


def sampler(sample: Any, **options: Any) -> Run:
    def run(_: int) -> Any:
        post = sample(POUND, progress=False, rng=RNG, **options)
        return [post[name][0] for name in ("mu", "phi", "sigma")]

    return run


if __name__ == "__main__":
    entries: dict[str, Any] = {"level draw": draw, "particle smoother": paths}
    for name, given in LINEAR.items():
        entries[f"{name} likelihood"] = partial(likelihood, *given)
        entries[f"{name} smoother"] = partial(smoother, *given)
    for N in (100, 1000, 2000, 10_000):
        entries[f"filter {N} always"] = partial(bootstrap, N, 1.0)
        entries[f"filter {N} adaptive"] = partial(bootstrap, N, 0.5)
        entries[f"floor {N}"] = lambda N=N: lambda _: _floor(N, len(POUND), RNG)
    entries["posterior"] = partial(sampler, hs.sample_sv, draws=20_000)
    chain = {"draws": work.SWEEPS, "burn": 0}
    entries["pmmh"] = partial(sampler, partial(hs.pmmh, SV), particles=200, **chain)
    entries["gibbs"] = partial(sampler, partial(hs.particle_gibbs, SV), particles=20, **chain)
    entries["own pmmh"] = partial(
        sampler, partial(hs.pmmh, Own(**vars(SV))), particles=200, **chain
    )
    entries["stochvol's posterior"] = partial(entries["posterior"], prior=STOCHVOL)
    entries["smc2"], entries["factor em"] = lambda: smc2, factor_em
    entries["liu_west"] = partial(unchecked, hs.liu_west, SV, POUND, particles=2000)
    y, trend = work.level_series(), hs.Trend(obs_var=work.V, level_var=work.W, slope_var=work.SLOPE)
    for name, model in (("level", LEVEL), ("trend", trend)):
        entries[f"{name} sweeps"] = partial(unchecked, hs.sample_dlm, model, y, draws=1000, burn=0)
    entries["hmm likelihood"] = partial(likelihood, HMM, regimes := y / 3)
    entries["hmm smoother"] = lambda: lambda _: hs.grid_smoother(HMM, regimes).probabilities[500]
    entries["pmmh check"] = lambda: lambda _: bootstrap(200, 0.5)(0)[:1]
    entries["gibbs check"] = lambda: path_level
    work.serve(entries)
