import numpy as np
import pytest
from scipy.optimize import minimize

import hiddenstates as hs
from hiddenstates.exact import optimise
from hiddenstates.models.unknowns import Estimands

NILE = hs.datasets.nile()


@pytest.mark.parametrize("V", [1e-8, 1, 1e4, 1e12])
@pytest.mark.parametrize("W", [1e-8, 1, 1e12])
def test_the_nile_from_any_start(V, W):
    fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=V, level_var=W), NILE)
    assert fit.converged
    assert fit.model.obs_var == fit.estimates["obs_var"] == pytest.approx(15099, rel=1e-3)
    assert fit.model.level_var == pytest.approx(1469.1, rel=1e-3)
    assert fit.loglik == hs.log_likelihood(fit.model, NILE)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_estimates_follow_the_units(unit):
    fit = hs.maximum_likelihood(
        hs.LocalLevel(obs_var=1, level_var=1, C0=1e7 * unit**2), NILE * unit
    )
    assert fit.model.level_var / unit**2 == pytest.approx(1469.1, rel=1e-3)


def test_white_noise_has_the_closed_form():
    y = np.random.default_rng(0).normal(0, 3, 200)
    y[::10] = np.nan
    fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=1, level_var=0, C0=0), y)
    variance = np.nanmean(y**2)
    assert fit.estimates == pytest.approx({"obs_var": variance}, rel=1e-5)
    assert fit.se == pytest.approx({"obs_var": variance * np.sqrt(2 / 180)}, rel=1e-4)
    assert fit.summary().loc["obs_var", "se"] == fit.se["obs_var"]


def test_a_full_covariance_has_the_closed_form():
    y = np.random.default_rng(1).multivariate_normal([0, 0], [[4, -1.2], [-1.2, 1]], 300)
    start = hs.DLM(F=[[0], [0]], G=0, V=[[1, 0.1], [0.1, 1]], W=0, m0=0, C0=0)
    fit, sample = hs.maximum_likelihood(start, y), y.T @ y / 300
    np.testing.assert_allclose(fit.model.V, sample, rtol=1e-5)
    rho = sample[0, 1] / np.sqrt(sample[0, 0] * sample[1, 1])
    assert fit.se["V_corr[0,1]"] == pytest.approx((1 - rho**2) / np.sqrt(300), rel=1e-3)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_any_coordinates_give_a_valid_matrix_and_come_back(size):
    rng, pairs = np.random.default_rng(size), size * (size - 1) // 2
    V = np.eye(size) + 1
    model = hs.DLM(F=np.ones((size, 1)), G=1, V=V, W=0, m0=0, C0=1)
    unknowns = Estimands(model, ())
    values = unknowns.values(z := rng.uniform(-4, 4, size + pairs))
    assert np.linalg.eigvalsh(unknowns.at(z).V).min() > 0
    assert unknowns.values(unknowns.coordinates(values)) == pytest.approx(values, abs=1e-9)


@pytest.mark.parametrize(("V", "W"), [(1, 1), (100, 1e-4), (1e-4, 100)])
def test_correlated_levels_reach_the_top_found_by_another_optimiser(V, W):
    y, eye = np.log(hs.datasets.seatbelts()[["front", "rear"]]), np.eye(2)

    def build(V, W):
        return hs.DLM(F=eye, G=eye, V=V, W=W, m0=[0, 0], C0=1e7 * eye)

    def depth(entries):
        roots = (np.array([[a, 0], [b, c]]) for a, b, c in entries.reshape(2, 3))
        return -hs.log_likelihood(build(*(root @ root.T for root in roots)), y)

    fit = hs.maximum_likelihood(build(V * (0.7 * eye + 0.3), W * (0.7 * eye + 0.3)), y)
    assert fit.loglik == pytest.approx(-minimize(depth, np.full(6, 0.1)).fun, abs=1e-4)
    with pytest.raises(ValueError, match="nothing to estimate"):
        hs.maximum_likelihood(fit.model, y, fixed=list(fit.estimates))


def test_a_lesser_peak_with_zeros_is_left_behind():
    y = hs.datasets.co2()
    with pytest.warns(RuntimeWarning, match="at zero"):
        fits = [
            hs.maximum_likelihood(hs.Trend(obs_var=1, level_var=1, slope_var=start), y)
            for start in (0.01, 1)
        ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-4)


