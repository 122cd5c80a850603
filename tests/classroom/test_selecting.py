"""A course's own selection, built from chapters with no code, and published in three ways."""

import zipfile

import pytest
from bs4 import BeautifulSoup

from project import ROOT, contents, hiddenstates, read, write_notebook

pytestmark = pytest.mark.slow
CHAPTER = """# Title {0}

See [the second](02-c.ipynb), [the third](03-c.ipynb), {{eq}}`e2` and {{prf:ref}}`a2`.

## A section

$$
x = {0}
$$ (e{0})

```{{prf:algorithm}} Counting
:label: a{0}

Count.
```"""


@pytest.fixture
def course(tmp_path):
    for number in (1, 2, 3):
        write_notebook(tmp_path / f"book/0{number}-c.ipynb", CHAPTER.format(number))
    (tmp_path / "book/front.md").write_text("# Front\n")
    (tmp_path / "book/references.bib").touch()
    (tmp_path / "_config.yml").write_bytes((ROOT / "_config.yml").read_bytes())
    files = "".join(f"      - file: book/0{number}-c\n" for number in (1, 2, 3))
    toc = f"format: jb-book\nroot: book/front\nparts:\n  - numbered: 2\n    chapters:\n{files}"
    (tmp_path / "_toc.yml").write_text(toc)
    (tmp_path / "slides").mkdir()
    (tmp_path / "slides/03-c.md").write_text("## A slide\n\n@equation e3\n")
    return tmp_path


@pytest.mark.sweep
def test_chapters_keep_their_numbers_and_no_link_is_dead(course):
    site = course / "_build" / "selection" / "html"

    def third(chapters, url):
        result = hiddenstates(course, "build", "--chapters", chapters, HIDDENSTATES_URL=url)
        assert result.returncode == 0, result.stdout
        page = BeautifulSoup((site / "book/03-c.html").read_bytes(), "html.parser").article
        return page, {link.text: link["href"] for link in page.select("a")}

    page, links = third("2-3", "https://github.com/me/book")
    assert links["the second"] == "02-c.html"
    assert links["Open in Colab"].endswith("/github/me/book/blob/notebooks/03-c.ipynb")
    assert {"Open in Binder", "Report a mistake"} < links.keys()
    notebook = read(site / "book" / links["Download"])
    assert "https://me.github.io/book/notebooks/hiddenstates-" in notebook.cells[0].source
    assert "(https://me.github.io/book/book/02-c.html)" in notebook.cells[1].source

    page, links = third("1,3", "")
    for words in ("3. Title 3", "3.1. A section", "(3.1)", "Algorithm 3.1"):
        assert words in page.text
    assert "See the second, the third, (2.1) and Algorithm 2.1." in page.text
    assert links.keys() == {"#", "Download", "Slides", "the library", "the third"}
    for words in ("Download", "Slides", "the library"):
        assert (site / "book" / links[words]).is_file()
    assert not list(site.rglob("02-c*"))
    names = zipfile.ZipFile(site / "book" / links["the library"]).namelist()
    assert "hiddenstates/course/checks/__init__.py" in names
    assert not any("/_book/" in name for name in names)


def test_a_bad_selection_or_address_is_refused_before_any_work(course):
    before = contents(course)
    assert "choose from 1 to 3" in hiddenstates(course, "build", "--chapters", "2-4").stdout
    assert "set it to" in hiddenstates(course, "build", HIDDENSTATES_URL="my book").stdout
    assert contents(course) == before
