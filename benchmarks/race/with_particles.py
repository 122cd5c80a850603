"""Chopin's `particles` package, with its quickest smoother and with nothing extra collected."""

import math
from typing import Any

import numpy as np
import particles
import work
from particles import distributions, mcmc, smc_samplers
from particles.state_space_models import Bootstrap, StochVol
from work import MU, PHI, SIGMA, Run

y, MODEL = work.pound(), StochVol(mu=MU, rho=PHI, sigma=SIGMA)
PRIOR = distributions.StructDist(
    {
        "mu": distributions.Normal(scale=math.sqrt(10)),
        "rho": distributions.Beta(20, 1.5),
        "sigma": distributions.Gamma(2, 10),
    }
)
START = np.array([(MU, PHI, SIGMA)], dtype=PRIOR.dtype)


def filtered(N: int, **options: Any) -> Any:
    smc = particles.SMC(Bootstrap(MODEL, y), N, collect="off", **options)
    smc.run()
    return smc


def smoother(_: int) -> Any:
    paths = filtered(1000, store_history=True).hist.backward_sampling_mcmc(1000)
    return paths[100].mean(), paths[500].mean()


def pmmh(_: int) -> Any:
    options = {"prior": PRIOR, "data": y, "theta0": START, "rw_cov": 1e-5 * np.eye(3)}
    mcmc.PMMH(work.SWEEPS, ssm_cls=StochVol, Nx=200, adaptive=False, **options).run()
    return []


def smc2(_: int) -> Any:
    """The standard form, with five moves after each resampling and a fixed number of particles."""
    size = work.SMC2
    options = {"init_Nx": size["particles"], "wastefree": False, "len_chain": 6}
    model = smc_samplers.SMC2(StochVol, PRIOR, y[: size["times"]], **options)
    run = particles.SMC(model, size["samples"], collect="off")
    run.run()
    return [run.logLt]


class PathsOnly(mcmc.ParticleGibbs):  # type: ignore[misc]
    """The package leaves the parameters' update to its user, and we charge it nothing for that."""

    def update_theta(self, theta: Any, x: Any) -> Any:
        return theta


def gibbs(sweeps: int, backward: bool) -> Run:
    def run(_: int) -> Any:
        options = {"prior": PRIOR, "data": y, "theta0": START, "backward_step": backward}
        chain = PathsOnly(sweeps, ssm_cls=StochVol, Nx=20, **options)
        chain.run()
        return [np.mean(chain.x)]

    return run


if __name__ == "__main__":
    work.serve(
        {
            "particle smoother": lambda: smoother,
            "smc2": lambda: smc2,
            "pmmh": lambda: pmmh,
            "pmmh check": lambda: lambda _: [filtered(200).logLt],
            "gibbs": lambda: gibbs(work.SWEEPS, backward=False),
            "gibbs check": lambda: gibbs(4, backward=True),
        }
    )
