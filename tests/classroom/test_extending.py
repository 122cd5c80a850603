"""An instructor who adds a chapter, builds it with and without solutions, and prints it."""

import re

import pytest
import yaml
from bs4 import BeautifulSoup
from pypdf import PdfReader

from project import CHAPTERS, ROOT, contents, hiddenstates, python

pytestmark = pytest.mark.slow
TITLE = "Tails <b> & *99* $5: [x]"
NAME = f"{len(CHAPTERS) + 1}-tails-b-99-5-x"
SOLUTION = "Four times as many", "1 / C0 + t / V"
SHORT = f"""format: jb-book
root: book/front
chapters:
  - file: book/{NAME}
    sections: [{{file: exercises/{NAME}}}]
"""


@pytest.fixture(scope="module")
def extended(course):
    toc = course / "_toc.yml"
    toc.write_text(before := "# My comment\n" + toc.read_text())
    result = hiddenstates(course / "work", "new-chapter", TITLE)
    assert result.returncode == 0, result.stdout
    assert set(before.splitlines()) < set(toc.read_text().splitlines())
    entry = {"file": f"book/{NAME}", "sections": [{"file": f"exercises/{NAME}"}]}
    assert yaml.safe_load(toc.read_text())["parts"][-2]["chapters"][-1] == entry
    return course


@pytest.fixture(scope="module")
def built(extended):
    (extended / "_toc.yml").write_text(SHORT)
    (extended / "book" / "front.md").write_text(f"# Front\n\nSee [the chapter]({NAME}.ipynb).\n")
    result = hiddenstates(extended, "build", "--slides")
    assert result.returncode == 0, result.stdout
    return extended


@pytest.mark.sweep
def test_the_new_chapter_passes_the_books_tests_as_it_stands(extended):
    for name in ("project.py", "book/test_sources.py", "course/test_exercises.py"):
        (copy := extended / "tests" / name).parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes((ROOT / "tests" / name).read_bytes())
    (extended / "pyproject.toml").write_bytes((ROOT / "pyproject.toml").read_bytes())
    notebooks = [f"{kind}/{NAME}.ipynb" for kind in ("book", "exercises")]
    nbval = ["--nbval", "--nbval-current-env", *notebooks]
    for step in (
        ["ruff", "check", *notebooks],
        ["pytest", "tests", *nbval, "-k", f"{NAME} or contents"],
    ):
        result = python(extended, "-m", *step)
        assert result.returncode == 0, result.stdout
    assert int(re.search(r"(\d+) passed", result.stdout)[1]) > 20


@pytest.mark.sweep
def test_the_title_stays_text(built):
    page = (built / "_build" / "html" / "book" / f"{NAME}.html").read_text(encoding="utf-8")
    assert BeautifulSoup(page, "html.parser").select_one("article h1").text == f"{TITLE}#"
    deck = BeautifulSoup((built / f"_build/html/slides/{NAME}.html").read_bytes(), "html.parser")
    assert deck.h1.text == deck.title.text == TITLE
    assert [len(deck.select(kind)) for kind in ("section", "img", ".algorithm")] == [8, 2, 1]


@pytest.mark.sweep
def test_no_file_of_the_students_edition_has_a_solution(built):
    def found(edition):
        texts = [t.decode(errors="ignore") for t in contents(built / "_build" / edition).values()]
        text = " ".join(" ".join(re.sub("<[^<>]*>", "", text).split()) for text in texts)
        return [
            words in text
            for words in ("feedback.passed", *SOLUTION, '"push":', "Halving the doubt")
        ]

    result = hiddenstates(built, "build", "--no-solutions")
    assert result.returncode == 0, result.stdout
    assert "Executing notebook" not in result.stdout
    assert found("html-no-solutions") == [False, False, False, False, True]
    assert hiddenstates(built, "build").returncode == 0
    assert found("html") == [
        False,
        *[True] * 4,
    ]  # the word in quotes is a solution's, in the search index


@pytest.mark.browser
@pytest.mark.sweep
def test_the_pdf(built):
    result = hiddenstates(built, "build", "--pdf")
    assert result.returncode == 0, result.stdout
    book = PdfReader(file := built / "_build" / "hidden-states.pdf")
    pages = [" ".join(page.extract_text().split()) for page in book.pages]
    assert sum(len(page.images) for page in book.pages) == 6
    for words in ("A still of the slider, at prior variance: 0.1", SOLUTION[0]):
        assert words in " ".join(pages)
    assert "course.figure" not in " ".join(pages)

    start = book.get_destination_page_number(book.outline[1])
    assert pages[start].count(TITLE) == 1
    assert f"{TITLE} {book.page_labels[start]}" in pages[1]
    (link,) = book.pages[start - 1].annotations
    assert book.get_page_number(link.get_object()["/Dest"][0].get_object()) == start
    for section in book.outline[2][:3]:
        assert section.title in pages[book.get_destination_page_number(section)]
    assert b"file:" not in file.read_bytes()


@pytest.mark.sweep
def test_the_pdf_says_what_to_install_before_it_builds(tmp_path):
    (tmp_path / "_toc.yml").touch()
    result = hiddenstates(tmp_path, "build", "--pdf", HIDDENSTATES_CHROMIUM="no-such-browser")
    assert "playwright install chromium" in result.stdout
    script = "import sys; sys.modules['pypdf'] = None; import hiddenstates.__main__ as m; m.main()"
    assert "hiddenstates[pdf]" in python(tmp_path, "-c", script, "build", "--pdf").stdout
    assert not (tmp_path / "_build").exists()


def test_a_chapter_that_cannot_be_entered_writes_nothing(tmp_path):
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: front\n")
    before = contents(tmp_path)
    for title, words in [("Tails", "_toc.yml has no line"), (" ", "give some text")]:
        assert words in hiddenstates(tmp_path, "new-chapter", title).stdout
    assert contents(tmp_path) == before


@pytest.mark.sweep
def test_an_own_chapter_keeps_a_number_that_ours_came_to_share(tmp_path):
    (own := tmp_path / "exercises" / "22-tails.ipynb").parent.mkdir()
    own.write_bytes((ROOT / "exercises" / "02-kalman-filter.ipynb").read_bytes())
    assert hiddenstates(tmp_path, "init", ".").returncode == 0
    for chapter, name in [("22", own.stem), ("22-arima-and-cycles.ipynb", "22-arima-and-cycles")]:
        assert f"{name}.ipynb" in hiddenstates(tmp_path, "release", chapter).stdout
        assert (tmp_path / "grading" / "release" / name / f"{name}.ipynb").exists()
    assert "the file name of exactly one" in hiddenstates(tmp_path, "grade", "22-other").stdout
