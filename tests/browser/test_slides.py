"""The decks, opened from files as they would be in a lecture room."""

import io

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from hiddenstates.course.editions import slides
from project import CHAPTERS, ROOT, in_ci

pytestmark = pytest.mark.browser
HTML = ROOT / "_build" / "html"
OVERFLOWING = """() => Reveal.getSlides().flatMap((slide, i) => {
    Reveal.slide(i, 0, 99);
    const out = [...slide.querySelectorAll("h1, h2, p, li, pre, table, img, input, mjx-math")]
        .filter(node => node.checkVisibility())
        .map(node => node.getBoundingClientRect())
        .some(box => box.left < 0 || box.top < 0 || box.right > 1260 || box.bottom > 700);
    const body = slide.querySelector(".body");
    const spills = [body.scrollHeight - body.clientHeight, body.scrollWidth - body.clientWidth];
    return out || Math.max(...spills) > 1 ? [i + 1] : [];
})"""


def show(page, chapter, query=""):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto((HTML / "slides" / f"{chapter.stem}.html").as_uri() + query)
    page.wait_for_function("window.Reveal?.isReady()")


@pytest.mark.parametrize(
    "chapter", [in_ci(i % 4 == 1, path, id=path.stem) for i, path in enumerate(CHAPTERS)]
)
def test_no_slide_overflows_or_shows_raw_maths(page, problems, chapter):
    show(page, chapter)
    assert page.evaluate(OVERFLOWING) == problems == []
    assert page.locator('mjx-merror, mjx-mtext[style*="red"]').count() == 0
    assert not {*"$\\@`"} & {*" ".join(page.locator(".slides :is(h2, p, li)").all_text_contents())}


def test_that_check_notices_a_slide_that_is_too_full(page):
    show(page, CHAPTERS[0])
    page.evaluate(
        "Reveal.getSlide(3).querySelector('.words').innerHTML += '<p>more</p>'.repeat(12)"
    )
    assert page.evaluate(OVERFLOWING) == [4]


def test_a_clicker_steps_through_and_the_arrows_move_a_slider(page, problems):
    show(page, CHAPTERS[1], "#/3")
    picture, control = page.locator(".present img"), page.locator(".present input")
    first = picture.get_attribute("src")
    page.keyboard.press("ArrowUp")
    assert picture.get_attribute("src") != first
    control.click(position={"x": 2, "y": 8})
    assert picture.get_attribute("src") == first
    expect(control).not_to_be_focused()
    for shown in range(3):
        page.keyboard.press("PageDown")
        expect(page.locator(".present h2")).to_contain_text("a year passes")
        expect(page.locator(".present .fragment.visible")).to_have_count(shown)
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    notes = opened.value.locator(".speaker-controls-notes")  # it loads the deck twice more
    expect(notes).to_contain_text("passing of time", timeout=120_000)
    assert problems == []


def test_a_deck_prints_with_one_page_for_each_slide(page):
    show(page, CHAPTERS[1], "?print-pdf")
    page.wait_for_selector(".pdf-page")
    printed = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True)))
    assert len(printed.pages) == page.locator(".pdf-page > section").count() > 20
    assert "The future is a gap too" in printed.pages[18].extract_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("@figure A caption that was reworded", "slide 2: @figure .* fits 0 things"),
        ("@equation t", "quote more of it"),
        ("It is @`no_such_number`.", "fits 0 things"),
        ("@picture gain", "use @code, @figure"),
    ],
)
def test_a_deck_that_has_drifted_is_refused(tmp_path, line, words):
    (tmp_path / "book").symlink_to(ROOT / "book")
    (tmp_path / "slides").mkdir()
    (tmp_path / "slides" / f"{CHAPTERS[1].stem}.md").write_text(f"## A slide\n\n{line}\n")
    with pytest.raises(ValueError, match=words):
        slides.deck(tmp_path, HTML, CHAPTERS[1].stem)
