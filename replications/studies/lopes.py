"""Lopes' three examples, and the comparison of schemes that he reports."""

from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

import hiddenstates as hs
from hiddenstates import course
from replications.posterior import describe
from replications.study import Result, Seeds, Study

DESIGNS = [(0.01, 1000), (0.01, 100), (0.5, 1000), (0.5, 100)]
SCHEMES = ("single-site", "ffbs", "joint")
SV_SCHEMES = ("random-walk", "independence", "approximate-1", "approximate-7")


def level(seeds: Seeds, number: int) -> Result:
    rng = seeds("level", number)
    y = hs.LocalLevel(obs_var=1, level_var=0.5, m0=0, C0=0).simulate(100, rng=rng).y

    def model(V: float, W: float) -> hs.LocalLevel:
        return hs.LocalLevel(obs_var=V, level_var=W, m0=0, C0=10)

    of_V, of_W = stats.invgamma(2.5, scale=2.5), stats.invgamma(2.5, scale=1.25)
    prior = {"obs_var": of_V, "level_var": of_W}
    post = hs.sample_dlm(model(1, 0.5), y, prior=prior, draws=10_000, progress=False, rng=rng)
    V, W = np.reshape(np.meshgrid(np.geomspace(0.1, 5, 45), np.geomspace(0.04, 4, 45)), (2, -1))
    heights = [hs.log_likelihood(model(*pair), y) for pair in zip(V, W, strict=True)]
    p = special.softmax(heights + of_V.logpdf(V) + of_W.logpdf(W) + np.log(V * W))
    plugged = hs.kalman_smoother(model(p @ V, p @ W), y)
    return {
        "V": describe(post["obs_var"]) | {"exact": p @ V},
        "W": describe(post["level_var"]) | {"exact": p @ W},
        "width": np.mean(plugged.sd / post.state_sd),
    }


def schemes(seeds: Seeds, W: float, T: int, number: int, draws: int = 20_000) -> Result:
    rng, model = seeds("schemes", W, T, number), hs.LocalLevel(obs_var=1, level_var=W, m0=0, C0=10)
    y, found = model.simulate(T, rng=rng).y, {}
    prior = {k: stats.invgamma(2.01, scale=1.01 * v) for k, v in [("obs_var", 1), ("level_var", W)]}
    for method in SCHEMES:
        post = hs.sample_dlm(
            model, y, method=method, prior=prior, draws=draws, paths=1, progress=False, rng=rng
        )
        size = hs.diagnostics.ess(post["obs_var"], method="mean")
        found[method] = {"ess": size, "time": post.seconds}
    return found


def growth(seeds: Seeds, number: int, long_burn: int = 100_000) -> Result:
    """Make his two runs, and then the longer one with the parameters known, beside the grid."""
    rng, model = seeds("growth", number), hs.NonlinearGrowth()
    data = hs.NonlinearGrowth(m0=0.1, C0=1e-12).simulate(100, rng=rng)
    names = ["alpha", "beta", "gamma", "state_var", "obs_var"]
    short = {"burn": long_burn // 100, "thin": 20, "draws": 950}
    long = {"burn": long_burn, "thin": 50, "draws": 1000}

    def run(start: Any, **options: Any) -> Any:
        return hs.sample_nonlinear(
            model, data.y, step=0.1, start=start, progress=False, rng=rng, **options
        )

    def miss(mean: Any) -> float:
        return float(np.sqrt(np.mean((mean - data.states) ** 2)))

    found: Result = {"grid": miss(hs.grid_smoother(model, data.y).mean)}
    for label, sizes in [("short", short), ("long", long)]:
        post = run(data.states, **sizes)
        found[label] = {name: describe(post[name], ends=(0.025, 0.975)) for name in names}
    for label, start in [("truth", data.states), ("zero", np.zeros(100))]:
        found[label] = miss(run(start, fixed=names, **long).state_mean)
    return found


def volatility(seeds: Seeds, number: int) -> Result:
    rng, h = seeds("volatility", number), [0.0]
    for shock in rng.normal(-0.00645, 0.15, 500):
        h.append(0.99 * h[-1] + shock)
    y = np.exp(np.array(h[1:]) / 2) * rng.standard_normal(500)
    prior = {
        "mu": stats.norm(0, 10),
        "phi": stats.beta(1, 1, -1, 2),
        "sigma2": stats.invgamma(5, scale=0.14),
    }
    grid = course.sv_posterior(y, prior=prior)
    found: Result = {"exact": grid.probability @ grid.sigma**2}
    for method in SV_SCHEMES:
        post = hs.sample_sv(
            y, method=method, prior=prior, draws=1000, paths=1000, progress=False, rng=rng
        )
        memory = [hs.diagnostics.autocorrelation(x, lags=10)[10] for x in post.paths[0].T[::10]]
        found[method] = {"memory": np.mean(memory), "sigma2": np.mean(post["sigma"] ** 2)}
    return found


STUDIES = [
    Study("lopes-growth", growth, [(i,) for i in range(5)]),
    Study("lopes-volatility", volatility, [(i,) for i in range(12)]),
    Study("lopes-schemes", schemes, [(*design, i) for design, i in product(DESIGNS, range(100))]),
    Study("lopes-level", level, [(i,) for i in range(100)]),
]
