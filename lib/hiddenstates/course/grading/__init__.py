"""Marking with nbgrader. `steps` has the commands, and this module has nbgrader's settings."""

from pathlib import Path
from typing import Any

from hiddenstates.course import exercises

FOLDER = "grading"


def configure(c: Any, course: Path) -> None:
    """Fill in nbgrader's settings. Each course's nbgrader_config.py calls this by name."""
    from nbgrader import preprocessors as usual

    from hiddenstates.course.grading import pages, running

    c.CourseDirectory.root = str(course / FOLDER)
    c.ClearSolutions.code_stub = {"python": exercises.STUB}
    c.ClearSolutions.text_stub = exercises.TEXT_STUB
    c.Autograde.autograde_preprocessors = [
        running.RunSubmission,
        usual.LimitOutput,
        usual.SaveAutoGrades,
        usual.AssignLatePenalties,
        usual.CheckCellMetadata,
    ]
    c.GenerateFeedback.preprocessors = [usual.GetGrades, pages.ForStudent, pages.Styles]
    c.HTMLExporter.filters = {"markdown2html": pages.markdown_as_text}
