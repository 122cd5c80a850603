"""How an exercise check runs a student's function and says what is wrong with it.

The public names are for instructors who write checks of their own.
"""

import functools
import io
import os
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hiddenstates.course import diagnosis

__all__ = ["Mistake", "call", "check", "compare"]

Answer = Callable[..., Any]

NAN_HINT = "Arithmetic on a missing value gives NaN, and so does the root of a negative number."


@dataclass(frozen=True)
class Feedback:
    """The verdict of a check, which has already been printed.

    Attributes
    ----------
    passed : bool
    message : str
    """

    passed: bool
    message: str


class Mistake(Exception):
    """Raised inside a check, with the words that the student will read."""


class _Unexplained(Mistake):
    """A wrong result that matches no usual mistake."""


def _explained(mistake: Mistake, examine: Callable[[Answer], str], answer: Answer) -> str:
    """Add to a check's own words what can be learned from the function itself."""
    if isinstance(mistake, _Unexplained):
        for repaired, words in diagnosis.repairs(answer):
            with suppress(Mistake, NotImplementedError), redirect_stdout(io.StringIO()):
                examine(repaired)
                return f"{mistake} {words}"
    return f"{mistake} {diagnosis.unused(answer)}"


def report(passed: bool, message: str) -> Feedback:
    """Print a verdict. nbgrader's Validate button lists what goes to the error stream."""
    listed = not passed and os.environ.get("NBGRADER_EXECUTION") == "validate"
    print(textwrap.fill(message, 76), file=sys.stderr if listed else sys.stdout)
    return Feedback(passed, message)


def check(examine: Callable[[Answer], str]) -> Callable[[Answer], Feedback]:
    """Make a check from a function that raises `Mistake`, or returns what it has verified.

    A check prints and never raises, so an untouched notebook runs to its end. If `compare`
    cannot explain a wrong result, the check is run again with the answer's arguments or results
    exchanged, or a variance and its root, to see whether that is all that is wrong.
    """

    @functools.wraps(examine)
    def run(answer: Answer) -> Feedback:
        try:
            return report(True, f"Correct. {examine(answer)}")
        except NotImplementedError:
            return report(False, "Not answered yet: your function returns nothing.")
        except Mistake as mistake:
            words = _explained(mistake, examine, answer)
            return report(False, " ".join(["Not yet.", *words.split()]))

    return run


def run_answer(answer: Answer, *arguments: Any, hint: str = "") -> Any:
    """Call a student's function, and report what it raises or does to its arguments."""
    if not callable(answer):
        raise Mistake("Pass the function itself to the check, without calling it.")
    given = [item.copy() if isinstance(item, np.ndarray) else item for item in arguments]
    try:
        with np.errstate(all="ignore"):  # a NaN gets our explanation, in place of NumPy's
            result = answer(*given)
    except (NotImplementedError, Mistake):  # the second comes from a function that a check lent
        raise
    except Exception as error:
        raise Mistake(f"Your answer raised {type(error).__name__}: {error}. {hint}") from error
    if result is None:
        raise NotImplementedError
    for before, after in zip(arguments, given, strict=True):
        if isinstance(before, np.ndarray) and before.tobytes() != after.tobytes():
            raise Mistake(
                "Your function changes an array that it was given, so a second call would see "
                "different input. Writing += or x[t] = alters the caller's array: copy it first."
            )
    return result


def call(
    answer: Answer, *arguments: Any, returns: Mapping[str, tuple[int, ...]], hint: str = ""
) -> list[Any]:
    """Run an answer, and check that it returns numbers with these names and shapes.

    `hint` is the likely cause, for this input, of an exception, a wrong shape or a NaN.
    """
    result, wanted = run_answer(answer, *arguments, hint=hint), ", ".join(returns)
    try:
        parts = [np.asarray(x, dtype=float) for x in (result if len(returns) > 1 else [result])]
    except (TypeError, ValueError):
        raise Mistake(f"Your function should return {wanted}, as numbers.") from None
    if len(parts) != len(returns):
        raise Mistake(f"Your function should return {len(returns)} things: {wanted}.")
    for part, (name, shape) in zip(parts, returns.items(), strict=True):
        if part.shape != shape:
            words = f"Your {name} has shape {part.shape}, and should have {shape}."
            raise _Unexplained(f"{words} {hint}")
        if np.isnan(part).any():
            raise Mistake(f"Your {name} contains NaN. {hint or NAN_HINT}")
    return parts


def compare(
    name: str,
    actual: Any,
    expected: Any,
    mistakes: Sequence[tuple[Any, str]] = (),
    case: str = "",
    *,
    tolerance: float = 1e-6,
) -> None:
    """Raise `Mistake` unless a result is right, to a relative `tolerance`.

    `mistakes` pairs the result that each usual mistake would give with its explanation, and
    `case` describes the input, for a wrong result that matches none of them. There is no need to
    list a root, a square, a logarithm, a sign, a constant or weights that are not normalised.
    """
    close = np.isclose(actual, expected, rtol=tolerance)
    if close.all():
        return
    for result, explanation in mistakes:
        if np.allclose(actual, result, rtol=tolerance):
            raise Mistake(explanation)
    where = tuple(np.argwhere(~close)[0].tolist())
    entry = f"{name}{list(where)}" if where else name
    found, right = np.asarray(actual)[where], np.asarray(expected)[where]
    opening = f"{case}, your" if case else "Your"
    words = f"{opening} {entry} is {found:.7g}, and the exact value is {right:.7g}."
    if cause := diagnosis.relation(actual, expected, min(tolerance, 1e-3)):
        raise Mistake(f"{words} {cause}")
    raise _Unexplained(words)
