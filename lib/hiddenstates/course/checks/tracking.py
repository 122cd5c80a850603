"""Checks for chapter 25."""

import numpy as np
from scipy import stats

from hiddenstates._kernel import Array
from hiddenstates.course.feedback import Answer, call, check, compare

G = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1]])
W, M0, C0 = np.diag([0.2, 0.05, 0.1]), np.array([3, 0.5, 0.4]), np.diag([2, 0.3, 0.5]) + 0.1
Y, PATTERN = np.array([5.1, 2.2, np.nan, 7.9, 4.4]), np.array([1, -1.5, 0.5, 2, -1])


def _update(a: Array, R: Array, J: Array, e: float, V: float) -> tuple[Array, Array]:
    """Add the precision of a linear observation, which is not how a student will do it."""
    C = np.linalg.inv(np.linalg.inv(R) + np.outer(J, J) / V)
    return a + C @ J * e / V, C


@check
def bearing_update(answer: Answer) -> str:
    """Check ``answer(m, C, bearing, V) -> m, C`` to the north-east, and due south."""
    C = np.array([[2, 0.5], [0.5, 1]])
    for m, bearing, turn in [(np.array([3.0, 4]), 0.8, 0), (np.array([0.1, -5]), -3.1, 2 * np.pi)]:
        found = call(answer, m, C, bearing, 0.01, returns={"m": (2,), "C": (2, 2)})
        J, e = m[::-1] * [1, -1] / (m @ m), bearing - np.arctan2(*m)
        mistakes = [
            (_update(m, C, J * [1, -1], e + turn, 0.01)[0], "One derivative has the wrong sign."),
            (_update(m, C, J, e, 0.01)[0], "Near due south, take the error the short way round."),
        ]
        right = _update(m, C, J, e + turn, 0.01)
        compare("m", found[0], right[0], mistakes, f"For a target at {m}")
        compare("C", found[1], right[1])
    return "Your update is right in every direction."


@check
def regime_proposal(answer: Answer) -> str:
    """Check ``answer(m, C, y, p, V, W) -> weights, probabilities``."""
    m, C = np.array([0.0, 1, 3, 2]), np.array([0.5, 1, 2, 0.2])
    p, V, W = np.array([[0.8, 0.15, 0.05], [1, 9, 1], [0.1, 0.1, 4]])
    returns = {"weights": (4,), "probabilities": (4, 3)}
    weights, found = call(answer, m, C, 3.5, p, V, W, returns=returns)
    f, still = (stats.norm.pdf(3.5, m[:, None], np.sqrt(C[:, None] + V + k * W)) for k in (1, 0))
    mistakes = [
        (still @ p, "The level takes a step before it is observed. Add W."),
        (f.sum(axis=1), "Weigh each regime by its probability p."),
        (f @ p / (f @ p).sum(), "Return the densities themselves, and do not normalise them."),
    ]
    compare("weights", weights, f @ p, mistakes)
    words = "Each particle's row of probabilities must add to one."
    compare("probabilities", found, f * p / (f @ p)[:, None], [(f * p, words)])
    return "Your weights no longer depend on the regime that is drawn."


def _swing(a: Array, R: Array, y: float, c: float, slope: float = 0) -> tuple[Array, Array]:
    J, e = np.array([1, 0, slope or np.exp(a[2]) * c]), y - a[0] - np.exp(a[2]) * c
    return (a, R) if np.isnan(y) else _update(a, R, J, e, 0.3)


@check
def swing_update(answer: Answer) -> str:
    """Check ``answer(a, R, y, c, V) -> m, C``, with and without an observation."""
    returns, hint = {"m": (3,), "C": (3, 3)}, "If y is NaN, return a and R."
    for y in (6.5, np.nan):
        m, C = call(answer, M0, C0, y, 1.5, 0.3, returns=returns, hint=hint)
        J = np.array([1, 0, np.exp(M0[2]) * 1.5])
        mistakes = [
            (_swing(M0, C0, y, 1.5, 1.5)[0], "The derivative in alpha keeps the exponential."),
            (_update(M0, C0, J, y - J @ M0, 0.3)[0], "The forecast is f(a) itself, and not J @ a."),
        ]
        compare("m", m, _swing(M0, C0, y, 1.5)[0], mistakes)
        compare("C", C, _swing(M0, C0, y, 1.5)[1], [(C0, "The covariance must shrink too.")])
    return "Your update takes the tangent at the prediction."


def _filtered(G: Array = G, W: Array = W, first: bool = True) -> list[Array]:
    steps = [(M0, C0)]
    for t, (y, c) in enumerate(zip(Y, PATTERN, strict=True)):
        m, C = steps[-1]
        a, R = (G @ m, G @ C @ G.T + W) if t or first else (m, C)
        steps.append(_swing(a, R, y, c))
    return [np.array(part[1:]) for part in zip(*steps, strict=True)]


@check
def swing_filter(answer: Answer) -> str:
    """Check ``answer(y, c, G, W, V, m0, C0) -> m, C`` on a series with a gap."""
    returns, hint = {"m": (5, 3), "C": (5, 3, 3)}, "Leave out time 0."
    m, C = call(answer, Y, PATTERN, G, W, 0.3, M0, C0, returns=returns, hint=hint)
    mistakes = [
        (_filtered(W=0 * W)[0], "You never add W to the prediction."),
        (_filtered(G=np.eye(3))[0], "The level must move by the slope. Predict with G."),
        (_filtered(first=False)[0], "The prior is for time 0, so predict before the first update."),
    ]
    compare("m", m, _filtered()[0], mistakes)
    compare("C", C, _filtered()[1])
    return "Your filter is right, gap and all."


@check
def swing_smoother(answer: Answer) -> str:
    """Check ``answer(m, C, G, W) -> s, S`` against one normal vector with the same tangents."""
    m, C = _filtered()
    s, S = call(answer, m, C, G, W, returns={"s": (5, 3), "S": (5, 3, 3)})
    # The joint density is each filtered law times each step, over each prediction.
    precision, linear, step = np.zeros((15, 15)), np.zeros(15), np.hstack([-G, np.eye(3)])
    for t in range(5):
        now, pair = slice(3 * t, 3 * t + 3), slice(3 * t - 3, 3 * t + 3)
        precision[now, now], linear[now] = np.linalg.inv(C[t]), np.linalg.solve(C[t], m[t])
        if t:
            ahead = np.linalg.inv(G @ C[t - 1] @ G.T + W)
            precision[now, now] -= ahead
            linear[now] -= ahead @ G @ m[t - 1]
            precision[pair, pair] += step.T @ np.linalg.solve(W, step)
    cov = np.linalg.inv(precision)
    right = (cov @ linear).reshape(5, 3)
    one = m.copy()
    for t in range(4):
        one[t] += C[t] @ G.T @ np.linalg.solve(G @ C[t] @ G.T + W, m[t + 1] - G @ m[t])
    words = "Each step must use the next smoothed mean, and not the filtered one."
    compare("s", s, right, [(one, words)])
    words = "Those are the filtered covariances. Smooth them too."
    compare("S", S, np.einsum("titj->tij", cov.reshape(5, 3, 5, 3)), [(C, words)])
    return "Your smoother agrees with one big normal vector."
