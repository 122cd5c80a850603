"""The public sampler for the SV model: its options, its checks and its start."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_choice, as_count, warn
from hiddenstates._kernel import Array
from hiddenstates.draws.record import Layout
from hiddenstates.draws.result import Draws
from hiddenstates.draws.runner import Plan, run
from hiddenstates.draws.volatility import NAMES, STATE
from hiddenstates.mcmc.sv.chain import APPROXIMATE, BLOCK, METHODS, SVChain
from hiddenstates.mcmc.sv.leverage import LeverageChain
from hiddenstates.mcmc.sv.parameters import PARAMETERS, log_correction, log_prior, read_prior
from hiddenstates.models.model import Model
from hiddenstates.models.protocol import not_offered, offered, requirement_of
from hiddenstates.models.returns import FEWEST_RETURNS, typical_log_variance
from hiddenstates.models.series import series_for
from hiddenstates.models.unknowns import Priors, priors_for
from hiddenstates.models.volatility import SV

OFFSET = 1e-3  # as a share of the typical squared return
RUNAWAY = 25  # a fall in the log variance that only exact zeros can ask for


@requirement_of("sampling", "sample_sv")
def _has_leverage(model: Any, method: str) -> bool:
    if not isinstance(model, Model):
        raise TypeError(f"start is of type {type(model).__name__}; give hs.SV(mu=, phi=, sigma=).")
    if (form := offered(model, "sv_form")) not in ("basic", "leverage"):
        kind = "the basic SV model, or that with leverage"
        raise TypeError(not_offered(model, "sv_form", method, kind, "start"))
    return bool(form == "leverage")


def sample_sv(
    y: Any,
    *,
    method: str | None = None,
    prior: Mapping[str, Any] | None = None,
    start: Model | None = None,
    fixed: Iterable[str] = (),
    knots: int | None = None,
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
    """Sample the posterior of an `SV` model's parameters and log variances (chapters 9 to 11).

    These methods have the exact posterior as their target:

    ================== ========================================================================
    ``"standardised"`` blocks, and moves of phi and sigma that hold the normals of FFBS still
    ``"integrated"``   a corrected mixture, with the path integrated out to move phi and sigma
    ``"interweaving"`` a corrected mixture, with both of the next two updates
    ``"centred"``      a corrected mixture, with the parameters drawn given the path
    ``"non-centred"``  a corrected mixture, with mu and sigma drawn given the standardised path
    ``"block"``        blocks between random knots, by accept-reject Metropolis
    ``"independence"`` one state at a time, from a normal proposal fitted to it
    ``"random-walk"``  one state at a time, by a random step
    ================== ========================================================================

    The rest **do not**, and are here for study. ``"approximate-1"``, ``"approximate-7"`` and
    ``"approximate-10"`` replace the noise of the log squared returns by that many normals.
    ``"block-uncorrected"`` leaves out the state after each block, and is badly biased.

    An exact method needs no offset: a zero counts by the model's density at zero.

    If `start` is an `SVLeverage`, that model is sampled instead (chapter 26). It has one exact
    sampler, a form of ``"standardised"``. For its forecasts, use `forecast`.

    Parameters
    ----------
    y : array_like, shape (T,)
        Returns in per cent, less their mean. NaN is missing.
    method : str, optional
        The default is ``"standardised"``, or the method of `resume`. ``"integrated"`` takes half as
        long a sweep, and gives a quarter as many effective draws of sigma a second.
    prior : dict, optional
        A distribution of ``scipy.stats`` for ``"mu"``, ``"phi"``, and ``"sigma"`` or its square,
        ``"sigma2"``, in place of the defaults of `SV`. The conjugate ones are ``norm``,
        ``beta(a, b, loc=-1, scale=2)`` and ``invgamma`` for the square. Any other is interpolated
        from a table of its log density, to about 1e-4, and costs a Metropolis step. An
        `SVLeverage` also has ``"rho"`` and ``"nu"``.
    start : SV or SVLeverage, optional
        The parameters that the first chain starts from. The others are scattered around them.
        By default they are chosen from the size of the returns.
    fixed : list of str, optional
        Parameters to hold at the values in `start`. Those of an `SV` are recorded in ``stats``.
    knots : int, optional
        For ``"standardised"`` and the block methods, the number of knots. The default is one for
        every 40 returns.
    draws, burn, thin, chains, workers, paths, resume, progress, rng
        As for `sample_dlm`.

    Returns
    -------
    Draws
        Its states are the log variances. See also its ``volatility`` and ``forecast``.

    Warns
    -----
    RuntimeWarning
        If the returns do not look like per cent and mu has its default prior, if they have many
        zeros, if an approximate method has added an offset to their squares, or if a chain has
        refused nearly all its proposals.

    Examples
    --------
    >>> returns = 100 * np.log(hs.datasets.pound_1981_85()).diff().dropna()
    >>> post = hs.sample_sv(returns - returns.mean(), draws=10_000, rng=1)
    >>> post.summary()["mean"].round(1).to_dict()
    {'mu': -0.7, 'phi': 1.0, 'sigma': 0.1}
    """
    if isinstance(y, Model):
        raise TypeError("y is a model; pass the returns first, and give a model as start=.")
    model = SV(mu=0, phi=0.95, sigma=0.2) if start is None else start
    names = PARAMETERS if (leverage := _has_leverage(model, "sample_sv")) else NAMES
    plan = Plan(draws, burn, thin, chains, workers, paths, progress, resume)
    if method is None:
        earlier = resume.description.partition(" ")[0] if resume is not None else ""
        method = earlier if earlier in METHODS else "standardised"
    if as_choice("method", method, METHODS) != "standardised" and leverage:
        raise ValueError(f"method={method!r} is not for a model with leverage; leave it out.")
    unknowns = Priors(model, priors_for(model, prior, fixed))
    if extra := set(unknowns.names) - set(names):
        raise ValueError(f"sample_sv cannot draw {extra.pop()}; put it in fixed, or use hs.pmmh.")
    laws, series = read_prior(unknowns), series_for(model, y, NAMES, unknowns.defaults)
    returns, free = series.values.ravel(), np.array(laws.free[: len(names)])
    if (seen := np.count_nonzero(~np.isnan(returns))) < FEWEST_RETURNS:
        raise ValueError(f"y has {seen} observed value(s); give at least {FEWEST_RETURNS} returns.")
    level = typical_log_variance(returns)
    count = _read_knots(knots, method, len(returns))
    first = _read_start(start, names, free, level)
    for i in (i for i in range(len(names)) if log_correction(laws, i, first[i]) == -math.inf):
        item = unknowns.each[names[i]]
        first[i] = item.at(item.quantiles(0.5))

    y2, words = returns**2, f"{method} with {count} knots" if method in BLOCK else method
    if method in APPROXIMATE and not y2.all():
        offset = OFFSET * math.exp(level)
        y2, words = y2 + offset, f"{method} with an offset of {offset:.3g}"
        warn(
            f"y has exact zeros, so method={method!r} adds an offset of {offset:.3g} to every "
            "squared return, a thousandth of a typical one. The exact methods need none."
        )

    def begin(number: int, rng: np.random.Generator) -> SVChain | LeverageChain:
        theta = first.copy()
        if number:
            mu, phi, sigma = rng.uniform(-1, 1, 3)
            moved = first[0] + mu, np.tanh(np.arctanh(first[1]) + phi), first[2] * 2**sigma
            theta[free] = np.r_[moved, first[3:]][free]
        theta = theta if log_prior(theta, laws) > -math.inf else first.copy()
        if leverage:
            return LeverageChain(returns, level, count, laws, theta, rng)
        return SVChain(method, y2, level, count, laws, theta, rng)

    held = "".join(f", {name} fixed at {value:g}" for name, value in unknowns.held.items())
    layout = Layout(
        parameters=tuple(np.array(names)[free].tolist()),
        stats=("acceptance", *([] if leverage else np.array(names)[~free].tolist())),
        index=series.labels,
        state_names=(STATE,),
        description=f"{words} for SV{'Leverage' * leverage}, with {unknowns}{held}",
        model=model,
        y=series.values,
    )
    post = run(begin, layout, plan, rng)
    if not returns.all() and post.state_mean.min() < level - RUNAWAY:
        where = series.describe(int(post.state_mean.argmin()))
        raise ValueError(
            f"The log variance fell without limit near {where}, because of the exact zeros in y. "
            "If they are holidays or stale prices, mark them NaN."
        )
    accepted = post.stats["acceptance"].mean(axis=1).min()
    if plan.draws >= 100 and accepted < 0.1:
        remedy = "give more knots" if method in BLOCK else "use method='block'"
        warn(
            f"A chain accepted only {accepted:.1%} of its proposals, so its draws cannot be "
            f"trusted. An extreme return or a very long series can do this; {remedy}."
        )
    return post


def _read_knots(knots: int | None, method: str, T: int) -> int:
    if knots is None:
        return T // 40
    if method not in BLOCK:
        raise ValueError(f"knots is given, but method={method!r} has none; use method='block'.")
    if as_count("knots", knots, minimum=0) > T:
        raise ValueError(f"knots is {knots}; give at most {T}, the length of y.")
    return int(knots)


def _read_start(start: Any, names: Iterable[str], free: Array, level: float) -> Array:
    if start is None and not free.all():
        raise ValueError("fixed needs values; give them as start=hs.SV(mu=, phi=, sigma=).")
    if start is None:
        return np.array([level, 0.95, 0.2])
    if abs(start.mu - level) > 8:
        raise ValueError(
            f"start has mu={start.mu:g}, but the size of y puts mu near {level:.1f}; give a start "
            "on the scale of y."
        )
    return np.array([getattr(start, name) for name in names])
