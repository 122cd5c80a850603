"""Metropolis-Hastings with a particle filter's estimate for the likelihood (chapter 15)."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_positive, as_rng
from hiddenstates._kernel import Array, undisturbed
from hiddenstates.draws.result import Draws
from hiddenstates.draws.runner import Plan, run
from hiddenstates.mcmc.metropolis import chance
from hiddenstates.models.general import Model
from hiddenstates.models.linear import LinearModel
from hiddenstates.pmcmc.runs import Filters
from hiddenstates.pmcmc.target import Target
from hiddenstates.pmcmc.walk import Walk, probe
from hiddenstates.smc import problem

COORDINATE = "unbounded_"  # how the name of each coordinate begins, among the stats
MOST = 20_000  # particles in a pilot run


class MarginalChain:
    """The estimate that was accepted stays with the chain, and is never made again."""

    def __init__(self, target: Target, filters: Filters, rng: np.random.Generator) -> None:
        self.target, self.filters, self.rng = target, filters, rng
        self.record, self.z = filters.new_record(True), target.start
        self.log_prior = target.log_prior(self.z)
        self.loglik, self.path = filters.begin(target.first, self.record, rng)
        self.walk = Walk(self.z, probe(lambda z: sum(self.weigh(z)[:2]), self.z, target.spread))

    def weigh(self, z: Array) -> tuple[float, float, Any]:
        """Give the log prior, the log-likelihood and a path. No filter runs outside the prior."""
        log_prior = self.target.log_prior(z)
        if log_prior == -math.inf or (model := self.target.at(z)) is None:
            return -math.inf, 0.0, None
        return log_prior, *self.filters.run(model, self.record, self.rng)

    def step(self) -> bool:
        """Propose parameters and a path, and say whether they were accepted."""
        z = self.walk.propose(self.z, self.rng)
        log_prior, loglik, path = self.weigh(z)
        if self.rng.random() >= chance(loglik + log_prior, self.loglik + self.log_prior):
            return False
        self.z, self.log_prior, self.loglik, self.path = z, log_prior, loglik, path
        return True

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        for row in range(len(values)):
            stats = self.step(), self.loglik, self.log_prior, *self.z, *self.target.held.values()
            values[row], paths[row] = [*self.target.values(self.z).values(), *stats], self.path[1:]
            if tuning:
                self.walk.learn(self.z)


def pmmh(
    model: Model | LinearModel,
    y: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    particles: int = 200,
    guided: bool = False,
    look_ahead: bool = False,
    draws: int = 5000,
    burn: int = 1000,
    thin: int = 1,
    chains: int = 1,
    workers: int | None = None,
    paths: int | None = None,
    progress: bool = True,
    rng: Seed = None,
) -> Draws:
    """Sample parameters and paths by particle marginal Metropolis-Hastings (chapter 15).

    The sampler is exact for any number of particles, but with too few it sticks. The parameters
    take a random walk, on a log or logit scale if their prior is bounded, whose steps are learned
    during burn-in. Values that the model refuses with a ValueError are rejected.

    Parameters
    ----------
    model : Model, or a linear model
        As for `particle_filter`. Its values are the start, unless the prior all but rules one
        out, in which case that starts at the prior's median.
    prior : dict, optional
        A continuous ``scipy.stats`` distribution for each unknown parameter, in place of the
        model's default. A field ``sigma`` may have its prior under ``"sigma2"``, for its square.
        A parameter with no prior keeps the model's value.
    fixed : list of str, optional
        Parameters to hold at the model's values, although they have a default prior.
    particles : int, default 200
        N. `choose_particles` recommends a number.
    y, guided, look_ahead
        As for `particle_filter`.
    draws, burn, thin, chains, workers, paths, progress, rng
        As for `sample_dlm`.

    Returns
    -------
    Draws
        Its ``stats`` include each draw's ``loglik``, which is the estimate that was accepted,
        and what else `marginal_likelihood` needs.

    Warns
    -----
    RuntimeWarning
        If a chain stops moving for a long stretch.

    Examples
    --------
    >>> sv = hs.SV(mu=-0.9, phi=0.9, sigma=0.3)
    >>> hs.pmmh(sv, sv.simulate(50, rng=1).y, draws=200, burn=100, rng=2)["phi"].shape
    (1, 200)
    """
    plan = Plan(draws, burn, thin, chains, workers, paths, progress)
    target = Target(model, y, prior, fixed)
    settings = problem.read_settings(model, guided, look_ahead, "systematic", 0.5)
    filters = Filters(target.first, target.series, particles, settings, "pmmh", False)
    filters.require_room(plan.chains)
    stats = "acceptance", "loglik", "log_prior", *(COORDINATE + name for name in target.names)
    layout = target.layout(f"PMMH with {particles} particles", filters.state_names, *stats)
    post = run(
        lambda _, generator: MarginalChain(target, filters, generator),
        layout,
        plan,
        rng,
        compiled=filters.bound is not None,
    )
    stills = [np.diff(np.flatnonzero(np.r_[1, np.diff(row), 1])) for row in post[target.names[0]]]
    longest = plan.thin * max(int(lengths.max()) for lengths in stills)
    if longest >= max(100, 0.05 * plan.draws * plan.thin):
        warnings.warn(
            f"A chain did not move for {longest} sweeps, so the draws are unreliable. The "
            f"likelihood is probably too noisy with particles={particles}; ask "
            "hs.choose_particles for a number, or give a longer burn.",
            RuntimeWarning,
            stacklevel=2,
        )
    return post


def choose_particles(
    model: Model | LinearModel,
    y: Any,
    *,
    sd: float = 1.2,
    guided: bool = False,
    look_ahead: bool = False,
    rng: Seed = None,
) -> int:
    """Recommend a number of particles for `pmmh`, from the noise of pilot filters (chapter 15).

    Parameters
    ----------
    model : Model, or a linear model
        Give it values near the centre of the posterior.
    sd : float, default 1.2
        The standard deviation of the log-likelihood to aim for.
    y, guided, look_ahead, rng
        As for `particle_filter`.

    Returns
    -------
    int
        It is at least 10. Another seed can change it by a factor of two.

    Examples
    --------
    >>> sv = hs.SV(mu=-0.9, phi=0.975, sigma=0.16)
    >>> 40 < hs.choose_particles(sv, sv.simulate(1000, rng=1).y, rng=2) < 400
    True
    """
    series, sd, generator = problem.series_for(model, y), as_positive("sd", sd), as_rng(rng)
    settings = problem.read_settings(model, guided, look_ahead, "systematic", 0.5)
    filters, N = Filters(model, series, 50, settings, "choose_particles", False), 50
    while True:
        filters.N, logliks = N, []
        for _ in range(60):
            with undisturbed():
                logliks.append(filters.run(model, filters.new_record(False), generator)[0])
        noise = float(np.std(logliks, ddof=1)) if min(logliks) > -math.inf else math.inf
        wanted = N * (noise / sd) ** 2  # the variance falls as 1/N, once it is small
        if wanted < 1.5 * N:
            return max(int(float(f"{wanted:.2g}")), 10)
        if N == MOST:
            raise ValueError(
                f"With {MOST:,} particles the log-likelihood still has an sd of {noise:.2g}. Check "
                "that the model's values suit y, or give a larger sd. hs.particle_filter will "
                "name any date on which the cloud collapses."
            )
        N = int(min(wanted, 5 * N, MOST))
