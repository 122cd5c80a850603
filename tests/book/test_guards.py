"""Proof that the book's own guards can fail: each test plants a fault in a copy."""

import re
import shutil

import nbformat
import pytest

from project import ROOT, as_a_reader, copy_library, edit, in_ci, python, read, write_notebook

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "a book with spaces"
    (folder / "book").mkdir(parents=True)
    copy_library(folder)
    shutil.copy(ROOT / "_config.yml", folder)
    shutil.copy(ROOT / "book" / "references.bib", folder / "book")
    (folder / "_toc.yml").write_text("format: jb-book\nroot: book/page\n")
    return folder


@pytest.mark.parametrize(
    ("file", "right", "wrong", "first_failure"),
    [
        ("lib/hiddenstates/exact/local_level.py", "a + A * e", "a - A * e", "The library's filter"),
        in_ci(False, "book/02-kalman-filter.ipynb", "a + A * e", "a - A * e", "with course.guard"),
    ],
    ids=["library", "chapter"],
)
def test_a_wrong_sign_in_the_filter_fails_nbval(folder, file, right, wrong, first_failure):
    shutil.copy(ROOT / "book" / "02-kalman-filter.ipynb", folder / "book")
    edit(folder / file, right, wrong)
    result = nbval(folder, "--nbval-lax")  # printed text that differs is not what notices
    assert result.returncode == 1
    assert "AssertionError" in result.stdout
    assert first_failure in result.stdout


@pytest.mark.sweep
def test_printed_text_that_has_changed_fails_nbval(folder):
    chapter = folder / "book" / "02-kalman-filter.ipynb"
    shutil.copy(ROOT / "book" / chapter.name, chapter)
    edit(chapter, "C.round(3)", "C.round(2)")
    assert "Cell outputs differ" in nbval(folder).stdout


@pytest.mark.sweep
def test_a_false_claim_fails_nbval_and_the_build_but_not_a_reader(folder):
    page = folder / "book" / "page.ipynb"
    write_notebook(
        page,
        "# A page\n\nThe river averages 919.",
        "import hiddenstates as hs\nfrom hiddenstates import course\nflow = hs.datasets.nile()",
        "with course.guard():\n    assert round(flow.mean()) == 919",
    )
    notebook = read(page)
    notebook.cells[-1].metadata.tags = ["remove-cell"]
    nbformat.write(notebook, page)
    assert python(folder, "-m", "hiddenstates", "refresh").returncode == 0
    assert nbval(folder).returncode == 0

    edit(page, "== 919", "== 920")
    for result in (nbval(folder), build(folder)):
        assert result.returncode != 0
        assert "AssertionError" in result.stdout
    assert "differ from those" in as_a_reader(read(page)).cells[-1].outputs[0].text


def nbval(folder, flag="--nbval"):
    return python(folder, "-m", "pytest", flag, "--nbval-current-env", "-x", "book")


def build(folder, **variables):
    return python(folder, "-m", "hiddenstates", "build", **variables)


@pytest.mark.sweep
def test_the_book_is_never_answered_from_a_stale_build(folder):
    def page(**variables):
        result = build(folder, **variables)
        assert result.returncode == 0, result.stdout
        text = (folder / "_build" / "html" / "book" / "page.html").read_text(encoding="utf-8")
        return re.search(r"RESULT (\S+) (\S+) (\S+) (\d+)", text).groups()

    write_notebook(
        folder / "book" / "page.ipynb",
        "# A page",
        "import time\nimport hiddenstates as hs\nfrom hiddenstates import course\n"
        "m = hs.kalman_filter(hs.LocalLevel(obs_var=1, level_var=0, C0=1), [4.0]).mean[0]\n"
        "print('RESULT', m, hs.datasets.nile().iloc[0], course.rng(1).random(), time.time_ns())",
    )
    first = page()
    assert first[:2] == ("2.0", "1120.0")
    assert page() == first  # the same clock reading: nothing changed, so nothing ran

    library = folder / "lib" / "hiddenstates"
    edit(library / "exact" / "local_level.py", "a + A * e", "a - A * e")
    assert page()[:3] == ("-2.0", *first[1:3])
    edit(library / "data" / "files" / "nile.csv", "1871-01-01,1120", "1871-01-01,9120")
    assert page()[1] == "9120.0"
    assert page(HIDDENSTATES_SEED="1")[2] != first[2]


@pytest.mark.sweep
def test_an_exception_in_a_late_frame_fails_the_build(folder):
    write_notebook(
        folder / "book" / "page.ipynb",
        "# A page",
        "from hiddenstates import course\n"
        "course.slider(lambda n: course.figure('x', str(1 / n))[0], [2, 1, 0],\n"
        "              label='n', caption='Empty.', alt='Axes.')",
    )
    result = build(folder)
    assert result.returncode != 0
    assert "division by zero" in result.stdout


@pytest.mark.sweep
def test_a_fault_is_shown_when_the_pages_are_shared_between_processes(folder):
    write_notebook(folder / "book" / "page.ipynb", "# A page", "1 / 0")
    for i in range(6):
        (folder / "book" / f"{i}.md").write_text(f"# Page {i}\n")
    others = "".join(f"  - file: book/{i}\n" for i in range(6))
    (folder / "_toc.yml").write_text(f"format: jb-book\nroot: book/page\nchapters:\n{others}")
    result = build(folder)
    assert result.returncode != 0
    assert "division by zero" in result.stdout


@pytest.mark.sweep
def test_a_warning_fails_every_build_until_it_is_mended(folder):
    (folder / "book" / "page.md").write_text("# A page\n\n{no-such-role}`x`\n")
    for _ in range(2):
        result = build(folder)
        assert result.returncode != 0
        assert "no-such-role" in result.stdout
