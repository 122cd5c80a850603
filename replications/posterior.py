"""Exact posteriors, by weighing draws with a likelihood from a grid. No sampler is involved."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import hiddenstates as hs
from replications.study import Result


class Posterior(NamedTuple):
    draws: pd.DataFrame
    weights: Any
    log_evidence: float
    error: float

    def summary(self, ends: tuple[float, float]) -> Result:
        """Describe each column as `describe` does a chain, and give the evidence."""
        w, found = self.weights, {}
        for name, x in self.draws.items():
            mean, (low, high) = w @ x, np.quantile(x, ends, weights=w, method="inverted_cdf")
            sd, error = np.sqrt(np.array([w, w**2]) @ (x - mean) ** 2)
            found[str(name)] = {"mean": mean, "error": error, "sd": sd, "low": low, "high": high}
        return found | {"evidence": {"mean": self.log_evidence, "error": self.error}}


def _worth(weights: Any) -> float:
    return float(1 / np.sum(weights**2) / len(weights))


def weigh(
    loglik: Callable[..., float],
    prior: Mapping[str, Any],
    start: Mapping[str, float],
    size: int,
    rng: np.random.Generator,
) -> Posterior:
    """Sample by importance, on the scale z that makes each prior a standard normal.

    The proposal is a Student's t, which is fitted to its own weighted draws until it serves.
    While a few draws have all the weight, the weights are flattened for that purpose.
    """

    def parameters(z: Any) -> pd.DataFrame:
        tails = special.ndtr(-np.abs(z))
        return pd.DataFrame(
            {
                name: np.where(z[:, j] < 0, law.ppf(tails[:, j]), law.isf(tails[:, j]))
                for j, (name, law) in enumerate(prior.items())
            }
        )

    def allowed(values: Any) -> float:
        try:
            return loglik(**values)
        except ValueError:  # so far out that the model or its grid refuses it
            return -np.inf

    def height(z: Any) -> Any:
        rows = parameters(z).to_dict("records")
        return stats.norm.logpdf(z).sum(axis=1) + [allowed(row) for row in rows]

    def draw(count: int) -> tuple[Any, Any]:
        proposal = stats.multivariate_t(centre, shape, df=4)
        z = proposal.rvs(count, random_state=rng).clip(-30, 30)
        return z, height(z) - proposal.logpdf(z)

    centre = [stats.norm.isf(law.sf(start[name])) for name, law in prior.items()]
    shape, good = np.eye(len(prior)) / 2, 0
    for _ in range(20):
        (z, log_w), power = draw(max(size // 5, 200)), 1.0
        while _worth(w := special.softmax(power * log_w)) < 0.15 and power > 1e-6:
            power *= 0.7
        centre, shape = w @ z, np.cov(z.T, aweights=w)
        if (good := good + (power == 1)) == 3:
            break
    z, log_w = draw(size)
    if (share := _worth(w := special.softmax(log_w))) < 0.02:
        raise RuntimeError(f"The weighted draws are worth only {share:.1%} of their number.")
    kept = w > 0
    log_evidence = special.logsumexp(log_w) - np.log(size)
    return Posterior(parameters(z[kept]), w[kept], log_evidence, stats.sem(w) * size)


def describe(draws: Any, bandwidth: int = 100, ends: tuple[float, float] = (0.16, 0.84)) -> Result:
    """Summarise one chain of one quantity. The error is the library's, whatever the bandwidth."""
    x = np.ravel(draws)
    low, high = np.quantile(x, ends)
    found = {"mean": x.mean(), "error": hs.diagnostics.standard_error(x), "sd": x.std()}
    slow = hs.diagnostics.inefficiency(x, bandwidth=bandwidth)
    return found | {"low": low, "high": high, "inefficiency": slow}
