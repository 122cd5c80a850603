"""Linear Gaussian models: their base, the DLM that any of them gives, and their sums."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar, Self

import numpy as np

from hiddenstates._checks import Seed, as_count, as_finite, as_rng
from hiddenstates._kernel import Array, kernel
from hiddenstates._tables import distinct, drop_scalar_axes
from hiddenstates.models import kim, linear_pieces, matrices
from hiddenstates.models.linear_pieces import times
from hiddenstates.models.matrices import System, as_matrix, blocks, split_covariance
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.parameters import Parameter, declared_by, entries, with_entries
from hiddenstates.models.pieces import with_arrays
from hiddenstates.models.priors import around_guess
from hiddenstates.models.protocol import is_ours, not_offered, offered
from hiddenstates.models.returns import equal_run
from hiddenstates.models.series import dates_of, first_seen, require_covered
from hiddenstates.models.simulation import Simulation

WIDE = 1e7  # the default variance of a state at time 0
_SHAPES = ("m0", "C0", "period", "harmonics", "diff", "seasonal_diff")  # a sum does not list these


@kernel
def _accumulate(G: Array, start: Array, x: Array) -> None:
    """Turn the shocks held in `x` into states, in place: x_t = G_t x_{t-1} + w_t."""
    for t in range(len(x)):
        for i in range(len(start)):
            for j in range(len(start)):
                x[t, i] += G[min(t, len(G) - 1), i, j] * (x[t - 1, j] if t else start[j])


class LinearModel(Model):
    """The base of a linear Gaussian model of your own (chapter 4).

    Subclass it as a frozen dataclass, declare its fields as for any `Model`, and write
    ``to_dlm()``, which returns its `DLM`. Any entry of any matrix can then be estimated or
    sampled, every method can run it, and it adds to other linear models with ``+``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class NoisyAR(hs.LinearModel):
    ...     phi: float = hs.parameter(low=-1, high=1)
    ...     W: float = hs.parameter(low=0)
    ...     V: float = hs.parameter(low=0)
    ...     def to_dlm(self):
    ...         return hs.DLM(F=1, G=self.phi, V=self.V, W=self.W, m0=0, C0="stationary")
    >>> y = NoisyAR(phi=0.9, W=1, V=1).simulate(2000, rng=1).y
    >>> round(hs.maximum_likelihood(NoisyAR(phi=0.5, W=2, V=2), y).model.phi, 1)
    0.9
    """

    _component: ClassVar[str] = ""  # its name in a smoother's frame of components

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in declared_by(self).lags if offered(self, "to_dlm") else ():
            raise TypeError(
                f"{name} is a lag, which to_dlm cannot see; give y.shift() as an hs.covariate."
            )

    def __add__(self, other: "LinearModel") -> "Sum":
        return Sum((self, other)) if isinstance(other, LinearModel) else NotImplemented

    @property
    def observation_size(self) -> int:
        """The number of values that are observed at each time."""
        plain = offered(self, "local_level") or not offered(self, "to_dlm")
        return 1 if plain else int(dlm_of(self).F.shape[-2])

    def check_series(self, y: Array, unknown: Collection[str], defaults: Collection[str]) -> Any:
        """Doubt a series that is too large for the default start, or that stands still."""
        first = first_seen(y)[1]
        doubts = equal_run(y) if unknown and y.shape[1] == 1 else []
        if level := offered(self, "local_level"):
            smallest = 1.0 if level()[2:] == (0, WIDE) else math.inf
        elif offered(self, "to_dlm"):
            dlm = dlm_of(self)
            sizes = np.abs(dlm._system.F).max(axis=(0, 1))
            smallest = sizes[dlm._default_start() & (sizes > 0)].min(initial=math.inf)
        else:
            return doubts
        if abs(first) > 5 * math.sqrt(WIDE) * smallest:
            doubts.append(
                f"y starts at {first:.3g}, and on that scale the default prior, C0 = 1e7, is not "
                "vague. Give each part of the model C0=np.inf, or rescale y (and any small X)."
            )
        return doubts

    def _covariates(self) -> dict[str, Any]:
        """Add the matrices that vary, unless a declared covariate gives them their length."""
        if offered(self, "local_level") or not offered(self, "to_dlm"):
            return {}
        declared = super()._covariates()
        lengths = set(map(len, declared.values()))
        return declared | {
            k: M for k, M in dlm_of(self)._varying().items() if len(M) not in lengths
        }

    def _components(self) -> list[str]:
        """Name each state's component. By default, one whose weight varies is a coefficient."""
        weights = np.ptp(dlm_of(self)._system.F, axis=0).any(axis=0)
        return [self._component or ("regression" if varies else "signal") for varies in weights]

    def _with_pieces(self, needs: Sequence[str]) -> Model:
        if offered(self, "draw_initial") or not offered(self, "to_dlm"):
            return self
        dlm = dlm_of(self)
        if set(needs) - {"draw_transition", "draw_observation"}:  # which only carry a state on
            _require_proper(dlm._system)
        return linear_pieces.as_pieces(linear_pieces.matrices_of(dlm), dlm.state_names, needs)

    def simulate(self, T: int, *, rng: Seed = None) -> Simulation:
        """Draw states and observations from the model (chapter 1), as `Model.simulate` does.

        Examples
        --------
        >>> hs.LocalLevel(obs_var=1, level_var=0.5, C0=0).simulate(100, rng=1)
        Simulation(y: (100,), states: (100,))
        """
        if not offered(self, "to_dlm"):
            return super().simulate(T, rng=rng)
        T, generator, system = as_count("T", T), as_rng(rng), dlm_of(self)._system
        require_covered(self, range(T), what="T is")
        _require_proper(system)

        def noise(root: Array, size: int) -> Any:
            return times(root, generator.standard_normal((size, root.shape[-1])))

        start = system.m0 + noise(system.C0_root, 1)[0]
        x = np.ascontiguousarray(noise(system.W_root, T))
        _accumulate(system.G, start, x)
        y = times(system.F, x) + noise(system.V_root, T)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("The states overflowed because G is explosive; use a smaller T or G.")
        return Simulation(drop_scalar_axes(y), drop_scalar_axes(x))


