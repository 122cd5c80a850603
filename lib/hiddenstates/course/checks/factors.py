"""Checks for chapter 23."""

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.course.checks._normal import level_prior
from hiddenstates.course.feedback import Answer, call, check, compare

FORGETS = "The state is only estimated. Its variance S belongs in the average of any square."


def _panel() -> Array:
    rng = np.random.default_rng(0)
    y: Array = rng.normal(size=(12, 1)).cumsum(axis=0) + rng.normal([0, 2, -1], 1, (12, 3))
    y[0, 0] = y[4] = y[8:, 1] = np.nan
    return y


@check
def loading_update(answer: Answer) -> str:
    """Check ``answer(y, s, S) -> loading`` for one series with gaps."""
    y, s, S = _panel()[:, 1], np.linspace(-1, 2, 12), np.linspace(0.3, 0.6, 12)
    (loading,) = call(answer, y, s, S, returns={"loading": ()})
    seen, top = np.isfinite(y), np.nansum(y * s)
    mistakes = [
        (top / (s**2 @ seen), FORGETS),
        (top / (s**2 + S).sum(), "Your denominator still counts the times when y is missing."),
        (top / (s @ s), "Both faults are still there: one is about S, and one about gaps."),
    ]
    compare("loading", loading, top / ((s**2 + S) @ seen), mistakes)
    return "Your loading allows for the gaps, and for doubt about the factor."


@check
def news_weights(answer: Answer) -> str:
    """Check ``answer(f, H, C, V) -> weights`` for releases that come out together."""
    f, H = np.array([1.0, 2, 3]), np.array([[0, 0.5, 0], [0, 2, 0.0]])
    C, V = 0.7 ** np.abs(np.subtract.outer(range(3), range(3))), np.array([0.2, 1])
    (weights,) = call(answer, f, H, C, V, returns={"weights": (2,)})
    shared, covariances = H @ C @ H.T, H @ C @ f
    mistakes = [
        (covariances / (shared.diagonal() + V), "Each release is weighed as if it came alone."),
        (np.linalg.solve(shared + V, covariances), "V is a vector. Put it on the diagonal."),
    ]
    compare("weights", weights, np.linalg.solve(shared + np.diag(V), covariances), mistakes)
    return "Your weights allow for what the releases have in common."


def _moments(y: Array, b: Array, V: Array, W: float) -> tuple[Array, Array, Array, Array]:
    """Give s, S and D by brute force, and then the covariances of neighbours."""
    prior = np.full((len(y) + 1,) * 2, 100.0)
    prior[1:, 1:] = level_prior(len(y), W, 0, 100).cov
    cov = np.linalg.inv(np.linalg.inv(prior) + np.diag(np.append(0, np.isfinite(y) @ (1 / V))))
    s, S, L = cov[:, 1:] @ np.nansum((y - b) / V, axis=1), cov.diagonal(), cov.diagonal(1)
    return s, S, np.diff(s) ** 2 + S[1:] + S[:-1] - 2 * L, L


def _step(y: Array, s: Array, S: Array, D: Array) -> tuple[Array, Array, float]:
    b = np.nanmean(y - s[1:, None], axis=0) * [0, 1, 1]
    return b, np.nanmean((y - b - s[1:, None]) ** 2 + S[1:, None], axis=0), float(D.mean())


@check
def common_moments(answer: Answer) -> str:
    """Check ``answer(y, b, V, W) -> s, S, D`` against a dense Gaussian."""
    y, b, V = _panel(), np.array([0, 1.5, -1]), np.array([1, 0.5, 2])
    returns = {"s": (13,), "S": (13,), "D": (12,)}
    hint = "s and S include time 0. Only the series that are seen enter an update."
    found, (s, S, D, L) = (
        call(answer, y, b, V, 0.7, returns=returns, hint=hint),
        _moments(y, b, V, 0.7),
    )
    zeros = _moments(np.nan_to_num(y), b, V, 0.7)[1]
    whole_rows = _moments(y + 0 * y.sum(axis=1, keepdims=True), b, V, 0.7)[1]
    mistakes = [
        (zeros, "A missing value adds no precision. You count it."),
        (whole_rows, "When one series is missing, the others in its row still count."),
    ]
    compare("S", found[1], S, mistakes)
    compare("s", found[0], s, [(_moments(y, 0 * b, V, 0.7)[0], "Take the offsets b from y first.")])
    mistakes = [
        (np.diff(s) ** 2, FORGETS),
        (D + 2 * L, "Neighbouring states are correlated. Subtract twice their covariance."),
        (D - np.diff(s) ** 2, "That is the step's variance. Add the square of its mean."),
    ]
    compare("D", found[2], D, mistakes)
    return "Your moments agree with one big normal vector."


@check
def common_step(answer: Answer) -> str:
    """Check ``answer(y, s, S, D) -> b, V, W``."""
    s, S, D, _ = _moments(y := _panel(), np.ones(3), np.ones(3), 0.7)
    returns, hint = {"b": (3,), "V": (3,), "W": ()}, "s[0] is time 0, and y has gaps."
    found, (b, V, W) = call(answer, y, s, S, D, returns=returns, hint=hint), _step(y, s, S, D)
    free = np.nanmean(y - s[1:, None], axis=0)
    mistakes = [
        (free, "Hold the first offset at zero."),
        (free - free[0], "Set only b[0] to zero. The other offsets stay as they are."),
        (_step(y, np.roll(s, 1), S, D)[0], "Row t of y goes with s[t + 1], since s[0] is time 0."),
    ]
    compare("b", found[0], b, mistakes)
    mistakes = [
        (_step(y, s, 0 * S, D)[1], FORGETS),
        (V - (free - b) ** 2, "Set b[0] to zero before you use b to find V."),
        (V * np.isfinite(y).mean(axis=0), "Divide by each series' own number of observations."),
    ]
    compare("V", found[1], V, mistakes)
    compare("W", found[2], W, [(D.sum(), "W is the mean of D, and not its sum.")])
    return "Your M-step is right, gaps and all."


@check
def common_em(answer: Answer) -> str:
    """Check ``answer(y, steps) -> b, V, W`` after three steps."""
    y, path = _panel(), [(np.zeros(3), np.ones(3), 1.0)]
    for _ in range(4):
        path.append(_step(y, *_moments(y, *path[-1])[:3]))
    found = call(answer, y, 3, returns={"b": (3,), "V": (3,), "W": ()})
    for i, name in enumerate("bVW"):
        mistakes = [(path[k][i], "Take exactly `steps` steps.") for k in (2, 4)]
        mistakes += [(path[1][i], "Each E-step must use the latest estimates.")]
        compare(name, found[i], path[3][i], mistakes, "After three steps")
    return "Your algorithm follows the exact path of EM."
