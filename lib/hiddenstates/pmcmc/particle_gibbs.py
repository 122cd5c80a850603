"""Gibbs sampling in which a conditional particle filter draws the path (chapter 16)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_number, as_switch, warn
from hiddenstates._kernel import Array, read_only
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.draws.result import Draws
from hiddenstates.draws.runner import Plan, run
from hiddenstates.mcmc.metropolis import acceptance, propose, tune
from hiddenstates.models.model import Model
from hiddenstates.models.pieces import Pieces, with_arrays
from hiddenstates.models.protocol import is_ours, offered, requirement_of
from hiddenstates.models.unknowns import accepted
from hiddenstates.pmcmc.posterior import Posterior
from hiddenstates.smc.backward import log_steps
from hiddenstates.smc.engine import BOOTSTRAP, filter_pieces
from hiddenstates.smc.loop import Settings

STEPS = 2  # Metropolis steps in a sweep, for the parameters that have no update of their own


@requirement_of("sampling", "particle_gibbs")
def _pieces(model: Any, method: str, settings: Settings = BOOTSTRAP) -> Pieces:
    pieces = filter_pieces(model, method, settings, ["log_transition"])
    pieces.require(["draw_parameters"] * pieces.has("draw_parameters"))
    return pieces


class GibbsChain:
    """A sweep draws the path, then the model's own updates, and then the other parameters."""

    STATE = ("theta", "path", "root")

    def __init__(
        self, target: Posterior, needs_initial: set[int], rng: np.random.Generator
    ) -> None:
        self.target, self.unknowns, self.needs_initial = target, target.unknowns, needs_initial
        self.rng, self.record, self.tuned = rng, target.new_record(), 0
        self.move_to(self.unknowns.values(target.start))
        self.path = target.begin(self.record, rng)[1]
        self.renewals = np.zeros(len(self.path) - 1)
        self.root = np.diag(0.1 * target.spread.clip(0, 1))

    def move_to(self, values: dict[str, float]) -> None:
        self.values, self.model = values, self.unknowns.model._with(values)

    @property
    def theta(self) -> Array:
        return np.array([*self.values.values()])

    @theta.setter
    def theta(self, values: Array) -> None:
        self.move_to(dict(zip(self.values, values.tolist(), strict=True)))

    def draw_path(self) -> Any:
        """Say at which times the path changed."""
        loglik, new = self.target.run(self.model, self.record, self.rng, self.path)
        if loglik == -math.inf:
            raise ValueError(
                f"The current path has zero density at {new} under {self.model!r}. Check that "
                "log_transition describes draw_transition, and that draw_parameters is right."
            )
        old, self.path = self.path, new
        return (old != new)[1:].any(axis=1)

    def own_updates(self) -> dict[str, float]:
        """Ask the model for draws of the parameters given the path."""
        pieces, y = self.target.pieces, drop_scalar_axes(self.target.series.values)
        x = read_only(self.path if pieces.vector else self.path[:, 0])
        piece = f"{pieces.name}.draw_parameters"
        drawn = with_arrays(self.model).draw_parameters(x, y, dict(self.unknowns.laws), self.rng)
        if not isinstance(drawn, Mapping) or not set(drawn) <= set(self.values):
            raise ValueError(
                f"{piece} returned {drawn!r:.80}; return a dictionary whose keys are among the "
                f"unknowns: {', '.join(self.values)}."
            )
        return {name: as_number(f"The {name} from {piece}", drawn[name]) for name in drawn}

    def log_density(self, values: dict[str, float], z: Array, walked: list[int]) -> float:
        if (model := accepted(self.unknowns.model, values)) is None:
            return -math.inf
        target, x = self.target, self.path[:, None]
        total, pieces = self.unknowns.log_prior(z, walked), target.pieces.of(model)
        if self.needs_initial.intersection(walked) and total > -math.inf:
            pieces.require(["log_initial"])
            total += pieces.density("log_initial", 0, x[0], x[0], None)[0]
        if total > -math.inf:
            total += log_steps(target.program, pieces, target.data, x[:-1], x[1:]).sum()
        return total

    def walk(self, values: dict[str, float], walked: list[int], tuning: bool) -> dict[str, float]:
        """Take Metropolis steps in some of the parameters, given the path and the others."""
        z, block = self.unknowns.coordinates(values), np.ix_(walked, walked)
        current, root = self.log_density(values, z, walked), self.root[block]
        for _ in range(STEPS):
            new, u = z.copy(), self.rng.standard_normal(len(walked))
            new[walked] = propose(z[walked], root, u)
            moved = list(self.unknowns.values(new).items())
            trial = values | dict(moved[i] for i in walked)
            proposed = self.log_density(trial, new, walked)
            accept = acceptance(proposed, current)
            if self.rng.random() < accept:
                z, current, values = new, proposed, trial
            if tuning:
                tune(root, u, accept, self.tuned)
                self.tuned += 1
        self.root[block] = root
        return values

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        updates = self.own_updates if offered(self.model, "draw_parameters") else dict
        for row in range(len(values)):
            renewed, drawn = self.draw_path(), updates()
            walked = [i for i, name in enumerate(self.values) if name not in drawn]
            given = self.values | drawn
            self.move_to(self.walk(given, walked, tuning) if walked else given)
            self.renewals += renewed * (not tuning)
            values[row] = *self.values.values(), renewed.mean(), *self.target.held.values()
            paths[row] = self.path[1:]


