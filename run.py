"""Set up, build, test and open the book. This file needs Python 3.11 or later and nothing else."""

from __future__ import annotations

import argparse
import hashlib
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# Two test processes. A file stays in one, since a notebook's cells need the same kernel.
SHARED = ["-n", "2", "--dist", "loadfile"]
SAMPLE = "02-kalman-filter.ipynb"
BUILD = ["hiddenstates", "build", "--slides"]
# What is handed over to the hiddenstates command, which knows `book` as `build`.
COMMANDS = {
    "book": "run the notebooks and build the book",
    "lab": "open JupyterLab",
    "compile": "compile every method now",
    "new-chapter": "start a chapter, its exercises and its slides",
    "refresh": "store the notebooks' printed text anew",
    "release": "make exercises or an assignment ready to hand out",
    "collect": "take in students' notebooks",
    "grade": "write marks and feedback",
}


def interpreter(root: Path) -> Path:
    return root / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(root: Path) -> None:
    """Make .venv and install the pinned packages, unless a finished install matches them."""
    folder, python = root / ".venv", interpreter(root)
    ours, finished = folder / "made-by-run-py", folder / "installed"
    # The path counts because an environment that has moved still points at the old library.
    pins = [(root / name).read_bytes() for name in ("requirements.txt", "pyproject.toml")]
    wanted = hashlib.sha256(b"\0".join([*pins, os.fsencode(root)])).hexdigest()
    if python.exists() and finished.exists() and finished.read_text() == wanted:
        return
    finished.unlink(missing_ok=True)

    # Start from nothing, unless someone else made the environment or we are running inside it.
    print("Installing into .venv. This happens once, and takes a few minutes.", flush=True)
    steps = [[str(python), "-m", "pip", "install", "--quiet", "-r", "requirements.txt"]]
    if not folder.exists() or (ours.exists() and Path(sys.prefix).resolve() != folder.resolve()):
        steps.insert(0, [sys.executable, "-m", "venv", "--clear", str(folder)])
    elif not python.exists():
        sys.exit(f"{folder} is not a working environment. Move it away and run this again.")
    for step in steps:
        try:
            status = subprocess.call(step, cwd=root)
        finally:
            if "venv" in step and folder.exists():
                ours.touch()
        if status:
            sys.exit("The install failed. Mend what is reported above, then run this again.")
    finished.write_text(wanted)


def lowest(python: Path) -> dict[str, str]:
    """Install the oldest versions that the library declares, and give the variables to use them."""
    import tomllib

    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    pins = [need.replace(">=", "==") for need in needs if ">=" in need]
    folder = ROOT / ".venv" / "lowest"
    if not (folder / "installed").exists():
        install = ["pip", "install", "--quiet", "--no-warn-conflicts", "--upgrade", "--target"]
        if subprocess.call([python, "-m", *install, folder, *pins]):
            sys.exit("The lowest versions could not be installed. They need Python 3.11 or 3.12.")
        (folder / "installed").touch()
    return {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "compiled")}


def test_steps(options: argparse.Namespace, default_settings: bool) -> list[list[str]]:
    if options.quick:
        return [["pytest", *SHARED, "-m", "not slow and not browser and not sweep"]]
    if options.sweep:
        return [BUILD, ["pytest", "-n", "2", "-m", "sweep", "tests"], ["tools.plant_errors"]]
    # Stored output holds for the default seed and size only. Assertions hold for any.
    compare = "--nbval" if default_settings else "--nbval-lax"
    # A build runs every notebook too, and a test then compares its text with what is stored.
    notebooks = [f"{kind}/{SAMPLE}" if options.browser else kind for kind in ("book", "exercises")]
    steps = [
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        ["pytest", *SHARED, "-m", "not browser and not sweep"],
        ["pytest", *SHARED, compare, "--nbval-current-env", *notebooks],
    ]
    if options.browser:
        steps += [BUILD, ["pytest", "-n", "2", "-m", "browser and not sweep", "tests"]]
    return steps


def run_steps(python: Path, steps: list[list[str]], env: dict[str, str]) -> int:
    """Run modules until one fails. A build starts at once, to use any core left idle."""
    with ExitStack() as stack:
        early = None
        if BUILD in steps[1:]:
            log = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))
            early = subprocess.Popen(
                [python, "-m", *BUILD], cwd=ROOT, env=env, stdout=log, stderr=log
            )
            stack.enter_context(early)
            stack.callback(early.terminate)
        for step in steps:
            print(f"\n> python -m {' '.join(step)}", flush=True)
            if early and step == BUILD:
                status = early.wait()
                log.seek(0)
                print(log.read(), flush=True)
            else:
                status = subprocess.call([python, "-m", *step], cwd=ROOT, env=env)
            if status:
                return status
    return 0


def parse(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, words in COMMANDS.items():
        commands.add_parser(name, help=words, add_help=False)
    commands.add_parser(
        "bench", help="race the library against its peers; name a race to run it alone"
    )
    commands.add_parser(
        "replicate", help="run the five sources' studies, and remake their appendix", add_help=False
    )
    test = commands.add_parser("test", help="lint, types, tests and notebooks")
    test.add_argument("--seed", type=int, help="shift every seed of the book (default 0)")
    test.add_argument("--size", choices=["class", "full"], help="the size of long studies")
    test.add_argument("--lowest", action="store_true", help="use the oldest versions allowed")
    which = test.add_mutually_exclusive_group()
    which.add_argument("--quick", action="store_true", help="only the unit tests")
    which.add_argument("--browser", action="store_true", help="also test the book in Chromium")
    which.add_argument(
        "--sweep", action="store_true", help="other settings, long checks, planted errors"
    )

    options, rest = parser.parse_known_args(arguments)
    if rest and options.command == "test":
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    if (getattr(options, "seed", None) or 0) < 0:
        parser.error("--seed must be 0 or more")
    return options, rest


def handed_over(command: str, rest: list[str]) -> list[str]:
    course = [] if command == "compile" else [f"--course={ROOT}"]
    return ["hiddenstates", "build" if command == "book" else command, *course, *rest]


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Hidden States needs Python 3.11 or later. Install it, and run this with it.")
    options, rest = parse(sys.argv[1:])
    prepare(ROOT)

    python, env = interpreter(ROOT), os.environ | {"PYTHONUTF8": "1"}
    if options.command == "bench":
        return subprocess.call([python, ROOT / "benchmarks/race/referee.py", *rest], env=env)
    if options.command != "test":
        signal.signal(signal.SIGINT, lambda *_: None)  # the command hears it, and decides
        if options.command == "replicate":
            env["PYTHONPATH"] = str(ROOT)
            return subprocess.call([python, "-m", "replications", *rest], env=env)
        return subprocess.call([python, "-m", *handed_over(options.command, rest)], env=env)

    env["PATH"] = os.pathsep.join([str(python.parent), env.get("PATH", "")])
    env["JUPYTER_PREFER_ENV_PATH"] = "1"  # this environment's kernel, not a user's of the same name
    env.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores
    for name in ("seed", "size"):
        if getattr(options, name) is not None:
            env[f"HIDDENSTATES_{name.upper()}"] = str(getattr(options, name))
    env |= lowest(python) if options.lowest else {}
    shifted = env.get("HIDDENSTATES_SEED", "").strip("0")
    steps = test_steps(options, not shifted and env.get("HIDDENSTATES_SIZE") != "full")
    return run_steps(python, steps, env)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
