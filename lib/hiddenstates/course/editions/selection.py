"""Build some of the chapters, under the numbers that they have in the whole book."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform

from hiddenstates.course.editions import sources

PAGES = (".ipynb", ".md")


def _entries(node: Any) -> list[Any]:
    """List what is directly below an entry of the table of contents."""
    keys = ("parts", "chapters", "sections", "subtrees", "entries")
    return [entry for key in keys for entry in node.get(key) or []]


def _numbers(node: Any) -> set[int]:
    own = sources.number(str(node.get("file", "")))
    return {own} if own else {n for entry in _entries(node) for n in _numbers(entry)}


def _read(text: str, known: set[int]) -> set[int]:
    chosen: set[int] = set()
    for item in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,6})\s*(?:[-–]\s*(\d{1,6})\s*)?", item)
        if not found or (first := int(found[1])) > (last := int(found[2] or first)):
            raise ValueError(f"--chapters has {item!r}; give numbers and ranges, like 1-5,12,15.")
        chosen |= {*range(first, last + 1)}
    if unknown := chosen - known:
        have = f"choose from {min(known)} to {max(known)}" if known else "list some in it"
        raise ValueError(f"--chapters has {min(unknown)}, which is not in _toc.yml; {have}.")
    return chosen


def _prune(node: Any, chosen: set[int]) -> None:
    """Drop what holds only chapters that are left out, and the opening of a part that is."""
    for entries in (value for value in node.values() if isinstance(value, list)):
        kept: list[Any] = []
        before: Any = {}
        for entry in entries:
            if not (numbers := _numbers(entry)) or numbers & chosen:
                kept.append(entry)
            elif "caption" in before and "caption" not in entry and kept and kept[-1] is before:
                kept.pop()
            before = entry
        entries[:] = kept
        for entry in kept:
            _prune(entry, chosen)


def contents(root: Path, chapters: str) -> str:
    """Give the table of contents of a selection like ``1-5,12``, or refuse it."""
    try:
        toc = yaml.safe_load((root / "_toc.yml").read_text(encoding="utf-8"))
        known = _numbers(toc)
    except (yaml.YAMLError, AttributeError, TypeError) as error:
        raise ValueError(f"_toc.yml cannot be read; correct it.\n{error}") from None
    _prune(toc, _read(chapters, known))
    return yaml.safe_dump(toc, sort_keys=False)


_labels = cache(sources.labels)


class Unlink(SphinxPostTransform):
    """Leave only the words of a link to a page that exists but is not being built."""

    default_priority = 5  # before any link is resolved

    def run(self, **_: Any) -> None:
        """Replace the links of one page."""
        if not self.config.hs_selection:
            return
        root = Path(self.env.srcdir)
        built = {sources.number(page) for page in self.env.found_docs}
        pages = (path.relative_to(root) for path in root.glob("*/*.*") if path.suffix in PAGES)
        left_out = {page.with_suffix("").as_posix() for page in pages} - self.env.found_docs
        for link in list(self.document.findall(addnodes.pending_xref)):
            target = link["reftarget"]
            if link["reftype"] == "eq" or link["refdomain"] == "prf":
                words = _labels(root).get(
                    ("eq" if link["reftype"] == "eq" else "prf:ref", target), ""
                )
                if (chapter := re.search(r"(\d+)\.", words)) and int(chapter[1]) not in built:
                    link.replace_self(nodes.Text(words))
            elif link["refdomain"] == "doc" and target in left_out:
                link.replace_self(link[0])


def keep_numbers(app: Sphinx, env: Any) -> list[str]:
    """Sphinx has numbered the chapters from 1. Give each its own number back."""
    for page, sections in env.toc_secnumbers.items():
        if not app.config.hs_selection or not (chapter := sources.number(page)):
            continue
        for numbers in (sections, *env.toc_fignumbers.get(page, {}).values()):
            numbers.update({key: (chapter, *old[1:]) for key, old in numbers.items() if old})
        for node in (env.titles[page], *env.tocs[page].findall(nodes.reference)):
            if node.get("secnumber"):
                node["secnumber"] = [chapter, *node["secnumber"][1:]]
    return []
