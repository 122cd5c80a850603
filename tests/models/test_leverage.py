"""The model with leverage against its definition, by quadrature and by simulation."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import integrate, stats

import hiddenstates as hs
from hiddenstates.models.leverage import log_t_constant
from hiddenstates.models.pieces import with_fields

MODEL = hs.SVLeverage(mu=0.3, phi=0.9, sigma=0.4, rho=-0.7, nu=5)
RETURNS = hs.log_returns(hs.datasets.sp500())["1987-09":"1987-11"]


@pytest.mark.parametrize("nu", [2.01, 3, 8, 300, 1e12, np.inf])
def test_the_constant_of_students_t(nu):
    exact = stats.norm.logpdf(0) if nu > 1e9 else stats.t.logpdf(0, nu, scale=np.sqrt(1 - 2 / nu))
    assert log_t_constant(nu) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("rho", "nu"), [(-0.7, 5), (0.95, 2.2), (-0.3, 200)])
@pytest.mark.parametrize("y", [0, 0.8, -20])
def test_a_step_against_an_integral_over_the_scale(rho, nu, y):
    model, h = with_fields(replace(MODEL, rho=rho, nu=nu), {"previous": y}), np.array([0.5])

    def joint(log_scale, later):
        sd = np.exp((h[0] + log_scale) / 2)
        mean = 0.3 + 0.9 * (h[0] - 0.3) + 0.4 * rho * y / sd
        prior = stats.invgamma.pdf(np.exp(log_scale), nu / 2, scale=nu / 2 - 1) * np.exp(log_scale)
        return (
            prior
            * stats.norm.pdf(y, 0, sd)
            * stats.norm.pdf(later, mean, 0.4 * (1 - rho**2) ** 0.5)
        )

    line = np.linspace(-12, 25, 20_001)
    for later in (-0.2, 0.5, 1.4):
        found = model.log_observation(0, h, y) + model.log_transition(1, h, np.array([later]))
        assert found == pytest.approx(
            np.log(integrate.trapezoid(joint(line, later), line)), abs=1e-5
        )


@dataclass(frozen=True, kw_only=True)
class Plain(hs.SVLeverage):
    """The same densities, with no mixture for the grid to use."""

    transition_mixture = None


@pytest.mark.parametrize(("rho", "nu"), [(-0.7, 5), (-0.7, np.inf), (0.9, 3), (-0.1, 30)])
def test_the_grids_shortcut_agrees_with_the_density_through_a_crash_a_gap_and_a_zero(rho, nu):
    y = RETURNS["1987-10-12":"1987-10-27"].to_numpy() * [1, 1, np.nan, 1, 1, 1, 1, 0, 1, 1, 1, 1]
    model = replace(MODEL, rho=rho, nu=nu)
    slow = Plain(mu=0.3, phi=0.9, sigma=0.4, rho=rho, nu=nu)
    options = {"bounds": (-9, 12), "points": 280}
    exact = hs.grid_smoother(slow, y, **options)
    assert hs.log_likelihood(model, y) == pytest.approx(exact.loglik, abs=1e-4)
    assert hs.grid_smoother(model, y).mean == pytest.approx(exact.mean, abs=1e-4)


def test_with_no_leverage_and_normal_noise_it_is_the_basic_model():
    found = hs.log_likelihood(replace(MODEL, rho=0, nu=np.inf), RETURNS)
    assert found == pytest.approx(hs.log_likelihood(hs.SV(mu=0.3, phi=0.9, sigma=0.4), RETURNS))


def test_the_timing_and_the_variance_of_the_noise():
    path = replace(MODEL, nu=12).simulate(20_000, rng=1)
    z, h = path.y * np.exp(-path.states / 2), path.states - 0.3
    shocks, root = (h[1:] - 0.9 * h[:-1]) / 0.4, stats.invgamma(6, scale=5).expect(np.sqrt)
    products = np.array([z[1:] ** 2, z[:-1] * shocks, z[1:] * shocks, shocks**2])
    assert (abs(products.mean(axis=1) - [1, -0.7 * root, 0, 1]) < 5 * stats.sem(products, 1)).all()


def test_a_forecast_responds_to_the_sign_of_the_last_return():
    model = replace(MODEL, nu=np.inf)
    for last in (-3, 3):
        ahead = hs.forecast(model, [0.5, last], steps=1, rng=1)
        exact = hs.grid_filter(model, [0.5, last, np.nan])
        assert ahead.state_mean[0] == pytest.approx(
            exact.mean[-1], abs=5 * exact.sd[-1] / 2000**0.5
        )


def test_infinite_degrees_of_freedom_are_held_and_other_extremes_refused():
    fit = hs.maximum_likelihood(replace(MODEL, nu=np.inf), RETURNS, fixed=["phi", "sigma"])
    assert (list(fit.estimates), fit.held["nu"]) == (["mu", "rho"], np.inf)
    for changes in ({"nu": 2}, {"nu": -np.inf}, {"nu": np.nan}, {"rho": -1}, {"mu": np.inf}):
        with pytest.raises(ValueError, match=next(iter(changes))):
            replace(MODEL, **changes)
