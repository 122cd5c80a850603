"""Checks for chapter 24."""

from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from hiddenstates._kernel import Array
from hiddenstates.course.feedback import Answer, call, check, compare

P = np.array([[0.7, 0.25, 0.05], [0.1, 0.6, 0.3], [0.35, 0.05, 0.6]])
RATES, EVEN = np.array([0.5, 2.5, 6]), np.full(3, 1 / 3)
COUNTS = np.array([1, 4, np.nan, 6, 2, 0, 3])
TURNED = "P[i, j] goes from i to j, so the prediction is m @ P. Yours has P the other way round."
GAPS = "A missing count has density 1 in every regime."


def _listed(P: Array, f: Array, start: Array) -> tuple[Any, Array]:
    """List every path from time 0, with its joint density."""
    paths = np.array(list(product(range(len(P)), repeat=len(f) + 1)))
    steps = P[paths[:, :-1], paths[:, 1:]] * f[np.arange(len(f)), paths[:, 1:]]
    return paths, start[paths[:, 0]] * steps.prod(axis=1)


def _poisson(y: Array) -> Array:
    return np.where(np.isnan(y)[:, None], 1, stats.poisson.pmf(y[:, None], RATES))


def _marginals(P: Array, f: Array) -> Array:
    paths, joint = _listed(P, f, EVEN)
    return np.asarray(np.tensordot(joint / joint.sum(), np.eye(3)[paths], 1))


@check
def regime_loglik(answer: Answer) -> str:
    """Check ``answer(P, f, start) -> loglik`` on a short series and a long one."""
    f, start, returns = _poisson(COUNTS), np.array([0.6, 0.3, 0.1]), {"log-likelihood": ()}
    right, turned = (np.log(_listed(M, f, start)[1].sum()) for M in (P, P.T))
    compare(
        "log-likelihood", call(answer, P, f, start, returns=returns)[0], right, [(turned, TURNED)]
    )
    (long,) = call(answer, P, np.full((2000, 3), 0.1), start, returns=returns)
    words = "On a long series the product underflows. Rescale at each step, and add logarithms."
    compare("log-likelihood", long, 2000 * np.log(0.1), [(-np.inf, words)], "On a long series")
    return "Your likelihood is the sum over every path, and does not underflow."


@check
def change_point(answer: Answer) -> str:
    """Check ``answer(f, hazard) -> probabilities`` of the first time in regime 1."""
    f = stats.norm.pdf(np.array([0.1, -0.4, 0.9, 0.3, 1.2, 0.6])[:, None], [0, 1])
    (found,) = call(answer, f, 0.1, returns={"probabilities": (6,)})
    paths, joint = _listed(np.array([[0.9, 0.1], [0, 1]]), f, np.array([1.0, 0]))
    right = joint @ (np.diff(paths) == 1) / joint.sum()
    flat = np.array([f[:k, 0].prod() * f[k:, 1].prod() for k in range(7)]) * [*[0.1] * 6, 1]
    mistakes = [
        (right / right.sum(), "The change may be still to come. Count that path in the total."),
        (right.cumsum(), "That is the probability of having changed by each time, not at it."),
        (flat[:6] / flat.sum(), "Each step before the change has probability 1 - hazard."),
    ]
    compare("probabilities", found, right, mistakes)
    return "Your probabilities agree with the list of paths."


@check
def count_filter(answer: Answer) -> str:
    """Check ``answer(y, P, rates) -> m, loglik`` against every path."""
    returns, hint = {"m": (8, 3), "log-likelihood": ()}, f"m includes time 0. {GAPS}"
    m, loglik = call(answer, COUNTS, P, RATES, returns=returns, hint=hint)
    f, zeros = _poisson(COUNTS), _poisson(np.nan_to_num(COUNTS))
    right, turned, filled = (
        np.array([_marginals(M, g[:t])[-1] for t in range(8)])
        for M, g in [(P, f), (P.T, f), (P, zeros)]
    )
    compare("m", m, right, [(turned, TURNED), (filled, f"You read a gap as zero. {GAPS}")])
    words = "Add the log of each total before you normalise, when it is not yet 1."
    compare("log-likelihood", loglik, np.log(_listed(P, f, EVEN)[1].sum()), [(0, words)])
    return "Your filter agrees with the list of all 6,561 paths."


@check
def count_step(answer: Answer) -> str:
    """Check ``answer(y, P, rates) -> P, rates`` for one step of Baum-Welch."""
    hint = "Leave the missing months out of the rates' sums."
    found, rates = call(answer, COUNTS, P, RATES, returns={"P": (3, 3), "rates": (3,)}, hint=hint)
    paths, joint = _listed(P, f := _poisson(COUNTS), EVEN)
    xi = np.einsum("p,pti,ptj->tij", joint, np.eye(3)[paths[:, :-1]], np.eye(3)[paths[:, 1:]])
    moves, gamma, y = xi.sum(axis=0), _marginals(P, f), np.nan_to_num(COUNTS)
    later, seen = moves - xi[0], np.isfinite(COUNTS)
    mistakes = [
        (moves / moves.sum(axis=0), "Each row of P must add to one. You normalised the columns."),
        (later / later.sum(axis=1)[:, None], "The move from time 0 to time 1 counts too."),
    ]
    compare("P", found, moves / moves.sum(axis=1)[:, None], mistakes)
    mistakes = [
        (y @ gamma[1:] / gamma[1:].sum(axis=0), "Your denominator counts the missing months."),
        (
            y @ gamma[:-1] / (seen @ gamma[:-1]),
            "Row 0 of the probabilities is time 0, before y[0].",
        ),
    ]
    compare("rates", rates, y @ gamma[1:] / (seen @ gamma[1:]), mistakes)
    return "Your step uses the exact expected counts."


@check
def count_path(answer: Answer) -> str:
    """Check ``answer(y, P, rates) -> path`` against the best of every path."""
    for y in (COUNTS, np.array([2, 1, 4, 4, np.nan, 1, 1.0]), np.array([5, 1, 2, 0, 4, 1, 3.0])):
        hint = f"Leave out time 0. {GAPS}"
        (found,) = call(answer, y, P, RATES, returns={"path": (7,)}, hint=hint)
        (paths, joint), f = _listed(P, _poisson(y), EVEN), _poisson(y)
        best = paths[joint.argmax()]
        mistakes = [
            (best[:0:-1], "Your path runs backwards."),
            (best[:-1], "You dropped the last regime. Drop the one at time 0."),
            (paths[_listed(P.T, f, EVEN)[1].argmax(), 1:], "P[i, j] goes from i to j. Transpose."),
            (_marginals(P, f)[1:].argmax(axis=1), "Those are the best regimes one at a time."),
        ]
        compare("path", found, best[1:], mistakes, f"For the counts {y}")
    return "Your path is the most probable of them all."
