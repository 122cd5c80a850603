"""The samplers of Nonejad's that the library lacks. Chapters 15 to 17 derive them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

import hiddenstates as hs


def whole_path(model: Any, errors: Any, premium: float, h: Any, rng: np.random.Generator) -> Any:
    """Move h, from time 0, by accept-reject Metropolis. Errors are N(premium e^h, e^h)."""
    diagonal = np.r_[1, np.full(len(errors) - 1, 1 + model.phi**2), 1] / model.sigma**2
    beside, seen = np.full(len(h), -model.phi / model.sigma**2), np.arange(len(h)) > 0
    squares = np.r_[0, errors**2]

    def terms(h: Any) -> tuple[Any, Any, Any]:
        down, up = squares * np.exp(-h) / 2, seen * premium**2 * np.exp(h) / 2
        return -(seen * h) / 2 - down - up, down - up - seen / 2, down + up

    mean, point = np.full(len(h), np.log(np.mean(errors**2))), np.full(len(h), np.inf)
    while abs(mean - point).max() > 0.01:  # Newton's method
        point, (value, slope, P) = mean, terms(mean)
        U = linalg.cholesky_banded([beside, diagonal + P])
        mean = model.mu + linalg.cho_solve_banded((U, False), slope + P * (point - model.mu))

    def excess(h: Any) -> float:
        d = h - point
        return float(np.sum(terms(h)[0] - (value + slope * d - P * d**2 / 2)))

    while True:
        new = mean + linalg.solve_banded((0, 1), U, rng.standard_normal(len(h)))
        if np.log(rng.random()) < excess(new):
            log_ratio = max(excess(new), 0) - max(excess(h), 0)
            return new if np.log(rng.random()) < log_ratio else h


def _trend(model: Any, y: Any, h: Any, rng: np.random.Generator) -> Any:
    P, W = np.r_[1 / model.C0, np.exp(-h[1:])], model.level_var
    U = linalg.cholesky_banded([np.full(len(P), -1 / W), P + np.r_[1, [2] * (len(y) - 1), 1] / W])
    mean = linalg.cho_solve_banded((U, False), P * np.r_[model.m0, y])
    return mean + linalg.solve_banded((0, 1), U, rng.standard_normal(len(P)))


def gibbs(
    model: Any, y: Any, prior: Mapping[str, Any], sweeps: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Sample an `SVInMean` or an unbounded `TrendSV`, with no particles after the first path."""
    first = hs.particle_smoother(
        model, np.r_[np.nan, y], particles=20_000, paths=1, progress=False, rng=rng
    )
    h, rows = first.paths.reshape(len(y) + 1, -1)[:, -1], []
    for _ in range(sweeps):
        if isinstance(model, hs.SVInMean):
            x = h = whole_path(model, y - model.intercept, model.premium, h, rng)
        else:
            trend = _trend(model, y, h, rng)
            x = np.c_[trend, h := whole_path(model, y - trend[1:], 0, h, rng)]
        model = replace(model, **model.draw_parameters(x, y, prior, rng))
        rows.append(vars(model) | {"sigma2": model.sigma**2})
    return pd.DataFrame(rows)[list(prior)]


def his_pmmh(
    loglik: Callable[..., float],
    prior: Mapping[str, Any],
    start: Mapping[str, float],
    first_steps: list[float],
    sweeps: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Walk on the parameters' own scale, with 0.4 times the covariance of the draws so far.

    He adds an unstated multiple of the identity to it, for which we take 1e-7.
    """

    def height(theta: Any) -> float:
        values = dict(zip(prior, theta.tolist(), strict=True))
        log_prior = sum(law.logpdf(values[name]) for name, law in prior.items())
        return float(log_prior + loglik(**values)) if log_prior > -np.inf else -np.inf

    theta = np.array([start[name] for name in prior], float)
    current, draws = height(theta), np.empty((sweeps, len(theta)))
    mean, squares = theta.copy(), np.zeros((len(theta),) * 2)
    for i in range(sweeps):
        cov = np.diag(first_steps) ** 2 if i < 50 else 0.4 * squares / i + 1e-7 * np.eye(len(theta))
        new = theta + np.linalg.cholesky(cov) @ rng.standard_normal(len(theta))
        if np.log(rng.random()) < (proposed := height(new)) - current:
            theta, current = new, proposed
        draws[i], error = theta, theta - mean
        mean += error / (i + 2)
        squares += np.outer(error, theta - mean)
    return pd.DataFrame(draws, columns=list(prior))
