"""The sampler for leverage and fat tails (chapter 26).

Its unknowns are the parameters, the path h, and for each return a variable x that is nearly
standard normal, and fixes the return's scale given h. Expanding about a fixed path gives a normal
approximation with a tridiagonal precision, which maps standard normals z to h. Blocks of z are
renewed given the rest. Then, as in `standardised`, the parameters move while z and x hold still.
Every move is corrected, so the expansion affects the speed and not the target.
"""

import math
from typing import Any

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates._vector import dot, exp, total
from hiddenstates.mcmc.metropolis import acceptance, propose, tune
from hiddenstates.mcmc.sv.parameters import (
    MU,
    NU,
    RHO,
    Prior,
    keep,
    log_correction,
    log_prior,
    offer,
)
from hiddenstates.models.leverage import log_t_constant

STEPS = 8  # for the parameters in each sweep
# The rows of working space. The first three hold the approximation, and the next two its factor.
DIAGONAL, BESIDE, LINEAR, INVERSE, SOLVED, NORMALS, NEW, SHOCKS, SPARE, ROOTS = range(10)


@kernel
def _sum_logs(values: Array) -> float:
    """Add up logarithms, of which one serves for many values."""
    found, product = 0.0, 1.0
    for value in values:
        product *= max(value, 0.0)
        if not 1e-100 < product < 1e100:
            found, product = found + math.log(product), 1.0
    return found + math.log(product)


@kernel
def cube_root(x: float, a: float) -> float:
    """Give Wilson and Hilferty's u, whose cube is nearly gamma, with shape a and mean 1."""
    return 1 - 1 / (9 * a) + x / (3 * math.sqrt(a))


@kernel
def _scales(x: Array, nu: float, work: Array) -> float:
    """Write each u to the power 3/2, and return the log density of x."""
    a, u, roots = (nu + 1) / 2, work[SPARE], work[ROOTS]
    for t in range(len(x)):
        u[t] = cube_root(x[t], a)
        roots[t] = u[t] * math.sqrt(u[t])
    if nu == math.inf:
        return 0.0
    constant = (a - 0.5) * math.log(a) - math.lgamma(a)
    return float(len(x) * constant + (3 * a - 1) * _sum_logs(u) - a * dot(roots, roots))


@kernel
def _precision(y: float, theta: Array) -> float:
    """Give that of the step which follows a return."""
    return float(1 / (theta[2] ** 2 * (1 if math.isnan(y) else 1 - theta[RHO] ** 2)))


@kernel
def _expand(y: Array, point: Array, theta: Array, work: Array) -> None:
    """Write the precision and linear term of the normal approximation about `point`."""
    mu, phi, push, k = theta[0], theta[1], theta[2] * theta[RHO], 1 / (theta[NU] - 2)
    D, E, B, roots = work[DIAGONAL], work[BESIDE], work[LINEAR], work[ROOTS]
    onwards, usual, after_gap = work[SPARE], _precision(0.0, theta), _precision(math.nan, theta)
    for t in range(len(y)):
        seen = not math.isnan(y[t])
        z, q = (y[t] * exp(-point[t] / 2), usual) if seen else (0.0, after_gap)
        q, shrink = q if t < len(y) - 1 else 0.0, 1 / (1 + k * z * z)
        pull, shift = 0.5 * (1 + 3 * k) * z * z * shrink, z * math.sqrt((1 + 3 * k) * shrink)
        shift *= push * roots[t]
        slope, level = (
            phi - shift * shrink / 2,
            mu * (1 - phi) + shift * (1 + shrink * point[t] / 2),
        )
        D[t], E[t], onwards[t] = pull * shrink + q * slope**2, -q * slope, q * level
        B[t] = pull * (1 + shrink * point[t]) - 0.5 * seen - q * slope * level
    for t in range(len(y) - 1):
        D[t + 1] += after_gap if math.isnan(y[t]) else usual
        B[t + 1] += onwards[t]
    D[0] += (1 - phi**2) * after_gap
    B[0] += (1 - phi**2) * after_gap * mu


@kernel
def _factor(lo: int, hi: int, h: Array, work: Array) -> None:
    """Factor the approximation to a block, given the states on either side of it."""
    D, E, B = work[DIAGONAL, lo:hi], work[BESIDE, lo:hi], work[LINEAR, lo:hi]
    inverse, solved = work[INVERSE, lo:hi], work[SOLVED, lo:hi]
    less, carried = 0.0, work[BESIDE, lo - 1] * h[lo - 1] if lo else 0.0
    for t in range(len(D)):
        share = inverse[t] = 1 / (D[t] - less)
        mean = solved[t] = (B[t] - carried) * share
        less, carried = E[t] * E[t] * share, E[t] * mean


@kernel
def _standardise(lo: int, hi: int, h: Array, work: Array) -> None:
    for t in range(lo, hi):
        later = work[BESIDE, t] * h[t + 1] if t + 1 < len(h) else 0.0
        mean = work[SOLVED, t] - work[INVERSE, t] * later
        work[NORMALS, t] = (h[t] - mean) / math.sqrt(work[INVERSE, t])


