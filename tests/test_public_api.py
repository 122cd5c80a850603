"""The public names and signatures, which later releases must keep.

After adding to them, write the record again with: python tests/test_public_api.py
"""

import argparse
import dataclasses
import inspect
from pathlib import Path

import hiddenstates as hs
from hiddenstates import __main__ as command
from hiddenstates import course
from hiddenstates.course import checks, feedback, grading

RECORD = Path(__file__).with_name("public-api.txt")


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
    level, sv = hs.LocalLevel(obs_var=1, level_var=1, C0=1), hs.SV(mu=0, phi=0.9, sigma=0.5)
    y, few = sv.simulate(100, rng=0).y, {"progress": False, "rng": 0}
    yield sv.simulate(1, rng=0)
    yield from (method(level, y) for method in (hs.kalman_filter, hs.kalman_smoother))
    yield from (hs.forecast(level, y, steps=1), hs.maximum_likelihood(sv, y), hs.grid_filter(sv, y))
    for method in (hs.particle_filter, hs.particle_smoother, hs.liu_west, hs.particle_em):
        yield method(sv, y, **few)
    yield (post := hs.pmmh(level, y[:5], draws=2000, **few))
    yield hs.marginal_likelihood(post)


def lines():
    for module in (hs, hs.datasets, hs.diagnostics, course, checks, feedback):
        prefix = module.__name__.rpartition(".")[2]
        for name in module.__all__:
            item = getattr(module, name)
            if item is feedback.Mistake:  # an exception has no signature
                yield f"{prefix}.{name}"
                continue
            yield f"{prefix}.{name}{signature(item) if callable(item) else ''}"
            if inspect.isclass(item):
                yield from (f"{prefix}.{name}.{member}" for member in members(item))
    yield f"grading.configure{signature(grading.configure)}"
    for kind in {type(result) for result in results()}:
        yield from (f"{kind.__name__}.{member}" for member in members(kind))
    (commands,) = (
        a for a in command.make_parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    for name, parser in commands.choices.items():
        for action in parser._actions:
            yield f"$ hiddenstates {name} {' '.join(action.option_strings) or action.dest}"


def test_the_public_api_is_as_recorded():
    found, recorded = set(lines()), set(RECORD.read_text(encoding="utf-8").splitlines())
    assert not recorded - found, "a promised name or signature has gone or changed"
    assert not found - recorded, "these are new; make them private, or record them"


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(set(lines()))) + "\n", encoding="utf-8")
