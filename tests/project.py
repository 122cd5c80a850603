"""Where the project's files are, and how tests run its tools on copies of them."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from hiddenstates.course.notebooks import EXPRESSION, QUIET

ROOT = Path(__file__).parents[1]
CHAPTERS = sorted((ROOT / "book").glob("[0-9][0-9]-*.ipynb"))
EXERCISES = sorted((ROOT / "exercises").glob("*.ipynb"))


def in_ci(wanted, *values, **options):
    """Give one case of a test, which waits for the sweep unless it is wanted in every run."""
    return pytest.param(*values, marks=[] if wanted else [pytest.mark.sweep], **options)


def read(path):
    return nbformat.read(path, as_version=4)


def write_notebook(path, *sources):
    """Write a notebook in which each source that starts with # is Markdown."""
    v4 = nbformat.v4
    cells = [(v4.new_markdown_cell if s.startswith("#") else v4.new_code_cell)(s) for s in sources]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def as_a_reader(notebook):
    """Run a notebook as JupyterLab would, and work out the numbers in its prose."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and (expressions := EXPRESSION.findall(cell.source)):
            cell.update(nbformat.v4.new_code_cell("\n".join(expressions), id=cell.id))
    client = NotebookClient(notebook, extra_arguments=[QUIET])
    return client.execute(env=os.environ | {"HIDDENSTATES_DISPLAY": "live"})


def copy_library(folder):
    """Copy the library into `folder`, where `python` will find it before the installed one."""
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "lib", folder / "lib", ignore=ignore) / "hiddenstates"


def edit(path, old, new):
    """Change a file and put its timestamps back, so that only its content gives the edit away."""
    text, before = path.read_text(encoding="utf-8"), path.stat()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def python(folder, *arguments, **variables):
    """Run Python in `folder` at the book's default settings. Both streams go to `stdout`."""
    env = os.environ | {"HIDDENSTATES_SEED": "0", "HIDDENSTATES_SIZE": "class"} | variables
    env |= {"PYTHONPATH": str(folder / "lib"), "PYTHONDONTWRITEBYTECODE": "1", "PYTHONUTF8": "1"}
    env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=900,
    )


def hiddenstates(folder, *arguments, **variables):
    """Run the command in `folder`, as a user would, with no setting left over from the tests."""
    return python(folder, "-m", "hiddenstates", *arguments, HIDDENSTATES_DISPLAY="", **variables)


def contents(folder):
    """Read every file below a folder."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def functions_of(chapter, *names):
    """Define some of a chapter's functions and constants, without running the rest of it."""
    (path,) = (ROOT / "book").glob(f"{chapter}-*.ipynb")
    code = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "code")
    found = {}
    for node in ast.parse(code).body:
        imports = isinstance(node, ast.Import | ast.ImportFrom)
        if imports or re.match(r"(?:def )?(\w*)", ast.unparse(node))[1] in names:
            exec(ast.unparse(node), found)
    return found
