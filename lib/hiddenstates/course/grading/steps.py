"""Release, collect and grade one chapter's exercises, in nbgrader's usual folders."""

import hashlib
import itertools
import logging
import re
import shutil
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from nbgrader import converters
from nbgrader.api import Gradebook
from nbgrader.coursedir import CourseDirectory
from traitlets.config.loader import Config, PyFileConfigLoader

from hiddenstates.course import exercises, files
from hiddenstates.course.grading import FOLDER, marks

SETTINGS = b'''"""nbgrader's settings for this course. Add your own at the end."""

from pathlib import Path

from hiddenstates.course.grading import configure

c = get_config()  # noqa: F821
configure(c, Path(__file__).parent)
'''


def _meant_by(root: Path, chapter: int | str) -> list[Path]:
    """Find exercises by name or number. If ours share a number with others, it means the others."""
    notebooks = sorted(root.glob("exercises/*.ipynb"))
    if isinstance(chapter, str):
        return [path for path in notebooks if Path(chapter).name in (path.name, path.stem)]
    found = [path for path in notebooks if path.name.startswith(f"{chapter:02}-")]
    return [path for path in found if not (files.HOME / "exercises" / path.name).exists()] or found


class Assignment:
    """One chapter's exercises, and the places where nbgrader keeps them."""

    def __init__(self, root: Path, chapter: int | str) -> None:
        found = _meant_by(root, chapter)
        if len(found) != 1:
            raise ValueError(
                f"chapter is {chapter}, but {len(found)} notebooks in exercises/ match it; give "
                "the number or the file name of exactly one."
            )
        if re.search(r"[][*?{}]", str(root)):
            raise ValueError(f"nbgrader cannot work in {root}; rename it without brackets, * or ?.")
        self.root, self.folder, self.original = root, root / FOLDER, found[0]
        self.name, self.chapter = found[0].stem, chapter

    def notebook(self, stage: str, student: str = ".") -> Path:
        """Return the notebook's path at a stage such as ``release`` or ``submitted``."""
        return self.folder / stage / student / self.name / f"{self.name}.ipynb"

    def students(self, stage: str) -> set[str]:
        """Return the students whose notebooks have reached a stage."""
        found = self.folder.glob(f"{stage}/*/{self.name}/{self.name}.ipynb")
        return {path.parents[1].name for path in found}

    def require_release(self) -> None:
        """Refuse to go on with a chapter that was not released."""
        if not self.notebook("release").exists():
            raise ValueError(f"Nothing is released; run `hiddenstates release {self.chapter}`.")

    def settings(self, student: str = "*") -> Config:
        """Read the course's settings for nbgrader."""
        files.write_new(self.root / "nbgrader_config.py", SETTINGS)
        config = PyFileConfigLoader("nbgrader_config.py", str(self.root)).load_config()
        if Path(config.CourseDirectory.get("root", "")) != self.folder:
            raise ValueError("nbgrader_config.py belongs to another course; move it away.")
        config.CourseDirectory.update(assignment_id=self.name, student_id=student)
        return config

    def gradebook(self) -> Any:
        """Open nbgrader's database."""
        course = CourseDirectory(config=self.settings())
        return Gradebook(course.db_url, course.course_id)

    def convert(self, converter: Any, config: Config) -> bool:
        """Run one of nbgrader's steps, and say whether it worked. Its account goes to a log."""
        log = logging.getLogger("traitlets")
        handler = logging.FileHandler(self.folder / "nbgrader.log", encoding="utf-8")
        log.addHandler(handler)
        try:
            with warnings.catch_warnings(action="ignore"):  # SQLAlchemy's, about nbgrader's code
                converter(CourseDirectory(config=config), config=config, force=True).start()
        except converters.NbGraderException:
            return False
        finally:
            log.removeHandler(handler)
            handler.close()
        return True

    def put(self, path: Path, content: bytes) -> bool:
        """Write a file, and say if it changed. What it held is kept under ``replaced``."""
        if files.write_new(path, content):
            return True
        if (old := path.read_bytes()) == content:
            return False
        kept = self.folder / "replaced" / path.relative_to(self.folder)
        for count in itertools.count(1):
            if files.write_new(kept.with_stem(f"{kept.stem}-{count}"), old):
                break
        files.replace(path, content)
        return True

    def forget(self, student: str) -> None:
        """Remove a run that is out of date. Marks given by hand stay in the database."""
        for stage in ("autograded", "feedback"):
            shutil.rmtree(self.notebook(stage, student).parent, ignore_errors=True)


def release(root: Path, chapter: int | str) -> None:
    """Write the notebook that students get, and record its tests and marks."""
    work = Assignment(root, chapter)
    config, source = work.settings(), nbformat.read(work.original, as_version=4)
    exercises.forget_answers(source)
    if work.put(work.notebook("source"), nbformat.writes(source).encode()):
        for student in work.students("autograded"):
            work.forget(student)
    if not work.convert(converters.GenerateAssignment, config):
        raise ValueError(
            f"nbgrader refused {work.original.name}; see the end of {FOLDER}/nbgrader.log. Once "
            "notebooks have been graded, cells may be edited but not added or removed."
        )
    print(f"Hand out {work.notebook('release')}")


