"""Compile a model's pieces, so that one compiled loop can call those of any model.

A loop takes each piece as a function of a fixed type, whose first argument is the fields packed
into one float array. Inside, that array is viewed as a record with the model's field names, which
stands in for ``self``. A user's pieces run compiled only once they have given NumPy's results at
every time of the series. Otherwise the loop's Python source runs, on the checked pieces.
"""

import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numba.typed import List

from hiddenstates._checks import Notice, warn
from hiddenstates._kernel import Array, Function, kernel, undisturbed
from hiddenstates._progress import batches
from hiddenstates.models import closures
from hiddenstates.models.parameters import is_float_field
from hiddenstates.models.pieces import SLOTS, Pieces, fields_of, with_fields
from hiddenstates.models.protocol import is_ours
from hiddenstates.models.series import Data

VECTOR, MATRIX = numba.float64[::1], numba.float64[:, ::1]
DRAW = MATRIX(VECTOR, numba.int64, MATRIX, VECTOR, numba.typeof(np.random.default_rng(0)))
DENSITY = VECTOR(VECTOR, numba.int64, MATRIX, MATRIX, VECTOR)
_compiling = threading.RLock()
_verified: dict[Hashable, str] = {}  # what, if anything, was wrong in each trial
_noticed: set[tuple[Any, str]] = set()


def of_model(function: Function) -> Function:
    """Let compiled code call a function that takes a model, and copy it into each caller.

    Numba numbers the types of records afresh in each process. Code of this kind that kept a name
    of its own could, once read from the disk, be taken for that of another model.
    """
    return cast(Function, register_jitable(forceinline=True)(function))


