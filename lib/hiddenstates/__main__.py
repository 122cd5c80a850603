"""The `hiddenstates` command. Each step imports what it needs, since the book's tools are extra."""

import argparse
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from hiddenstates import __version__
from hiddenstates._extras import advice


def _at_least(minimum: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"give a whole number, {minimum} or more")
        return int(text)

    return number


def _chapter(text: str) -> int | str:
    return _at_least(1)(text) if text.strip().lstrip("+-").isdigit() else text


def make_parser() -> argparse.ArgumentParser:
    """Describe the commands and their flags."""
    course = argparse.ArgumentParser(add_help=False)
    course.add_argument("--course", type=Path, metavar="DIR", help="the default is this folder")
    settings = argparse.ArgumentParser(add_help=False, parents=[course])
    settings.add_argument("--seed", type=_at_least(0), help="shift every seed of the book")
    settings.add_argument("--size", choices=["class", "full"], help="the size of long studies")
    chapter = argparse.ArgumentParser(add_help=False, parents=[course])
    chapter.add_argument("chapter", type=_chapter, help="a chapter's number, or a notebook's name")
    chapter.add_argument("--roster", type=Path, metavar="CSV", help="the class's names and IDs")

    parser = argparse.ArgumentParser("hiddenstates", description="Run a course on Hidden States.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, words: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=words, description=words, parents=parents, allow_abbrev=False
        )

    init = add("init", "lay out a course folder, or add what one lacks")
    init.add_argument("folder", type=Path, metavar="DIR")
    add("compile", "compile every method now, so that no lecture waits")
    add("lab", "open JupyterLab on the course; other options go to it", settings)
    build = add("build", "run the notebooks and build the book", settings)
    build.add_argument("--pdf", action="store_true", help="also print it to a PDF")
    build.add_argument("--no-solutions", action="store_true", help="leave the solutions out")
    build.add_argument("--slides", action="store_true", help="also make each chapter's slides")
    build.add_argument("--chapters", metavar="LIST", help="only these, with slides: 1-5,12,15")
    new = add("new-chapter", "start a chapter, its exercises and its slides", course)
    new.add_argument("title")
    refresh = add("refresh", "store the notebooks' printed text anew", course)
    refresh.add_argument("notebooks", nargs="*", type=Path, help="the default is all of them")
    add("release", "make exercises or an assignment ready to hand out for marks", chapter)
    collect = add("collect", "take in a folder of students' notebooks", chapter)
    collect.add_argument("folder", type=Path, help="a download, or NAME.ipynb for each student")
    grade = add("grade", "run the students' code, and write marks and feedback", chapter)
    grade.add_argument(
        "--timeout", type=_at_least(1), default=120, help="seconds for each cell (default 120)"
    )
    grade.add_argument("--again", action="store_true", help="rerun notebooks already graded")

    return parser


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """Read the command line. What `lab` does not know is left for JupyterLab, as ``rest``."""
    parser = make_parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command != "lab":
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    options.rest = rest
    return options


def _run(options: argparse.Namespace) -> int:
    if options.command == "compile":
        from hiddenstates._warm import compile_everything

        print("Compiling. The first time, this takes a few minutes.", flush=True)
        compile_everything()
        print("Every method is compiled, for this user on this computer.")
        return 0
    from hiddenstates.course.commands import chapters, folder

    if options.command == "init":
        folder.init(options.folder)
        return 0
    root = folder.find(options.course)
    if options.command == "build":
        from hiddenstates.course.commands import building

        return building.build(
            root,
            solutions=not options.no_solutions,
            pdf=options.pdf,
            decks=options.slides,
            chapters=options.chapters,
        )
    if options.command == "lab":
        folder.lab(root, options.rest)
    elif options.command == "new-chapter":
        chapters.new(root, options.title)
    elif options.command == "refresh":
        chapters.refresh(root, options.notebooks)
    else:
        from hiddenstates.course.grading import steps
        from hiddenstates.course.grading.workspace import Workspace

        work = Workspace(root, options.chapter, options.roster)
        if options.command == "release":
            steps.release(work)
        elif options.command == "collect":
            return steps.collect(work, options.folder)
        else:
            return steps.grade(work, options.timeout, options.again)
    return 0


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and report a fault of the user's in a sentence."""
    options = parse(arguments)
    for name in ("seed", "size"):
        if getattr(options, name, None) is not None:
            os.environ[f"HIDDENSTATES_{name.upper()}"] = str(getattr(options, name))
    # Kernels must come from this environment, even if a user has another of the same name.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.getenv("PATH", "")])
    os.environ |= {"JUPYTER_PREFER_ENV_PATH": "1", "PYTHONUTF8": "1"}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that children are stopped too
    try:
        return _run(options)
    except ModuleNotFoundError as error:
        print(advice(str(error.name)), file=sys.stderr)
    except (ValueError, OSError) as error:
        print(error, file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 1


if __name__ == "__main__":
    sys.exit(main())
