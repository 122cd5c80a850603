"""The tests of forecasts against statsmodels and SciPy, and the chapter's GARCH against arch."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from scipy import stats

import hiddenstates as hs
from project import functions_of

RETURNS = hs.log_returns(hs.datasets.sp500())


@pytest.mark.parametrize("limit", [1.5, 2.5])
def test_a_backtest_against_two_g_tests(limit):
    y = RETURNS.mask(np.arange(len(RETURNS)) % 50 == 0)
    found, breach = hs.backtest(y, limit, level=0.02), (y.dropna() < -limit).to_numpy()
    n, options = len(breach), {"lambda_": "log-likelihood"}
    coverage = stats.power_divergence(np.bincount(breach), [0.98 * n, 0.02 * n], **options)
    runs = stats.chi2_contingency(pd.crosstab(breach[:-1], breach[1:]), False, **options)
    both = stats.chi2.sf(coverage.statistic + runs.statistic, 2)
    exact = [n, breach.sum(), 0.02 * n, coverage.pvalue, runs.pvalue, both]
    assert found.tolist() == pytest.approx(exact, rel=1e-8, abs=0)


def test_no_breaches_at_all():
    found = hs.backtest(RETURNS[:500], 50)
    assert found["coverage"] == pytest.approx(stats.chi2.sf(-1000 * np.log(0.99), 1))
    assert found["independence"] == 1


@pytest.mark.parametrize("lags", [None, 0, 5])
def test_diebold_and_marianos_test_against_a_regression_on_a_constant(lags):
    moves = RETURNS[RETURNS != 0][:1000]
    first, second = moves.abs(), moves**2
    options = {"maxlags": 10 if lags is None else lags}
    fit = sm.OLS((first - second).to_numpy(), np.ones(1000)).fit(cov_type="HAC", cov_kwds=options)
    found = hs.diebold_mariano(first, second, lags=lags)
    assert found.tolist() == pytest.approx([*fit.params, *fit.bse, *fit.pvalues])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hs.backtest(RETURNS, -2.3), "as a loss"),
        (lambda: hs.backtest(RETURNS, 2.3, level=0.99), "level is 0.99"),
        (lambda: hs.backtest(RETURNS[1:], RETURNS[:-1].abs()), "different times"),
        (lambda: hs.diebold_mariano([1, 2, 3], [1, 2]), "different times"),
        (lambda: hs.diebold_mariano(RETURNS, RETURNS + 1), "two different forecasts"),
        (lambda: hs.diebold_mariano([1, 2, 4], [0, 0, 0], lags=3), "lags is 3"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_zeros_of_a_filter_at_its_gaps_are_doubted():
    with pytest.warns(RuntimeWarning, match="mark them NaN"):
        hs.diebold_mariano([-1.2, 0, -0.7], [-1.5, 0, -0.9])


def test_the_chapters_garch_against_arch():
    book = functions_of("26", "noise", "garch_variances", "garch_scores", "fit_garch")
    y = (RETURNS - RETURNS.mean()).to_numpy()
    peer = arch_model(y, mean="Zero", p=1, o=1, q=1, dist="t").fit(disp="off", backcast=y.var())
    first = peer.conditional_volatility[0] ** 2
    assert book["garch_scores"](y, *peer.params, first).sum() == pytest.approx(peer.loglikelihood)
    assert (abs(book["fit_garch"](y).to_numpy() - peer.params) < 0.05 * peer.std_err).all()
