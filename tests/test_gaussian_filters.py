"""The extended and unscented filters against the Kalman filter and filterpy."""

from dataclasses import dataclass

import numpy as np
import pytest
from filterpy import kalman

import hiddenstates as hs

W, V = np.diag([1e-4, 5e-3]), np.array([[0.1, 0.02], [0.02, 0.2]])
KINDS = pytest.mark.parametrize("kind", ["extended", "unscented"])


def method(kind, name):
    return getattr(hs, f"{kind}_kalman_{name}")


def step(x):
    speed = x[..., 1] - 0.5 * np.sin(x[..., 0])
    return np.stack([x[..., 0] + 0.05 * speed, speed], axis=-1)


def seen(x):
    return np.stack([np.sin(x[..., 0]), x[..., 0] * x[..., 1]], axis=-1)


class Pendulum(hs.NonlinearGaussian):
    def initial_moments(self):
        return [1.2, 0], [[0.1, 0.03], [0.03, 0.2]]

    def transition_moments(self, t, x):
        return step(x), W

    def observation_moments(self, t, x):
        return seen(x), V


class Differentiated(Pendulum):
    def transition_jacobian(self, t, x):
        return np.array([[1 - 0.025 * np.cos(x[0]), 0.05], [-0.5 * np.cos(x[0]), 1]])

    def observation_jacobian(self, t, x):
        return np.array([[np.cos(x[0]), 0], [x[1], x[0]]])


Y = Pendulum().simulate(80, rng=1).y


