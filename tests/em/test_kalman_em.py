"""EM for linear models: a step against a dense Gaussian, and the end against direct search."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import hiddenstates as hs
from hiddenstates.exact import square_root
from hiddenstates.models.places import place_of
from oracles import posterior

INF = np.inf
X = np.random.default_rng(0).normal(size=(150, 2))


@dataclass(frozen=True)
class Product(hs.LinearModel):
    a: float = hs.parameter()
    b: float = hs.parameter()
    sd: float = hs.parameter(low=0)

    def to_dlm(self):
        F = [[self.a * (1 + self.b)], [self.b + 1]]
        return hs.DLM(F=F, G=0.8, V=self.sd**2 * np.eye(2), W=1, m0=0, C0=1)


@dataclass(frozen=True)
class Effect(hs.LinearModel):
    beta: float = hs.parameter()
    V: float = hs.parameter(low=0)
    z: np.ndarray = hs.covariate()

    def to_dlm(self):
        F = (1 + self.beta * self.z)[:, None, None]
        return hs.DLM(F=F, G=0.8, V=self.V, W=1, m0=0, C0=1)


def pair(V, W, C0):
    return hs.DLM(F=np.eye(2), G=[[0.8, 0.1], [0, 0.7]], V=V, W=W, m0=[0, 0], C0=C0)


TIED = [[1, 0.5], [0.5, 1]]
CASES = {
    "level": (hs.LocalLevel(obs_var=1, level_var=1, C0=1), [], []),
    "waves": (hs.Seasonal(6, harmonics=2, seasonal_var=0.2, obs_var=2, C0=1), [], []),
    "regression": (hs.Regression(X, coef_var=[0.3, 0.2], obs_var=1, C0=1), [], []),
    "cycle": (hs.Cycle(period=9, damping=0.9, cycle_var=1, obs_var=2), [], []),
    "autoregression": (hs.ARMA(ar=[1.2, -0.6], shock_var=1, obs_var=1, mean=0.5), [], []),
    "transition": (pair(np.eye(2), np.eye(2), np.eye(2)), ["V"], ["G"]),
    "correlations": (pair(TIED, TIED, "stationary"), [], []),
    "product": (Product(a=1, b=0.0, sd=1), [], []),
    "covariate": (Effect(beta=0.5, V=1, z=X[:, 0]), [], []),
    "factor": (
        hs.DynamicFactor(loadings=[1, 1, -1], ar=[0.6], obs_var=[1, 2, 1], mean=[0, 1, 2]),
        [],
        [],
    ),
}


def with_gaps(model):
    y = model.simulate(150, rng=2).y
    y[np.random.default_rng(1).random(y.shape) < 0.1] = y[0] = np.nan
    return y


def agrees(model, y, **options):
    fit = hs.kalman_em(model, y, tolerance=1e-4, iterations=3000, **options)
    best = hs.maximum_likelihood(fit.model, y, **options)
    assert fit.converged
    assert (fit.history["gain"][1:] > -1e-9).all()
    assert fit.loglik == pytest.approx(hs.log_likelihood(fit.model, y))
    assert fit.aic == pytest.approx(best.aic, abs=2e-3)
    assert all(abs(x - best.estimates[k]) < 0.05 * best.se[k] for k, x in fit.estimates.items())


@pytest.mark.parametrize("name", CASES)
def test_em_ends_at_the_maximum(name):
    model, fixed, free = CASES[name]
    agrees(model, with_gaps(model), fixed=fixed, free=free)


def test_with_a_diffuse_start():
    model = pair(np.eye(2), np.eye(2), np.eye(2))
    agrees(replace(model, C0=INF), with_gaps(model), fixed=["V"], free=["G[0,0]", "G[1,1]"])


def test_with_a_quarterly_series():
    model = replace(CASES["factor"][0], quarterly=[2])
    y = model.simulate(150, rng=1).y
    y[np.arange(150) % 3 != 2, 2] = np.nan
    agrees(hs.DynamicFactor.from_data(y, quarterly=[2]), y)


def test_one_step_is_shumway_and_stoffers():
    dlm = hs.DLM(F=[[1], [2]], G=0.5, V=np.eye(2), W=1, m0=0.7, C0=0)
    y = with_gaps(dlm)[:30]
    exact, seen = posterior(dlm, y), ~np.isnan(y)
    x = np.r_[0.7, exact.mean[:, 0]]
    M = np.outer(x, x) + np.pad(exact.path_cov, (1, 0))
    S11, S10, S00 = M.diagonal()[1:], np.trace(M, 1), M.diagonal()[:-1].sum()
    F = x[1:] @ np.nan_to_num(y) / (S11 @ seen)
    V = np.nanmean(y**2 - 2 * y * np.outer(x[1:], F) + np.outer(S11, F**2), axis=0)
    with pytest.warns(RuntimeWarning, match="not converged after 1 iteration"):
        fit = hs.kalman_em(dlm, y, free=["F", "G"], iterations=1)
    expected = [*F, S10 / S00, *V, (S11.sum() - S10**2 / S00) / 30]
    assert list(fit.estimates.values()) == pytest.approx(expected)


def test_a_product_has_no_place():
    assert place_of(CASES["product"][0], ["a"]) is None
    assert place_of(CASES["covariate"][0], ["beta"]).matrix == "F"


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (hs.ARMA(ma=[0.3], shock_var=1), r"ma\[0\]"),
        (hs.ARMA(ar=[0.3], shock_var=1, mean=1), "mean"),
        (hs.DynamicFactor(loadings=[1, 1], ar=[0.5], obs_var=[0, 1]), r"loadings\[0\]"),
    ],
)
def test_what_em_cannot_move_is_refused(model, name):
    with pytest.raises(ValueError, match=f"EM cannot move {name}:"):
        hs.kalman_em(model, model.simulate(50, rng=1).y)


@pytest.mark.parametrize("as_dlm", [False, True])
def test_the_work_of_a_step_does_not_grow_with_the_series(monkeypatch, as_dlm):
    """Count the models that are made, and the series that the smoother is given."""
    counts, make, forward = {}, hs.DLM.__post_init__, square_root.forward
    for p in (20, 100):
        rng, made, widths = np.random.default_rng(0), [], set()
        model = hs.DynamicFactor(
            loadings=np.tril(rng.normal(size=(p, 2))), ar=np.eye(2) / 2, obs_var=np.ones(p)
        )
        y = model.simulate(60, rng=rng).y
        y[rng.random(y.shape) < 0.2] = np.nan

        def watched(system, y, keep="", widths=widths):
            widths.update([y.shape[1]] * (keep == "links"))
            return forward(system, y, keep)

        monkeypatch.setattr(
            hs.DLM, "__post_init__", lambda self, made=made: made.append(make(self))
        )
        monkeypatch.setattr(square_root, "forward", watched)
        options = {"free": ["F"], "fixed": ["W"]} if as_dlm else {"fixed": ["ar"]}
        with pytest.warns(RuntimeWarning, match="not converged"):
            hs.kalman_em(model.to_dlm() if as_dlm else model, y, iterations=2, **options)
        counts[p] = len(made), widths
    assert counts[20] == counts[100]
    assert counts[100][1] == {2}
