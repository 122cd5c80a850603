"""Start a new chapter, and refresh the stored text of those that there are."""

import re
import tempfile
import unicodedata
from pathlib import Path

import nbformat
import yaml
from nbclient.exceptions import CellExecutionError

from hiddenstates.course import files, notebooks
from hiddenstates.course.editions import sources
from hiddenstates.course.figures import one_line

TEMPLATES = Path(__file__).parents[1] / "templates"


def refresh(root: Path, paths: list[Path]) -> None:
    """Refresh the stored text of the given notebooks, or of all of them."""
    for path in paths:
        if path.suffix != ".ipynb" or not path.is_file():
            raise ValueError(f"{path} is not a notebook; name one like book/01-local-level.ipynb.")
    for path in paths or sorted([*root.glob("book/*.ipynb"), *root.glob("exercises/*.ipynb")]):
        print(f"Running {path.resolve().parent.name}/{path.name}", flush=True)
        try:
            notebooks.refresh(path)
        except (CellExecutionError, ValueError) as error:
            message = f"{error}\n{path.name} did not run to its end, and is unchanged."
            raise ValueError(message) from None


def _entered(contents: str, name: str) -> str:
    """Add a chapter after the last numbered one. The rest of the text stays as it was typed."""
    entries = [f"- file: book/{name}", f"  sections: [{{file: exercises/{name}}}]"]
    # The entry runs on through the lines that are indented further than its dash.
    found = list(re.finditer(r"(?m)^( *)- +file: *[\"']?book/\d+-.*\n(?:\1 +\S.*\n)*", contents))
    if found:
        end, indent = found[-1].end(), found[-1][1]
        contents = contents[:end] + "".join(f"{indent}{e}\n" for e in entries) + contents[end:]
        try:
            yaml.safe_load(contents)
        except yaml.YAMLError as error:
            raise ValueError(f"_toc.yml cannot be read; correct it.\n{error}") from None
        return contents
    raise ValueError("_toc.yml has no line like '- file: book/01-local-level' to follow; add one.")


def new(root: Path, title: str) -> None:
    """Write a small working chapter and its exercises under the next number, and list them."""
    title = one_line("The title", title)
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode().lower()
    slug = "-".join(re.findall(r"[a-z0-9]+", plain))[:40].strip("-") or "chapter"
    taken = [p for kind in ("book", "exercises", "slides") for p in root.glob(f"{kind}/[0-9]*")]
    number = 1 + max(map(sources.number, taken), default=0)
    name, toc = f"{number:02}-{slug}", root / "_toc.yml"
    contents = _entered(toc.read_text(encoding="utf-8").rstrip("\n") + "\n", name)
    words = {
        "99": str(number),
        "NAME": name,
        "TITLE": re.sub(r"([\\`*_{}\[\]<>#$&|~])", r"\\\1", title),
    }

    def filled(text: str) -> str:
        return re.sub(r"(?<![\d.])99|NAME|TITLE", lambda found: words[found[0]], text)

    deck = filled((TEMPLATES / "slides.md").read_text(encoding="utf-8"))
    made = {root / "slides" / f"{name}.md": deck.encode()}
    with tempfile.TemporaryDirectory() as scratch:  # so that a failure leaves the course as it was
        for kind in ("book", "exercises"):
            notebook = nbformat.read(TEMPLATES / f"{kind}.ipynb", as_version=4)
            for cell in notebook.cells:
                cell.source = filled(cell.source)
            draft = Path(scratch) / kind / f"{name}.ipynb"
            files.write_new(draft, nbformat.writes(notebook).encode())
            refresh(root, [draft])
            made[root / kind / draft.name] = draft.read_bytes()
    files.change(made | {toc: contents.encode()})
    print(
        f"Chapter {number} is book/{name}.ipynb, with exercises/{name}.ipynb and slides/{name}.md."
    )
    print("It is in _toc.yml. The three work a small example, for you to replace with your own.")
