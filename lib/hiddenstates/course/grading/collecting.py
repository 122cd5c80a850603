"""Choose each student's newest notebook, and note what a marker could overlook in it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from hiddenstates.course import exercises, notebooks
from hiddenstates.course.grading import assignments, platforms
from hiddenstates.course.grading.platforms import Upload
from hiddenstates.course.grading.register import Student
from hiddenstates.course.grading.restoring import grade_id
from hiddenstates.course.grading.workspace import Workspace

BY_HAND = "has marks by hand for an earlier notebook, which stand until you change them"


def read(path: Path) -> NotebookNode | None:
    """Open a file if it is a notebook."""
    with suppress(ValueError):
        return notebooks.read(path)
    return None


def _fits(notebook: NotebookNode | None, release: NotebookNode) -> bool:
    """Say whether most of a notebook's named cells are ours. An older copy has fewer."""
    theirs = {*map(grade_id, notebook.cells)} - {"", "setup"} if notebook else set()
    return 2 * len(theirs & {*map(grade_id, release.cells)}) > len(theirs)


def _marked_by_hand(work: Workspace, gradebook: Any) -> set[str]:
    return {
        submission.student.id
        for submission in gradebook.find_assignment(work.name).submissions
        if any(g.manual_score is not None for n in submission.notebooks for g in n.grades)
    }


def _texts(notebook: NotebookNode) -> list[str]:
    return [c.source for c in notebook.cells if c.cell_type != "code" and c.source.strip()]


def _cautions(
    work: Workspace, key: str, theirs: NotebookNode, release: NotebookNode
) -> Iterator[str]:
    if len(_texts(theirs)) > len(_texts(release)) and exercises.TEXT_STUB in _texts(theirs):
        yield "added text and left an answer cell as it was, which counts as no answer"
    if (cell := assignments.data_cell(release)) and work.answers(key).exists():
        own = json.loads(work.answers(key).read_bytes())[grade_id(cell)]
        if own not in [other.source for other in theirs.cells]:
            yield "handed in other data than their own, and is marked on their own"


def _problem(passed_over: list[Path], found: bool) -> str:
    if any(path.suffix == ".ipynb" and not read(path) for path in passed_over):
        return "handed in a damaged file"
    return "" if found else "handed in no notebook with this work's cells"


def _take(work: Workspace, student: Student, sent: list[Upload], by_hand: set[str]) -> bool:
    """Copy in the newest notebook that can be marked, and say whether it is new."""
    sent = sorted(sent, key=lambda item: (item[0].upload, item[1].stat().st_mtime), reverse=True)
    sent = [item for item in sent if not 0 < item[0].upload < student.upload]
    release, opened = notebooks.read(work.notebook("release")), [read(path) for _, path in sent]
    target = work.notebook("submitted", student.key)
    fitting = [i for i, notebook in enumerate(opened) if _fits(notebook, release)]
    if sent and not 0 < sent[0][0].upload < student.newest:  # or this is an earlier download
        student.newest = max(student.newest, sent[0][0].upload)
        passed_over = [path for _, path in sent[: min(fitting, default=None)]]
        student.problem = _problem(passed_over, bool(fitting))
        if student.problem and (fitting or target.exists()):
            student.problem += ", so an earlier one is marked"
    if not fitting:
        return False
    (sender, path), theirs = sent[fitting[0]], opened[fitting[0]]
    student.upload, student.late = sender.upload, sender.late or student.late
    if not work.put(target, path.read_bytes()):
        return False
    work.forget(student.key)
    assert theirs is not None
    student.notes = [BY_HAND] * (student.key in by_hand)
    student.notes += _cautions(work, student.key, theirs, release)
    if len(fitting) > 1 and not sender.upload:
        student.notes += [f"handed in {len(fitting)} notebooks, of which {path.name!r} is newest"]
    for note in student.notes:
        print(f"Note: {student} {note}.")
    return True


def enrol(work: Workspace, gradebook: Any) -> None:
    """Enter the students whom only the gradebook knows, and then those of the roster.

    A gradebook from the first release has a student for each file. Of those who are one person,
    the one with marks by hand stands for them all, and gets the newest notebook.
    """
    keys = sorted(work.students("submitted") - {s.key for s in work.register.students})
    names = {student.id: student.last_name for student in gradebook.students}
    people, by_hand = (
        platforms.senders([names.get(k) or k for k in keys]),
        _marked_by_hand(work, gradebook),
    )
    for key, person in zip(keys, people, strict=True):
        person.key = key
    people.sort(key=lambda person: (person.key in by_hand, person.upload), reverse=True)
    for person, student in zip(people, work.register.enter(people), strict=True):
        if person.upload > student.upload:
            _take(work, student, [(person, work.notebook("submitted", person.key))], by_hand)
    work.register.enter(work.roster)


def collect(work: Workspace, sent: list[Upload]) -> tuple[list[Student], int]:
    """Take in a download. Return its students, and how many of their notebooks are new."""
    with work.gradebook() as gradebook:
        enrol(work, gradebook)
        by_hand, by_key = _marked_by_hand(work, gradebook), dict[str, list[Upload]]()
        for upload, student in zip(sent, work.register.enter([p for p, _ in sent]), strict=True):
            by_key.setdefault(student.key, []).append(upload)
        students = [student for student in work.register.students if student.key in by_key]
        for student in students:
            gradebook.update_or_create_student(student.key, last_name=student.name, first_name="")
    if assignments.data_cell(notebooks.read(work.notebook("release"))):
        for student in (student for student in students if not student.id):
            student.problem = "is not on the roster; name their file ID.ipynb, by their ID there"
            work.register.students.remove(student)
            del by_key[student.key]
    return students, sum(
        _take(work, s, by_key[s.key], by_hand) for s in students if s.key in by_key
    )
