"""Plain notebooks, the reader's copies, addresses, selections, and the rules for a deck."""

import re
import shutil

import nbformat
import pytest
import yaml
from nbgrader.utils import is_solution

from hiddenstates.course import exercises
from hiddenstates.course.editions import addresses, handouts, plain, selection, slides, sources
from project import CHAPTERS, EXERCISES, ROOT, read, write_notebook

EDITION = plain.Edition(ROOT, lambda _, target: f"https://example.org/{target}")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


@each(CHAPTERS + EXERCISES)
def test_a_plain_notebook_has_no_myst_and_the_same_code(path):
    source = exercises.for_students(read(path)) if path in EXERCISES else read(path)
    notebook = EDITION.notebook(source, f"{path.parent.name}/{path.name}")
    nbformat.validate(notebook)
    text = sources.prose(notebook)
    assert not re.search(r"\{[a-z:]+\}`|```\{|:::|(?m:^:\w+:)|\$\$ \(|\(\?\)|\\tag\{\D", text)
    assert "user_expressions" not in str(notebook)
    for target in re.findall(r"\]\(https://example.org/(.*?)\)", text):
        assert (ROOT / target).is_file()
    for label in re.findall(r"\{(eq|prf:ref)\}`(.*?)`", sources.prose(source)):
        assert re.search(r"\d", EDITION.labels[label])
    for old, new in zip(source.cells, notebook.cells, strict=False):
        assert old == new or old.cell_type == "markdown"


def test_chapter_two_in_plain_markdown():
    text = sources.prose(EDITION.notebook(read(CHAPTERS[1]), f"book/{CHAPTERS[1].name}"))
    for words in (
        "The method is the *Kalman filter* (Kalman 1960).",
        "those of West and Harrison (1997) and",
        "**Algorithm 2.1. The Kalman filter for the local level model**\n\nStart from",
        "\\end{aligned}\n\\tag{2.2}\n$$",
        "Equation (2.2) gives",
        "the model's choice is 0\\.27;",
        "[chapter 1](https://example.org/book/01-local-level.ipynb)",
        "- Särkkä (2013). Bayesian",
    ):
        assert words in text
    assert "In chapter 1 we had" in sources.prose(
        plain.Edition(ROOT).notebook(read(CHAPTERS[1]), "")
    )


def test_a_broken_bibliography_stops_only_what_cites_it(tmp_path, capsys):
    write_notebook(tmp_path / "book/01-cites.ipynb", "# By {cite:t}`one`.")
    write_notebook(tmp_path / "book/02-plain.ipynb", "# Nothing cited.")
    (tmp_path / "book/works.bib").write_text("@article{one, title = {Open")
    assert [path.name for path in handouts.hand_out(tmp_path)] == ["02-plain.ipynb"]
    assert "book/works.bib cannot be read" in capsys.readouterr().out


def test_a_draft_that_was_never_refreshed_still_opens(tmp_path):
    write_notebook(path := tmp_path / "draft.ipynb", "# It is {eval}`x` by {cite:t}`nobody`.")
    assert sources.prose(EDITION.notebook(read(path), "")) == "# It is x by nobody (?)."


@pytest.fixture
def course(tmp_path):
    for path in (*CHAPTERS[:2], EXERCISES[0]):
        (tmp_path / path.parent.name).mkdir(exist_ok=True)
        shutil.copy(path, tmp_path / path.parent.name)
    return tmp_path


def test_handing_out_never_overwrites_and_links_the_copies(course):
    first, second, work = handouts.hand_out(course)
    assert (first.parent, work.parent) == (course / "work" / "chapters", course / "work")
    for link in (f"[chapter 1]({first.name})", "(../../book/other-books.md)"):
        assert link in sources.prose(read(second))
    first.write_text("my notes")
    work.unlink()
    assert handouts.hand_out(course) == [work]
    assert first.read_text() == "my notes"


