"""Checks for the coding exercises. Each takes the student's function and prints its verdict."""

from hiddenstates.course.checks.arima import (
    ar_from_partials,
    diffuse_update,
    drifting_filter,
    drifting_fit,
    stationary_start,
)
from hiddenstates.course.checks.conditional import (
    conditional_parents,
    log_leverage,
    mean_conditional,
)
from hiddenstates.course.checks.dynamic_linear import predict, smoothed_signal, two_gauges
from hiddenstates.course.checks.em import aitken, ar_update, relative_loglik
from hiddenstates.course.checks.factors import (
    common_em,
    common_moments,
    common_step,
    loading_update,
    news_weights,
)
from hiddenstates.course.checks.filtering import (
    filter_with_gaps,
    forecast_average,
    kalman_step,
    sceptical_filter,
)
from hiddenstates.course.checks.gaps import completed_weights, gap_returns, holiday_loglik
from hiddenstates.course.checks.gibbs import ffbs_ar1, longest_spell, site_sweep, variance_updates
from hiddenstates.course.checks.judging import batch_error, joint_draw, quantile_error, split_rhat
from hiddenstates.course.checks.learning import jitter_variance, jittered, learn_scales
from hiddenstates.course.checks.local_level import (
    ar1_covariance,
    draw_path,
    posterior_with_gaps,
    simulate_level,
)
from hiddenstates.course.checks.looking import adoption_chances, fixed_lag, optimal_step
from hiddenstates.course.checks.marginal import bounded_step, nudged, pmmh_step
from hiddenstates.course.checks.mixtures import component_chances, mixture_factors, reweighted
from hiddenstates.course.checks.multi_move import laplace_loglik, move_chance, poisson_terms
from hiddenstates.course.checks.nonlinear import grid_path, grid_update, log_poisson, positive_step
from hiddenstates.course.checks.own_data import count_residuals, shortfall, trailing_limit
from hiddenstates.course.checks.particles import chance_below, comb, weigh
from hiddenstates.course.checks.regimes import (
    change_point,
    count_filter,
    count_path,
    count_step,
    regime_loglik,
)
from hiddenstates.course.checks.risk import (
    clustering_ratio,
    garch_path,
    jump_filter,
    jump_limit,
    jump_update,
)
from hiddenstates.course.checks.single_move import mu_conditional, tangent_log_ratio, total_variance
from hiddenstates.course.checks.smoothing import (
    draw_backwards,
    grid_mean,
    level_loglik,
    smoothed_steps,
)
from hiddenstates.course.checks.tempering import (
    break_loglik,
    log_increment,
    next_power,
    smc_sampler,
    tempered_step,
)
from hiddenstates.course.checks.tracking import (
    bearing_update,
    regime_proposal,
    swing_filter,
    swing_smoother,
    swing_update,
)
from hiddenstates.course.checks.trends import bounded_ancestors, kalman_weights, log_between
from hiddenstates.course.checks.two_normals import log_two_scales, noise_update, pair_chances
from hiddenstates.course.checks.volatility import (
    log_return_density,
    log_square_covariance,
    value_at_risk,
)

__all__ = [
    "adoption_chances",
    "aitken",
    "ar1_covariance",
    "ar_from_partials",
    "ar_update",
    "batch_error",
    "bearing_update",
    "bounded_ancestors",
    "bounded_step",
    "break_loglik",
    "chance_below",
    "change_point",
    "clustering_ratio",
    "comb",
    "common_em",
    "common_moments",
    "common_step",
    "completed_weights",
    "component_chances",
    "conditional_parents",
    "count_filter",
    "count_path",
    "count_residuals",
    "count_step",
    "diffuse_update",
    "draw_backwards",
    "draw_path",
    "drifting_filter",
    "drifting_fit",
    "ffbs_ar1",
    "filter_with_gaps",
    "fixed_lag",
    "forecast_average",
    "gap_returns",
    "garch_path",
    "grid_mean",
    "grid_path",
    "grid_update",
    "holiday_loglik",
    "jitter_variance",
    "jittered",
    "joint_draw",
    "jump_filter",
    "jump_limit",
    "jump_update",
    "kalman_step",
    "kalman_weights",
    "laplace_loglik",
    "learn_scales",
    "level_loglik",
    "loading_update",
    "log_between",
    "log_increment",
    "log_leverage",
    "log_poisson",
    "log_return_density",
    "log_square_covariance",
    "log_two_scales",
    "longest_spell",
    "mean_conditional",
    "mixture_factors",
    "move_chance",
    "mu_conditional",
    "news_weights",
    "next_power",
    "noise_update",
    "nudged",
    "optimal_step",
    "pair_chances",
    "pmmh_step",
    "poisson_terms",
    "positive_step",
    "posterior_with_gaps",
    "predict",
    "quantile_error",
    "regime_loglik",
    "regime_proposal",
    "relative_loglik",
    "reweighted",
    "sceptical_filter",
    "shortfall",
    "simulate_level",
    "site_sweep",
    "smc_sampler",
    "smoothed_signal",
    "smoothed_steps",
    "split_rhat",
    "stationary_start",
    "swing_filter",
    "swing_smoother",
    "swing_update",
    "tangent_log_ratio",
    "tempered_step",
    "total_variance",
    "trailing_limit",
    "two_gauges",
    "value_at_risk",
    "variance_updates",
    "weigh",
]
