"""State-space models and stochastic volatility: the library of the book *Hidden States*.

Every method has the form ``method(model, y, *, options)``. A model is a frozen set of
parameters, ``y`` is a series in which NaN means missing, and time is the first axis.

>>> import hiddenstates as hs
>>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
>>> hs.kalman_filter(level, hs.datasets.nile())
FilterResult(100 times, 1 state, loglik=-641.586)
"""

from hiddenstates._checks import Notice
from hiddenstates.backtesting import backtest, diebold_mariano
from hiddenstates.checking import check_model
from hiddenstates.data import datasets
from hiddenstates.data.reader import read_series
from hiddenstates.draws import diagnostics
from hiddenstates.draws.replication import replicate
from hiddenstates.draws.result import load_draws
from hiddenstates.draws.runner import interrupted_draws
from hiddenstates.em.kalman_em import kalman_em
from hiddenstates.em.particle_em import particle_em
from hiddenstates.exact.finite import viterbi
from hiddenstates.exact.fit import load_fit
from hiddenstates.exact.grid import grid_filter, grid_smoother
from hiddenstates.exact.kalman import kalman_filter
from hiddenstates.exact.likelihood import log_likelihood
from hiddenstates.exact.mle import maximum_likelihood
from hiddenstates.exact.paths import ffbs, precision_sampler
from hiddenstates.exact.smoother import kalman_smoother
from hiddenstates.forecasting import forecast
from hiddenstates.gaussian_filters import (
    extended_kalman_filter,
    extended_kalman_smoother,
    unscented_kalman_filter,
    unscented_kalman_smoother,
)
from hiddenstates.mcmc.linear import sample_dlm
from hiddenstates.mcmc.nonlinear import sample_nonlinear
from hiddenstates.mcmc.sv.sample import sample_sv
from hiddenstates.models.arma import ARMA
from hiddenstates.models.components import Cycle, LocalLevel, Regression, Seasonal, Trend
from hiddenstates.models.factors import DynamicFactor
from hiddenstates.models.gaussian import NonlinearGaussian
from hiddenstates.models.growth import NonlinearGrowth
from hiddenstates.models.in_mean import SVInMean
from hiddenstates.models.inflation import ARTrendBound, TrendSV
from hiddenstates.models.leverage import SVLeverage
from hiddenstates.models.linear import DLM, LinearModel
from hiddenstates.models.markov import HMM, MarkovSwitching, SwitchingRegression
from hiddenstates.models.mixture import SVMixture
from hiddenstates.models.model import Model
from hiddenstates.models.parameters import covariate, lagged, parameter
from hiddenstates.models.returns import log_returns
from hiddenstates.models.switching import SwitchingSV
from hiddenstates.models.switching_dlm import SwitchingDLM
from hiddenstates.models.volatility import SV
from hiddenstates.pmcmc.evidence import marginal_likelihood
from hiddenstates.pmcmc.particle_gibbs import particle_gibbs
from hiddenstates.pmcmc.pmmh import choose_particles, pmmh
from hiddenstates.pmcmc.smc2 import smc2
from hiddenstates.smc.filter import OnlineFilter, particle_filter
from hiddenstates.smc.learning import OnlineLearner, liu_west
from hiddenstates.smc.rao_blackwell import rao_blackwellised_filter
from hiddenstates.smc.resampling import resample
from hiddenstates.smc.smoother import particle_smoother

__version__ = "0.1.0"

__all__ = [
    "ARMA",
    "DLM",
    "HMM",
    "SV",
    "ARTrendBound",
    "Cycle",
    "DynamicFactor",
    "LinearModel",
    "LocalLevel",
    "MarkovSwitching",
    "Model",
    "NonlinearGaussian",
    "NonlinearGrowth",
    "Notice",
    "OnlineFilter",
    "OnlineLearner",
    "Regression",
    "SVInMean",
    "SVLeverage",
    "SVMixture",
    "Seasonal",
    "SwitchingDLM",
    "SwitchingRegression",
    "SwitchingSV",
    "Trend",
    "TrendSV",
    "backtest",
    "check_model",
    "choose_particles",
    "covariate",
    "datasets",
    "diagnostics",
    "diebold_mariano",
    "extended_kalman_filter",
    "extended_kalman_smoother",
    "ffbs",
    "forecast",
    "grid_filter",
    "grid_smoother",
    "interrupted_draws",
    "kalman_em",
    "kalman_filter",
    "kalman_smoother",
    "lagged",
    "liu_west",
    "load_draws",
    "load_fit",
    "log_likelihood",
    "log_returns",
    "marginal_likelihood",
    "maximum_likelihood",
    "parameter",
    "particle_em",
    "particle_filter",
    "particle_gibbs",
    "particle_smoother",
    "pmmh",
    "precision_sampler",
    "rao_blackwellised_filter",
    "read_series",
    "replicate",
    "resample",
    "sample_dlm",
    "sample_nonlinear",
    "sample_sv",
    "smc2",
    "unscented_kalman_filter",
    "unscented_kalman_smoother",
    "viterbi",
]
