"""ARMA models and cycles, against statsmodels and their autocovariances."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX

import hiddenstates as hs
from hiddenstates.models import polynomials
from hiddenstates.models.unknowns import Estimands
from oracles import assert_close

Y = np.random.default_rng(0).normal(size=60).cumsum()
GAPS = np.where(np.isin(np.arange(60), [0, 2, 3, 30]), np.nan, Y)
TIGHT = {"disp": False, "method": "nm", "maxiter": 4000, "xtol": 1e-8, "ftol": 1e-11}


def dense(acov, y):
    seen = ~np.isnan(y)
    return stats.multivariate_normal(cov=linalg.toeplitz(acov)[seen][:, seen]).logpdf(y[seen])


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([], []), ([0.9], []), ([], [0.4, 0.2]), ([0.5, 0.2], [0.4]), ([0.5], [-0.5]), ([0], [2.0])],
)
def test_the_likelihood_is_that_of_the_autocovariances(ar, ma):
    acov = arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], 60, 1.5)
    model = hs.ARMA(ar=ar, ma=ma, shock_var=1.5, mean=2)
    assert hs.log_likelihood(model, GAPS) == pytest.approx(dense(acov, GAPS - 2))


def test_a_cycle_has_a_damped_cosine_for_its_autocovariance():
    lags = np.arange(60)
    acov = 2 / (1 - 0.81) * 0.9**lags * np.cos(2 * np.pi * lags / 7.5)
    cycle = hs.Cycle(period=7.5, damping=0.9, cycle_var=2)
    assert hs.log_likelihood(cycle, GAPS) == pytest.approx(dense(acov, GAPS))
    y = cycle.simulate(1000, rng=1).y
    fit = hs.maximum_likelihood(hs.Cycle(period=10, damping=0.5, cycle_var=1), y)
    assert all(abs(x - getattr(cycle, k)) < 4 * fit.se[k] for k, x in fit.estimates.items())
    with pytest.raises(ValueError, match='"stationary", but G has an eigenvalue of size 1'):
        replace(cycle, damping=1)


@pytest.mark.parametrize(("d", "D"), [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("y", [Y, GAPS])
def test_statsmodels_agrees(d, D, y):
    seasons = {"period": 4, "seasonal_ar": [0.3], "seasonal_ma": [-0.6], "seasonal_diff": D}
    model = hs.ARMA(ar=[0.5, -0.2], ma=[0.4], diff=d, shock_var=2, **seasons)
    peer = SARIMAX(y, order=(2, d, 1), seasonal_order=(1, D, 1, 4), use_exact_diffuse=True)
    theirs = peer.smooth([0.5, -0.2, 0.4, 0.3, -0.6, 2])
    assert hs.log_likelihood(model, y) == pytest.approx(theirs.llf)
    ahead = hs.forecast(model, y, steps=6)
    assert_close(ahead.mean, theirs.forecast(6), 1e-6)
    assert_close(ahead.cov, theirs.get_forecast(6).var_pred_mean, 1e-6)


def test_the_mean_of_a_differenced_series_is_a_drift():
    walk = hs.ARMA(diff=1, mean=0.3, shock_var=2)
    steps = stats.norm.logpdf(np.diff(Y), 0.3, 2**0.5).sum()
    assert hs.log_likelihood(walk, Y) == pytest.approx(steps - np.log(2 * np.pi) / 2)
    assert_close(replace(walk, shock_var=0, m0=1, C0=0).simulate(3).y, [1.3, 1.6, 1.9])


def test_the_airline_model_is_fitted_as_in_statsmodels():
    y = np.log(hs.datasets.seatbelts()["front"])
    start = hs.ARMA(ma=[0], diff=1, period=12, seasonal_ma=[0], seasonal_diff=1, shock_var=1)
    fit = hs.maximum_likelihood(start, y)
    peer = SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
    ours = [fit.estimates[name] for name in ("ma[0]", "seasonal_ma[0]", "shock_var")]
    theirs = peer.fit(**TIGHT)
    assert ours == pytest.approx(theirs.params.tolist(), rel=2e-3)
    assert fit.aic == pytest.approx(theirs.aic, abs=1e-3)


def test_every_point_of_the_search_is_stationary_and_invertible():
    model = hs.ARMA(ar=[0.1] * 3, ma=[0.1] * 3, shock_var=1) + hs.ARMA(ar=[0.5, 0.1], shock_var=1)
    unknowns, rng = Estimands(model, ()), np.random.default_rng(0)
    for z in rng.normal(size=(30, len(unknowns.names))):
        first, second = unknowns.at(z).parts
        for a in (-first.ar, first.ma, -second.ar):
            assert np.abs(np.roots(np.r_[1, a])).max() < 1
        assert_close(unknowns.coordinates(unknowns.values(z)), z)
    for a in rng.normal(0, 0.6, size=(200, 3)):
        assert (polynomials.partials(a) is None) == (np.abs(np.roots(np.r_[1, -a])).max() >= 1)


def test_a_coefficient_can_be_held():
    y = hs.ARMA(ma=[0, 0.8], shock_var=1).simulate(400, rng=1).y
    fit = hs.maximum_likelihood(hs.ARMA(ma=[0, 0], shock_var=3), y, fixed=["ma[0]"])
    theirs = SARIMAX(y, order=(0, 0, [2])).fit(**TIGHT)
    assert fit.model.ma.tolist() == pytest.approx([0, theirs.params[0]], abs=1e-4)


def test_too_much_differencing_is_named():
    y = np.diff(np.random.default_rng(0).normal(size=51))
    with pytest.warns(RuntimeWarning, match="root on the unit circle"):
        fit = hs.maximum_likelihood(hs.ARMA(ma=[0], diff=1, shock_var=1), y)
    assert -1 < fit.model.ma[0] < -0.999
    with pytest.raises(ValueError, match="not invertible"):
        hs.maximum_likelihood(hs.ARMA(ma=[2], shock_var=1), y)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"ar": [0.7, 0.3]}, "ar is .* not stationary.* or diff=1"),
        ({"seasonal_ar": [1], "period": 4}, "seasonal_diff=1"),
        ({"seasonal_ma": [0.1]}, "period is missing"),
        ({"ar": [[0.1]]}, "ar has shape"),
        ({"ma": [np.nan]}, "ma has a missing"),
        ({"diff": -1}, "diff is -1"),
        ({"diff": 0.5}, "diff is 0.5"),
        ({"mean": [1, 2]}, "mean has shape"),
        ({"m0": 3}, "belong to a differenced series"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hs.ARMA(shock_var=1, **given)


def test_a_start_far_from_the_mean_does_not_end_at_a_unit_root():
    y = hs.ARMA(ar=[0.6], shock_var=1, mean=1e4).simulate(100, rng=1).y
    fit = hs.maximum_likelihood(hs.ARMA(ar=[0], mean=0, shock_var=1), y)
    theirs = SARIMAX(y - 1e4, order=(1, 0, 0), trend="c").fit(**TIGHT)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)


@pytest.mark.sweep
def test_two_roots_near_the_circle_are_not_on_it():
    y = hs.ARMA(ar=[1.98, -0.9801], shock_var=1).simulate(3000, rng=1).y
    fit = hs.maximum_likelihood(hs.ARMA(ar=[0, 0], shock_var=1), y)
    assert abs(fit.estimates["ar[0]"] - 1.98) < 4 * fit.se["ar[0]"]


def test_a_damping_that_ends_at_one_is_named():
    y = np.sin(np.arange(60.0)) + 0.1 * np.diff(Y, prepend=0)
    with pytest.warns(RuntimeWarning, match="damping at the end of its range"):
        hs.maximum_likelihood(
            hs.Cycle(period=6.2, damping=0.9, cycle_var=0, obs_var=1, C0=1),
            y * 1.02 ** np.arange(60),
        )


@pytest.mark.parametrize("other", [{"diff": 2}, {"C0": 1e7}])
def test_a_saved_fit_is_not_loaded_into_another_model(other, tmp_path):
    walk, noise = hs.ARMA(diff=1, shock_var=1), hs.ARMA(shock_var=1)
    fit = hs.kalman_em(walk + noise, Y, fixed=["shock_var_2"])
    fit.save(path := tmp_path / "fit.json")
    assert repr(hs.load_fit(path, walk + noise)) == repr(fit)
    with pytest.raises(ValueError, match="differs from the saved one"):
        hs.load_fit(path, replace(walk, **other) + noise)
