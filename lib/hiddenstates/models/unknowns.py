"""The parameters that a method is to find, as coordinates z that have no boundaries."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from hiddenstates._checks import Notice, as_names, listed, warn
from hiddenstates._kernel import Array
from hiddenstates.models import polynomials
from hiddenstates.models.linear_pieces import Spreader
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.parameters import Parameter
from hiddenstates.models.pieces import with_arrays, with_fields
from hiddenstates.models.priors import Prior, as_priors
from hiddenstates.models.protocol import is_ours, offered

UNLIKELY = 1e-9  # a starting value further into the prior's tail than this is not used


class Unknowns:
    """Some of a model's parameters. The others keep their values, and are `held`."""

    def __init__(self, model: Model, each: Mapping[str, Parameter]) -> None:
        self.model, self.each, self.names = model, dict(each), tuple(each)
        self.held = {k: item.value for k, item in model._parameters().items() if k not in each}
        self.given = {name: item.value for name, item in each.items()}

    def coordinates(self, values: Mapping[str, float]) -> Array:
        return np.array([item.coordinate(values[name]) for name, item in self.each.items()])

    def values(self, z: Array) -> dict[str, Any]:
        """Give the parameters at a point, or their arrays at each row of z."""
        found = (item.at(z[..., i]) for i, item in enumerate(self.each.values()))
        return dict(zip(self.names, found if z.ndim > 1 else map(float, found), strict=True))

    def at(self, z: Array) -> Any:
        """Give the model at these coordinates, or None if it refuses them."""
        return accepted(self.model, self.values(z))


def accepted(model: Model, values: Mapping[str, float]) -> Any:
    """Copy a model with new values, or give None if it or its matrices refuse them."""
    try:
        if not is_ours(type(changed := model._with(values))):
            changed._with_pieces(())
    except ValueError:
        return None
    return changed


def parameters_of(model: Any) -> dict[str, Parameter]:
    """List a model's numbers."""
    require_model(model)
    if not hasattr(model, "__dataclass_fields__"):
        raise TypeError(
            f"model has no parameters to learn; put @dataclass(frozen=True) above "
            f"{type(model).__name__}, and list them as in `phi: float`."
        )
    return dict(model._parameters())


