"""The exact diffuse start, within the square-root filter (chapter 22).

Some entries of z, in x = m + S'z, are *flat*: their variance is infinite. Their rows of the array
may be rotated among themselves, as the others may. A flat variable plus a normal one is still
flat, so a multiple of a flat row may also be taken from any other row. An observation that a flat
row reaches is spent on fixing that variable, and tells us nothing else. When none is left, the
filter goes on as usual.

Between steps the flat rows wait in D, and their places in S hold zeros.
"""

from typing import Any

import numpy as np

from hiddenstates._kernel import Array, kernel

# Whether a flat row reaches a column is a matter of yes or no. A sum this small, relative to its
# terms, is taken to have cancelled.
CANCELLED = 1e-10


@kernel
def _plus(a: float, b: float) -> float:
    return a + b if abs(a + b) > CANCELLED * (abs(a) + abs(b)) else 0.0


@kernel
def predict(D: Array, ahead: Array, A: Array, flat: Any) -> None:
    """Write D times `ahead` into its places among the last rows of A, and mark them."""
    flat.fill(False)
    for i in range(len(D)):
        row = len(A) - len(D) + i
        for k in range(len(D)):
            if D[i, k] != 0:
                flat[row] = True
                for j in range(ahead.shape[1]):
                    A[row, j] = _plus(A[row, j], D[i, k] * ahead[k, j])


@kernel
def mark(A: Array, flat: Any, first: int, marks: Any) -> None:
    """Mark each column, from `first` on, that a flat row reaches."""
    for k in range(len(A)):
        for j in range(len(marks) if flat[k] else 0):
            marks[j] |= A[k, first + j] != 0


@kernel
def claim(A: Array, flat: Any, top: int, column: int) -> bool:
    """Clear a column below `top` by a flat row, and say if there was one that reaches it.

    If there was not, an ordinary row is at the top.
    """
    pivot, ordinary = -1, top
    for k in range(len(A) - 1, top - 1, -1):
        if not flat[k]:
            ordinary = k
        elif A[k, column] != 0 and pivot < 0:
            pivot = k
        elif A[k, column] != 0:
            size = np.hypot(A[pivot, column], A[k, column])
            cos, sin = A[pivot, column] / size, A[k, column] / size
            for j in range(A.shape[1]):
                a, b = A[pivot, j], A[k, j]
                A[pivot, j], A[k, j] = _plus(cos * a, sin * b), _plus(cos * b, -sin * a)
    chosen = ordinary if pivot < 0 else pivot
    flat[top], flat[chosen] = flat[chosen], flat[top]
    for j in range(A.shape[1]):
        A[top, j], A[chosen, j] = A[chosen, j], A[top, j]
    for k in range(top + 1, len(A) if pivot >= 0 else 0):
        factor = A[k, column] / A[top, column]
        for j in range(A.shape[1]):
            A[k, j] -= factor * A[top, j]
        A[k, column] = 0.0
    return pivot >= 0


@kernel
def claim_states(A: Array, flat: Any, top: int, first: int, taken: Any) -> int:
    """Let each flat row take the state that it reaches most strongly. Return the next row."""
    while True:
        largest, column = 0.0, -1
        for k in range(top, len(A)):
            for j in range(len(taken) if flat[k] else 0):
                if abs(A[k, first + j]) > largest:
                    largest, column = abs(A[k, first + j]), j
        if column < 0:
            return top
        taken[column] = claim(A, flat, top, first + column)
        top += 1


@kernel
def set_aside(S: Array, count: int, D: Array) -> None:
    """Move the first rows of S, which are flat, to D."""
    D.fill(0.0)
    for k in range(count):
        for j in range(len(S)):
            D[k, j], S[k, j] = S[k, j], 0.0
