"""Read what Canvas and Moodle give: a folder of submissions, and a list of the class."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hiddenstates.course.grading.register import Student

MOODLE = re.compile(r"(.+)_([0-9]+)_assignsubmission_.*")
CANVAS = re.compile(r"(.+?)(_LATE|_late)?_([1-9][0-9]*)_([1-9][0-9]*)_.*")
NAMES = ("name", "full name", "student")
IDS = ("id", "identifier", "student id", "id number")

Upload = tuple[Student, Path]


def _sender(name: str) -> Student:
    if found := MOODLE.fullmatch(name):
        return Student(found[1], platform="moodle", account=found[2])
    if found := CANVAS.fullmatch(name):
        late = "yes" if found[2] else "no"
        return Student(found[1], "", "canvas", found[3], late, upload=int(found[4]))
    return Student(name)


def senders(names: list[str]) -> list[Student]:
    """Say who sent each file. Names that only look like Canvas's give one number to many."""
    names = [unicodedata.normalize("NFC", name) for name in names]
    people = [_sender(name) for name in names]
    shared = Counter(number for _, number in {(p.name, p.account) for p in people if p.upload})
    return [
        Student(name) if person.upload and shared[person.account] > 1 else person
        for name, person in zip(names, people, strict=True)
    ]


def _entries(folder: Path) -> dict[Path, str]:
    found = (
        path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "__MACOSX"))
    )
    return {path: path.name if path.is_dir() else path.stem for path in found}


def uploads(folder: Path) -> Iterator[Upload]:
    """Give each file that may be a notebook, or a folder with none, with its sender."""
    entries = _entries(folder)
    for path, person in zip(entries, senders([*entries.values()]), strict=True):
        if not path.is_dir():
            yield person, path
        elif not person.account and len({*_accounts(path)}) > 1:  # one download among several
            yield from uploads(path)
        else:
            inside = [p for p in path.rglob("[!.]*.ipynb") if ".ipynb_checkpoints" not in p.parts]
            yield from ((person, notebook) for notebook in sorted(inside) or [path])


def _accounts(folder: Path) -> Iterator[str]:
    people = senders([*_entries(folder).values()])
    if len({person.name for person in people}) > 1:
        yield from (person.account for person in people if person.account)


def _rows(path: Path) -> list[list[str]]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines(keepends=True) or [""]
        separator = max(",;\t", key=lines[0].count)
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]
    except (OSError, UnicodeError, csv.Error):
        raise ValueError(f"--roster {path} cannot be read; give a CSV file in UTF-8.") from None


def roster(path: Path) -> list[Student]:
    """Read Canvas's gradebook, Moodle's grading worksheet, or any table of names and IDs."""
    header, *rows = _rows(path) or [[]]
    header, people = [title.lower() for title in header], dict[str, Student]()
    name, number = (next((t for t in titles if t in header), None) for titles in (NAMES, IDS))
    if not (name and number):
        raise ValueError(f"--roster {path} needs columns called name and id; add that first line.")
    for line, cells in enumerate(rows, start=2):
        row = dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
        person = Student(unicodedata.normalize("NFC", row[name]), row[number])
        if not person.id and person.name in ("", "Points Possible"):
            continue
        if found := re.fullmatch(r"Participant ([0-9]+)", person.id):
            person.platform, person.id, person.account = "moodle", found[1], found[1]
            if row.get("status", "").startswith("Submitted"):
                person.late = "yes" if re.search(r"\blate\b", row["status"]) else "no"
        elif name == "student" and "section" in header:
            person.platform, person.account = "canvas", person.id
        if not (person.name and person.id) or person.id in people:
            raise ValueError(f"Line {line} of {path} needs a name, and an ID of its own; mend it.")
        people[person.id] = person
    if not people:
        raise ValueError(f"--roster {path} lists nobody; give a line for each student.")
    return [*people.values()]
