"""What a model may offer a method, and the one rule by which a subclass loses it.

A *piece* draws from one of the model's laws, or gives its log density. A *shortcut* is a quicker
way to something that the pieces imply. Either is written for the class that holds it, so it is
withdrawn from a subclass that overrides anything on which it rests.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hiddenstates._tables import with_article

ARGUMENTS = {
    "draw_initial": ("size", "rng"),
    "log_initial": ("x",),
    "draw_transition": ("t", "x", "rng"),
    "log_transition": ("t", "x", "x_new"),
    "draw_observation": ("t", "x", "rng"),
    "log_observation": ("t", "x", "y"),
    "draw_observation_from": ("t", "x", "x_new", "rng"),
    "log_observation_from": ("t", "x", "x_new", "y"),
    "draw_proposal": ("t", "x", "y", "rng"),
    "log_proposal": ("t", "x", "x_new", "y"),
    "log_lookahead": ("t", "x", "y"),
    "draw_parameters": ("x", "y", "prior", "rng"),
    "initial_moments": (),
    "transition_moments": ("t", "x"),
    "observation_moments": ("t", "x"),
    "transition_mixture": ("t", "x"),
    "linear_start": (),
    "linear_part": ("t", "x"),
}
LAWS = {
    law: [name for name in ARGUMENTS if law in name]
    for law in ("initial", "transition", "observation", "proposal", "lookahead")
}
# A piece rests on the others of its law. Any proposal or look-ahead is valid for any model.
RESTS_ON = {name: names for names in LAWS.values() for name in names}
RESTS_ON |= dict.fromkeys(["observation_size", "check_series"], LAWS["observation"])
RESTS_ON |= {f"{law}_jacobian": LAWS[law] for law in ("transition", "observation")}
RESTS_ON["state_values"] = [*LAWS["initial"], *LAWS["transition"]]
EVERYTHING = [*LAWS["initial"], *LAWS["transition"], *LAWS["observation"], "to_dlm"]


def is_ours(thing: Any) -> bool:
    """Say whether a function or a class belongs to the library, and so needs no checking."""
    return str(getattr(thing, "__module__", "")).startswith("hiddenstates.")


def offered(model: Any, name: str) -> Any:
    """Return a model's piece or shortcut, or None if it has none or has lost it."""
    kind = type(model)
    lost = not kind.__module__.startswith("hiddenstates.") and overridden(kind.__mro__, name)
    return None if lost else getattr(model, name, None)


def overridden(classes: Sequence[type], name: str, rests_on: Sequence[str] = ()) -> str:
    """Name what `name` rests on and a later class has replaced, if there is anything."""
    home = 0
    while home < len(classes) and name not in vars(classes[home]):
        home += 1
    for later in classes[: home % len(classes)]:
        for other in rests_on or RESTS_ON.get(name, EVERYTHING):
            if vars(later).get(other) and _described(classes[home:], other):
                return other
    return ""


def _described(classes: Sequence[type], piece: str) -> bool:
    """Say whether these classes describe what a piece does. If not, it replaces nothing."""
    role = piece.removesuffix("_from")
    return any(
        any(vars(kind).get(name) for kind in classes) and not overridden(classes, name)
        for name in (role, f"{role}_from", "to_dlm")
    )


def not_offered(model: Any, name: str, method: str, kind: str, argument: str = "model") -> str:
    """Say that a model lacks a shortcut that a method cannot do without, and what will run it."""
    if cause := overridden(type(model).__mro__, name):
        cause = f"overrides {cause} and so "
    return (
        f"{argument} is {with_article(type(model).__name__)}, which {cause}is not {kind}, "
        f"as {method} needs.{alternatives(model, method)}"
    )


# For each method: what it is for, and the check with which it begins.
Requirement = TypeVar("Requirement", bound=Callable[[Any, str], Any])
METHODS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {}


def requirement_of(purpose: str, *methods: str) -> Callable[[Requirement], Requirement]:
    """Register ``check(model, method)``, which raises an error if the method cannot run a model."""

    def register(check: Requirement) -> Requirement:
        METHODS.update(dict.fromkeys(methods, (purpose, check)))
        return check

    return register


class _Quiet(str):
    """A method's name, for a refusal that need not go on to suggest others."""


def refusal(model: Any, method: str) -> str:
    """Say why a method cannot run a model, or nothing if it can."""
    try:
        METHODS[method][1](model, _Quiet(method))
    except (TypeError, ValueError) as error:
        return str(error)
    return ""


def alternatives(model: Any, method: str) -> str:
    """Recommend the methods that have the same purpose and do accept the model."""
    if isinstance(method, _Quiet) or method not in METHODS:
        return ""
    similar = (name for name, (purpose, _) in METHODS.items() if purpose == METHODS[method][0])
    if working := [f"hs.{name}" for name in similar if not refusal(model, name)]:
        return f" It will run in {' or '.join(working)}."
    return " hs.check_model(model) says what each method needs."
