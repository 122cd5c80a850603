"""A reader who takes up a chapter's suggested settings gets new results, and no error."""

import re

import pytest

from project import CHAPTERS, as_a_reader, in_ci, read

SETTING = re.compile(r"(?m)^(\w+) = .*# .*try (.+) or (.+)$")
IN_EVERY_RUN = {("01", 0)}


def settings_cell(notebook):
    (cell,) = (cell for cell in notebook.cells if "settings" in cell.metadata.get("tags", []))
    return cell


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_defines_its_settings_once_and_uses_them(path):
    notebook = read(path)
    cell = settings_cell(notebook)
    names = [name for name, *_ in SETTING.findall(cell.source)]
    assert names[-1] == "SEED"
    assert len(names) in (3, 4)
    rest = "\n".join(c.source for c in notebook.cells if c.cell_type == "code" and c is not cell)
    for name in names:
        assert re.search(rf"\b{name}\b", rest)
        assert not re.search(rf"(?m)^(for )?(\w+, )*{name}(, \w+)* (=|in) ", rest)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "choice"),
    [
        in_ci((path.name[:2], choice) in IN_EVERY_RUN, path, choice, id=f"{path.stem}-{choice}")
        for path in CHAPTERS
        for choice in (0, 1)
    ],
)
def test_a_chapter_runs_to_its_end_with_other_settings_and_another_seed(path, choice):
    notebook = read(path)
    cell, stored = settings_cell(notebook), ticks(notebook)
    cell.source = SETTING.sub(lambda line: f"{line[1]} = {line[2 + choice]}", cell.source)
    assert ticks(as_a_reader(notebook)) == stored


def ticks(notebook):
    """Count the checks against an exact answer that were made and passed."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum(output.get("text", "").count("✓") for output in outputs)
