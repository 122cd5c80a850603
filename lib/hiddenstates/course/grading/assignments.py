"""Assignments that differ for each student.

The source has a cell tagged ``marker``, which is run after those before it and never handed out.
Its ``draw(rng)`` returns a student's data and exact answers, each as a dictionary. An answer is
some words, or a number with its tolerance. The data go into the read-only cell that is tagged
``student-data``, and a test cell that calls ``checks.given(name)`` gets a hidden test of it.
"""

import copy
import hmac
import math
import re
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from nbformat import NotebookNode, v4
from nbgrader.utils import is_grade, is_locked

SHORTEST = 32  # characters in a secret. A student can try guesses against their own data
ASKED = re.compile(r"checks\.given\((\w+)\)")

Draw = Callable[[np.random.Generator], tuple[dict[str, Any], dict[str, Any]]]


def _tagged(notebook: NotebookNode, tag: str) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if tag in cell.get("metadata", {}).get("tags", [])]


def data_cell(notebook: NotebookNode) -> NotebookNode | None:
    """Find the cell that holds a student's own data."""
    return next(iter(_tagged(notebook, "student-data")), None)


def take_marker(source: NotebookNode) -> Draw | None:
    """Take the marker's cells out of a source, and give the function that they define."""
    if not (cells := _tagged(source, "marker")):
        return None
    names: dict[str, Any] = {"__name__": "__main__"}
    for cell in source.cells[: source.cells.index(cells[-1]) + 1]:
        if cell.cell_type == "code":
            exec(cell.source, names)
    source.cells = [cell for cell in source.cells if cell not in cells]
    if "draw" not in names or not (data := data_cell(source)) or not is_locked(data):
        raise ValueError("define draw(rng) in it, and tag a read-only cell student-data")
    draw: Draw = names["draw"]
    return draw


def generator(secret: str, assignment: str, student: str) -> np.random.Generator:
    """Give random numbers that no one can foresee or repeat without the secret."""
    digest = hmac.digest(secret.encode(), repr((assignment, student)).encode(), "sha256")
    return np.random.default_rng(int.from_bytes(digest))


def _literal(name: str, value: Any) -> str:
    if not np.ndim(value):
        return f"{name} = {np.asarray(value).item()!r}"
    numbers = str(np.asarray(value, dtype=float).tolist()).replace("nan", "np.nan")
    return textwrap.fill(f"{name} = np.array({numbers})", 96, subsequent_indent="    ")


def _test(name: str, answer: Any) -> str:
    if isinstance(answer, str):
        return f"assert str({name}).strip().lower() == {answer.lower()!r}"
    value, tolerance = map(float, answer)
    if not math.isfinite(value + tolerance):
        raise ValueError(f"its answer for {name} is not finite")
    return f"assert abs(float({name}) - {value:.10g}) <= {tolerance:.4g}"


def case(source: NotebookNode, draw: Draw, rng: np.random.Generator) -> dict[str, str]:
    """Give the text of each cell that is one student's own, by nbgrader's name for it."""
    (data, answers), cell = draw(rng), data_cell(source)
    assert cell is not None
    cells = {cell.metadata.nbgrader.grade_id: "\n".join(_literal(*item) for item in data.items())}
    asked = [
        (cell, name)
        for cell in filter(is_grade, source.cells)
        for name in ASKED.findall(cell.source)
    ]
    # The rest are for the person who marks the written answers.
    rest = [f"# {name}: {answers[name]!r}" for name in answers if name not in {n for _, n in asked}]
    for cell, name in asked:
        hidden = [
            "### BEGIN HIDDEN TESTS",
            *rest,
            _test(name, answers[name]),
            "### END HIDDEN TESTS",
        ]
        key = cell.metadata.nbgrader.grade_id
        cells[key] = "\n".join([cells.get(key, cell.source), *hidden])
    return cells


def handout(release: NotebookNode, own: dict[str, str], owner: str) -> NotebookNode:
    """Put a student's data, and nothing else of theirs, into the released notebook."""
    notebook = copy.deepcopy(release)
    cell = data_cell(notebook)
    assert cell is not None
    cell.source = own[cell.metadata.nbgrader.grade_id]
    del cell.metadata.nbgrader["checksum"]
    notebook.cells.insert(1, v4.new_code_cell(f"# This copy is for {owner}.", id="owner"))
    return notebook