def particle_gibbs(
    model: Model,
    y: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    particles: int = 20,
    ancestor_sampling: bool = True,
    threshold: float = 0.5,
    guided: bool = False,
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
    """Sample parameters and paths by particle Gibbs (chapter 16).

    The sampler is exact for any number of particles from two up. Given the path, the parameters
    take random-walk Metropolis steps, which are tuned during burn-in.

    A model may draw some or all of them itself, in ``draw_parameters(x, y, prior, rng)``. This is
    given the path from time 0, of length T + 1, the series with its NaNs, and the priors of the
    unknowns by key. It returns a dictionary of new values. The library's volatility and trend
    models do so when their priors are conjugate.

    Parameters
    ----------
    model : Model
        As for `particle_filter`. It needs ``log_transition`` too, and ``log_initial`` if the state
        at time 0 depends on a parameter that takes Metropolis steps.
    particles : int, default 20
        N, the reference path included.
    ancestor_sampling : bool, default True
        Let the reference path choose a parent whenever the cloud is resampled. Without this,
        the early states seldom move.
    threshold : float, default 0.5
        As for `particle_filter`. With 1, this is the textbook sampler, which takes longer.
    prior, fixed
        As for `pmmh`.
    y, guided
        As for `particle_filter`.
    draws, burn, thin, chains, workers, paths, resume, progress, rng
        As for `sample_dlm`.

    Returns
    -------
    Draws
        ``stats["renewed"]`` is the share of the times at which each sweep changed the path.

    Warns
    -----
    RuntimeWarning
        If the state at some time hardly ever changed.

    Examples
    --------
    >>> sv = hs.SV(mu=-0.9, phi=0.9, sigma=0.3)
    >>> hs.particle_gibbs(sv, sv.simulate(50, rng=1).y, draws=200, burn=100, rng=2)["phi"].shape
    (1, 200)
    """
    plan = Plan(draws, burn, thin, chains, workers, paths, progress, resume)
    settings = Settings.read(guided, False, "multinomial", threshold)
    settings = settings._replace(
        ancestor_sampling=as_switch("ancestor_sampling", ancestor_sampling)
    )
    target = Posterior(
        _pieces(model, "particle_gibbs", settings), y, prior, fixed, particles, settings
    )
    method = (
        f"particle Gibbs with {particles} particles{' and ancestor sampling' * ancestor_sampling}"
    )
    layout = target.layout(method, plan.chains, "renewed")
    needs_initial = _shaping_the_start(target)
    made = []

    def begin(number: int, generator: np.random.Generator) -> GibbsChain:
        made.append(chain := GibbsChain(target, needs_initial, generator))
        return chain

    post = run(begin, layout, plan, rng, compiled=target.program.box is not None)
    rates = np.min([chain.renewals for chain in made], axis=0) / (plan.draws * plan.thin)
    continuous = len(np.unique(made[0].path, axis=0)) == len(made[0].path)
    if rates.min() < 0.01 and plan.draws * plan.thin >= 200 and continuous:
        remedy = "use more particles" if ancestor_sampling else "turn ancestor_sampling on"
        warn(
            f"The state at {target.series.describe(int(rates.argmin()))} changed in only "
            f"{rates.min():.1%} of sweeps, so the draws are unreliable; {remedy}."
        )
    return post


def _shaping_the_start(target: Posterior) -> set[int]:
    """Find the unknowns that change the first state, when it is drawn from the same numbers."""

    def draw(model: Any) -> Array:
        return target.pieces.of(model).draw_initial(1000, np.random.default_rng(0))

    first, found = draw(target.first), set()
    if (
        target.pieces.has("log_initial")
        and not is_ours(type(target.first))
        and np.ptp(first, 0).all()
    ):
        return set(range(len(target.start)))  # the density is there, so there is no need to guess
    for i, shift in enumerate(0.5 * np.diag(target.spread.clip(0, 1))):
        models = [target.unknowns.at(target.start + sign * shift) for sign in (1, -1)]
        if any(model is None or not np.array_equal(first, draw(model)) for model in models):
            found.add(i)
    return found