@kernel
def _path(lo: int, hi: int, work: Array, h: Array) -> None:
    """Undo `_standardise`."""
    later, block = h[hi] if hi < len(h) else 0.0, h[lo:hi]
    inverse, beside = work[INVERSE, lo:hi], work[BESIDE, lo:hi]
    solved, z = work[SOLVED, lo:hi], work[NORMALS, lo:hi]
    for t in range(hi - lo):
        block[t] = solved[t] + math.sqrt(inverse[t]) * z[t]
    for t in range(hi - lo - 1, -1, -1):
        later = block[t] = block[t] - inverse[t] * beside[t] * later


@kernel
def _log_joint(lo: int, hi: int, returns: Array, path: Array, theta: Array, work: Array) -> float:
    """Give the terms of the log density in which a block appears. Write the returns' shocks."""
    mu, phi, push, k = theta[0], theta[1], theta[2] * theta[RHO], 1 / (theta[NU] - 2)
    lo, usual, after_gap = max(lo - 1, 0), _precision(0.0, theta), _precision(math.nan, theta)
    y, h, later, roots = returns[lo:hi], path[lo:hi], path[lo + 1 : hi + 1], work[ROOTS, lo:hi]
    shocks, terms = work[SHOCKS, lo:hi], work[SPARE, lo:hi]
    for t in range(len(y)):
        z = 0.0 if math.isnan(y[t]) else y[t] * exp(-h[t] / 2)
        terms[t] = 1 + k * z * z
        shocks[t] = z * math.sqrt((1 + 3 * k) / terms[t]) * roots[t]
    found = (theta[NU] + 1) * _sum_logs(terms) if k else dot(shocks, shocks)
    for t in range(len(y)):
        terms[t] = 0.0 if math.isnan(y[t]) else h[t]
    for t in range(len(later)):
        error = later[t] - mu - phi * (h[t] - mu) - push * shocks[t]
        terms[t] += error * error * (after_gap if math.isnan(y[t]) else usual)
    return float(-(found + total(terms) + (1 - phi**2) * after_gap * (path[0] - mu) ** 2) / 2)


@kernel
def _update_path(knots: int, y: Array, theta: Array, work: Array, rng: Any, h: Array) -> float:
    """Renew each block between random knots, and return the share of the states that moved."""
    T, lo, accepted, z, new = len(h), 0, 0, work[NORMALS], work[NEW]
    for t in range(T):
        new[t] = h[t]
    for i in range(1, knots + 2):
        hi = int(T * (i + rng.random()) / (knots + 2)) if i <= knots else T
        _factor(lo, hi, h, work)
        _standardise(lo, hi, h, work)
        old = _log_joint(lo, hi, y, h, theta, work) + dot(z[lo:hi], z[lo:hi]) / 2
        kept = 0.0 if rng.random() < 0.8 else 0.95  # a short step escapes from a poor expansion
        for t in range(lo, hi):
            z[t] = kept * z[t] + math.sqrt(1 - kept**2) * rng.standard_normal()
        _path(lo, hi, work, new)
        proposed = _log_joint(lo, hi, y, new, theta, work) + dot(z[lo:hi], z[lo:hi]) / 2
        moved = rng.random() < acceptance(proposed, old)
        for t in range(lo, hi):
            h[t] = new[t] = new[t] if moved else h[t]
        lo, accepted = hi, accepted + moved * (hi - lo)
    return accepted / T


@kernel
def _update_scales(h: Array, theta: Array, work: Array, rng: Any, x: Array) -> None:
    """Propose each x from N(0, 1)."""
    mu, phi, a, usual = theta[0], theta[1], (theta[NU] + 1) / 2, _precision(0.0, theta)
    for t in range(len(x)):
        new, step, push = rng.standard_normal(), 0.0, 0.0
        if t + 1 < len(x):
            step = h[t + 1] - mu - phi * (h[t] - mu)
            push = theta[2] * theta[RHO] * work[SHOCKS, t] / work[ROOTS, t]
        u, v = cube_root(new, a), cube_root(x[t], a)
        gain = (3 * a - 1) * math.log(u / v) - a * (u**3 - v**3) + (new**2 - x[t] ** 2) / 2
        before, after = step - push * work[ROOTS, t], step - push * u * math.sqrt(u)
        gain -= usual / 2 * (after**2 - before**2)
        if gain > -rng.standard_exponential():
            x[t] = new


@kernel
def _draw_mu(y: Array, h: Array, prior: Prior, work: Array, rng: Any, theta: Array) -> None:
    phi, push = theta[1], theta[2] * theta[RHO]
    usual, after_gap = _precision(0.0, theta), _precision(math.nan, theta)
    P = 1 / prior.variance + (1 - phi**2) * after_gap
    b = prior.mean / prior.variance + (1 - phi**2) * after_gap * h[0]
    for t in range(len(h) - 1):
        weight = (1 - phi) * (after_gap if math.isnan(y[t]) else usual)
        P, b = P + weight * (1 - phi), b + weight * (h[t + 1] - phi * h[t] - push * work[SHOCKS, t])
    offer(prior, MU, b / P + rng.standard_normal() / math.sqrt(P), rng, theta)