class Program:
    """A model's pieces, ready for any loop over one series."""

    def __init__(self, pieces: Pieces, data: Data, x: Array | None = None) -> None:
        """Try the pieces on the states x, or on some from time 0, with a generator of our own."""
        x = pieces.draw_initial(50, np.random.default_rng(0)) if x is None else x
        self.pieces, self.box = pieces, None
        self.names = [name for name in SLOTS if name in pieces.needs]
        if not is_ours(type(pieces.model)) and type(pieces) is Pieces and data.first == 0:
            _require_own_randomness(pieces, data, x)
        if pieces.compiles:
            self.width, self.size = pieces.sizes(data.rows.shape[1])
            self.layout = pack(pieces, self.width).dtype
            if reason := self._compile() or self._verify(data, x[:4]):
                self._give_up(reason)

    def _give_up(self, reason: str) -> None:
        self.box = None
        if (key := (type(self.pieces.model), reason)) not in _noticed:
            _noticed.add(key)
            warn(f"{self.pieces.name} runs in NumPy, which is slower, because {reason}.", Notice)

    def _compile(self) -> str:
        pieces, functions = self.pieces, []
        lags = self.width * len(pieces.lags)
        options = self.layout, pieces.vector, self.width, self.size, lags
        for slot in SLOTS:
            function, name = _unused(slot.startswith("draw")), pieces.actual[slot]
            if slot in self.names:
                piece = inspect.getattr_static(pieces.model, name)
                if not isinstance(piece, FunctionType) or name in vars(pieces.model):
                    return f"{name} is not a plain method"
                outside = None if is_ours(piece) else closures.fingerprint(piece)
                with _compiling:
                    function = _compiled(piece, name, options, outside)
            if function is None:
                return (
                    f"numba cannot compile {name}; for speed, use only the fields of self, "
                    "arithmetic and NumPy in it, and give rng single numbers and a size"
                )
            functions.append(function)
        self.functions = tuple(functions)
        self.box = _boxed(self.functions)
        return ""

    def _verify(self, data: Data, x: Array) -> str:
        """Compare with NumPy at every time, or only at the first if that was done before."""
        pieces = self.pieces
        if is_ours(type(pieces.model)):
            return ""
        record = pack(pieces, self.width)
        fields = fields_of(pieces.model).items()
        floats = {
            k: v for k, v in fields if k in self.layout.names and self.layout[k] == np.float64
        }
        rest = [record[name].tobytes() for name in self.layout.names if name not in floats]
        digest = hashlib.sha256(b"".join([data.rows.tobytes(), *rest])).digest()
        key = self.functions, data.first, digest
        if key not in _verified:
            if len(_verified) > 1000:
                _verified.clear()
            # A parameter of zero would hide the term that it multiplies.
            moved = with_fields(pieces.model, {k: v * 0.999 or 1e-3 for k, v in floats.items()})
            _verified[key] = self._difference(with_fields(pieces, {"model": moved}), data, x, False)
        first = int(data.seen.argmax())
        return _verified[key] or self._difference(
            pieces, data.part(slice(first, first + 1)), x, True
        )

    def _difference(self, pieces: Pieces, data: Data, x: Array, checked: bool) -> str:
        used, theta = np.isin(SLOTS, self.names), pack(pieces, self.width).view(np.float64)
        results = np.zeros((2, len(data.rows), len(SLOTS), len(x)))
        rngs, x = [np.random.default_rng(0) for _ in results], x.copy()
        try:
            for rows in batches(len(data.rows), 1000):
                given = data.part(rows), used
                call_compiled(_trial, self.box, theta, *given, x, rngs[0], results[0, rows])
                with np.errstate(all="ignore"):
                    plain = _trial.py_func  # type: ignore[attr-defined]
                    plain(pieces.box(checked), pieces, *given, x, rngs[1], results[1, rows])
        except Exception as error:
            return f"a trial of its pieces ended in {type(error).__name__}"
        same = np.isclose(
            results[0], results[1], rtol=1e-7, atol=1e-9 * np.abs(x).max(), equal_nan=True
        )
        for row, slot in np.argwhere(~same.all(axis=2))[:1].tolist():
            return (
                f"{pieces.actual[SLOTS[slot]]} gives other results once compiled, at "
                f"t={data.first + row}; a negative power of a whole number, such as t, can do this"
            )
        return ""

    def loop(self, loop: Any, pieces: Pieces) -> Any:
        """Give a loop its first two arguments, for the model's present values."""
        record = None if self.box is None else pack(pieces, self.width)
        if record is None or record.dtype != self.layout:
            return partial(loop.py_func, pieces.box(checked=False), pieces)
        return partial(call_compiled, loop, self.box, record.view(np.float64))

    def run(self, loop: Any, pieces: Pieces, attempt: Callable[[Any], Any], rng: Any = None) -> Any:
        """Return ``attempt(call)``, in which `call` is the loop with its first two arguments given.

        If the compiled loop fails, or the attempt returns None, it is repeated in NumPy from the
        same random numbers, where the fault is blamed on a piece.
        """
        if (call := self.loop(loop, pieces)).func is call_compiled:
            state = rng and rng.bit_generator.state
            with suppress(Exception):
                if (found := attempt(call)) is not None:
                    return found
            if rng:
                rng.bit_generator.state = state
        return attempt(partial(loop.py_func, pieces.box(), pieces))


def call_compiled(loop: Any, *arguments: Any) -> Any:
    """Call a kernel that takes a box. Ctrl-C is heard while it compiles, and after it has run."""
    if not loop.signatures:
        with _compiling, warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            loop.compile(tuple(map(numba.typeof, arguments)))
    with undisturbed():
        return loop(*arguments)


@kernel
def _trial(box: Any, theta: Any, data: Data, used: Any, x: Array, rng: Any, results: Any) -> None:
    """Call each piece at each time, always from the same states, so that rounding cannot grow."""
    (move, propose), (log_initial, log_move, log_fit, log_proposal, log_lookahead) = box[0]
    for i in range(len(data.rows)):
        t, row, found, new = data.first + i, data.rows[i], results[i], x
        if used[1] and data.seen[i]:
            new = propose(theta, t, x, row, rng)
            found[1], found[5] = new.sum(axis=1), log_proposal(theta, t, x, new, row)
        if used[0]:
            new = move(theta, t, x, row, rng)
            found[0] = new.sum(axis=1)
        if used[2] and t == 0:
            found[2] = log_initial(theta, t, x, x, row)
        if used[3]:
            found[3] = log_move(theta, t, x, new, row)
        if used[4] and data.seen[i]:
            found[4] = log_fit(theta, t, x, new, row)
        if used[6] and data.seen[i]:
            found[6] = log_lookahead(theta, t, x, x, row)


