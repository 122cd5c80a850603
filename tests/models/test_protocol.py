"""No method runs a model other than the one that it was given."""

import math
import types
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hiddenstates as hs
from own_models import Volatility, log_normal
from project import in_ci
from returns import POUND

H, Y = {"mu": -0.5, "phi": 0.9, "sigma": 0.4}, POUND.to_numpy()[:40]
BRIEF = {"draws": 20, "burn": 10, "progress": False, "rng": 1}


@dataclass(frozen=True, kw_only=True)
class Leverage(hs.SV):
    """As exercise 16.5 has it."""

    rho: float

    def log_observation_from(self, t, x, x_new, y):
        eta, sd = (x_new - self.mu - self.phi * (x - self.mu)) / self.sigma, np.exp(x_new / 2)
        return log_normal(y, sd * self.rho * eta, sd * np.sqrt(1 - self.rho**2))


@dataclass(frozen=True, kw_only=True)
class StudentSV(hs.SV):
    nu: float

    def log_observation(self, t, x, y):
        nu = self.nu
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * nu) / 2
        return constant - x / 2 - (nu + 1) / 2 * np.log1p(y**2 * np.exp(-x) / nu)

    def draw_observation(self, t, x, rng):
        return np.exp(x / 2) * rng.standard_t(self.nu, len(x))


@pytest.mark.parametrize("rho", [0, -0.5, -0.9])
def test_the_grid_weighs_both_states(rho):
    model, y = Leverage(**H, rho=rho), -1.5
    z, w = np.polynomial.hermite_e.hermegauss(150)
    before = H["mu"] + H["sigma"] / np.sqrt(1 - H["phi"] ** 2) * z[:, None]
    after = H["mu"] + H["phi"] * (before - H["mu"]) + H["sigma"] * z
    with np.errstate(all="ignore"):
        exact = np.log(
            w @ np.exp(model.log_observation_from(0, before, after, y)) @ w / (2 * np.pi)
        )
    assert hs.grid_filter(model, [y]).loglik == pytest.approx(exact, abs=1e-5)
    assert hs.log_likelihood(model, [y]) == pytest.approx(exact, abs=1e-5)


def test_the_single_site_sampler_weighs_both_states():
    model, y = Leverage(**H, rho=-0.9), [-2, 1.5, np.nan, 0.3]
    exact = hs.grid_smoother(model, y)
    means = hs.sample_nonlinear(model, y, chains=20, draws=2000, rng=1).paths.mean(axis=1)
    assert (abs(means.mean(axis=0) - exact.mean) < 6 * stats.sem(means)).all()
    assert abs(exact.mean - hs.grid_smoother(replace(model, rho=0), y).mean).max() > 0.3


def test_a_simulation_needs_the_draw_that_matches():
    class Binomial(hs.SV):
        def log_observation(self, t, x, y):
            return y * x - 20 * np.logaddexp(0, x)

    with pytest.raises(
        TypeError, match=r"add draw_observation_from.*overrides log_observation_from"
    ):
        Leverage(**H, rho=-0.5).simulate(5)
    with pytest.raises(TypeError, match=r"add draw_observation\(.*overrides log_observation"):
        Binomial(**H).simulate(5)

    class Whole(Binomial):
        def draw_observation(self, t, x, rng):
            return rng.binomial(20, 1 / (1 + np.exp(-x)))

    counts = Whole(**H).simulate(50, rng=1).y
    assert hs.pmmh(Whole(**H), counts, **BRIEF)["mu"].shape == (1, 20)  # and they are not prices


def test_an_inherited_density_is_withdrawn_until_it_is_named_again():
    class Jumpy(hs.SV):
        def draw_transition(self, t, x, rng):
            return x + rng.standard_t(3, len(x))

    class Same(hs.SV):
        log_transition = hs.SV.log_transition

        def draw_transition(self, t, x, rng):
            return rng.normal(self.mu + self.phi * (x - self.mu), self.sigma)

    assert np.isfinite(hs.particle_filter(Jumpy(**H), Y[:5], rng=1).loglik)
    for method in (hs.grid_filter, hs.log_likelihood, hs.particle_gibbs, hs.particle_em):
        with pytest.raises(TypeError, match=r"add log_transition.*overrides draw_transition"):
            method(Jumpy(**H), Y)
    with pytest.raises(TypeError, match="add log_transition"):
        hs.particle_filter(Jumpy(**H), Y, guided=True)
    assert hs.log_likelihood(Same(**H), Y) == pytest.approx(hs.log_likelihood(hs.SV(**H), Y))


