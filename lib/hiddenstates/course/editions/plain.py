"""Rewrite a notebook in the Markdown that every Jupyter knows, with no need of MyST."""

import copy
import json
import posixpath
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from bs4 import Tag
from nbformat import NotebookNode, v4

from hiddenstates.course import figures
from hiddenstates.course.editions import sources

DIRECTIVE = re.compile(
    r"^(?P<fence>`{3,}|:{3,})\{(?P<name>[\w:-]+)\} *(?P<title>[^\n]*)\n"
    r"(?P<options>(?::[\w-]+:[^\n]*\n)*)(?P<body>.*?)^(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
EQUATION = re.compile(r"\s*\$\$ \(([\w-]+)\)")
LINK = re.compile(r"\[([^\[\]]+)\]\(([\w./-]+\.(?:ipynb|md))(?:#[\w-]*)?\)")


class Edition:
    """The plain notebooks of one course folder.

    `link` takes the notebook that is being written and a file that it refers to, both as paths in
    the course folder. It gives an address, or nothing if the words should stand alone.
    """

    def __init__(self, root: Path, link: Callable[[str, str], str] = lambda *_: "") -> None:
        self.root, self.link = root, link

    @cached_property
    def labels(self) -> dict[tuple[str, str], str]:
        return sources.labels(self.root)

    @cached_property
    def works(self) -> dict[str, Any]:
        return sources.works(self.root)

    def notebook(self, source: NotebookNode, file: str, page: Tag | None = None) -> NotebookNode:
        """Return a plain copy. Its numbers are the stored ones, unless a built page is given."""
        plain, cited = copy.deepcopy(source), set[str]()
        values = (value for _, value in sources.numbers(source, page))

        def role(found: re.Match[str]) -> str:
            name, words = found.groups()
            if name == "eval":
                return figures.as_markdown(next(values))
            if not name.startswith("cite"):
                return self.labels.get((name, words)) or words.partition(" <")[0]
            keys = [key.strip().lower() for key in words.split(",")]
            cited.update(self.works.keys() & keys)
            return self._citation(keys, in_sentence=name == "cite:t")

        def link(found: re.Match[str]) -> str:
            target = posixpath.normpath(posixpath.join(posixpath.dirname(file), found[2]))
            return f"[{found[1]}]({address})" if (address := self.link(file, target)) else found[1]

        for cell in plain.cells:
            if cell.cell_type == "markdown":
                text = EQUATION.sub(self._tag, DIRECTIVE.sub(self._box, cell.source))
                cell.source = ROLE.sub(role, LINK.sub(link, text))
                cell.metadata.pop("user_expressions", None)
        if cited:
            lines = "\n".join(sorted(map(self._reference, cited)))
            plain.cells.append(v4.new_markdown_cell(f"## Works cited\n\n{lines}", id="works-cited"))
        return plain

    def _box(self, found: re.Match[str]) -> str:
        """Set a box between rules. Jupyter cannot find displayed maths inside a quotation."""
        label = re.search(r":label: (\S+)", found["options"])
        kind = found["name"].removeprefix("prf:").title().removeprefix("Admonition")
        name = self.labels.get(("prf:ref", label[1]), kind) if label else kind
        heading = ". ".join(filter(None, [name, found["title"].strip()]))
        return f"***\n\n**{heading}**\n\n{DIRECTIVE.sub(self._box, found['body']).strip()}\n\n***"

    def _tag(self, found: re.Match[str]) -> str:
        name = self.labels.get(("eq", found[1]), found[1]).strip("()")
        return f"\n\\tag{{{name}}}\n$$"

    def _named(self, key: str) -> tuple[str, str]:
        work = self.works.get(key)  # the build is what objects to an unknown key
        return (sources.authors(work), work.fields.get("year", "n.d.")) if work else (key, "?")

    def _citation(self, keys: list[str], *, in_sentence: bool) -> str:
        if in_sentence:
            return ", ".join("{} ({})".format(*self._named(key)) for key in keys)
        return f"({'; '.join(' '.join(self._named(key)) for key in keys)})"

    def _reference(self, key: str) -> str:
        fields = self.works[key].fields
        places = (fields.get(name) for name in ("journal", "booktitle", "publisher", "school"))
        parts = [fields.get("title"), next(filter(None, places), None)]
        text = " ".join(f"{sources.unicode(part).rstrip('.')}." for part in parts if part)
        address = f"https://doi.org/{fields['doi']}" if "doi" in fields else fields.get("url")
        words = f"- {self._citation([key], in_sentence=True)}. {figures.as_markdown(text)}"
        return f"{words} [Link](<{address}>)" if address else words


def store_outputs(notebook: NotebookNode, built: NotebookNode) -> None:
    """Give a notebook the outputs of the build's run, with each figure as a picture."""
    ours, theirs = ([c for c in nb.cells if c.cell_type == "code"] for nb in (notebook, built))
    for cell, ran in zip(ours, theirs, strict=False):  # the build adds a cell at the end
        cell.outputs, streams = [], set()
        for output in ran.outputs:
            if figure := DIRECTIVE.match(output.get("data", {}).get("text/markdown", "")):
                cell.outputs += _picture(figure)
            elif output.get("name") not in streams:  # MyST-NB merges a stream into its first piece
                cell.outputs.append(output)
                streams |= {output.name} if "name" in output else set()


def _picture(figure: re.Match[str]) -> list[NotebookNode]:
    """Undo `figures.myst_figure`. A slider becomes its first frame until the cell is run."""
    alt = json.loads(figure["options"].splitlines()[0].removeprefix(":alt:"))
    data, metadata = figures.picture(figure["title"].partition(",")[2], alt)
    caption, *slider = figure["body"].strip().split("\n\n")
    words = caption + " *Run this cell for the slider.*" * bool(slider)
    return [
        v4.new_output("display_data", data, metadata=metadata),
        v4.new_output("display_data", figures.captioned(words)),
    ]
