"""Checks for chapter 27."""

import numpy as np
from scipy import optimize, special, stats

from hiddenstates._kernel import Array
from hiddenstates.course.feedback import Answer, Mistake, call, check, compare

LIMIT = 6  # standard errors. A correct answer passes all but once in ten million tries
OWN = "Check the ratio, and that every particle has random numbers of its own."
SCALES = np.array([0.7, 0.5])
CENTRE, PRECISION = np.array([1.5, -1]), 25


def _loglik(z: Array) -> Array:
    return np.asarray(-PRECISION * ((z - CENTRE) ** 2).sum(axis=1) / 2)


def _target(beta: float) -> tuple[Array, float]:
    """Give the mean and the sd of the prior times that likelihood to a power."""
    return CENTRE * beta * PRECISION / (1 + beta * PRECISION), (1 + beta * PRECISION) ** -0.5


@check
def log_increment(answer: Answer) -> str:
    """Check ``answer(log_w, scores) -> increment``, for an ordinary and an extreme observation."""
    w, f = np.array([1.0, 5, 2]), np.array([0.3, 0.1, 0.4])
    for shift in (0, -2000):
        (found,) = call(answer, np.log(w), np.log(f) + shift, returns={"increment": ()})
        mistakes = [
            (np.log(f.mean()), "The particles have unequal weights, which you ignore."),
            (np.log(w @ f), "The old weights are not normalised. Divide by their total."),
            (-np.inf, "An extreme observation underflows. Use special.logsumexp."),
        ]
        compare("increment", found, np.log(w @ f / w.sum()) + shift, mistakes)
    return "Your estimate averages over the present posterior, and does not underflow."


@check
def next_power(answer: Answer) -> str:
    """Check ``answer(logliks, beta, share) -> power``, early and late in a run."""
    logliks = -900 - 6 * stats.chi2.ppf(np.linspace(0.01, 0.99, 50), 2)

    def excess(rise: float) -> float:
        return float(1 / np.sum(special.softmax(rise * logliks) ** 2) - 30)

    rise, hint = optimize.brentq(excess, 0, 1), "Subtract the largest before taking exponentials."
    for beta in (0.05, 0.97):
        (found,) = call(answer, logliks, beta, 0.6, returns={"power": ()}, hint=hint)
        mistakes = [
            (rise, "The weights use only the rise in the power, and you return the new power."),
            (beta + rise, "The power must stop at 1."),
        ]
        compare("power", found, min(beta + rise, 1), mistakes, f"From {beta}", tolerance=1e-4)
    return "Your power leaves just the effective sample size that was asked for."


@check
def break_loglik(answer: Answer) -> str:
    """Check ``answer(z, y) -> logliks`` for a change in the variance."""
    y, z = np.array([2.0, -1.5, 3, 0.2, -0.4, 0.1]), np.array([[1, -1, 0.1], [0.5, -2, -0.7]])
    (found,) = call(answer, z, y, returns={"log-likelihood": (2,)})

    def total(logs: Array, cuts: tuple[int, int] = (4, 2)) -> Array:
        sd = [np.exp(np.repeat(row, [k, 6 - k]) / 2) for row, k in zip(logs, cuts, strict=True)]
        return np.asarray(stats.norm.logpdf(y, 0, sd).sum(axis=1))

    mistakes = [
        (total(2 * z[:, :2]), "a and b are the logs of variances, not of standard deviations."),
        (total(z[:, 1::-1]), "a comes before the change, and b after it."),
        (total(z[:, :2], (3, 1)), "Position t, from 0, is before the change if t < T Φ(c)."),
        (
            total(z[:, :2]) + 3 * np.log(2 * np.pi),
            "Keep the constant. A marginal likelihood needs it.",
        ),
    ]
    compare("log-likelihood", found, total(z[:, :2]), mistakes)
    return "Your likelihood is right for every particle."


@check
def tempered_step(answer: Answer) -> str:
    """Check that ``answer(z, loglik, beta, scales, rng)`` moves a cloud and keeps its law."""
    rng, (mean, sd), N = np.random.default_rng(0), _target(0.1), 20_000
    z = start = rng.normal(mean, sd, (N, 2))
    for _ in range(15):
        (z,) = call(answer, z, _loglik, 0.1, SCALES, rng, returns={"cloud": (N, 2)})
    if np.mean(z == start) > 0.1 or abs(np.corrcoef(z[:, 0], start[:, 0])[0, 1]) > 0.5:
        raise Mistake("Your particles hardly move. Each needs its own step and its own decision.")
    u = (z - mean) / sd
    if (np.abs([u.mean(axis=0), (u.var(axis=0) - 1) / 2**0.5]) > LIMIT / N**0.5).any():
        causes = [
            (_target(1), "Raise the likelihood to the power beta."),
            ((CENTRE, 2.5**-0.5), "The prior belongs in the ratio too."),
            ((_target(1)[0], 2.6**-0.5), "Only the likelihood is tempered, and not the prior."),
        ]
        gaps = [np.abs([z.mean(axis=0) - m, z.std(axis=0) - s]).max() for (m, s), _ in causes]
        cause = causes[int(np.argmin(gaps))][1] if min(gaps) < 0.1 else OWN
        raise Mistake(f"A cloud that had the target's distribution has lost it. {cause}")
    new = start + SCALES * rng.standard_normal((N, 2))
    gain = (((start - mean) ** 2 - (new - mean) ** 2) / (2 * sd**2)).sum(axis=1)
    (z,) = call(answer, start, _loglik, 0.1, SCALES, rng, returns={"cloud": (N, 2)})
    jumps = z - start, (new - start) * (np.log(rng.random(N)) < gain)[:, None]
    if (abs(stats.ttest_ind(*(d[:, [0, 1, 0]] * d[:, [0, 1, 1]] for d in jumps))[0]) > LIMIT).any():
        raise Mistake("Each entry needs its own normal step, whose sd, not variance, is in scales.")
    return "Your step leaves the tempered posterior invariant."


@check
def smc_sampler(answer: Answer) -> str:
    """Check ``answer(loglik, d, N, rng) -> cloud, evidence`` on a normal likelihood."""
    N, returns = 4000, {"cloud": (4000, 2), "log marginal likelihood": ()}
    z, evidence = call(answer, _loglik, 2, N, np.random.default_rng(0), returns=returns)
    (mean, sd), spread = _target(1), (1 + 1 / PRECISION) ** 0.5
    exact = stats.norm.logpdf(CENTRE, 0, spread).sum() + np.log(2 * np.pi / PRECISION)
    if len(np.unique(z[:, 0])) < N / 2:
        raise Mistake("Your cloud is mostly copies. Move the particles after each resampling.")
    # The cloud is worth over half its size, and each of four or five stages adds 1/N to a variance.
    if (np.abs([z.mean(axis=0) - mean, z.std(axis=0) - sd]) > LIMIT * sd * (2 / N) ** 0.5).any():
        raise Mistake("Your cloud is not the posterior. Move at the new power, and end at 1.")
    if abs(evidence - exact) > LIMIT * (8 / N) ** 0.5:
        cause = (
            "At every stage, add the log of the mean weight, resample, and move at the new power."
        )
        if evidence - exact > np.log(N):
            cause = "Each stage contributes its mean weight, and not the total."
        raise Mistake(f"Your log marginal likelihood is {evidence:.2f}, not {exact:.2f}. {cause}")
    return "Your sampler finds the exact posterior and marginal likelihood."
