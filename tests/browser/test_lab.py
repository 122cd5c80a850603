"""The first chapter in a real JupyterLab, opened as the lab command opens it."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import Error, expect

from project import CHAPTERS, EXERCISES, ROOT, read

pytestmark = pytest.mark.browser


@pytest.fixture
def lab(page, tmp_path):
    """Start JupyterLab on a copy of the book, so that it can save what it likes, and open it."""
    folder = tmp_path / "a course"
    for name in ("book", "exercises"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "_toc.yml", folder)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    env = os.environ | {"HIDDENSTATES_DISPLAY": "live", "JUPYTER_TOKEN": token}
    env |= {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-m", "hiddenstates", "lab", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", f"--port={port}", "--expose-app-in-browser"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with subprocess.Popen(command, cwd=folder, env=env) as server:
        try:
            for _ in range(240):
                try:
                    page.goto(f"http://127.0.0.1:{port}/?token={token}")
                    break
                except Error:
                    assert server.poll() is None, "JupyterLab stopped"
                    time.sleep(0.5)
            yield folder
        finally:
            page.goto("about:blank")
            server.terminate()


def test_a_live_slider_redraws_its_own_picture(page, lab):
    slow = {"timeout": 180_000}
    expect(page.locator(".jp-Notebook h1")).to_contain_text("The local level model", **slow)
    assert sorted(path.name for path in lab.glob("work/*.ipynb")) == [p.name for p in EXERCISES]
    notebook = page.locator(".jp-Notebook")
    expect(notebook).to_contain_text("The reading for that year is 456,")  # before anything runs

    page.set_viewport_size({"width": 1300, "height": 20_000})  # JupyterLab draws only what shows
    expect(page.locator(".jp-StatusBar-Widget")).to_contain_text("Idle", **slow)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    sliders = page.locator(".widget-vbox")
    expect(sliders).to_have_count(CHAPTERS[0].read_text("utf-8").count("[Slider over"), **slow)
    expect(page.locator(".jp-RenderedText[data-mime-type*='error']")).to_have_count(0)
    expect(notebook).to_contain_text("(Muth 1960; Harvey 1989)")
    expect(notebook).not_to_contain_text(re.compile("Unknown Directive|Not Found", re.IGNORECASE))
    page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    saved = read(lab / "work" / "chapters" / CHAPTERS[0].name)
    assert "The reading for that year is 456," in str(saved)
    assert "image/png" in str(saved)

    first, second = sliders.nth(0).locator("img"), sliders.nth(1).locator("img")
    before = first.get_attribute("src"), second.get_attribute("src")
    sliders.nth(0).locator(".noUi-handle").press("ArrowRight")
    expect(sliders.nth(0).locator(".widget-readout")).to_have_text("0.3")
    expect(first).not_to_have_attribute("src", before[0], **slow)
    assert first.evaluate("picture => picture.decode().then(() => picture.naturalWidth)") > 0
    assert second.get_attribute("src") == before[1]
