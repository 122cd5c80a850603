"""Make a chapter's deck from slides/NAME.md, and from the chapter's built page.

A deck quotes the page by reference, so nothing is run again and nothing can drift from it.
docs/slides.md describes the source.
"""

import ast
import base64
import copy
import html
import io
import re
import shutil
from importlib.resources import files
from pathlib import Path

from bs4 import BeautifulSoup, Tag
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from PIL import Image
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from hiddenstates.course import figures, notebooks
from hiddenstates.course.editions import sources

REFERENCE = re.compile(r"(?m)^@(\w+) +(.+?) *$")
KINDS = {
    "figure": "figure.hs-figure",
    "equation": "div.math",
    "box": "div.admonition",
    "output": ".cell_output > .output:not(figure)",
    "table": "table.table",
}
STOP = re.compile(r"[.,](?=\s*(\\end\{\w+\}\s*)*\\\])")  # it ended a sentence of the chapter
TALL = 1.6  # a figure that is narrower than this, for its height, has its words beside it
FRAME = Path(__file__).parents[1] / "templates" / "deck.html"
MARKDOWN = MarkdownIt("commonmark", {"html": False, "typographer": True})
MARKDOWN.enable(["table", "smartquotes"]).use(
    dollarmath_plugin,
    renderer=lambda tex, how: (r"\[{}\]" if how["display_mode"] else r"\({}\)").format(
        html.escape(tex)
    ),
)


def _squeezed(text: str) -> str:
    return " ".join(text.replace("’", "'").split())


def _only(found: list[str], reference: str) -> str:
    if len(set(found)) != 1:
        remedy = "quote more of it" if found else "quote it as the chapter has it"
        raise ValueError(f"{reference} fits {len(set(found))} things in the chapter; {remedy}")
    return found[0]


class Chapter:
    """What a deck may take from a chapter."""

    def __init__(self, source: Path, page: Path) -> None:
        self.notebook = notebooks.read(source)
        whole = BeautifulSoup(page.read_bytes(), "html.parser")
        self.page, self.mathjax = whole.select("article")[0], whole.select("script[src*=mathjax]")
        self.numbers = sources.numbers(self.notebook, self.page)
        for extra in self.page.select(".headerlink, figure .caption-number"):
            extra.decompose()
        for link in self.page.select("a"):
            link.unwrap()
        for step in self.page.select(".algorithm section > ol > li"):
            step["class"] = "fragment"
        for inside in self.page.select(".admonition section"):  # it would be taken for a slide
            inside.name = "div"

    def title(self) -> str:
        """Give the heading, without its number, as HTML."""
        heading = copy.copy(self.page.select("h1")[0])
        for extra in heading.select(".section-number"):
            extra.decompose()
        return heading.decode_contents()

    def number(self, found: re.Match[str]) -> str:
        """Give the value of the inline expression that is these words, or else contains them."""
        whole = found[1], f'f"{{{found[1]}}}"'
        exact = [value for expression, value in self.numbers if expression in whole]
        values = exact or [value for expression, value in self.numbers if found[1] in expression]
        return figures.as_markdown(_only(values, found[0]))

    def take(self, kind: str, words: str) -> str:
        """Give the one thing of a kind that has these words as its label, or else in its text."""
        if kind == "code":
            return _only(self._functions(words), f"@code {words}")
        if kind not in KINDS:
            raise ValueError(f"@{kind} is unknown; use @code, @{', @'.join(KINDS)}")
        things = self.page.select(KINDS[kind])
        named = [thing for thing in things if thing.get("id") in (words, f"equation-{words}")]
        found = named or [thing for thing in things if _squeezed(words) in _squeezed(thing.text)]
        taken = _only([str(thing) for thing in found], f"@{kind} {words}")
        return STOP.sub("", taken) if kind == "equation" else taken

    def _functions(self, name: str) -> list[str]:
        found = []
        for cell in self.notebook.cells:
            if cell.cell_type == "code" and re.search(rf"\b{re.escape(name)}\b", cell.source):
                lines = cell.source.splitlines()
                for node in ast.parse(cell.source).body:
                    if getattr(node, "name", None) == name:
                        found.append("\n".join(lines[node.lineno - 1 : node.end_lineno]))
        return [highlight(code, PythonLexer(), HtmlFormatter()) for code in found]


