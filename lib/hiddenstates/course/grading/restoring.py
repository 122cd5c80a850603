"""Give a submission back the cells that were handed out, whatever its student did to them."""

import copy
import json
from typing import Any

from nbformat import NotebookNode, v4
from nbgrader.preprocessors import NbGraderPreprocessor
from nbgrader.utils import is_grade, is_solution

from hiddenstates.course import exercises
from hiddenstates.course.grading import assignments, released, stored

MISSING = "This cell was missing. Any answer is in a cell of the student's own."


def grade_id(cell: NotebookNode) -> str:
    """Give nbgrader's name for a cell, if it has one."""
    about = cell.get("metadata", {}).get("nbgrader")
    return str(about.get("grade_id", "")) if isinstance(about, dict) else ""


def _is_copy(cell: NotebookNode, of: NotebookNode) -> bool:
    if grade_id(of) or grade_id(cell):
        return grade_id(cell) == grade_id(of)
    return bool(cell.source == of.source)  # a question that they wrote in is a cell of their own


def _plain(cell: NotebookNode) -> Any:
    """Keep only what a student typed or pasted."""
    if cell.cell_type == "code":
        return v4.new_code_cell(cell.source)
    return v4.new_markdown_cell(cell.source, attachments=cell.get("attachments", {}))


def restored(submitted: NotebookNode, release: NotebookNode) -> NotebookNode:
    """Return a notebook with each released cell just once, and the student's own among them."""
    theirs = list(submitted.cells)
    places = [*map(_plain, theirs), None]
    before: list[list[NotebookNode]] = [[] for _ in places]  # the cells that were deleted
    following = len(theirs)
    for original in reversed(release.cells):
        cell = copy.deepcopy(original)
        copies = [i for i, other in enumerate(theirs) if other and _is_copy(other, original)]
        stubs = (original.source.strip(), exercises.TEXT_STUB)
        changed = [i for i in copies if theirs[i].source.strip() not in stubs]
        if not copies:
            if is_solution(cell):  # a stub would overwrite an answer that stands elsewhere
                cell.source = f"# {MISSING}" if cell.cell_type == "code" else MISSING
            before[following].insert(0, cell)
            continue
        following, kept = copies[-1 if is_grade(cell) else 0], []
        if is_solution(cell) and changed:
            following, cell.source = changed[-1], theirs[changed[-1]].source
            if cell.cell_type == "code":
                kept = changed  # they all run, as they did for the student
            else:
                cell.source = "\n\n".join(dict.fromkeys(theirs[i].source for i in changed))
                pictures = (theirs[i].get("attachments", {}) for i in changed)
                cell.attachments = {name: p for each in pictures for name, p in each.items()}
        for i in copies:
            places[i], theirs[i] = places[i] if i in kept else None, None
        places[following], following = cell, min([following, *kept])
    cells = [c for deleted, own in zip(before, places, strict=True) for c in (*deleted, own) if c]
    for count, cell in enumerate(cells):
        cell.id = f"cell-{count}"
    notebook: NotebookNode = v4.new_notebook(cells=cells, metadata=release.metadata)
    return notebook


class RestoreCells(NbGraderPreprocessor):  # type: ignore[misc]
    """Takes the place of nbgrader's step for duplicates, which voids the whole notebook."""

    def preprocess(self, nb: NotebookNode, resources: Any) -> tuple[NotebookNode, Any]:
        """Restore the notebook, without its outputs."""
        return restored(nb, released(self.config, resources)), resources


class Personalise(NbGraderPreprocessor):  # type: ignore[misc]
    """Put in the data and the exact answers of the student who handed the notebook in."""

    def preprocess(self, nb: NotebookNode, resources: Any) -> tuple[NotebookNode, Any]:
        """Leave a notebook alone if it is the same for everyone."""
        if assignments.data_cell(nb):
            file = f"{resources['nbgrader']['student']}.json"
            if not (path := stored(self.config, "answers", resources, file)).exists():
                raise ValueError("no data were drawn for them, so release it again with the roster")
            case = json.loads(path.read_bytes())
            for cell in nb.cells:
                cell.source = case.get(grade_id(cell), cell.source)
        return nb, resources
