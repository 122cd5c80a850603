"""The rules that every stored chapter and exercise notebook keeps."""

import re

import pytest
from nbgrader.utils import is_grade, is_solution

from hiddenstates.course.editions.sources import prose
from hiddenstates.course.exercises import HEADING
from hiddenstates.course.notebooks import EXPRESSION
from project import CHAPTERS, EXERCISES, ROOT, read

KINDS = {"Pencil", "Code", "Find the bug", "Experiment", "Beyond the chapter"}


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


def test_every_chapter_has_exercises_and_both_are_in_the_contents():
    assert [path.name for path in CHAPTERS] == [path.name for path in EXERCISES] != []
    contents = (ROOT / "_toc.yml").read_text()
    for path in CHAPTERS + EXERCISES:
        assert f"{path.parent.name}/{path.stem}" in contents


@each(CHAPTERS + EXERCISES)
def test_a_notebook_is_stored_refreshed(path):
    """nbval does not compare a cell that was stored without having been run."""
    for cell in read(path).cells:
        if cell.cell_type == "code":
            assert cell.execution_count, "run: python run.py refresh"
            assert not any("image" in "".join(output.get("data", {})) for output in cell.outputs)
        else:
            stored = {item.expression for item in cell.metadata.get("user_expressions", [])}
            assert stored == set(EXPRESSION.findall(cell.source)), "run: python run.py refresh"


@each(CHAPTERS + EXERCISES)
def test_every_seed_goes_through_the_books_setting(path):
    code = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "code")
    assert not re.search(r"np\.random|rng=\d", code)


@each(CHAPTERS)
def test_a_chapter_has_its_figures_and_a_slider(path):
    outputs = [output for cell in read(path).cells for output in cell.get("outputs", [])]
    kinds = [output.get("data", {}).get("text/plain", "")[:7] for output in outputs]
    assert kinds.count("[Slider") >= 1
    assert 6 <= kinds.count("[Slider") + kinds.count("[Figure") <= 12


def cited(text):
    return {key for keys in re.findall(r"\{cite:\w\}`(.*?)`", text) for key in keys.split(",")}


@each(CHAPTERS)
def test_a_chapter_is_one_lecture_with_its_bearings(path):
    text = prose(read(path))
    if "for you to replace" in text:
        pytest.skip("a chapter that has only been started")
    assert 2500 <= len(re.findall(r"[A-Za-z]{2,}", re.sub(r"(?s)\$\$.*?\$\$", "", text))) <= 4500
    for part in ("**You need**", "**You will be able to**", "{prf:proposition}", "## Summary"):
        assert part in text
    _, notes = text.split("## Notes on the literature\n\n")
    assert 2 <= len(notes.split("\n\n")) <= 3
    assert len(cited(notes)) >= 5


def test_the_bibliography_holds_just_the_works_that_are_cited():
    pages = [prose(read(path)) for path in [*(ROOT / "book").glob("*.ipynb"), *EXERCISES]]
    pages += [path.read_text(encoding="utf-8") for path in (ROOT / "book").glob("*.md")]
    entries = re.findall(r"@\w+\{(\w+),", (ROOT / "book/references.bib").read_text("utf-8"))
    assert sorted(cited("\n".join(pages))) == sorted(entries)
    assert len(entries) >= 100


@each(CHAPTERS + EXERCISES)
def test_guards_and_warning_filters_are_out_of_sight(path):
    for cell in read(path).cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "code" and "HIDDEN TESTS" not in cell.source:
            unguarded, guard, _ = cell.source.partition("with course.guard():")
            assert not re.search(r"(?m)^\s*assert ", unguarded)
            assert not guard or tags == ["remove-cell"] or "BEGIN SOLUTION" in unguarded
            assert "warnings" not in cell.source or "hide-input" in tags


@each(CHAPTERS)
def test_a_chapter_shows_a_check_and_prints_no_table_as_text(path):
    outputs = [output for cell in read(path).cells for output in cell.get("outputs", [])]
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert "✓" in printed
    assert not re.search(r"(?m)\d {2,}-?\d.*\n.*\d {2,}-?\d", printed)


@each(EXERCISES)
def test_exercises_are_numbered_marked_and_of_every_kind(path):
    headings = [match for cell in read(path).cells if (match := HEADING.match(cell.source))]
    numbers = [(int(heading[1]), int(heading[2])) for heading in headings]
    assert numbers == [(int(path.name[:2]), i + 1) for i in range(len(headings))]
    mark = re.compile(r"\*(.+), (easy|medium|hard), \d+ minutes\.\*")
    assert {mark.match(heading.string, heading.end())[1] for heading in headings} - {"Lab"} == KINDS
    if "for you to replace" not in prose(read(ROOT / "book" / path.name)):
        assert mark.match(headings[-1].string, headings[-1].end())[1] == "Lab"


@each(EXERCISES)
def test_every_written_answer_has_a_rubric(path):
    written = [cell for cell in read(path).cells if is_grade(cell) and is_solution(cell)]
    assert written
    assert [cell.source for cell in written if "\n\n*Rubric.* " not in cell.source] == []
