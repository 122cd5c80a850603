"""What a chapter's MyST refers to, found without a build: labels, cited works and numbers."""

import ast
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from bs4 import Tag
from nbformat import NotebookNode
from pybtex.database import parse_file
from pybtex.exceptions import PybtexError
from pybtex.richtext import Text

from hiddenstates.course import notebooks

LABELLED = re.compile(
    r"\$\$ \((?P<equation>[\w-]+)\)|\{prf:(?P<kind>\w+)\}.*\n(?::label: (?P<box>\S+))?"
)


def number(page: str | Path) -> int:
    """Give the chapter that a file belongs to, or 0 if its name does not start with one."""
    found = re.match(r"(\d+)-", Path(page).name)
    return int(found[1]) if found else 0


def deck_of(root: Path, page: str) -> str:
    """Name the page of a chapter's slides, if it has any."""
    deck = f"slides/{Path(page).name}"
    return deck if page.startswith("book/") and (root / f"{deck}.md").is_file() else ""


def chapters(root: Path) -> list[Path]:
    """List the chapters' notebooks."""
    return [path for path in sorted(root.glob("book/*.ipynb")) if number(path)]


def prose(notebook: NotebookNode) -> str:
    """Join the Markdown cells."""
    return "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def labels(root: Path) -> dict[tuple[str, str], str]:
    """Give the words for each role and label, such as "(2.1)" or "Algorithm 2.1"."""
    names = {}
    for path in [*chapters(root), *root.glob("book/*.md")]:
        counts: Counter[str] = Counter()
        with suppress(ValueError):  # a damaged page is named when its own turn comes
            text = path.read_text("utf-8") if path.suffix == ".md" else prose(notebooks.read(path))
            for found in LABELLED.finditer(text):
                counts[kind := found["kind"]] += 1
                count = ".".join(str(part) for part in (number(path), counts[kind]) if part)
                name = f"{kind.title()} {count}" if kind else f"({count})"
                names[("prf:ref", found["box"]) if kind else ("eq", found["equation"])] = name
    return names


def works(root: Path) -> dict[str, Any]:
    """Read the bibliography, by keys in lower case."""
    found: dict[str, Any] = {}
    for path in root.glob("book/*.bib"):
        try:
            found |= parse_file(path, encoding="utf-8").entries
        except PybtexError as error:
            raise ValueError(f"book/{path.name} cannot be read ({error}); correct it.") from None
    return {key.lower(): entry for key, entry in found.items()}


def unicode(latex: str) -> str:
    """Turn a field of the bibliography into text."""
    return str(Text.from_latex(latex))


def authors(work: Any) -> str:
    """Name a work's authors as a citation does."""
    people = work.persons.get("author") or work.persons.get("editor") or []
    names = [unicode(" ".join(one.prelast_names + one.last_names)) for one in people]
    return f"{names[0]} et al." if len(names) > 2 else " and ".join(names)


def numbers(notebook: NotebookNode, page: Tag | None = None) -> list[tuple[str, str]]:
    """Pair each inline expression with its value on the built page, or else its stored one."""
    expressions, values = [], []
    for cell in (cell for cell in notebook.cells if cell.cell_type == "markdown"):
        stored = {
            item["expression"]: item["result"].get("data", {}).get("text/plain")
            for item in cell.metadata.get("user_expressions", [])
        }
        for expression in notebooks.EXPRESSION.findall(cell.source):
            text = stored.get(expression) or repr(expression)  # it has never been refreshed
            expressions.append(expression)
            values.append(ast.literal_eval(text) if text.startswith(("'", '"')) else text)
    built = [node.text for node in page.select("span.output.text_plain")] if page else []
    return list(zip(expressions, built if len(built) == len(values) else values, strict=True))
