"""Saved draws come back whole, and a failed save costs nothing."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs

DAYS = pd.date_range("2020-03-27", periods=4)


@pytest.fixture(scope="module")
def post():
    trend = hs.Trend(obs_var=1, level_var=1, slope_var=1)
    return hs.sample_dlm(trend, [1, 2, None, 4], method="joint", draws=9, chains=2, paths=3, rng=0)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 11, 2),
        DAYS.rename("day"),
        DAYS.tz_localize("Europe/London"),
        pd.DatetimeIndex(["1700", "1871", "1872", "2500"], dtype="datetime64[s]"),
        pd.period_range("1947Q1", periods=4, freq="Q"),
        pd.Index(DAYS.date),
        pd.Index([1871, 1872, 1880, 1881], name="année"),
        pd.Index(["a", "=1+1", "é", ""]),
        pd.to_timedelta(range(4), unit="h"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_everything_comes_back(post, index, tmp_path):
    saved = replace(post, index=index)
    saved.save(tmp_path / "run")
    loaded = hs.load_draws(tmp_path / "run")
    pd.testing.assert_index_equal(loaded.index, index)
    for field in fields(saved):
        if field.name not in ("index", "model"):
            np.testing.assert_equal(getattr(loaded, field.name), getattr(saved, field.name))
    assert list(loaded) == list(saved)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_file_of_version_1_still_opens():
    """The file holds made-up numbers. It must never be written again."""
    post = hs.load_draws(Path(__file__).with_name("version-1.npz"))
    assert post["obs_var"].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert post.stats["acceptance"].tolist() == [[0, 1, 1], [1, 0, 1]]
    assert post.paths.tolist() == [[[7, 8]], [[9, 10]]]
    assert (post.state_mean.tolist(), post.state_sd.tolist()) == ([8, 9], [0.5, 0.25])
    assert post.index.tolist() == [pd.Timestamp("1871"), pd.Timestamp("1872")]
    assert (post.path_draws.tolist(), post.state_names) == ([2], ("level",))
    assert (post.description, post.burn, post.thin, post.seconds) == ("an example", 10, 2, 0.5)


def test_a_file_is_replaced_only_on_request(post, tmp_path):
    file = tmp_path / "run.npz"
    file.write_text("precious")
    with pytest.raises(ValueError, match="overwrite=True"):
        post.save(file)
    assert file.read_text() == "precious"
    post.save(file, overwrite=True)
    assert hs.load_draws(file).burn == post.burn


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_save_that_fails_half_way_leaves_the_old_file(post, failure, tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise failure

    file = tmp_path / "run.npz"
    file.write_text("precious")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(failure):
        post.save(file, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def rewritten(post, folder, header=(), **arrays):
    post.save(folder / "good.npz")
    with np.load(folder / "good.npz", allow_pickle=False) as stored:
        contents = dict(stored)
    contents["header"] = json.dumps(json.loads(str(contents["header"])) | dict(header))
    np.savez(folder / "changed.npz", **contents | arrays)
    return folder / "changed.npz"


def test_a_later_version_asks_for_an_upgrade(post, tmp_path):
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        hs.load_draws(rewritten(post, tmp_path, {"version": 99}))


def test_pickled_objects_are_never_loaded(post, tmp_path):
    with pytest.raises(ValueError, match="does not hold saved draws"):
        hs.load_draws(rewritten(post, tmp_path, state_sd=post.state_sd.astype(object)))


def test_damage_is_reported_or_harmless(post, tmp_path):
    file = rewritten(post, tmp_path, state_sd=np.ones(3))
    whole = (tmp_path / "good.npz").read_bytes()
    for contents in [file.read_bytes(), b"", b"text", whole[:-30], whole[: len(whole) // 2]]:
        file.write_bytes(contents)
        with pytest.raises(ValueError, match="or is damaged"):
            hs.load_draws(file)
    refused = 0
    for place in range(0, len(whole), 7):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            loaded = hs.load_draws(file)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_equal(
                [loaded.parameters, loaded.paths], [post.parameters, post.paths]
            )
    assert refused > 100


def test_bad_paths(post, tmp_path):
    for call, path, words in [
        (hs.load_draws, tmp_path / "absent", "does not exist"),
        (post.save, tmp_path / "absent" / "run", "make it first"),
        (post.save, tmp_path, "is a folder"),
        (post.save, 3, "name of a file"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            call(path)
