"""Run studies case by case, keeping each result as it comes, so that a run can be resumed."""

import hashlib
import inspect
import json
import time
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from tqdm import tqdm

from hiddenstates._kernel import PACKAGE, digest
from hiddenstates.course import files
from replications import series
from replications.study import Case, Result, Seeds, Study

HELPERS = ("study.py", "series.py", "posterior.py", "samplers.py")


def _plain(value: Any) -> Any:
    """Turn arrays into lists, keep seven digits, and write a missing number as None."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if np.ndim(value):
        return [_plain(item) for item in value]
    return float(f"{value:.7g}") if np.isfinite(value) else None


def _run_case(study: Study, case: Case, seeds: Seeds, file: Path) -> tuple[Path, Result]:
    begun = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # many of these runs are meant to go badly
        try:
            result = study.task(seeds, *case)
        except Exception as error:
            error.add_note(f"That was case {case} of {study.name}.")
            raise
    return file, {"case": list(case)} | _plain(result | {"seconds": time.perf_counter() - begun})


def _places(study: Study, seeds: Seeds, folder: Path) -> list[Path]:
    """Name each case's file after all that its result depends on."""
    code = [Path(inspect.getfile(study.task)), *(Path(__file__).with_name(n) for n in HELPERS)]
    code += [p for p in PACKAGE.rglob("*.*") if p.suffix in (".py", ".csv")]
    code = [p for p in code if not p.is_relative_to(PACKAGE / "course" / "commands")]
    shared = [digest([*code, *map(series.path, study.needs)]), seeds.shift]
    shared += [version(name) for name in ("numpy", "scipy", "numba")]
    keys = (hashlib.sha256(json.dumps([shared, case]).encode()) for case in study.cases)
    return [folder / study.name / f"{key.hexdigest()[:20]}.json" for key in keys]


def _read(file: Path) -> Any:
    try:
        return json.loads(file.read_bytes())
    except (OSError, ValueError):  # not run yet, or cut short by a loss of power
        return None


def run(studies: Sequence[Study], seeds: Seeds, work: Path, record: Path) -> int:
    """Run the cases that `work` lacks, and write each study to `record` once it is whole.

    The caller's ``joblib.parallel_config`` says where they run. Return how many did.
    """
    places = {study.name: _places(study, seeds, work) for study in studies}
    calls = [
        joblib.delayed(_run_case)(study, case, seeds, file)
        for study in studies
        for case, file in zip(study.cases, places[study.name], strict=True)
        if _read(file) is None
    ]

    def keep_if_whole(name: str) -> None:
        if all(file.exists() for file in places[name]):
            results = [_read(file) for file in places[name]]
            if None not in results:
                lines = (json.dumps(result, separators=(",", ":")) + "\n" for result in results)
                files.replace(record / f"{name}.jsonl", "".join(lines).encode())

    for name in places:
        keep_if_whole(name)
    total = sum(map(len, places.values()))
    finished = joblib.Parallel(return_as="generator_unordered", batch_size=1)(calls)
    for file, result in tqdm(finished, total=total, initial=total - len(calls), unit="case"):
        files.replace(file, json.dumps(result).encode())
        keep_if_whole(file.parent.name)
    return len(calls)
