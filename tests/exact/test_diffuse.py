"""The diffuse start, against dense Gaussians and statsmodels."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import hiddenstates as hs
from oracles import assert_close, by_time, joint, posterior, random_dlm

HUGE, INF = 1e22, np.inf
NILE = hs.LocalLevel(obs_var=15099, level_var=1469.1, C0=INF)


def limit(model, y):
    """Estimate the diffuse states by generalised least squares, and integrate them out."""
    dlm, T = model.to_dlm(), len(y)
    n, diffuse = len(dlm.m0), np.isinf(dlm._C0.diagonal())
    proper = replace(dlm, C0=np.nan_to_num(dlm._C0, posinf=1))  # any variance gives one answer
    mean, cov = joint(proper, T)
    G = np.array(dlm.G, ndmin=3)[0][:, diffuse]
    _, sizes, ways = np.linalg.svd(G, full_matrices=False)
    starts = (ways[sizes > 1e-12] / sizes[sizes > 1e-12, None]) @ np.eye(n)[diffuse]
    X = np.array([joint(replace(proper, m0=m0), T)[0] for m0 in starts]).T
    seen = T * n + np.flatnonzero(~np.isnan(np.ravel(y)))
    error, block = np.ravel(y)[seen - T * n] - mean[seen], cov[np.ix_(seen, seen)]
    inverse = np.linalg.inv(block)
    information, weights = X[seen].T @ inverse @ X[seen], cov[:, seen] @ inverse
    estimate = np.linalg.solve(information, X[seen].T @ inverse @ error)
    error, rest = error - X[seen] @ estimate, X - weights @ X[seen]
    mean = mean + X @ estimate + weights @ error
    cov = cov - weights @ cov[seen] + rest @ np.linalg.solve(information, rest.T)
    sizes = np.linalg.slogdet(block)[1] + np.linalg.slogdet(information)[1]
    loglik = -(len(seen) * np.log(2 * np.pi) + sizes + error @ inverse @ error) / 2
    return by_time(mean, cov, loglik, T, n)


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, p, T = rng.integers(1, 5), rng.integers(1, 3), 9
    varying = ["", "F", "FGVW"][seed % 3]
    dlm = random_dlm(rng, n, p, T, varying=varying, w_rank=rng.integers(1, n + 1))
    y = dlm.simulate(T, rng=rng).y.reshape(T, p)
    y[[0, 2] if seed % 2 else [1]] = np.nan
    y[3, 0] = np.nan
    diffuse = rng.random(n) < 0.6
    diffuse[rng.integers(n)] = True
    return replace(
        dlm, C0=dlm.C0 * np.outer(~diffuse, ~diffuse) + np.diag(np.where(diffuse, INF, 0))
    ), y


def structured_cases():
    y = np.random.default_rng(0).normal(size=16).cumsum()
    y[[0, 1, 3, 6, 7]] = np.nan
    trend = hs.Trend(obs_var=1, level_var=0.3, slope_var=0.1, C0=INF)
    level = hs.LocalLevel(obs_var=1, level_var=0.3, C0=INF)
    late = np.arange(16) > 11
    yield trend + hs.Seasonal(4, seasonal_var=0.2, C0=INF), y
    yield trend + hs.Seasonal(4, seasonal_var=0.2, harmonics=2, C0=INF), y
    yield level + hs.Regression(late, C0=INF), y
    yield level + hs.Seasonal(3, C0=INF) + hs.Regression(~late, C0=INF), y
    yield level + hs.Regression(np.sqrt(np.arange(16)), C0=INF), y
    yield replace(trend, obs_var=0) + hs.ARMA(ar=[1.2, -0.4], shock_var=1), y
    yield level + hs.Cycle(period=5, damping=0.7, cycle_var=1, C0=INF), y
    yield hs.ARMA(ma=[0.4], diff=1, period=4, seasonal_diff=1, seasonal_ma=[0.3], shock_var=2), y
    yield hs.DLM(F=[1, 1], G=[[1, 0], [1, 0]], V=1, W=np.eye(2), m0=[0, 0], C0=INF), y


CASES = [*map(random_case, range(18)), *structured_cases()]


@pytest.mark.parametrize(("model", "y"), CASES)
def test_every_method_gives_the_limit_of_a_large_variance(model, y):
    exact, smoothed = limit(model, y), hs.kalman_smoother(model, y)
    assert_close(smoothed.mean, exact.mean, 1e-7)
    assert_close(smoothed.cov, exact.cov, 1e-7)
    filtered = hs.kalman_filter(model, y)
    logliks = [smoothed.loglik, hs.log_likelihood(model, y), filtered.log_predictive.sum()]
    assert_close(logliks, [exact.loglik] * 3)
    assert_close(filtered.mean[-1], exact.mean[-1], 1e-7)
    filled = smoothed.observations()
    columns = filled.columns.get_level_values(-1)
    assert_close(filled.loc[:, columns == "mean"], exact.y_mean, 1e-7)
    assert_close(filled.loc[:, columns == "sd"] ** 2, exact.y_cov.diagonal(0, 1, 2), 1e-7)


@pytest.mark.parametrize(("model", "y"), CASES[1::4])
def test_the_filter_is_infinite_exactly_where_the_limit_is(model, y):
    filtered, n = hs.kalman_filter(model, y), len(model.to_dlm().m0)
    for t in range(2, 7):
        dlm = model.to_dlm()
        short = {name: M[: t + 1] for name, M in dlm._varying().items()}
        wide = replace(dlm, C0=np.minimum(dlm._C0, HUGE), **short)
        if np.isnan(y[: t + 1]).all():
            continue
        exact = posterior(wide, y[: t + 1], precise=True)
        variances, expected = filtered.sd.reshape(-1, n)[t] ** 2, exact.cov[t].diagonal()
        known = np.isfinite(variances)
        assert (expected[~known] > 1e3).all()
        assert_close(variances[known], expected[known], 1e-6)
        assert_close(filtered.mean.reshape(-1, n)[t, known], exact.mean[t, known], 1e-6)


@pytest.mark.parametrize(("model", "y"), CASES[1::5])
def test_paths_have_the_exact_joint_law(model, y):
    exact, N = limit(model, y), 20_000
    paths = hs.ffbs(model, y, draws=N, rng=1).reshape(N, -1) - exact.mean.ravel()
    sd = np.sqrt(np.abs(exact.path_cov.diagonal())) + 1e-6
    assert (np.abs(paths.mean(axis=0)) < 5.5 * sd / N**0.5).all()
    assert (
        np.abs(paths.T @ paths / N - exact.path_cov) < 6 * np.outer(sd, sd) * (2 / N) ** 0.5
    ).all()


def test_the_precision_sampler_and_the_forecast():
    model, y = hs.Trend(obs_var=1, level_var=0.3, slope_var=0.1, C0=INF), CASES[-1][1]
    exact, N = limit(model, np.r_[y, np.nan, np.nan]), 20_000
    errors = hs.precision_sampler(model, y, draws=N, rng=1).mean(axis=0) - exact.mean[:-2]
    assert (np.abs(errors) < 5 * np.sqrt(exact.cov[:-2].diagonal(0, 1, 2) / N)).all()
    ahead = hs.forecast(model, y, steps=2, rng=1)
    assert_close(ahead.mean, exact.y_mean[-2:])
    assert_close(ahead.cov, exact.y_cov[-2:])


@pytest.mark.parametrize("method", ["ffbs", "single-site", "joint"])
def test_the_posterior_of_a_variance(method, tmp_path):
    from scipy import stats

    y, law = CASES[-1][1], stats.invgamma(3, scale=2)
    level = hs.LocalLevel(obs_var=1, level_var=1, C0=INF)
    grid = np.geomspace(0.02, 50, 200)
    w = np.exp([hs.log_likelihood(replace(level, level_var=W), y) for W in grid])
    w *= law.pdf(grid) * grid
    post = hs.sample_dlm(
        level, y, method=method, prior={"level_var": law}, fixed=["obs_var"], rng=1
    )
    draws = post["level_var"]
    assert abs(draws.mean() - w @ grid / w.sum()) < 4.5 * hs.diagnostics.standard_error(draws)
    post.save(tmp_path / "draws.npz")
    assert np.array_equal(hs.load_draws(tmp_path / "draws.npz", model=level)["level_var"], draws)


@pytest.mark.parametrize("gaps", [[], [0, 1, 5, 14, 100]])
def test_statsmodels_agrees_on_the_seat_belts(gaps):
    table = hs.datasets.seatbelts()
    y, X = np.log(table["drivers"]), np.c_[np.log(table["petrol_price"]), table["law"]]
    y.iloc[gaps] = np.nan
    options = {"mle_regression": False, "use_exact_diffuse": True}
    peer = UnobservedComponents(y, "llevel", seasonal=12, exog=X, **options)
    theirs = peer.smooth([0.004, 0.0003, 1e-5])
    model = hs.LocalLevel(obs_var=0.004, level_var=0.0003, C0=INF)
    model += hs.Seasonal(12, seasonal_var=1e-5, C0=INF) + hs.Regression(X, C0=INF)
    ours = hs.kalman_smoother(model, y)
    assert ours.loglik == pytest.approx(theirs.llf, abs=1e-6)
    assert_close(ours.mean, theirs.smoothed_state.T, 1e-6)
    noise = ours.disturbances().xs("mean", axis=1, level=1)
    assert_close(noise["irregular"], theirs.smoothed_measurement_disturbance[0], 1e-6)
    assert_close(noise["level"][1:], theirs.smoothed_state_disturbance[0, :-1], 1e-6)
    spent = theirs.filter_results.forecasts_error_diffuse_cov[0, 0] > 1e-10
    filtered = hs.kalman_filter(model, y)
    assert (np.isnan(filtered.residuals) == (spent | y.isna())).all()
    assert (np.isnan(filtered.pit) == np.isnan(filtered.residuals)).all()


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter(scale):
    def run(unit):
        parts = hs.Trend(level_var=0, slope_var=0, C0=INF), hs.ARMA(ar=[0, 0], shock_var=unit**2)
        return hs.kalman_smoother(parts[0] + parts[1], unit * CASES[-1][1]).mean / unit

    assert_close(run(scale), run(1.0))


def test_a_free_transition_is_not_drawn_to_zero():
    y = hs.DLM(F=1, G=0.8, V=0.2, W=1, m0=0, C0=1).simulate(500, rng=1).y
    fit = hs.maximum_likelihood(
        hs.DLM(F=1, G=0.1, V=0.2, W=1, m0=0, C0=INF), y, fixed=["V"], free=["G"]
    )
    assert abs(fit.estimates["G"] - 0.8) < 4 * fit.se["G"]


def test_a_start_for_each_state():
    G, W = [[1, 1, 0], [0, 0.5, 0], [0, 0, 1]], np.eye(3)
    dlm = hs.DLM(F=[1, 0, 1], G=G, V=1, W=W, m0=[0, 0, 0], C0=[INF, "stationary", 4])
    assert_close(dlm._C0, np.diag([INF, 4 / 3, 4]))
    for C0, words in [
        (["stationary", 1, 1], "feeds from one that is not"),
        ([INF, 1, "stationary"], "eigenvalue of size 1"),
        ([INF, "stationary"], "one for each state"),
        ([INF, "diffuse", 1], "C0 is 'diffuse'"),
        (np.full((3, 3), INF), "np.inf on the diagonal"),
        (np.diag([1, 1, -INF]), "np.inf on the diagonal"),
        ([INF, 1, -1], "negative variance"),
    ]:
        with pytest.raises(ValueError, match=words):
            replace(dlm, C0=C0)
    with pytest.raises(ValueError, match="not stationary"):
        replace(NILE, C0="stationary")


def test_what_must_draw_from_the_start_refuses():
    y = hs.datasets.nile()
    methods = hs.particle_filter, hs.grid_filter, hs.sample_nonlinear, hs.liu_west, hs.pmmh
    for method in methods:
        with pytest.raises(ValueError, match="diffuse start"):
            method(NILE, y)
    with pytest.raises(ValueError, match="diffuse start"):
        NILE.simulate(5)
    assert "diffuse" in repr(hs.check_model(NILE))


@pytest.mark.parametrize("C0", [INF, 1e7])
def test_a_model_that_is_not_identified_says_so(C0):
    y = hs.datasets.nile().to_numpy() / 100
    X = pd.DataFrame({"ones": np.ones(100), "time": np.arange(100.0)})
    model = hs.LocalLevel(obs_var=1, level_var=1, C0=C0) + hs.Regression(X, C0=C0)
    words = "not identified: y does not determine level, ones\\."
    with pytest.warns(RuntimeWarning, match=words):
        hs.kalman_filter(model, y)
    for method in (hs.kalman_smoother, hs.ffbs, hs.maximum_likelihood, hs.kalman_em):
        with pytest.raises(ValueError, match=words) if C0 == INF else pytest.warns(match=words):
            method(model, y)


def test_a_state_that_is_lost_before_it_is_seen():
    lag = hs.DLM(F=[1, 0], G=[[0, 0], [1, 0]], V=1, W=np.eye(2), m0=[0, 0], C0=INF)
    with pytest.raises(ValueError, match="not identified"):
        hs.kalman_smoother(lag, np.ones(5))


def test_the_default_start_warns_whenever_it_pulls():
    rng, seen = np.random.default_rng(0), set()
    for slope, noise, size in rng.uniform([0, -1, -3], [5, 5, 1], (60, 3)):
        X = 10**size * rng.normal(size=40)
        y = np.r_[0, (10**slope * X + 10**noise * rng.normal(size=40))[1:]]
        model = hs.Regression(X, obs_var=100**noise)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pulled = hs.kalman_filter(model, y)
        least_squares, se = X @ y / (X @ X), 10**noise / (X @ X) ** 0.5
        off = max(abs(pulled.mean[-1] - least_squares) / se, 1 - (pulled.sd[-1] / se) ** 2)
        assert bool(caught) == (off > 0.1)
        assert hs.kalman_filter(replace(model, C0=INF), y).mean[-1] == pytest.approx(least_squares)
        seen.add(bool(caught))
    assert seen == {True, False}


@pytest.mark.parametrize(
    "method",
    [
        hs.kalman_filter,
        hs.kalman_smoother,
        hs.ffbs,
        hs.precision_sampler,
        hs.maximum_likelihood,
        hs.kalman_em,
        lambda model, y: hs.forecast(model, y, steps=1),
        lambda model, y: hs.sample_dlm(model, y, draws=2000, rng=1),
    ],
)
def test_every_method_warns_of_a_pull(method):
    with pytest.warns(RuntimeWarning, match="pulled level"):
        method(hs.LocalLevel(obs_var=1.5e6, level_var=1.5e5), 10 * hs.datasets.nile())


def test_a_regression_in_large_units_whose_first_value_is_small():
    rng = np.random.default_rng(2)
    x = rng.normal(size=40)
    y = np.r_[2500, (17_000 * x + 18_000 * rng.normal(size=40))[1:]]
    with pytest.warns(RuntimeWarning, match="pulled coef towards zero.*C0=np.inf"):
        assert round(hs.kalman_filter(hs.Regression(x, obs_var=18_000**2), y).mean[-1]) == 9734
    fit = hs.maximum_likelihood(hs.Regression(x, obs_var=1e8, C0=INF), y)
    assert round(fit.coefficients["estimate"].item()) == 18_704


@pytest.mark.parametrize("C0", [INF, 1e7, 1e5])
def test_the_residuals_of_the_start_are_left_out(C0):
    rng = np.random.default_rng(18)
    season = np.tile(5 * np.sin(np.arange(12) * np.pi / 6), 4)
    y = 50 + np.cumsum(0.3 * rng.normal(size=48)) + season + rng.normal(size=48)
    model = hs.Trend(obs_var=1, level_var=0.09, slope_var=0, C0=C0) + hs.Seasonal(12, C0=C0)
    e = hs.kalman_filter(model, y).residuals
    assert np.isnan(e).sum() == 13 * (C0 == INF)
    assert e[13:].var() == pytest.approx(0.913, abs=0.001)
    fit = hs.maximum_likelihood(model, y, fixed=["level_var"])
    assert fit.residuals.isna().tolist() == [True] * 13 + [False] * 35
