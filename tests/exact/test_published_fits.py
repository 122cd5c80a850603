"""Well-known fits as statsmodels gives them, and the table that reports a fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import hiddenstates as hs

INF = np.inf
TIGHT = {"disp": False, "method": "nm", "maxiter": 4000, "xtol": 1e-8, "ftol": 1e-11}


@pytest.mark.parametrize("C0", [INF, 1e7])
def test_the_nile(C0, tmp_path):
    y = hs.datasets.nile()
    fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=1, level_var=1, C0=C0), y)
    peer = UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(**TIGHT)
    assert list(fit.estimates.values()) == pytest.approx([15099, 1469.1], rel=1e-3)
    if C0 == INF:
        assert [fit.loglik, fit.aic, fit.bic] == pytest.approx([peer.llf, peer.aic, peer.bic])
    assert fit.residuals.isna().tolist() == [True] + [False] * 99
    assert np.isnan(hs.kalman_filter(fit.model, y).residuals[0]) == (C0 == INF)
    expected = [
        peer.test_serial_correlation("ljungbox", lags=9)[0, :, -1],
        peer.test_normality("jarquebera")[0, :2],
        peer.test_heteroskedasticity("breakvar")[0],
    ]
    report = fit.report()
    np.testing.assert_allclose(report.loc["residuals", ["value", "p-value"]], expected, atol=0.01)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(hs.load_fit(tmp_path / "fit.json", fit.model).report(), report)
    assert len(fit.plot().axes) == 3
    plt.close("all")


def belts(columns, C0, unit=1.0):
    table = hs.datasets.seatbelts()
    X = pd.DataFrame({"petrol": np.log(table["petrol_price"]), "law": table["law"] * unit})
    model = hs.LocalLevel(obs_var=0.01, level_var=0.001, C0=C0) + hs.Seasonal(12, C0=C0)
    y = np.log(table["drivers"])
    fit = hs.maximum_likelihood(model + hs.Regression(X[columns], C0=C0), y)
    return fit, lambda **options: UnobservedComponents(
        y, "llevel", seasonal=12, stochastic_seasonal=False, exog=X[columns], **options
    )


def test_the_seat_belts(tmp_path):
    fit, make = belts(["petrol", "law"], INF)
    peer = make(mle_regression=False, use_exact_diffuse=True).fit(**TIGHT)
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-4)
    assert list(fit.estimates.values()) == pytest.approx(peer.params.tolist(), rel=5e-3)
    table = fit.report().loc["coefficients"]
    assert table["value"].tolist() == pytest.approx(peer.filtered_state[-2:, -1], rel=1e-3)
    sd = np.sqrt(peer.filtered_state_cov[:, :, -1].diagonal()[-2:])
    assert table["se"].tolist() == pytest.approx(sd, rel=1e-3)
    assert table.loc["law", "p-value"] < 1e-5
    assert "law" in repr(fit)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(
        hs.load_fit(tmp_path / "fit.json", fit.model).report(), fit.report()
    )


@pytest.mark.parametrize("C0", [INF, 1e7])
def test_the_law_improves_aic_whatever_its_units(C0):
    (small, make_small), (large, make_large) = belts(["petrol"], C0), belts(["petrol", "law"], C0)
    peers = [make(use_exact_diffuse=True).fit(**TIGHT) for make in (make_small, make_large)]
    # statsmodels estimates its variances from the profile likelihood too, so it gains a little more
    assert small.aic - large.aic == pytest.approx(peers[0].aic - peers[1].aic, abs=0.5)
    at_ours = [*large.estimates.values(), *large.coefficients["estimate"]]
    if C0 == INF:
        profile = make_large(use_exact_diffuse=True).loglike(at_ours)
        assert large.aic == pytest.approx(2 * 16 - 2 * profile)
    assert belts(["petrol", "law"], C0, 1000.0)[0].aic == pytest.approx(large.aic, abs=1e-3)
    assert large.residuals.isna().sum() == 14
    assert np.isnan(large.residuals["1983-02-01"])


def test_clarks_trend_and_cycle():
    y = 100 * np.log(hs.datasets.us_quarterly()["gdp"][:"2019"])
    model = hs.Trend(level_var=0.3, slope_var=0.001, C0=INF) + hs.ARMA(ar=[1, -0.2], shock_var=0.3)
    fit = hs.maximum_likelihood(model, y)
    parts = {"level": True, "trend": True, "stochastic_level": True, "stochastic_trend": True}
    peer = UnobservedComponents(y, autoregressive=2, use_exact_diffuse=True, **parts)
    theirs = peer.fit([0.3, 0.001, 0.3, 1, -0.2], **TIGHT)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)
    ours = [fit.estimates[k] for k in ("level_var", "slope_var", "shock_var", "ar[0]", "ar[1]")]
    assert ours == pytest.approx(theirs.params.tolist(), rel=5e-3)
    gap = hs.kalman_smoother(fit.model, y).components()["arma", "mean"]
    np.testing.assert_allclose(gap, theirs.autoregressive.smoothed, atol=0.01)


def test_the_tests_find_each_fault():
    e = np.random.default_rng(0).normal(size=(2, 600))
    faults = [e[0] + 0.5 * np.roll(e[0], 1), e[0] * e[1], e[0] * np.linspace(1, 3, 600)]
    for i, y in enumerate(faults):
        report = hs.maximum_likelihood(hs.ARMA(shock_var=1), y).report()
        assert report.loc["residuals", "p-value"].iloc[i] < 1e-6
