"""An instructor who grades: release, collect and grade chapter 2, with real kernels."""

import copy
import csv

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbgrader.api import Gradebook
from nbgrader.utils import is_solution

from hiddenstates.course.editions.downloads import INSTALL
from hiddenstates.course.grading import marks
from project import contents, hiddenstates, read

pytestmark = pytest.mark.slow
NAME = "02-kalman-filter"
SECRET = "print('secret one')\nassert feedback.passed, 'secret two'"
LOOP = """def kalman_step(*_):
    while True:
        try:
            while True:
                print("again")
        except BaseException:
            pass"""
EXTRAS = """import ipywidgets, IPython.display
ipywidgets.interact(lambda x: print(x), x=3)
course.slider(lambda n: course.figure("x", "y")[0], [1, 2], label="n", caption="Mine.", alt="Axes.")
IPython.display.HTML("<script>planted()</script>")"""


def cell(notebook, name):
    (found,) = (c for c in notebook.cells if c.metadata.get("nbgrader", {}).get("grade_id") == name)
    return found


def rows(course):
    with (course / "grading" / f"marks-{NAME}.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file) if row["total"]}


def points(row):
    return [float(row[f"exercise 2.{i}"]) for i in range(1, 7)]


def feedback(course, name):
    text = (course / "grading" / rows(course)[name]["feedback"]).read_text(encoding="utf-8")
    return BeautifulSoup(text, "html.parser").body


@pytest.fixture(scope="module")
def graded(course):
    source = read(path := course / "exercises" / f"{NAME}.ipynb")
    test = cell(source, "filter-with-gaps-check")
    test.source = test.source.replace("assert feedback.passed", SECRET)
    nbformat.write(source, path)
    assert "release 2" in hiddenstates(course, "grade", 2).stdout
    assert hiddenstates(course, "release", 2).returncode == 0
    blank = read(course / "grading" / "release" / NAME / f"{NAME}.ipynb")

    def solved(**changes):
        notebook = copy.deepcopy(blank)
        for theirs, ours in zip(notebook.cells, source.cells, strict=True):
            if is_solution(ours) and ours.metadata.nbgrader.grade_id != "wrong-fraction":
                theirs.source = changes.get(ours.metadata.nbgrader.grade_id, ours.source)
        return notebook

    noisy = cell(source, "kalman-step").source.replace(
        "    ### BEGIN", "    __import__('warnings').warn('harmless')\n    ### BEGIN"
    )
    correct = solved(
        **{"kalman-step": noisy, "running-mean": "<img src=x onerror=planted()> $a<b$"}
    )
    correct.cells.append(nbformat.v4.new_code_cell(EXTRAS))
    # It is a download from the site, saved in the older format that Colab writes.
    correct.cells.insert(0, nbformat.v4.new_code_cell(INSTALL.format(wheel="none.whl")))
    correct.update(nbformat_minor=0, metadata={"colab": {"provenance": []}})
    for each in correct.cells:
        each.metadata.id = each.pop("id")
    partly = solved(**{"filter-with-gaps": "filter_with_gaps = faulty_filter"})
    cell(partly, "filter-with-gaps-check").source = "pass"
    cell(partly, "filter-with-gaps-check").metadata.tags = ["skip-execution"]
    partly.cells.insert(1, nbformat.v4.new_code_cell("import os; os._exit(1)"))

    partly.cells.insert(1, nbformat.v4.new_code_cell("exit()"))

    cell(partly, "running-mean").source = cell(blank, "running-mean").source
    partly.cells.append(nbformat.v4.new_markdown_cell("An answer in the wrong place."))

    inbox = course.parent / "inbox"
    (inbox / "endless, é").mkdir(parents=True)
    nbformat.write(correct, inbox / "correct.ipynb")
    nbformat.write(partly, inbox / "=1+1.ipynb")
    nbformat.write(read(course / "work" / f"{NAME}.ipynb"), inbox / "blank.ipynb")
    nbformat.write(solved(**{"kalman-step": LOOP}), inbox / "endless, é" / "mine.ipynb")
    (inbox / "broken.ipynb").write_text("{")
    nbformat.write(read(course / "work" / "01-local-level.ipynb"), inbox / "other chapter.ipynb")
    before = contents(inbox)
    said = hiddenstates(course, "collect", 2, inbox).stdout
    assert "Collected 4 of 6" in said
    assert said.count("added text") == said.count("'=1+1' added text") == 1
    assert "'broken'" in said
    assert "'other chapter'" in said

    result = hiddenstates(course, "grade", 2, "--timeout", 20)
    assert result.returncode == 1, result.stdout
    assert "Not graded: 'broken' handed in a damaged file" in result.stdout
    assert "runs the students' code" in result.stdout
    assert contents(inbox) == before
    return course


@pytest.mark.sweep
def test_the_release_has_no_solution_or_hidden_test(graded):
    text = (graded / "grading" / "release" / NAME / f"{NAME}.ipynb").read_text(encoding="utf-8")
    assert not [word for word in ("SOLUTION", "HIDDEN", "secret", "user_expr") if word in text]


@pytest.mark.sweep
def test_each_submission_gets_its_marks(graded):
    table = rows(graded)
    assert {name: points(row) for name, row in table.items()} == {
        "correct": [0, 2, 2, 2, 0, 2],
        "'=1+1": [0, 2, 0, 2, 0, 2],
        "blank": [0, 0, 0, 0, 0, 0],
        "endless, é": [0, 0, 2, 2, 0, 2],
    }
    assert [table[name]["answers to mark"] for name in ("correct", "blank")] == ["6", "0"]
    assert (float(table["correct"]["total"]), float(table["correct"]["out of"])) == (17, 30)


@pytest.mark.sweep
def test_feedback_explains_but_shows_no_hidden_test_and_runs_nothing(graded):
    for name in rows(graded):
        page = str(feedback(graded, name))
        assert not [word for word in ("secret", "HIDDEN", ".passed") if word in page]
    assert "Time stands still" in feedback(graded, "'=1+1").text
    assert "more than 20 seconds" in feedback(graded, "endless, é").text
    page = feedback(graded, "correct")
    assert "<img src=x onerror=planted()> $a<b$" in page.text
    assert not page.select("script, [onerror]")
    assert "Mine. (n: 1)" in page.text
    assert "Stopped" not in page.text
    summary = [
        [cell.text for cell in row.select("td")] for row in page.select_one("tbody").select("tr")
    ]
    assert summary[0] == ["2.1", "0 of 2", "not yet marked in full"]
    assert len(summary) == 7


@pytest.mark.sweep
def test_marks_by_hand_and_late_work_join_the_table(graded):
    with Gradebook(f"sqlite:///{graded / 'grading' / 'gradebook.db'}") as book:
        grade = book.find_grade("running-mean", NAME, NAME, "correct")
        grade.manual_score, grade.needs_manual_grade = 1.5, False
        book.db.commit()
    inbox, table = graded.parent / "inbox", graded / "grading" / f"marks-{NAME}.csv"
    first, edited = (inbox / "blank.ipynb").read_bytes(), table.read_bytes() + b"my note"
    table.write_bytes(edited)
    (inbox / "blank.ipynb").write_bytes((inbox / "correct.ipynb").read_bytes())

    assert "1 are new or changed" in hiddenstates(graded, "collect", 2, inbox).stdout
    assert hiddenstates(graded, "grade", 2).stdout.count("Running") == 1
    assert [float(rows(graded)[name]["total"]) for name in ("correct", "blank")] == [18.5, 17]
    assert {first, edited} <= set(contents(graded / "grading" / "replaced").values())
    (inbox / "correct.ipynb").write_bytes(first)
    assert "'correct' has marks by hand" in hiddenstates(graded, "collect", 2, inbox).stdout


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@x", "\tx", " =1", "007", "March 1", "True"])
def test_a_name_stays_text(name):
    assert marks.as_text(name) == f"'{name}"
