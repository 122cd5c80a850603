"""Every public function gets the same awkward inputs, and must answer or say what is wrong."""

import inspect
import re
import warnings
from functools import partial

import numpy as np
import pytest

import hiddenstates as hs
from project import in_ci

LEVEL = hs.LocalLevel(obs_var=9, level_var=1, C0=10)
TREND = hs.Trend(obs_var=9, level_var=1, slope_var=0.1, C0=10)
ARIMA = hs.ARMA(ma=[0.2], diff=1, shock_var=9)
SV = hs.SV(mu=2, phi=0.9, sigma=0.4)
MIXTURE = hs.SVMixture(phi=0.8, q=1, m0=1, m1=-2, r0=3, r1=5, pi=0.4)
LEVERAGE = hs.SVLeverage(mu=2, phi=0.9, sigma=0.4, rho=-0.5, nu=8)
CHAIN = {"transition": [[0.9, 0.1], [0.2, 0.8]]}
HMM = hs.HMM(**CHAIN, means=[-3, 3], variances=[20, 30])
SWITCHING = hs.SwitchingDLM(**CHAIN, regimes=[LEVEL, hs.LocalLevel(obs_var=90, level_var=1, C0=10)])
Y = (SV.simulate(40, rng=0).y * 2).round()
Y[Y == 0] = 1
FEW = {"particles": 30, "progress": False, "rng": 1}
BRIEF = {"draws": 20, "burn": 10, "progress": False, "rng": 1}


def online(kind):
    def run(model, y, *, particles, rng):
        stream = kind(model, particles=particles, rng=rng)
        for value in y:
            stream.update(value)
        return stream.loglik

    return run


def calls(function, models, **options):
    return {
        f"{function.__name__} {type(model).__name__}": partial(function, model, **options)
        for model in models
    }


LINEAR = [LEVEL, TREND]
CALLS = {
    **calls(hs.kalman_filter, LINEAR),
    **calls(hs.kalman_smoother, [*LINEAR, ARIMA]),
    **calls(hs.kalman_em, LINEAR, iterations=3),
    **calls(hs.forecast, LINEAR, steps=2),
    **calls(hs.log_likelihood, [*LINEAR, SV, MIXTURE, LEVERAGE, HMM]),
    **calls(hs.maximum_likelihood, [*LINEAR, ARIMA, SV, HMM]),
    **calls(hs.ffbs, [*LINEAR, HMM], draws=2, rng=1),
    **calls(hs.precision_sampler, LINEAR, draws=2, rng=1),
    **calls(hs.grid_filter, [LEVEL, SV], points=100),
    **calls(hs.grid_smoother, [LEVEL, SV], points=100),
    **calls(hs.grid_smoother, [HMM]),
    **calls(hs.extended_kalman_smoother, [TREND, hs.NonlinearGrowth()]),
    **calls(hs.unscented_kalman_filter, [TREND, hs.NonlinearGrowth()]),
    **calls(hs.rao_blackwellised_filter, [SWITCHING], **FEW),
    **calls(hs.smc2, [LEVEL], **FEW),
    "smc2 with filters": partial(hs.smc2, SV, state_particles=5, **FEW),
    "sample_sv with leverage": partial(hs.sample_sv, start=LEVERAGE, **BRIEF),
    "viterbi": lambda y, **options: hs.viterbi(HMM, y, **options).to_numpy(),
    "backtest": lambda y, **options: hs.backtest(y, 5, **options).to_numpy(),
    "diebold_mariano": lambda y, **options: hs.diebold_mariano(y, 0, **options).to_numpy(),
    **calls(hs.sample_dlm, LINEAR, **BRIEF),
    **calls(hs.sample_nonlinear, [SV, hs.NonlinearGrowth()], **BRIEF),
    **calls(hs.particle_filter, [*LINEAR, SV], **FEW),
    **calls(hs.particle_smoother, [LEVEL, SV], paths=5, **FEW),
    **calls(hs.liu_west, [SV], **FEW),
    **calls(hs.pmmh, [LEVEL, SV], **FEW | BRIEF),
    **calls(hs.particle_gibbs, [LEVEL, SV], **FEW | BRIEF),
    **calls(hs.choose_particles, [SV], rng=1),
    **calls(hs.particle_em, [LEVEL, SV, MIXTURE], iterations=2, **FEW),
    "OnlineFilter": partial(online(hs.OnlineFilter), SV, particles=30, rng=1),
    "OnlineLearner": partial(online(hs.OnlineLearner), SV, particles=30, rng=1),
    **{
        f"sample_sv {method}": partial(hs.sample_sv, method=method, **BRIEF)
        for method in ("integrated", "standardised", "block", "independence", "random-walk")
    },
    "log_returns": lambda y: hs.log_returns(y if y.min() > 0 else abs(y))[1:],
    "resample": lambda y, **options: hs.resample(abs(y), **{"rng": 1} | options),
    "autocorrelation": partial(hs.diagnostics.autocorrelation, lags=3),
    **{
        name: getattr(hs.diagnostics, name)
        for name in ("ess", "geweke", "inefficiency", "rhat", "standard_error")
    },
}
each_call = pytest.mark.parametrize("name", CALLS)
pytestmark = pytest.mark.slow


