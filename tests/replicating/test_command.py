"""The command that runs the studies: resuming, other processes, and the appendix."""

import json
import shutil
from dataclasses import replace

import pytest

from replications import __main__ as command
from replications import appendix, reports, running, series
from replications.studies import STUDIES, lopes
from replications.study import Seeds, Study
from replications.verdicts import Finding, Note, Row, Source, Table, verdict


def read(folder, name):
    lines = (folder / f"{name}.jsonl").read_text().splitlines()
    return [json.loads(line) | {"seconds": 0} for line in lines]


def test_a_run_goes_on_from_where_it_stopped(tmp_path):
    calls, stop = [], [3]

    def task(seeds, number):
        calls.append(number)
        if number in stop:
            raise KeyboardInterrupt
        return {"x": seeds(number).random(2), "none": float("nan")}

    def run(work="work", seed=0):
        calls.clear()
        running.run([study], Seeds(seed), tmp_path / work, tmp_path)
        return read(tmp_path, "toy")

    study = Study("toy", task, [(i,) for i in range(5)])
    with pytest.raises(KeyboardInterrupt):
        run()
    assert not (tmp_path / "toy.jsonl").exists()
    stop.clear()
    resumed = run()
    assert calls == [3, 4]
    assert resumed[0]["none"] is None

    min((tmp_path / "work" / "toy").iterdir()).write_text('{"case": [')
    assert run() == resumed
    assert len(calls) == 1
    assert run("elsewhere") == resumed
    assert len(calls) == 5
    assert run(seed=1) != resumed


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Let the command write to copies, and leave this process as it was."""
    monkeypatch.setattr(command, "WORK", tmp_path / "work")
    monkeypatch.setattr(command, "RECORD", shutil.copytree(command.RECORD, tmp_path / "record"))
    monkeypatch.setattr(command, "APPENDIX", shutil.copy(command.APPENDIX, tmp_path / "page.md"))
    monkeypatch.setattr(command.signal, "signal", lambda *_: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    return tmp_path


@pytest.mark.slow
@pytest.mark.sweep
def test_one_process_two_and_a_dask_cluster_write_the_same_appendix(copy, monkeypatch):
    from distributed import LocalCluster

    short = replace(lopes.STUDIES[-1], cases=[(i,) for i in range(4)])
    monkeypatch.setattr(command, "STUDIES", [short])
    pages = [command.APPENDIX.read_bytes()]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster:
        for where in (["--workers=1"], ["--workers=2"], ["--dask", cluster.scheduler_address]):
            assert command.main(where) == 0
            shutil.rmtree(copy / "work")
            pages.append(command.APPENDIX.read_bytes())
    assert pages[0] != pages[1] == pages[2] == pages[3]


def test_a_study_without_its_series_keeps_its_record(copy, monkeypatch, capsys):
    monkeypatch.setenv(series.VARIABLE, str(copy))
    before = read(command.RECORD, "kim-pound")
    assert command.main(["kim-pound", "--workers=1"]) == 0
    assert series.EARLY in capsys.readouterr().out
    assert read(command.RECORD, "kim-pound") == before


@pytest.mark.parametrize(
    ("arguments", "words"), [(["smith"], "choose from casarin"), (["--workers=0"], "1 or more")]
)
def test_bad_arguments(arguments, words, capsys):
    with pytest.raises(SystemExit):
        command.parse(arguments)
    assert words in capsys.readouterr().err


def test_the_record_has_every_case_and_the_appendix_is_made_from_it():
    for study in STUDIES:
        cases = [tuple(result["case"]) for result in read(command.RECORD, study.name)]
        assert cases == list(study.cases)
    text = command.APPENDIX.read_text(encoding="utf-8")
    assert appendix.filled(text, reports.sources(command.RECORD)) == text


def test_the_summary_comes_first_and_links_to_each_source():
    text = command.APPENDIX.read_text(encoding="utf-8")
    assert appendix.PLACE.search(text)[2] == "summary"
    for one in reports.sources(command.RECORD):
        assert f"({one.label})=\n## {one.name}\n" in text


def test_a_verdict_is_in_the_second_column_where_a_phone_shows_it():
    lines = command.APPENDIX.read_text(encoding="utf-8").splitlines()
    heads = [line.split(" | ") for line in lines if " | Verdict |" in line]
    assert {head.index("Verdict") for head in heads} == {1}


@pytest.mark.parametrize(("published", "ours"), [("0.0408", 0.36), ("0.0117", 0.27)])
def test_a_figure_far_from_ours_does_not_agree_because_our_spread_is_wide(published, ours):
    tables = {t.name: t for one in reports.sources(command.RECORD) for t in one.tables}
    (row,) = (row for row in tables["kim-errors-B"].rows if row.published == published)
    assert row.ours == pytest.approx(ours, abs=0.005)
    assert verdict(row) == "cannot tell"


def source(table):
    return Source("Smith", "smith", "Checked.", "Found.", [table])


def test_a_note_appears_only_with_a_difference_and_the_prose_is_kept():
    page = "Mine.\n% made by the command: summary\n% end\n"
    page += "% made by the command: a\nold\n% end\nEnd."
    rows = [
        Row("near", "1.0", 1.04, note=Note("Not needed.")),
        Row("vague", "1.0", 3.0, room=2.5, note=Note("Not needed.")),
        Row("far", "1.00", 1.04, 0.002, note=Note("Because.")),
        Row("odd", "2", 1.0, note=Note("Perhaps.", explains=False)),
        Row("wrong", "", 1.0, 0.01, exact=1.1),
    ]
    made = appendix.filled(page, [source(Table("a", rows))]).replace("\xa0", " ")
    assert "{ref}`Smith <smith>`.** Checked. Found." in made
    assert "agrees **1** · cannot tell **1** · explained **1** · unexplained **2**" in made
    for words in ["Mine.", "End.", "| vague | cannot tell |", "| explained (1) |", "2. Perhaps."]:
        assert words in made
    assert "misses the exact value: unexplained" in made
    assert "old" not in made
    assert "Not needed" not in made
    with pytest.raises(ValueError, match="mend a, b"):
        appendix.filled(page, [source(Table("b", [Finding("It does", "so", True)]))])
