"""Square roots of covariances, as arrays with a row for each of some independent standard normals.

A column holds the coefficients of one quantity, so the covariance of the array A is A'A. Rotating
the rows among themselves changes no distribution.
"""

import math

import numpy as np

from hiddenstates._kernel import Array, inner
from hiddenstates._rows import RUN, load, plus, span, store, with_entry, zeros

# Below this, squares lose digits to underflow, and a reflection would no longer be orthogonal.
TINY = 1e-150


@inner
def norm(A: Array, row: int, column: int) -> float:
    """Return the length of A[row:, column]."""
    total = 0.0
    for k in span(row, len(A)):
        total += A[k, column] * A[k, column]
    return math.sqrt(total)


@inner
def rotate(A: Array, row: int, column: int) -> None:
    """Gather A[row:, column] into A[row, column] by a reflection that the later columns share."""
    # Starting from the largest entry keeps small entries accurate beside huge ones.
    largest, top, total = span(row, len(A)).start, 0.0, 0.0
    for k in span(row, len(A)):
        entry = abs(A[k, column])
        largest, top = (k, entry) if entry > top else (largest, top)
        total += entry * entry
    size, sign = math.sqrt(total), math.copysign(1.0, A[largest, column])
    if size < TINY:
        for k in span(row, len(A)):
            A[k, column] = 0.0
        return

    runs = range(A.shape[1] - RUN, column - RUN, -RUN)  # this column's own run comes last
    for start in runs:
        pivot, overlap = load(A, largest, start), zeros()
        for k in span(row, len(A)):  # this need not wait for the search above
            overlap = plus(overlap, A[k, column], load(A, k, start))
        first = plus(zeros(), 1 / size, overlap)
        share = plus(zeros(), -1 / (size + top), plus(first, sign, pivot))
        share = with_entry(share, column - start, -1.0)  # as it is but for rounding
        for k in span(row + 1, len(A)):
            old = np.uintp(row) if k == largest else k  # the pivot's place goes to the top row
            store(A, k, start, plus(load(A, old, start), A[old, column], share))
        store(A, row, start, with_entry(first, column - start, size))


@inner
def square(A: Array, first: int, cov: Array, spare: Array) -> None:
    """Write the covariance of A's columns from `first` on into `cov`. `spare` is as wide as A."""
    for i in range(len(cov)):
        for start in range(first - first % RUN, first + i + 1, RUN):
            total = zeros()
            for k in range(len(A)):
                total = plus(total, A[k, first + i], load(A, k, start))
            store(spare, 0, start, total)
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = spare[0, first + j]
