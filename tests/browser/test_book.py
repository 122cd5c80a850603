"""The built book, as a reader with no network meets it."""

import ast
import re
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from bs4 import BeautifulSoup
from nbgrader.utils import is_solution
from playwright.sync_api import expect

from hiddenstates.course import exercises, settings
from hiddenstates.course.commands.paper import wait_for_maths
from hiddenstates.course.editions import sources
from project import CHAPTERS, EXERCISES, ROOT, in_ci, read

pytestmark = pytest.mark.browser

HTML = ROOT / "_build" / "html"


def address(path):
    return f"{path.parent.name}/{path.stem}.html"


PAGES = [
    address(path) for path in [*CHAPTERS, *EXERCISES, *sorted((ROOT / "book").glob("[a-z]*.[mi]*"))]
]
EXTRAS = ["index.html", "search.html", "genindex.html"]
TARGETED = "book/reference.html#hiddenstates.kalman_filter"
UNFOLD = """() => {
    document.querySelectorAll("article details").forEach(fold => fold.open = true);
    document.querySelectorAll(".toggle-hidden > .admonition-title").forEach(title => title.click());
}"""
SAMPLE = re.compile("/(02|11|23|index)")  # the pages that Chromium opens in every run


def visit(page, url):
    page.goto(url, wait_until="networkidle")
    wait_for_maths(page)


def unrendered_maths(page):
    """Find formulas that were not typeset, had an error or an unknown command, or stayed raw."""
    return page.evaluate(
        r"""() => {
        const article = document.querySelector("article") ?? document.querySelector("main");
        const broken = 'mjx-merror, mjx-mtext[style*="red"]';
        const bad = [...article.querySelectorAll(".math")]
            .filter(m => !m.querySelector("mjx-container") || m.querySelector(broken));
        const prose = article.cloneNode(true);
        prose.querySelectorAll(".math, pre, code, script").forEach(node => node.remove());
        const raw = prose.textContent.match(/\$.{0,30}|\\[a-z]{2,}|\{[a-z:]+\}`/g) ?? [];
        return [...bad.map(m => m.textContent), ...raw];
    }"""
    )


def overflowing(page):
    """Find what sticks out of the window, other than inside a box that scrolls sideways."""
    return page.evaluate(
        """() => {
        const edge = document.documentElement.clientWidth + 1;
        const article = document.querySelector("article");
        const scrolls = node => node !== article && (
            /auto|scroll/.test(getComputedStyle(node).overflowX) || scrolls(node.parentElement));
        const out = [...article.querySelectorAll("*:not(mjx-assistive-mml, mjx-assistive-mml *)")]
            .filter(node => node.checkVisibility({opacityProperty: true, visibilityProperty: true}))
            .filter(node => node.getBoundingClientRect().right > edge)
            .filter(node => !scrolls(node.parentElement))
            .map(node => node.outerHTML.slice(0, 80));
        return document.documentElement.scrollWidth > edge ? ["the page", ...out] : out;
    }"""
    )


@cache
def parsed(file):
    return BeautifulSoup(file.read_text(encoding="utf-8"), "html.parser")


def broken_links(file):
    for link in parsed(file).select("a[href]"):
        url = urlsplit(link["href"])
        if url.scheme:
            continue
        target = (file.parent / unquote(url.path)).resolve() if url.path else file
        if not target.is_file() or (
            url.fragment and not parsed(target).find(id=unquote(url.fragment))
        ):
            yield link["href"]


@pytest.mark.parametrize("name", [in_ci(SAMPLE.search(name), name) for name in PAGES])
def test_a_page_loads_cleanly_with_its_maths_and_fits_a_phone(page, problems, site, name):
    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, site + name)
    page.evaluate(UNFOLD)
    assert unrendered_maths(page) == problems == overflowing(page) == []


