"""The reader's own copies, in work/: plain notebooks that are written once and never again."""

import posixpath
import re
from pathlib import Path
from urllib.parse import quote

import nbformat
from nbformat import NotebookNode
from nbgrader.utils import is_solution

from hiddenstates.course import exercises, notebooks
from hiddenstates.course.editions import plain, sources
from hiddenstates.course.files import write_new

STRAY = re.compile(r"^Untitled\d*$|-Copy\d+$")  # the names that Jupyter makes up


def place(file: str) -> str:
    """Say where a reader opens a file of the course folder."""
    kind, _, name = file.partition("/")
    if kind == "exercises":
        return f"work/{name}"
    return f"work/chapters/{name}" if kind == "book" and sources.number(name) else file


def _link(file: str, target: str) -> str:
    return quote(posixpath.relpath(place(target), posixpath.dirname(place(file))))


def _given(notebook: NotebookNode) -> set[str]:
    """Collect the cells that a reader has no reason to change."""
    return {
        cell.source.strip()
        for cell in notebook.cells
        if not is_solution(cell) and (cell.cell_type == "markdown" or "nbgrader" in cell.metadata)
    }


def _asks(source: NotebookNode) -> bool:
    return any(is_solution(cell) or exercises.HEADING.match(cell.source) for cell in source.cells)


def hand_out(root: Path) -> list[Path]:
    """Write the copies that work/ lacks, and never touch one that it has."""
    edition, written = plain.Edition(root, _link), []
    for path in [*sources.chapters(root), *sorted(root.glob("exercises/*.ipynb"))]:
        where = file = path.relative_to(root).as_posix()
        try:
            source, is_chapter = notebooks.read(path), path.parent.name == "book"
            if STRAY.search(path.stem) or not (is_chapter or _asks(source)):
                print(f"Not handed out: {file} is a stray copy, or asks nothing.")
                continue
            copy = edition.notebook(source if is_chapter else exercises.for_students(source), file)
            target = root / (where := place(file))
            if write_new(target, nbformat.writes(copy).encode()):
                written.append(target)
            elif lacking := _given(copy) - _given(notebooks.read(target)):
                print(
                    f"{where} is older than {file}, or was edited: it lacks {len(lacking)} of its "
                    "cells. For a new copy, rename it and run this again."
                )
        except (ValueError, RuntimeError) as error:  # nbgrader raises the second
            print(f"Passed over {where}. {error}")
    return written