def test_what_was_not_estimated_is_listed():
    fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=0, level_var=1), NILE)
    assert repr(fit).endswith("held: obs_var=0, m0=0, C0=1e+07")


def test_a_fixed_regression_gives_the_unbiased_variance():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(50, 3))
    y = X @ [1, -2, 3] + rng.normal(size=50)
    fit = hs.maximum_likelihood(hs.Regression(X, obs_var=5, C0=1e10), y)
    assert fit.model.obs_var == pytest.approx(np.linalg.lstsq(X, y)[1][0] / 47, rel=1e-5)


def test_a_sum_recovers_its_parameters():
    x = np.random.default_rng(3).normal(size=(1500, 2))

    def build(obs_var, level_var, seasonal_var, coef_var):
        level = hs.LocalLevel(obs_var=obs_var / 2, level_var=level_var, C0=10)
        seasonal = hs.Seasonal(4, seasonal_var=seasonal_var, obs_var=obs_var / 2, C0=10)
        return level + seasonal + hs.Regression(x, coef_var=[0, coef_var], C0=10)

    truth = {"obs_var": 1, "level_var": 0.2, "seasonal_var": 0.05, "coef_var[1]": 0.1}
    fit = hs.maximum_likelihood(build(3, 3, 3, 3), build(*truth.values()).simulate(1500, rng=4).y)
    assert list(fit.estimates) == list(truth)
    for name, value in truth.items():
        assert abs(fit.estimates[name] - value) < 4 * fit.se[name] < 4 * value
    assert fit.model.to_dlm().V.item() == fit.estimates["obs_var"]


@pytest.mark.parametrize("fixed", ["obs_var", ["obs_var"]])
def test_fixed_parameters_stay(fixed):
    fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=9000, level_var=1), NILE, fixed=fixed)
    assert fit.model.obs_var == 9000
    grid = np.linspace(2000, 8000, 601)
    heights = [hs.log_likelihood(hs.LocalLevel(obs_var=9000, level_var=W), NILE) for W in grid]
    assert fit.estimates == pytest.approx({"level_var": grid[np.argmax(heights)]}, abs=10)


def test_a_variance_at_zero_is_announced():
    y = np.resize([1.0, -1.0], 40)
    with pytest.warns(RuntimeWarning, match="level_var at zero"):
        fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=1, level_var=1), y)
    assert fit.estimates == pytest.approx({"obs_var": 40 / 39, "level_var": 0}, rel=1e-5, abs=0)
    assert np.isnan(fit.se["level_var"])
    assert "no standard error" in repr(fit)


def test_parameters_that_cannot_be_told_apart_are_announced():
    twins = hs.LocalLevel(obs_var=1e4, level_var=500) + hs.LocalLevel(obs_var=0, level_var=500)
    with (
        pytest.warns(RuntimeWarning, match="y does not determine level, level_2"),
        pytest.warns(RuntimeWarning, match="no single peak in obs_var, level_var, level_var_2"),
    ):
        fit = hs.maximum_likelihood(twins, NILE)
    assert fit.summary()["se"].isna().all()


def test_a_search_cut_short_is_announced(monkeypatch):
    monkeypatch.setattr(optimise, "_ROUNDS", 1)
    with pytest.warns(RuntimeWarning, match="still improving"):
        fit = hs.maximum_likelihood(hs.LocalLevel(obs_var=1, level_var=1), NILE)
    assert "not converged" in repr(fit)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (hs.LocalLevel(obs_var=1, level_var=1), np.full(30, 5.0)),
        (hs.LocalLevel(obs_var=1, level_var=1), np.zeros(30)),
        (hs.Trend(obs_var=1, level_var=1, slope_var=1), 0.1 * np.arange(30)),
    ],
)
def test_an_exact_fit_is_refused(model, y):
    with pytest.raises(ValueError, match="fitted exactly"):
        hs.maximum_likelihood(model, y)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([np.nan] * 9, {}, "y has 0 observed"),
        ([1.0, 2.0], {}, "too few"),
        (NILE, {"fixed": ["V"]}, "choose from obs_var, .*level_var"),
        (NILE, {"fixed": {"obs_var": 3}}, "fixed must be a list"),
        (NILE, {"fixed": ["obs_var", "level_var"]}, "nothing to estimate"),
    ],
)
def test_bad_requests(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hs.maximum_likelihood(hs.LocalLevel(obs_var=1, level_var=1), y, **options)
