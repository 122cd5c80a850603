"""Lag polynomials, and the map that keeps an autoregression stationary (chapter 22).

The coefficients a of 1 - a[0] L - a[1] L² - ... are stationary exactly when all their partial
autocorrelations lie between -1 and 1. The Durbin-Levinson recursion leads from one to the other.
"""

import numpy as np

from hiddenstates._kernel import Array

SIGN = {"ar": 1, "ma": -1}  # a moving average is invertible if its negatives are stationary


def coefficients(partials: Array) -> Array:
    """Give the autoregression that has these partial autocorrelations."""
    a = np.empty(0)
    for r in partials:
        a = np.append(a - r * a[::-1], r)
    return a


def partials(a: Array) -> Array | None:
    """Undo `coefficients`, or give None if the autoregression is not stationary."""
    found = np.empty(len(a))
    for k in reversed(range(len(a))):
        found[k], a = a[k], a[:k]
        if not abs(found[k]) < 1 - 1e-12:
            return None
        a = (a + found[k] * a[::-1]) / (1 - found[k] ** 2)
    return found


def product(*factors: tuple[Array, int]) -> Array:
    """Multiply polynomials 1 - a[0] L^s - ..., each given as a and s. Return the product's a."""
    whole = np.ones(1)
    for a, spacing in factors:
        whole = np.convolve(whole, np.append(1, -np.kron(a, np.eye(spacing)[-1])))
    return -whole[1:]
