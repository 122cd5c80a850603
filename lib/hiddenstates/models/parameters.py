"""What a model declares about its fields: parameters, covariates and earlier observations."""

import dataclasses
import inspect
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hiddenstates._checks import (
    as_choice,
    as_count,
    as_finite,
    as_floats,
    as_number,
    as_switch,
    require_order,
)
from hiddenstates._kernel import Array

KEY = "hiddenstates"  # of a declaration, in a field's metadata


class Parameter(NamedTuple):
    """A number of a model: its range, its prior, and its map to the real line."""

    value: float = math.nan
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False
    prior: Any = None
    squared: bool = False  # the range, the prior and the map are those of its square
    constant: bool = False  # it is estimated only on request
    group: str = ""  # the matrix of which it is a correlation, or else its polynomial
    polynomial: str = ""  # "ar" or "ma", if it is a coefficient of one
    sparse: bool = False  # a zero is a constant
    simplex: bool = False  # it is one of a row of probabilities, which is its group

    def coordinate(self, value: Any) -> Any:
        """Map values to the real line, by a logarithm or a logit if they are bounded."""
        x = np.asarray(value, float) ** (1 + self.squared)
        with np.errstate(all="ignore"):
            above = np.log(x - self.low) if self.low > -math.inf else 0.0
            below = np.log(self.high - x) if self.high < math.inf else 0.0
        return above - below if self.bounded else x

    def at(self, z: Any) -> Any:
        """Undo `coordinate`. Minus infinity is the lower end, if that is allowed."""
        if self.low > -math.inf and self.high < math.inf:
            z = self.low + (self.high - self.low) / (
                1 + np.exp(-np.minimum(np.maximum(z, -30), 30))
            )
        elif self.low > -math.inf:
            z = self.low + np.exp(np.minimum(z if self.closed else np.maximum(z, -300), 700))
        elif self.high < math.inf:
            z = self.high - np.exp(np.minimum(-z, 700))
        return np.sqrt(z) if self.squared else z

    def log_prior(self, z: Any) -> Any:
        """Give the log prior density of a coordinate, Jacobian included."""
        if self.low > -math.inf and self.high < math.inf:
            slope = math.log(self.high - self.low) - np.logaddexp(0, z) - np.logaddexp(0, -z)
        else:
            slope = z if self.low > -math.inf else -z if self.high < math.inf else 0
        return self.prior.logpdf(self.at(z) ** (1 + self.squared)) + slope

    def quantiles(self, levels: Any) -> Any:
        """Give the coordinates of some of the prior's quantiles."""
        return self._replace(squared=False).coordinate(self.prior.ppf(levels))

    @property
    def bounded(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    @property
    def on_edge(self) -> bool:
        return self.value in (self.low, self.high)

    def require(self, name: str, value: float) -> None:
        """Refuse a value outside the range."""
        low, high = self.low, self.high
        if low < value < high or (self.closed and low <= value <= high):
            return
        wanted = f"a number {'from' if self.closed else 'strictly between'} {low:g} "
        wanted += f"{'to' if self.closed else 'and'} {high:g}"
        if high == math.inf:
            end = f"{low:g}" if low else "zero"
            wanted = f"{end} or more" if self.closed else f"a number above {end}"
        elif low == -math.inf:
            wanted = f"{high:g} or less" if self.closed else f"a number below {high:g}"
        raise ValueError(f"{name} is {value:g}; give {wanted}.")


class Lag(NamedTuple):
    """An earlier observation. `lagged` explains the entries."""

    lag: int
    skip: bool
    pair: bool


class Covariate:
    """Marks a field that has a row for each time."""


def parameter(
    default: Any = ...,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    closed: bool = False,
    prior: Any = None,
    squared: bool = False,
    polynomial: str | None = None,
    sparse: bool = False,
    simplex: bool = False,
) -> Any:
    """Declare a field of a `Model` as a parameter, which methods estimate or sample (chapter 7).

    A model refuses a value outside the range. If it has a ``__post_init__`` of its own, that must
    call ``super().__post_init__()``. An array is so many parameters, named as in ``phi[0]``.

    In a class that declares any parameter, the other numbers are constants. In a class that
    declares none, every float is a parameter, with no bounds and no prior.

    Parameters
    ----------
    default : float, optional
        Its value if none is given. None makes it optional, and it is then no parameter. An
        infinite default is an allowed value, at which it is held.
    low, high : float, default no bounds
        Its range.
    closed : bool, default False
        Whether it may equal a bound. One that starts there is held there.
    prior : distribution or function, optional
        A continuous distribution of ``scipy.stats``, such as ``norm(0, 1)`` or ``Normal()``, or a
        function that makes one from the parameter's value. A method's ``prior=`` replaces it.
    squared : bool, default False
        Whether that prior is for its square, as an inverse gamma is for a standard deviation.
    polynomial : {"ar", "ma"}, optional
        Marks the coefficients of an autoregression or of a moving average, whose maximum
        likelihood estimates are to stay stationary or invertible.
    sparse : bool, default False
        Whether an entry that is exactly zero is held there.
    simplex : bool, default False
        Whether each row holds probabilities that add to one, which sets its range. Zeros are held.
        One entry of each row is no parameter, since it takes what the others leave: that on the
        diagonal of a square matrix, unless it is zero, and otherwise the last that is not zero.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Persistent(hs.Model):
    ...     phi: float = hs.parameter(0.9, low=-1, high=1)
    >>> Persistent(phi=1.2)
    Traceback (most recent call last):
    ValueError: phi is 1.2; give a number strictly between -1 and 1.
    """
    low, high = float(as_floats("low", low)), float(as_floats("high", high))
    if not low < high:
        raise ValueError(f"low is {low:g} and high is {high:g}; put low below high.")
    if as_switch("squared", squared) and low < 0:
        raise ValueError("squared needs a parameter that cannot be negative; give low=0.")
    declared = Parameter(math.nan, low, high, as_switch("closed", closed), prior, squared)
    kind = "" if polynomial is None else as_choice("polynomial", polynomial, ["ar", "ma"])
    declared = declared._replace(polynomial=kind, sparse=as_switch("sparse", sparse))
    if as_switch("simplex", simplex):
        declared = declared._replace(low=0.0, high=1.0, closed=True, simplex=True)
    given = dataclasses.MISSING if default is ... else default
    return dataclasses.field(default=given, metadata={KEY: declared})


def covariate() -> Any:
    """Declare a field of a `Model` that has a value, or a row, for each time (chapter 7).

    Give it an array, a list, a Series or a DataFrame. The pieces see an array of floats, and read
    it as ``self.price[t]``. If it and y both have dates, it must start with those of y, and may go
    on into the future. Otherwise it needs one row for each time of y, and of any forecast.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Sales(hs.Model):
    ...     price: np.ndarray = hs.covariate()
    ...     def log_observation(self, t, x, y):
    ...         return y * (x - self.price[t]) - np.exp(x - self.price[t])
    """
    return dataclasses.field(repr=False, metadata={KEY: Covariate()})


def lagged(lag: int = 1, *, skip: bool = False, pair: bool = False) -> Any:
    """Declare a field of a `Model` that holds an earlier observation (chapter 7).

    Whenever a method calls a piece for position t, the field holds ``y[t - lag]``. That is NaN at
    the start of the series and after a gap. Any piece may use it, the transition too.

    Parameters
    ----------
    lag : int, default 1
        How many steps back it is.
    skip : bool, default False
        Whether to leave out each observation whose lag is missing, as an autoregression conditions
        on its first values. A simulation then starts from a lag of zero.
    pair : bool, default False
        Whether the pieces' ``y`` is the observation followed by this lag.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Persistent(hs.Model):
    ...     previous: float = hs.lagged(skip=True)
    ...     def log_observation(self, t, x, y):
    ...         return -((y - x * self.previous) ** 2 + np.log(2 * np.pi)) / 2
    """
    declared = Lag(as_count("lag", lag), as_switch("skip", skip), as_switch("pair", pair))
    unused: dict[str, Any] = {"init": False, "repr": False, "compare": False}
    return dataclasses.field(default=0.0 if skip else math.nan, **unused, metadata={KEY: declared})


class Declared(NamedTuple):
    """The fields of a class by kind. `others` says of each other if its class declared nothing."""

    parameters: dict[str, Parameter]
    covariates: list[str]
    lags: dict[str, Lag]
    others: dict[str, bool]


def declared_by(model: Any) -> Declared:
    """Sort a model's fields by kind."""
    return _declared(model.__class__)


@lru_cache(maxsize=1024)
def _declared(kind: type) -> Declared:
    """Gather declarations. One stays in force if a subclass only gives its field a new default."""
    found: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        fields = vars(base).get("__dataclass_fields__", {})
        own = {k: fields[k].metadata.get(KEY) for k in inspect.get_annotations(base) if k in fields}
        implied = not any(isinstance(item, Parameter) for item in own.values())
        found |= {name: item or found.get(name, implied) for name, item in own.items()}
    real = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    items = [(field.name, found[field.name], field.init) for field in real]
    lags = [(name, item) for name, item, _ in items if isinstance(item, Lag)]
    return Declared(
        {name: item for name, item, _ in items if isinstance(item, Parameter)},
        [name for name, item, _ in items if isinstance(item, Covariate)],
        dict(sorted(lags, key=lambda named: not named[1].pair)),
        {name: item for name, item, init in items if init and isinstance(item, bool)},
    )


def is_float_field(model: Any, name: str) -> bool:
    """Say whether a field is annotated as one float."""
    field = getattr(model, "__dataclass_fields__", {}).get(name)
    return field is not None and field.type in (float, "float")


def checked_fields(model: Any) -> dict[str, Any]:
    """Check a model's declared fields, and give private copies of them."""
    declared, checked = declared_by(model), dict[str, Any]()
    for name, item in declared.parameters.items():
        value, default = getattr(model, name), model.__dataclass_fields__[name].default
        if value is None is default or (isinstance(value, float) and value == math.inf == default):
            continue
        single = is_float_field(model, name) or np.isscalar(value)
        checked[name] = as_number(name, value) if single else as_finite(name, value)
        for number in [checked[name]] if single else checked[name].flat if item.bounded else ():
            item.require(name, number)
        if item.simplex:
            checked[name] = as_probabilities(name, checked[name])
    for name in declared.covariates:
        value = getattr(model, name)
        checked[name] = as_covariate(name, value)
        if isinstance(value, pd.Series | pd.DataFrame):
            require_order(name, value.index)
            checked[name] = value.copy()
    return checked


def as_probabilities(name: str, value: Any) -> Array:
    """Return rows of probabilities, each of which adds to one to the last digit."""
    P = as_finite(name, value)
    if P.ndim not in (1, 2) or not P.size or P.min() < 0:
        raise ValueError(f"{name} is not a list of probabilities, or rows of them; give one.")
    if (np.abs((totals := P.sum(axis=-1, keepdims=True)) - 1) > 1e-8).any():
        turned = P.ndim == 2 and np.allclose(P.sum(axis=0), 1)
        raise ValueError(
            f"{name} has a row that adds to {totals.flat[np.abs(totals - 1).argmax()]:.9g}; "
            + ("its columns add to 1, so give its transpose." if turned else "make each add to 1.")
        )
    return as_finite(name, P / totals)


def remainders(P: Array) -> Any:
    """Mark the entry in each row of probabilities that takes what the others leave."""
    places = np.arange(P.shape[-1])
    rank = np.where(P > 0, places, -1)
    if P.shape == (len(places),) * 2:
        rank = rank + len(P) * np.diag(P.diagonal() > 0)
    return places == rank.argmax(axis=-1, keepdims=True)


def parameters_in(name: str, item: Parameter, values: Any) -> dict[str, Parameter]:
    """List the numbers of a declared field."""
    found = {}
    implied = remainders(values).ravel() if item.simplex else np.zeros(np.size(values), bool)
    for (key, value), skip in zip(entries(name, values).items(), implied, strict=True):
        group = (key.rpartition(",")[0] or name) if item.simplex else item.polynomial and name
        if not skip:
            found[key] = item._replace(value=value, group=group, constant=item.sparse and not value)
    return found


def as_covariate(name: str, value: Any) -> Array:
    """Return an array with time first, and nothing missing."""
    X = as_floats(name, value, indicators=True)
    if X.ndim not in (1, 2) or X.size == 0:
        raise ValueError(f"{name} has shape {X.shape}; give shape (T,) or (T, columns).")
    if (missing := np.isnan(X).reshape(len(X), -1).any(axis=1)).any():
        raise ValueError(
            f"{name} is missing in row {missing.argmax()}; put any number there, and set y to NaN "
            "at that time so that the number is not used."
        )
    return as_finite(name, X)


def entries(name: str, values: Any) -> dict[str, float]:
    """Name each number of an array, as in ``G[0,1]``."""
    places = np.ndindex(np.shape(values))
    names = (f"{name}[{','.join(map(str, place))}]" if place else name for place in places)
    return dict(zip(names, np.ravel(values).tolist(), strict=True))


def with_entries(model: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Turn new values for parameters, of which some are entries of arrays, into new fields."""
    fields: dict[str, Any] = {}
    for key, value in values.items():
        name, _, place = key.removesuffix("]").partition("[")
        if place:
            if name not in fields:
                fields[name] = np.array(getattr(model, name), float)
            fields[name][tuple(map(int, place.split(",")))] = value
        else:
            fields[name] = value
    for name, item in declared_by(model).parameters.items():
        if item.simplex and name in fields and name not in values:
            P, implied = fields[name], remainders(getattr(model, name))
            P[implied] = np.round(1 - np.where(implied, 0, P).sum(axis=-1), 15) + 0.0
    return fields
