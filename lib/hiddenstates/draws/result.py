"""What every Markov chain sampler returns (chapter 6)."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates import _plots
from hiddenstates._calendar import future_labels
from hiddenstates._checks import as_count, require_memory, warn
from hiddenstates._kernel import Array
from hiddenstates._tables import band_frame, plural, tail_of
from hiddenstates.draws import diagnostics, estimators, storage, volatility
from hiddenstates.models.model import Model
from hiddenstates.models.series import digest
from hiddenstates.models.unknowns import parameters_of

LEAST_ESS, MOST_RHAT = 100, 1.05  # beyond these, a summary warns


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Draws:
    """Draws from a posterior distribution.

    ``post["obs_var"]`` gives one parameter's draws, with shape (chain, draw), and ``list(post)``
    gives the names. Every draw of the parameters is kept, but only a sample of the state paths.

    Attributes
    ----------
    parameters : dict of ndarray, shape (chain, draw)
        The draws of each parameter.
    stats : dict of ndarray, shape (chain, draw)
        What the sampler noted. ``acceptance`` is the share of a sweep's proposals it accepted.
    state_mean, state_sd : ndarray, shape (T,) or (T, states)
        The posterior mean and standard deviation of the states, from every draw.
    paths : ndarray, shape (chain, path, T) or (chain, path, T, states)
        Evenly spaced draws of the states.
    path_draws : ndarray, shape (path,)
        The draw that each of `paths` belongs to, as in ``post["obs_var"][:, post.path_draws]``.
    index : pandas.Index
        The dates of y, or its positions.
    state_names : tuple of str
        The names of the states.
    description : str
        The method, the model and the prior, in words.
    burn, thin : int
        The sweeps that were dropped at the start, and the sweeps for each draw.
    seconds : float
        The time that the sweeps took, added over the chains, with burn-in but not compiling.
    model : Model or None
        The model that the sampler was given. A file does not hold it.
    """

    parameters: dict[str, Array]
    stats: dict[str, Array]
    state_mean: Array
    state_sd: Array
    paths: Array
    path_draws: Any
    index: pd.Index
    state_names: tuple[str, ...]
    description: str
    burn: int
    thin: int
    seconds: float
    model: Any = None
    _normal_sv: bool = False
    _ends: storage.Ends | None = None

    def __getitem__(self, name: str) -> Array:
        if name not in self.parameters:
            sampled = ", ".join(self.parameters) or "none"
            raise KeyError(f"{name!r} was not sampled. The parameters are: {sampled}.")
        return self.parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __repr__(self) -> str:
        size = f"{plural(len(self.paths), 'chain')}"
        for values in list((self.parameters | self.stats).values())[:1]:
            size += f" of {plural(values.shape[1], 'draw')}"
        states = (
            f"{plural(self.paths.shape[1], 'path')} a chain, of {plural(len(self.index), 'time')}"
        )
        return f"Draws({size}; {', '.join(self) or 'no parameters'}; {states})"

    def summary(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return a table with a row for each parameter.

        The columns are the posterior ``mean`` and ``sd``, the ``lower`` and ``upper`` ends of an
        interval with equal tails, the Monte Carlo standard error of the mean (``mcse``), the
        effective sample size (``ess``) and ``rhat``. See `diagnostics` for the last three.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``.

        Warns
        -----
        RuntimeWarning
            If a parameter's draws are constant, stuck or very few, if its ``ess`` is below 100 or
            its ``rhat`` above 1.05, or if the chains or their halves disagree about a state.
        """
        tail, rows = tail_of(coverage), {}
        faults: dict[str, list[str]] = {}
        for name, chains in self.parameters.items():
            rows[name], fault = _summarise(chains, tail)
            if fault:
                faults.setdefault(fault, []).append(name)
        for fault, names in faults.items():
            warn(f"For {', '.join(names)}, {fault}")
        if disagreement := self._disagreement():
            warn(disagreement)
        columns = ["mean", "sd", "lower", "upper", "mcse", "ess", "rhat"]
        return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)

    def state_frame(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return the states by date, with columns ``mean``, ``sd``, ``lower`` and ``upper``.

        The first two come from every draw. The interval has equal tails and comes from `paths`,
        so keep more paths to make it smoother. A vector has the four columns under each name.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``.
        """
        tail, paths = tail_of(coverage), self.paths.reshape(-1, *self.state_mean.shape)
        if len(paths) * tail < 1:
            warn(
                f"An interval of {coverage:g} needs at least {math.ceil(1 / tail)} paths, and "
                f"this run kept {len(paths)}; run it with more draws and paths."
            )
        elif disagreement := self._disagreement():
            warn(disagreement)
        ends = np.full((2, *self.state_mean.shape), np.nan)
        for start in range(0, len(self.index) if len(paths) else 0, 1000):  # to bound the copy
            times = slice(start, start + 1000)
            ends[:, times] = np.quantile(paths[:, times], [tail, 1 - tail], axis=0)
        return band_frame([self.state_mean, self.state_sd, *ends], self.index, self.state_names)

    def volatility(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """Return an SV model's volatility by date: exp(h / 2), each return's scale (chapter 9).

        That is its standard deviation if the noise has variance 1. The columns are as for
        `state_frame`, and all come from `paths`.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``.
        """
        paths = self._log_variances("volatility")
        ends = np.exp(self.state_frame(coverage=coverage)[["lower", "upper"]].to_numpy().T / 2)
        return band_frame([*volatility.moments(paths), *ends], self.index, ())

    def forecast(self, *, steps: int, coverage: float = 0.95) -> pd.DataFrame:
        """Return an SV model's volatility after the end of the series (chapter 9).

        It allows for our doubt about the parameters and the last state, and for future shocks.
        The columns are those of `volatility`. The variance of a future return is ``mean**2 +
        sd**2``. The rows are dates if those of y are regular, and otherwise the steps ahead.
        For the returns themselves, or for any other model, use `hiddenstates.forecast`.

        Parameters
        ----------
        steps : int
            How many steps ahead to go.
        coverage : float, default 0.95
            The probability between ``lower`` and ``upper``.
        """
        if not self._normal_sv:
            raise TypeError(
                "This forecast is for the draws of an SV model with normal noise; for any other, "
                "use hs.forecast(draws, y, steps=...)."
            )
        last, tail = self._log_variances("forecast")[:, -1], tail_of(coverage)
        steps, known = as_count("steps", steps), self.parameters | self.stats
        if disagreement := self._disagreement():
            warn(disagreement)
        require_memory(40 * steps, f"steps={steps}", "give fewer")
        theta = [known[name][:, self.path_draws].ravel() for name in volatility.NAMES]
        rows = np.array([volatility.ahead(last, theta, k + 1, tail) for k in range(steps)])
        return band_frame(list(rows.T), future_labels(self.index, steps), ())

    def plot(self) -> Any:
        """Return a Matplotlib figure of the parameters' traces, or else of the states."""
        if not self.parameters:
            return _plots.bands(self.state_frame(), self.state_names[0], 0.95)
        return _plots.lines({name: chains.T for name, chains in self.parameters.items()}, "draw")

    def _is_for(self, y: Array) -> bool:
        """Say whether these could be the draws for a series."""
        return len(y) == len(self.index) and (
            not self._ends or self._ends.series == digest(self.model, y)
        )

    def _log_variances(self, method: str) -> Array:
        if self.state_names != (volatility.STATE,):
            raise TypeError(
                f"{method} needs an SV model's draws, as from hs.sample_sv; use state_frame."
            )
        if not self.paths.size:
            raise ValueError(
                f"{method} needs paths, and this run kept none; run it with paths=1000."
            )
        return self.paths.reshape(-1, len(self.index))

    def _disagreement(self) -> str:
        """Compare the half-chains' paths, with a threshold that chance will not reach."""
        half = self.paths.shape[1] // 2
        if half < 20:
            return ""
        parts = [chain[start : start + half] for chain in self.paths for start in (0, half)]
        within = np.mean([part.var(axis=0, ddof=1) for part in parts], axis=0)
        between = np.var([part.mean(axis=0) for part in parts], axis=0, ddof=1)
        apart = between > max(0.5, 80 / half) * within + (1e-9 * self.state_mean) ** 2
        times = np.flatnonzero(apart.reshape(len(apart), -1).any(axis=1))
        if len(times):
            return (
                f"The chains, or their halves, disagree about the state at {len(times)} of "
                f"{len(apart)} times, first at position {times[0]}. They have not explored the "
                "posterior; run for longer, or use a sampler that moves further."
            )
        if "acceptance" in self.stats and self.stats["acceptance"].mean(axis=1).min() < 0.01:
            return "A chain is stuck: it accepts under 1% of its proposals; change step or method."
        return ""

    def to_arviz(self) -> Any:
        """Return the draws in ArviZ's form, which needs the ``arviz`` package.

        The groups are ``posterior``, ``sample_stats`` if there are any, and ``paths``. The last
        holds ``states``, labelled by the draws that they belong to and by date.
        """
        try:
            import arviz
            import xarray
        except ImportError:
            raise ImportError("to_arviz needs ArviZ; install it with pip install arviz.") from None

        def labelled(values: Array, draws: Any = None) -> Any:
            axes = {
                "chain": np.arange(len(values)),
                "draw": np.arange(values.shape[1]) if draws is None else draws,
                "time": self.index.to_flat_index().rename("time"),
                "state": list(self.state_names),
            }
            return xarray.DataArray(values, list(axes.items())[: values.ndim])

        found = {
            "posterior": {name: labelled(values) for name, values in self.parameters.items()},
            "sample_stats": {name: labelled(values) for name, values in self.stats.items()},
            "paths": {"states": labelled(self.paths, self.path_draws)},
        }
        groups = {name: xarray.Dataset(arrays) for name, arrays in found.items() if arrays}
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xarray.DataTree.from_dict(groups)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to one file, which `load_draws` reads.

        The file is a NumPy ``.npz`` archive with no pickled objects. It appears whole or not at
        all, so a failure leaves any earlier file as it was.

        Parameters
        ----------
        path : str or path
            The file's name, which is used as it stands.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        storage.write(
            path, {item.name: getattr(self, item.name) for item in fields(self)}, overwrite
        )


