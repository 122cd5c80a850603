"""Nonejad's three models, with the priors of chapters 15 and 17."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

import hiddenstates as hs
from replications import samplers
from replications.posterior import describe, weigh
from replications.study import Result, Seeds, Study

DRAWS = 20_000  # after a burn-in a quarter as long
WIDE, PERSISTENT = stats.norm(0, 10**0.5), stats.truncnorm(-19.7, 0.3, loc=0.97, scale=0.1)
OF_H = {"mu": WIDE, "phi": PERSISTENT, "sigma2": stats.invgamma(10, scale=0.36)}
IN_MEAN = {"intercept": WIDE, "premium": WIDE} | OF_H
TRUTH = {"intercept": 0.1, "premium": -0.05, "mu": 0.5, "phi": 0.98, "sigma2": 0.02}
TREND = OF_H | {"level_var": stats.invgamma(10, scale=0.18)}
BOUNDS = {"low": stats.uniform(0, 1.5), "high": stats.uniform(2.5, 2.5)}
HIGHS = (5, 6, 7, 8, 9, 10)


def made(kind: Any, sigma2: float, **others: float) -> Any:
    return kind(sigma=sigma2**0.5, **others)


def by_particles(method: str, model: Any, y: Any, prior: Any, draws: int, rng: Any) -> Result:
    sampler, N = (hs.pmmh, 1000) if method == "PMMH" else (hs.particle_gibbs, 100)
    post = sampler(
        model, y, prior=prior, particles=N, draws=draws, burn=draws // 4, progress=False, rng=rng
    )
    found = {name: describe(post[name]) for name in post} | {"sigma2": describe(post["sigma"] ** 2)}
    if method == "PMMH":
        evidence = hs.marginal_likelihood(post)
        found["evidence"] = {"mean": evidence.log, "error": evidence.se}
    return found | {"state": {"mean": post.state_mean.reshape(len(y), -1)[:, 0].mean()}}


def in_mean(
    seeds: Seeds, method: str, N: int, number: int, draws: int = DRAWS, guessing: bool = False
) -> Result:
    truth, rng = made(hs.SVInMean, **TRUTH), seeds("in mean", method, N, number)
    y, sweeps = truth.simulate(500, rng=seeds("in mean", number)).y, draws + draws // 4
    plain: Any = {"resampling": "multinomial", "threshold": 1} if guessing else {}
    prior = IN_MEAN | ({"sigma2": stats.invgamma(10, scale=0.18)} if guessing else {})

    def exactly(**theta: float) -> float:
        return hs.log_likelihood(made(hs.SVInMean, **theta), y)

    def roughly(**theta: float) -> float:
        model = made(hs.SVInMean, **theta)
        return hs.particle_filter(model, y, particles=N, progress=False, rng=rng, **plain).loglik

    if method == "exact":
        return weigh(exactly, prior, TRUTH, draws // 2, rng).summary((0.16, 0.84))
    if method == "PG-AS":
        return by_particles(method, truth, y, prior, draws, rng)
    if method == "AR-MH":
        chain = samplers.gibbs(truth, y, prior, sweeps, rng)[-draws:]
    else:
        steps = [0.1, 0.1, 0.1, 0.01, 0.01]
        chain = samplers.his_pmmh(roughly, prior, TRUTH, steps, sweeps, rng)[-draws:]
    moved = np.diff(chain["mu"]) != 0
    rates = [part.mean() for part in np.array_split(moved, 20)]
    found = {"acceptance": {"mean": moved.mean(), "error": stats.sem(rates)}}
    return found | ({name: describe(chain[name]) for name in IN_MEAN} if N != 10 else {})


def guesses(seeds: Seeds, method: str, N: int, number: int) -> Result:
    """Guess at what he does not state: a plainer filter, and a prior about the true variance."""
    return in_mean(seeds, method, N, number, guessing=True)


def inflation() -> Any:
    prices: Any = hs.datasets.us_monthly().cpi.resample("QS").mean()
    return 400 * np.diff(np.log(prices[:"2011"]))


def grid_loglik(m: hs.TrendSV, y: Any) -> float:
    """Filter on a table with a row for each trend and a column for each log variance."""
    if m.level_var < 0.003 or m.sigma < 0.08:
        raise ValueError("The grid would be huge, where the prior is all but nothing.")
    a, b = max(m.low, -4), min(m.high, 15)
    count = int((b - a) / min(0.6 * m.level_var**0.5, 0.3)) + 1
    tau = a + (b - a) * (np.arange(count) + 0.5) / count
    h = np.arange(-4.5, 6.5, min(0.8 * m.sigma, 0.4))

    def chances(points: Any, means: Any, variance: float) -> Any:  # each column adds to one
        return special.softmax(-((points[:, None] - means) ** 2) / (2 * variance), axis=0)

    of_trend, of_h = (
        chances(tau, tau, m.level_var),
        chances(h, m.mu + m.phi * (h - m.mu), m.sigma**2),
    )
    p = chances(tau, m.m0, m.C0) @ chances(h, m.mu, m.sigma**2 / (1 - m.phi**2)).T
    covered, allowed = np.diff(stats.norm.cdf([[a, b], [m.low, m.high]], m.m0, m.C0**0.5))[:, 0]
    loglik, scale = np.log(covered / allowed), np.exp(-h / 2)
    for value in y:
        fit = np.exp(-np.minimum(((value - tau[:, None]) * scale) ** 2 / 2, 100))
        p = (of_trend @ p @ of_h.T + 1e-100) * fit * scale  # underflow would be slow
        loglik, p = loglik + np.log(p.sum() / np.sqrt(2 * np.pi)), p / p.sum()
    return float(loglik)


def trend(seeds: Seeds, method: str, high: int | None, draws: int = DRAWS) -> Result:
    rng, y = seeds("trend", method, high), inflation()
    start = {"mu": 1, "phi": 0.97, "sigma2": 0.09, "level_var": 0.03 if high in (5, 6, 7) else 0.15}
    limits = {} if high is None else {"low": 0, "high": high}
    model = made(hs.TrendSV, **start, **limits)
    if method == "exact":
        found = weigh(
            lambda **theta: grid_loglik(made(hs.TrendSV, **theta, **limits), y),
            *(TREND, start, draws // (5 if high is None else 20), rng),
        )
        return found.summary((0.16, 0.84))
    if method == "AR-MH":
        chain = samplers.gibbs(model, y, TREND, draws + draws // 4, rng)[-draws:]
        return {name: describe(chain[name]) for name in TREND}
    return by_particles(method, model, y, TREND, draws, rng)


def bounds(seeds: Seeds, method: str, which: str, draws: int = DRAWS) -> Result:
    model, prior = hs.ARTrendBound(), None
    if which == "estimated":
        model, prior = replace(model, low=0.7, high=4.2), BOUNDS
    return by_particles(method, model, inflation(), prior, draws, seeds("bounds", method, which))


STUDIES = [
    Study(
        "nonejad-bounds", bounds, [("PMMH", "estimated"), ("PMMH", "fixed"), ("PG-AS", "estimated")]
    ),
    Study(
        "nonejad-trend",
        trend,
        [*product(["PMMH", "exact"], [*HIGHS, None]), ("PG-AS", None), ("AR-MH", None)],
    ),
    Study(
        "nonejad-in-mean",
        in_mean,
        [("PMMH", N, 0) for N in (1000, 500, 100, 10)]
        + [("PG-AS", 100, 0), ("exact", 0, 0)]
        + [("AR-MH", 0, number) for number in range(10)],
    ),
    Study(
        "nonejad-guesses",
        guesses,
        [("PMMH", N, 0) for N in (1000, 500, 100)] + [("AR-MH", 0, number) for number in range(5)],
    ),
]
