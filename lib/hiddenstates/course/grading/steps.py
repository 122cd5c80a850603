"""The three commands: release, collect and grade."""

import json
import secrets
from dataclasses import replace
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbgrader import converters

from hiddenstates.course import notebooks
from hiddenstates.course.editions.plain import Edition
from hiddenstates.course.grading import assignments, collecting, marks, platforms
from hiddenstates.course.grading.register import safe
from hiddenstates.course.grading.workspace import Workspace


def _secret(work: Workspace) -> str:
    if not (path := work.home / "secret.txt").exists():
        work.new_files[path] = (secret := secrets.token_hex(32)).encode()
    elif len(secret := path.read_text(encoding="utf-8").strip()) < assignments.SHORTEST:
        raise ValueError(f"{path} is short enough to guess; delete it, and one will be made.")
    return secret


def _personalise(work: Workspace, source: NotebookNode, draw: assignments.Draw) -> int:
    """Write each listed student's notebook and answers, and count them."""
    if not (listed := [student for student in work.register.students if student.id]):
        raise ValueError(f"{work.name} differs for each student; give --roster with their IDs.")
    secret, blank = _secret(work), notebooks.read(work.notebook("release"))
    for student in listed:
        rng, path = assignments.generator(secret, work.name, student.id), work.answers(student.key)
        try:
            own = assignments.case(source, draw, rng)
        except Exception as error:
            raise ValueError(f"The marker failed for {student}; mend it: {error!r}") from error
        data = next(iter(own))
        if path.exists() and json.loads(path.read_bytes()).get(data) != own[data]:
            raise ValueError(
                f"{student} would get other data than before. Put back the secret and the marker "
                f"that drew them or, if no one has begun, delete grading/answers/{work.name}."
            )
        if work.put(path, json.dumps(own, indent=1).encode()):
            work.forget(student.key)
        notebook = nbformat.writes(assignments.handout(blank, own, str(student)))
        name = f"{safe(f'{student.name} {student.id}')}.ipynb"
        work.put(work.folder / "handouts" / work.name / name, notebook.encode())
    return len(listed)


def release(work: Workspace) -> None:
    """Write the notebooks that students get, and record their tests and marks."""
    source = Edition(work.original.parents[1]).notebook(notebooks.read(work.original), "")
    try:
        draw = assignments.take_marker(source)
    except Exception as error:
        raise ValueError(
            f"The marker of {work.original.name} failed; mend it: {error!r}"
        ) from error
    with work.draft():
        if work.put(work.notebook("source"), nbformat.writes(source).encode()):
            for student in work.students("autograded"):
                work.forget(student)
        if reason := work.convert(converters.GenerateAssignment, work.settings()):
            raise ValueError(
                f"nbgrader refused {work.original.name}, and nothing has changed: {reason}\nOnce "
                "notebooks have been graded, cells may be edited but not added or removed."
            )
        with work.gradebook() as gradebook:
            collecting.enrol(work, gradebook)
        count = _personalise(work, source, draw) if draw else 0
    if draw:
        (work.home / "secret.txt").chmod(0o600)
        print(f"The {count} notebooks are in {work.home / 'handouts' / work.name}.")
        print(f"Give each student their own, and keep the rest of {work.home} to yourself.")
    else:
        print(f"Hand out {work.notebook('release')}")


def collect(work: Workspace, folder: Path) -> int:
    """Copy each student's newest notebook in, and name whatever could not be taken."""
    work.require_release()
    sent = []
    for person, path in platforms.uploads(folder) if folder.is_dir() else []:
        if person.account or path.is_dir() or path.suffix == ".ipynb" or collecting.read(path):
            sent.append((person, path))
        else:
            print(f"Passed over {path.name!r}, which is not a notebook.")
    if not sent:
        raise ValueError(f"{folder} is not a folder with notebooks in it; unpack the download.")
    with work.draft():
        students, changed = collecting.collect(work, sent)
    for student in (failed := [student for student in students if student.problem]):
        print(f"Not taken: {student} {student.problem}.")
    taken = len(students) - len(failed)
    print(f"Collected {taken} of {len(students)}, of which {changed} are new or changed.")
    return int(bool(failed))


def _run(work: Workspace, timeout: int, again: bool) -> dict[str, str]:
    """Run the notebooks that need it and write all feedback. Say why any could not be run."""
    from hiddenstates._warm import compile_everything

    keys = work.students("submitted") - (set() if again else work.students("autograded"))
    if waiting := [student for student in work.register.students if student.key in keys]:
        print("Grading runs the students' code, with your access to files and the network.")
        print("Nothing is kept until the end, so do not use Formgrader meanwhile.")
        print("Compiling first, so that no student's time goes on that.", flush=True)
        compile_everything()
    reasons = {}
    for count, student in enumerate(waiting, start=1):
        print(f"Running {student}, {count} of {len(waiting)}", flush=True)
        config = work.settings(student.key)
        config.RunSubmission.timeout = timeout
        work.forget(student.key)
        reasons[student.key] = work.convert(converters.Autograde, config)
    work.convert(converters.GenerateFeedback, work.settings())
    return reasons


def grade(work: Workspace, timeout: int, again: bool) -> int:
    """Run what has not been run, then write every feedback page and the tables of marks."""
    work.require_release()
    with work.draft():
        with work.gradebook() as gradebook:
            collecting.enrol(work, gradebook)
        submitted = work.students("submitted")
        if not submitted and not any(student.problem for student in work.register.students):
            raise ValueError(
                f"Nothing is collected; run `hiddenstates collect {work.chapter} FOLDER`."
            )
        reasons, done, students = _run(work, timeout, again), work.students("feedback"), []
        listed = any(student.id for student in work.register.students)
        for student in sorted(work.register.students, key=lambda s: (s.name.casefold(), s.key)):
            students.append(student := replace(student, notes=[*student.notes]))
            if student.key in submitted - done:
                student.problem = (
                    f"could not be marked: {reasons.get(student.key) or 'no feedback'}"
                )
            if student.key not in submitted and not student.problem:
                student.notes += ["is absent"]
            if listed and not student.id:
                student.notes += ["is not on the roster"]
        name, release = work.name, notebooks.read(work.notebook("release"))
        with work.gradebook() as gradebook:
            found = gradebook.find_assignment(name).submissions
            graded = {item.student.id: item for item in found if item.student.id in done}
            tables = {f"marks-{name}.csv": marks.table(name, release, students, graded)}
            for platform in sorted({student.platform for student in students} - {""}):
                table = marks.for_platform(platform, name, students, graded)
                tables[f"marks-{name}-{platform}.csv"] = table
            waiting = sum(marks.to_mark(graded[s.key]) for s in students if s.key in graded)
        for file, content in tables.items():
            work.put(work.folder / file, content)
    for student in students:
        if student.remarks:
            print(
                f"{'Note' if student.key in graded else 'Not graded'}: {student} {student.remarks}."
            )
    if waiting:
        print(f"{waiting} written answers count as zero until you mark them.")
    print(f"The marks are in {', '.join(tables)}, and the pages in feedback/, all in {work.home}.")
    return int(any(student.problem for student in students))
