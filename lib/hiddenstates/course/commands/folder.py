"""A course folder: laying one out, finding it, and opening it in JupyterLab."""

import os
from pathlib import Path
from urllib.parse import quote

from hiddenstates.course.editions import handouts, sources
from hiddenstates.course.files import HOME, write_new

README = """# Hidden States: a course folder

| Folder | Holds |
|---|---|
| `work/` | Your exercise notebooks, and your copies of the chapters |
| `book/`, `exercises/`, `slides/` | The sources, with the solutions |
| `assignments/` | For instructors: work for credit, with other data for each student |

In this folder, `hiddenstates lab` opens JupyterLab and `hiddenstates build` builds the book.
`hiddenstates --help` lists the other commands, and `book/instructors.md` explains them.
To get a fresh copy of a file, move yours away and run `hiddenstates init .` again.
"""


def _materials() -> dict[Path, bytes]:
    if not (HOME / "_toc.yml").is_file():
        raise ValueError(
            "This wheel came with the site's notebooks, and has the library without the book. "
            "Install hiddenstates[book] from its repository, or from an instructor's wheel."
        )
    files = [HOME / name for name in ("_config.yml", "_toc.yml", "LICENSE-TEXT")]
    for pattern in (
        "book/[!.]*.*",
        "book/other-packages/*.*",
        "exercises/*.ipynb",
        "assignments/*.ipynb",
        "slides/*.md",
    ):
        files += HOME.glob(pattern)
    return {file.relative_to(HOME): file.read_bytes() for file in sorted(files)}


def init(root: Path) -> None:
    """Write the files that a folder lacks, and leave every one that it has."""
    materials = _materials() | {Path("README.md"): README.encode()}
    for folder in (root, root / "book", root / "exercises", root / "work"):
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file, where a folder is needed; choose another DIR.")
    added = [name for name, content in materials.items() if write_new(root / name, content)]
    count = len(added) + len(handouts.hand_out(root))
    print(f"Files added to {root}: {count}." if count else f"{root} lacks nothing.")
    for name, content in materials.items():
        if not (root / name).is_file() or (root / name).read_bytes() != content:
            print(f"Kept your {name.as_posix()}, which differs from this release's.")
    print("In that folder, run `hiddenstates lab` or `hiddenstates build`.")


def find(given: Path | None) -> Path:
    """Return the given course folder, or the one that we are somewhere inside."""
    start = (given or Path.cwd()).resolve()
    for folder in [start] if given else [start, *start.parents]:
        if (folder / "_toc.yml").is_file():
            return folder
    raise ValueError(
        f"{start} is not a course folder, since it has no _toc.yml. Go to one, or make one with "
        "`hiddenstates init DIR`."
    )


def lab(root: Path, options: list[str]) -> None:
    """Hand out the chapters and exercises, then open JupyterLab on the first."""
    from jupyterlab.labapp import LabApp

    if written := handouts.hand_out(root):
        print(f"Notebooks added to {root / 'work'}: {len(written)}.", flush=True)
    copies = (handouts.place(f"book/{path.name}") for path in sources.chapters(root))
    first = next((copy for copy in copies if (root / copy).exists()), "")
    os.chdir(root)  # where nbgrader's marking pages look for their settings
    LabApp.launch_instance(
        [f"--ServerApp.root_dir={root}", f"--LabApp.default_url=/lab/tree/{quote(first)}", *options]
    )
