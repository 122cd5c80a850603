import pytest

from project import in_ci, python, read, write_notebook

pytestmark = pytest.mark.slow
FIGURE = """
from hiddenstates import course
n = course.size(3, 9)
course.show(course.figure("x", "y")[0], "Empty.", alt="Axes.")
"""


@pytest.fixture
def notebook(tmp_path):
    (tmp_path / "_toc.yml").touch()
    return tmp_path / "book" / "page.ipynb"


def refresh(notebook, **variables):
    return python(notebook.parents[1], "-m", "hiddenstates", "refresh", **variables)


def test_refresh_stores_text_and_prose_numbers_at_the_default_settings(notebook):
    write_notebook(notebook, FIGURE, "# We used {eval}`n + 1`.")
    assert refresh(notebook, HIDDENSTATES_SIZE="full").returncode == 0
    code, prose = read(notebook).cells
    assert code.outputs[0].data == {"text/plain": "[Figure] Empty."}
    assert prose.metadata.user_expressions[0].result.data == {"text/plain": "4"}

    first = notebook.read_bytes()
    refresh(notebook)
    assert notebook.read_bytes() == first


@pytest.mark.parametrize("cell", ["1 / 0", in_ci(False, "# {eval}`1 / 0`")])
def test_a_notebook_that_fails_is_left_as_it_was(notebook, cell):
    write_notebook(notebook, "print(1)", cell)
    before, result = notebook.read_bytes(), refresh(notebook)
    assert result.returncode == 1
    assert "division by zero" in result.stdout
    assert notebook.read_bytes() == before