def test_handing_out_names_what_is_stray_damaged_or_old(course, capsys):
    folder, name = course / "exercises", EXERCISES[0].name
    write_notebook(folder / "notes.ipynb", "1 + 1")
    (folder / "00-empty.ipynb").touch()
    for copy in ("Untitled.ipynb", "mine-Copy1.ipynb"):
        shutil.copy(EXERCISES[0], folder / copy)
    assert handouts.hand_out(course)[2:] == [course / "work" / name]
    said = capsys.readouterr().out
    assert [file.name for file in folder.iterdir() if file.name not in said] == [name]

    mine = read(course / "work" / name)
    next(filter(is_solution, mine.cells)).source = "My answer."
    for cut, old in [(None, False), (-3, True)]:
        mine.cells = mine.cells[:cut]
        nbformat.write(mine, course / "work" / name)
        handouts.hand_out(course)
        assert (f"work/{name} is older" in capsys.readouterr().out) == old


@pytest.mark.parametrize(
    ("url", "site", "repository"),
    [
        ("", "", ""),
        (
            "https://github.com/Some-Org/book.git/",
            "https://some-org.github.io/book/",
            "Some-Org/book",
        ),
        ("https://github.com/me/me.github.io", "https://me.github.io/", "me/me.github.io"),
        ("http://127.0.0.1:8000/a", "http://127.0.0.1:8000/a/", ""),
    ],
)
def test_every_address_follows_from_one_setting(monkeypatch, url, site, repository):
    monkeypatch.setenv(addresses.URL, url)
    assert (home := addresses.home()) == (site, repository)
    assert len(home.launchers("a.ipynb")) == 2 * bool(repository)


@pytest.mark.parametrize(
    "url", ["me/book", "https://github.com/me", "javascript:alert(1)", 'https://a.org/"><b>']
)
def test_an_address_that_would_make_dead_links_is_refused(monkeypatch, url):
    monkeypatch.setenv(addresses.URL, url)
    with pytest.raises(ValueError, match=r"HIDDENSTATES_URL .* set it to"):
        addresses.home()


def test_a_selection_keeps_its_parts_openings_and_the_appendices():
    contents = selection.contents(ROOT, "1-2, 12,21")
    assert re.findall(r"book/(\d+|part-\d)", contents) == [
        "part-1",
        "01",
        "02",
        "part-4",
        "12",
        "21",
    ]
    assert re.findall(r"exercises/(\d+)", contents) == ["01", "02", "12", "21"]
    whole = yaml.safe_load((ROOT / "_toc.yml").read_text())
    assert yaml.safe_load(contents)["parts"][-1] == whole["parts"][-1]
    assert yaml.safe_load(selection.contents(ROOT, f"1-{len(CHAPTERS)}")) == whole


@pytest.mark.parametrize("chapters", ["", "0", "1,99", "20-40", "5-1", "1,,2", "one", "-3", "1.5"])
def test_a_selection_that_names_no_chapter_is_refused(chapters):
    with pytest.raises(ValueError, match=r"--chapters has .*; (give|choose)"):
        selection.contents(ROOT, chapters)


@each(CHAPTERS)
def test_a_deck_is_one_lecture_and_has_no_number_of_its_own(path):
    deck = (ROOT / "slides" / f"{path.stem}.md").read_text(encoding="utf-8")
    each_slide = deck.split("\n## ")
    assert 20 <= len(each_slide) <= 35
    assert 2 <= deck.count("\n## Question") <= 3
    assert all(re.search(r"\nNotes: [^$]+\Z", slide) for slide in each_slide)
    own = re.sub(r"@`.*?`|[Cc]hapter \d+", "", slides.REFERENCE.sub("", deck))
    numeral, chapter = r"\d+(?:[.,]\d+)*", read(path)
    outputs = [output for cell in chapter.cells for output in cell.get("outputs", [])]
    captions = [output.get("data", {}).get("text/plain", "") for output in outputs]
    known = re.findall(numeral, " ".join([sources.prose(chapter), *captions]))
    assert {number for number in re.findall(numeral, own) if len(number) > 1} <= {*known}
