"""Ways to write files, none of which can leave half of its work behind."""

import os
import secrets
import shutil
import stat
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from hiddenstates import _files
from hiddenstates._kernel import PACKAGE

# Our own book: in the wheel, or in the checkout that an editable install points to.
HOME = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parents[1]


def write_new(path: Path, content: bytes) -> bool:
    """Write a file unless there is one, and say whether we did."""
    if os.path.lexists(path):
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        try:
            file.write(content)
            file.flush()
        except BaseException:  # a later run would take the stump for the user's own
            file.close()
            path.unlink()
            raise
    return True


def replace(path: Path, content: bytes) -> None:
    """Put new content in a file's place, all at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _files.to_write(path, overwrite=True) as file:
        file.write(content)


def _remove(path: Path) -> None:
    if path.exists():
        path.chmod(stat.S_IWRITE)  # Windows will not delete a file that is read-only
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _put_back(old: Path, path: Path) -> None:
    if old.exists():
        _remove(path)
        old.rename(path)


def change(changes: Mapping[Path, bytes | None]) -> None:
    """Write several files and delete those that map to None: all of this, or none of it."""
    set_aside = []
    with ExitStack() as undo:
        for name, content in changes.items():
            path = name.resolve()
            for folder in reversed(path.parents):
                if not folder.exists():
                    undo.callback(_remove_if_empty, folder)
            old = path.with_name(f".{secrets.token_hex(8)}.old")
            if path.exists():
                undo.callback(_put_back, old, path)
                set_aside.append(path.rename(old))
            else:
                undo.callback(_remove, path)
            if content is not None:
                replace(path, content)
                if old.exists():
                    shutil.copymode(old, path)
        undo.pop_all()
    for old in set_aside:
        _remove(old)
        _remove_if_empty(old.parent)