@kernel
def _log_constants(seen: tuple[int, int], T: int, prior: Prior, theta: Array) -> float:
    """Give the terms that hold only parameters, given the returns and the steps that follow one."""
    rho, nu = theta[RHO], theta[NU]
    found = log_prior(theta, prior) + 0.5 * math.log(1 - theta[1] ** 2) - T * math.log(theta[2])
    found += log_correction(prior, RHO, rho) + (1 - seen[1] / 2) * math.log(1 - rho**2)
    if prior.free[NU]:
        found += log_correction(prior, NU, nu) + math.log(nu - 2) + seen[0] * log_t_constant(nu)
    return float(found)


@kernel
def _move(y: Array, prior: Prior, tuned: int, state: Any, work: Array, rng: Any) -> None:
    """Take random steps in (atanh phi, log sigma, atanh rho, log(nu - 2)), carrying the path."""
    (theta, h, x, point, root), T, count = state, len(y), 0
    for t in range(T - 1):
        count += not math.isnan(y[t])
    seen, trial, u, height = (
        (count + (not math.isnan(y[-1])), count),
        theta.copy(),
        np.zeros(4),
        0.0,
    )
    for step in range(-1, STEPS):  # the first only measures where we are
        for i in range(4):
            u[i] = rng.standard_normal() if step >= 0 and prior.free[i + 1] else 0.0
        move = propose(np.zeros(4), root, u)
        for i in (1, RHO):
            trial[i] = math.tanh(math.atanh(theta[i]) + move[i - 1]) if u[i - 1] else theta[i]
        trial[2] = theta[2] * math.exp(move[1])
        trial[NU] = 2 + (theta[NU] - 2) * math.exp(move[3]) if u[3] else theta[NU]
        proposed = _log_constants(seen, T, prior, trial) + _scales(x, trial[NU], work)
        _expand(y, point, trial, work)
        _factor(0, T, h, work)
        if step < 0:
            _standardise(0, T, h, work)
        _path(0, T, work, work[NEW])
        proposed += _sum_logs(work[INVERSE]) / 2 + _log_joint(0, T, y, work[NEW], trial, work)
        accept = acceptance(proposed, height)
        if step < 0 or rng.random() < accept:
            height = proposed
            for i in range(len(theta)):
                theta[i] = trial[i]
            for t in range(T):
                h[t] = work[NEW, t]
        if tuned >= 0 and step >= 0:
            tune(root, u, accept, STEPS * tuned + step)


@kernel
def sweeps(
    options: tuple[int, int],
    y: Array,
    prior: Prior,
    state: Any,
    rng: Any,
    values: Array,
    paths: Array,
) -> None:
    """`options` is the number of knots, and the sweeps of tuning so far or -1."""
    (knots, tuned), (theta, h, x, point, _), work = options, state, np.empty((ROOTS + 1, len(y)))
    for row in range(len(values)):
        _scales(x, theta[NU], work)
        _expand(y, point, theta, work)
        accepted = _update_path(knots, y, theta, work, rng, h)
        _log_joint(0, len(y), y, h, theta, work)  # for the shocks
        if prior.free[MU]:
            _draw_mu(y, h, prior, work, rng, theta)
        if theta[NU] < math.inf:
            _update_scales(h, theta, work, rng, x)
        if prior.free[1] or prior.free[2] or prior.free[RHO] or prior.free[NU]:
            _move(y, prior, tuned + row if tuned >= 0 else -1, state, work, rng)
        for t in range(len(h) if tuned >= 0 else 0):
            point[t] += (h[t] - point[t]) * 2 / (tuned + row + 10)
        keep(theta, accepted, h, row, values, paths)


class LeverageChain:
    """A chain that starts near the mode of the path, given `theta`."""

    STATE = ("theta", "h", "x", "point", "root")

    def __init__(
        self, y: Array, level: float, knots: int, prior: Prior, theta: Array, rng: Any
    ) -> None:
        self.y, self.knots, self.prior, self.theta, self.rng = y, knots, prior, theta, rng
        self.tuned, self.root, T = 0, min(0.5, 5 / math.sqrt(len(y))) * np.eye(4), len(y)
        self.h, self.x, self.point = np.empty(T), np.zeros(T), np.full(T, level)
        _scales(self.x, theta[NU], work := np.zeros((ROOTS + 1, T)))
        for _ in range(60):
            _expand(y, self.point, theta, work)
            _factor(0, T, self.h, work)
            _path(0, T, work, self.h)
            self.point += np.clip(self.h - self.point, -1, 1) / 2
        work[NORMALS] = rng.standard_normal(T)
        _path(0, T, work, self.h)

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        found, options = np.empty((len(values), 6)), (self.knots, self.tuned if tuning else -1)
        state = tuple(getattr(self, name) for name in self.STATE)
        sweeps(options, self.y, self.prior, state, self.rng, found, paths)
        self.tuned += len(values)
        values[:] = found[:, [*self.prior.free, True]]