class Estimands(Unknowns):
    """The unknowns of maximum likelihood: all that are not fixed, constant, or on a boundary.

    The correlations of one matrix are the inner products of unit vectors whose angles are z, so
    that every z gives a valid matrix. The partial autocorrelations of a polynomial are tanh(z),
    unless some of its coefficients are held. In a row of probabilities, exp(z) is the ratio of
    each to the remainder.
    """

    def __init__(self, model: Model, fixed: Iterable[str], free: Iterable[str] = ()) -> None:
        found = parameters_of(model)
        fixed, free = as_names("fixed", fixed, found), as_names("free", free, found)
        each = {
            name: item._replace(squared=False)
            for name, item in found.items()
            if name not in fixed and not item.on_edge and (name in free or not item.constant)
        }
        if stuck := [name for name in free if name not in each]:
            raise ValueError(f"free names {stuck[0]}, which is fixed or on a bound; leave it out.")
        groups = np.array([item.group for item in each.values()])
        for name in fixed:
            item = found[name]
            if item.group and not (item.polynomial or item.simplex) and item.group in groups:
                raise ValueError(
                    f"fixed names {name}; hold all of that matrix's correlations or none."
                )
        if not each:
            raise ValueError(
                "model has nothing to estimate; leave a parameter out of fixed, and start a "
                "variance above zero if it is to be estimated."
            )
        super().__init__(model, each)
        self.blocks, self.polynomials, self.rows = [], [], []
        self.angles, self.partials = np.zeros((2, len(each)), bool)
        for group in sorted(set(groups) - {""}):
            block, names = groups == group, [k for k, item in found.items() if item.group == group]
            if kind := found[names[0]].polynomial:
                self.polynomials.append((block, names, polynomials.SIGN[kind]))
                self.partials |= block & (block.sum() == len(names))
            elif found[names[0]].simplex:
                self.rows.append((block, 1 - sum(self.held.get(name, 0) for name in names)))
            else:
                self.blocks.append(np.flatnonzero(block))
                self.angles |= block
        self.positive = np.array([p.low == 0 and p.high == math.inf for p in each.values()])
        self.unbounded = np.array([not item.bounded for item in each.values()]) & ~self.partials
        self.start = self.coordinates(self.given)

    def coordinates(self, values: Mapping[str, float]) -> Array:
        z, listed = super().coordinates(values), np.array([values[name] for name in self.names])
        for block in self.blocks:
            lower, below = _triangle(listed[block])
            root = np.linalg.cholesky(lower + lower.T + np.eye(len(lower)))
            rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
            z[block] = np.arcsin(root[below] / rest[below])
        for block, whole in self.rows:
            z[block] = np.log(listed[block] / (whole - listed[block].sum()))
        for block, names, sign in self.polynomials:
            if (found := self._partials(values, names, sign)) is None:
                raise ValueError(
                    f"model has {', '.join(names)} not {'stationary' if sign > 0 else 'invertible'}"
                    ", as its estimates must be; start from smaller values, such as zeros."
                )
            if self.partials[block].all():
                z[block] = np.arctanh(found)
        return z

    def _partials(self, values: Mapping[str, float], names: list[str], sign: int) -> Array | None:
        known = self.held | dict(values)
        return polynomials.partials(sign * np.array([known[name] for name in names]))

    def values(self, z: Array) -> dict[str, Any]:
        values = super().values(z)
        for block in self.blocks:
            angles, below = _triangle(z[block])
            rest = np.cumprod(np.cos(angles), axis=1)  # each row's length after each column
            root = np.sin(angles) * np.c_[np.ones(len(rest)), rest[:, :-1]] + np.diag(rest[:, -1])
            names = [self.names[i] for i in block]
            values.update(zip(names, (root @ root.T)[below].tolist(), strict=True))
        for block, whole in self.rows:
            ratios, names = np.exp(np.minimum(z[block], 30)), np.array(self.names)[block].tolist()
            values.update(zip(names, (whole * ratios / (1 + ratios.sum())).tolist(), strict=True))
        for block, names, sign in self.polynomials:
            if self.partials[block].all():
                found = sign * polynomials.coefficients(np.tanh(np.clip(z[block], -9, 9)))
                values.update(zip(names, found.tolist(), strict=True))
            elif self._partials(values, names, sign) is None:
                values[self.names[block.argmax()]] = math.nan  # which no model accepts
        return values

    def relabelling(self, z: Array) -> Any:
        """Give the map to the values' usual labels, if the model has such and these are not."""
        relabel = offered(self.at(z), "relabelling")
        return relabel and relabel(self.names)


def _triangle(entries: Array) -> tuple[Array, Any]:
    """Put entries, listed pair by pair, below the diagonal of a matrix. Return it and where."""
    size = math.ceil(math.sqrt(2 * len(entries)))
    matrix, below = np.zeros((size, size)), np.triu_indices(size, 1)[::-1]
    matrix[below] = entries
    return matrix, below


def priors_for(model: Model, prior: Any, fixed: Iterable[str]) -> dict[str, tuple[str, Any, bool]]:
    """Give each unknown's prior: its key, its law, and whether that is the model's default."""
    found = parameters_of(model)
    fixed = as_names("fixed", fixed, found)
    keys = {name: name for name in found if name not in fixed}
    squares = [name for name in keys if name == "sigma" or found[name].squared]
    keys |= {f"{name}2": name for name in squares if f"{name}2" not in found}
    given, laws, left = as_priors(prior, keys), {}, []
    fills_in = not given or getattr(model, "fills_in_priors", True)
    for name, item in found.items():
        if len(named := [key for key in given if keys[key] == name]) > 1:
            raise ValueError(f"prior names both {name!r} and its square, '{name}2'; give one.")
        if named:
            laws[name] = named[0], given[named[0]], False
        elif name in fixed or item.constant or item.on_edge:
            continue
        elif item.prior is not None and fills_in:
            law = item.prior(item.value) if callable(item.prior) else item.prior
            laws[name] = name + "2" * item.squared, law, True
        else:
            left.append(f"{name}={item.value:g}")
    if left and laws:
        warn(
            f"{', '.join(left)} will be held, for want of a prior. Give one in prior=, or name "
            "what is to be held in fixed=.",
            Notice,
        )
    return laws


