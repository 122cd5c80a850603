"""Mistakes that can be recognised in any exercise, without knowing what it asks for."""

import dis
import inspect
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

Function = Callable[..., Any]


def _relations(found: Any, right: Any) -> Iterator[tuple[Any, str]]:
    """Give ways to turn a wrong result into the right one, each with the fault that it undoes."""
    if found.ndim:
        yield found / found.sum(-1, keepdims=True), "Yours are not normalised to add to one."
    yield -found, "The sign is wrong."
    yield np.exp(found), "You return the logarithm of what is wanted."
    yield np.log(found), "You return the value itself, where its logarithm is wanted."
    yield found**2, "Yours is the square root of it, like a standard deviation for a variance."
    yield found**0.5, "Yours is the square of it, like a variance for a standard deviation."
    yield 1 / found, "Yours is one over it, like a precision for a variance."
    yield 1 - found, "Yours is one minus it."
    yield found / 2, "Yours is twice too large."
    yield found * 2, "Yours is only half of it."
    if found.ndim:
        yield special.softmax(found, -1), "Yours are still logarithms, and are not normalised."
        yield special.log_softmax(found, -1), "Your log weights are not normalised."
        yield found[::-1], "Your entries are in reverse order."
        yield found.T, "Yours is the transpose."
    constants = np.round((found - right).flat[0] / np.log(2 * np.pi) * 2)
    yield found - constants * np.log(2 * np.pi) / 2, "Check the normal density's constant, with 2π."
    if len(np.unique(right)) > 2:
        ratio = np.abs(found).sum() / np.abs(right).sum()
        yield found / ratio, f"Every entry is {ratio:.4g} times what it should be."
        yield found - np.mean(found - right), "Every entry is out by the same amount."
        yield np.concatenate([found[1:], right[-1:]]), "Your entries come one place late."
        yield np.concatenate([right[:1], found[:-1]]), "Your entries come one place early."


def relation(actual: Any, expected: Any, tolerance: float) -> str:
    """Say how a wrong result is related to the right one, if the relation is simple."""
    found, right = np.broadcast_arrays(np.asarray(actual, float), np.asarray(expected, float))
    with np.errstate(all="ignore"):
        for mended, words in _relations(found, right):
            if mended.shape == right.shape and np.allclose(mended, right, rtol=tolerance):
                return words
    return ""


def _arguments(answer: Function) -> tuple[str, ...]:
    return answer.__code__.co_varnames[: answer.__code__.co_argcount]


def unused(answer: Function) -> str:
    """Name the arguments that a function never reads, such as a prior that was left out."""
    if not inspect.isfunction(answer):
        return ""
    read = {*answer.__code__.co_cellvars}
    for step in dis.get_instructions(answer):
        if "LOAD_FAST" in step.opname:  # a newer Python loads two names in one step
            read.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    names = [name for name in _arguments(answer) if name not in read and name[0] != "_"]
    return f"Your function never uses {' or '.join(names)}." if names else ""


def _swapped(items: Any, i: int, j: int) -> list[Any]:
    swapped = list(items)
    swapped[i], swapped[j] = swapped[j], swapped[i]
    return swapped


def _raised(items: Any, i: int, power: float) -> list[Any]:
    with np.errstate(invalid="ignore"):  # Python's own root of a negative number is complex
        return [*items[:i], np.power(items[i], power), *items[i + 1 :]]


def _again(answer: Function, arguments: list[Any]) -> Any:
    """Decline to run a sampler on altered arguments, with which it might never end."""
    random = any(isinstance(item, np.random.Generator) for item in arguments)
    return None if random else answer(*arguments)


def repairs(answer: Function) -> Iterator[tuple[Function, str]]:
    """Give versions of a function, each with the fault that it has if that version is right."""
    if not inspect.isfunction(answer):
        return
    for i, j in combinations(range(4), 2):
        yield (
            lambda *given, i=i, j=j: _swapped(answer(*given), i, j),
            f"Your results are in the wrong order: exchange numbers {i + 1} and {j + 1}.",
        )
    names = _arguments(answer)
    for i, name in enumerate(names):
        yield (
            lambda *given, i=i: _again(answer, _raised(given, i, 0.5)),
            f"You treat {name} as a standard deviation, and it is a variance.",
        )
        yield (
            lambda *given, i=i: _again(answer, _raised(given, i, 2)),
            f"You treat {name} as a variance, and it is a standard deviation.",
        )
    for i, j in combinations(range(len(names)), 2):
        yield (
            lambda *given, i=i, j=j: _again(answer, _swapped(given, i, j)),
            f"You use {names[i]} where {names[j]} belongs, and the other way round.",
        )
