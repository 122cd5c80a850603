"""Metropolis-Hastings with a particle filter's estimate for the likelihood (chapter 15)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_positive, as_rng, warn
from hiddenstates._kernel import Array
from hiddenstates.draws.result import Draws
from hiddenstates.draws.runner import Plan, run
from hiddenstates.mcmc.metropolis import acceptance
from hiddenstates.models.compiled import Program
from hiddenstates.models.model import Model
from hiddenstates.models.protocol import requirement_of
from hiddenstates.models.series import data_for, series_for
from hiddenstates.pmcmc.adaptive import Spread, probe
from hiddenstates.pmcmc.posterior import Posterior
from hiddenstates.smc.engine import Engine, filter_pieces
from hiddenstates.smc.loop import Record, Settings

COORDINATE = "unbounded_"  # how the name of each coordinate begins, among the stats
MOST_PARTICLES = 20_000  # particles in a pilot run

requirement_of("sampling", "pmmh")(filter_pieces)


class MarginalChain:
    """The estimate that was accepted stays with the chain, and is never made again."""

    STATE = ("z", "log_prior", "loglik", "path", "root")

    def __init__(self, target: Posterior, rng: np.random.Generator) -> None:
        self.target, self.unknowns, self.rng = target, target.unknowns, rng
        self.record, self.z = target.new_record(), target.start
        self.log_prior = self.unknowns.log_prior(self.z)
        self.loglik, self.path = target.begin(self.record, rng)
        self.spread = Spread(self.z, probe(lambda z: sum(self.weigh(z)[:2]), self.z, target.spread))
        self.root = self.spread.step_root()

    def weigh(self, z: Array) -> tuple[float, float, Any]:
        """Give the log prior, the log-likelihood and a path. No filter runs outside the prior."""
        log_prior = self.unknowns.log_prior(z)
        if log_prior == -math.inf or (model := self.unknowns.at(z)) is None:
            return -math.inf, 0.0, None
        return log_prior, *self.target.run(model, self.record, self.rng)

    def step(self) -> bool:
        """Propose parameters and a path, and say whether they were accepted."""
        z = self.z + self.root @ self.rng.standard_normal(len(self.z))
        log_prior, loglik, path = self.weigh(z)
        if self.rng.random() >= acceptance(loglik + log_prior, self.loglik + self.log_prior):
            return False
        self.z, self.log_prior, self.loglik, self.path = z, log_prior, loglik, path
        return True

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        for row in range(len(values)):
            stats = self.step(), self.loglik, self.log_prior, *self.z, *self.target.held.values()
            values[row] = [*self.unknowns.values(self.z).values(), *stats]
            paths[row] = self.path[1:]
            if tuning:
                self.spread.learn(self.z)
                self.root = self.spread.step_root()


def pmmh(
    model: Model,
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
    resume: Draws | None = None,
    progress: bool = True,
    rng: Seed = None,
) -> Draws:
    """Sample parameters and paths by particle marginal Metropolis-Hastings (chapter 15).

    The sampler is exact for any number of particles, but with too few it sticks. The parameters
    take a random walk, on a log or logit scale if their prior is bounded, whose steps are learned
    during burn-in. Values that the model refuses with a ValueError are rejected.

    Parameters
    ----------
    model : Model
        As for `particle_filter`. Its values are the start, unless the prior all but rules one
        out, in which case that starts at the prior's median.
    prior : dict, optional
        A continuous ``scipy.stats`` distribution, of the old kind or the new, for any parameter,
        in place of the one that the model declares. A field ``sigma`` may have its prior under
        ``"sigma2"``, for its square. A parameter with no prior is held, and a notice says so.
    fixed : list of str, optional
        Parameters to hold at the model's values, although they have a default prior.
    particles : int, default 200
        N. `choose_particles` recommends a number.
    y, guided, look_ahead
        As for `particle_filter`.
    draws, burn, thin, chains, workers, paths, resume, progress, rng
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
    plan = Plan(draws, burn, thin, chains, workers, paths, progress, resume)
    settings = Settings.read(guided, look_ahead)
    target = Posterior(filter_pieces(model, "pmmh", settings), y, prior, fixed, particles, settings)
    names = target.unknowns.names
    stats = "acceptance", "loglik", "log_prior", *(COORDINATE + name for name in names)
    layout = target.layout(f"PMMH with {particles} particles", plan.chains, *stats)
    compiled = target.program.box is not None
    post = run(
        lambda _, generator: MarginalChain(target, generator), layout, plan, rng, compiled=compiled
    )
    stills = [np.diff(np.flatnonzero(np.r_[1, np.diff(row), 1])) for row in post[names[0]]]
    longest = plan.thin * max(int(lengths.max()) for lengths in stills)
    if longest >= max(100, 0.05 * post[names[0]].shape[1] * plan.thin):
        warn(
            f"A chain did not move for {longest} sweeps, so the draws are unreliable. The "
            f"likelihood is probably too noisy with particles={particles}; ask "
            "hs.choose_particles for a number, or give a longer burn."
        )
    return post


def choose_particles(
    model: Model,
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
    model : Model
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
    settings, sd = Settings.read(guided, look_ahead), as_positive("sd", sd)
    pieces, generator = filter_pieces(model, "choose_particles", settings), as_rng(rng)
    data, N = data_for(pieces.model, series_for(model, y)), 50
    program, record = Program(pieces, data), Record.empty(len(data.rows), N, pieces.n, ())
    while True:
        engines = (Engine(pieces, N, settings, generator) for _ in range(60))
        logliks = [e.loglik if e.run(program, data, record, False) else -math.inf for e in engines]
        noise = float(np.std(logliks, ddof=1)) if min(logliks) > -math.inf else math.inf
        wanted = N * (noise / sd) ** 2  # the variance falls as 1/N, once it is small
        if wanted < 1.5 * N:
            return max(int(float(f"{wanted:.2g}")), 10)
        if N == MOST_PARTICLES:
            raise ValueError(
                f"With {N:,} particles the log-likelihood still has an sd of {noise:.2g}. Check "
                "that the model's values suit y, or give a larger sd. hs.particle_filter will "
                "name any date on which the cloud collapses."
            )
        N = int(min(wanted, 5 * N, MOST_PARTICLES))