def _identifier(name: str) -> str:
    """Make a name safe for a path, a pattern and a web address. Different names stay apart."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,40}", name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    mark = hashlib.sha256(name.encode()).hexdigest()[:8]
    return "-".join([*re.findall(r"[a-z0-9]+", letters[:30]), mark])


def _handed_in(folder: Path) -> Iterator[tuple[str, list[Path]]]:
    """Give each student's name, with the notebooks that may be theirs."""
    for path in sorted(folder.iterdir()):
        if not path.name.startswith((".", "__MACOSX")):
            inside = (p for p in path.rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)
            name, found = (path.name, sorted(inside)) if path.is_dir() else (path.stem, [path])
            yield unicodedata.normalize("NFC", name), found


def _marked_cells(path: Path) -> set[str]:
    try:
        cells = nbformat.read(path, as_version=4).cells
        return {cell.metadata.get("nbgrader", {}).get("grade_id") for cell in cells} - {
            None,
            "setup",
        }
    except Exception:  # not a notebook, in any of many ways
        return set()


def _texts(path: Path) -> list[str]:
    cells = nbformat.read(path, as_version=4).cells
    return [cell.source for cell in cells if cell.cell_type != "code" and cell.source.strip()]


def _cautions(work: Assignment, student: str, gradebook: Any) -> Iterator[str]:
    """Say what a marker could overlook in a notebook that has just come in."""
    handed_in = gradebook.find_student(student).submissions
    earlier = (n for item in handed_in if item.name == work.name for n in item.notebooks)
    if any(grade.manual_score is not None for notebook in earlier for grade in notebook.grades):
        yield "has marks by hand for an earlier notebook, which stand until you change them"
    texts = _texts(work.notebook("submitted", student))
    if len(texts) > len(_texts(work.notebook("release"))) and exercises.TEXT_STUB in texts:
        yield "added text and left an answer cell as it was, which counts as no answer"


def collect(root: Path, chapter: int | str, folder: Path) -> int:
    """Copy each student's notebook in, and name whatever could not be taken."""
    work = Assignment(root, chapter)
    work.require_release()
    if not folder.is_dir() or not (handed := list(_handed_in(folder))):
        raise ValueError(f"{folder} is not a folder with notebooks in it; unpack the download.")
    expected, taken, changed = _marked_cells(work.notebook("release")), 0, 0
    by_name: dict[str, list[Path]] = {}
    for name, paths in handed:
        fitting = (p for p in paths if 2 * len(_marked_cells(p) & expected) > len(expected))
        by_name.setdefault(name, []).extend(fitting)
    with work.gradebook() as gradebook:
        for name, paths in by_name.items():
            if len(paths) != 1:
                print(f"Not taken: {name!r} has {len(paths)} notebooks with this chapter's cells.")
                continue
            student, taken = _identifier(name), taken + 1
            gradebook.update_or_create_student(student, last_name=name, first_name="")
            if work.put(work.notebook("submitted", student), paths[0].read_bytes()):
                work.forget(student)
                changed += 1
                for caution in _cautions(work, student, gradebook):
                    print(f"Note: {name!r} {caution}.")
    print(f"Collected {taken} of {len(by_name)}, of which {changed} are new or changed.")
    return int(taken < len(by_name))


def grade(root: Path, chapter: int | str, timeout: int, again: bool) -> int:
    """Run what has not been run, then write every feedback page and the table of marks."""
    from hiddenstates._warm import compile_everything

    work = Assignment(root, chapter)
    work.require_release()
    if not (students := work.students("submitted")):
        raise ValueError(f"Nothing is collected; run `hiddenstates collect {chapter} FOLDER`.")
    with work.gradebook() as gradebook:
        known = {student.id: student.last_name for student in gradebook.students}
    names = {student: known.get(student) or student for student in students}

    if waiting := sorted(students if again else students - work.students("autograded")):
        print("Grading runs the students' code, with your access to files and the network.")
        print("Compiling first, so that no student's time goes on that.", flush=True)
        compile_everything()
    for student in waiting:
        print(f"Running {names[student]!r}", flush=True)
        config = work.settings(student)
        config.RunSubmission.timeout = timeout
        work.forget(student)
        work.convert(converters.Autograde, config)

    graded = students & work.students("autograded")
    graded = {s for s in graded if work.convert(converters.GenerateFeedback, work.settings(s))}
    file, source = work.folder / f"marks-{work.name}.csv", work.notebook("source")
    with work.gradebook() as gradebook:
        assignment = gradebook.find_assignment(work.name)
        work.put(file, marks.table(assignment, nbformat.read(source, as_version=4), names, graded))
    for student in sorted(students - graded):
        print(f"Not graded: {names[student]!r}; see {FOLDER}/nbgrader.log.")
    print(f"The marks are in {file}, and the feedback is in {work.folder / 'feedback'}.")
    return int(graded != students)
