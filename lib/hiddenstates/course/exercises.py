"""Make the students' notebook and the book's page from one nbgrader source.

A source opens with a title and any shared code. Each exercise then starts with a Markdown cell
headed ``## Exercise 2.1: Title``. Solution cells and test cells carry nbgrader's metadata, and
every other cell belongs to the question.
"""

import copy
import re
from collections.abc import Iterator

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell
from nbgrader.preprocessors import (
    ClearHiddenTests,
    ClearOutput,
    ClearSolutions,
    ComputeChecksums,
    LockCells,
)
from nbgrader.utils import is_grade, is_solution

HEADING = re.compile(r"## Exercise (\d+)\.(\d+): (.+)\n")
# nbgrader's own stub raises an error, which would stop an untouched notebook from running.
STUB = "# YOUR CODE HERE\npass"
TEXT_STUB = "*Your answer here.*"


def for_students(source: NotebookNode) -> NotebookNode:
    """Return a copy with no solutions, hidden tests or outputs."""
    notebook = copy.deepcopy(source)
    solutions = ClearSolutions(code_stub={"python": STUB}, text_stub=TEXT_STUB)
    # By its checksum, the Validate button knows a written answer that was left blank.
    for step in (LockCells(), solutions, ClearHiddenTests(), ClearOutput(), ComputeChecksums()):
        notebook, _ = step.preprocess(notebook, {})
    for cell in filter(is_solution, notebook.cells):
        cell.metadata.pop("user_expressions", None)  # the numbers that a written answer quotes
    return notebook


def for_book(source: NotebookNode) -> NotebookNode:
    """Return a copy with each question in a numbered box and its solution folded beneath."""
    page = copy.deepcopy(source)
    pairs = list(zip(page.cells, for_students(source).cells, strict=True))
    starts = [i for i, (cell, _) in enumerate(pairs) if HEADING.match(cell.source)]
    if not starts:
        raise ValueError("The notebook has no cell that starts like '## Exercise 2.1: Title'.")
    page.cells = page.cells[: starts[0]]
    for start, stop in zip(starts, [*starts[1:], len(pairs)], strict=True):
        page.cells += _boxes(pairs[start:stop])
    return page


def _boxes(pairs: list[tuple[NotebookNode, NotebookNode]]) -> Iterator[NotebookNode]:
    """Lay out one exercise, given each of its cells with the students' version of that cell."""
    opening = pairs[0][0]
    heading = HEADING.match(opening.source)
    assert heading is not None
    label = f"exercise-{heading[1]}-{heading[2]}"
    opening.source = opening.source[heading.end() :]

    yield new_markdown_cell(f"```{{exercise-start}} {heading[3]}\n:label: {label}\n```")
    solution = []
    for cell, blank in pairs:
        if is_solution(cell):
            if cell.cell_type == "code" and blank.source.strip() != STUB:
                yield new_markdown_cell(f"```python\n{blank.source}\n```")
            solution += _solution_cells(cell)
        elif is_grade(cell):  # show what a student sees, and run the hidden tests out of sight
            solution.append(new_code_cell(blank.source))
            solution.append(_out_of_sight(cell.source))
        else:
            yield cell
    yield new_markdown_cell("```{exercise-end}\n```")
    yield new_markdown_cell(f"```{{solution-start}} {label}\n:class: dropdown\n```")
    yield from solution
    yield new_markdown_cell("```{solution-end}\n```")


def _solution_cells(cell: NotebookNode) -> list[NotebookNode]:
    """Copy a solution without the lines that mark it, and run its closing guard out of sight."""
    clean = copy.deepcopy(cell)
    source = re.sub(r"(?m)^.*(BEGIN|END) SOLUTION.*\n?", "", cell.source)
    shown, guard, claims = source.partition("\nwith course.guard():")
    clean.source = shown.rstrip()
    return [clean, _out_of_sight(guard + claims)] if guard else [clean]


def _out_of_sight(source: str) -> NotebookNode:
    cell: NotebookNode = new_code_cell(source.strip(), metadata={"tags": ["remove-cell"]})
    return cell
