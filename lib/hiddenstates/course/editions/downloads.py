"""The site's folder of plain notebooks, with the wheel that they install, and the links to it."""

import html
import shutil
from importlib.metadata import distribution
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat
from bs4 import BeautifulSoup
from sphinx.application import Sphinx
from wheel.wheelfile import WheelFile

from hiddenstates._kernel import PACKAGE
from hiddenstates.course import exercises, notebooks
from hiddenstates.course.editions import addresses, plain, sources

FOLDER = "notebooks"
INSTALLED = distribution("hiddenstates")
WHEEL = f"hiddenstates-{INSTALLED.version}-py3-none-any.whl"
INSTALL = """# Run this first. It installs the book's library, unless you have it already.
import importlib.util
import subprocess
import sys

if importlib.util.find_spec("hiddenstates") is None:
    wheel = {wheel!r}
    install = [sys.executable, "-m", "pip", "install", "--quiet"]
    subprocess.check_call([*install, wheel, "matplotlib", "ipywidgets"])
    importlib.invalidate_caches()"""


def _name(app: Sphinx, page: str) -> str:
    """Name a page's notebook, if it has one."""
    if Path(app.env.doc2path(page)).suffix != ".ipynb":
        return ""
    kind, stem = page.partition("/")[0], Path(page).name
    if kind == "exercises":
        return f"{stem}-exercises.ipynb"
    return f"{stem}.ipynb" if kind == "book" and sources.number(stem) else ""


def offer(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Put a row of links under the title of each page that has a notebook."""
    if not (name := _name(app, page)):
        return
    home, deck = addresses.home(), sources.deck_of(Path(app.srcdir), page)
    links = home.launchers(name) | {"Download": f"../{FOLDER}/{quote(name)}"}
    if app.config.hs_slides and deck:
        links["Slides"] = f"../{quote(deck)}.html"
    if home.repository:
        links["Report a mistake"] = home.new_issue(f"{page}: ")
    row = "".join(
        f'<a href="{html.escape(address)}"{" download" * (words == "Download")}>{words}</a>'
        for words, address in links.items()
    )
    words = "The download has no solutions. " * page.startswith("exercises/")
    if not home.site:
        wheel = f'<a href="../{FOLDER}/{WHEEL}" download>the library</a>'
        words += f"To run it, save {wheel} in the same folder, and open the notebook in Jupyter."
    bar = f'<nav class="hs-launch" aria-label="Use this page">{row}<p>{words}</p></nav>'
    context["body"] = context["body"].replace("</h1>", f"</h1>{bar}", 1)


def _write_wheel(path: Path) -> None:
    """Pack the library that built the pages. The book, which has the solutions, stays out."""
    about = f"hiddenstates-{INSTALLED.version}.dist-info"
    with WheelFile(path, "w") as wheel:
        for file in sorted(PACKAGE.rglob("*")):
            inside = file.relative_to(PACKAGE.parent)
            if file.is_file() and not {"__pycache__", "_book"} & {*inside.parts}:
                wheel.writestr(inside.as_posix(), file.read_bytes())
        for name in ("METADATA", "WHEEL", "entry_points.txt", "licenses/LICENSE"):
            wheel.writestr(f"{about}/{name}", INSTALLED.read_text(name) or "")


def _plain(app: Sphinx, edition: plain.Edition, page: str) -> nbformat.NotebookNode:
    file = f"{page}.ipynb"
    source = notebooks.read(Path(app.srcdir, file))
    if page.startswith("exercises/"):
        return edition.notebook(exercises.for_students(source), file)
    built = BeautifulSoup(Path(app.outdir, f"{page}.html").read_bytes(), "html.parser")
    notebook = edition.notebook(source, file, built)
    plain.store_outputs(
        notebook, notebooks.read(Path(app.outdir).parent / "jupyter_execute" / file)
    )
    for cell in notebook.cells:
        if cell.metadata.get("jupyter", {}).get("source_hidden"):  # Colab folds a cell another way
            title = "A check on the text" if "course.guard()" in cell.source else "Folded code"
            cell.source, cell.metadata["cellView"] = f"# @title {title}\n{cell.source}", "form"
    return notebook


def write(app: Sphinx, error: Exception | None) -> None:
    """Write the folder anew, and put each notebook where the toolbar's download looks too."""
    for solved in Path(app.outdir).glob("_sources/exercises/*.ipynb"):
        solved.unlink()
    if error or app.builder.name != "html" or app._warncount:
        return
    folder, site = Path(app.outdir, FOLDER), addresses.home().site
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    _write_wheel(folder / WHEEL)
    (folder / "requirements.txt").write_text(f"./{WHEEL}\nmatplotlib\nipywidgets\n")  # for Binder
    (folder / "runtime.txt").write_text("python-3.11\n")
    install = INSTALL.format(wheel=f"{site}{FOLDER}/{WHEEL}" if site else WHEEL)

    def link(_: str, target: str) -> str:
        page = target.rpartition(".")[0]
        return f"{site}{quote(page)}.html" if site and page in app.env.found_docs else ""

    edition = plain.Edition(Path(app.srcdir), link)
    for page in sorted(app.env.found_docs):
        if name := _name(app, page):
            notebook = _plain(app, edition, page)
            notebook.cells.insert(0, nbformat.v4.new_code_cell(install, id="install"))
            toolbar = Path(app.outdir, "_sources", f"{page}.ipynb")
            toolbar.parent.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, toolbar)
            shutil.copy(toolbar, folder / name)
