"""Race the library against its peers. Run: python run.py bench [words in a race's name]

Each contestant is a process of its own, and the two take turns, so that a busy moment slows both.
No time is reported until their answers agree.
"""

import json
import os
import shutil
import subprocess
import sys
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import work

from hiddenstates import diagnostics

HERE = Path(__file__).parent
ROUNDS = 5


class Race(NamedTuple):
    name: str
    peer: str
    target: float
    steps: int  # what a time is divided by
    check: str = ""  # another entry, if this one's runs are too short to compare


DAYS = len(work.pound())
RACES = [
    Race("level likelihood", "statsmodels", 25, work.T),
    Race("level smoother", "statsmodels", 40, work.T),
    Race("level draw", "statsmodels", 40, work.T),
    Race("monthly likelihood", "statsmodels", 2, work.T),
    Race("monthly smoother", "statsmodels", 2, work.T),
    *(
        Race(f"filter {N} {when}", "jax", 5, N * DAYS)
        for when in ("always", "adaptive")
        for N in (100, 1000, 10_000)
    ),
    Race("particle smoother", "particles", 8, 1000 * DAYS),
    Race("pmmh", "particles", 20, work.SWEEPS * 200 * DAYS, "pmmh check"),
    Race("gibbs", "particles", 20, work.SWEEPS * 20 * DAYS, "gibbs check"),
    Race("smc2", "particles", 20, work.SMC2["times"]),
    Race("hmm likelihood", "hmmlearn", 2, work.T),
    Race("hmm smoother", "hmmlearn", 2, work.T),
    Race("factor em", "statsmodels", 5, work.EM["steps"] * work.EM["times"]),
]
# One of our entries, another that it should keep up with, and how much slower it may be.
WITHIN = [
    ("own pmmh", "pmmh", 1.5),
    ("trend sweeps", "level sweeps", 8),
    ("liu_west", "filter 2000 adaptive", 10),
    *((f"filter {N} adaptive", f"floor {N}", 1.5) for N in (100, 1000, 10_000)),
]


def python_for(peer: str) -> Path:
    """Return our own interpreter, or that of an environment made from the peer's requirements."""
    if not (pins := HERE / f"{peer}.txt").exists():
        return Path(sys.executable)
    folder = HERE.parents[1] / ".peers" / peer
    python, done = (
        folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"),
        folder / "pins",
    )
    if not done.exists() or done.read_text() != pins.read_text():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", pins], check=True)
        done.write_text(pins.read_text())
    return python


@cache
def contestant(name: str) -> Any:
    script = HERE / ("ours.py" if name == "ours" else f"with_{name}.py")
    env = os.environ | {"PYTHONWARNINGS": "ignore", "OPENBLAS_NUM_THREADS": "1"}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([python_for(name), script], env=env, text=True, **pipes)


def ask(name: str, entry: str) -> dict[str, Any]:
    process = contestant(name)
    print(entry, file=process.stdin, flush=True)
    return dict(json.loads(process.stdout.readline() or sys.exit(f"{name} failed at {entry}.")))


def turns(entries: dict[str, str], rounds: int) -> tuple[list[Any], list[Any]]:
    """Return each side's median time in each round, and all its answers."""
    for entry in entries.items():
        ask(*entry)  # a first call may compile
    replies = [[ask(*entry) for entry in entries.items()] for _ in range(rounds)]
    sides = list(zip(*replies, strict=True))
    seconds = [np.array([np.median(reply["seconds"]) for reply in side]) for side in sides]
    return seconds, [np.concatenate([reply["answers"] for reply in side]) for side in sides]


def require_agreement(name: str, means: list[Any], errors: list[Any]) -> None:
    allowed = 6 * np.hypot(*errors) + 1e-7 * np.abs(means[1])
    if not (np.abs(means[0] - means[1]) <= allowed).all():
        sys.exit(f"{name}: the answers differ, {means[0]} against {means[1]}.")


def timed(race: Race) -> str:
    (ours, theirs), answers = turns(dict.fromkeys(["ours", race.peer], race.name), ROUNDS)
    if race.check:
        answers = turns(dict.fromkeys(["ours", race.peer], race.check), ROUNDS)[1]
    # Both sides run one algorithm, so the spread of the side with more runs serves for both.
    spread = max(answers, key=len).std(axis=0, ddof=1)
    require_agreement(
        race.name, [a.mean(axis=0) for a in answers], [spread / len(a) ** 0.5 for a in answers]
    )
    each, ratios = [1e9 * np.median(side) / race.steps for side in (ours, theirs)], theirs / ours
    return (
        f"| {race.name} | {race.peer} | {each[0]:,.1f} | {each[1]:,.0f} | {np.median(ratios):.1f} "
        f"({ratios.min():.1f} to {ratios.max():.1f}) | {race.target} |"
    )


def posterior(entry: str, peer: str, target: float) -> str:
    """Compare the time for one effective draw of each side's worst parameter."""
    seconds, draws = turns(dict.fromkeys(["ours", peer], entry), 3)
    sizes = [np.array([diagnostics.ess(side[:, i]) for i in range(3)]) for side in draws]
    errors = [side.std(axis=(0, 2)) / size**0.5 for side, size in zip(draws, sizes, strict=True)]
    require_agreement(entry, [side.mean(axis=(0, 2)) for side in draws], errors)
    ours, theirs = (1e9 * t.sum() / size.min() for size, t in zip(sizes, seconds, strict=True))
    return f"| {entry} | {peer} | {ours:,.0f} | {theirs:,.0f} | {theirs / ours:.1f} | {target} |"


def against_stochvol() -> str:
    check = ["Rscript", "-e", "library(stochvol)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        return "stochvol is skipped, since no Rscript on the PATH has it; see docs/benchmarks.md."
    return posterior("stochvol's posterior", "stochvol", 25)


def within(entry: str, other: str, limit: float) -> str:
    rounds = [[ask("ours", e)["seconds"] for e in (entry, other)] for _ in range(ROUNDS + 1)]
    ratios = [np.median(one) / np.median(two) for one, two in rounds[1:]]
    return f"| {entry} | our {other} | | | {np.median(ratios):.1f} times slower | {limit} |"


def main(words: str) -> None:
    print("| Race | Peer | Our ns a step | Its ns | Ratio (range) | Target |")
    jobs: list[tuple[str, Any]] = [(race.name, partial(timed, race)) for race in RACES]
    jobs += [("posterior", partial(posterior, "posterior", "jax", 10))]
    jobs += [("stochvol's posterior", against_stochvol)]
    jobs += [(row[0], partial(within, *row)) for row in WITHIN]
    for name, job in jobs:
        if words in name:
            print(job(), flush=True)


if __name__ == "__main__":
    main(" ".join(sys.argv[1:]))
