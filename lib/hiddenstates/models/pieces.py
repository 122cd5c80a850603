"""Call a model's pieces in NumPy, so that a faulty result is blamed on the one that gave it.

Every piece is called in one way, with the time, both clouds of states, the row of the series and a
generator, and is handed those that it takes. A cloud has shape (N, n) here, even for a scalar.
"""

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models.parameters import as_covariate, declared_by
from hiddenstates.models.protocol import ARGUMENTS, alternatives, is_ours, offered, overridden

# The pieces that a loop may call, in the order in which it unpacks them.
SLOTS = (
    "draw_transition",
    "draw_proposal",
    "log_initial",
    "log_transition",
    "log_observation",
    "log_proposal",
    "log_lookahead",
)


def fields_of(model: Any) -> dict[str, Any]:
    """Give a model's fields by name."""
    if dataclasses.is_dataclass(model):
        return {field.name: getattr(model, field.name, None) for field in dataclasses.fields(model)}
    return dict(vars(model))


def with_fields(model: Any, fields: dict[str, Any]) -> Any:
    """Copy a model with some fields replaced, and no checks."""
    if fields:
        model = copy.copy(model)
        for name, value in fields.items():
            object.__setattr__(model, name, value)
    return model


def with_arrays(model: Any) -> Any:
    """Copy a model with its covariates as plain arrays."""
    names = declared_by(model).covariates
    return with_fields(model, {name: as_covariate(name, getattr(model, name)) for name in names})


