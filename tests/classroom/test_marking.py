"""Downloads from Canvas and Moodle, rosters, mangled notebooks, and commands that fail."""

import copy
import os
import shutil
import stat
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat import v4

from hiddenstates import _warm
from hiddenstates.course import files
from hiddenstates.course.grading import platforms, restoring, steps
from hiddenstates.course.grading.register import Register, Student
from hiddenstates.course.grading.workspace import Workspace
from marking import NAME, answered, hand_in, lay_out, table
from project import ROOT, contents, read

pytestmark = pytest.mark.slow
CANVAS = """Student,ID,SIS User ID,SIS Login ID,Section,Work (5)
    Points Possible,,,,,5
"A, Student",11,s1,a,One,
"B, Student",12,s2,b,One,
"C, Student",13,s3,c,One,
"=D, Student",14,s4,d,One,
"""
MOODLE = """\ufeffIdentifier,"Full name",Status,Grade,"Last modified (grade)"
"Participant 7","Student É","Submitted for grading - 2 days late",,-
"Participant 8","Student É","Submitted for grading",,-
"Participant 9","Student F","No submission - Assignment is overdue by: 3 days",,-
"""


@pytest.fixture(autouse=True, scope="module")
def _no_compiling():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_warm, "compile_everything", lambda: None)
        yield


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    lay_out(folder := tmp_path_factory.mktemp("released"))
    steps.release(Workspace(folder, 1))
    return folder


@pytest.fixture
def root(released, tmp_path):
    return shutil.copytree(released, tmp_path / "course")


def collect(root, files, roster=None, chapter=1):
    shutil.rmtree(inbox := root.parent / "inbox", ignore_errors=True)
    roster = roster and hand_in(root.parent, {"roster.csv": roster}) / "roster.csv"
    return steps.collect(Workspace(root, chapter, roster), hand_in(inbox, files))


def grade(root, chapter=1):
    return steps.grade(Workspace(root, chapter), 20, False)


def columns(root, *names, **which):
    return [tuple(row[name] for name in names) for row in table(root, **which)]


def test_a_canvas_download_gives_one_row_a_student(root, capsys):
    right, wrong = answered(root), answered(root, "return x")
    first = {"astudent_11_999_my_2_work.ipynb": wrong, "bstudent_12_50_w.ipynb": right}
    later = {"astudent_LATE_11_1000_w-1.ipynb": right, "astudent_LATE_11_1001_notes.pdf": "%PDF"}
    later |= {"bstudent_LATE_12_60_w.ipynb": "{", "cstudent_13_70_w.ipynb": "", "Thumbs.db": ""}
    assert collect(root, first | later, CANVAS) == 1
    assert collect(root, first) == grade(root) == 1  # the earlier download again
    assert columns(root, "name", "id", "late", "total", "note") == [
        ("'=D, Student", "14", "", "", "is absent"),
        ("A, Student", "11", "yes", "2.0", ""),
        ("B, Student", "12", "no", "2.0", "handed in a damaged file, so an earlier one is marked"),
        ("C, Student", "13", "", "", "handed in a damaged file"),
    ]
    assert "Not graded: 'C, Student' ('13') handed in a damaged file" in capsys.readouterr().out
    imported = table(root, platform="canvas")
    assert [*imported[0]] == ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", NAME]
    assert [(row["ID"], row[NAME]) for row in imported] == [
        ("", "5.0"),
        ("11", "2.0"),
        ("12", "2.0"),
    ]


def test_a_moodle_download_keeps_namesakes_apart(root):
    right, wrong = answered(root), answered(root, "return x")
    assert collect(root, {"Student É_7_assignsubmission_file_/a.ipynb": wrong}) == 0
    files = {"Student E\u0301_7_assignsubmission_file/b.ipynb": right}
    assert collect(root, files | {"Student É_8_assignsubmission_file_c.ipynb": wrong}, MOODLE) == 0
    assert grade(root) == 0
    assert sorted(columns(root, "id", "late", "total")) == [
        ("7", "yes", "2.0"),
        ("8", "no", "0.0"),
        ("9", "", ""),
    ]
    found = columns(root, "Identifier", "Grade", "Last modified (grade)", platform="moodle")
    assert sorted(found) == [("Participant 7", "2.0", "-"), ("Participant 8", "0.0", "-")]


