"""The block sampler, with further moves of phi and sigma that carry the path along.

Expand each return's log density to second order about a fixed path. For that linear model, FFBS
maps standard normals z to a path, one to one, and the posterior of the parameters and z is

    prior x the linear model's likelihood x N(z; 0, I) x the true density over the expanded one.

Only the last factor ties z to the parameters, and it is nearly flat. So Metropolis steps with z
held still can cross the whole posterior of phi and sigma. Chapter 11 builds such a step.
The fixed path is the average of the burn-in. It affects the speed, and not the target.
"""

import math

import numpy as np

from hiddenstates._kernel import Array, kernel
from hiddenstates.mcmc.metropolis import acceptance, tune
from hiddenstates.mcmc.sv import blocks
from hiddenstates.mcmc.sv.gaussian import backward, forward, standardise
from hiddenstates.mcmc.sv.parameters import Prior, draw_centred, keep, log_prior, step_from

STEPS = 6  # for phi and sigma in each sweep, which together cost as much as the blocks


@kernel
def _move(
    data: tuple[Array, Array],
    work: Array,
    prior: Prior,
    tuning: tuple[int, Array],
    rng: np.random.Generator,
    state: tuple[Array, Array],
) -> None:
    (y2, point), (tuned, root), (theta, h) = data, tuning, state
    z, P, b, m, C, new = work[0], work[1], work[2], work[3], work[4], work[5]
    trial, u = theta.copy(), np.zeros(2)
    blocks.expand(y2, point, P, b)
    height = log_prior(theta, prior) + forward(P, b, theta, math.nan, m, C)
    standardise(m, C, theta, h, z)
    height += blocks.log_excess(h, point, P, m)
    for step in range(STEPS):
        step_from(theta, prior, root, rng, u, trial)
        proposed = log_prior(trial, prior) + forward(P, b, trial, math.nan, m, C)
        for t in range(len(h)):
            new[t] = z[t]
        backward(m, C, trial, new)
        proposed += blocks.log_excess(new, point, P, m)
        accept = acceptance(proposed, height)
        if rng.random() < accept:
            theta[1], theta[2], height = trial[1], trial[2], proposed
            for t in range(len(h)):
                h[t] = new[t]
        if tuned >= 0:
            tune(root, u, accept, STEPS * tuned + step)


@kernel
def sweeps(
    options: tuple[int, int, Array],
    data: tuple[Array, Array],
    prior: Prior,
    state: tuple[Array, Array],
    rng: np.random.Generator,
    values: Array,
    paths: Array,
) -> None:
    """`options` is the number of knots, the sweeps of tuning so far or -1, and the steps' root."""
    (knots, tuned, root), (theta, h), point = options, state, data[1]
    work = np.empty((blocks.ROWS, len(h)))
    for row in range(len(values)):
        accepted = blocks.update_path((knots, True), data, theta, work, rng, h)
        draw_centred(h, prior, rng, theta)
        if prior.free[1] or prior.free[2]:
            _move(data, work, prior, (tuned + row if tuned >= 0 else -1, root), rng, state)
        for t in range(len(h) if tuned >= 0 else 0):
            point[t] += (h[t] - point[t]) * 2 / (tuned + row + 10)
        keep(theta, accepted, h, row, values, paths)