def _require_proper(system: System) -> None:
    if system.diffuse.any():
        raise ValueError(
            "model has a diffuse start, from which nothing can be drawn; give it a finite C0, "
            "such as C0=0 to start at m0."
        )


def level_of(model: Any) -> tuple[float, float, float, float] | None:
    """Give V, W, m0 and C0, if the recursions that need no matrices can run the model."""
    numbers = level() if (level := offered(model, "local_level")) else None
    return numbers if numbers and numbers[3] < math.inf else None


def require_linear(model: Any, method: str) -> None:
    """Refuse a model for a method that needs its matrices, if it has none."""
    require_model(model)
    if offered(model, "to_dlm"):
        return
    raise TypeError(not_offered(model, "to_dlm", method, "linear and Gaussian"))


def dlm_of(model: Any, method: str = "a sum") -> "DLM":
    """Give a model's matrices."""
    require_linear(model, method)
    if not isinstance(dlm := (model if is_ours(type(model)) else with_arrays(model)).to_dlm(), DLM):
        raise TypeError(
            f"{type(model).__name__}.to_dlm returned {type(dlm).__name__}; return an hs.DLM."
        )
    return dlm


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DLM(LinearModel):
    r"""A dynamic linear model with n states and p observations at each time (chapter 4).

    .. math::

        y_t &= F_t x_t + v_t, \quad & v_t &\sim N(0, V_t), \\
        x_t &= G_t x_{t-1} + w_t, \quad & w_t &\sim N(0, W_t), \\
        x_0 &\sim N(m_0, C_0).

    To let a matrix vary, give it a first axis with one entry for each time. Entry 0 belongs to
    the first observation. A plain number stands for a 1 by 1 matrix and for nothing larger.
    Any of the covariances may be singular.

    Parameters
    ----------
    F : array_like, shape (p, n) or (T, p, n)
        The observation matrix. Shape (n,) is read as its only row.
    G : array_like, shape (n, n) or (T, n, n)
        The transition matrix.
    V : array_like, shape (p, p) or (T, p, p)
        The covariance of the observation noise.
    W : array_like, shape (n, n) or (T, n, n)
        The covariance of the state noise.
    m0 : array_like, shape (n,)
        The mean of the state at time 0, one step before the first observation.
    C0 : array_like of shape (n, n), "stationary", np.inf, or a list
        The covariance of the state at time 0. The word asks for the one that G and W leave
        unchanged, and follows them if they are estimated. ``np.inf``, alone or on the diagonal,
        is the exact diffuse start of chapter 22. A list chooses state by state, as in
        ``[np.inf, "stationary", 4.0]``.
    state_names : sequence of str, optional
        Labels for the columns of results' frames.

    Examples
    --------
    >>> growth = hs.DLM(F=[[1, 0]], G=[[1, 1], [0, 1]], V=1.0, W=np.diag([0.1, 0.01]),
    ...                 m0=[0, 0], C0=100 * np.eye(2))
    >>> growth
    DLM(states=2, observations=1)
    >>> hs.kalman_filter(growth, [1.0, 2.1, 2.9, 4.0]).mean[-1].round(2)
    array([3.97, 0.98])
    """

    F: Any
    G: Any
    V: Any
    W: Any
    m0: Any
    C0: Any
    state_names: Sequence[str] = ()
    _C0: Array = field(init=False)
    _system: System = field(init=False)

    def __post_init__(self) -> None:
        G, F = as_finite("G", self.G), as_finite("F", self.F)
        n = max(G.shape[-1], 1) if G.ndim > 1 else 1
        p = max(F.shape[-2], 1) if F.ndim > 1 else 1
        states, observations = f"G has {n} state(s)", f"F has {p} row(s)"
        G = as_matrix("G", G, (n, n), "it must be square", varying=True)
        if F.ndim == 2 and F.shape[1] != n == F.shape[0]:
            raise ValueError(f"F has shape {F.shape}, but {states}; give its transpose.")
        if p > 1 and np.size(as_finite("V", self.V)) == 1:
            observations += " (for a single row that varies over time, write F[:, None, :])"
        F = as_matrix("F", F[None] if F.shape == (n,) else F, (p, n), states, varying=True)
        V = as_matrix("V", self.V, (p, p), observations, varying=True)
        W = as_matrix("W", self.W, (n, n), states, varying=True)
        m0 = as_finite("m0", self.m0)
        if np.atleast_1d(m0).shape != (n,):
            raise ValueError(f"m0 has shape {m0.shape}, but {states}; give shape ({n},).")
        self._set(F=F, G=G, V=V, W=W, m0=m0.reshape(n), state_names=self._checked_names(n))
        if len({len(M) for M in self._varying().values()}) > 1:
            found = ", ".join(f"{name} covers {len(M)}" for name, M in self._varying().items())
            raise ValueError(f"Matrices that vary need one length in time, but {found}.")
        given, C0 = matrices.as_start(self.C0, G, W, states)
        self._set(C0=given, _C0=C0, _system=matrices.system_of(F, G, V, W, self.m0, C0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays are writeable, and kernels would be compiled again for that type.
        self.__dict__.update(state)
        self.__post_init__()

    def _checked_names(self, n: int) -> tuple[str, ...]:
        if isinstance(self.state_names, str) or not np.iterable(self.state_names):
            raise TypeError("state_names must be a list, with one name for each state.")
        names = tuple(map(str, self.state_names)) or tuple(f"x[{i}]" for i in range(n))
        if not len(names) == len(set(names)) == n:
            raise ValueError(f"state_names is {names}; give {n} different name(s).")
        return names

    def __repr__(self) -> str:
        p, n = self.F.shape[-2:]
        varying = "".join(f", {name} over {len(M)} times" for name, M in self._varying().items())
        return f"DLM(states={n}, observations={p}{varying})"

    def to_dlm(self) -> Self:
        """Return the model itself."""
        return self

    def _varying(self) -> dict[str, Array]:
        return {name: M for name in "FGVW" if (M := getattr(self, name)).ndim == 3}

    def _default_start(self) -> Any:
        return (self._C0.diagonal() == WIDE) & (self.m0 == 0)

    def _is_scalar(self) -> bool:
        return self.F.shape == (1, 1) and not self._varying() and bool(self.F * self.V * self.W)

    def starting_values(self, y: Array, unknown: Collection[str]) -> list[dict[str, float]]:
        """Estimate G, V and W by moments, if each is one number."""
        return [kim.linear_moments(self, "GVW", y, unknown)] if self._is_scalar() else []

    def em_step(self, x: Array, y: Array, unknown: Collection[str], rng: Any) -> Any:
        """Take Kim's M-step for G, V and W, if each is one number."""
        known = self._is_scalar() and isinstance(self.C0, np.ndarray)
        return kim.linear_step(self, "GVW", x, y, unknown, rng) if known else None

    def _parameters(self) -> dict[str, Parameter]:
        found: dict[str, Parameter] = {}
        for name in (name for name in "FGVW" if name not in self._varying()):
            M = getattr(self, name)
            if name in "FG":
                named = entries(name, M.item() if M.size == 1 else M)
                found |= {key: Parameter(value, constant=True) for key, value in named.items()}
                continue
            for i, value in enumerate(M.diagonal().tolist()):
                key = name if len(M) == 1 else f"{name}[{i},{i}]"
                found[key] = Parameter(value, low=0, closed=True, prior=around_guess)
            alive, correlation = np.flatnonzero(M.diagonal()), split_covariance(M)[1]
            block = M[np.ix_(alive, alive)]
            if np.triu(block, 1).any() and not matrices.is_singular(block):
                for i, j in combinations(alive.tolist(), 2):
                    value = float(correlation[i, j])
                    found[f"{name}_corr[{i},{j}]"] = Parameter(value, -1, 1, group=name)
        return found

    def _with(self, values: Mapping[str, float]) -> Self:
        changed = with_entries(self, {k: v for k, v in values.items() if k[0] in "FG"})
        for name in {key[0] for key in values} & {"V", "W"}:
            size, correlation = len(cov := getattr(self, name)), split_covariance(cov)[1]
            for key in (key for key in values if key.startswith(f"{name}_corr")):
                i, j = map(int, key[7:-1].split(","))
                correlation[i, j] = correlation[j, i] = values[key]
            keys = [name if size == 1 else f"{name}[{i},{i}]" for i in range(size)]
            variances = [values.get(key, cov[i, i]) for i, key in enumerate(keys)]
            sd = np.sqrt(np.abs(variances))
            changed[name] = correlation * np.outer(sd, sd)
            np.fill_diagonal(changed[name], variances)
        return replace(self, **changed)


@dataclass(frozen=True, eq=False, repr=False)
class Sum(LinearModel):
    """What ``+`` gives: a model whose observation is the sum of its parts' (chapter 4).

    The states are those of the parts, in order. The parts' observation variances add up to one
    parameter, ``obs_var``. Any other name that occurs twice gains a suffix, as in
    ``seasonal_var_2``. Beside a `DynamicFactor`, a model of one series is repeated for each of
    the series, with the same parameters and states of its own.

    Attributes
    ----------
    parts : tuple
        The models that were added.

    Examples
    --------
    >>> model = hs.LocalLevel(obs_var=1, level_var=0.1) + hs.Seasonal(4, seasonal_var=0.01)
    >>> model.to_dlm().state_names
    ('level', 'seasonal', 'seasonal_lag1', 'seasonal_lag2')
    """

    parts: tuple[LinearModel, ...]
    _copies: list[int] = field(init=False)
    _dlm: DLM = field(init=False)

    def __post_init__(self) -> None:
        nested = (part.parts if isinstance(part, Sum) else (part,) for part in self.parts)
        self._set(parts=sum(nested, ()))
        width = max(part.observation_size for part in self.parts)
        shared = any(getattr(part, "_repeats_others", False) for part in self.parts)
        copies = [width if shared and part.observation_size == 1 else 1 for part in self.parts]
        repeated = map(_repeat, map(dlm_of, self.parts), copies)
        self._set(_copies=copies, _dlm=_stack(list(repeated)))
        dates = [index for X in self._covariates().values() if (index := dates_of(X)) is not None]
        if not all(index.equals(dates[0]) for index in dates):
            raise ValueError("The regressions being added have different dates; align their X.")

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def to_dlm(self) -> DLM:
        """Return the model as a `DLM`, whose attributes are its matrices."""
        return self._dlm

    def _covariates(self) -> dict[str, Any]:
        found = [item for part in self.parts for item in part._covariates().items()]
        return dict(zip(distinct(name for name, _ in found), (X for _, X in found), strict=True))

    def _components(self) -> list[str]:
        each = zip(self.parts, self._copies, strict=True)
        found = [(i, name) for i, (part, k) in enumerate(each) for name in part._components() * k]
        kinds = list(dict.fromkeys(found))
        names = dict(zip(kinds, distinct(name for _, name in kinds), strict=True))
        return [names[kind] for kind in found]

    @cached_property
    def _homes(self) -> dict[str, list[tuple[int, str, Parameter]]]:
        """Map each parameter of the sum to the parts that hold it, and its name there."""
        noise, rest = [], []
        for i, part in enumerate(self.parts):
            for name, item in part._parameters().items():
                home = i, name, item._replace(group=item.group and f"{item.group} of part {i}")
                if name in ("obs_var", "V") and item.closed:
                    noise.append(home)
                elif name not in _SHAPES or not item.constant:
                    rest.append(home)
        names = distinct(["obs_var"] * bool(noise) + [name for _, name, _ in rest])
        homes = [sorted(noise, key=lambda home: -home[2].value)] * bool(noise)
        return dict(zip(names, homes + [[home] for home in rest], strict=True))

    def _parameters(self) -> dict[str, Parameter]:
        return {
            name: homes[0][2]._replace(value=sum(home[2].value for home in homes))
            for name, homes in self._homes.items()
        }

    def _with(self, values: Mapping[str, float]) -> Self:
        changes: list[dict[str, float]] = [{} for _ in self.parts]
        for name, value in values.items():
            for rank, (i, local_name, _) in enumerate(self._homes[name]):
                changes[i][local_name] = 0.0 if rank else value
        parts = zip(self.parts, changes, strict=True)
        return replace(self, parts=tuple(part._with(new) if new else part for part, new in parts))


def _repeat(dlm: DLM, copies: int) -> DLM:
    """Give each of several series a copy of a model."""
    if copies == 1:
        return dlm
    F, G, V, W = (np.kron(np.eye(copies), M) for M in (dlm.F, dlm.G, dlm.V, dlm.W))
    m0, C0 = np.tile(dlm.m0, copies), blocks([dlm._C0] * copies, diagonal=True)
    names = [f"{name}[{i}]" for i in range(copies) for name in dlm.state_names]
    return DLM(F=F, G=G, V=V, W=W, m0=m0, C0=C0, state_names=names)


def _stack(parts: list[DLM]) -> DLM:
    widths = sorted({part.F.shape[-2] for part in parts})
    if len(widths) > 1:
        raise ValueError(
            f"The models being added have {widths} rows in F; give them the same number."
        )
    lengths = sorted({len(M) for part in parts for M in part._varying().values()})
    if len(lengths) > 1:
        raise ValueError(
            f"The models being added cover {lengths} times; give their X, or their matrices "
            "that vary, one length."
        )
    return DLM(
        F=blocks([part.F for part in parts], diagonal=False),
        G=blocks([part.G for part in parts], diagonal=True),
        V=sum(part.V for part in parts),
        W=blocks([part.W for part in parts], diagonal=True),
        m0=np.concatenate([part.m0 for part in parts]),
        C0=blocks([part._C0 for part in parts], diagonal=True),
        state_names=distinct(name for part in parts for name in part.state_names),
    )
