"""Print the built pages with Chromium, and bind them into one PDF.

A browser already knows how to set our maths and figures, so no TeX is needed. static/paper.css
and static/paper.js turn a page for the screen into one for paper.
"""

import html
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urldefrag

from playwright.sync_api import Browser, Error, Page, sync_playwright
from pypdf import PdfReader, PdfWriter
from pypdf.generic import ArrayObject, NameObject
from tqdm import tqdm

from hiddenstates.course.files import replace

STATIC = Path(__file__).parents[1] / "static"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "microsoft-edge")
CONTENTS = """() => [...document.querySelectorAll(".bd-links :is(.caption-text, a.reference)")].map(
    node => [node.textContent.trim(), node.href ?? "", node.closest(".toctree-l2") !== null])"""

TERMS = """() => [...document.querySelectorAll(".indextable td > ul > li")].map(item => [
    item.firstChild.textContent.trim() || item.firstElementChild.textContent.trim(),
    [...item.querySelectorAll("a")].map(link => link.href)])"""


class Entry(NamedTuple):
    """A line of the contents. A part's heading has no address."""

    title: str
    address: str
    inner: bool


@contextmanager
def chromium() -> Iterator[Browser]:
    """Start the first browser that there is, with no way to reach the network."""
    named = os.environ.get("HIDDENSTATES_CHROMIUM")
    found = named or next(filter(None, map(shutil.which, BROWSERS)), None)
    places: list[dict[str, Any]] = [{"executable_path": shutil.which(found or "") or found}]
    places += [] if found else [{"channel": "chrome"}, {"channel": "msedge"}]
    with sync_playwright() as playwright:
        for place in places:
            try:
                closed = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
                browser = playwright.chromium.launch(args=[closed], **place)
            except Error:
                continue
            yield browser
            return
    raise ValueError(
        "The PDF is printed by Chromium, Chrome or Edge, and none would start. Install one, or run "
        "`python -m playwright install chromium`, or set HIDDENSTATES_CHROMIUM to its program."
    )


def require_browser() -> None:
    """Find out that there is no browser before the build, and not after it."""
    with chromium():
        pass


def _printed(page: Page, *, numbered: bool = False) -> PdfReader:
    footer = '<div style="margin: auto; font: 9pt sans-serif" class="pageNumber"></div>'
    content = page.pdf(
        format="A4",
        margin={"top": "20mm", "bottom": "22mm", "left": "22mm", "right": "22mm"},
        print_background=not numbered,
        display_header_footer=numbered,
        header_template="<span></span>",
        footer_template=footer,
    )
    return PdfReader(io.BytesIO(content))


def wait_for_maths(page: Page) -> None:
    """Wait for MathJax. Its promise alone will not do, since that can be kept before it starts."""
    page.wait_for_function(
        "() => !document.querySelector('.math') || document.querySelector('mjx-container')"
    )
    page.evaluate("window.MathJax?.startup?.promise")


def _append(book: PdfWriter, page: Page, address: str, starts: dict[str, int]) -> list[Entry]:
    """Print a page, note where it and each of its targets fall, and list its sections."""
    page.goto(address)
    wait_for_maths(page)
    page.add_style_tag(path=STATIC / "paper.css")
    prefix, sections = page.evaluate((STATIC / "paper.js").read_text(encoding="utf-8"))
    printed, starts[address] = _printed(page), len(book.pages)
    for name, place in printed.named_destinations.items():
        target = name.removeprefix("/").removeprefix(f"{prefix}-")
        sheet = printed.get_destination_page_number(place) or 0
        starts[f"{address}#{target}"] = starts[address] + sheet
    book.append(printed)
    places = [(f"{address}#{name.removeprefix(f'{prefix}-')}", words) for name, words in sections]
    return [Entry(words, place, True) for place, words in places if place in starts]


def _print_lines(page: Page, kind: str, lines: list[str]) -> PdfReader:
    page.goto("about:blank")
    page.set_content(f'<body class="{kind}">{"".join(lines)}')
    page.add_style_tag(path=STATIC / "paper.css")
    return _printed(page)


