"""run.py's set-up, on a tiny project that needs no package index."""

import importlib.util
import subprocess
import sys

import pytest

from hiddenstates.__main__ import parse
from project import ROOT

spec = importlib.util.spec_from_file_location("run", ROOT / "run.py")
run = importlib.util.module_from_spec(spec)
spec.loader.exec_module(run)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    folder = tmp_path / "a course with spaces"
    folder.mkdir()
    (folder / "pyproject.toml").touch()
    (folder / "requirements.txt").write_text("pip\n")
    return folder


@pytest.mark.sweep
def test_an_install_is_trusted_only_when_it_finished_for_these_pins(project, capfd):
    def installs(folder):
        run.prepare(folder)
        return "Installing" in capfd.readouterr().out

    assert installs(project)
    assert not installs(project)

    (project / "requirements.txt").write_text("./no-such-package\n")
    with pytest.raises(SystemExit, match="install failed"):
        run.prepare(project)
    capfd.readouterr()
    (project / ".venv" / "half-written").touch()

    (project / "requirements.txt").write_text("pip\n")  # the pins of the install that had worked
    assert installs(project)
    assert not (project / ".venv" / "half-written").exists()
    assert installs(project.rename(project.with_name("moved")))


@pytest.mark.slow
@pytest.mark.sweep
def test_an_environment_that_the_user_made_is_never_cleared(project):
    subprocess.run([sys.executable, "-m", "venv", project / ".venv"], check=True)
    (project / ".venv" / "mine").touch()
    run.prepare(project)
    (project / "requirements.txt").write_text("pip\n\n")
    run.prepare(project)
    assert (project / ".venv" / "mine").exists()


def test_a_folder_that_is_not_an_environment_is_left_alone(project):
    (project / ".venv").mkdir()
    (project / ".venv" / "notes.txt").touch()
    with pytest.raises(SystemExit, match="Move it away"):
        run.prepare(project)
    assert [path.name for path in (project / ".venv").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    "arguments",
    [[], ["test", "--pdf"], ["test", "--quick", "--browser"], ["test", "--seed", "-1"]],
)
def test_bad_commands_are_refused(arguments):
    with pytest.raises(SystemExit) as stop:
        run.parse(arguments)
    assert stop.value.code == 2


@pytest.mark.parametrize(
    "line",
    ["book --seed 5 --pdf", "lab --size full --port=1", "compile", "new-chapter Tails", "refresh",
     "release 2", "collect 2 inbox", "grade 2 --again"],
)  # fmt: skip
def test_each_command_is_handed_over_whole(line):
    options, rest = run.parse(line.split())
    _, *arguments = run.handed_over(options.command, rest)
    assert arguments[len(arguments) - len(rest) :] == line.split()[1:]
    assert getattr(parse(arguments), "course", ROOT) == ROOT


def test_stored_text_is_compared_only_at_the_default_settings():
    options, _ = run.parse(["test"])
    assert "--nbval" in run.test_steps(options, default_settings=True)[-1]
    assert "--nbval-lax" in run.test_steps(options, default_settings=False)[-1]


@pytest.mark.parametrize(("first", "build", "expected"), [(0, 0, 0), (0, 3, 3), (4, 0, 4)])
def test_a_build_beside_the_tests_is_heard(tmp_path, monkeypatch, capfd, first, build, expected):
    (tmp_path / "leave.py").write_text("import sys; print(sys.argv[1]); sys.exit(int(sys.argv[2]))")
    monkeypatch.setattr(run, "ROOT", tmp_path)
    monkeypatch.setattr(run, "BUILD", ["leave", "built", str(build)])
    steps = [["leave", "tested", str(first)], run.BUILD, ["leave", "browsed", "0"]]
    assert run.run_steps(sys.executable, steps, None) == expected
    lines = capfd.readouterr().out.splitlines()
    assert ("built" in lines, "browsed" in lines) == (first == 0, expected == 0)
