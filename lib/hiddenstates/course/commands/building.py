"""Build the book's pages, with or without the solutions.

The two editions share one record of what has run, so the second costs only the writing of pages.
Each has a folder of its own, so that nothing of one is left in the other.
"""

import os
import shutil
from pathlib import Path

from jupyter_book.sphinx import build_sphinx
from sphinx.errors import SphinxParallelError

from hiddenstates.course import files, settings
from hiddenstates.course.editions import addresses, selection, slides, sources


def build(root: Path, *, solutions: bool, pdf: bool, decks: bool, chapters: str | None) -> int:
    """Run the notebooks that need it and write the pages, with warnings as errors."""
    settings.seed_shift(), settings.size_name(), addresses.home()  # refuse a bad one at once
    selected = "" if chapters is None else selection.contents(root, chapters)
    if pdf:
        from hiddenstates.course.commands import paper

        paper.require_browser()
    edition = "" if solutions else "-no-solutions"
    out, toc, decks = root / "_build", root / "_toc.yml", decks or bool(selected)
    if selected:  # it has its own record of what has run, so that the whole book keeps its record
        out /= "selection"
        files.replace(toc := out / "_toc.yml", selected.encode())
    pages = out / f"html{edition}"
    shutil.rmtree(pages if selected else pages / "slides", ignore_errors=True)
    os.environ[settings.SOLUTIONS] = "shown" if solutions else "omitted"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # two notebooks already fill two cores
    status = build_sphinx(
        root,
        pages,
        noconfig=True,
        path_config=root / "_config.yml",
        confoverrides={
            "external_toc_path": toc.as_posix(),
            "hs_slides": decks,
            "hs_selection": bool(selected),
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
    if decks:
        built = (path.stem for path in sorted(pages.glob("book/*.html")))
        names = [name for name in built if sources.deck_of(root, f"book/{name}")]
        slides.write(root, pages, names)
        print(f"Each chapter's page links to its slides. Decks made from slides/: {len(names)}.")
    print(f"The book is ready. Open {(pages / 'index.html').as_uri()}", flush=True)
    if pdf:
        file = out / f"hidden-states{edition}.pdf"
        print(f"The PDF has {paper.print_book(pages, file)} pages. Open {file.as_uri()}")
    return 0