class Priors(Unknowns):
    """The unknowns of a Bayesian method: those with a prior, whose support is their range."""

    def __init__(self, model: Model, laws: Mapping[str, tuple[str, Any, bool]]) -> None:
        found, each = model._parameters(), {}
        for name, (key, law, _) in laws.items():
            prior = Prior(key, law)
            if key != name and prior.low < 0:
                raise ValueError(
                    f"prior[{key!r}] allows a negative square; confine it to positive values."
                )
            ends = float(prior.low), float(prior.high)
            each[name] = Parameter(found[name].value, *ends, prior=prior, squared=key != name)
            _require_allowed(model, name, found[name], each[name])
        super().__init__(model, each)
        self.laws = {key: law for key, law, _ in laws.values()}
        self.defaults = [name for name, (*_, default) in laws.items() if default]

    @classmethod
    def read(cls, model: Model, prior: Any, fixed: Iterable[str]) -> "Priors":
        """Take a user's arguments, which must leave something unknown."""
        if not (laws := priors_for(model, prior, fixed)):
            names = [name for name, item in model._parameters().items() if not item.constant]
            raise ValueError(
                f"No parameter of model is unknown; give prior={{name: a SciPy distribution}} for "
                f"some of {listed(names) or 'its float fields'}, and leave those out of fixed."
            )
        return cls(model, laws)

    def start(self) -> tuple[Array, Array]:
        """Give the model's coordinates, or the prior's median for any that it all but rules out.

        Also give each coordinate's spread under the prior.
        """
        levels, z = [UNLIKELY, 0.16, 0.5, 0.84, 1 - UNLIKELY], self.coordinates(self.given)
        table = np.reshape([item.quantiles(levels) for item in self.each.values()], (-1, 5))
        lowest, lower, middle, upper, highest = table.T
        z = np.where((lowest < z) & (z < highest), z, middle)
        if not np.isfinite(z).all() or self.at(z) is None:
            raise ValueError(
                "prior rules out the model's values, and gives no other start that the model "
                "allows; make a model whose values lie well within the prior."
            )
        with np.errstate(invalid="ignore"):
            return z, np.nan_to_num((upper - lower) / 2, nan=1, posinf=1)

    def log_prior(self, z: Array, which: Iterable[int] | None = None) -> float:
        """Return the log prior density of the coordinates, or of some of them."""
        each = list(self.each.values())
        total = sum(float(each[i].log_prior(z[i])) for i in which or range(len(z)))
        return total if math.isfinite(total) else -math.inf

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Draw coordinates from the prior, in an array of shape (size, unknowns)."""
        columns = []
        for name, item in self.each.items():
            columns.append(item._replace(squared=False).coordinate(item.prior.rvs(size, rng)))
            if not np.isfinite(columns[-1]).all():
                raise ValueError(
                    f"prior for {name} is so vague that its draws reach the end of its range; "
                    "give one that covers only plausible values."
                )
        return np.column_stack(columns)

    def spreader(self) -> Callable[[dict[str, Array], bool], Model]:
        """Return a function that makes each unknown an array, with an entry for each particle.

        Its second argument says whether the state at time 0 is to be drawn.
        """
        if (bound := self.model._with_pieces(())) is not self.model:
            near = self.start()[0]
            return Spreader(self.model, self.values(near), self.values(near + 0.1))
        if arrays := [name for name in self.names if "[" in name]:
            raise ValueError(
                f"{arrays[0]} is an entry of an array, so it cannot be learned online; give it a "
                "field of its own, or use hs.pmmh."
            )
        return partial(_spread, with_arrays(bound))

    def __str__(self) -> str:
        return ", ".join(str(item.prior) for item in self.each.values())


def _spread(model: Model, values: dict[str, Array], initial: bool) -> Any:
    return with_fields(model, values)


def _require_allowed(model: Model, name: str, declared: Parameter, item: Parameter) -> None:
    """Try each end of a prior on the model's own checks.

    Matrices may refuse a combination, as a stationary start or a row of probabilities does. That
    only truncates the prior.
    """
    for value in np.clip(item.at(item.quantiles([UNLIKELY, 1 - UNLIKELY])), -1e100, 1e100):
        try:
            declared.require(name, value := float(value) or 1e-100)
            if not (offered(model, "to_dlm") or declared.simplex):
                model._with({name: value})
        except ValueError as error:
            raise ValueError(
                f"prior gives {name} values that the model refuses; confine "
                f"prior[{item.prior.key!r}]. {error}"
            ) from None
