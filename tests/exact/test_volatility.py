"""The SV model, its likelihood and its exact posterior, against other quadratures."""

import numpy as np
import pytest
from scipy import integrate, stats

import hiddenstates as hs
from hiddenstates import course
from project import in_ci
from returns import CRASH, POUND, RAW_POUND, demeaned

MODEL = hs.SV(mu=-0.9, phi=0.975, sigma=0.16)


@pytest.mark.parametrize(("name", "loglik"), [("shipped", -1000.857732), ("1981_85", -918.737637)])
def test_reference_likelihoods(name, loglik):
    assert hs.grid_filter(MODEL, demeaned(name)).loglik == pytest.approx(loglik, abs=1e-6)
    assert hs.log_likelihood(MODEL, demeaned(name)) == pytest.approx(loglik, abs=1e-6)


@pytest.mark.parametrize("start", [MODEL, in_ci(False, hs.SV(mu=12, phi=-0.5, sigma=1e-5))])
@pytest.mark.parametrize(
    ("name", "estimates", "se", "loglik"),
    [
        ("shipped", [-0.7616, 0.97121, 0.15974], [0.188, 0.0173, 0.0519], -1000.506),
        ("1981_85", [-0.9193, 0.97413, 0.17148], [0.218, 0.0123, 0.0368], -918.6526),
        ("1996_98", [-1.9026, 0.668, 0.646], [0.099, 0.130, 0.136], -424.941),
    ],
)
def test_reference_estimates(start, name, estimates, se, loglik):
    fit = hs.maximum_likelihood(start, demeaned(name))
    assert list(fit.estimates.values()) == pytest.approx(estimates, rel=8e-4)
    assert list(fit.se.values()) == pytest.approx(se, rel=6e-3)
    assert fit.loglik == pytest.approx(loglik, abs=5e-4)
    assert fit.converged


@pytest.mark.sweep
def test_the_reference_posterior():
    exact = course.sv_posterior(demeaned("1981_85"))
    p, theta = exact.pop("probability"), exact
    assert (np.abs(p @ theta - [-0.870, 0.9780, 0.1575]) < [2e-3, 1e-4, 2e-4]).all()
    assert np.sqrt(p @ (theta - p @ theta) ** 2).tolist() == pytest.approx(
        [0.333, 0.0108, 0.0315], rel=0.01
    )


def test_the_posterior_against_importance_sampling_from_the_prior():
    y, rng, N = POUND[:15].to_numpy(), np.random.default_rng(0), 400_000
    laws = stats.norm(0, 1), stats.beta(6, 2, -1, 2), stats.invgamma(4, scale=1)
    mu, phi, W = (law.rvs(N, rng) for law in laws)
    h, log_w = rng.normal(mu, np.sqrt(W / (1 - phi**2))), 0
    for value in y:
        h = rng.normal(mu + phi * (h - mu), np.sqrt(W))
        log_w += stats.norm.logpdf(value, 0, np.exp(h / 2))
    w, theta = np.exp(log_w) / np.exp(log_w).sum(), np.c_[mu, phi, np.sqrt(W)]
    exact = course.sv_posterior(y, prior=dict(zip(["mu", "phi", "sigma2"], laws, strict=True)))
    found = exact.pop("probability") @ exact
    assert (np.abs(found - w @ theta) < 4.5 * np.sqrt(w**2 @ (theta - w @ theta) ** 2)).all()


@pytest.mark.parametrize("y", [RAW_POUND[:150], CRASH[150:250], CRASH[:60].mask(CRASH[:60] > 0.5)])
@pytest.mark.parametrize(
    "theta",
    [(0, 0.999, 0.05), (-3, 0.9, 0.2), (2, -0.9, 0.5), (0, 0, 2), (1, 0.5, 0.03), (0, 0.98, 1)],
)
def test_the_fast_likelihood_is_the_general_grids(theta, y):
    model = hs.SV(mu=theta[0], phi=theta[1], sigma=theta[2])
    assert hs.log_likelihood(model, y) == pytest.approx(hs.grid_filter(model, y).loglik, abs=1e-4)


@pytest.mark.parametrize(("phi", "sigma"), [(0, 0.1), (0.5, 0.05), (0.9, 0.02)])
def test_a_crash_that_needs_a_very_long_step(phi, sigma):
    model, y = hs.SV(mu=-0.3, phi=phi, sigma=sigma), CRASH["1987-10"]
    assert hs.log_likelihood(model, y) == pytest.approx(hs.grid_filter(model, y).loglik, abs=1e-4)


