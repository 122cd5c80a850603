"""One assignment's files, in nbgrader's usual folders.

A command works on a draft, which is a copy of those files somewhere else. The course changes only
when the command has come to its end.
"""

import itertools
import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from nbgrader import converters
from nbgrader.api import Gradebook
from nbgrader.coursedir import CourseDirectory
from nbgrader.utils import rmtree
from traitlets.config.loader import Config, PyFileConfigLoader

from hiddenstates.course import files
from hiddenstates.course.grading import FOLDER, configure, platforms
from hiddenstates.course.grading.register import Register

SETTINGS = b'''"""nbgrader's settings for this course. Add your own at the end."""

from pathlib import Path

from hiddenstates.course.grading import configure

c = get_config()  # noqa: F821
configure(c, Path(__file__).parent)
'''


def _meant_by(root: Path, chapter: int | str) -> list[Path]:
    """Find work by name or number. If ours share a number with others, it means the others."""
    exercises = sorted(root.glob("exercises/*.ipynb"))
    if isinstance(chapter, str):
        notebooks = [*exercises, *root.glob("assignments/*.ipynb")]
        return [path for path in notebooks if Path(chapter).name in (path.name, path.stem)]
    found = [path for path in exercises if path.name.startswith(f"{chapter:02}-")]
    return [path for path in found if not (files.HOME / "exercises" / path.name).exists()] or found


class Workspace:
    """A chapter's exercises or an assignment, with its students and their work."""

    def __init__(self, root: Path, chapter: int | str, roster: Path | None = None) -> None:
        found = _meant_by(root, chapter)
        if len(found) != 1:
            raise ValueError(
                f"chapter is {chapter}, but {len(found)} notebooks in exercises/ and assignments/ "
                "match it; give the number or the file name of exactly one."
            )
        if re.search(r"[][*?{}]", str(root)):
            raise ValueError(f"nbgrader cannot work in {root}; rename it without brackets, * or ?.")
        self.root, self.original, self.name, self.chapter = root, found[0], found[0].stem, chapter
        self.home = self.folder = root / FOLDER  # the second is the draft, while there is one
        self.roster = platforms.roster(roster) if roster else []
        self.register, self.new_files = Register(), dict[Path, bytes | None]()

    def notebook(self, stage: str, student: str = ".") -> Path:
        """Return the notebook's path at a stage such as ``release`` or ``submitted``."""
        return self.folder / stage / student / self.name / f"{self.name}.ipynb"

    def answers(self, student: str) -> Path:
        """Return the path of one student's data and exact answers."""
        return self.folder / "answers" / self.name / f"{student}.json"

    def students(self, stage: str) -> set[str]:
        """Return the keys of the students whose work has reached a stage."""
        found = self.folder.glob(f"{stage}/*/{self.name}/{self.name}.*")
        return {path.parents[1].name for path in found}

    def require_release(self) -> None:
        """Refuse to go on with work that was not released."""
        if not self.notebook("release").exists():
            raise ValueError(f"Nothing is released; run `hiddenstates release {self.chapter}`.")

    def _contents(self, folder: Path) -> dict[Path, bytes]:
        patterns = ["gradebook.db", f"marks-{self.name}*.csv"]
        patterns += [f"{above}/{self.name}/**/*" for above in ("*", "*/*")]
        found = (path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
        return {path.relative_to(folder): path.read_bytes() for path in found}

    @contextmanager
    def draft(self) -> Iterator[None]:
        """Work on a copy, and keep the result only if the block ends well."""
        before = self._contents(self.home)
        record = Path("registers", self.name, "students.json")
        self.register = Register(before.get(record))
        with tempfile.TemporaryDirectory() as scratch:
            self.folder = Path(scratch).resolve()
            for name, content in before.items():
                files.write_new(self.folder / name, content)
            yield
            after = self._contents(self.folder) | {record: self.register.to_bytes()}
        self.folder = self.home
        if self._contents(self.home) != before:
            raise ValueError(
                f"Something else changed {FOLDER}/ meanwhile, so this command has changed nothing. "
                "Leave Formgrader alone, and run it again."
            )
        for name in sorted({*before, *after}):
            if before.get(name) != after.get(name):
                if name in before and (
                    name.parts[0] in ("source", "submitted") or name.suffix == ".csv"
                ):
                    self.new_files[self._place_for_old(name)] = before[name]
                self.new_files[self.home / name] = after.get(name)
        files.change(self.new_files)

    def _place_for_old(self, name: Path) -> Path:
        places = (
            self.home / "replaced" / name.with_stem(f"{name.stem}-{n}") for n in itertools.count(1)
        )
        return next(place for place in places if not place.exists())

    def settings(self, student: str = "*") -> Config:
        """Read the course's settings for nbgrader, and point them at the draft."""
        if (path := self.root / "nbgrader_config.py").exists():
            config = PyFileConfigLoader(path.name, str(self.root)).load_config()
        else:
            configure(config := Config(), self.root)
            self.new_files[path] = SETTINGS
        if Path(config.CourseDirectory.get("root", "")) != self.home:
            raise ValueError("nbgrader_config.py belongs to another course; move it away.")
        config.CourseDirectory.update(
            root=str(self.folder), assignment_id=self.name, student_id=student
        )
        return config

    def gradebook(self) -> Any:
        """Open nbgrader's database."""
        course = CourseDirectory(config=self.settings())
        return Gradebook(course.db_url, course.course_id)

    def convert(self, converter: Any, config: Config) -> str:
        """Run one of nbgrader's steps. Return why it failed, if it did."""
        log, handler = logging.getLogger("traitlets"), BufferingHandler(10**6)
        log.addHandler(handler)
        try:
            with warnings.catch_warnings(action="ignore"):  # SQLAlchemy's, about nbgrader's code
                converter(CourseDirectory(config=config), config=config, force=True).start()
        except converters.NbGraderException as error:
            said = "\n".join(record.getMessage() for record in handler.buffer)
            return str([*re.findall(r"(?m)^[\w.]+(?:Error|Exception): (.+)", said), error][0])
        finally:
            log.removeHandler(handler)
        return ""

    def put(self, path: Path, content: bytes) -> bool:
        """Write a file of the draft, and say whether that changed it."""
        if changed := not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        return changed

    def forget(self, student: str) -> None:
        """Remove a run that is out of date. Marks given by hand stay in the database."""
        for stage in ("autograded", "feedback"):
            if (folder := self.notebook(stage, student).parent).exists():
                rmtree(folder)