def test_adding_a_piece_withdraws_nothing():
    class Drawn(Volatility):
        def draw_observation(self, t, x, rng):
            return rng.normal(0, np.exp(x / 2))

    assert hs.check_model(Drawn()).laws["observation"].endswith("agrees with log_observation")


def test_the_sv_sampler_refuses_a_subclass_with_other_noise():
    with pytest.raises(TypeError, match=r"start is a StudentSV, which overrides.*hs.pmmh"):
        hs.sample_sv(Y, start=StudentSV(**H, nu=3))


def test_a_local_levels_own_matrices_are_used():
    class Damped(hs.LocalLevel):
        def to_dlm(self):
            return replace(super().to_dlm(), G=0.5)

    model = Damped(obs_var=1, level_var=1, C0=1)
    plain = hs.DLM(F=1, G=0.5, V=1, W=1, m0=0, C0=1)
    for method in (hs.kalman_filter, hs.kalman_smoother, hs.grid_filter):
        assert method(model, Y).mean == pytest.approx(method(plain, Y).mean)
    assert hs.ffbs(model, Y, rng=1) == pytest.approx(hs.ffbs(plain, Y, rng=1))
    assert hs.sample_dlm(model, Y, **BRIEF).paths == pytest.approx(
        hs.sample_dlm(plain, Y, **BRIEF).paths
    )


def test_matrices_are_withdrawn_from_a_subclass_with_other_noise():
    class Heavy(hs.LocalLevel):
        def log_observation(self, t, x, y):
            return -np.abs(y - x) - np.log(2)

    with pytest.raises(TypeError, match="overrides log_observation and so is not linear"):
        hs.kalman_filter(Heavy(obs_var=1, level_var=1), Y)


def test_a_forecast_from_draws_has_the_variance_of_their_model():
    model = StudentSV(mu=0, phi=0.5, sigma=0.01, nu=10)
    y = model.simulate(20, rng=1).y
    post = hs.pmmh(
        model, y, prior={"mu": stats.norm(0, 1e-3)}, fixed=["phi", "sigma", "nu"], **BRIEF
    )
    squares = hs.forecast(post, y, steps=1, paths=200_000, rng=1).paths ** 2
    assert abs(squares.mean() - 10 / 8) < 5 * stats.sem(squares, axis=None)
    with pytest.raises(TypeError, match=r"hs.forecast\(draws"):
        post.forecast(steps=1)


@dataclass(frozen=True)
class Fading(Volatility):
    size: float = 10.0

    def log_observation(self, t, x, y):
        return log_normal(y, x + self.size * (t + 1) ** -1, 1.0)


@pytest.mark.parametrize("size", [10.0, 0.0])
def test_a_piece_that_compiles_wrongly_at_later_times_runs_in_numpy_and_says_so_once(size):
    kind = type("Own", (Fading,), {})
    plain = type("Plain", (Fading,), {"compiles": False})(size=size)
    for own in (kind, type(plain)):
        own.draw_transition, own.log_transition = hs.SV.draw_transition, hs.SV.log_transition
    options = {"prior": {"size": stats.norm(0, 10)}, "fixed": ["mu", "phi", "sigma"], **BRIEF}
    with pytest.warns(hs.Notice, match=r"slower, because log_observation gives other results.*t=1"):
        found = hs.pmmh(kind(size=size), Y[:6], **options)
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(found["size"], hs.pmmh(plain, Y[:6], **options)["size"])
        hs.pmmh(kind(size=size), Y[:6], **options)


settings = types.ModuleType("settings")
settings.inner = types.ModuleType("inner")


@pytest.mark.parametrize("kind", [tuple, in_ci(False, np.int64), in_ci(False, np.float32)])
def test_a_value_that_is_read_from_a_module_is_never_frozen(kind):
    class Shifted(hs.Model):
        def draw_initial(self, size, rng):
            return np.zeros(size)

        def draw_transition(self, t, x, rng):
            return x + (t == 2) * np.sum(np.asarray(settings.inner.SHIFT))

        def log_observation(self, t, x, y):
            return 0 * x

    for shift in (1, 5):
        settings.inner.SHIFT = (shift, 0) if kind is tuple else kind(shift)
        with warnings.catch_warnings(action="error"):  # so it was compiled
            assert hs.particle_filter(Shifted(), np.zeros(3), rng=1).mean[-1] == pytest.approx(
                shift
            )


