"""Feedback pages, which show no hidden test and run nothing that a student wrote."""

from typing import Any

from jinja2 import pass_context
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbconvert.preprocessors import CSSHTMLHeaderPreprocessor as Styles
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell
from nbgrader.api import Gradebook
from nbgrader.preprocessors import ClearHiddenTests

from hiddenstates.course.grading import marks, released

__all__ = ["ForStudent", "Styles", "markdown_as_text"]

INERT = ("image/png", "image/jpeg", "text/plain")


class ForStudent(ClearHiddenTests):  # type: ignore[misc]
    """Take the hidden tests out again, and keep only the outputs that are text or pictures."""

    def preprocess(self, nb: NotebookNode, resources: Any) -> Any:
        """Clean every cell, and put the marks for each exercise at the top."""
        nb, resources = super().preprocess(nb, resources)
        about = resources["nbgrader"]
        with Gradebook(about["db_url"]) as gradebook:
            keys = (about[key] for key in ("notebook", "assignment", "student"))
            grades = gradebook.find_submission_notebook(*keys).grades
            table = marks.for_student(grades, released(self.config, resources))
            nb.cells.insert(0, new_markdown_cell(table))
        return nb, resources

    def preprocess_cell(self, cell: NotebookNode, resources: Any, index: int) -> Any:
        """Clean one cell."""
        if cell.cell_type == "raw":
            return new_markdown_cell(cell.source), resources
        for output in cell.get("outputs", []):
            if "data" in output:
                output.data = {kind: output.data[kind] for kind in INERT if kind in output.data}
        if cell.cell_type == "code" and cell.metadata.get("nbgrader", {}).get("locked"):
            return super().preprocess_cell(cell, resources, index)
        return cell, resources


@pass_context
def markdown_as_text(context: Any, source: str) -> str:
    """Set Markdown and maths, but show any HTML in it as it was typed."""
    pictures = context.get("cell", {}).get("attachments", {})
    return str(MarkdownWithMath(IPythonRenderer(escape=True, attachments=pictures)).render(source))