def load_draws(path: str | os.PathLike[str], *, model: Model | None = None) -> Draws:
    """Read what `Draws.save` wrote (chapter 6). No code in the file can run.

    Parameters
    ----------
    path : str or path
        The file.
    model : Model, optional
        The model that was sampled, which the function `forecast` needs.

    Examples
    --------
    >>> import tempfile
    >>> level = hs.LocalLevel(obs_var=100**2, level_var=50**2)
    >>> post = hs.sample_dlm(level, hs.datasets.nile(), draws=200, rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     post.save(f"{folder}/nile.npz")
    ...     hs.load_draws(f"{folder}/nile.npz")
    Draws(1 chain of 200 draws; obs_var, level_var; 200 paths a chain, of 100 times)
    """
    post = Draws(**storage.read(path), model=model)
    named = model is None or f" for {type(model).__name__}" in post.description
    if model is not None and not (named and set(post) <= set(parameters_of(model))):
        raise ValueError(f"model is not the one in the file; give that of {post.description}.")
    return post


def _summarise(chains: Array, tail: float) -> tuple[list[float], str]:
    """Return one row of the summary, and what is wrong with the draws."""
    fault, fatal = diagnostics.fault(chains)
    scaled, scale = diagnostics.standardised(chains)
    sd = scale * float(scaled.std(ddof=1)) if chains.size > 1 else math.nan
    row = [scale * float(scaled.mean()), sd, *np.quantile(chains, [tail, 1 - tail])]
    if fatal:
        return [*row, math.nan, math.nan, math.nan], fault
    split = estimators.halves(scaled)
    ess = estimators.effective_size(estimators.normal_scores(split))
    rhat = estimators.rank_rhat(scaled)
    if not fault and rhat > MOST_RHAT:
        fault = (
            f"R-hat is above {MOST_RHAT}: the chains, or their halves, disagree; run for longer."
        )
    elif not fault and ess < LEAST_ESS:
        fault = f"the draws are worth under {LEAST_ESS} independent ones; run for longer."
    return [*row, sd / math.sqrt(estimators.effective_size(split)), ess, rhat], fault
