"""The students' notebooks and the book's pages, as made from the real sources."""

import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient
from nbgrader.utils import is_grade, is_solution

from hiddenstates.course import exercises
from project import EXERCISES, in_ci, python, read

each_source = pytest.mark.parametrize("path", EXERCISES, ids=lambda path: path.stem)


@each_source
def test_students_get_no_solution_output_or_hidden_test(path):
    source = read(path)
    blank = exercises.for_students(source)
    assert source == read(path)
    assert not re.search("SOLUTION|HIDDEN|feedback.passed|user_expr", nbformat.writes(blank))
    for full, cell in zip(source.cells, blank.cells, strict=True):
        assert not cell.get("outputs")
        if is_solution(cell):
            assert cell.source.endswith(("*Your answer here.*", "pass"))
        elif not is_grade(cell):
            assert cell.source == full.source


@each_source
def test_the_book_keeps_each_solution_inside_its_fold(path):
    source, folded, inside, outside = read(path), False, [], []
    for cell in exercises.for_book(source).cells:
        folded = (
            folded or "{solution-start}" in cell.source
        ) and "{solution-end}" not in cell.source
        (inside if folded else outside).append(cell.source)
    for cell in filter(is_solution, source.cells):
        last_line = cell.source.replace("### END SOLUTION", "").rstrip().splitlines()[-1]
        assert last_line in "\n".join(inside)
    assert not any(cell.source in outside for cell in filter(is_solution, source.cells))
    assert "BEGIN SOLUTION" not in "".join(inside + outside)


@each_source
def test_the_book_runs_each_guard_and_shows_none(path):
    source = read(path)
    cells = exercises.for_book(source).cells
    guards = [cell for cell in cells if "course.guard()" in cell.source]
    assert len(guards) == sum("course.guard()" in cell.source for cell in source.cells)
    assert all(cell.metadata.tags == ["remove-cell"] for cell in guards)


@pytest.mark.sweep
def test_validate_lists_what_is_unanswered_or_wrong(tmp_path):
    source = read(EXERCISES[1])
    mine = exercises.for_students(source)
    for cell, solved in zip(mine.cells, source.cells, strict=True):
        if cell.source.startswith(("def kalman_step", "def forecast_average")):
            cell.source = solved.source.replace("elapsed * W", "W")
    nbformat.write(mine, tmp_path / "mine.ipynb")
    said = python(tmp_path, "-m", "nbgrader", "validate", "mine.ipynb").stdout
    assert f"FAILED ON {sum(map(is_grade, mine.cells)) - 1} CELL" in said
    for words in ("W once", "Not answered yet", "You did not provide a response"):
        assert words in said
    assert "forecast_average" not in said


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [in_ci(count % 14 == 0, path, id=path.stem) for count, path in enumerate(EXERCISES)],
)
def test_an_untouched_notebook_runs_to_its_end(path, tmp_path):
    blank = exercises.for_students(read(path))
    NotebookClient(blank, resources={"metadata": {"path": str(tmp_path)}}).execute()
    verdicts = [cell.outputs[0].text for cell in blank.cells if "feedback = check" in cell.source]
    assert verdicts
    assert all(verdict.startswith("Not answered yet") for verdict in verdicts)


@pytest.mark.slow
@pytest.mark.sweep
def test_nbgrader_itself_accepts_the_sources(tmp_path):
    (folder := tmp_path / "source" / "part1").mkdir(parents=True)
    for path in EXERCISES:
        shutil.copy(path, folder)
    result = python(tmp_path, "-m", "nbgrader", "generate_assignment", "part1")
    assert result.returncode == 0, result.stdout
    assert len(list((tmp_path / "release" / "part1").glob("*.ipynb"))) == len(EXERCISES)


@each_source
def test_no_two_cells_have_one_name(path):
    names = [c.metadata.nbgrader.grade_id for c in read(path).cells if "nbgrader" in c.metadata]
    assert len(names) == len({*names})