def _require_own_randomness(pieces: Pieces, data: Data, x: Array) -> None:
    """Catch a shock that all the particles share, or that the seed does not decide."""
    if "draw_transition" not in pieces.needs:
        return
    copies, piece = np.repeat(x[:1], len(x), axis=0), f"{pieces.name}.draw_transition"
    first, again, other = (
        pieces.draw(
            "draw_transition", data.first, copies, data.rows[0], np.random.default_rng(seed)
        )
        for seed in (0, 0, 1)
    )
    alike = len(x) >= 20 and (first == first[0]).all() and (other == other[0]).all()
    if alike and (first != other).any():
        raise ValueError(
            f"{piece} gives every particle the same random step; draw one for each, as in "
            "rng.standard_normal(len(x))."
        )
    if not np.array_equal(first, again):
        warn(f"{piece} is random in a way that the seed does not control; use only its rng.")


def pack(pieces: Pieces, width: int) -> Any:
    """Put a model's numerical fields in an array that holds one record. The lags come last."""
    model, fields = pieces.model, {}
    for name, value in fields_of(model).items():
        if isinstance(value, int | float | np.generic | np.ndarray) and name not in pieces.lags:
            array = np.asarray(value)
            if array.dtype.kind in "fi" and array.size:  # in numba, 2 ** -1 is 0
                real = array.dtype.kind == "f" or is_float_field(model, name)
                fields[name] = array.astype(np.float64 if real else np.int64)
    fields["_"] = np.zeros(())  # a record cannot be empty
    fields |= dict.fromkeys(pieces.lags, np.zeros(() if width == 1 else width))
    layout = np.dtype([(name, value.dtype, value.shape) for name, value in fields.items()])
    return np.array([tuple(fields.values())], layout)


# How a piece gets its arrays: ours borrow them, and a user's gets copies that it may write on.
@register_jitable  # type: ignore[untyped-decorator]
def _lend(values: Array) -> Any:
    return values


@register_jitable  # type: ignore[untyped-decorator]
def _lend_flat(values: Array) -> Any:
    return values.ravel()


@register_jitable  # type: ignore[untyped-decorator]
def _copy(values: Array) -> Any:
    return values.copy()


@register_jitable  # type: ignore[untyped-decorator]
def _copy_flat(values: Array) -> Any:
    return values.flatten()


@register_jitable  # type: ignore[untyped-decorator]
def _first(values: Array) -> Any:
    return values[0]


@register_jitable  # type: ignore[untyped-decorator]
def _with_lags(theta: Array, row: Array, count: int) -> Array:
    for i in range(count):
        theta[len(theta) - count + i] = row[len(row) - count + i]
    return theta


@register_jitable  # type: ignore[untyped-decorator]
def _shaped(values: Any, shape: tuple[int, ...]) -> Any:
    if len(values) != shape[0]:
        raise ValueError("wrong shape")  # the step is then repeated in NumPy, to explain
    return np.ascontiguousarray(np.asarray(values, np.float64)).reshape(shape)


@register_jitable  # type: ignore[untyped-decorator]
def _each(values: Any, x: Array) -> Any:
    if len(values) != len(x):
        raise ValueError("wrong shape")
    return np.ascontiguousarray(np.asarray(values, np.float64))


