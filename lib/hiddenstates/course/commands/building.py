"""Build the book's pages, with or without the solutions.

The two editions share one record of what has run, so the second costs only the writing of pages.
Each has a folder of its own, so that nothing of one is left in the other.
"""

import os
from pathlib import Path

from jupyter_book.sphinx import build_sphinx
from sphinx.errors import SphinxParallelError

from hiddenstates.course import settings


def build(root: Path, *, solutions: bool, pdf: bool) -> int:
    """Run the notebooks that need it and write the pages, with warnings as errors."""
    settings.seed_shift(), settings.size_name()  # refuse a bad one before any page runs
    if pdf:
        from hiddenstates.course.commands import paper

        paper.require_browser()
    edition = "" if solutions else "-no-solutions"
    pages = root / "_build" / f"html{edition}"
    os.environ[settings.SOLUTIONS] = "shown" if solutions else "omitted"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # two notebooks already fill two cores
    status = build_sphinx(
        root,
        pages,
        noconfig=True,
        path_config=root / "_config.yml",
        confoverrides={
            "external_toc_path": (root / "_toc.yml").as_posix(),
            "latex_individualpages": False,
        },
        warningiserror=True,
        keep_going=True,
        jobs=min(os.cpu_count() or 1, 2),  # Sphinx ignores this on Windows
    )
    if isinstance(status, KeyboardInterrupt):
        raise status
    # Sphinx has named the page that failed, and not the fault.
    if isinstance(status, SphinxParallelError):
        print(status.traceback)
    elif isinstance(status, Exception) and status.__cause__:
        print(status.__cause__)
    if status:
        print("The build failed. Mend what is reported above, then run it again.")
        return 1
    print(f"The book is ready. Open {(pages / 'index.html').as_uri()}", flush=True)
    if pdf:
        file = root / "_build" / f"hidden-states{edition}.pdf"
        print(f"The PDF has {paper.print_book(pages, file)} pages. Open {file.as_uri()}")
    return 0
