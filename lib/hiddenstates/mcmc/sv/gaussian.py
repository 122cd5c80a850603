"""The autoregression seen through factors exp(b h - P h²/2), one at each time.

A normal reading z with variance V is the factor with P = 1/V and b = z/V. In this form P may be
zero: for a missing return b is zero too, and for a return of zero it is -1/2.
"""

import math

import numpy as np

from hiddenstates._kernel import Array, kernel


@kernel
def forward(P: Array, b: Array, theta: Array, before: float, m: Array, C: Array) -> float:
    """Filter into m and C, and return the log of the factors' expected product.

    `before` is the state before the first, or NaN at the start of the series.
    """
    mu, phi, W = theta[0], theta[1], theta[2] ** 2
    a, R = (mu, W / (1 - phi**2)) if math.isnan(before) else (mu + phi * (before - mu), W)
    total, product = 0.0, 1.0
    for t in range(len(P)):
        shrink, slope = 1 / (1 + R * P[t]), b[t] - P[t] * a
        variance = R * shrink
        mean = a + variance * slope
        total += a * (b[t] + slope) + variance * slope**2
        product *= shrink
        if product < 1e-100:  # one logarithm serves for many steps
            total, product = total + math.log(product), 1.0
        m[t], C[t] = mean, variance
        a, R = mu + phi * (mean - mu), phi**2 * variance + W
    return 0.5 * (total + math.log(product))


@kernel
def backward(m: Array, C: Array, theta: Array, h: Array) -> None:
    """Turn the standard normals in h into a path. Zeros give the smoothed mean."""
    mu, phi, W = theta[0], theta[1], theta[2] ** 2
    later = h[-1] = m[-1] + math.sqrt(C[-1]) * h[-1]
    for t in range(len(m) - 2, -1, -1):
        share = C[t] / (phi**2 * C[t] + W)
        fixed = m[t] - phi * share * (mu + phi * (m[t] - mu)) + math.sqrt(share * W) * h[t]
        later = h[t] = fixed + phi * share * later


@kernel
def standardise(m: Array, C: Array, theta: Array, h: Array, z: Array) -> None:
    """Write the standard normals that `backward` would turn into h."""
    mu, phi, W = theta[0], theta[1], theta[2] ** 2
    z[-1] = (h[-1] - m[-1]) / math.sqrt(C[-1])
    for t in range(len(m) - 1):
        share = C[t] / (phi**2 * C[t] + W)
        mean = m[t] + phi * share * (h[t + 1] - mu - phi * (m[t] - mu))
        z[t] = (h[t] - mean) / math.sqrt(share * W)


@kernel
def draw(m: Array, C: Array, theta: Array, rng: np.random.Generator, h: Array) -> None:
    """Draw a path into h, given the filter's output."""
    for t in range(len(h)):
        h[t] = rng.standard_normal()
    backward(m, C, theta, h)
