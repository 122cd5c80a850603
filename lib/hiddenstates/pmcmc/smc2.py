"""A cloud of parameters that takes in the observations in turn: SMC² (chapter 27).

The cloud's position is a number of observations. At 7.25 its target is the prior, times the
likelihood of seven, times the next one's predictive density to the power 0.25. It goes on until
its effective size has halved, and is then resampled and moved.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Seed, as_count, as_rng, require_memory, warn
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates._tables import band_frame
from hiddenstates.draws.runner import cores
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.protocol import refusal, requirement_of
from hiddenstates.models.series import series_for
from hiddenstates.models.unknowns import Priors
from hiddenstates.pmcmc.scores import Scores
from hiddenstates.smc.engine import as_particles, filter_pieces
from hiddenstates.smc.loop import normalise
from hiddenstates.smc.resampling import resample
from hiddenstates.smc.results import SequentialPosterior, described

FREEDOM = 5  # of the Student's t that is fitted to the cloud
RENEWALS, MOST_STEPS = 1.0, 15  # accepted proposals that each particle needs, and tries for them
NOISE, MOST_GROWTH = 0.8, 64  # a filter's variance above which it grows; by how much, in all
FAR, HIGHER = np.array([-16, -12, -8, -4, 4, 8, 12, 16]), 10  # steps in z; a gain in log density


@requirement_of("sampling", "smc2")
def _require(model: Any, method: str) -> None:
    require_model(model)
    if refusal(model, "log_likelihood"):
        filter_pieces(model, method)


def _loglik(scores: Array, position: float) -> Array:
    whole, part = int(position), position % 1
    return np.asarray(scores[:, :whole].sum(axis=1) + (part * scores[:, whole] if part else 0))


class Cloud:
    """Each particle has coordinates z, a seed for its filter, and its scores so far or further."""

    def __init__(self, score: Scores, N: int, rng: np.random.Generator) -> None:
        self.score, self.rng, self.z = score, rng, _from_prior(score.unknowns, N, rng)
        self.seeds, self.scores = self.new_seeds(N), np.empty((N, 0))
        self.log_w, self.w, self.ess = np.full(N, -math.log(N)), np.full(N, 1 / N), float(N)
        self.position, self.loglik, self.stride = 0.0, 0.0, 0.0
        self.most, self.noise = MOST_GROWTH * score.N, 0.0
        self.moves: list[tuple[float, ...]] = []

    def new_seeds(self, size: int) -> Any:
        return self.rng.integers(2**63, size=size)

    def reweigh(self, gains: Array) -> None:
        with np.errstate(invalid="ignore"):
            self.log_w = np.where(self.w > 0, self.log_w + gains, -math.inf)
        log_total, self.ess = normalise(self.log_w, self.w)
        if not math.isfinite(log_total):
            where = self.score.series.describe(int(self.position))
            raise ValueError(
                f"Every particle finds y impossible at {where}. If that value is a mistake, mark "
                "it NaN. If not, widen the prior, or use more particles."
            )
        self.loglik += log_total

    def rescore(self, end: int) -> None:
        """Run the filters again. If they are other filters, the weights make up the difference."""
        before, self.scores = self.scores, self.score(self.z, self.seeds, end)
        with np.errstate(invalid="ignore"):
            self.reweigh(_loglik(self.scores, self.position) - _loglik(before, self.position))

    def take_in(self, t: int) -> None:
        """Go from position t to the next, by as many fractions as keep the effective size up."""
        N = len(self.z)
        while (left := t + 1 - self.position) > 0:
            if self.scores.shape[1] <= t:
                self.rescore(min(2 * t + 10, len(self.score.data.rows)))
            low, high, scores = 0.0, left, self.scores[:, t]
            if self.ess > 0.51 * N and self._ess_after(left * scores) < N / 2:
                for _ in range(40):
                    half = (low + high) / 2
                    low, high = (
                        (half, high) if self._ess_after(half * scores) > N / 2 else (low, half)
                    )
            if self.ess > 0.51 * N:
                self.reweigh(high * scores)
                self.position = t + 1.0 if high == left else max(self.position + high, t + 1e-9)
            if self.position < t + 1:
                self.renew()
            if len(self.moves) > 200 and self.moves[-200][0] >= t:
                raise ValueError(
                    f"y is so far from its forecast at {self.score.series.describe(t)} that 200 "
                    "moves did not reach it; check that value, and the scale of the prior."
                )

    def _ess_after(self, gains: Array) -> float:
        return normalise(self.log_w + gains, np.empty(len(gains)))[1]

    def renew(self) -> None:
        """Resample, after giving the filters more particles if they need them, and move."""
        if self.score.N:
            self.grow()
        mean = self.w @ self.z
        cov = np.atleast_2d(np.cov(self.z.T, aweights=self.w, ddof=0))
        root = np.linalg.cholesky(cov + np.diag(1e-9 * cov.diagonal() + 1e-24 * (1 + mean**2)))
        parents, N = resample(self.w, rng=self.rng), len(self.w)
        self.z, self.seeds = self.z[parents], self.seeds[parents]
        near_end = self.position > 0.7 * len(self.score.data.rows)  # then it pays to run on
        self.scores = self.scores[parents, : None if near_end else math.ceil(self.position)]
        self.log_w, self.w, self.ess = np.full(N, -math.log(N)), np.full(N, 1 / N), float(N)
        rates, renewed = list[float](), 0.0
        while renewed < RENEWALS and len(rates) < MOST_STEPS:
            walking = bool(rates) and rates[0] < 0.15 and len(rates) % 3 > 0
            rates.append(self.move(mean, root, walking))
            renewed += rates[-1] * (0.5 if walking else 1)
        self.moves.append((self.position, len(rates), float(np.mean(rates)), self.score.N))

    def grow(self) -> None:
        """Measure the filter's noise at the best particle, and double its size if need be."""
        end, pilots = math.ceil(self.position), 40
        centre = np.tile(self.z[self.log_target(self.z, self.scores).argmax()], (pilots, 1))
        logliks = _loglik(self.score(centre, self.new_seeds(pilots), end), self.position)
        self.noise = float(logliks.var(ddof=1)) if logliks.min() > -math.inf else math.inf
        if self.noise > NOISE and self.most > self.score.N:
            self.score.N, self.seeds = 2 * self.score.N, self.new_seeds(len(self.z))
            self.rescore(end)

    def log_prior(self, z: Array) -> Any:
        each = self.score.unknowns.each.values()
        found = sum(item.log_prior(column) for item, column in zip(each, z.T, strict=True))
        return np.where(np.isfinite(found), found, -math.inf)

    def log_target(self, z: Array, scores: Array) -> Any:
        return self.log_prior(z) + _loglik(scores, self.position)

    def missed_peak(self) -> Array | None:
        """Look far along each axis for a point that is much better than any in the cloud."""
        heights, d = self.log_target(self.z, self.scores), self.z.shape[1]
        peak, highest = None, heights.max() + HIGHER
        for z in self.z[heights.argmax()] + np.kron(np.eye(d), FAR[:, None])[:, None]:
            with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):  # no model there
                height = self.log_target(z, self.score(z, self.seeds[:1], self.scores.shape[1]))[0]
                if height > highest:
                    peak, highest = z, height
        return peak

    def move(self, mean: Array, root: Array, walking: bool) -> float:
        """Take a Metropolis step, from a t that is fitted to the cloud or by a random walk."""
        (N, d), rng = self.z.shape, self.rng

        def log_t(z: Array) -> Any:
            squares = (np.linalg.solve(root, (z - mean).T) ** 2).sum(axis=0)
            return 0 if walking else -(FREEDOM + d) / 2 * np.log1p(squares / FREEDOM)

        steps, seeds = rng.standard_normal((N, d)) @ root.T, self.new_seeds(N)
        z = mean + steps * np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (N, 1)))
        if walking:
            z = self.z + math.exp(self.stride) / math.sqrt(d) * steps
        scores = np.full(self.scores.shape, -math.inf)
        if (allowed := self.log_prior(z) > -math.inf).any():
            scores[allowed] = self.score(z[allowed], seeds[allowed], scores.shape[1])
        gain = self.log_target(z, scores) - log_t(z)
        gain -= self.log_target(self.z, self.scores) - log_t(self.z)
        moved = gain > -rng.standard_exponential(N)
        self.z[moved], self.seeds[moved], self.scores[moved] = z[moved], seeds[moved], scores[moved]
        self.stride = max(self.stride + 2 * (moved.mean() - 0.25) * walking, -3)
        return float(moved.mean())


