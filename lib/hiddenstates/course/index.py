"""Make the book's index from its glossary, so that notebooks need no markup for it.

A section is entered under a term if it has the term in its heading, or in the italics that mark a
definition.
"""

import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes

from hiddenstates.course.editions import sources


def _is_section(node: nodes.Element) -> bool:
    """An algorithm's box holds a section too, but one with no heading."""
    return isinstance(node, nodes.section) and isinstance(node[0], nodes.title)


def _marks(tree: nodes.document) -> Iterator[tuple[Any, str]]:
    for node in tree.findall(lambda node: isinstance(node, nodes.title | nodes.emphasis)):
        section = node.parent
        while section is not None and not _is_section(section):
            section = section.parent
        if section is not None and (section is node.parent or isinstance(node, nodes.emphasis)):
            yield section, node.astext().replace("’", "'")


def enter_terms(app: Any, env: Any) -> None:
    """Replace each chapter's entries. This runs at every build, since the glossary may change."""
    terms = [name for kind, name in env.domaindata["std"]["objects"] if kind == "term"]
    for page in env.found_docs:
        if not (page.startswith("book/") and (chapter := sources.number(page))):
            continue
        found = {  # the number is padded so that 2 sorts before 10
            (f"{term}; Chapter {chapter:>2}: {section[0].astext()}", section["ids"][0])
            for section, words in _marks(env.get_doctree(page))
            for term in terms
            if re.search(rf"\b{re.escape(term)}s?\b", words, re.IGNORECASE)
        }
        entries = [("single", words, target, "", None) for words, target in sorted(found)]
        env.domaindata["index"].setdefault("entries", {})[page] = entries
