"""The build has run every notebook, so what it printed can stand in for a second run by nbval."""

import os

import pytest

from project import EXERCISES, ROOT, read

SHIFTED = os.environ.get("HIDDENSTATES_SEED", "").strip("0")
pytestmark = [
    pytest.mark.browser,
    pytest.mark.skipif(
        bool(SHIFTED) or os.environ.get("HIDDENSTATES_SIZE") == "full",
        reason="stored text is for the default seed and size",
    ),
]


def printed(cell, merged):
    """Give a cell's two streams, and the text of any table or value. Figures take other forms.

    MyST-NB has `merged` each stream into its first piece, and left the later pieces behind.
    """
    found = []
    for name in ("stdout", "stderr"):
        pieces = [output.text for output in cell.outputs if output.get("name") == name]
        found.append("".join(pieces[:1] if merged else pieces).split())
    values = [output.data.get("text/plain", "") for output in cell.outputs if "data" in output]
    return found, [text for text in values if text and not text.startswith(("[Figure]", "[Slider"))]


@pytest.mark.parametrize("path", sorted((ROOT / "book").glob("*.ipynb")), ids=lambda p: p.stem)
def test_the_build_printed_what_is_stored(path):
    stored, built = (
        [cell for cell in read(file).cells if cell.cell_type == "code" and cell.source != "pass"]
        for file in (path, ROOT / "_build/jupyter_execute/book" / path.name)
    )
    for old, new in zip(stored, built, strict=True):
        assert old.source == new.source
        if "nbval-ignore-output" not in old.metadata.get("tags", []):
            assert printed(new, True) == printed(old, False), old.source


@pytest.mark.parametrize("path", EXERCISES, ids=lambda p: p.stem)
def test_an_exercise_page_printed_what_is_stored(path):
    """The page puts given code before solutions, and runs each test again out of sight."""

    def texts(file, merged):
        skipped = {"remove-cell", "nbval-ignore-output"}
        cells = [cell for cell in read(file).cells if cell.cell_type == "code"]
        found = [printed(c, merged) for c in cells if not skipped & {*c.metadata.get("tags", [])}]
        return sorted(text for text in found if text != ([[], []], []))

    assert texts(ROOT / "_build/jupyter_execute/exercises" / path.name, True) == texts(path, False)