def _from_prior(unknowns: Priors, N: int, rng: np.random.Generator) -> Array:
    """Draw from the part of the prior that the model allows."""
    kept: list[Array] = []
    for _ in range(100):
        kept += [z for z in unknowns.draw(N, rng) if unknowns.at(z) is not None]
        if len(kept) >= N:
            return np.array(kept[:N])
    raise ValueError("model refuses over 99% of the prior's draws; give a prior that it allows.")


def smc2(
    model: Model,
    y: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    particles: int = 1000,
    state_particles: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    rng: Seed = None,
) -> SequentialPosterior:
    """Find the parameters' posterior and the marginal likelihood at every time (chapter 27).

    A cloud of parameters starts from the prior, is weighed by each observation in turn, and is
    moved by Metropolis steps whenever its effective size halves. An observation that would do more
    than that is tempered. Unlike `liu_west`, it has no error but Monte Carlo error.

    It uses the exact likelihood for a linear model, for one that lists its states, and for a scalar
    state whose steps are the same at every time, or have leverage. Otherwise each particle runs a
    bootstrap filter, whose size doubles whenever the log-likelihood's variance passes 0.8.

    Parameters
    ----------
    model, y
        As for `particle_filter`, or any that `log_likelihood` takes.
    prior, fixed
        As for `pmmh`. The marginal likelihood depends on the priors, and the default for a
        variance in a linear model or an `HMM` is centred on the model's value, so give your own to
        compare models. If the model refuses some combinations of values, the prior is confined to
        the rest, and rescaled.
    particles : int, default 1000
        The number of parameter particles, at least 20.
    state_particles : int, optional
        The filters' first size. Give it to use them in any case. They grow at most 64-fold.
    workers : int, optional
        The most threads to use. The default is one for each core. It does not change the result.
    progress, rng
        As for `particle_filter`.

    Returns
    -------
    SequentialPosterior

    Warns
    -----
    RuntimeWarning
        If the moves left many particles where they were, if the filters remain too noisy, if y
        contradicts a default prior, or if a far higher peak is found away from the cloud.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15000, level_var=1500, m0=1000, C0=1e5)
    >>> run = hs.smc2(level, hs.datasets.nile(), particles=500, rng=1)
    >>> round(run.loglik), run.summary().index.tolist()
    (-641, ['obs_var', 'level_var'])
    """
    _require(model, "smc2")
    unknowns, N = Priors.read(model, prior, fixed), as_count("particles", particles, 20)
    series = series_for(model, y, unknowns.names, unknowns.defaults)
    T, threads = len(series.values), cores() if workers is None else as_count("workers", workers)
    require_memory(4 * N * T, f"particles={N} over {T} times", "use fewer")
    if state_particles is not None:
        as_particles(as_count("state_particles", state_particles, 2))
        filter_pieces(model, "smc2")
    with Progress(progress, T, "step") as bar:
        cloud = Cloud(Scores(unknowns, series, state_particles, threads), N, as_rng(rng))
        table, (totals, ess) = np.empty((4, T, len(unknowns.names))), np.empty((2, T))
        for t in range(T):
            cloud.take_in(t)
            values = unknowns.values(cloud.z)
            table[:, t] = described(np.array([*values.values()]), cloud.w)
            totals[t], ess[t] = cloud.loglik, cloud.ess
            bar.show(t + 1)
    moves = pd.DataFrame(
        cloud.moves, None, ["observations", "steps", "acceptance", "state_particles"]
    )
    if (stuck := moves[moves["steps"] * moves["acceptance"] < 0.5]).size or cloud.noise > 5:
        where = series.describe(int((stuck if stuck.size else moves)["observations"].iloc[-1]))
        remedy = "state_particles, or a model with fatter tails" if cloud.score.N else "particles"
        warn(
            f"The particles hardly moved, or their filters were very noisy, at {where}, so the "
            f"results may be unreliable. Compare another seed, and give more {remedy}."
        )
    if (peak := cloud.missed_peak()) is not None:
        where = ", ".join(f"{k} = {v[0]:.3g}" for k, v in unknowns.values(peak).items())
        warn(
            f"The posterior is far higher near {where} than at any particle, so the results are "
            "wrong. The prior sent none there; give prior=, or a model on the scale of y."
        )
    for (name, item), z in zip(unknowns.each.items(), cloud.w @ cloud.z, strict=True):
        if name in unknowns.defaults and np.searchsorted(item.quantiles([1e-4, 1 - 1e-4]), z) != 1:
            warn(
                f"y puts {name} near {item.at(z):.3g}, which its default prior, {item.prior}, all "
                "but rules out. That distorts the run; give prior=, or a model on the scale of y."
            )
    return SequentialPosterior(
        loglik=cloud.loglik,
        log_predictive=np.diff(totals, prepend=0),
        parameters=band_frame(list(table), series.labels, unknowns.names),
        last=pd.DataFrame(values | {"weight": cloud.w}),
        ess=ess,
        moves=moves,
        index=series.labels,
    )
