"""Run a stage of a lab, and compare what it gives with an exact answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hiddenstates.course import settings
from hiddenstates.course.checks.labs._exact import GRID, Summed, moments
from hiddenstates.course.feedback import Answer, Mistake, call, compare

BATCHES, LIMIT = 40, 6.5  # standard errors. For normal batch means, one false alarm in ten million
RATE = "A correct answer fails this random check less than once in ten thousand tries."
UNSURE = "Many faults could do that. Here are some things to check."
GAPS = "At a gap, move the state on and skip the update."
ZERO = "You read a gap as an observation of zero."
Y = np.array([1.2, -0.7, np.nan, 2.6, 1.9])
FILLED = np.nan_to_num(Y)


def agree(
    answer: Answer, given: Sequence[Any], names: str, exact: Any, *mistakes: Any, **options: Any
) -> None:
    """Compare each named result. A mistake pairs all the results that it gives with its words."""
    if len(each := names.split(", ")) == 1:
        exact, mistakes = [exact], tuple(([wrong], words) for wrong, words in mistakes)
    shapes = dict(zip(each, map(np.shape, exact), strict=True))
    for i, part in enumerate(call(answer, *given, returns=shapes, hint=options.pop("hint", ""))):
        compare(each[i], part, exact[i], [(all_[i], words) for all_, words in mistakes], **options)


def once(answer: Answer, given: Sequence[Any], **shapes: tuple[int, ...]) -> list[Any]:
    """Call an answer with a generator as its last argument."""
    return call(answer, *given, settings.rng(0), returns=shapes)


def runs(answer: Answer, given: Sequence[Any], count: int, **shapes: tuple[int, ...]) -> list[Any]:
    """Call it many times, and stack each of its results."""
    rng = settings.rng(0)
    results = [call(answer, *given, rng, returns=shapes) for _ in range(count)]
    return [np.array(part) for part in zip(*results, strict=True)]


def chain(answer: Answer, start: Any, given: Sequence[Any], count: int) -> Any:
    """Give each result back to the answer as its first argument, and keep them all."""
    rng, path = settings.rng(0), [start]
    for _ in range(count):
        path += call(answer, path[-1], *given, rng, returns={"result": np.shape(start)})
    return np.array(path[1:])


def average(name: str, values: Any, exact: Any, noise: Any, hint: str, *mistakes: Any) -> None:
    """Test the mean of some values, which may be a chain, with the error of its batch means.

    That error must be below `noise`, or an answer could pass by being wild.
    """
    with np.errstate(all="ignore"):
        batches = np.reshape(values, (BATCHES, -1, *np.shape(values)[1:])).mean(axis=1)
        found, se = batches.mean(axis=0), batches.std(axis=0, ddof=1) / BATCHES**0.5
    reach = LIMIT * np.minimum(se, noise) + 1e-9
    if np.all(abs(found - exact) <= reach):
        if np.all(se <= noise):
            return
        raise Mistake(f"Your {name} varies far more than it should. {UNSURE} {hint}")
    for wrong, words in mistakes:
        if np.all(abs(found - wrong) <= reach):
            raise Mistake(words)
    where = np.unravel_index(np.argmax(abs(found - exact) / reach), np.shape(found))
    entry, right = "".join(f"[{i}]" for i in where), np.broadcast_to(exact, found.shape)[where]
    words = f"Your {name}{entry} averages {found[where]:.3f}, and not {right:.3f}."
    raise Mistake(f"{words} {UNSURE} {hint}")


def follows(name: str, draws: Any, law: Any, hint: str, *mistakes: Any) -> None:
    """Test draws against exact means and variances. A mistake gives another such pair."""
    mean, variance = law
    means = [(wrong[0], words) for wrong, words in mistakes]
    average(name, draws, mean, 0.2 * variance**0.5, hint, *means)
    spreads = [(wrong[1] + (wrong[0] - mean) ** 2, words) for wrong, words in mistakes]
    spreads += [(variance**2, "Your spread is wrong. NumPy wants a standard deviation.")]
    squares = (draws - mean) ** 2
    average(f"squared deviation of {name}", squares, variance, 0.3 * variance, hint, *spreads)


def each_follows(draws: dict[str, Any], law: Any, hint: str, *mistakes: Any) -> None:
    """Test the draws of several parameters, each under its own name."""
    for i, (name, values) in enumerate(draws.items()):
        its = [(np.asarray(wrong)[:, i], words) for wrong, words in mistakes]
        follows(name, values, np.asarray(law)[:, i], hint, *its)


def logs(draws: Any) -> Any:
    """Take logarithms of what should be positive, and make them absurd where it is not."""
    return np.log(np.maximum(draws, 1e-99))


def independent(draws: Any, law: Any) -> None:
    """Test that two particles, in the first two columns, do not share their random numbers."""
    u = (draws - law[0]) / law[1] ** 0.5
    hint = "Every particle needs a random number of its own."
    average("correlation between particles", u[:, 0] * u[:, 1], 0, 0.1, hint)


def follows_smoother(paths: Any, exact: Summed, hint: str) -> None:
    """Test paths from time 0 against a smoother: each state, and the steps between them."""
    unsmoothed = "Your paths follow the filter. Weigh by the move to the next state too."
    follows("path", paths, moments(exact.smoothed), hint, (moments(exact.filtered), unsmoothed))
    rough = np.sum(exact.moves * np.subtract.outer(GRID, GRID) ** 2)
    words = "Each state must be drawn given the one after it on the same path."
    average("sum of squared steps", (np.diff(paths) ** 2).sum(axis=1), rough, rough / 10, words)
