"""The dynamic factor model, against statsmodels and a dense Gaussian written from its equations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import hiddenstates as hs

LOADINGS = np.array([[1, 0], [0.5, 1], [-1, 0.5], [0.7, 0.7], [0.2, -1]])
A = np.array([[0.5, 0.1, 0.2, 0], [-0.2, 0.3, 0, 0.1]])
TWO = hs.DynamicFactor(loadings=LOADINGS, ar=A, obs_var=[0.5, 0.4, 0.3, 0.6, 0.2])
MIXED = hs.DynamicFactor(loadings=[1, 2, 0.5], ar=[0.6], obs_var=0.5, mean=[1, 2, 3], quarterly=[2])


def test_statsmodels_agrees():
    y = TWO.simulate(80, rng=1).y
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    peer = DynamicFactor(y, k_factors=2, factor_order=2).smooth(
        np.r_[LOADINGS.flat, TWO.obs_var, A.flat]
    )
    smoothed = hs.kalman_smoother(TWO, y)
    assert smoothed.loglik == pytest.approx(peer.llf)
    np.testing.assert_allclose(smoothed.mean, peer.smoothed_state.T, atol=1e-7)


def test_a_quarterly_series_is_the_growth_of_a_quarters_mean():
    T = 12
    y = MIXED.simulate(T, rng=1).y
    y[np.arange(T) % 3 != 2, 2] = y[-1, 0] = np.nan
    growth = np.eye(T + 6)
    level = growth.cumsum(axis=0)
    quarter = (
        np.array(
            [
                3 * level[t - 2 : t + 1].mean(0) - level[t - 5 : t - 2].sum(0)
                for t in range(6, T + 6)
            ]
        )
        / 3
    )
    B = np.stack([growth[6:], 2 * growth[6:], 0.5 * quarter], axis=1).reshape(3 * T, -1)
    cov = B @ linalg.toeplitz(0.6 ** np.arange(T + 6) / 0.64) @ B.T + 0.5 * np.eye(3 * T)
    errors = (y - [1, 2, 3]).ravel()
    seen = ~np.isnan(errors)
    exact = stats.multivariate_normal(cov=cov[seen][:, seen]).logpdf(errors[seen])
    assert hs.log_likelihood(MIXED, y) == pytest.approx(exact)
    with pytest.raises(ValueError, match="not three months apart"):
        hs.kalman_filter(MIXED, np.ones((T, 3)))


def test_a_model_of_one_series_is_added_to_each():
    level = hs.LocalLevel(obs_var=0, level_var=0, C0=np.inf)
    y = pd.DataFrame(TWO.simulate(50, rng=1).y, columns=list("abcde"))
    one, other = (hs.kalman_smoother(TWO + level, y + shift) for shift in (0, np.arange(5)))
    change = (other.components() - one.components()).xs("mean", axis=1, level=1).iloc[0]
    assert change.filter(like="level").to_dict() == pytest.approx(
        {f"level: {c}": i for i, c in enumerate(y)}
    )
    assert change.filter(like="common").abs().max() < 1e-9


def test_the_start_from_data_is_identified_and_near():
    y = pd.DataFrame(TWO.simulate(1000, rng=1).y, columns=list("abcde"))
    start = hs.DynamicFactor.from_data(y, factors=2, lags=2)
    assert start.loadings[0, 1] == 0
    assert (start.loadings.diagonal() > 0).all()
    fit = hs.kalman_em(start, y, tolerance=0.01)
    assert "loadings[0,1]" in fit.held
    gain = fit.loglik - hs.log_likelihood(TWO, y)
    assert 0 < 2 * gain < stats.chi2.isf(1e-4, len(fit.estimates))
    with pytest.warns(RuntimeWarning, match="not identified"):
        hs.kalman_em(replace(start, loadings=start.loadings + 0.1), y, tolerance=100)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"ar": [1.0]}, "ar is not stationary"),
        ({"ar": np.eye(2) / 2}, "ar has shape"),
        ({"obs_var": [1, 1]}, "obs_var has shape"),
        ({"mean": [1]}, "mean has shape"),
        ({"loadings": 1.0}, "loadings has shape"),
        ({"quarterly": [3]}, "quarterly is"),
        ({"quarterly": "gdp"}, "give a list"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        replace(MIXED, **given)


def test_bad_data():
    y = pd.DataFrame(TWO.simulate(30, rng=1).y, columns=list("abcde"))
    for table, options, words in [
        (y, {"factors": 5}, "factors is 5"),
        (y.assign(c=1.0), {}, "column c"),
        (y, {"quarterly": ["gdp"]}, "quarterly is"),
    ]:
        with pytest.raises(ValueError, match=words):
            hs.DynamicFactor.from_data(table, **options)
