"""Marking with nbgrader. `steps` has the commands, and this module has nbgrader's settings."""

from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from hiddenstates.course import exercises, notebooks

FOLDER = "grading"


def stored(config: Any, stage: str, resources: Any, file: str) -> Path:
    """Say where a step of nbgrader's finds one of the assignment's files."""
    return Path(config.CourseDirectory.root, stage, resources["nbgrader"]["assignment"], file)


def released(config: Any, resources: Any) -> NotebookNode:
    """Read the notebook as it was handed out."""
    name = f"{resources['nbgrader']['notebook']}.ipynb"
    return notebooks.read(stored(config, "release", resources, name))


def configure(c: Any, course: Path) -> None:
    """Fill in nbgrader's settings. Each course's nbgrader_config.py calls this by name."""
    from nbgrader import preprocessors as usual

    from hiddenstates.course.grading import pages, restoring, running

    c.CourseDirectory.root = str(course / FOLDER)
    c.ClearSolutions.code_stub = {"python": exercises.STUB}
    c.ClearSolutions.text_stub = exercises.TEXT_STUB
    c.Autograde.sanitize_preprocessors = [
        restoring.RestoreCells,
        usual.OverwriteCells,
        restoring.Personalise,
        usual.CheckCellMetadata,
    ]
    c.Autograde.autograde_preprocessors = [
        running.RunSubmission,
        usual.LimitOutput,
        usual.SaveAutoGrades,
        usual.AssignLatePenalties,
        usual.CheckCellMetadata,
    ]
    c.GenerateFeedback.preprocessors = [usual.GetGrades, pages.ForStudent, pages.Styles]
    c.HTMLExporter.filters = {"markdown2html": pages.markdown_as_text}
