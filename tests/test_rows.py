"""The arithmetic in runs of sixteen, at sizes on each side of a run's end."""

import numpy as np
import pytest

from hiddenstates._kernel import lean
from hiddenstates._rows import multiply, padded
from hiddenstates.exact.rotations import rotate, square

SIZES = [1, 2, 15, 16, 17, 31, 33]


def pad(values):
    result = padded(*values.shape)
    result[:, : values.shape[1]] = values
    return result


@lean
def triangle_and_square(A, n, first, cov, spare):
    for i in range(n):
        rotate(A, i, i)
    square(A, first, cov, spare)


@lean
def product(left, right, out):
    multiply(left, right, out)


@pytest.mark.parametrize("n", SIZES)
def test_rotations_agree_with_lapack(n):
    values, first = np.random.default_rng(n).normal(size=(n + 3, n)), n // 2
    A, cov = pad(values), np.empty((n - first, n - first))
    triangle_and_square(A, n, first, cov, padded(1, n))
    R = np.linalg.qr(values, mode="r")
    assert np.allclose(A[:n, :n], np.sign(R.diagonal())[:, None] * R, rtol=0, atol=1e-12)
    assert not np.tril(A, -1).any()
    assert np.allclose(cov, (values.T @ values)[first:, first:], rtol=0, atol=1e-12)


@pytest.mark.parametrize("n", SIZES)
def test_products_agree_with_numpy(n):
    left, right = np.random.default_rng(n).normal(size=(2, n, n))
    out = padded(n, n)
    product(np.triu(left), pad(right), out)
    assert np.allclose(out, pad(np.triu(left) @ right), rtol=0, atol=1e-12)
