"""What every result can do: draw itself, score its forecasts, go on, and be saved."""

import os
import pickle
import stat
from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from own_models import Counts
from project import in_ci
from returns import POUND
from test_public_api import results

SV, LEVEL = hs.SV(mu=-0.7, phi=0.9, sigma=0.3), hs.LocalLevel(obs_var=1, level_var=0.5, C0=1)
TREND, Y = hs.Trend(obs_var=1, level_var=0.1, slope_var=0.01, C0=1), POUND[:60]
AR = hs.DLM(F=1, G=0.5, V=1, W=1, m0=0, C0="stationary")


def test_every_result_draws_itself():
    dated = [hs.kalman_smoother(TREND, hs.datasets.nile() / 100), TREND.simulate(9, rng=1)]
    hmm = hs.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], means=[0, 1], variances=1)
    dated += [hs.grid_smoother(hmm, Y), hs.extended_kalman_smoother(TREND, Y)]
    dated += [hs.smc2(SV, Y[:5], particles=20, rng=1)]
    for result in [*results().values(), *dated, hs.sample_nonlinear(SV, Y[:3], rng=1)]:
        figure = result.plot()
        figure.canvas.draw()
        assert all(ax.has_data() and ax.get_ylabel() for ax in figure.axes)
        plt.close(figure)


@pytest.mark.parametrize(
    "method", [hs.grid_filter, partial(hs.particle_filter, particles=50_000, rng=1)]
)
def test_log_scores_and_transforms_are_the_kalman_filters(method):
    y = np.r_[LEVEL.simulate(8, rng=1).y, np.nan, 0]
    exact, found = hs.kalman_filter(LEVEL, y), method(LEVEL, y, pit=True)
    law = stats.norm(exact.forecast_mean, exact.forecast_cov**0.5)
    assert exact.pit == pytest.approx(law.cdf(y), nan_ok=True)
    assert exact.log_predictive == pytest.approx(np.nan_to_num(law.logpdf(y)))
    assert hs.kalman_filter(LEVEL.to_dlm(), y).log_predictive == pytest.approx(exact.log_predictive)
    assert found.pit == pytest.approx(exact.pit, abs=5 * 0.5 / 10_000**0.5, nan_ok=True)
    assert found.log_predictive == pytest.approx(exact.log_predictive, abs=0.05)
    assert found.loglik == method(LEVEL, y).loglik


def test_the_transforms_of_counts_are_uniform():
    u = hs.particle_filter(Counts(), Counts().simulate(400, rng=1).y, pit=True, rng=2).pit
    assert stats.kstest(u, "uniform").pvalue > 1e-5


def test_online_transforms_are_the_batch_ones():
    for batch, kind in [(hs.particle_filter, hs.OnlineFilter), (hs.liu_west, hs.OnlineLearner)]:
        online = kind(SV, pit=True, rng=1)
        assert [online.update(y).pit for y in Y[:4]] == list(batch(SV, Y[:4], pit=True, rng=1).pit)


SAMPLERS = {
    "level": partial(hs.sample_dlm, LEVEL, method="joint"),
    "trend": partial(hs.sample_dlm, TREND),
    "trend, joint": partial(hs.sample_dlm, TREND, method="joint"),
    "any entry": partial(hs.sample_dlm, AR, prior={"G": stats.uniform(-0.9, 1.8)}),
    "growth": partial(hs.sample_nonlinear, hs.NonlinearGrowth()),
    "SV": hs.sample_sv,
    "standardised": partial(hs.sample_sv, method="standardised"),
    "PMMH": partial(hs.pmmh, SV, particles=30),
    "particle Gibbs": partial(hs.particle_gibbs, SV, prior={"mu": stats.t(4)}),
}


@pytest.mark.filterwarnings("ignore:The data put")
@pytest.mark.parametrize("name", SAMPLERS)
def test_a_chain_goes_on_exactly_even_from_a_file(name, tmp_path):
    sample, options = SAMPLERS[name], {"burn": 20, "thin": 2, "chains": 2, "rng": 1}
    whole = sample(Y, draws=30, **options)
    sample(Y, draws=10, **options).save(tmp_path / "first.npz")
    again = sample(Y, draws=15, resume=hs.load_draws(tmp_path / "first.npz"))
    again = sample(Y, draws=5, resume=pickle.loads(pickle.dumps(again)))
    for key in whole:
        assert np.array_equal(again[key], whole[key])
    assert np.array_equal(again.paths, whole.paths)
    assert again.state_sd == pytest.approx(whole.state_sd)
    assert (again.burn, again.thin) == (20, 2)
    with pytest.raises(ValueError, match="same series, model and options"):
        sample(-Y, resume=whole)


