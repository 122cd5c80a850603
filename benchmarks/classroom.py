"""What a class waits for. Run: python benchmarks/classroom.py [start | chains | a chapter's number]

Each first call and each chapter starts from an empty cache. With no argument it does them all,
which takes half an hour.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import Any

import nbformat
import numpy as np
from nbclient import NotebookClient

import hiddenstates as hs
from hiddenstates.course.notebooks import QUIET

BOOK = Path(__file__).parents[1] / "book"
FIRST = """
import time, hiddenstates as hs
nile, r = hs.datasets.nile(), hs.log_returns(hs.datasets.pound_1981_85())
level, sv = hs.LocalLevel(obs_var=1e4, level_var=1e3), hs.SV(mu=-0.9, phi=0.975, sigma=0.16)
trend, few = hs.Trend(obs_var=1e4, level_var=1e3, slope_var=1), dict(draws=100, burn=0)
hmm = hs.HMM(transition=[[0.9, 0.1], [0.1, 0.9]], means=[0, 0], variances=[0.3, 1])
begun = time.perf_counter()
hs.{}
print(time.perf_counter() - begun)
"""
CALLS = [
    "kalman_smoother(level, nile)",
    "kalman_filter(trend, nile)",
    "kalman_smoother(trend, nile)",
    "maximum_likelihood(trend, nile)",
    "grid_smoother(hmm, r)",
    "maximum_likelihood(sv, r)",
    "unscented_kalman_filter(trend, nile)",
    "particle_filter(sv, r)",
    "liu_west(sv, r)",
    "particle_em(sv, r)",
    "sample_dlm(level, nile, **few)",
    "sample_sv(r, **few)",
    "pmmh(sv, r, **few)",
    "particle_gibbs(sv, r, **few)",
]
# Move every live slider through its positions, as a hand would, and give the slowest redraw.
MOVE_SLIDERS = """
import gc, timeit, ipywidgets
controls = [item for item in gc.get_objects() if type(item) is ipywidgets.SelectionSlider]
moves = [(c, (c.index + 1 + i) % len(c.options)) for c in controls for i in range(len(c.options))]
print(max(timeit.timeit(lambda: setattr(c, "index", i), number=1) for c, i in moves))
"""


def start() -> None:
    for call in CALLS:
        with tempfile.TemporaryDirectory() as empty:
            script, env = FIRST.format(call), os.environ | {"NUMBA_CACHE_DIR": empty}
            run = partial(subprocess.run, env=env, check=True, capture_output=True)
            cold, warm = (float(run([sys.executable, "-c", script]).stdout) for _ in range(2))
        print(f"{call:38}{cold:5.1f} s, and {warm:.1f} s in the next process", flush=True)


def chains() -> None:
    sv, level = hs.SV(mu=-0.9, phi=0.975, sigma=0.16), hs.LocalLevel(obs_var=1, level_var=0.1)
    r, y = sv.simulate(1000, rng=0).y, level.simulate(1000, rng=0).y
    cases: list[tuple[Any, Any, int]] = [
        (hs.sample_dlm, (level, y), 30_000),
        (hs.sample_sv, (r,), 10_000),
        (hs.pmmh, (sv, r), 400),
        (hs.particle_gibbs, (sv, r), 800),
    ]
    for method, arguments, draws in cases:
        run = partial(method, *arguments, draws=draws, burn=100, progress=False, rng=1)
        pairs = [[timeit(partial(run, chains=n), number=1) for n in (1, 2)] for _ in range(8)]
        ratio = np.median([two / one for one, two in pairs[1:]])  # the first pair compiles
        print(f"{method.__name__}: two chains take {ratio:.2f} times as long as one")


def chapter(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(last := nbformat.v4.new_code_cell(MOVE_SLIDERS))
    client = NotebookClient(notebook, store_widget_state=False, extra_arguments=[QUIET])
    begun = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as empty,
        client.setup_kernel(env=os.environ | {"NUMBA_CACHE_DIR": empty}),
    ):
        for index, cell in enumerate(notebook.cells):
            seconds = time.perf_counter() - begun
            client.execute_cell(cell, index)
    redraw = float(last.outputs[-1].text)
    print(f"{path.stem:30}{seconds:4.0f} s; slowest redraw {redraw:.2f} s", flush=True)


if __name__ == "__main__":
    wanted = sys.argv[1:]
    for part in (start, chains):
        if not wanted or part.__name__ in wanted:
            part()
    for file in sorted(BOOK.glob("[0-9]*.ipynb")):
        if not wanted or file.name[:2].lstrip("0") in wanted:
            chapter(file)
