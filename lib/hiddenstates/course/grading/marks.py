"""The table of marks. nbgrader's own export neither quotes a name nor keeps it from being run."""

import csv
import io
import re
from typing import Any

from nbformat import NotebookNode
from nbgrader.utils import is_grade

from hiddenstates.course.exercises import HEADING


def as_text(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula, number or date."""
    plain = name[:1].isalpha() and not re.search(r"\d|^(true|false)\s*$", name, re.IGNORECASE)
    return name if plain else f"'{name}"


def _exercise_of(source: NotebookNode) -> dict[str, str]:
    """Say which exercise each marked cell belongs to."""
    found, exercise = {}, "other"
    for cell in source.cells:
        if heading := HEADING.match(cell.source):
            exercise = f"exercise {heading[1]}.{heading[2]}"
        if is_grade(cell):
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


def table(assignment: Any, source: NotebookNode, names: dict[str, str], graded: set[str]) -> bytes:
    """Write a row for each student in `names`. One who is not `graded` gets no marks, not zeros."""
    exercise_of = _exercise_of(source)
    columns = ["name", *dict.fromkeys(exercise_of.values()), "total", "out of", "answers to mark"]
    writer = csv.DictWriter(
        text := io.StringIO(), [*columns, "feedback"], quoting=csv.QUOTE_NONNUMERIC
    )
    writer.writeheader()
    submissions = {item.student.id: item for item in assignment.submissions}
    for student, name in sorted(names.items(), key=lambda pair: pair[1].casefold()):
        row: dict[str, Any] = {"name": as_text(name), "feedback": "not graded"}
        if student in graded:
            submission = submissions[student]
            grades = [grade for notebook in submission.notebooks for grade in notebook.grades]
            for grade in grades:
                exercise = exercise_of.get(grade.name, columns[1])
                row[exercise] = row.get(exercise, 0) + grade.score
            row["total"], row["out of"] = submission.score, submission.max_score
            row["answers to mark"] = sum(grade.needs_manual_grade for grade in grades)
            row["feedback"] = f"feedback/{student}/{assignment.name}/{assignment.name}.html"
        writer.writerow(row)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles accents