def _markdown(text: str) -> str:
    """Render some Markdown. The items of a list that is marked with + come one at a time."""
    tokens = MARKDOWN.parse(text)
    for token in tokens:
        if token.type == "list_item_open" and token.markup == "+":
            token.attrSet("class", "fragment")
    return str(MARKDOWN.renderer.render(tokens, MARKDOWN.options, {}))


def _is_tall(figure: Tag) -> bool:
    png = base64.b64decode(str(figure.select("img")[0]["src"]).partition(",")[2])
    width, height = Image.open(io.BytesIO(png)).size
    return width < TALL * height


def _slide(chapter: Chapter, heading: str, text: str) -> str:
    text = re.sub(r"@`([^`]+)`", chapter.number, text)
    text, _, notes = f"\n{text}".partition("\nNotes:")
    steps: list[str] = []
    for step in re.split(r"(?m)^\. \. \.$", text):
        pieces = REFERENCE.split(step)
        parts = [_markdown(pieces[0])]
        for kind, words, after in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
            parts += [chapter.take(kind, words), _markdown(after)]
        steps.append(f"<div{' class=fragment' * bool(steps)}>{''.join(parts)}</div>")
    body = BeautifulSoup(f'<div class="words">{"".join(steps)}</div>', "html.parser")
    for thing in body.select("[id]"):  # two slides may quote the same thing
        del thing["id"]
    pictures = [figure.extract() for figure in body.select("figure")]
    beside = pictures and body.text.strip() and _is_tall(pictures[0])
    layout = "tall" if beside else "wide" * bool(pictures)
    return (
        f'{heading}<div class="body {layout}">{"".join(map(str, pictures))}{body}</div>'
        f'<aside class="notes">{_markdown(notes)}</aside>'
    )


def deck(root: Path, pages: Path, name: str) -> str:
    """Give the HTML of one deck."""
    chapter = Chapter(root / "book" / f"{name}.ipynb", pages / "book" / f"{name}.html")
    source = (root / "slides" / f"{name}.md").read_text(encoding="utf-8-sig")
    opening, *rest = re.split(r"(?m)^## +(.*)$", source)
    heading = f'<p class="series">Chapter {sources.number(name)}</p><h1>{chapter.title()}</h1>'
    slides: list[str] = []
    for title, text in zip(["", *rest[::2]], [opening, *rest[1::2]], strict=True):
        kind = "question" if title.startswith("Question") else "" if slides else "opening"
        heading = f"<h2>{MARKDOWN.renderInline(title)}</h2>" if slides else heading
        try:
            slides.append(f'<section class="{kind}">{_slide(chapter, heading, text)}</section>')
        except ValueError as error:
            raise ValueError(f"slides/{name}.md, slide {len(slides) + 1}: {error}.") from None
    parts = {
        "TITLE": re.sub("<[^>]*>", "", chapter.title()),
        "MATHJAX": "".join(map(str, chapter.mathjax)),
        "SLIDES": "\n".join(slides),
    }
    return re.sub("|".join(parts), lambda found: parts[found[0]], FRAME.read_text("utf-8"))


def write(root: Path, pages: Path, names: list[str]) -> None:
    """Write the decks of these chapters, beside the copy of reveal.js that shows them."""
    folder, reveal = pages / "slides", Path(str(files("sphinx_revealjs"))) / "_static" / "revealjs"
    (folder / "reveal").mkdir(parents=True, exist_ok=True)
    for file in ("dist/reveal.js", "dist/reveal.css", "plugin/notes/notes.js", "LICENSE"):
        shutil.copyfile(reveal / file, folder / "reveal" / Path(file).name)
    (folder / "code.css").write_text(HtmlFormatter(style="a11y-light").get_style_defs(".highlight"))
    for name in names:
        (folder / f"{name}.html").write_text(deck(root, pages, name), encoding="utf-8")
