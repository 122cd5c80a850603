"""Mark a made-up class from a download, and time each command.

    python benchmarks/marking.py canvas|moodle [STUDENTS]

The Canvas class hands in chapter 2's exercises, and the Moodle class assignment 1.
One student in ten hands in twice, one in fifty a damaged file, and one in fifty nothing. One has
written an endless loop. Every row of the table is then compared with what that student did.
"""

import csv
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbgrader.utils import is_solution

LOOPER = 3


def run(folder: Path, *arguments: str) -> None:
    start, command = time.perf_counter(), [sys.executable, "-m", "hiddenstates", *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    print(f"{arguments[0]}: {seconds:.0f} s, status {result.returncode}", result.stderr, flush=True)


def exercises(root: Path, number: int) -> tuple[str, str]:
    """Give a blank notebook, and one with all its functions written."""
    blank, source = (
        nbformat.read(root / folder / "02-kalman-filter.ipynb", as_version=4)
        for folder in ("work", "exercises")
    )
    untouched = nbformat.writes(blank)
    for cell, solved in zip(blank.cells, source.cells, strict=True):
        if is_solution(cell) and cell.source.startswith("def "):
            cell.source = solved.source
    return untouched, nbformat.writes(blank)


def assignment(root: Path, number: int) -> tuple[str, str]:
    """Give a student's handout, and the same with their exact answers written in."""
    (handout,) = root.glob(f"grading/handouts/part-1/student-{number}-*")
    (answers,) = root.glob(f"grading/answers/part-1/student-{number}-*")
    tests = "\n".join(json.loads(answers.read_bytes()).values())
    found = re.findall(r"assert \D*\((\w+)\)(?: - |.* == )([^)\n]+)", tests)
    text = handout.read_text(encoding="utf-8")
    for name, value in found:
        text = text.replace(f'"{name} = None', f'"{name} = {value}')
    return handout.read_text(encoding="utf-8"), text


def hand_in(root: Path, platform: str, number: int) -> None:
    blank, solved = (exercises if platform == "canvas" else assignment)(root, number)
    if number == LOOPER:
        notebook = nbformat.reads(solved, as_version=4)
        first = next(c for c in notebook.cells if is_solution(c) and c.cell_type == "code")
        first.source = f"while True:\n    pass\n{first.source}"
        solved = nbformat.writes(notebook)
    versions = ["{"] if number % 50 == 7 else [blank] * (number % 10 == 0) + [solved]
    for count, text in enumerate(versions * (number % 50 != 9)):
        name = f"student{number}{'_LATE' * count}_{number}_{1000 * count + number}_work.ipynb"
        if platform == "moodle":
            name = f"Student {number}_{number}_assignsubmission_file_/work{count}.ipynb"
        (path := root / "download" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        time.sleep(0.02)  # so that the second is the newer


def main(platform: str, size: str = "200") -> None:
    name, numbers = (
        "02-kalman-filter" if platform == "canvas" else "part-1",
        range(1, int(size) + 1),
    )
    with tempfile.TemporaryDirectory() as scratch:
        run(root := Path(scratch), "init", ".")
        (root / "class.csv").write_text(
            "name,id\n" + "".join(f"Student {i},{i}\n" for i in numbers)
        )
        run(root, "release", name, "--roster", "class.csv")
        for number in numbers:
            hand_in(root, platform, number)
        run(root, "collect", name, "download")
        run(root, "grade", name, "--timeout", "30")
        with (root / "grading" / f"marks-{name}.csv").open(encoding="utf-8-sig") as file:
            totals = [(int(row["id"]), row["total"]) for row in csv.DictReader(file)]
    full = dict(totals)[1]
    odd = {number: total for number, total in totals if total != full}
    expected = {i for i in numbers if i % 50 in (7, 9)}
    assert sorted(number for number, _ in totals) == [*numbers]
    assert {number for number, total in odd.items() if not total} == expected
    assert {*odd} - expected == {LOOPER}
    print(f"{len(totals)} rows, of which {len(expected)} have no marks.")
    print(f"The loop got {odd[LOOPER]}, and everyone else {full}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
