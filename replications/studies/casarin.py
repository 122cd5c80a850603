"""Casarin and Trecroci's filter, with chapter 14's priors, on a simulation and seven series."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import hiddenstates as hs
from replications import series
from replications.posterior import weigh
from replications.study import Result, Seeds, Study

TRUTH = {"mu": -1.5, "gap": 2.0, "phi": 0.5, "sigma": 0.35, "stay_calm": 0.99}
TRUTH |= {"stay_stormy": 0.98, "intercept": 0.1, "rho": 0.3}
PRIOR = {
    "mu": stats.norm(-1, 1),
    "gap": stats.gamma(4, scale=0.4),
    "phi": stats.beta(6, 2, -1, 2),
    "sigma2": stats.invgamma(3, scale=0.3),
    "stay_calm": stats.beta(40, 1.5),
    "stay_stormy": stats.beta(40, 1.5),
    "intercept": stats.norm(0, 0.5),
    "rho": stats.uniform(-1, 2),
}
ECONOMY = ("production", "consumption", "investment", "output gap")
MARKET = ("S&P 500", "prices to earnings", "dividend yield")
BEST = (4 / (10 * 2000)) ** (1 / 12)  # the bandwidth for eight parameters and 2,000 particles
DISCOUNTS = tuple(1 / (3 - 2 * np.sqrt(1 - BEST ** (2 * power))) for power in (0.5, 2))


class PointAhead(hs.SwitchingSV):
    """Look ahead as they do, by the likelier regime and the expected log variance."""

    def log_lookahead(self, t: int, x: Any, y: Any) -> Any:
        storm = np.where(x[:, 1], self.stay_stormy, 1 - self.stay_calm) > 0.5
        h = (1 - self.phi) * (self.mu + self.gap * storm) + self.phi * x[:, 0]
        return stats.norm.logpdf(y[0], self.intercept + self.rho * y[1], np.exp(h / 2))


def their_filter(y: Any, rng: np.random.Generator, discount: Any = DISCOUNTS) -> Any:
    options: Any = {"look_ahead": True, "resampling": "multinomial", "progress": False}
    return hs.liu_west(PointAhead(**TRUTH), y, prior=PRIOR, discount=discount, rng=rng, **options)


def simulation(seeds: Seeds, number: int, T: int = 1000) -> Result:
    rng = seeds("regimes", number)
    data = hs.SwitchingSV(**TRUTH).simulate(T, rng=rng)
    found = {}
    for label, discount in [("theirs", DISCOUNTS), ("no jitter", 1)]:
        run = their_filter(data.y, rng, discount)
        table = run.summary()
        found[label] = {
            "survival": run.survival[T // 10 :].reshape(3, -1).mean(axis=1),
            "right": np.mean((run.mean[:, 1] > 0.5) == data.states[:, 1]),
            "covered": np.mean([table.lower[k] <= v <= table.upper[k] for k, v in TRUTH.items()]),
            "width": table.upper["phi"] - table.lower["phi"],
        }
    return found


def quarterly(name: str) -> Any:
    """Return a series from 1966Q1, scaled over the paper's period, which starts a quarter later."""
    if name in MARKET:
        s = series.shiller().resample("QS").mean()
        levels = [s.SP500 / s["Consumer Price Index"], s.SP500 / s.Earnings, s.Dividend / s.SP500]
        y = np.log(levels[MARKET.index(name)]).diff()
    else:
        m, q = hs.datasets.us_monthly().resample("QS").mean(), hs.datasets.us_quarterly()
        levels = [m.industrial_production, q.consumption / m.population]
        levels += [q.nominal_investment / q.pce_prices, q.gdp / q.potential_gdp]
        y = np.log(levels[ECONOMY.index(name)])
        y = y if name == "output gap" else y.diff()
    period = y["1966-04":"2003-07"]
    return (y["1966":"2003-07"] - period.mean()) / period.std()


def in_their_terms(draws: Any) -> pd.DataFrame:
    """The two intercepts depend on the units of y, but their difference does not."""
    columns = {"jump": (1 - draws["phi"]) * draws["gap"], "p12": 1 - draws["stay_calm"]}
    columns |= {"p22": draws["stay_stormy"], "sigma2": draws["sigma2"], "phi": draws["phi"]}
    return pd.DataFrame(columns)


def year_of_calm(chance: pd.Series) -> float:
    """Fit one downward step to the chance of the storm, from 1973 on, and date it."""
    p = chance["1973":]
    k = np.arange(1, len(p))
    excess = np.cumsum(p.to_numpy() - p.mean())[:-1] / np.sqrt(k * (len(p) - k))
    date: Any = p.index[1 + excess.argmax()]
    return float(date.year + (date.month - 1) / 12)


def application(seeds: Seeds, name: str, runs: int = 20, size: int = 6000) -> Result:
    rng, y = seeds("moderation", name), quarterly(name)

    def loglik(sigma2: float, **others: float) -> float:
        return hs.log_likelihood(hs.SwitchingSV(sigma=sigma2**0.5, **others), y.to_numpy())

    exact = weigh(loglik, PRIOR, {k: law.median() for k, law in PRIOR.items()}, size, rng)
    rows = []
    for _ in range(runs):
        run = their_filter(y, rng)
        table, cloud = run.summary(), run.last
        means = cloud["weight"] @ in_their_terms(cloud.assign(sigma2=cloud["sigma"] ** 2))
        more = {"width": table.upper["phi"] - table.lower["phi"]}
        rows.append({**means, **more, "year": year_of_calm(run.to_frame()["stormy"]["mean"])})
    exact = exact._replace(draws=in_their_terms(exact.draws))
    return {"exact": exact.summary((0.025, 0.975)), "runs": pd.DataFrame(rows).to_dict("list")}


STUDIES = [
    Study("casarin-economy", application, [(name,) for name in ECONOMY]),
    Study("casarin-market", application, [(name,) for name in MARKET], (series.SHILLER,)),
    Study("casarin-simulation", simulation, [(i,) for i in range(10)]),
]