@pytest.mark.parametrize("name", EXTRAS)
def test_the_other_pages_load_cleanly(page, problems, site, name):
    visit(page, site + name)
    assert unrendered_maths(page) == problems == []


@pytest.mark.parametrize("name", PAGES + EXTRAS)
def test_no_link_is_broken(name):
    assert list(broken_links(HTML / name)) == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_light_and_its_figures_are_described(name):
    assert (HTML / name).stat().st_size < 3_000_000
    for picture in parsed(HTML / name).select("article img"):
        assert 10 < len(picture["alt"]) < 300
        assert picture.find_parent("figure").select_one(".caption-text").text


@pytest.mark.parametrize(
    "chapter",
    [
        in_ci(SAMPLE.search(address(path)), path, id=address(path))
        for path in [ROOT / "book" / "index.ipynb", *CHAPTERS]
    ],
)
def test_sliders_work_from_a_file_by_key_and_mouse_and_alone(page, problems, chapter):
    visit(page, (HTML / address(chapter)).as_uri())
    figures = page.locator("figure:has(input[type=range])")
    assert figures.count() == str(read(chapter)).count("[Slider over") > 0

    def pictures():
        return page.locator("figure img").evaluate_all("all => all.map(picture => picture.src)")

    for figure in figures.all():
        control, picture = figure.locator("input"), figure.locator("img")
        control.press("Home")
        before, first, seen = pictures(), picture.screenshot(), {picture.get_attribute("src")}
        for _ in range(int(control.get_attribute("max"))):
            control.press("ArrowRight")
            seen.add(picture.get_attribute("src"))
        assert len(seen) == int(control.get_attribute("max")) + 1
        assert picture.screenshot() != first
        assert sum(a != b for a, b in zip(before, pictures(), strict=True)) == 1
        control.click(position={"x": 2, "y": 10})
        assert pictures() == before
    assert unrendered_maths(page) == problems == []


@pytest.mark.parametrize("source", EXERCISES[::6], ids=address)
def test_solutions_unfold(page, site, source):
    visit(page, site + address(source))
    solutions = page.locator("div.solution")
    headings = [cell for cell in read(source).cells if exercises.HEADING.match(cell.source)]
    assert solutions.count() == len(headings)
    for cell, title in zip(
        headings, page.locator("div.exercise > .admonition-title").all(), strict=True
    ):
        expect(title).to_contain_text(re.search(r"Exercise [\d.]+", cell.source)[0])
    for solution in solutions.all():
        assert solution.bounding_box()["height"] < 70
        solution.locator(".admonition-title").first.click()
        page.wait_for_function("box => box.offsetHeight > 120", arg=solution.element_handle())


@pytest.mark.parametrize("source", EXERCISES, ids=address)
def test_each_exercise_has_its_solution_and_no_download_has_any(source):
    file = HTML / address(source)
    headings = [cell for cell in read(source).cells if exercises.HEADING.match(cell.source)]
    assert len(parsed(file).select("div.solution")) == len(headings)
    blank = [cell for cell in exercises.for_students(read(source)).cells if is_solution(cell)]
    for place in (".hs-launch a[href$=ipynb][download]", "a.btn-download-source-button"):
        handout = read(file.parent / parsed(file).select_one(place)["href"])
        assert list(filter(is_solution, handout.cells)) == blank
        assert "HIDDEN TESTS" not in str(handout)


def test_the_index_leads_to_the_section_that_defines_a_term():
    term = parsed(HTML / "genindex.html").find("strong", string="detailed balance")
    links = [link["href"] for link in term.find_parent("li").select("a")]
    assert "book/05-gibbs-and-ffbs.html#the-joint-scheme" in links


def test_search_finds_the_kalman_gain(page, problems, site):
    visit(page, site + PAGES[0])
    page.get_by_role("button", name="Search").first.click()
    page.keyboard.type("Kalman gain")
    page.keyboard.press("Enter")
    page.wait_for_url(re.compile("search.html"))
    first = page.locator("#search-results li a").first
    expect(first).to_have_attribute("href", re.compile("book/02-kalman-filter"))
    assert problems == []


