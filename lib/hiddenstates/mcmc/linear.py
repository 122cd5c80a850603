"""The posterior of a linear Gaussian model's variances and states (chapter 5)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, Series, as_choice, warn
from hiddenstates.draws.record import Layout
from hiddenstates.draws.result import Draws
from hiddenstates.draws.runner import Chain, Plan, Starter, run
from hiddenstates.exact.kalman import checked_log_likelihood, require_room, state_names
from hiddenstates.exact.precision import require_invertible
from hiddenstates.exact.start import doubt_default_start
from hiddenstates.mcmc.level import METHODS, LevelChain
from hiddenstates.mcmc.matrix import MatrixChain
from hiddenstates.mcmc.variances import Block, split_unknowns
from hiddenstates.models.linear import LinearModel, dlm_of, level_of, require_linear
from hiddenstates.models.priors import WEIGHT
from hiddenstates.models.protocol import requirement_of
from hiddenstates.models.series import series_for
from hiddenstates.models.unknowns import Priors

requirement_of("sampling", "sample_dlm")(require_linear)


def sample_dlm(
    model: LinearModel,
    y: Any,
    *,
    method: str = "ffbs",
    prior: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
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
    """Sample the posterior of a linear model's parameters and states (chapter 5).

    The unknowns are the parameters that have a prior, as the variances of our models do, under the
    names that `maximum_likelihood` gives them. A variance that starts at zero stays there. One
    with an inverse gamma prior is drawn given the path, and any other unknown takes Metropolis
    steps with the states integrated out. The first chain starts at the model's values, and any
    others at variances scattered between a tenth and ten times those. Ctrl-C stops the run, and
    `interrupted_draws` then returns the draws so far.

    Parameters
    ----------
    model, y
        As for `kalman_filter`.
    method : {"ffbs", "single-site", "joint"}, default "ffbs"
        The first two are Gibbs samplers, which draw the whole path at once or one time at a
        time. ``"joint"`` moves the variances by Metropolis with the states integrated out, tuning
        its steps during burn-in, and then draws the path. Try it when a variance is near zero.
    prior : dict, optional
        A distribution of ``scipy.stats`` for any parameter, by name. In a `DLM`, the entries of F
        and G have names such as ``"G[0,1]"``, and
        ``scipy.stats.invwishart(df, scale)`` under ``"V"`` or ``"W"`` makes all of that matrix
        unknown, apart from its rows of zeros. **The default takes the model's values as
        guesses**, each worth five observed disturbances: IG(2.5, 2.5 × guess). A matrix that
        starts with correlations gets the inverse Wishart whose variances have that prior.
    fixed : list of str, optional
        Parameters to hold at the model's values.
    draws : int, default 5000
        The draws to keep from each chain.
    burn : int, default 1000
        The sweeps to drop at the start of each chain.
    thin : int, default 1
        The sweeps for each draw that is kept.
    chains : int, default 1
        The number of independent chains.
    workers : int, optional
        How many chains run at once, in threads. It never changes the draws. The default is one
        for each core, or just one for a sampler that spends its time in Python.
    paths : int, optional
        How many state paths to keep from each chain. The default is 1,000 in all, or as many as
        fit in 80 MB. The states' means and standard deviations use every draw regardless.
    resume : Draws, optional
        An earlier run with the same series, model and options, from memory or `load_draws`. Its
        chains go on for `draws` more, exactly as if they had never stopped, and all are returned.
    progress : bool, default True
        Whether to show a bar after two seconds.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Draws

    Warns
    -----
    RuntimeWarning
        If the data contradict a default prior.

    Examples
    --------
    >>> guess = hs.LocalLevel(obs_var=100**2, level_var=50**2)
    >>> post = hs.sample_dlm(guess, hs.datasets.nile(), draws=20_000, chains=2, rng=1)
    >>> post["obs_var"].shape
    (2, 20000)
    >>> post.summary()["mean"].round(-2).to_dict()
    {'obs_var': 14100.0, 'level_var': 2500.0}
    """
    dlm, method = dlm_of(model, "sample_dlm"), as_choice("method", method, METHODS)
    plan = Plan(draws, burn, thin, chains, workers, paths, progress, resume)
    blocks, others = split_unknowns(model, prior, fixed)
    names = (*(name for block in blocks for name in block.names), *others.names)
    series = series_for(model, y, names, others.defaults)
    if method == "single-site":
        require_invertible(dlm, "method='single-site'", "method='ffbs'")
        if others.names:
            raise ValueError(
                f"{others.names[0]} has no conjugate update, which method='single-site' needs; use "
                "method='ffbs'."
            )
    if not _level_of(others):
        require_room(model, series, 9 if method == "single-site" else 3)
    doubt_default_start(model, series)
    words = filter(None, [*(block.describe() for block in blocks), str(others)])
    layout = Layout(
        parameters=names,
        stats=("acceptance",) * (method == "joint" or bool(others.names)),
        index=series.labels,
        state_names=state_names(model),
        description=f"{method} for {model!r}, with {', '.join(words)}",
        model=model,
        y=series.values,
    )
    compiled = bool(_level_of(others)) or len(series.values) * len(layout.state_names) ** 2 > 2000
    post = run(starter(others, series, blocks, method), layout, plan, rng, compiled=compiled)
    _check_default_priors(post, blocks)
    return post


def _level_of(others: Priors) -> Any:
    """Give the numbers of a local level whose chain needs no matrices, if this is one."""
    level = level_of(others.model)
    return level if level and min(level[:2]) > 0 and not others.names else None


def starter(others: Priors, series: Series, blocks: Sequence[Block], method: str) -> Starter:
    """Return the function that starts each chain."""

    def start(number: int, rng: np.random.Generator) -> Chain:
        checked_log_likelihood(others.model, series)  # an impossible start gets its own message
        starts = [block.start * 10 ** (rng.uniform(-1, 1) if number else 0) for block in blocks]
        if level := _level_of(others):
            return LevelChain(level, series.values, blocks, starts, method, rng)
        return MatrixChain(others, series.values, blocks, starts, method, rng)

    return start


def _check_default_priors(post: Draws, blocks: Sequence[Block]) -> None:
    """Warn of a posterior median in the outer thousandth of a prior that the user did not set."""
    for block in blocks:
        guesses = block.start.diagonal() if block.default else ()
        for name, guess in zip(block.names, guesses, strict=False):
            median = float(np.median(post[name]))
            if not 0.21 < WEIGHT * guess / median < 20.5:  # chi-squared, on WEIGHT = 5 degrees
                warn(
                    f"The data put {name} near {median:.3g}, but the default prior takes the "
                    f"model's value, {guess:.3g}, as a guess, and that sways the other variances "
                    "too. Give the model values on the scale of y, or pass prior=."
                )
                return
