"""A course with one tiny exercise, which a kernel runs without loading the library."""

import copy
import csv

import nbformat
from nbformat import v4

NAME = "01-tiny"


def named(cell, name, **about):
    flags = {"grade": False, "solution": False, "locked": False, "task": False}
    cell.metadata.nbgrader = flags | {"grade_id": name, "schema_version": 3} | about
    return cell


def lay_out(root):
    hidden = "### BEGIN HIDDEN TESTS\nassert double(2) == 4\n### END HIDDEN TESTS"
    solution = "def double(x):\n    ### BEGIN SOLUTION\n    return 2 * x\n    ### END SOLUTION"
    cells = [
        v4.new_markdown_cell("## Exercise 1.1: Doubling\nDouble a number."),
        named(v4.new_code_cell(solution), "double", solution=True),
        named(v4.new_code_cell(hidden), "double-check", grade=True, locked=True, points=2),
        v4.new_markdown_cell("## Exercise 1.2: Why\nSay why."),
        named(v4.new_markdown_cell("Because."), "why", grade=True, solution=True, points=3),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    (root / "exercises").mkdir(parents=True)
    (root / "_toc.yml").touch()
    notebook = v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, root / "exercises" / f"{NAME}.ipynb")


def answered(root, body="return 2 * x", why="Mine."):
    """Fill in the released notebook."""
    blank = nbformat.read(root / "grading" / "release" / NAME / f"{NAME}.ipynb", as_version=4)
    notebook = copy.deepcopy(blank)
    notebook.cells[1].source, notebook.cells[4].source = f"def double(x):\n    {body}", why
    return notebook


def hand_in(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else nbformat.writes(content), "utf-8")
    return folder


def table(root, name=NAME, platform=""):
    file = root / "grading" / f"marks-{name}{platform and '-'}{platform}.csv"
    with file.open(encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))
