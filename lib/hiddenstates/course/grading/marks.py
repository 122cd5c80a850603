"""The tables of marks. nbgrader's own export neither quotes a name nor keeps it from being run."""

import csv
import io
import re
from typing import Any

from nbformat import NotebookNode
from nbgrader.utils import is_grade, is_task

from hiddenstates.course.grading.register import Student

HEADING = re.compile(r"## (Exercise \d+\.\d+|Question \d+): ")
Submissions = dict[str, Any]  # nbgrader's records, by each student's key


def as_text(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula, number or date."""
    plain = name[:1].isalpha() and not re.search(r"\d|^(true|false)\s*$", name, re.IGNORECASE)
    return name if plain else f"'{name}"


def _exercise_of(source: NotebookNode) -> dict[str, str]:
    """Say which exercise each marked cell belongs to."""
    found, exercise = {}, "other"
    for cell in source.cells:
        if heading := HEADING.match(cell.source):
            exercise = heading[1].lower()
        if is_grade(cell) or is_task(cell):
            found[cell.metadata.nbgrader.grade_id] = exercise
    return found


def for_student(grades: list[Any], notebook: NotebookNode) -> str:
    """Tabulate one student's marks by exercise, in Markdown."""
    exercise_of, lines = _exercise_of(notebook), ["| Exercise | Marks | |", "|---|---|---|"]
    for exercise in dict.fromkeys(exercise_of.values()):
        own = [grade for grade in grades if exercise_of.get(grade.name) == exercise]
        score, most = sum(g.score for g in own), sum(g.max_score for g in own)
        note = "not yet marked in full" if any(g.needs_manual_grade for g in own) else ""
        lines.append(f"| {exercise.removeprefix('exercise ')} | {score:g} of {most:g} | {note} |")
    return "\n".join(lines)


def _id_as_text(number: str) -> str:
    """A spreadsheet keeps a whole number as it is, if it is short and has no leading zero."""
    return number if re.fullmatch(r"([1-9][0-9]{0,10})?", number) else as_text(number)


def _csv(columns: list[str], rows: list[dict[str, Any]], encoding: str = "utf-8") -> bytes:
    writer = csv.DictWriter(text := io.StringIO(), columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode(encoding)


def table(name: str, source: NotebookNode, students: list[Student], graded: Submissions) -> bytes:
    """Write a row for each student. One who is not `graded` gets no marks, and not zeros."""
    exercise_of, rows = _exercise_of(source), []
    for student in students:
        row: dict[str, Any] = {"name": as_text(student.name), "feedback": "not graded"}
        row["id"], row["late"] = _id_as_text(student.id or student.account), student.late
        row["note"] = student.remarks
        if submission := graded.get(student.key):
            for grade in submission.notebooks[0].grades:
                row[exercise_of[grade.name]] = row.get(exercise_of[grade.name], 0) + grade.score
            row["total"], row["out of"] = submission.score, submission.max_score
            row["answers to mark"] = to_mark(submission)
            row["feedback"] = f"feedback/{student.key}/{name}/{name}.html"
        rows.append(row)
    columns = ["name", *dict.fromkeys(exercise_of.values()), "total", "out of", "answers to mark"]
    columns += ["feedback", "id", "late", "note"]
    return _csv(columns, rows, "utf-8-sig")  # without the mark, Excel garbles accents


def to_mark(submission: Any) -> int:
    """Count the written answers that wait for a person."""
    return sum(grade.needs_manual_grade for grade in submission.notebooks[0].grades)


def for_platform(platform: str, name: str, students: list[Student], graded: Submissions) -> bytes:
    """Write the totals as Canvas or Moodle imports them. A blank might erase, so there is none."""
    found = [(s, graded[s.key]) for s in students if s.platform == platform and s.key in graded]
    if platform == "moodle":
        columns = ["Identifier", "Full name", "Grade", "Maximum Grade", "Last modified (grade)"]
        rows = [
            [f"Participant {s.account}", as_text(s.name), marks.score, marks.max_score, "-"]
            for s, marks in found
        ]
    else:
        columns = ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", name]
        rows = [["Points Possible", "", "", "", "", marks.max_score] for _, marks in found[:1]]
        rows += [[as_text(s.name), s.account, "", "", "", marks.score] for s, marks in found]
    return _csv(columns, [dict(zip(columns, row, strict=True)) for row in rows])
