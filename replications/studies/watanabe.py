"""Watanabe and Omori's experiment, on ten series of each design where they have one."""

from itertools import product

import numpy as np

import hiddenstates as hs
from hiddenstates import course
from replications.posterior import describe
from replications.study import Result, Seeds, Study

DESIGNS = {
    "weekly": hs.SV(mu=0, phi=0.9, sigma=0.1**0.5),
    "daily": hs.SV(mu=0, phi=0.99, sigma=0.1),
}
KNOTS, VERSIONS = (10, 20, 50, 100), ("block", "block-uncorrected")


def experiment(seeds: Seeds, design: str, number: int, draws: int = 10_000) -> Result:
    rng = seeds("knots", design, number)
    data = DESIGNS[design].simulate(1000, rng=rng)
    grid = course.sv_posterior(data.y)
    grid["beta"] = np.exp(grid.mu / 2)
    found: Result = {"exact": {k: grid.probability @ grid[k] for k in ("beta", "phi", "sigma")}}
    found["middle"] = data.states[499]
    for method, K in product(VERSIONS, KNOTS):
        post = hs.sample_sv(
            data.y, method=method, knots=K, draws=draws, paths=draws, progress=False, rng=rng
        )
        chains = {"beta": np.exp(post["mu"] / 2), "phi": post["phi"], "sigma": post["sigma"]}
        chains["middle"] = post.paths[0, :, 499] - post["mu"][0]
        found[f"{method} {K}"] = {
            name: describe(chain, bandwidth=draws // 10, ends=(0.025, 0.975))
            for name, chain in chains.items()
        } | {"rmse": np.sqrt(np.mean((post.state_mean - post["mu"].mean() - data.states) ** 2))}
    return found


STUDIES = [Study("watanabe-knots", experiment, list(product(DESIGNS, range(10))))]
