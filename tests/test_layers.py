"""Imports point one way. Only `course` and `_plots` draw, and `course` and the reader print."""

import ast
import graphlib
import re

import pytest

import hiddenstates as hs
from project import ROOT, python

PACKAGE = ROOT / "lib" / "hiddenstates"
# A layer may import from layers of lower rank. `data` imports from none, and none needs it.
RANK = {
    "_kernel": 0,
    "_extras": 0,
    "_checks": 1,
    "_files": 1.5,
    "_plots": 1,
    "_progress": 1.5,
    "_vector": 1,
    "_tables": 1.5,
    "_calendar": 1.5,
    "models": 2,
    "exact": 3,
}
RANK |= {"draws": 3, "smc": 4, "mcmc": 4, "em": 5, "pmcmc": 5, "_warm": 6, "course": 7}
RANK |= {
    "forecasting": 5,
    "checking": 5,
    "gaussian_filters": 4,
    "backtesting": 4,
    "data": -1,
    "__main__": 8,
}
ON_TOP = ("_warm", "__main__")  # they use the library as a user does
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def faults(layer, source, speaks=False):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Name) and node.id == "print" and not speaks:
            yield "prints"
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            if node.level:
                yield "imports relatively"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for top, other, *_ in (f"{name}.".split(".") for name in names):
            if top in ("matplotlib", "IPython", "ipywidgets") and layer not in ("course", "_plots"):
                yield f"imports {top}"
            lower = 0 <= RANK.get(other, 99) < RANK[layer]
            if top == "hiddenstates" and layer not in ON_TOP and other != layer and not lower:
                yield f"imports {other}"


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.relative_to(PACKAGE).as_posix())
def test_each_module_keeps_to_its_layer(path):
    layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    speaks = layer in ("course", "__main__") or path == PACKAGE / "data" / "reader.py"
    assert list(faults(layer, path.read_text(encoding="utf-8"), speaks)) == []


@pytest.mark.parametrize(
    ("layer", "source"),
    [
        ("models", "from hiddenstates.exact import kalman"),
        ("data", "from hiddenstates import _checks"),
        ("exact", "import hiddenstates"),
        ("exact", "import matplotlib.pyplot"),
        ("exact", "print(1)"),
    ],
)
def test_a_breach_is_noticed(layer, source):
    assert list(faults(layer, source))


def test_the_library_does_not_load_the_books_tools(tmp_path):
    script = "import sys, hiddenstates; print({'matplotlib', 'IPython', 'sphinx'} & {*sys.modules})"
    assert python(tmp_path, "-c", script).stdout.strip() == "set()"


def imported(path):
    """Name the library's modules that a module imports, at any depth of its code."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hiddenstates"):
            for alias in node.names:
                parts = [*node.module.split(".")[1:], alias.name]
                files = (PACKAGE.joinpath(*parts[:n]).with_suffix(".py") for n in (None, -1))
                yield from [file for file in files if file in MODULES][:1]


def test_there_is_no_circle_of_imports():
    graphlib.TopologicalSorter({path: set(imported(path)) for path in MODULES}).prepare()


def asks_for_a_class(source):
    concrete = {name for name in hs.__all__ if issubclass(type(getattr(hs, name)), type)}
    concrete = {name for name in concrete if issubclass(getattr(hs, name), hs.Model)} - {"Model"}
    for node in ast.walk(ast.parse(source)):
        test = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if test or isinstance(node, ast.Compare | ast.MatchClass | ast.Dict):
            yield from {*re.findall(r"\w+", re.sub(r"'.*?'", "", ast.unparse(node)))} & concrete


def test_no_method_asks_for_a_concrete_class():
    assert list(asks_for_a_class("type(model) is SV or isinstance(model, hs.DLM)")) == ["SV", "DLM"]
    for path in MODULES:
        if path.relative_to(PACKAGE).parts[0] not in ("models", "course", "_warm.py"):
            assert not list(asks_for_a_class(path.read_text(encoding="utf-8"))), path