@pytest.mark.parametrize("method", ["ffbs", in_ci(False, "joint")])
def test_any_entry_is_sampled_from_its_exact_posterior(method):
    y, G = replace(AR, G=0.8).simulate(40, rng=1).y, np.linspace(-0.9, 0.9, 40)
    G, V = np.meshgrid((G[1:] + G[:-1]) / 2, stats.invgamma(3, 0, 3).ppf(np.arange(0.01, 1, 0.02)))
    w = np.exp([hs.log_likelihood(replace(AR, G=g, V=v), y) for g, v in np.c_[G.flat, V.flat]])
    prior = {"G": stats.uniform(-0.9, 1.8), "V": stats.invgamma(3, scale=3)}
    post = hs.sample_dlm(AR, y, method=method, prior=prior, fixed=["W"], draws=3000, rng=1)
    for name, values in {"G": G, "V": np.log(V)}.items():
        draws = np.log(post[name]) if name == "V" else post[name]
        exact = np.average(values.ravel(), weights=w)
        assert abs(draws.mean() - exact) < 5 * hs.diagnostics.standard_error(draws)


def test_a_fit_says_what_it_held_and_how_to_free_it():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    y = replace(AR, G=0.9).simulate(400, rng=1).y
    peer = SARIMAX(y, order=(1, 0, 0), measurement_error=True).fit(disp=0, cov_type="approx")
    fit = hs.maximum_likelihood(AR, y, free=["G"])
    assert list(fit.estimates.values()) == pytest.approx(peer.params, abs=2e-3)
    assert list(fit.se.values()) == pytest.approx(peer.bse, rel=0.02)
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic), abs=1e-3)
    assert "held: F=1, G=0.5, V=1\n  to estimate" in repr(hs.maximum_likelihood(AR, y, fixed=["V"]))


@pytest.mark.parametrize("method", [hs.maximum_likelihood, partial(hs.particle_em, rng=1)])
def test_a_fit_is_saved_whole(method, tmp_path):
    fit = method(SV, POUND[:300], fixed=["phi"])
    fit.save(tmp_path / "fit.json")
    again = hs.load_fit(tmp_path / "fit.json", hs.SV(mu=0, phi=0, sigma=1))
    assert (again.model, again.se, repr(again)) == (fit.model, fit.se, repr(fit))
    assert fit.history is None or again.history.equals(fit.history)
    with pytest.raises(ValueError, match="give a SV"):
        hs.load_fit(tmp_path / "fit.json", LEVEL)
    with pytest.raises(ValueError, match="exists"):
        fit.save(tmp_path / "fit.json")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_saving_over_a_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    for result in (
        hs.maximum_likelihood(LEVEL, LEVEL.simulate(50, rng=1).y),
        hs.sample_sv(Y, draws=9),
    ):
        result.save(path, overwrite=True)
        assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_forecasts_from_a_fit_and_from_draws(tmp_path):
    y = TREND.simulate(50, rng=1).y
    exact = hs.forecast(TREND, y, steps=3, rng=1)
    tight = {"obs_var": stats.invgamma(1e6, scale=1e6)}
    post = hs.sample_dlm(TREND, y, prior=tight, fixed=["level_var", "slope_var"], draws=1000, rng=1)
    post.save(tmp_path / "post.npz")
    drawn = hs.forecast(hs.load_draws(tmp_path / "post.npz", model=TREND), y, steps=3, rng=1)
    for found in (exact, drawn):
        assert (abs(found.paths.mean(axis=0) - exact.mean) < 5 * exact.sd / 1000**0.5).all()
        assert found.paths.std(axis=0) == pytest.approx(exact.sd, rel=5 / 2000**0.5)
    assert drawn.state_frame()["slope"].to_numpy() == pytest.approx(
        exact.state_frame()["slope"].to_numpy(), abs=0.15
    )
    fit = hs.maximum_likelihood(TREND, y, fixed=["level_var", "slope_var"])
    assert hs.forecast(fit, y, steps=1).mean == hs.forecast(fit.model, y, steps=1).mean
    with pytest.raises(ValueError, match="not the series"):
        hs.forecast(post, -y, steps=1)
    with pytest.raises(ValueError, match="holds no model"):
        hs.forecast(hs.load_draws(tmp_path / "post.npz"), y, steps=1)


@pytest.mark.parametrize("method", [hs.sample_sv, partial(hs.particle_gibbs, SV)])
@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="it came with SciPy 1.15")
def test_a_new_kind_of_distribution_is_the_same_prior(method):
    old, new = (
        method(Y, prior={"mu": law}, draws=20, burn=5, rng=1)["mu"]
        for law in (stats.norm(1, 2), stats.Normal(mu=1, sigma=2))
    )
    assert old == pytest.approx(new)
