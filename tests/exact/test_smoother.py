"""Disturbances, components and filled gaps, and the collapse of many series."""

from dataclasses import replace

import numpy as np
import pytest

import hiddenstates as hs
from oracles import assert_close, joint, posterior, random_dlm


def column(frame, name):
    return frame.xs(name, axis=1, level=1)


@pytest.mark.parametrize(("varying", "v_rank"), [("", None), ("FGVW", None), ("", 1)])
def test_disturbances_against_a_dense_gaussian(varying, v_rank):
    T, n, p = 7, 3, 2
    dlm = random_dlm(np.random.default_rng(3), n, p, T, varying=varying, w_rank=2, v_rank=v_rank)
    y = dlm.simulate(T, rng=1).y
    y[1, 0] = y[4] = y[5, 1] = np.nan
    mean, cov = joint(dlm, T)
    seen = T * n + np.flatnonzero(~np.isnan(y))
    x, obs = (
        np.eye(len(mean))[: T * n].reshape(T, n, -1),
        np.eye(len(mean))[T * n :].reshape(T, p, -1),
    )
    G = np.broadcast_to(dlm.G, (T, n, n))
    picks = np.hstack([(obs - dlm.F @ x)[1:], x[1:] - G[1:] @ x[:-1]]).reshape(-1, len(mean))
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen] @ picks.T).T
    estimate = weights @ (y.ravel()[seen - T * n] - mean[seen])
    explained = (weights @ cov[seen] * picks).sum(axis=1)

    smoothed = hs.kalman_smoother(dlm, y)
    table = smoothed.disturbances()[1:]
    assert_close(column(table, "mean"), estimate)
    assert_close(column(table, "sd") ** 2, (picks @ cov * picks).sum(axis=1) - explained)
    told = explained > 1e-9
    residuals = smoothed.auxiliary_residuals()[1:].to_numpy().ravel()
    assert_close(residuals[told], estimate[told] / np.sqrt(explained[told]), 1e-6)
    assert np.isnan(residuals[~told]).all()
    assert not told.all()


def test_the_nile_has_a_break_in_1899_and_an_outlier_in_1913():
    level = hs.LocalLevel(obs_var=15099, level_var=1469.1, C0=np.inf)
    residuals = hs.kalman_smoother(level, hs.datasets.nile()).auxiliary_residuals()
    assert residuals.abs().idxmax().dt.year.to_dict() == {"irregular": 1913, "level": 1899}
    assert residuals.isna().sum().to_dict() == {"irregular": 0, "level": 1}


def test_components_have_names_and_add_up_to_the_series():
    table = hs.datasets.seatbelts()
    y = np.log(table["drivers"]).mask(table.index.year == 1975)
    model = hs.Trend(obs_var=0.003, level_var=1e-4, slope_var=0) + hs.Seasonal(12, harmonics=2)
    model += hs.Regression(table[["law"]]) + hs.Cycle(period=40, damping=0.9, cycle_var=1e-4)
    model += hs.ARMA(ar=[0.5], shock_var=1e-4) + hs.Seasonal(3)
    smoothed = hs.kalman_smoother(model, y)
    parts = column(smoothed.components(), "mean")
    assert list(parts) == [
        "trend",
        "seasonal",
        "regression",
        "cycle",
        "arma",
        "seasonal_2",
        "irregular",
    ]
    assert_close(parts.sum(axis=1), smoothed.observations()["mean"])
    assert_close(parts.sum(axis=1)[y.notna()], y.dropna())
    states = smoothed.to_frame()
    assert_close(parts["seasonal"], states["wave1", "mean"] + states["wave2", "mean"])
    assert_close(smoothed.components()["regression", "sd"], states["law", "sd"] * table["law"])


def test_the_result_keeps_its_own_series():
    y = np.array([1.0, np.nan, 3])
    smoothed = hs.kalman_smoother(hs.LocalLevel(obs_var=1, level_var=1), y)
    y[0] = 100
    assert smoothed.observations()["mean"].tolist() == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("varying", ["", "F"])
def test_many_series_are_collapsed_to_the_same_answer(varying):
    rng = np.random.default_rng(5)
    dlm = replace(random_dlm(rng, 3, 12, 6, varying=varying), V=np.diag(rng.uniform(0.1, 2, 12)))
    y = dlm.simulate(6, rng=rng).y
    y[rng.random(y.shape) < 0.3] = y[0, 1:] = y[3] = np.nan
    exact, smoothed = posterior(dlm, y), hs.kalman_smoother(dlm, y)
    assert_close(smoothed.mean, exact.mean)
    assert_close(smoothed.cov, exact.cov)
    assert_close([smoothed.loglik, hs.log_likelihood(dlm, y)], [exact.loglik] * 2)
    diffuse = replace(dlm, C0=np.inf)  # the filter is never collapsed
    assert_close(hs.log_likelihood(diffuse, y), hs.kalman_filter(diffuse, y).loglik)