class Pieces:
    """The pieces that a method `needs`. It may also use `hints`, which need not match them."""

    def __init__(
        self, model: Any, method: str, needs: Sequence[str], hints: Sequence[str] = ()
    ) -> None:
        self.source, self.method, self.name = model, method, type(model).__name__
        try:
            self.needs = list(dict.fromkeys(needs))
            self.model = with_arrays(model._with_pieces(needs))
        except ValueError as error:
            raise ValueError(f"{error}{alternatives(model, method)}") from None
        self.lags = declared_by(self.model).lags
        self.actual = {
            name: f"{name}_from" if offered(self.model, f"{name}_from") else name
            for name in ARGUMENTS
        }
        self.both_states = self.actual["log_observation"].endswith("_from")
        self.require(needs, hints)
        for field, value in fields_of(self.model).items():
            if isinstance(value, float) and math.isnan(value) and field not in self.lags:
                raise ValueError(f"model has {field}=nan; give it a number.")
        self.compiles = bool(getattr(self.model, "compiles", True))
        self.hint = ""  # what a method has to add about a density that is NaN
        self.vector, self.n = False, 1  # until `draw_initial` has seen a state

    def of(self, model: Any) -> "Pieces":
        """Give the pieces of the same model with other values."""
        other = copy.copy(self)
        other.source, other.model = model, with_arrays(model._with_pieces(()))
        return other

    def has(self, name: str) -> bool:
        return callable(offered(self.model, self.actual[name]))

    def require(self, needs: Sequence[str], hints: Sequence[str] = ()) -> None:
        """Name the pieces that the method needs and the model lacks."""
        absent = [name for name in dict.fromkeys(needs) if not self.has(name)]
        absent += [name for name in hints if not callable(getattr(self.model, name, None))]
        if absent:
            raise TypeError(self._lacks(absent) + alternatives(self.source, self.method))
        for name in (self.actual[name] for name in [*needs, *hints]):
            try:
                if not is_ours(piece := getattr(self.model, name)):  # reading a signature is slow
                    inspect.signature(piece).bind(*ARGUMENTS[name])
            except TypeError:
                raise TypeError(
                    f"{self.name}.{name} has the wrong arguments; write {_signature(name)}."
                ) from None

    def _lacks(self, absent: list[str]) -> str:
        both = self.both_states or self.actual["draw_observation"].endswith("_from")
        wanted = [f"{k}_from" if both and f"{k}_from" in ARGUMENTS else k for k in absent]
        words = f"{self.method} needs more of model: add {' and '.join(map(_signature, wanted))} "
        words += f"to {self.name}."
        for name in absent:
            if cause := overridden(type(self.model).__mro__, name):
                words += f" It overrides {cause}, so the {name} that it inherits no longer matches."
        return words

    def state_names(self) -> tuple[str, ...]:
        """Give the model's names for its states, or make some."""
        names = getattr(self.model, "state_names", [f"x[{i}]" for i in range(self.n)])
        if not isinstance(names, list | tuple) or not len(names) == len(set(names)) == self.n:
            raise ValueError(
                f"{self.name}.state_names is {names!r}; list {self.n} different name(s)."
            )
        return tuple(map(str, names))

    def sizes(self, columns: int) -> tuple[int, int]:
        """Give the size of an observation, and that of the pieces' `y`, in a row of this length."""
        width = columns // (1 + len(self.lags))
        return width, width * (1 + sum(lag.pair for lag in self.lags.values()))

    def unchecked(self, name: str, t: Any, x: Any, new: Any, row: Any, rng: Any = None) -> Any:
        """Call a piece, on copies that it is free to write on."""
        name, model = self.actual[name], self.model
        given = {"t": t, "x": x, "x_new": new, "rng": rng}
        if name in ("log_initial", "log_observation", "draw_observation", "observation_moments"):
            given["x"] = new
        if row is not None:
            width, size = self.sizes(len(row))
            given["y"] = row[0] if size == 1 else row[:size].copy()
            if self.lags:
                lags = row[1:] if width == 1 else np.split(row[width:].copy(), len(self.lags))
                model = with_fields(model, dict(zip(self.lags, lags, strict=True)))
        for key in ("x", "x_new"):
            if key in ARGUMENTS[name]:
                given[key] = (given[key] if self.vector else given[key][:, 0]).copy()
        if isinstance(given.get("y"), np.floating):
            given["y"] = float(given["y"])
        return getattr(model, name)(*(given[key] for key in ARGUMENTS[name]))

    def _numbers(self, name: str, t: int | None, call: Callable[[], Any], *clouds: Array) -> Array:
        piece = f"{self.name}.{self.actual[name]}"
        with np.errstate(all="ignore"):  # a NaN gets our message, and log(0) is as it should be
            try:
                values = np.asarray(result := call())
            except Exception as error:
                shapes = " and ".join(str(x.shape[: 1 + self.vector]) for x in clouds)
                error.add_note(
                    f"{piece} was tried{f' with shape {shapes}' * bool(clouds)}{_at(t)}."
                )
                if isinstance(error, IndexError):
                    error.add_note("States are floats; to index by one, use x.astype(np.int64).")
                raise
        if values.dtype.kind not in "fiub":
            raise TypeError(
                f"{piece} returned {type(result).__name__}; return an array of numbers."
            )
        if np.ma.is_masked(result) or (values.dtype == bool and name.startswith("log_")):
            raise TypeError(
                f"{piece} returned masked entries, or True and False; return plain numbers, with "
                "-np.inf as the log density of what is impossible."
            )
        return np.array(values, float, order="C")

    def _require_shape(self, name: str, values: Array, shape: tuple[int, ...]) -> None:
        if values.shape != shape:
            raise ValueError(
                f"{self.name}.{self.actual[name]} returned shape {values.shape}; return shape "
                f"{shape}, with one entry for each state of the cloud."
            )

    def _cloud(self, name: str, t: int | None, values: Array, size: int, row: Any = None) -> Array:
        transposed = values.ndim == 2 and len(values) != size == values.shape[1]
        self._require_shape(name, values, (size, *values.shape[not transposed :][:1]))
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self.name}.{self.actual[name]} returned NaN or infinity{_at(t)}; check its "
                f"formula, and that the parameters do not make the states explode.{self._gap(row)}"
            )
        return values.reshape(size, -1)

    def _gap(self, row: Any) -> str:
        if not self.lags or row is None or not np.isnan(row[self.sizes(len(row))[0] :]).any():
            return ""
        return (
            f" The lag {' or '.join(self.lags)} is missing there; allow for NaN in it, or leave "
            "out such times with hs.lagged(skip=True)."
        )

    def draw_initial(self, size: int, rng: np.random.Generator) -> Array:
        values = self._numbers("draw_initial", None, partial(self.model.draw_initial, size, rng))
        x = self._cloud("draw_initial", None, values, size)
        self.vector, self.n = values.ndim > 1, x.shape[1]
        return x

    def draw(self, name: str, t: int, x: Array, row: Any, rng: Any, new: Any = None) -> Array:
        """Draw the states that follow `x`, or the observations of the states `new`."""
        values = self._numbers(name, t, partial(self.unchecked, name, t, x, new, row, rng), x)
        if new is None:
            self._require_shape(name, values, x.shape[: 1 + self.vector])
        return self._cloud(name, t, values, len(x), row)

    def density(self, name: str, t: int, x: Array, new: Array, row: Any) -> Array:
        """Give a log density for each pair of a state in `x` and the next one, in `new`."""
        values = self._numbers(name, t, partial(self.unchecked, name, t, x, new, row), new)
        self._require_shape(name, values, (len(new),))
        piece = f"{self.name}.{self.actual[name]}"
        if not values.max() < math.inf:
            i, gap = int(np.argmin(values < math.inf)), self._gap(row)
            if "y" in ARGUMENTS[name] and np.isnan(row).any() and not gap:
                raise ValueError(
                    f"{piece} returned NaN{_at(t)}, where part of y is missing; add up the log "
                    "densities of only the entries that are not NaN."
                )
            both = f"{x[i].squeeze()}, x_new=" * ("x_new" in ARGUMENTS[self.actual[name]])
            raise ValueError(
                f"{piece} returned {values[i]}{_at(t)} for x={both}{new[i].squeeze()}; check its "
                f"formula, and return -np.inf for a value that is impossible.{gap}{self.hint}"
            )
        if name == "log_proposal" and values.min() == -math.inf:
            raise ValueError(
                f"{piece} returned -inf{_at(t)} for a state that draw_proposal drew; make the two "
                "describe the same distribution."
            )
        return values

    def _moved(self, name: str, t: int, x: Array, row: Array, rng: Any) -> Array:
        return np.asarray(self.unchecked(name, t, x, x, row, rng), float).reshape(x.shape)

    def box(self, checked: bool = True) -> list[tuple[Any, ...]]:
        """Give a loop its functions. Each takes these pieces first, in the place of parameters."""

        def slot(name: str) -> Any:
            if name.startswith("log"):
                return lambda own, *rest: (own.density if checked else own.unchecked)(name, *rest)
            return lambda own, *rest: (own.draw if checked else own._moved)(name, *rest)

        return [by_kind(slot)]


def by_kind(slot: Callable[[str], Any]) -> tuple[Any, ...]:
    """Fill each slot, in the form that a loop takes: the two draws, and then the densities."""
    return tuple(map(slot, SLOTS[:2])), tuple(map(slot, SLOTS[2:]))


def _signature(name: str) -> str:
    return f"{name}({', '.join(['self', *ARGUMENTS[name]])})"


def _at(t: int | None) -> str:
    return "" if t is None else f" at t={t}"
