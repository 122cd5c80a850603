"""A student without git: a clean environment, first with the library alone, then with the book."""

import os
import shutil
import stat
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from project import CHAPTERS, EXERCISES, ROOT, contents, hiddenstates

pytestmark = pytest.mark.slow
SCRIPT = """
import hiddenstates as hs
from hiddenstates.exact import local_level
from numba.core.dispatcher import Dispatcher
prices = hs.read_series("prices.csv")
hs.log_likelihood(hs.LocalLevel(obs_var=1, level_var=1), hs.log_returns(prices))
kernels = [item for item in vars(local_level).values() if isinstance(item, Dispatcher)]
print("from the cache:", any(kernel.stats.cache_hits for kernel in kernels))
"""


def run(folder, *command, **variables):
    env = {k: v for k, v in os.environ.items() if not k.startswith(("HIDDENSTATES", "PYTHONPATH"))}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    return subprocess.run(command, cwd=folder, env=env | variables, timeout=900, **options)


def ok(result):
    assert result.returncode == 0, result.stdout[-3000:]
    return result.stdout


def make_read_only(folder):
    """Return what to put before a command, so that even root cannot write to `folder`."""
    for path in [folder, *folder.rglob("*")]:
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
    if getattr(os, "geteuid", lambda: 1)() or not shutil.which("setpriv"):
        return []
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


@pytest.mark.sweep
def test_from_a_git_address_to_a_built_page(tmp_path):
    source, home = tmp_path / "source", tmp_path / "home"
    for name in ok(run(ROOT, "git", "ls-files", "-co", "--exclude-standard")).splitlines():
        if (ROOT / name).exists():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "-m", "All of it"]):
        ok(run(source, *git, *step))

    # pip makes the wheel from the address, and installs that.
    ok(run(tmp_path, sys.executable, "-m", "venv", "--without-pip", "env"))
    paths = sysconfig.get_paths("venv", vars=dict.fromkeys(["base", "platbase"], tmp_path / "env"))
    python, command = (Path(paths["scripts"]) / name for name in ("python", "hiddenstates"))
    pins = (ROOT / "requirements.txt").read_text().splitlines()
    (tmp_path / "pins.txt").write_text("\n".join(p for p in pins if not p.startswith("-e")))
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    ok(run(tmp_path, *pip, "-c", "pins.txt", address := f"git+{source.as_uri()}"))
    shutil.rmtree(source)

    refusal = run(tmp_path, command, "init", "course")
    assert refusal.returncode == 1
    assert f'pip install "hiddenstates[book] @ {address}"' in refusal.stdout
    assert not (tmp_path / "course").exists()
    assert "[book]" in run(tmp_path, python, "-c", "import hiddenstates.course").stdout

    package = Path(paths["purelib"]) / "hiddenstates"
    limited, before = make_read_only(package), contents(package)
    home.mkdir()
    (home / "prices.csv").write_text("Date,Close\n2024-01-03,101\n2024-01-02,100\n")

    def student(*arguments):
        return ok(run(home, *limited, *arguments, HOME=str(home), XDG_CACHE_HOME=str(home / ".c")))

    assert student(python, "-c", SCRIPT).endswith("reversed.\nfrom the cache: False\n")
    assert student(python, "-c", SCRIPT).endswith("from the cache: True\n")

    # Lend it the book's tools from our own environment, which saves installing them again.
    (package.parent / "tools.pth").write_text(sysconfig.get_paths()["purelib"])
    shutil.copytree(
        Path(sys.prefix) / "share" / "jupyter" / "kernels", tmp_path / "env/share/jupyter/kernels"
    )
    student(command, "init", "course")
    for original in [*CHAPTERS, *EXERCISES, ROOT / "_toc.yml", ROOT / "book" / "references.bib"]:
        copy = home / "course" / original.relative_to(ROOT)
        assert copy.read_bytes() == original.read_bytes()
        assert copy.stat().st_mode & stat.S_IWUSR
    (home / "course" / "_toc.yml").write_text(
        f"format: jb-book\nroot: exercises/{EXERCISES[0].stem}"
    )
    student(command, "build", "--course", "course")
    page = home / "course" / "_build" / "html" / "exercises" / f"{EXERCISES[0].stem}.html"
    assert "Correct." in page.read_text(encoding="utf-8")
    assert contents(package) == before


@pytest.mark.sweep
def test_init_again_adds_only_what_is_missing(course):
    first, second = (course / "book" / path.name for path in CHAPTERS[:2])
    for path in (first, course / "work" / first.name, course / "_toc.yml"):
        path.write_text("mine")
    before = contents(course)
    second.unlink()
    (course / "work" / second.name).unlink()
    said = ok(hiddenstates(course, "init", "."))
    assert contents(course) == before
    assert ": 2." in said
    assert f"Kept your book/{first.name}" in said
    assert "lacks nothing" in ok(hiddenstates(course, "init", "."))


def test_mistakes_get_a_sentence(tmp_path):
    (tmp_path / "a file").write_text("mine")
    for arguments, words in [(["init", "a file"], "is a file"), (["build"], "hiddenstates init")]:
        result = hiddenstates(tmp_path, *arguments)
        assert (result.returncode, result.stdout.count("\n")) == (1, 1)
        assert words in result.stdout
    assert contents(tmp_path) == {tmp_path / "a file": b"mine"}
