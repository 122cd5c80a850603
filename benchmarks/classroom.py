"""What a class waits for. Run: python benchmarks/classroom.py [start | chains | a chapter's number]

Run `hiddenstates compile` first. With no argument it does them all, which takes ten minutes.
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
FILTER = "import hiddenstates as hs; hs.kalman_filter(hs.{}, hs.datasets.nile())"
STARTS = {
    "import": "import hiddenstates",
    "local level": FILTER.format("LocalLevel(obs_var=1e4, level_var=1e3)"),
    "trend": FILTER.format("Trend(obs_var=1e4, level_var=1e3, slope_var=1)"),
}
# Move every live slider through its positions, as a hand would, and give the slowest redraw.
MOVE_SLIDERS = """
import gc, timeit, ipywidgets
controls = [item for item in gc.get_objects() if type(item) is ipywidgets.SelectionSlider]
moves = [(c, (c.index + 1 + i) % len(c.options)) for c in controls for i in range(len(c.options))]
print(max(timeit.timeit(lambda: setattr(c, "index", i), number=1) for c, i in moves))
"""


def start() -> None:
    for name, script in STARTS.items():
        seconds = np.empty((5, 2))
        for row in seconds:
            with tempfile.TemporaryDirectory() as empty:
                for i in range(2):
                    env, begun = os.environ | {"NUMBA_CACHE_DIR": empty}, time.perf_counter()
                    subprocess.run([sys.executable, "-c", script], env=env, check=True)
                    row[i] = time.perf_counter() - begun
        print("{}: {:.2f} s in a new install, then {:.2f} s".format(name, *np.median(seconds, 0)))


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
    with client.setup_kernel():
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
