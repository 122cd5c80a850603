"""What the studies build for themselves, against independent answers."""

import json

import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from replications import __main__ as command
from replications import samplers, verdicts
from replications.posterior import describe, weigh
from replications.reports.kim import expected_variances
from replications.studies import casarin, kim, lopes, nonejad, watanabe
from replications.study import Seeds

# Two observations of 6, each with variance 0.02, and three waits that add up to 5.
PRIOR = {"mean": stats.norm(1, 2), "rate": stats.gamma(2)}
POSTERIOR = {"mean": stats.norm(600.25 / 100.25, 100.25**-0.5), "rate": stats.gamma(5, scale=1 / 6)}


def loglik(mean, rate):
    return -50 * (mean - 6) ** 2 + 3 * np.log(rate) - 5 * rate


def test_importance_sampling_finds_a_conjugate_posterior_and_its_evidence():
    found = weigh(loglik, PRIOR, {"mean": 0, "rate": 1}, 4000, np.random.default_rng(0))
    summary = found.summary((0.16, 0.84))
    exact = {name: law.mean() for name, law in POSTERIOR.items()}
    heights = [PRIOR[k].logpdf(x) - POSTERIOR[k].logpdf(x) for k, x in exact.items()]
    for name, value in (exact | {"evidence": loglik(**exact) + sum(heights)}).items():
        assert abs(summary[name]["mean"] - value) < 4.5 * summary[name]["error"] < 0.1


def test_his_pmmh_finds_it_through_a_noisy_likelihood():
    rng = np.random.default_rng(0)

    def noisy(**theta):
        return loglik(**theta) + rng.normal(0, 0.7)

    chain = samplers.his_pmmh(noisy, PRIOR, {"mean": 6, "rate": 1}, [0.1, 0.3], 5000, rng)
    for name, law in POSTERIOR.items():
        found = describe(chain[name][500:])
        assert abs(found["mean"] - law.mean()) < 5 * found["error"] < law.std() / 2


def test_the_whole_path_sampler_against_the_grid():
    model, rng = hs.SVInMean(mu=0, phi=0.8, sigma=0.4, intercept=0, premium=1), Seeds()()
    y, h, scores = model.simulate(20, rng=rng).y, np.zeros(21), []
    exact = hs.grid_smoother(model, y)
    for _ in range(2000):
        h = samplers.whole_path(model, y, 1, h, rng)
        scores.append((h[1:] - exact.mean) / exact.sd)
    for power in (1, 2):
        found = describe(np.mean(np.power(scores, power), axis=1))
        assert abs(found["mean"] - (power - 1)) < 5 * found["error"] < 0.1


@pytest.mark.parametrize("bounds", [{}, {"low": 0, "high": 5}])
def test_the_grid_for_two_states_against_particles(bounds):
    model = hs.TrendSV(level_var=0.2, mu=1, phi=0.9, sigma=0.3, **bounds)
    y = nonejad.inflation()[90:110]
    runs = [hs.particle_filter(model, y, particles=20_000, rng=i).loglik for i in range(10)]
    assert abs(nonejad.grid_loglik(model, y) - np.mean(runs)) < 5 * stats.sem(runs) + 0.05


def test_louis_identity_for_a_normal_mean():
    """With x ~ N(theta, 1) and y ~ N(x, 3), the estimate y has a variance of 4."""
    x = stats.norm(2, 0.75**0.5).ppf((np.arange(20_000) + 0.5) / 20_000)
    variances = [
        kim.louis(lambda t: -((x - t[0]) ** 2) / 2, np.array([2.0]), k) for k in (0, 0.025)
    ]
    assert variances[0] == pytest.approx(4, rel=0.001)
    assert variances[1] < 3


@pytest.mark.sweep
def test_whittles_information_against_the_curvature_of_a_long_series():
    def model(phi, q, r):
        return hs.DLM(F=1, G=phi, V=r, W=q, m0=0, C0=q / (1 - phi**2))

    theta, variances = np.array([0.84, 0.7, 1.5]), []
    for seed in range(8):
        y = model(*theta).simulate(50_000, rng=seed).y
        curvature = kim.curvature(lambda at, y=y: hs.log_likelihood(model(*at), y), theta)
        variances.append(np.linalg.inv(-curvature).diagonal())
    ratios = variances / expected_variances(*theta, 50_000)
    assert (abs(ratios.mean(axis=0) - 1) < 6 * stats.sem(ratios)).all()
    assert stats.sem(ratios).max() < 0.03


def test_a_true_figure_is_flagged_about_once_in_a_hundred():
    rng = np.random.default_rng(0)
    rows = [verdicts.one_of_many("", f"{x[0]:.6f}", x[1:]) for x in rng.normal(size=(2000, 6))]
    assert 5 <= sum(not row.agrees for row in rows) <= 40  # 20, with a standard deviation of 4.4
    assert not verdicts.one_of_many("", "9.0", rng.normal(size=20)).agrees


def test_sizes_are_judged_by_their_ratios():
    sizes = np.exp(stats.norm.ppf(np.arange(0.05, 1, 0.1)))  # from 0.19 to 5.2
    assert verdicts.one_of_many("", "0.010", sizes).agrees
    agree = [verdicts.one_size_of_many("", x, sizes).agrees for x in ("0.010", "0.10", "10", "99")]
    assert agree == [False, True, True, False]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (verdicts.Row("narrow", "1.30", 1, room=0.49), "agrees"),
        (verdicts.Row("admits half", "1.00", 1, room=0.51), "cannot tell"),
        (verdicts.Row("negative", "-1.30", -1, room=0.49), "agrees"),
        (verdicts.Row("negative, admits half", "-1.30", -1, room=0.51), "cannot tell"),
        (verdicts.Row("admits double", "0.90", 1, room=1.1, room_below=0.2), "cannot tell"),
        (verdicts.Row("coarsely rounded", "0.0", 0.04), "cannot tell"),
        (verdicts.Row("outside a wide range", "9.00", 1, room=3), "unexplained"),
        (verdicts.Row("misses the exact value", "1.00", 1, 0.01, 3, exact=2), "unexplained"),
        (verdicts.Row("not published", "", 1, room=3), ""),
    ],
)
def test_agreement_needs_a_range_that_excludes_half_and_twice_our_figure(row, expected):
    assert verdicts.verdict(row) == expected


def layout(result):
    return {k: layout(v) for k, v in result.items()} if isinstance(result, dict) else None


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("study", "task", "case", "sizes"),
    [
        ("lopes-schemes", lopes.schemes, (0.5, 100, 0), (500,)),
        ("watanabe-knots", watanabe.experiment, ("weekly", 0), (100,)),
        ("casarin-simulation", casarin.simulation, (0,), (100,)),
        ("casarin-economy", casarin.application, ("production",), (2, 1000)),
        ("nonejad-in-mean", nonejad.in_mean, ("PMMH", 100, 0), (300,)),
        ("nonejad-trend", nonejad.trend, ("AR-MH", None), (300,)),
        ("nonejad-bounds", nonejad.bounds, ("PG-AS", "estimated"), (200,)),
        ("kim-trimming-linear", kim.trimming, (0,), (200,)),
    ],
)
def test_a_short_run_gives_all_that_the_record_has(study, task, case, sizes):
    results = map(json.loads, (command.RECORD / f"{study}.jsonl").read_text().splitlines())
    recorded = next(result for result in results if result["case"] == list(case))
    assert layout(task(Seeds(), *case, *sizes) | {"case": 0, "seconds": 0}) == layout(recorded)