@pytest.mark.parametrize("source", CHAPTERS + EXERCISES, ids=address)
def test_numbers_stored_for_jupyterlab_are_those_of_the_book(source):
    if settings.seed_shift() or settings.size_name() != "class":
        pytest.skip("stored numbers hold for the default seed and size")
    page = parsed(HTML / address(source))
    stored = [
        item for cell in read(source).cells for item in cell.metadata.get("user_expressions", [])
    ]
    values = {str(ast.literal_eval(item.result.data["text/plain"])) for item in stored}
    assert values == {node.text for node in page.select("span.output.text_plain")}


def test_search_results_have_no_tex(page, site):
    visit(page, f"{site}search.html?q=persistence")
    summaries = page.locator("#search-results p.context")
    expect(summaries.nth(10)).to_be_visible()
    text = " ".join(summaries.all_inner_texts())
    assert "φ" in text
    assert not re.search(r"\\|_\{", text)


@pytest.mark.parametrize("theme", ["light", "dark"])
@pytest.mark.parametrize(
    "name",
    [
        in_ci(re.search("book/02|/index", name), name)
        for name in [*PAGES, "search.html?q=gain", "genindex.html", TARGETED]
    ],
)
def test_text_has_the_contrast_of_wcag_aa(page, site, name, theme):
    page.emulate_media(color_scheme=theme)
    visit(page, site + name)
    page.evaluate(UNFOLD)
    page.wait_for_timeout(500)  # for colours that fade in
    found = Axe().run(page, options={"runOnly": ["color-contrast"]}).response
    assert found["passes"]
    assert [n["failureSummary"] + n["html"] for v in found["violations"] for n in v["nodes"]] == []


@pytest.mark.parametrize("chapter", CHAPTERS, ids=address)
def test_a_plain_notebook_has_the_pages_figures_and_numbers(chapter):
    page, notebook = parsed(HTML / address(chapter)), read(HTML / "notebooks" / chapter.name)
    outputs = [output.get("data", {}) for c in notebook.cells for output in c.get("outputs", [])]
    pictures = [
        f"data:image/png;base64,{data['image/png']}" for data in outputs if "image/png" in data
    ]
    assert pictures == [picture["src"] for picture in page.select("article img")]
    text = sources.prose(notebook)
    numbers = [node.text.strip("()#") for node in page.select(".eqno")]
    assert re.findall(r"\\tag\{(.*)\}", text) == numbers
    boxes = [node.text.strip() for node in page.select(".proof .caption-number")]
    assert re.findall(r"\*\*((?:Algorithm|Proposition) \d+\.\d+)", text) == boxes
    links = [node.text for node in page.select("a.reference.internal")]
    assert all(words in text for words in links if words.startswith(("Algorithm", "Proposition")))
    assert str(notebook).count("✓") == page.select_one("article").text.count("✓")


def test_these_checks_notice_planted_faults(page, problems, site, tmp_path):
    visit(page, site + PAGES[0])
    page.evaluate(
        r"""async () => {
        document.querySelector("article").insertAdjacentHTML("beforeend",
            `<span class="math">\\(\\nosuchcommand\\)</span><p>$raw$</p>
             <p style="width: 3000px">wide</p><img src="missing.png">`);
        await MathJax.typesetPromise();
        console.error("planted");
    }"""
    )
    page.wait_for_timeout(500)
    assert len(unrendered_maths(page)) == 2
    assert overflowing(page)
    assert "console: planted" in problems
    assert any(problem.startswith("404") for problem in problems)
    (tmp_path / "a.html").write_text('<a href="b.html"></a><a href="#gone"></a><a href="#"></a>')
    assert list(broken_links(tmp_path / "a.html")) == ["b.html", "#gone"]