def _wrapper(name: str, piece: Any, options: Sequence[Any], ours: bool) -> Any:
    """Give a piece the arguments that every draw, or every density, has in a loop."""
    layout, vector, _, size, lags = options
    cloud = (_lend if vector else _lend_flat) if ours else (_copy if vector else _copy_flat)
    observed = _first if size == 1 else _lend if ours else _copy

    def draw_transition(theta: Any, t: Any, x: Any, row: Any, rng: Any) -> Any:
        model = _with_lags(theta, row, lags).view(layout)[0]
        return _shaped(piece(model, t, cloud(x), rng), x.shape)

    def draw_proposal(theta: Any, t: Any, x: Any, row: Any, rng: Any) -> Any:
        model = _with_lags(theta, row, lags).view(layout)[0]
        return _shaped(piece(model, t, cloud(x), observed(row[:size]), rng), x.shape)

    def log_initial(theta: Any, t: Any, x: Any, new: Any, row: Any) -> Any:
        return _each(piece(theta.view(layout)[0], cloud(new)), x)

    def log_transition(theta: Any, t: Any, x: Any, new: Any, row: Any) -> Any:
        model = _with_lags(theta, row, lags).view(layout)[0]
        return _each(piece(model, t, cloud(x), cloud(new)), x)

    def of_one_state(theta: Any, t: Any, x: Any, new: Any, row: Any) -> Any:
        model = _with_lags(theta, row, lags).view(layout)[0]
        return _each(piece(model, t, cloud(new), observed(row[:size])), x)

    def of_both_states(theta: Any, t: Any, x: Any, new: Any, row: Any) -> Any:
        model = _with_lags(theta, row, lags).view(layout)[0]
        return _each(piece(model, t, cloud(x), cloud(new), observed(row[:size])), x)

    wrappers = {
        f.__name__: f for f in (draw_transition, draw_proposal, log_initial, log_transition)
    }
    both = name in ("log_proposal", "log_observation_from")
    return wrappers.get(name, of_both_states if both else of_one_state)


@lru_cache(maxsize=256)
def _compiled(piece: Any, name: str, options: tuple[Any, ...], outside: Hashable) -> Any:
    """Compile a piece, or give None. Those of the library's own models are kept on disk."""
    signature = DRAW if name.startswith("draw") else DENSITY
    try:
        if is_ours(piece):
            wrapper = _wrapper(name, of_model(piece), options, True)
            # Machine code is found by name, and two models may share a piece.
            mark = hashlib.sha256(repr((name, options)).encode()).hexdigest()
            wrapper.__qualname__ = f"{piece.__qualname__}_{mark[:8]}"
            function = kernel(wrapper)
            function.compile(signature)
            return function
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            wrapper = _wrapper(name, closures.with_helpers(piece), options, False)
            return numba.njit(signature, **closures.OPTIONS)(wrapper)
    except Exception:  # numba has many ways to refuse, and plain NumPy is the answer to each
        return None


@kernel
def _no_draw(theta: Array, t: int, x: Array, row: Array, rng: np.random.Generator) -> Array:
    return x


@kernel
def _no_density(theta: Array, t: int, x: Array, new: Array, row: Array) -> Array:
    return theta


@cache
def _unused(draw: bool) -> Any:
    """Fill the place of a piece that the loop will not call, with a function of its type."""
    function: Any = _no_draw if draw else _no_density
    function.compile(DRAW if draw else DENSITY)
    return function


@kernel
def _box(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Any:
    box = List()
    box.append(((a, b), (c, d, e, f, g)))  # numba 0.61 cannot mix draws and densities in a tuple
    return box


@lru_cache(maxsize=256)
def _boxed(functions: tuple[Any, ...]) -> Any:
    """Put the functions in a list of numba's own kind, which is far quicker to pass to a kernel."""
    box: Any = _box
    with _compiling, warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
        if not box.signatures:
            kinds = [DRAW if name.startswith("draw") else DENSITY for name in SLOTS]
            box.compile(tuple(map(numba.types.FunctionType, kinds)))
            box.disable_compile()
    with undisturbed():
        return box(*functions)