def test_independent_states_by_adaptive_quadrature_and_a_zero_in_closed_form():
    def density(h):
        return stats.norm.pdf(h, 0.3, 0.8) * stats.norm.pdf(4, 0, np.exp(h / 2))

    exact = np.log(integrate.quad(density, -10, 10)[0] / np.sqrt(2 * np.pi)) - 0.3 / 2 + 0.8**2 / 8
    model = hs.SV(mu=0.3, phi=0, sigma=0.8)
    assert hs.log_likelihood(model, [4, np.nan, 0]) == pytest.approx(exact, abs=1e-7)


def test_simulation_has_the_models_moments():
    series = hs.SV(mu=-1, phi=0.6, sigma=0.4).simulate(20_000, rng=0)
    h, y = series.states + 1, series.y
    for values, exact in [(h**2, 0.25), (h[1:] * h[:-1], 0.15), (y**2, np.exp(-1 + 0.125))]:
        assert abs(values.mean() - exact) < 4.5 * hs.diagnostics.standard_error(values)


def test_units_shift_mu_and_nothing_else():
    fit, small = (hs.maximum_likelihood(MODEL, y) for y in (POUND, POUND / 100))
    shift = np.array(list(fit.estimates.values())) - list(small.estimates.values())
    assert shift == pytest.approx([np.log(1e4), 0, 0], abs=1e-4)


def test_a_fixed_parameter():
    fit = hs.maximum_likelihood(MODEL, POUND, fixed=["phi"])
    assert (fit.model.phi, list(fit.estimates)) == (0.975, ["mu", "sigma"])
    assert hs.log_likelihood(MODEL, POUND) < fit.loglik < -1000.506
    assert "held: phi=0.975" in repr(fit)


def test_no_changing_volatility():
    with pytest.warns(RuntimeWarning, match="no standard errors"):
        fit = hs.maximum_likelihood(MODEL, np.tile([1.0, -1], 50))
    assert fit.model.mu == pytest.approx(0, abs=1e-3)


@pytest.mark.filterwarnings("ignore:y has .* zeros")
@pytest.mark.sweep
def test_zeros_that_make_the_likelihood_unbounded():
    with pytest.warns(RuntimeWarning, match="9 zeros"):
        fit = hs.maximum_likelihood(MODEL, POUND.mask(np.abs(np.arange(945) - 500) < 5, 0))
    assert fit.model.sigma < 1
    with pytest.raises(ValueError, match=r"without limit.*189 zeros"):
        hs.maximum_likelihood(MODEL, POUND.mask(np.arange(945) % 5 == 0, 0))
    with pytest.raises(ValueError, match="without limit"):
        hs.maximum_likelihood(MODEL, POUND[:100].mask(np.abs(np.arange(100) - 50) < 20, 0))


@pytest.mark.parametrize("method", [hs.log_likelihood, hs.grid_filter, hs.maximum_likelihood])
@pytest.mark.parametrize(
    ("y", "words"),
    [
        (hs.datasets.sp500(), "looks like prices"),
        ([2.0] * 50, "constant"),
        (POUND * 1e200, "large"),
    ],
)
def test_series_that_are_not_returns(method, y, words):
    with pytest.raises(ValueError, match=words):
        method(MODEL, y)


def test_bad_models():
    for change, words in [({"phi": 1}, "between"), ({"sigma": 0}, "above"), ({"mu": np.nan}, "mu")]:
        with pytest.raises(ValueError, match=words):
            hs.SV(**vars(MODEL) | change)
    with pytest.raises(TypeError, match="grid_filter"):
        hs.kalman_filter(MODEL, POUND)


def test_a_grid_too_large_to_suggest_is_searched_for():
    near = [hs.log_likelihood(hs.SV(mu=0, phi=1 - k, sigma=1), POUND[:50]) for k in (1e-8, 1e-10)]
    assert near[0] - near[1] == pytest.approx(
        np.log(10), abs=1e-4
    )  # the start is ten times as wide


def test_a_subclass_with_another_density_has_its_own_likelihood():
    class Doubled(hs.SV):
        def log_observation(self, t, x, y):
            return super().log_observation(t, x + np.log(4), y)

    found = hs.log_likelihood(Doubled(mu=-2, phi=0.9, sigma=0.2), POUND)
    assert found == pytest.approx(
        hs.log_likelihood(hs.SV(mu=np.log(4) - 2, phi=0.9, sigma=0.2), POUND)
    )