def numbers(result):
    """Gather the numbers that a user would look at first."""
    if hasattr(result, "stats"):
        parts = [result.state_mean, *(result[name] for name in result)]
    else:
        parts = [getattr(result, key) for key in ("loglik", "mean", "cov") if hasattr(result, key)]
        parts += getattr(result, "estimates", {}).values()
        parts = [result] if isinstance(result, np.ndarray) or not parts else parts
    return np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in parts])


def answer(name, y, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        result = numbers(CALLS[name](y, **options))
    assert not [w for w in heard if re.search("encountered in|empty slice", str(w.message))]
    return result[~np.isnan(result)] if heard else result  # a NaN must come with a warning


def assert_clear(error):
    """Our messages have a fault and then a remedy. NumPy's and numba's do not."""
    assert re.search(r"[;.] .+\.$", str(error), re.DOTALL), error


@each_call
def test_the_form_of_an_array_makes_no_difference(name):
    frozen = Y.copy()
    frozen.flags.writeable = False
    expected = answer(name, Y.copy())
    assert np.isfinite(expected).all()
    for y in (Y.astype(int), Y.astype(">f4"), frozen, np.repeat(Y, 2)[::2]):
        np.testing.assert_array_equal(answer(name, y), expected)
        np.testing.assert_array_equal(y, Y)


AWKWARD = {
    "missing": Y * np.nan,
    "one": Y[:1],
    "two": Y[:2],
    "zeros": Y * 0,
    "constant": Y * 0 + 3,
    "huge": Y * 1e200,
    "tiny": Y * 1e-200,
    "one huge": np.r_[Y, 1e30, Y],
}
LONG_SEARCH = r"maximum_likelihood (?!LocalLevel).* (zeros|constant|tiny|one huge)$|smc2.* one huge"


@pytest.mark.parametrize(
    ("name", "y"),
    [
        in_ci(not re.match(LONG_SEARCH, f"{name} {kind}"), name, y, id=f"{kind}-{name}")
        for name in CALLS
        for kind, y in AWKWARD.items()
    ],
)
def test_an_awkward_series_gets_an_answer_or_a_clear_error(name, y):
    try:
        found = answer(name, y)
    except (ValueError, TypeError) as error:
        assert_clear(error)
    else:
        assert np.isfinite(found).all() or (name == "log_returns" and np.isnan(y).all())


@each_call
def test_an_infinite_value_is_refused(name):
    with pytest.raises(ValueError, match="infinite"):
        CALLS[name](np.r_[Y, np.inf])


COUNTS = ["draws", "particles", "paths", "chains", "steps", "points", "lags", "size"]
BAD = [("rng", bad) for bad in (-1, 1.5, "1", True, np.random.RandomState(1))]
BAD += [(key, bad) for key in [*COUNTS, "thin", "workers", "iterations"] for bad in (0, -1, 2.5)]
BAD += [(key, bad) for key in COUNTS for bad in (10**13, 10**30)]


@each_call
def test_a_bad_seed_or_size_is_named(name):
    call = partial(hs.resample, rng=1) if name == "resample" else CALLS[name]
    accepted = inspect.signature(call).parameters
    for key, bad in [*BAD, ("no_such_option", 1)]:
        harmless = key == "paths" and "burn" in accepted and bad in (0, 10**13, 10**30)  # a cap
        harmless |= (key, bad) == ("lags", 0)
        if (key in accepted or key == "no_such_option") and not harmless:
            with pytest.raises((ValueError, TypeError), match=key):
                answer(name, Y, **{key: bad})
