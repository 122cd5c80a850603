"""The Sphinx extension that `_config.yml` loads. It is all that the book's build adds."""

import os
import re
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx import builders
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.util.parallel import make_chunks
from sphinx_exercise.nodes import solution_node
from sphinx_proof.domain import ProofDomain

from hiddenstates.course import exercises, index, settings
from hiddenstates.course.editions import downloads, selection
from hiddenstates.course.freshness import Ledger


def _lay_out_exercises(app: Sphinx, page: str, text: list[str]) -> None:
    path = Path(app.env.doc2path(page))
    if not (page.startswith("exercises/") and path.suffix == ".ipynb"):
        return
    text[0] = nbformat.writes(exercises.for_book(nbformat.reads(text[0], as_version=4)))


def _follow_moves(app: Sphinx, page: str, text: list[str]) -> None:
    """A course that was made from the first edition names two classes by their old homes."""
    if page == "book/reference":
        text[0] = text[0].replace("models.sums.Sum", "models.linear.Sum")
        text[0] = re.sub(r"\.\. autoclass:: \S+EMFit\(\)\n.*\n", "", text[0])


def _run_to_the_end(app: Sphinx, page: str, text: list[str]) -> None:
    """MyST-NB runs a notebook only as far as the last cell that it renders. A guard may follow."""
    if Path(app.env.doc2path(page)).suffix == ".ipynb":
        notebook = nbformat.reads(text[0], as_version=4)
        unseen = {"tags": ["remove-input", "remove-output"]}
        notebook.cells.append(nbformat.v4.new_code_cell("pass", metadata=unseen))
        text[0] = nbformat.writes(notebook)


def _drop_solutions(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Run as each page is written, and so before its words go into the search index."""
    for solution in list(tree.findall(solution_node)):
        solution.parent.remove(solution)


def _keep_stops_with_formulas(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A browser would break the line between a formula and the comma or stop after it."""
    for formula in list(tree.findall(nodes.math)):
        text = formula.next_node(descend=False, siblings=True)
        if isinstance(text, nodes.Text) and text.startswith(tuple(".,;:)")):
            joined = nodes.inline("", "", formula.deepcopy(), nodes.Text(text[0]))
            joined["classes"].append("hs-joined")
            formula.parent.replace(text, nodes.Text(text[1:]))
            formula.replace_self(joined)


def _add_static_files(app: Sphinx, config: Config) -> None:
    static = Path(__file__).parent / "static"
    config.html_static_path = [*config.html_static_path, str(static)]
    config.html_favicon = config.html_favicon or str(static / "favicon.svg")
    if config.html_title == "Hidden States":  # the logo spells it out
        config.html_logo = config.html_logo or str(static / "logo.svg")


def _drop_thebe_scripts(app: Sphinx) -> None:
    """Jupyter Book always loads Thebe. We do not use it, and its script, added twice, throws."""
    for listener in list(app.events.listeners["env-before-read-docs"]):
        if getattr(listener.handler, "__name__", "") == "init_thebe_core":
            app.disconnect(listener.id)


def _allow_two_cores(app: Sphinx) -> None:
    """Declare for other extensions that they have nothing to merge between Sphinx's processes."""
    proofs: Any = ProofDomain  # its records are in the environment, and it merges those itself
    proofs.merge_domaindata = lambda *_: None
    for name in ("sphinx-mathjax-offline", "sphinx_jupyterbook_latex", "sphinx_multitoc_numbering"):
        if name in app.extensions:
            app.extensions[name].parallel_read_safe = True


def _one_page_at_a_time(app: Sphinx, env: Any, pages: list[str]) -> None:
    """Sphinx would give one process the first fifteen chapters, and leave the other to wait."""
    vars(builders)["make_chunks"] = lambda pages, _: [[page] for page in pages]


def _usual_batches(app: Sphinx, env: Any) -> None:
    vars(builders)["make_chunks"] = make_chunks


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the book's hooks."""
    os.environ[settings.DISPLAY] = "book"  # the kernels inherit it
    _drop_thebe_scripts(app)
    ledger = Ledger(app)
    app.connect("env-get-outdated", ledger.outdated)
    app.connect("build-finished", ledger.finish)
    # Writing is cheap, and a link from an unchanged page may have lost its target.
    app.connect("env-updated", lambda app, env: sorted(env.found_docs))
    app.connect("env-updated", index.enter_terms)
    app.connect("builder-inited", _allow_two_cores)
    app.connect("env-before-read-docs", _one_page_at_a_time)
    app.connect("env-updated", _usual_batches)
    app.connect("source-read", _follow_moves)
    app.connect("source-read", _lay_out_exercises)
    app.connect("source-read", _run_to_the_end, priority=900)
    app.connect("doctree-resolved", _keep_stops_with_formulas)
    app.connect("config-inited", _add_static_files, priority=400)
    app.add_config_value("hs_slides", False, "")
    app.connect("html-page-context", downloads.offer)
    app.connect("build-finished", downloads.write, priority=1)
    app.add_config_value("hs_selection", False, "")
    app.add_post_transform(selection.Unlink)
    app.connect("env-get-updated", selection.keep_numbers, priority=900)
    if not settings.solutions_shown():
        app.connect("doctree-resolved", _drop_solutions, priority=900)
    app.add_css_file("book.css")
    app.add_js_file("slider.js")
    app.add_js_file("search.js")
    return {"parallel_read_safe": True, "parallel_write_safe": True}