def test_of_several_notebooks_the_newest_is_taken_and_that_is_said(root, capsys):
    inbox = hand_in(root.parent / "in", {f"one/{n}.ipynb": answered(root, why=n) for n in "abc"})
    os.utime(inbox / "one" / "b.ipynb", (2e9, 2e9))
    assert steps.collect(Workspace(root, 1), inbox) == 0
    assert read(Workspace(root, 1).notebook("submitted", "one")).cells[4].source == "b"
    assert "3 notebooks, of which 'b.ipynb' is newest" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("names", "people"),
    [
        (["ann_2_1_hw.ipynb", "bo_2_1_hw.ipynb"], 2),
        (["ann/hw_2_1_x.ipynb", "ann/hw_3_1_x.ipynb", "bo/hw_2_1_x.ipynb"], 2),
        (
            [
                "one/ann_1_5_x.ipynb",
                "one/bo_2_6_x.ipynb",
                "two/ann_1_7_x.ipynb",
                "two/cy_3_8_x.ipynb",
            ],
            3,
        ),
        (["Ann Lee.ipynb", "ann_lee.ipynb", "__MACOSX/x.ipynb"], 2),
    ],
)
def test_names_that_only_look_alike(tmp_path, names, people):
    register = Register()
    register.enter([p for p, _ in platforms.uploads(hand_in(tmp_path, dict.fromkeys(names, "")))])
    assert len({student.key for student in register.students}) == people


def test_a_roster_with_other_ids_is_matched_by_name_only_where_that_is_safe():
    register, ids = Register(), {"u1": "Zoë de Wit", "u2": "Al Bo", "u3": "Al Bo", "5": "Cy"}
    register.enter([Student(name, id) for id, name in ids.items()])
    sent = platforms.senders(["dewitzoe_5_9_x", "boal_6_9_x", "u3", "cy_8_9_x"])
    assert [student.id for student in register.enter(sent)] == ["u1", "", "u3", "5"]
    worksheet = [Student("Zoë de Wit", "5", "canvas", "5"), Student("Al Bo", "u2")]
    assert [student.id for student in register.enter(worksheet)] == ["u1", "u2"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "columns"),
        ("name,id\n", "nobody"),
        ("name;id\nA;1\nB;1", "Line 3"),
        ("name,id\nA", "Line 2"),
    ],
)
def test_a_bad_roster_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        platforms.roster(hand_in(tmp_path, {"roster.csv": text}) / "roster.csv")


def test_duplicated_and_deleted_cells_cost_nothing(root):
    twice, deleted = answered(root, "return x", "First half."), answered(root)
    blank = read(Workspace(root, 1).notebook("release")).cells
    second = answered(root, why="Second half.").cells
    twice.cells[2:2] = [second[1], blank[1], blank[2]]
    twice.cells += [second[4], blank[4]]
    deleted.cells = [v4.new_code_cell(second[1].source), second[4]]
    for count, cell in enumerate(twice.cells):
        twice.cells[count] = copy.deepcopy(cell) | {"id": str(count)}
    assert (
        collect(root, {"twice.ipynb": nbformat.from_dict(twice), "deleted.ipynb": deleted})
        == grade(root)
        == 0
    )
    assert (
        columns(root, "exercise 1.1", "exercise 1.2", "answers to mark")
        == [("2.0", "0.0", "1")] * 2
    )
    pages = [(root / "grading" / row["feedback"]).read_text("utf-8") for row in table(root)]
    for page in (BeautifulSoup(page, "html.parser") for page in pages):
        assert [cell.text for cell in page.select("tbody td")][:5] == [
            "1.1",
            "2 of 2",
            "",
            "1.2",
            "0 of 3",
        ]
    assert "First half.</p>\n<p>Second half." in pages[1]


def test_a_restored_notebook_is_the_release_however_it_was_cut(root):
    release = read(Workspace(root, 1).notebook("release"))
    for kept in range(2**5):
        cut = copy.deepcopy(release)
        cut.cells = [cell for i, cell in enumerate(cut.cells) if kept >> i & 1]
        for cell in cut.cells:
            cell.metadata.get("nbgrader", {}).update(points=99, grade=False)
        found = restoring.restored(cut, release).cells
        assert [cell.metadata for cell in found] == [cell.metadata for cell in release.cells]


def everything(root):
    return contents(root), sorted(root.rglob("*"))