@KINDS
@pytest.mark.parametrize(
    "model",
    [
        hs.LocalLevel(obs_var=2, level_var=1),
        hs.Trend(obs_var=1, level_var=0, slope_var=0.1, C0=0) + hs.Seasonal(4, C0=9),
        hs.ARMA(ar=[0.5, 0.2], ma=[0.4], shock_var=1),
        hs.Regression(np.cos(np.arange(40)), obs_var=1, coef_var=0.1, m0=1e6, C0=1),
        hs.DLM(F=[[1, 0], [1, 2]], G=[[0.9, 0.2], [0, 1]], V=V, W=W, m0=[1, 2], C0=np.eye(2)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_linear_model_gives_the_kalman_answers(kind, model):
    y = model.simulate(40, rng=2).y
    y.flat[[0, 7, 20, 21]] = np.nan
    found, exact = method(kind, "filter")(model, y), hs.kalman_filter(model, y)
    for name in ("mean", "cov", "predicted_cov", "forecast_mean", "residuals", "log_predictive"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), 1e-6, 1e-6)
    found, exact = method(kind, "smoother")(model, y), hs.kalman_smoother(model, y)
    np.testing.assert_allclose(found.mean, exact.mean, 1e-6, 1e-6)
    np.testing.assert_allclose(found.cov, exact.cov, 1e-6, 1e-6)


def started(peer):
    (peer.x, peer.P), peer.Q, peer.R = map(np.array, Pendulum().initial_moments()), W, V
    return peer


@pytest.mark.parametrize(("model", "digits"), [(Differentiated(), 1e-10), (Pendulum(), 1e-5)])
def test_the_extended_filter_and_smoother_against_filterpy(model, digits):
    peer, exact, rows = started(kalman.ExtendedKalmanFilter(2, 2)), Differentiated(), []
    peer.predict_x = lambda u: setattr(peer, "x", step(peer.x))
    for y in Y:
        peer.F = exact.transition_jacobian(0, peer.x)
        peer.predict()
        ahead = peer.x.copy(), peer.P.copy(), peer.F
        peer.update(y, lambda x: exact.observation_jacobian(0, x), seen)
        rows.append((peer.x.copy(), peer.P.copy(), peer.log_likelihood, *ahead))
    m, C, scores, a, R, G = map(np.array, zip(*rows, strict=True))
    found = hs.extended_kalman_filter(model, Y)
    for ours, theirs in [(found.mean, m), (found.cov, C), (found.log_predictive, scores)]:
        assert ours == pytest.approx(theirs, abs=digits)
    for t in reversed(range(79)):  # filterpy has no extended smoother
        B = C[t] @ G[t + 1].T @ np.linalg.inv(R[t + 1])
        m[t], C[t] = m[t] + B @ (m[t + 1] - a[t + 1]), C[t] + B @ (C[t + 1] - R[t + 1]) @ B.T
    found = hs.extended_kalman_smoother(model, Y)
    assert np.append(found.mean, found.cov) == pytest.approx(np.append(m, C), abs=digits)


@pytest.mark.parametrize("constants", [{}, {"alpha": 0.1, "beta": 2, "kappa": 0}])
def test_the_unscented_filter_and_smoother_against_filterpy(constants):
    points = kalman.MerweScaledSigmaPoints(2, **{"alpha": 1, "beta": 0, "kappa": 1} | constants)
    peer = started(kalman.UnscentedKalmanFilter(2, 2, 1, seen, lambda x, dt: step(x), points))
    m, C = peer.batch_filter(Y)
    s, S, _ = peer.rts_smoother(m, C)
    for name, theirs in [("filter", np.append(m, C)), ("smoother", np.append(s, S))]:
        found = method("unscented", name)(Pendulum(), Y, **constants)
        assert np.append(found.mean, found.cov) == pytest.approx(theirs, abs=1e-9)


@dataclass(frozen=True)
class Bearing(hs.NonlinearGaussian):
    north: float
    angles = (0,)

    def initial_moments(self):
        return [0, self.north], np.eye(2)

    def transition_moments(self, t, x):
        return x, 0.01 * np.eye(2)

    def observation_moments(self, t, x):
        return np.arctan2(x[:, 0], x[:, 1]), 0.01


@pytest.mark.parametrize(
    "run", [hs.extended_kalman_smoother, hs.unscented_kalman_filter, hs.particle_filter]
)
def test_a_target_due_south_is_the_image_of_one_due_north(run):
    y = np.array([0.1, -0.15, 0.05, -0.02])
    random = {"particles": 100_000, "rng": 1} if run is hs.particle_filter else {}
    north, south = (
        run(Bearing(10), y, **random),
        run(Bearing(-10), y - np.pi * np.sign(y), **random),
    )
    assert -south.mean == pytest.approx(north.mean, abs=0.04 if random else 1e-6)


def test_the_unscented_filter_averages_a_variance_that_depends_on_the_state():
    with pytest.warns(RuntimeWarning, match="learned nothing"):
        run = hs.unscented_kalman_filter(hs.SV(mu=1, phi=0.6, sigma=0.24), [3.0, -1])
    assert run.forecast_cov == pytest.approx(np.exp(1 + 0.3**2 / 2), rel=1e-4)


@KINDS
@pytest.mark.parametrize(
    ("name", "returned", "words"),
    [
        ("transition_moments", lambda x: step(x), "return mean, covariance"),
        ("transition_moments", lambda x: (step(x), [1, 1]), "numpy.diag"),
        ("transition_moments", lambda x: (step(x)[0], W), "a row for each"),
        ("transition_moments", lambda x: (step(x), -9 * np.eye(2)), "negative variance"),
        ("transition_moments", lambda x: (x[:, 0], 1), "changes the size"),
        ("observation_moments", lambda x: (np.log(-abs(x)), V), "NaN or infinity at t=0"),
        ("observation_moments", lambda x: (x[:, 0], 1), "a column for each"),
        ("observation_moments", lambda x: (0 * x, 0 * V), "no variance"),
    ],
)
def test_a_fault_in_a_model_is_named(kind, name, returned, words):
    model = type("Faulty", (Pendulum,), {name: lambda self, t, x: returned(x)})()
    with pytest.raises((TypeError, ValueError), match=words):
        method(kind, "filter")(model, Y)


def test_a_subclass_loses_the_jacobian_and_the_moments_that_it_has_outdated():
    class Doubled(Differentiated):
        def observation_moments(self, t, x):
            return 2 * seen(x), 4 * V

    class Heavy(hs.NonlinearGrowth):
        def log_observation(self, t, x, y):
            return -abs(y - x)

    found, same = (
        hs.extended_kalman_filter(Doubled(), 2 * Y),
        hs.extended_kalman_filter(Pendulum(), Y),
    )
    assert found.mean == pytest.approx(same.mean, abs=1e-5)
    with pytest.raises(TypeError, match="overrides log_observation"):
        hs.extended_kalman_filter(Heavy(), [1.0])
    with pytest.raises(ValueError, match="diffuse"):
        hs.unscented_kalman_filter(hs.LocalLevel(obs_var=1, level_var=1, C0=np.inf), [1.0])
    with pytest.raises(ValueError, match="kappa"):
        hs.unscented_kalman_filter(Pendulum(), Y, kappa=-2)


def test_a_large_offset_does_not_spoil_a_numerical_derivative():
    @dataclass(frozen=True)
    class Phase(hs.NonlinearGaussian):
        offset: float

        def initial_moments(self):
            return self.offset + 1, 0.1

        def transition_moments(self, t, x):
            return x, 0.01

        def observation_moments(self, t, x):
            return np.sin(x - self.offset), 0.01

    near, far = (hs.extended_kalman_filter(Phase(k), Y[:9, 0]).loglik for k in (0, 1e9))
    assert far == pytest.approx(near, rel=1e-3)


def test_a_wrong_jacobian_is_noticed():
    class Wrong(Pendulum):
        def observation_jacobian(self, t, x):
            return np.array([[np.cos(x[0]), 0], [x[0], x[1]]])

    with pytest.warns(RuntimeWarning, match="observation_jacobian is not the derivative"):
        hs.extended_kalman_filter(Wrong(), Y)
