"""Who is in the class: one record for each student, however their files were named."""

import hashlib
import json
import re
import unicodedata
from collections import Counter
from dataclasses import asdict, dataclass, field

VERSION = 1


@dataclass
class Student:
    """What a roster or a file's name says about someone, and what became of their work."""

    name: str
    id: str = ""  # on the roster
    platform: str = ""
    account: str = ""  # the platform's number for them
    late: str = ""  # "yes", "no", or not known
    upload: int = 0  # of the file that is marked. Canvas numbers them in the order that they came
    newest: int = 0  # of the last that came
    key: str = ""  # nbgrader's ID, and so the name of their folders
    problem: str = ""  # why their newest work has no marks
    notes: list[str] = field(default_factory=list)

    @property
    def remarks(self) -> str:
        """Give the problem and the notes in one line."""
        return "; ".join(filter(None, [self.problem, *self.notes]))

    def __str__(self) -> str:
        number = self.id or self.account
        return f"{self.name!r} ({number!r})" if number else repr(self.name)


def safe(name: str) -> str:
    """Make a name safe for a path, a pattern and a web address. Different names stay apart."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,40}", name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    mark = hashlib.sha256(name.encode()).hexdigest()[:8]
    return "-".join([*re.findall(r"[a-z0-9]+", letters[:30]), mark])


def _spelling(name: str) -> str:
    """Reduce a name to its letters, in order, so that "Lee, Ann" and Canvas's "leeann" agree."""
    letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))
    return min((letters[i:] + letters[:i] for i in range(len(letters))), default=name)


def _goes_by(person: Student, number: str) -> bool:
    return bool(number) and number in (person.account, person.name)


class Register:
    """The students of one assignment."""

    def __init__(self, stored: bytes | None = None) -> None:
        record = json.loads(stored or f'{{"version": {VERSION}, "students": []}}')
        if record["version"] != VERSION:
            raise ValueError("This course was marked with a later release; upgrade hiddenstates.")
        self.students = [Student(**student) for student in record["students"]]

    def to_bytes(self) -> bytes:
        """Give the stored form."""
        record = {"version": VERSION, "students": [asdict(s) for s in self.students]}
        return json.dumps(record, indent=1).encode()

    def _find(self, new: Student, key: str, namesakes: int) -> Student | None:
        """Try the surest evidence first. A name counts only if it fits just one student."""
        free = []  # those who might be the same person, known from another source
        for old in self.students:
            if old.key == key:
                return old
            if old.account and new.account:
                if (old.platform, old.account) == (new.platform, new.account):
                    return old
            elif old.id not in ("", old.account) and new.id not in ("", new.account):
                if old.id == new.id:
                    return old
            elif old.id or new.id:
                free.append(old)
        named = [old for old in free if _spelling(old.name) == _spelling(new.name)]
        numbered = [old for old in free if _goes_by(old, new.id) or _goes_by(new, old.id)]
        both = [old for old in named if old in numbered]
        for found in (both, named if namesakes == 1 else [], numbered):
            if len(found) == 1:
                return found[0]
        return None

    def enter(self, people: list[Student]) -> list[Student]:
        """Give the record of each person, after making or completing it."""
        distinct = {(p.id, p.account, p.name) for p in people}
        namesakes, records = Counter(_spelling(name) for *_, name in distinct), []
        for new in people:
            key = new.key or safe("_".join(filter(None, [new.name, new.id or new.account])))
            if (old := self._find(new, key, namesakes[_spelling(new.name)])) is None:
                self.students.append(old := Student(new.name, key=key))
            if new.id:
                old.name, old.id, old.late = new.name, old.id or new.id, new.late or old.late
            if new.account:
                old.platform, old.account = new.platform, new.account
            records.append(old)
        return records
