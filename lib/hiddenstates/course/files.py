"""Two ways to write a file, neither of which can leave half of one behind."""

import os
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
