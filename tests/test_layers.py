"""Imports point one way, and only `course` draws. It prints, and so does the reader of files."""

import ast

import pytest

from project import ROOT, python

PACKAGE = ROOT / "lib" / "hiddenstates"
# A layer may import from layers of lower rank. `data` imports from none, and none needs it.
RANK = {
    "_kernel": 0,
    "_extras": 0,
    "_checks": 1,
    "_normals": 1.5,
    "_progress": 1,
    "_rows": 1,
    "_vector": 1,
    "_tables": 2,
    "models": 2,
    "exact": 3,
}
RANK |= {"draws": 3, "smc": 4, "mcmc": 4, "em": 5, "pmcmc": 5, "_warm": 6, "course": 7}
RANK |= {"data": -1, "__main__": 8}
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
            if top in ("matplotlib", "IPython", "ipywidgets") and layer != "course":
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