@pytest.mark.parametrize("model", [hs.SV(**H), StudentSV(**H, nu=5)], ids=["SV", "subclass"])
@pytest.mark.parametrize("method", [hs.pmmh, hs.particle_gibbs, hs.liu_west])
def test_a_models_doubts_are_heard_in_every_method(method, model):
    with pytest.raises(RuntimeWarning, match="looks like fractions"):
        method(model, Y / 100)
    with pytest.raises(RuntimeWarning, match="20 zeros"):
        method(model, Y * (np.arange(40) % 2))


def test_a_parameter_with_no_prior_is_not_held_in_silence():
    model = StudentSV(**H, nu=5)
    with pytest.warns(hs.Notice, match="nu=5 will be held"):
        hs.pmmh(model, Y, **BRIEF)
    with warnings.catch_warnings(action="error"):
        hs.pmmh(model, Y, fixed=["nu"], **BRIEF)


def test_the_mixture_has_a_default_prior_and_a_given_one_still_holds_the_rest():
    model = hs.SVMixture(phi=0.9, q=0.1, m0=-1, m1=-4, r0=2, r1=5, pi=0.5)
    assert len(list(hs.pmmh(model, np.log(Y**2), **BRIEF))) == 7
    assert list(hs.pmmh(model, np.log(Y**2), prior={"m0": stats.norm()}, **BRIEF)) == ["m0"]


@dataclass(frozen=True)
class Declared(hs.Model):
    X: np.ndarray = hs.covariate()
    phi: np.ndarray = hs.parameter((0.5, 0.2), low=-1, high=1)
    size: float = hs.parameter(1.0, low=0, closed=True)
    before: float = hs.lagged(2, skip=True)

    def draw_initial(self, size, rng):
        return np.zeros(size)

    def draw_transition(self, t, x, rng):
        return self.X[t] + self.size * rng.standard_normal(len(x))

    def log_transition(self, t, x, x_new):
        return log_normal(x_new, self.X[t] + 0 * x, self.size)

    def draw_observation(self, t, x, rng):
        return self.phi[0] * x + self.phi[1] * self.before + rng.standard_normal(len(x))

    def log_observation(self, t, x, y):
        return log_normal(y, self.phi[0] * x + self.phi[1] * self.before, 1.0)


X = pd.Series(np.sin(np.arange(60)), pd.period_range("2000", periods=60, freq="Q"))


