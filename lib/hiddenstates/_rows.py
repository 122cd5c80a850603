"""Arithmetic on the rows of small matrices, sixteen entries at a time.

Numba vectorises only long loops, and a call to BLAS costs more than a product of this size. So we
name a *run* of sixteen floats as a type, which LLVM maps to whatever registers the processor has.
Nothing here checks bounds: a matrix whose rows are read or written in runs must come from `padded`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_jitable, register_model

from hiddenstates._kernel import Array, inner

RUN = 16
_FLOATS = ir.VectorType(ir.DoubleType(), RUN)


class _Run(types.Type):  # type: ignore[misc]
    """Numba's name for sixteen floats."""


_run = _Run("hiddenstates_run")
register_model(_Run)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
_primitive: Callable[[Callable[..., Any]], Any] = intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix, i, j = arguments[:3]
    array = context.make_array(signature.args[0])(context, builder, matrix)
    entry = cgutils.get_item_pointer(context, builder, signature.args[0], array, [i, j])
    return builder.bitcast(entry, _FLOATS.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    blank = ir.Constant(_FLOATS, ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), RUN)(None))


@_primitive
def zeros(_: Any) -> Any:
    """Return a run of zeros."""
    return _run(), lambda *_: _FLOATS(None)


@_primitive
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Return the run that starts at matrix[i, j]."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _run(matrix, types.intp, types.intp), code


@_primitive
def store(_: Any, matrix: Any, i: Any, j: Any, run: Any) -> Any:
    """Write a run from matrix[i, j] on."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(matrix, types.intp, types.intp, _run), code


@_primitive
def plus(_: Any, run: Any, factor: Any, other: Any) -> Any:
    """Return run + factor * other."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        term = builder.fmul(_repeated(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], term, flags=["contract"])

    return _run(_run, types.float64, _run), code


@_primitive
def with_entry(_: Any, run: Any, j: Any, value: Any) -> Any:
    """Return the run with a new value at position j, or unchanged if it has no such position."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        j = _repeated(builder, builder.sitofp(arguments[1], ir.DoubleType()))
        here = builder.fcmp_ordered("==", j, _FLOATS([float(k) for k in range(RUN)]))
        return builder.select(here, _repeated(builder, arguments[2]), arguments[0])

    return _run(_run, types.intp, types.float64), code


def padded(rows: int, columns: int) -> Array:
    """Return zeros whose rows are whole runs, with a row of slack after the last."""
    width = columns + -columns % RUN
    room = np.zeros((rows + 1) * width + 8)
    first = -room.ctypes.data // 8 % 8  # a run is quickest if it starts a line of the cache
    return room[first : first + rows * width].reshape(rows, width)


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def span(start: int, stop: int) -> range:
    """Return a range that numba knows is never negative, and so need not test at each index."""
    return range(np.uintp(start), np.uintp(stop))


@inner
def copy_rows(source: Array, row: int, column: int, target: Array, first: int, stop: int) -> None:
    """Fill rows `first` to `stop` of the padded `target`, from source[row, column] on.

    Runs may pass the end of a row, so `source` must be padded or have slack after it.
    """
    for k in range(stop - first):
        for start in range(0, target.shape[1], RUN):
            store(target, first + k, start, load(source, row + k, column + start))


@inner
def multiply(left: Array, right: Array, product: Array) -> None:
    """Write `left` times `right` into the first rows of `product`. The last two are padded alike.

    Only as many columns of `left` are read as `right` has rows.
    """
    for i in range(len(left)):
        for start in range(0, right.shape[1], RUN):
            total = zeros()
            for j in range(len(right)):
                if left[i, j] != 0:
                    total = plus(total, left[i, j], load(right, j, start))
            store(product, i, start, total)
