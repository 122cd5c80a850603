"""Read a stored notebook, and refresh its printed text and the numbers quoted in its prose."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode

from hiddenstates.course import files, settings

EXPRESSION = re.compile(r"\{eval\}`([^`]+)`")
FOLDED = {"hide-input", "remove-cell"}  # JupyterLab folds what the book folds or leaves out
QUIET = "--Application.log_level=CRITICAL"  # each kernel would print a notice about its sockets


def read(path: Path) -> NotebookNode:
    """Read a notebook, and name it if it is not one."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about cells' ids, which it mends
            notebook: NotebookNode = nbformat.read(path, as_version=4)
        if all(isinstance(cell.source, str) and cell.cell_type for cell in notebook.cells):
            return notebook
    except Exception:  # nbformat fails in many ways
        pass
    raise ValueError(f"{path.name} is empty or damaged; mend it, or move it away.")


def refresh(path: Path) -> None:
    """Run a notebook at the default settings, and replace the file only if all of it ran."""
    notebook = read(path)
    client = NotebookClient(
        notebook,
        record_timing=False,
        coalesce_streams=True,
        store_widget_state=False,
        extra_arguments=[QUIET],
        resources={"metadata": {"path": str(path.parent)}},
    )
    defaults = {settings.DISPLAY: "text", settings.SEED: "0", settings.SIZE: "class"}
    with client.setup_kernel(env=os.environ | defaults):
        for index, cell in enumerate(notebook.cells):
            if cell.cell_type == "code":
                client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
                _tidy(cell)
            else:
                _store_expressions(client, cell)
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    notebook.metadata.pop("widgets", None)
    files.replace(path, f"{nbformat.writes(notebook)}\n".encode())


def _tidy(cell: NotebookNode) -> None:
    for output in cell.outputs:
        for media_type in ("image/png", "image/jpeg"):
            output.get("data", {}).pop(media_type, None)
    if FOLDED & {*cell.metadata.get("tags", [])}:
        cell.metadata["jupyter"] = {"source_hidden": True}


def _store_expressions(client: Any, cell: NotebookNode) -> None:
    """Store each inline expression's value where JupyterLab looks for it before anything runs."""
    cell.metadata.pop("user_expressions", None)
    if expressions := {text: text for text in EXPRESSION.findall(cell.source)}:
        request = client.kc.execute("", store_history=False, user_expressions=expressions)
        results = client.wait_for_reply(request)["content"]["user_expressions"]
        for text, result in results.items():
            if result["status"] != "ok":
                raise ValueError(f"The inline expression {text} failed: {result['evalue']}")
        cell.metadata["user_expressions"] = [
            {"expression": text, "result": result} for text, result in results.items()
        ]
