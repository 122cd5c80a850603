"""Finite states against a list of every path, hmmlearn and statsmodels."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hiddenstates as hs
from project import functions_of

GROWTH = 100 * np.log(hs.datasets.us_quarterly()["gdp"]).diff()["1947-04":"2019"]
P = np.array([[0.9, 0.1], [0.25, 0.75]])
CYCLE = hs.HMM(transition=P, means=[1, -0.4], variances=0.6)
THREE = hs.HMM(
    transition=[[0.9, 0.1, 0], [0.05, 0.8, 0.15], [0.2, 0.1, 0.7]],
    means=[0, 2, 5],
    variances=[1, 0.5, 2],
)


@dataclass(frozen=True, kw_only=True)
class Counts(hs.MarkovSwitching):
    rates: np.ndarray = hs.parameter(low=0)

    def log_observation(self, t, x, y):
        return stats.poisson.logpmf(y, self.rates[x.astype(np.int64)])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 6))
def test_every_method_against_a_list_of_the_paths(seed, K, T):
    rng = np.random.default_rng(seed)
    M = rng.random((K, K)) * (rng.random((K, K)) < 0.7) + 0.1 * np.eye(K)[rng.permutation(K)]
    M, start, rates = M / M.sum(axis=1)[:, None], rng.dirichlet(np.ones(K)), rng.uniform(1, 6, K)
    y = np.where(rng.random(T) < 0.25, np.nan, rng.poisson(3, T))
    model = Counts(transition=M, initial=start, rates=rates)
    paths = np.array(list(product(range(K), repeat=T)))
    f = np.nan_to_num(stats.poisson.pmf(y, rates[paths]), nan=1)
    prior = (start @ M)[paths[:, 0]] * M[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    joints = prior[:, None] * f.cumprod(axis=1)
    joint, marks = joints[:, -1], np.eye(K)[paths]

    assert hs.log_likelihood(model, y) == pytest.approx(np.log(joint.sum()))
    filtered = np.einsum("pt,ptk->tk", joints / joints.sum(axis=0), marks)
    smoothed = np.tensordot(joint / joint.sum(), marks, 1)
    assert hs.grid_filter(model, y).probabilities == pytest.approx(filtered)
    assert hs.grid_smoother(model, y).probabilities == pytest.approx(smoothed)
    places = K ** np.arange(T)[::-1]
    assert joint[hs.viterbi(model, y) @ places] == pytest.approx(joint.max())
    counts = np.bincount(hs.ffbs(model, y, draws=4000, rng=rng).astype(int) @ places, None, K**T)
    law = stats.binom(4000, np.minimum(joint / joint.sum(), 1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-9


def test_against_hmmlearn():
    y = THREE.simulate(3000, rng=1).y
    peer = pytest.importorskip("hmmlearn.hmm").GaussianHMM(3, init_params="")
    peer.transmat_, peer.startprob_ = (
        THREE.transition,
        np.linalg.matrix_power(THREE.transition, 999)[0],
    )
    peer.means_, peer.covars_ = THREE.means[:, None], THREE.variances[:, None]
    assert hs.log_likelihood(THREE, y) == pytest.approx(peer.score(y[:, None]), abs=1e-7)
    assert hs.grid_smoother(THREE, y).probabilities == pytest.approx(peer.predict_proba(y[:, None]))
    assert hs.viterbi(THREE, y).tolist() == peer.predict(y[:, None]).tolist()


def test_a_switching_regression_against_statsmodels():
    X, y = pd.DataFrame({"one": 1, "lag": GROWTH.shift()})[1:], GROWTH[1:]
    start = hs.SwitchingRegression(
        X, transition=P, coefficients=[[0.5, 0.3]] * 2, variances=[0.3, 1]
    )
    fit = hs.maximum_likelihood(start, y)
    peer = sm.tsa.MarkovRegression(
        y.to_numpy(), 2, exog=X["lag"].to_numpy(), switching_variance=True
    )
    found = fit.model
    best = peer.fit(
        [*found.transition[:, 0], *found.coefficients.T.flat, *found.variances], em_iter=0
    )
    assert fit.loglik == pytest.approx(best.llf, abs=1e-5)
    order = ["transition[0,1]", "transition[1,0]"]
    order += [f"coefficients[{j},{k}]" for k in (0, 1) for j in (0, 1)] + [
        "variances[0]",
        "variances[1]",
    ]
    assert [fit.se[name] for name in order] == pytest.approx(best.bse, rel=0.01)
    smoothed = hs.grid_smoother(found, y).to_frame()
    assert smoothed.to_numpy() == pytest.approx(best.smoothed_marginal_probabilities, abs=1e-3)
    assert smoothed.index.equals(y.index)


def test_the_chapters_hamilton_model_against_statsmodels():
    book = functions_of("24", "emissions", "forward", "HISTORIES", "FOLLOWS", "hamilton")
    y, phi = GROWTH.to_numpy(), np.array([0.3, 0.1, -0.2, -0.1])
    peer = sm.tsa.MarkovAutoregression(y, 2, 4, switching_ar=False)
    found = book["hamilton"](y, P, np.array([1, -0.4]), phi, 0.6, np.array([5, 2]) / 7)[0]
    assert found == pytest.approx(peer.loglike(np.array([0.9, 0.25, 1, -0.4, 0.6, *phi])))


def test_a_regime_whose_probability_underflows_can_still_be_the_answer():
    model = hs.HMM(transition=[[0.5, 0.5], [0, 1]], initial=[1, 0], means=[0, 50], variances=1)
    y = np.array([50.0, 0, 0, 0])
    assert hs.grid_filter(model, y).probabilities[0, 0] == 0
    assert hs.grid_smoother(model, y).probabilities[0, 0] == pytest.approx(1)
    assert hs.log_likelihood(model, y) == pytest.approx(
        4 * np.log(0.5) + stats.norm.logpdf(y).sum()
    )


def test_a_transition_that_depends_on_a_covariate_and_an_emission_on_both_states():
    @dataclass(frozen=True)
    class Varying(hs.Model):
        stay: np.ndarray = hs.covariate()

        def state_values(self):
            return [-1, 1]

        def draw_initial(self, size, rng):
            return np.ones(size)

        def draw_transition(self, t, x, rng):
            return np.where(rng.random(len(x)) < self.stay[t], x, -x)

        def log_transition(self, t, x, x_new):
            return np.log(np.where(x == x_new, self.stay[t], 1 - self.stay[t]))

        def log_observation_from(self, t, x, x_new, y):
            return stats.norm.logpdf(y, x_new - 0.5 * x)

    stay, y = np.array([0.9, 0.2, 0.6, 0.7]), np.array([0.3, np.nan, -1.2, 1.1])
    paths = np.array([(1, *rest) for rest in product([-1, 1], repeat=4)])
    joint = np.where(np.diff(paths) == 0, stay, 1 - stay).prod(axis=1)
    joint *= np.nanprod(stats.norm.pdf(y, paths[:, 1:] - 0.5 * paths[:, :-1]), axis=1)
    smoothed = hs.grid_smoother(Varying(stay), y)
    assert smoothed.loglik == pytest.approx(np.log(joint.sum()))
    assert smoothed.mean == pytest.approx(joint @ paths[:, 1:] / joint.sum())
    assert hs.viterbi(Varying(stay), y).tolist() == paths[joint.argmax(), 1:].tolist()


def test_zeros_stay_and_a_probability_that_reaches_zero_is_reported():
    y = THREE.simulate(1000, rng=2).y
    held = hs.maximum_likelihood(THREE, y)
    assert held.held == {"transition[0,2]": 0}
    sharp = replace(THREE, variances=[0.01] * 3)
    open_start = replace(sharp, transition=0.7 * np.eye(3) + 0.1)
    with pytest.warns(RuntimeWarning, match=r"transition\[0,2\] at zero"):
        fit = hs.maximum_likelihood(open_start, (path := sharp.simulate(600, rng=3)).y)
    moves = pd.crosstab(path.states[:-1], path.states[1:], normalize="index").to_numpy()
    assert fit.model.transition == pytest.approx(moves, abs=0.01)  # the regimes are plain to see
    assert np.isnan(list(fit.se.values())).sum() == 1


def test_a_fit_is_saved_and_forecasts(tmp_path):
    fit = hs.maximum_likelihood(CYCLE, GROWTH)
    fit.save(tmp_path / "fit.json")
    model = hs.load_fit(tmp_path / "fit.json", CYCLE).model
    assert model.transition == pytest.approx(fit.model.transition)
    ahead = hs.forecast(fit, GROWTH, steps=2, rng=1)
    p = hs.grid_filter(model, GROWTH).probabilities[-1] @ model.transition @ model.transition
    assert ahead.mean[1] == pytest.approx(p @ model.means, abs=5 * ahead.sd[1] / 4000**0.5)


def test_the_transforms_are_those_of_the_mixture():
    run = hs.grid_filter(CYCLE, y := GROWTH.to_numpy()[:20], pit=True)
    exact = (run.probabilities[:-1] @ P * stats.norm.cdf(y[1:, None], CYCLE.means, 0.6**0.5)).sum(1)
    assert run.pit[1:] == pytest.approx(exact, abs=5 * 0.5 / 20_000**0.5)


def test_a_spike_is_named():
    y = np.r_[np.random.default_rng(0).normal(size=60), 30]
    with pytest.warns(RuntimeWarning, match=r"variances\[1\] has collapsed"):
        hs.maximum_likelihood(hs.HMM(transition=P, means=[0, 30], variances=[1, 1]), y)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transition": P.T}, "give its transpose"),
        ({"transition": [[0.9, 0.2], [0.2, 0.8]]}, "adds to 1.1"),
        ({"transition": [[1.1, -0.1], [0.2, 0.8]]}, "from 0 to 1"),
        ({"transition": [[0.5, 0.5]]}, "square"),
        ({"transition": 1.0}, "list of probabilities"),
        ({"transition": np.eye(2)}, "initial="),
        ({"initial": [1, 0, 0]}, "initial has shape"),
        ({"means": [0, 1, 2]}, "means has shape"),
        ({"variances": [1, 0]}, "above zero"),
        ({"variances": [1, 1, 1]}, "variances has shape"),
    ],
)
def test_a_bad_model_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        replace(CYCLE, **changes)


def test_what_cannot_happen_is_named():
    with pytest.warns(RuntimeWarning, match="Regime 0 can never occur"):
        hs.log_likelihood(replace(CYCLE, transition=[[0.9, 0.1], [0, 1]]), GROWTH)
    with pytest.raises(ValueError, match="could have given y at position 1"):
        hs.viterbi(Counts(transition=P, rates=[1, 2]), [1, -1, 2])
    with pytest.raises(ValueError, match="continuous state"):
        hs.grid_filter(CYCLE, GROWTH, points=50)


def test_a_subclass_with_another_emission_keeps_the_exact_route():
    class Heavy(hs.HMM):
        def log_observation(self, t, x, y):
            return stats.t.logpdf(y, 3, self.means[x.astype(np.int64)])

    model = Heavy(transition=[[0.3, 0.7]] * 2, means=[0, 2], variances=1)
    exact = np.log(stats.t.pdf(GROWTH.to_numpy()[:, None], 3, [0, 2]) @ [0.3, 0.7]).sum()
    assert hs.log_likelihood(model, GROWTH) == pytest.approx(exact)


def test_a_forecast_knows_of_a_switch_that_no_particle_would_have_made():
    model = hs.HMM(transition=[[1 - 1e-9, 1e-9], [0, 1]], initial=[1, 0], means=[0, 9], variances=1)
    assert hs.forecast(model, [0, 0, 9], steps=1, rng=1).mean == pytest.approx(9, abs=5 / 4000**0.5)