def test_covariates_lags_and_arrays_of_parameters_give_the_regression_that_they_describe():
    y = pd.Series(Declared(X).simulate(60, rng=1).y, X.index)[:50]
    errors = (y - 0.5 * X[:50] - 0.2 * y.shift(2)).dropna()
    exact = stats.norm.logpdf(errors, 0, 1.25**0.5).sum()
    assert hs.log_likelihood(Declared(X), y) == pytest.approx(exact, abs=1e-6)
    online = hs.OnlineFilter(Declared(X), rng=1)
    assert [online.update(value).log_predictive for value in y] == pytest.approx(
        hs.particle_filter(Declared(X), y, rng=1).log_predictive
    )
    fit = hs.maximum_likelihood(Declared(X), y, fixed=["size"])
    assert (list(fit.estimates), fit.held, fit.observations) == (
        ["phi[0]", "phi[1]"],
        {"size": 1},
        48,
    )
    ahead = hs.forecast(Declared(X), y, steps=3, paths=1000, rng=1)
    mean = 0.5 * X.iloc[52] + 0.2 * (0.5 * X.iloc[50] + 0.2 * y.iloc[48])
    assert abs(ahead.mean[2] - mean) < 5 * ahead.sd[2] / 1000**0.5
    assert ahead.index.equals(X.index[50:53])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Declared(X, phi=[0.5, 2]), "phi is 2; give a number strictly between -1 and 1"),
        (lambda: Declared(X, size=-1), "size is -1; give zero or more"),
        (lambda: Declared(X.shift()), "X is missing in row 0"),
        (lambda: Declared(X[::-1]), "out of order"),
        (lambda: hs.log_likelihood(Declared(X[1:]), X[:50]), "X and y have different dates"),
        (lambda: hs.log_likelihood(Declared(X.to_numpy()), X[:50]), "X covers 60 times"),
        (lambda: hs.forecast(Declared(X), X, steps=1), "give it exactly 61"),
        (lambda: hs.parameter(low=1, high=0), "put low below high"),
        (lambda: hs.pmmh(Declared(X), X, prior={"size": stats.norm()}), "prior gives size"),
        (lambda: hs.DLM(F=1, G=1, V=1, W=1, m0=0, C0="stationary"), "eigenvalue of size 1"),
    ],
)
def test_a_mistake_names_what_is_at_fault(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_declaration_outlives_a_new_default():
    @dataclass(frozen=True, kw_only=True)
    class Usual(hs.SV):
        phi: float = 0.95

    with pytest.raises(ValueError, match="phi is 1"):
        Usual(mu=0, phi=1, sigma=1)


def test_finitely_many_states_are_summed_over():
    @dataclass(frozen=True)
    class Regimes(hs.Model):
        stay: float = hs.parameter(low=0, high=1)

        def state_values(self):
            return [0, 1]

        def draw_initial(self, size, rng):
            return np.zeros(size)

        def draw_transition(self, t, x, rng):
            return np.where(rng.random(len(x)) < self.stay, x, 1 - x)

        def log_transition(self, t, x, x_new):
            return np.log(np.where(x == x_new, self.stay, 1 - self.stay))

        def log_observation(self, t, x, y):
            return log_normal(y, x, 1.0)

    P, p = np.array([[0.8, 0.2], [0.2, 0.8]]), np.array([1.0, 0])
    for value in Y:
        p = p @ P * stats.norm.pdf(value, [0, 1])
    assert hs.log_likelihood(Regimes(0.8), Y) == pytest.approx(np.log(p.sum()))


@pytest.mark.parametrize(
    ("law", "piece"),
    [
        ("transition", lambda self, t, x, x_new: log_normal(x_new, self.phi * x, self.sigma)),
        ("initial", lambda self, x: log_normal(x, self.mu, self.sigma)),
        ("observation", lambda self, t, x, y: -0.5 * (x + y**2 * np.exp(-x))),
        ("observation", lambda self, t, x, y: log_normal(y, 0, 1.05 * np.exp(x / 2))),
    ],
    ids=["no mean", "not stationary", "no constant", "5% too wide"],
)
def test_a_density_that_does_not_match_its_draw_is_found(law, piece):
    pieces = {f"log_{law}": piece, f"draw_{law}": getattr(hs.SV, f"draw_{law}")}
    found = hs.check_model(type("Wrong", (hs.SV,), pieces)(mu=-2, phi=0.9, sigma=0.4))
    assert not found.passed
    assert [name for name, verdict in found.laws.items() if "DISAGREES" in verdict] == [law]


@dataclass(frozen=True)
class Cycling(hs.LinearModel):
    X: np.ndarray = hs.covariate()
    a: float = hs.parameter(1.2, prior=stats.norm(0, 1))
    b: float = hs.parameter(-0.5, prior=stats.norm(0, 1))

    def to_dlm(self):
        G, V = [[self.a, self.b], [1, 0]], 2 + self.X[:, None, None]
        return hs.DLM(F=[1, 0], G=G, V=V, W=np.diag([1, 0]), m0=[0, 0], C0="stationary")


@pytest.mark.parametrize("method", [hs.pmmh, hs.sample_dlm])
@pytest.mark.parametrize("added", [False, True])
def test_values_that_the_matrices_refuse_are_rejected(method, added):
    model = Cycling(X) + hs.Seasonal(2, C0=1) if added else Cycling(X)
    post = method(model, Cycling(X).simulate(60, rng=1).y, **BRIEF)
    assert (abs(post["a"]) < 1 - post["b"]).all()


def test_a_run_or_a_fit_does_not_go_on_with_other_covariates(tmp_path):
    y = Cycling(X).simulate(60, rng=1).y
    with pytest.raises(ValueError, match="same covariates"):
        hs.sample_dlm(Cycling(-X), y, resume=hs.sample_dlm(Cycling(X), y, **BRIEF))
    hs.maximum_likelihood(Cycling(X), y).save(tmp_path / "fit")
    with pytest.raises(ValueError, match="other covariates"):
        hs.load_fit(tmp_path / "fit", Cycling(-X))


def test_matrices_cannot_hold_a_lag():
    @dataclass(frozen=True)
    class Lagging(Cycling):
        previous: float = hs.lagged(skip=True)

    with pytest.raises(TypeError, match=r"previous is a lag.*hs.covariate"):
        Lagging(X)


def test_the_check_of_a_model_starts_from_missing_lags():
    @dataclass(frozen=True)
    class Careless(Declared):
        before: float = hs.lagged()

    with pytest.raises(ValueError, match="lag before is missing"):
        hs.check_model(Careless(X))
    assert hs.maximum_likelihood(Declared(X), X[:30] * 3, fixed=["phi"]).held.keys() == {
        "phi[0]",
        "phi[1]",
    }
