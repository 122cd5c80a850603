"""The public names and signatures, which later releases must keep.

After adding to them, write the record again with: python tests/test_public_api.py
"""

import argparse
import ast
import dataclasses
import inspect
import re
from pathlib import Path

import hiddenstates as hs
from hiddenstates import __main__ as command
from hiddenstates import course
from hiddenstates.course import checks, feedback, grading

RECORD = Path(__file__).with_name("public-api.txt")
# A default that decides how fast a result comes, and not what it is: the posterior is the same.
QUICKER = "sample_sv(y, *, method='integrated'", "sample_sv(y, *, method=None"


def signature(function):
    found = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in sorted({*fields, *dir(kind)}):
        item = getattr(kind, name, None)
        if not name.startswith("_") and not hasattr(tuple, name):
            yield name + (signature(item) if inspect.isfunction(item) else "")


def results():
    """Make each kind of result, under the name by which the record knows it."""
    level, sv = hs.LocalLevel(obs_var=1, level_var=1, C0=1), hs.SV(mu=0, phi=0.9, sigma=0.5)
    y, few = sv.simulate(100, rng=0).y, {"progress": False, "rng": 0}
    made = [sv.simulate(1, rng=0), hs.kalman_filter(level, y), hs.kalman_smoother(level, y)]
    made += [hs.forecast(level, y, steps=1), hs.maximum_likelihood(sv, y), hs.grid_filter(sv, y)]
    made += [run(sv, y, **few) for run in (hs.particle_filter, hs.particle_smoother, hs.liu_west)]
    made += [post := hs.pmmh(level, y[:5], draws=2000, **few), hs.marginal_likelihood(post)]
    found = {type(result).__name__: result for result in [*made, hs.check_model(sv)]}
    return found | {"EMFit": hs.particle_em(sv, y, **few)}


def lines():
    for module in (hs, hs.datasets, hs.diagnostics, course, checks, feedback):
        prefix = module.__name__.rpartition(".")[2]
        for name in module.__all__:
            item = getattr(module, name)
            if item in (feedback.Mistake, hs.Notice):  # an exception has no signature
                yield f"{prefix}.{name}"
                continue
            yield f"{prefix}.{name}{signature(item) if callable(item) else ''}"
            if inspect.isclass(item):
                yield from (f"{prefix}.{name}.{member}" for member in members(item))
    yield f"grading.configure{signature(grading.configure)}"
    for name, result in results().items():
        yield from (f"{name}.{member}" for member in members(type(result)))
    (commands,) = (
        a for a in command.make_parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    for name, parser in commands.choices.items():
        for action in parser._actions:
            yield f"$ hiddenstates {name} {' '.join(action.option_strings) or action.dest}"


def still_holds(old, found):
    """A promised signature may have gained arguments that are keywords with defaults."""
    name, _, arguments = old.partition("(")
    for line in (line for line in found if arguments and line.startswith(f"{name}(")):
        was, now = (
            ast.parse(f"def f({text.partition('(')[2]}: 0").body[0].args for text in (old, line)
        )
        known = {item.arg for item in was.kwonlyargs + was.args}
        pairs = zip(now.kwonlyargs, now.kw_defaults, strict=True)
        kept = [(item, default) for item, default in pairs if item.arg in known or not default]
        now.kwonlyargs, now.kw_defaults = [item for item, _ in kept], [value for _, value in kept]
        return ast.dump(was) == ast.dump(now)
    return False


def test_the_public_api_is_as_recorded():
    found, recorded = set(lines()), set(RECORD.read_text(encoding="utf-8").splitlines())
    gone = {line for line in recorded - found if not still_holds(line.replace(*QUICKER), found)}
    assert not gone, "a promised name or signature has gone or changed"
    assert not found - recorded, "these are new; make them private, or record them"


def test_only_an_optional_keyword_may_be_added():
    assert still_holds("f(y, *, a=1)", ["f(y, *, b=2, a=1)"])
    for line in ("f(y, *, a=2)", "f(y, *, a=1, b)", "f(x, *, a=1)", "f(y)"):
        assert not still_holds("f(y, *, a=1)", [line])


def arguments_of(item):
    """Map each argument in a docstring's Parameters to the words about it."""
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n\w+\n-|\Z)", inspect.getdoc(item), re.S)
    entries = re.findall(r"(?m)^(\w[\w, ]*).*\n((?: +.*\n?)+)", section[1] if section else "")
    return {name.strip(): words for names, words in entries for name in names.split(",")}


def test_each_argument_is_explained_in_place_or_by_one_link():
    faults = []
    for name in hs.__all__:
        bases = hs.Model, hs.LinearModel, hs.NonlinearGaussian, hs.Notice
        if (item := getattr(hs, name)) in bases or not callable(item):
            continue
        for argument in inspect.signature(item).parameters:
            words = arguments_of(item).get(argument, "As for `nothing`.")
            if link := re.match(r"\s*As for `(\w+)`", words):
                there = arguments_of(getattr(hs, link[1])) if link[1] in hs.__all__ else {}
                if "As for" in there.get(argument, "As for"):
                    faults.append(f"{name}({argument})")
    assert not faults


if __name__ == "__main__":
    promised = RECORD.read_text(encoding="utf-8").splitlines()
    RECORD.write_text("\n".join(sorted({*promised, *lines()})) + "\n", encoding="utf-8")