def _index(page: Page, address: str, starts: dict[str, int]) -> list[str]:
    """Write the site's index of terms with page numbers."""
    page.goto(address)
    lines = []
    for term, places in page.evaluate(TERMS):
        sheets = {starts[place] + 1: html.escape(place) for place in places if place in starts}
        links = [f'<a href="{place}">{sheet}</a>' for sheet, place in sorted(sheets.items())]
        lines += [f"<p>{html.escape(term)}, {', '.join(links)}</p>"] * bool(links)
    return lines


def _front(page: Page, title: str, entries: list[Entry], starts: dict[str, int]) -> PdfReader:
    lines = [
        f'<a class="{"inner" * inner}" href="{html.escape(address)}">'
        f"<span>{html.escape(name)}</span><span>{starts[address] + 1}</span></a>"
        if address
        else f"<h3>{html.escape(name)}</h3>"
        for name, address, inner in entries
    ]
    return _print_lines(
        page, "hs-front", [f"<h1>{html.escape(title)}</h1><h2>Contents</h2>", *lines]
    )


def _link_inwards(book: PdfWriter, starts: dict[str, int]) -> None:
    """Send links between pages to their place in the PDF. None may name a file on this computer."""
    for sheet in book.pages:
        kept = ArrayObject()
        for reference in sheet.annotations or []:
            link = reference.get_object()
            address = str(link["/A"].get("/URI", "")) if "/A" in link else ""
            if address.startswith("file:"):
                whole = starts.get(unquote(urldefrag(address).url))
                if (start := starts.get(unquote(address), whole)) is None:
                    continue
                del link["/A"]
                target = book.pages[start].indirect_reference
                link[NameObject("/Dest")] = ArrayObject([target, NameObject("/Fit")])
            kept.append(reference)
        sheet[NameObject("/Annots")] = kept


def print_book(pages: Path, file: Path) -> int:
    """Write the PDF, with contents, bookmarks, an index and page numbers, and return its length."""
    book, starts = PdfWriter(), dict[str, int]()
    with chromium() as browser:
        page = browser.new_page(color_scheme="light")
        page.set_default_timeout(300_000)
        page.goto((pages / "index.html").as_uri())
        page.wait_for_selector("article.bd-article")  # the first page may be a redirection
        first, title = page.url, page.title().rpartition(" — ")[2]
        listed = [
            Entry(name, urldefrag(url).url, inner) for name, url, inner in page.evaluate(CONTENTS)
        ]
        opening = Entry(page.title().rpartition(" — ")[0], first, False)
        entries = [opening, *(entry for entry in listed if entry.address != first)]
        addresses = [entry.address for entry in entries if entry.address]
        sections = {
            address: _append(book, page, address, starts)
            for address in tqdm(addresses, unit="page", leave=False, disable=None)
        }
        if lines := _index(page, index := (pages / "genindex.html").as_uri(), starts):
            starts[index] = len(book.pages)
            entries.append(Entry("Index", index, False))
            book.append(_print_lines(page, "hs-index", ["<h1>Index</h1>", *lines]))

        page.goto("about:blank")
        page.set_content('<div style="break-after: page">&nbsp;</div>' * len(book.pages))
        for sheet, number in zip(book.pages, _printed(page, numbered=True).pages, strict=False):
            sheet.merge_page(number, over=False)
            sheet.compress_content_streams()
        front = _front(page, title, entries, starts)

    book.merge(0, front)
    shift, chapter = len(front.pages), None
    for name, address, inner in entries:
        if address:
            mark = book.add_outline_item(
                title=name,
                page_number=shift + starts[address],
                parent=chapter if inner else None,
                is_open=False,
            )
            chapter = chapter if inner else mark
            for section in sections.get(address, []):
                book.add_outline_item(
                    title=section.title, page_number=shift + starts[section.address], parent=mark
                )
    _link_inwards(book, {unquote(address): shift + start for address, start in starts.items()})
    book.set_page_label(0, shift - 1, style="/r")  # type: ignore[arg-type]
    book.set_page_label(shift, len(book.pages) - 1, style="/D", start=1)  # type: ignore[arg-type]
    book.add_metadata({"/Title": title})
    book.write(content := io.BytesIO())
    replace(file, content.getvalue())
    return len(book.pages)
