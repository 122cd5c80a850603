"""Run a student's notebook, so that a cell which never ends costs only its own marks.

nbgrader interrupts such a cell and goes on in the same kernel. A bare ``except``, a compiled loop
or a crash defeats that, and loses every later mark. We note the cell, and start again without it.
"""

import copy
import os
from collections.abc import Collection
from typing import Any

from nbclient import NotebookClient
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output
from nbgrader.preprocessors import NbGraderPreprocessor
from nbgrader.utils import is_grade
from traitlets import Integer

from hiddenstates.course import notebooks, settings

HIDDEN = "BEGIN HIDDEN TESTS"
_SIGNAL = "application/x-hidden-tests-begin"
_MOST_OUTPUTS, _MOST_TEXT = 200, 100_000  # for each cell, since a loop may print for ever


class _Client(NotebookClient):
    def handle_comm_msg(self, outs: Any, msg: Any, cell_index: int) -> None:
        """Ignore widgets, so that what they print is kept as plain output."""

    def output(self, outs: Any, msg: Any, display_id: Any, cell_index: int) -> Any:
        content = msg["content"]
        if msg["msg_type"] == "stream":
            # nbgrader takes any warning or progress bar in a test cell for a failure.
            content.update(name="stdout", text=content["text"][:_MOST_TEXT])
        if len(outs) < _MOST_OUTPUTS or msg["msg_type"] == "error" or _SIGNAL in str(content):
            return super().output(outs, msg, display_id, cell_index)
        return None


def _error(name: str, words: str) -> Any:
    return new_output("error", ename=name, evalue=words, traceback=[f"{name}: {words}"])


def _heed_reply(cell: NotebookNode, cell_index: int, execute_reply: Any) -> None:
    """Notice what a cell's outputs may not show: a call of exit(), or a silenced error."""
    reply = execute_reply["content"]
    if any(item.get("source") == "ask_exit" for item in reply.get("payload", [])):
        raise DeadKernelError("exit")
    if reply["status"] != "ok" and all(out.output_type != "error" for out in cell.outputs):
        cell.outputs.append(_error(reply.get("ename", "Error"), reply.get("evalue", "")))


def _signalled(source: str) -> str:
    """Make a cell say when it reaches its hidden tests."""
    signal = f"__import__('IPython').display.display({{'{_SIGNAL}': ''}}, raw=True)"
    lines = source.split("\n")
    return "\n".join(
        line[: len(line) - len(line.lstrip())] + signal if HIDDEN in line else line
        for line in lines
    )


def _discreet(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Drop what the hidden tests printed, and tracebacks, which would quote them."""
    kept, hidden = [], False
    for output in outputs:
        if _SIGNAL in output.get("data", {}):
            hidden = True
        elif output.output_type == "error":
            words = ("Failed", "a hidden test did not pass.")
            kept.append(_error(*words) if hidden else _error(output.ename, output.evalue))
        elif not hidden or output.output_type == "execute_result":  # the second is partial credit
            kept.append(output)
    return kept


class RunSubmission(NbGraderPreprocessor):  # type: ignore[misc]
    """Takes the place of nbgrader's own step for running a notebook."""

    timeout = Integer(120, help="Seconds for each cell.").tag(config=True)

    def preprocess(self, nb: NotebookNode, resources: Any) -> tuple[NotebookNode, Any]:
        """Fill in the outputs of every code cell."""
        stopped: dict[int, str] = {}
        while isinstance(outcome := self._attempt(nb, resources, stopped), tuple):
            stopped[outcome[0]] = outcome[1]
        for index, (cell, ran) in enumerate(zip(nb.cells, outcome.cells, strict=True)):
            if index in stopped:
                cell.outputs = [_error("Stopped", stopped[index])]
            elif cell.cell_type == "code":
                secret = is_grade(cell) and HIDDEN in cell.source
                cell.outputs = _discreet(ran.outputs) if secret else ran.outputs
                cell.execution_count = ran.execution_count
        return nb, resources

    def _attempt(
        self, source: NotebookNode, resources: Any, stopped: Collection[int]
    ) -> NotebookNode | tuple[int, str]:
        """Return the notebook with its outputs, or the cell that stopped it and why."""
        notebook = copy.deepcopy(source)
        client = _Client(
            notebook,
            timeout=self.timeout,
            iopub_timeout=30,
            raise_on_iopub_timeout=True,  # or a failed test might lose its error
            on_cell_executed=_heed_reply,
            allow_errors=True,
            shutdown_kernel="immediate",
            store_widget_state=False,
            record_timing=False,
            resources=resources,
            extra_arguments=[notebooks.QUIET],
        )
        with client.setup_kernel(env=os.environ | {settings.DISPLAY: "still"}):
            for index, cell in enumerate(notebook.cells):
                if index in stopped or cell.cell_type != "code":
                    continue
                cell.metadata.pop("tags", None)  # a test tagged to be skipped would get its marks
                cell.source = _signalled(cell.source) if is_grade(cell) else cell.source
                try:
                    client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
                except CellTimeoutError:
                    return index, f"this cell ran for more than {self.timeout} seconds."
                except DeadKernelError:
                    return index, "Python quit or crashed in this cell."
        return notebook
