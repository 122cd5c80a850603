"""The site's notebooks, in an environment that has Colab's versions and nothing of ours."""

import json
import os
import subprocess
import sys

import pytest

from hiddenstates.course.editions.downloads import FOLDER, INSTALL, WHEEL
from project import ROOT

pytestmark = [pytest.mark.browser, pytest.mark.sweep]
COLAB = [
    "numba==0.61.*",
    "numpy==2.0.*",
    "pandas==2.2.*",
    "ipywidgets==7.7.*",
    "matplotlib==3.10.*",
]
SLIDE = """
import ipywidgets
boxes = [w for w in ipywidgets.Widget.widgets.values() if isinstance(w, ipywidgets.VBox)]
for control, picture in (box.children for box in boxes):
    before = picture.value
    control.index = int(not control.index)
    assert picture.value != before and picture.value.startswith("<img"), picture.value[:300]
print(len(boxes), "sliders")
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    found = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    subprocess.run(
        [found, "-m", "pip", "install", "-q", "nbclient", "ipykernel", *COLAB], check=True
    )
    return found


@pytest.mark.parametrize("name", sorted(p.stem for p in (ROOT / "book").glob("[0-9]*.ipynb")))
@pytest.mark.parametrize("ending", ["", "-exercises"])
def test_a_download_installs_the_library_and_runs(python, site, tmp_path, name, ending):
    notebook = json.loads((ROOT / "_build/html" / FOLDER / f"{name}{ending}.ipynb").read_bytes())
    first = notebook["cells"][0]
    assert "".join(first["source"]).startswith(INSTALL.partition("wheel =")[0])
    first["source"] = [
        f"    wheel = '{site}{FOLDER}/{WHEEL}'\n" if "wheel =" in line else line
        for line in first["source"]
    ]
    notebook["cells"].append(first | {"id": "slide", "source": SLIDE})
    (file := tmp_path / "download.ipynb").write_text(json.dumps(notebook))
    run = [python, "-m", "jupyter", "execute", "--inplace", "--timeout=900", file]
    env = {k: v for k, v in os.environ.items() if not k.startswith(("HIDDENSTATES", "PYTHONPATH"))}
    env |= {"PATH": str(python.parent), "JUPYTER_PREFER_ENV_PATH": "1"}
    result = subprocess.run(run, env=env, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stderr[-3000:]
    said = json.loads(file.read_bytes())["cells"][-1]["outputs"][0]["text"]
    assert int("".join(said).split()[0]) >= (not ending)