def test_a_command_that_fails_changes_nothing(root, monkeypatch):
    collect(root, {"a.ipynb": answered(root)})
    grade(root)
    source = read(path := root / "exercises" / f"{NAME}.ipynb")
    del source.cells[-1]
    nbformat.write(source, path)
    before = everything(root)
    with pytest.raises(ValueError, match="nothing has changed"):
        steps.release(Workspace(root, 1))
    assert everything(root) == before

    replace, resubmitted = files.replace, {f"{n}.ipynb": answered(root, why="New.") for n in "ab"}
    for writes in range(5):
        left = iter(range(writes))

        def interrupted(path, content, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt
            replace(path, content)

        monkeypatch.setattr(files, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt):
            collect(root, resubmitted)
        assert everything(root) == before


def test_marks_given_while_a_command_runs_are_not_overwritten(root, monkeypatch):
    collect(root, {"a.ipynb": answered(root)})
    book = root / "grading" / "gradebook.db"
    monkeypatch.setattr(_warm, "compile_everything", lambda: book.write_bytes(b"newer"))
    with pytest.raises(ValueError, match="Formgrader"):
        grade(root)
    assert book.read_bytes() == b"newer"


def test_a_resubmission_is_marked_again_where_read_only_files_cannot_be_deleted(root, monkeypatch):
    collect(root, {"a.ipynb": answered(root, "return x")})
    grade(root)
    for path in contents(root / "grading" / "autograded"):
        path.chmod(0o444)
    unlink = os.unlink

    def as_on_windows(path, *, dir_fd=None):
        if not os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWUSR:
            raise PermissionError(path)
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", as_on_windows)
    assert collect(root, {"a.ipynb": answered(root)}) == grade(root) == 0
    assert columns(root, "total") == [("2.0",)]
    assert not list(root.rglob(".*.old"))


def test_a_course_of_the_first_release_keeps_its_marks(tmp_path):
    """Student A is in it twice, and has marks by hand for the earlier notebook, which was wrong."""
    shutil.unpack_archive(Path(__file__).parent / "samples" / "course-1.zip", tmp_path / "old")
    root = tmp_path / "old"
    assert columns(root, "total") == [("2.5",), ("4.5",), ("2.5",), ("2.0",)]
    rows = [
        ("Student B", "7", "", "2.5"),
        ("student-c", "", "", "4.5"),
        ("studenta", "11", "yes", "4.5"),
    ]
    for _ in range(2):
        assert grade(root) == 0
        assert columns(root, "name", "id", "late", "total") == rows
        collect(root, {"studenta_11_501_work.ipynb": answered(root, "return x")})
    steps.release(Workspace(root, 1))
    assert grade(root) == 0
    assert columns(root, "name", "id", "late", "total") == rows


def test_from_a_roster_to_marks_for_an_assignment(root, capsys):
    shutil.copytree(ROOT / "assignments", root / "assignments")
    roster = hand_in(root.parent, {"class.csv": 'name,id\nA,1\n"B\n1/0",2\n'}) / "class.csv"
    with pytest.raises(ValueError, match="--roster"):
        steps.release(Workspace(root, "part-1"))
    steps.release(work := Workspace(root, "part-1", roster))
    handouts = contents(root / "grading" / "handouts")
    secret = (root / "grading" / "secret.txt").read_text()
    for text in handouts.values():
        assert not [
            word for word in (secret, "def draw", "HIDDEN", "Rubric") if word in text.decode()
        ]

    notebook, tests = read(min(handouts)), work.answers(work.register.students[0].key)
    right = [line for line in tests.read_text().split("\\n") if line.startswith("assert")]
    values = [
        line.replace("assert abs(float(", "").replace(") - ", " = ").split(")")[0] for line in right
    ]
    values[2] = f"twist = {right[2].split('== ')[1]}"
    for cell in notebook.cells:
        cell.source = cell.source.replace("# YOUR CODE HERE", "\n".join(values))
    files = {"1.ipynb": notebook, "2.ipynb": notebook, "stranger.ipynb": notebook}
    assert collect(root, files, chapter="part-1") == 1
    assert "'stranger' is not on the roster" in capsys.readouterr().out
    assert grade(root, "part-1") == 0
    own, copied = table(root, "part-1")
    assert [own[f"question {i}"] for i in (1, 2, 3)] == ["4.0", "2.0", "5.0"]
    assert (copied["question 1"], copied["question 3"]) == ("0.0", "0.0")
    assert "other data than their own" in copied["note"]
    page = (root / "grading" / copied["feedback"]).read_text("utf-8")
    assert "# position" not in page

    before = contents(root)
    steps.release(Workspace(root, "part-1"))
    assert contents(root / "grading" / "handouts") == handouts
    for text, words in [("short", "guess"), ("x" * 40, "other data than before")]:
        (root / "grading" / "secret.txt").write_text(text)
        with pytest.raises(ValueError, match=words):
            steps.release(Workspace(root, "part-1"))
    assert contents(root / "grading" / "answers").items() <= before.items()
