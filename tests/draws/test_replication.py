"""A study gives the same numbers wherever its tasks run."""

import os
import warnings

import joblib
import pytest

import hiddenstates as hs


def study(cases, **options):
    def task(W, rng):
        model = hs.LocalLevel(obs_var=1, level_var=W, C0=10)
        post = hs.sample_dlm(model, model.simulate(50, rng=rng).y, draws=200, chains=2, rng=rng)
        return post["level_var"].mean(), os.getpid()

    numbers, processes = zip(*hs.replicate(task, cases, rng=3, **options), strict=True)
    return numbers, set(processes)


@pytest.mark.slow
@pytest.mark.sweep
def test_one_process_two_and_a_dask_cluster_agree():
    from distributed import Client, LocalCluster

    cases = [0.1, 0.5] * 4
    alone, here = study(cases)
    assert here == {os.getpid()}
    assert len(set(alone)) == len(cases)

    shared, processes = study(cases, workers=2)
    assert shared == alone
    assert not processes & here

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            clustered, processes = study(cases)
        assert processes <= set(client.run(os.getpid).values())
    assert clustered == alone


def test_more_cases_leave_the_earlier_results_alone():
    assert study([0.5] * 5)[0][:3] == study([0.5] * 3)[0]
    assert hs.replicate(max, []) == []


@pytest.mark.parametrize(
    ("task", "cases", "options", "words"),
    [
        (3, [1], {}, "not a function"),
        (max, 100, {}, r"range\(n\)"),
        (max, [1], {"workers": 0}, "workers is 0"),
    ],
)
def test_bad_input(task, cases, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        hs.replicate(task, cases, **options)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_tasks_warning_reaches_the_caller(workers):
    def task(case, rng):
        warnings.warn(f"case {case} is doubtful", RuntimeWarning, stacklevel=1)

    with pytest.warns(RuntimeWarning) as caught:
        hs.replicate(task, range(2), workers=workers, rng=0)
    assert [str(warning.message) for warning in caught] == [f"case {i} is doubtful" for i in (0, 1)]
