"""Checks for the coding exercises. Each takes the student's function and prints its verdict.

Whatever `feedback.check` makes in a module of this folder is found here, under its own name.
"""

import importlib
import numbers
import pkgutil

from hiddenstates.course import feedback


def given(answer: object) -> feedback.Feedback:
    """Say whether a question of an assignment has an answer, though not whether it is right."""
    if isinstance(answer, str) or (isinstance(answer, numbers.Real) and answer == answer):
        return feedback.report(True, f"Your answer is {answer}. It is judged when it is marked.")
    return feedback.report(False, "Not answered yet: give one number, or the words asked for.")


__all__ = ["given"]
for _found in pkgutil.walk_packages(__path__, f"{__name__}."):
    for _name, _item in vars(importlib.import_module(_found.name)).items():
        if hasattr(_item, "__wrapped__") and _item.__module__ == _found.name and _name[0] != "_":
            globals()[_name] = _item
            __all__ += [_name]
