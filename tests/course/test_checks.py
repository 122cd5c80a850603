"""Each check passes the printed solution, fails the blank, and names the usual mistakes."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hiddenstates as hs
from hiddenstates import course
from hiddenstates.course import checks, exercises, feedback
from hiddenstates.course.checks import _normal
from hiddenstates.course.checks.labs import _testing
from lab_slips import LAB_SLIPS
from project import EXERCISES, in_ci, read

# For each check: (text in the printed solution, what a student might write, what they are told).
SLIPS = LAB_SLIPS | {
    "regime_loglik": [
        ("m @ P", "P @ m", "other way round"),
        (
            "np.log(joint.sum())\n        m = joint / joint.sum()",
            "np.log(joint.sum() / m.sum())\n        m = joint",
            "NaN",
        ),
    ],
    "change_point": [
        ("weights.sum()", "weights[:T].sum()", "still to come"),
        (" * (1 - hazard)", "", "1 - hazard"),
    ],
    "count_filter": [
        ("m[-1] @ P", "P @ m[-1]", "other way round"),
        ("np.log(joint.sum())", "np.log(m[-1].sum())", "before you normalise"),
        ("[:, None], 1,", "[:, None], np.exp(-rates),", "gap as zero"),
    ],
    "count_step": [
        ("moves.sum(axis=1, keepdims=True)", "moves.sum(axis=0)", "columns"),
        ("weights.sum(axis=0)", "gamma[1:].sum(axis=0)", "missing months"),
        ("gamma[1:][seen]", "gamma[:-1][seen]", "time 0"),
    ],
    "count_path": [
        ("path[::-1])[1:]", "path)[:-1]", "backwards"),
        ("path[::-1])[1:]", "path[::-1])[:-1]", "dropped the last"),
        ("np.log(P +", "np.log(P.T +", "Transpose"),
    ],
    "bearing_update": [
        ("-east]", "east]", "wrong sign"),
        ("(e + np.pi) % (2 * np.pi) - np.pi", "e", "short way"),
    ],
    "regime_proposal": [(" + W + V", " + V", "Add W"), ("p * np.exp", "np.exp", "probability p")],
    "swing_update": [
        ("[1, 0, np.exp(a[2]) * c]", "[1, 0, c]", "derivative"),
        ("y - a[0] - np.exp(a[2]) * c", "y - J @ a", "f(a) itself"),
    ],
    "swing_filter": [(" + W,", ",", "never add W"), ("G @ m, G @ C @ G.T", "m, C", "slope")],
    "swing_smoother": [
        ("s[t + 1] - G", "m[t + 1] - G", "next smoothed"),
        ("return s, S", "return s, C", "filtered covariances"),
    ],
    "garch_path": [("y[:-1]", "y[1:]", "already seen"), ("value < 0", "value > 0", "after a fall")],
    "clustering_ratio": [
        ("2 * np.sum", "np.sum", "twice"),
        ("2 * np.sum", "-2 * np.sum", "simpler"),
    ],
    "jump_update": [
        ("np.exp(H) + np.array([[0], [J]])", "np.array([np.exp(H), 0 * H + J])", "J alone"),
        ("joint[1].sum() / joint.sum()", "joint[1].sum()", "whole density"),
    ],
    "jump_filter": [
        ("filtered @ steps", "steps @ filtered", "wrong way round"),
        (" / np.sqrt(1 - phi**2)", "", "stationary"),
        ("np.log(density)", "density", "logarithm"),
    ],
    "jump_limit": [
        ("return optimize", "return -optimize", "positive"),
        ("(0, J)", "(0, 0)", "a jump"),
    ],
    "log_increment": [
        (" - special.logsumexp(log_w)", "", "not normalised"),
        ("special.logsumexp(log_w + scores)", "np.log(np.exp(log_w + scores).sum())", "underflows"),
    ],
    "next_power": [
        ("(power - beta)", "power", "only the rise"),
        ("beta, 1.0", "beta, 2.0", "stop at 1"),
    ],
    "break_loglik": [
        ("z[:, :1], z[:, 1:2]", "z[:, 1:2], z[:, :1]", "before the change"),
        ("np.log(2 * np.pi) + ", "", "constant"),
    ],
    "tempered_step": [
        ("beta * ", "", "power beta"),
        (" - (new**2 - z**2).sum(axis=1) / 2", "", "prior belongs"),
        ("/ 2", "/ 2 * beta", "not the prior"),
        ("scales * rng", "scales**2 * rng", "not variance"),
        ("normal(z.shape)", "normal((len(z), 1))", "own"),
    ],
    "smc_sampler": [
        (" - np.log(N)", "", "not the total"),
        ("range(10)", "range(0)", "copies"),
        ("evidence +=", "evidence =", "every stage"),
    ],
    "stationary_start": [
        ("np.kron(G, G)", "np.kron(G.T, G.T)", "Transpose"),
        ("C0.reshape(G.shape)", "G @ W @ G.T + W", "two steps"),
    ],
    "ar_from_partials": [
        ("phi[::-1]", "phi", "reverse"),
        ("phi - partial", "phi + partial", "subtracted"),
    ],
    "diffuse_update": [
        (" + V * np.outer(A, A)", "", "left out A V A'"),
        ("L @ P @ L.T", "P", "P must be updated"),
        ("-np.log(2 * np.pi * Q_inf) / 2", "0", "still has a term"),
        ("Q_inf > 1e-8", "P.any()", "not by P itself"),
        ("Q_inf > 1e-8", "Q_inf > 0", "only rounding"),
        ("P @ F / Q_inf", "C @ F / Q", "comes from P"),
    ],
    "drifting_filter": [
        ("[W, 0]", "[W, W]", "slope drifts"),
        ("[W, 0]", "[0, 0]", "never add W"),
        ("not np.isnan(value)", "True", "At a gap"),
    ],
    "drifting_fit": [
        ("np.exp(best.x)", "best.x", "logarithms"),
        ("np.exp(best.x)", "np.exp(best.x / 2)", "standard dev"),
    ],
    "loading_update": [
        ("s**2 + S", "s**2", "only estimated"),
        ("(s**2 + S)[seen]", "s**2 + S", "still counts"),
    ],
    "news_weights": [
        ("np.diag(V)", "V", "diagonal"),
        ("H @ C @ H.T +", "H @ C @ H.T * np.eye(2) +", "alone"),
    ],
    "common_moments": [
        (" - 2 * B[:-1] * S[1:]", "", "correlated"),
        ("(y - b)", "y", "offsets"),
        ("np.isfinite(y) @", "np.ones(y.shape) @", "adds no precision"),
    ],
    "common_step": [
        ("b[0] = 0", "", "first offset"),
        (" + S[1:, None]", "", "only estimated"),
        ("y - s[1:,", "y - s[:-1,", "time 0"),
    ],
    "common_em": [
        ("range(steps)", "range(steps - 1)", "exactly"),
        ("range(steps)", "range(1)", "latest"),
    ],
    "shortfall": [
        (" / beyond", "", "Divide by"),
        ("p @ (sd * stats.norm.pdf(limit / sd))", "p @ stats.norm.pdf(limit / sd)", "in units"),
        ("np.exp(grid / 2)", "np.exp(grid)", "variance"),
    ],
    "trailing_limit": [
        ("y[t - window:t]", "y[t - window + 1:t + 1]", "already seen"),
        ("-np.quantile", "np.quantile", "positive"),
        (
            "-np.quantile(y[t - window:t], probability)",
            "abs(np.quantile(y[t - window:t], probability))",
            "gains",
        ),
    ],
    "count_residuals": [
        ("    step = ", "    v, step = 1, ", "top of"),
        ("    step = ", "    v, step = 1 - v, ", "bottom"),
        ("    step = ", "    y = y + 1\n    step = ", "y + 1"),
        ("np.where(u < 0.5, stats.norm.ppf(u), stats.norm.isf(rest))", "u", "normal"),
    ],
    "relative_loglik": [
        (" - np.log(len(old))", "", "number of paths"),
        ("special.logsumexp(new - old)", "np.log(np.exp(new - old).sum())", "largest difference"),
        ("special.logsumexp(new - old) - np.log(len(old))", "np.mean(new - old)", "lower bound"),
    ],
    "ar_update": [
        (
            "np.sum(after * before) / np.sum(before**2)",
            "np.mean((after * before).sum(1) / (before**2).sum(1))",
            "and then divide",
        ),
        ("np.mean((after - phi * before) ** 2)", "np.sum((after - phi * before) ** 2) / 3", "too"),
    ],
    "aitken": [
        ("a + (b - a) / (1 - factor)", "c + factor * (c - b)", "next term"),
        ("return a +", "return c +", "twice"),
    ],
    "noise_update": [
        ("second / (first + second)", "second / (first * pi / (1 - pi) + second)", "prior shares"),
        (
            "np.average(v, weights=1 - p), np.average(v, weights=p)",
            "np.mean(v * (1 - p)), np.mean(v * p)",
            "sum of the weights",
        ),
    ],
    "pair_chances": [("q + r", "r", "Add q"), (" / np.sqrt(Q)", "", "constant differs")],
    "log_two_scales": [("math.sqrt(k)", "k", "not the sd"), ("+ usual,", "+ wide,", "exact value")],
    "gap_returns": [
        ("np.diff(days)", "np.diff(days) - 1", "one day more"),
        ("np.diff(prices[days])", "np.diff(prices)", "each observed price"),
    ],
    "completed_weights": [("a * x", "x", "invented"), ("a * x", "0 * x", "is real")],
    "holiday_loglik": [
        ("d * closed + reopened", "d * (closed + reopened)", "usual variance"),
        ("np.sqrt(d * closed + reopened)", "d * closed + reopened", "standard deviation"),
    ],
    "pmmh_step": [
        ("- loglik +", "- estimate(theta) +", "current likelihood again"),
        ("== -np.inf", "is None", "where the prior is zero"),
        (" + log_prior(new) - log_prior(theta)", "", "priors too"),
        ("return new, new_loglik", "return new, loglik", "together"),
    ],
    "bounded_step": [
        ("        return x\n", "        new = np.clip(new, 1e-9, 1)\n", "edges"),
        ("log_target(new) - log_target(x)", "0", "acceptance ratio"),
        (
            "x + step * rng.standard_normal()",
            "1 / (1 + (1 / x - 1) * np.exp(step * rng.standard_normal()))",
            "logit",
        ),
    ],
    "nudged": [
        ("np.sqrt(1 - rho**2)", "(1 - rho)", "Variances add"),
        ("rho * u", "u", "Shrink"),
        ("u.shape", "u.shape[-1]", "With rho"),
    ],
    "mean_conditional": [
        ("np.exp(-h[seen])", "1", "one over its variance"),
        ("np.exp(h)]", "h]", "not its logarithm"),
        ("~np.isnan(y)", "h == h", "missing returns"),
    ],
    "conditional_parents": [
        (", N - 1]", ", rng.choice(N, p=w)]", "must be the last"),
        ("rng.choice(N, N - 1, p=w)", "hs.resample(w, rng=rng)[:-1]", "independently"),
    ],
    "log_leverage": [
        ("(1 - rho**2) * ", "", "reduces the variance"),
        (" * np.exp(h / 2)", "", "scaled by the volatility"),
    ],
    "log_between": [
        ("a > -b", "False", "Reflect"),
        ("high + np.log(-np.expm1(low - high))", "np.log(np.exp(high) - np.exp(low))", "to zero"),
    ],
    "bounded_ancestors": [("/ Z", "* Z", "You multiply"), ("w * np", "np", "filter's weights")],
    "kalman_weights": [
        ("R = C + W", "R = C", "Add W"),
        ("pi * Q) + (y - m) ** 2 / Q", "pi) + h + (y - m) ** 2 / np.exp(h)", "uncertain too"),
    ],
    "weigh": [
        ("log_w + log_fit", "log_fit", "yesterday's weights"),
        ("raw.max() + np", "np", "Add back"),
        ("log(w.sum())", "log(w.mean())", "do not average"),
        ("raw.max()", "0", "Subtract the largest"),
    ],
    "comb": [
        ("rng.random()", "rng.random(len(w))", "one random shift"),
        ("rng.random()", "rng.random() / 2", "uniform over one whole cell"),
        ("* points)", "* points) + 1", "from 0 to N - 1"),
    ],
    "chance_below": [
        ("h / 2", "h", "exp(h/2)"),
        ("w @ stats.norm.cdf(y / np.exp(h", "stats.norm.cdf(y / np.exp(w @ h", "not the states"),
    ],
    "optimal_step": [
        ("= G * x,", "= x,", "G x"),
        ("np.sqrt(Q)", "np.sqrt(V)", "point look-ahead"),
        ("W * V / Q", "W", "narrows"),
    ],
    "adoption_chances": [("w * stats", "stats", "filter's weights"), ("p / p.sum()", "w", "next")],
    "fixed_lag": [
        ("weights[end]", "weights[t]", "later cloud"),
        ("clouds[t, line]", "clouds[t]", "Follow the parents"),
        ("parents[s,", "parents[s - 1,", "For lag 2"),
    ],
    "jittered": [
        ("a * z + (1 - a) * mean", "z", "without shrinking"),
        ("w @ z", "z.mean(axis=0)", "weighted mean"),
        ("np.sqrt(1 - a**2)", "(1 - a**2)", "its root"),
        ("@ np.linalg.cholesky(Sigma).T", "* np.sqrt(np.diag(Sigma))", "correlation"),
    ],
    "jitter_variance": [
        ("1 - a**2", "1 - discount**2", "Convert it"),
        ("* z.var()", "** 0.5 * z.std()", "standard deviation"),
    ],
    "learn_scales": [
        ("errors**2 / 2", "errors**2", "half of the square"),
        ("y - new", "y - old", "new state"),
    ],
    "simulate_level": [
        ("y[t] = current +", "y[t] = current = current +", "no noise is forgotten"),
        ("np.sqrt(", "(", "wants a standard deviation"),
        ("rng.normal(m0, np.sqrt(C0))", "m0", "always starts at m0"),
        ("    x, y = np", "    rng = np.random.default_rng(0)\n    x, y = np", "same result"),
        ("return x, y", "return y, x", "variance of x[0] is"),
        ("np.sqrt(V)", "V", "wants a standard deviation"),
    ],
    "posterior_with_gaps": [
        ("    seen =", "    y = np.nan_to_num(y)\n    seen =", "observation of zero"),
        ("    seen =", "    y = np.nan_to_num(y, nan=np.nanmean(y))\n    seen =", "with a guess"),
        ("m0 + K @ (y[seen] - m0)", "K @ y[seen]", "prior mean"),
        ("Sigma - K @ S_xy.T", "Sigma", "the prior's"),
        ("Sigma - K @ S_xy.T", "V * K", "Keep all T levels"),
        ("arange(1, len(y) + 1)", "arange(len(y))", "start at 1"),
        ("~np.isnan(y)", "y != np.nan", "contains NaN"),
    ],
    "draw_path": [
        ("np.linalg.cholesky(cov) @", "np.sqrt(np.diag(cov)) *", "independently"),
        ("np.linalg.cholesky(cov)", "cov", "square root"),
        ("cholesky(cov)", "cholesky(cov).T", "transposed"),
        ("mean + np", "np", "Add the mean"),
        ("return mean + np", "mean += 1\n    return mean + np", "changes an array"),
    ],
    "ar1_covariance": [
        ("phi ** np.abs(s - t) * ", "", "shrinks by phi"),
        ("else C0", "else 0", "comes from x0"),
        ("+ W", "+ W * (1 - phi) / (1 - phi)", "0/0"),
        (
            "phi**2 * (variances[i - 1] if i else C0) + W",
            "phi**2 * variances[i - 1] + W if i else C0",
            "times 0 to",
        ),
    ],
    "kalman_step": [
        ("A = R / (R + V)", "A = C / (C + V)", "gain uses C"),
        ("elapsed * W", "W", "W once"),
        ("elapsed * W", "(elapsed + 1) * W", "too many"),
        ("elapsed * W", "elapsed**2 * W", "its square"),
        ("A = R /", "A = V /", "swapped"),
        ("(y - m)", "(m - y)", "move away"),
        ("A * V", "R", "return R"),
        ("A * V", "A * R", "removes"),
        ("A * V", "(1 - A) * C", "not the old C"),
    ],
    "filter_with_gaps": [
        ("C = C + W", "C = C + W * (y[t] == y[t])", "Time stands still"),
        ("    m, C = m0, C0", "    m, C, y = m0, C0, np.nan_to_num(y)", "made-up observation"),
        ("if not np.isnan(y[t])", "if y[t] != np.nan", "contains NaN"),
    ],
    "sceptical_filter": [
        ("abs(y[t] - m)", "(y[t] - m)", "not low ones"),
        ("np.sqrt(C + V)", "np.sqrt(C)", "standardise by R"),
        ("np.sqrt(C + V)", "(C + V)", "square root"),
        (
            "        means[t] = m",
            "        else:\n            C -= W\n        means[t] = m",
            "still grow",
        ),
    ],
    "forecast_average": [
        ("C + W * np.sum(shares**2)", "(C + W * (k + 1) / 2) / k", "independent"),
        (" + V / k", "", "also have noise"),
        ("V / k", "V", "averages down"),
    ],
    "smoothed_steps": [
        (" - 2 * B * S[1:]", "", "independent"),
        ("2 * B", "B", "twice"),
        ("C[:-1]", "C[1:]", "one step late"),
        ("C[:-1]", "S[:-1]", "not S"),
        ("- 2 * B", "+ 2 * B", "variance of a sum"),
        ("B * S[1:]", "B * S[:-1]", "later variance"),
        ("np.diff(s)", "-np.diff(s)", "backwards"),
    ],
    "level_loglik": [
        ("e**2 / Q", "(e * V / Q) ** 2 / Q", "already seen it"),
        ("2 * np.pi * Q", "Q", "constant"),
        ("Q) + e**2 / Q", "(C + W)) + e**2 / (C + W)", "You use R"),
    ],
    "grid_mean": [
        (" * widths", "", "same width"),
        ("np.gradient(values)", "values", "logarithmic grid"),
        (" - log_density.max()", "", "underflow"),
        (".max()", ".min()", "overflow"),
    ],
    "draw_backwards": [
        ("np.sqrt(B * W)", "np.sqrt(C[t])", "variance is C"),
        ("np.sqrt(", "(", "standard deviation"),
        ("C[t]", "C[t + 1]", "one step late"),
        ("rng.normal(m[-1], np.sqrt(C[-1]))", "m[-1]", "variance of path[5] is 0"),
    ],
    "predict": [
        ("G @ m,", "m @ G,", "transpose of G"),
        ("G @ C @ G.T", "G.T @ C @ G", "wrong way round"),
        ("G @ C @ G.T", "G * C * G.T", "entry by entry"),
        ("G.T + W", "G.T", "left out W"),
    ],
    "smoothed_signal": [
        ("S @ F @ F", "np.diagonal(S, 0, 1, 2) @ F**2", "only the diagonal"),
        ("S @ F @ F", "np.sqrt(S @ F @ F)", "standard deviations"),
        ("s @ F,", "s.sum(axis=1),", "add up all"),
    ],
    "two_gauges": [
        ("[1, 1]]", "[1, 0]]", "no unknown bias"),
        ("[W, 0]", "[W, W]", "drifts"),
        ("[V1, V2]", "[V2, V1]", "swapped"),
        ("[[1, 0], [1, 1]]", "[[1, 1], [1, 0]]", "first gauge"),
        ("C0 * np.eye(2)", "C0", "C0 has shape"),
        ("[[1, 0], [1, 1]]", "[[1, 1], [0, 1]]", "of gauge"),
    ],
    "variance_updates": [
        ("len(errors)", "len(y)", "adds nothing to alpha"),
        ("x[1:]", "x[:-1]", "belongs with x[1]"),
        ("[~np.isnan(y)]", "", "contains NaN"),
        ("np.diff(x)", "np.diff(x)[~np.isnan(y)]", "even at a gap"),
        ("np.diff(x)", "np.diff(x[1:])", "first step"),
        ("len(steps)", "len(x)", "only T steps"),
        ("steps @ steps / 2", "steps @ steps", "half of its square"),
    ],
    "site_sweep": [
        ("(slice(0, None, 2), slice(1, None, 2))", "[slice(None)]", "old values"),
        ("(slice(0, None, 2), slice(1, None, 2))", "[slice(0, None, 2)]", "leaves x[1]"),
        ("np.sqrt(P)", "P", "variance of"),
    ],
    "longest_spell": [
        ("else 0", "else current", "in a row"),
        ("max(longest, current)", "current or longest", "Keep the longest"),
        ("in path", "in path[1:]", "first year"),
        ("level <", "level <=", "equals the threshold"),
    ],
    "ffbs_ar1": [
        ("B = phi * C[t]", "B = C[t]", "lacks phi"),
        ("x[t + 1] - phi * m[t]", "x[t + 1] - m[t]", "phi * m"),
        ("C[t] - B**2 * R", "B * W", "for the random walk"),
        ("    T = len(y)", "    T, y = len(y), np.nan_to_num(y)", "observation of zero"),
    ],
    "batch_error": [
        ("ddof=1", "", "ddof=1"),
        (" / np.sqrt(batches)", "", "one batch"),
        ("(batches, -1).mean(axis=1)", "(-1, batches).mean(axis=0)", "interleaved"),
        ("[len(draws) % batches:]", "", "divide evenly"),
    ],
    "split_rhat": [
        ("[chains[:, :N], chains[:, -N:]]", "[chains[:, ::2], chains[:, 1::2]]", "alternate"),
        ("np.sqrt", "", "square root"),
        ("(N - 1) / N", "(2 * N - 1) / (2 * N)", "length of a piece"),
    ],
    "joint_draw": [
        ("mu = rng.normal()", "mu = 0", "fixed value"),
        ("mu = sweep", "sweep", "draw from the prior"),
        ("        y = rng", "        y = y if _ else rng", "same observations"),
        ("size=4", "size=3", "four observations"),
    ],
    "quantile_error": [
        ("hs.diagnostics.standard_error(below)", "below.std() / len(below) ** 0.5", "independent"),
        ("(high - low) / 2", "se", "error of a probability"),
        ("(high - low) / 2", "high - low", "Halve"),
        ("(high - low) / 2", "hs.diagnostics.standard_error(draws)", "of the mean"),
    ],
    "grid_update": [
        ("log_fits.max()", "0", "outlier"),
        (".max()", ".min()", "largest"),
        (".max()", ".mean()", "largest"),
        ("largest + np.log", "np.log", "Add back"),
        ("predicted * ", "", "left out the prediction"),
    ],
    "positive_step": [
        (" + np.log(new / u)", "", "Hastings"),
        ("new / u", "u / new", "upside down"),
        ("np.log(new / u)", "np.log(new / u) / 2", "mean of log u"),
        ("return new if", "return u if", "hardly ever moves"),
    ],
    "log_poisson": [
        (" - math.lgamma(y + 1)", "", "dropped log y!"),
        ("y * x - np.exp(x)", "y * np.log(x) - x", "exp(x), and not x"),
        ("math.lgamma(y + 1)", "np.log(math.factorial(y))", "arrives as a float"),
    ],
    "grid_path": [
        ("[:, path[t + 1]]", "[path[t + 1]]", "a column"),
        ("M[t + 1]", "M[t]", "move out of"),
        (" * M[t + 1][:, path[t + 1]]", "", "filter alone"),
        ("rng.choice(size, p=filtered[-1])", "filtered[-1].argmax()", "came up a share"),
    ],
    "log_square_covariance": [
        (" / (1 - phi**2)", "", "stationary one"),
        (" if k == 0 else 0", "", "counts at lag 0"),
        ("k == 0", "k < 0", "adds its own"),
    ],
    "log_return_density": [
        (" - h / 2", "", "log of the sd"),
        ("-0.5 * np.log(2 * np.pi) ", "", "constant"),
    ],
    "value_at_risk": [
        ("np.exp(grid / 2)", "np.exp(p @ grid / 2) + 0 * grid", "mean state"),
        ("np.exp(grid / 2)", "np.sqrt(p @ np.exp(grid)) + 0 * grid", "as normal"),
        ("return p @", "return 2 * p @", "one tail"),
    ],
    "mu_conditional": [
        ("first = 1 - phi**2", "first = 0", "first state"),
        (" + mean / variance", "", "prior mean"),
        ("1 / P", "P", "precision"),
    ],
    "tangent_log_ratio": [
        ("log_target + (h", "log_target - (h", "upside down"),
        ("(h - centre)", "(h - n)", "shifted"),
    ],
    "total_variance": [
        (" + spreads / 2", "", "more than exp"),
        ("(1, days + 1)", "(days)", "start with today"),
    ],
    "component_chances": [
        ("np.log(p) ", "", "first column"),
        (" - np.log(V) / 2", "", "in height"),
        ("(e - m)", "(np.clip(e, -30, 10) - m)", "For e=60"),
        ("special.softmax(logs)", "np.exp(logs) / np.exp(logs).sum()", "logarithms"),
    ],
    "mixture_factors": [
        ("-0.5 * (y == 0)", "0", "not missing"),
        ("-0.5 * (y == 0)", "-0.5", "contributes nothing"),
    ],
    "reweighted": [
        ("(log_weights)\n    return", "(-log_weights)\n    return", "upside down"),
        ("1 / (p @ p)", "p @ p", "one over"),
        (
            "special.softmax(log_weights)",
            "np.exp(log_weights) / np.exp(log_weights).sum()",
            "largest",
        ),
    ],
    "poisson_terms": [
        ("y - rate,", "y / rate - 1,", "in h"),
        ("y - rate, rate", "y - rate, -rate", "minus the second"),
        ("y * h - rate", "y * h", "up to a constant"),
    ],
    "move_chance": [
        ("max(old_excess, 0)", "0", "not enough"),
        ("min(1, ", "(", "above one"),
    ],
    "laplace_loglik": [
        (" - np.linalg.slogdet(Omega + np.diag(P))[1]", "", "left out the determinant"),
        ("-0.5 * np.log(2 * np.pi) ", "", "dropped a constant"),
        (
            "return fit",
            "return hs.log_likelihood(hs.SV(mu=mu, phi=phi, sigma=sigma), y) #",
            "For y=",
        ),
    ],
}


def simulate_noise_first(T, V, W, m0, C0, rng):
    noise, steps = V**0.5 * rng.standard_normal(T), W**0.5 * rng.standard_normal(T)
    x = list(steps.cumsum() + m0 + C0**0.5 * rng.standard_normal())
    return [x, x + noise]


def draw_shocks_first(m, C, W, rng):
    m, shocks, B = m.copy(), rng.standard_normal(len(m)), C / (C + W)
    m[-1] += C[-1] ** 0.5 * shocks[-1]
    for t in range(len(m) - 2, -1, -1):
        m[t] += B[t] * (m[t + 1] - m[t]) + (B[t] * W) ** 0.5 * shocks[t]
    return m


def mean_by_left_cells(values, log_density):
    p = np.exp(log_density - log_density.max())[:-1] * np.diff(values)
    return p @ values[:-1] / p.sum()


def bias_first(V1, V2, W, C0):
    V, W = np.diag([V1, V2]), np.diag([0, W])
    return hs.DLM(F=[[0, 1], [-1, 1]], G=np.eye(2), V=V, W=W, m0=[0, 0], C0=np.diag([C0, C0]))


def sweep_backwards(x, y, V, W, m0, C0, rng):
    x = list(x)
    for t in reversed(range(len(x))):
        terms = [(m0, C0)] if t == 0 else [(x[t - 1], W), (y[t - 1], V)]
        centres, variances = np.transpose(terms + [(later, W) for later in x[t + 1 : t + 2]])
        x[t] = rng.normal(np.average(centres, weights=1 / variances), sum(1 / variances) ** -0.5)
    return x


def ar1_by_precision(y, V, phi, W, rng):
    D = np.eye(len(y)) - phi * np.eye(len(y), k=-1)
    D[0, 0] = (1 - phi**2) ** 0.5
    cov = np.linalg.inv(D.T @ D / W + np.diag(np.isfinite(y) / V))
    return rng.multivariate_normal(cov @ np.nan_to_num(y / V), cov)


def quantile_error_by_density(draws, p):
    q, near = np.quantile(draws, p), np.ptp(np.quantile(draws, [p - 0.01, p + 0.01]))
    return hs.diagnostics.standard_error(draws < q, bandwidth=200) * near / 0.02


def step_on_the_log_scale(u, log_target, step, rng):
    probability, z = rng.random(), np.log(u) + np.array([0, step * rng.normal()])
    old, new = (log_target(np.exp(value)) + value for value in z)
    return np.exp(z[1]) if probability < np.exp(new - old) else u


OTHER_SOLUTIONS = {
    "comb": lambda w, rng: rng.permutation(hs.resample(w, rng=rng)),
    "jittered": lambda z, w, a, rng: [
        rng.multivariate_normal(row, (1 - a**2) * np.cov(z.T, aweights=w, bias=True))
        for row in a * z + (1 - a) * (w @ z)
    ],
    "poisson_terms": lambda y, h: (stats.poisson.logpmf(y, np.exp(h)), y - np.exp(h), np.exp(h)),
    "log_square_covariance": lambda phi, s, k: s**2 * phi**k / (1 - phi**2) + 4.93 * (k == 0),
    "site_sweep": sweep_backwards,
    "ffbs_ar1": ar1_by_precision,
    "quantile_error": quantile_error_by_density,
    "positive_step": step_on_the_log_scale,
    "log_poisson": lambda x, y: stats.poisson.logpmf(y, np.exp(x)),
    "simulate_level": simulate_noise_first,
    "draw_path": lambda mean, cov, rng: rng.multivariate_normal(mean, cov),
    "draw_backwards": draw_shocks_first,
    "grid_mean": mean_by_left_cells,
    "two_gauges": bias_first,
    "forecast_average": lambda C, V, W, k: C + W * (k + 1) * (2 * k + 1) / (6 * k) + V / k,
}

NAMES = [name for name in checks.__all__ if name != "given"]
SOURCES = [read(path) for path in EXERCISES]
SOLVED = [cell.source for notebook in SOURCES for cell in notebook.cells]
TEXT = "\n".join(SOLVED)
BLANK = [cell.source for notebook in SOURCES for cell in exercises.for_students(notebook).cells]


def cell_defining(name, cells):
    (source,) = (source for source in cells if source.startswith(f"def {name}("))
    return source


def defined(name, source, function=None):
    namespace = {
        "np": np,
        "pd": pd,
        "hs": hs,
        "course": course,
        "math": math,
        "optimize": optimize,
        "special": special,
        "stats": stats,
    }
    (notebook,) = (nb for nb in SOURCES if any(f"def {name}(" in c.source for c in nb.cells))
    for cell in notebook.cells:  # a stage of a lab may call those before it
        if cell.source.startswith("def ") and f"checks.{cell.source[4:].split('(')[0]}(" in TEXT:
            exec(cell.source, namespace)
    exec(source, namespace)
    return namespace[function or name]


def verdict(name, source, function=None):
    return getattr(checks, name)(defined(name, source, function))


def test_every_check_is_used_and_has_two_wrong_answers():
    for name in NAMES:
        assert sum(f"checks.{name}({name})" in source for source in SOLVED) == 1
        assert len(SLIPS[name]) >= 2


@pytest.mark.parametrize("name", NAMES)
def test_the_solution_passes_and_the_blank_fails(name, capsys):
    assert verdict(name, cell_defining(name, SOLVED)).passed
    assert capsys.readouterr().out.startswith("Correct.")
    assert not verdict(name, cell_defining(name, BLANK)).passed
    assert capsys.readouterr().out.startswith("Not answered yet")


@pytest.mark.parametrize(
    ("name", "right", "wrong", "words"),
    [
        in_ci(not count or name not in LAB_SLIPS, name, *slip)
        for name in SLIPS
        for count, slip in enumerate(SLIPS[name])
    ],
)
def test_a_slip_is_named(name, right, wrong, words):
    solution = cell_defining(name, SOLVED)
    assert right in solution
    said = verdict(name, solution.replace(right, wrong))
    assert not said.passed
    assert words in said.message


@pytest.mark.parametrize(
    ("faulty", "name", "words"),
    [
        ("faulty_simulate", "simulate_level", "no noise is forgotten"),
        ("faulty_filter", "filter_with_gaps", "Time stands still"),
        ("faulty_loglik", "level_loglik", "already seen it"),
        ("faulty_predict", "predict", "transpose"),
        ("faulty_start", "stationary_start", "will not move"),
        ("faulty_loading", "loading_update", "Both faults"),
        ("faulty_forward", "regime_loglik", "other way round"),
        ("faulty_bearing", "bearing_update", "wrong sign"),
        ("faulty_garch", "garch_path", "Both faults"),
        ("faulty_increment", "log_increment", "unequal weights"),
        ("faulty_sweep", "site_sweep", "old values"),
        ("faulty_rhat", "split_rhat", "alternate draws"),
        ("faulty_step", "positive_step", "Hastings"),
        ("faulty_density", "log_return_density", "It is the variance"),
        ("faulty_ratio", "tangent_log_ratio", "not symmetric"),
        ("faulty_factors", "mixture_factors", "already include"),
        ("faulty_chance", "move_chance", "already dealt"),
        ("faulty_comb", "comb", "never move"),
        ("faulty_backward", "adoption_chances", "runs backwards"),
        ("faulty_variance", "jitter_variance", "cloud's mean"),
        ("faulty_bounded", "bounded_step", "edges"),
        ("faulty_parents", "conditional_parents", "never descend"),
        ("faulty_update", "ar_update", "not the paths"),
        ("faulty_pairs", "pair_chances", "Add q"),
        ("faulty_completed", "completed_weights", "invented"),
        ("faulty_limit", "trailing_limit", "already seen"),
        ("faulty_ancestors", "bounded_ancestors", "does not cancel"),
    ],
)
def test_each_planted_bug_is_caught(faulty, name, words):
    assert words in verdict(name, cell_defining(faulty, SOLVED), faulty).message


@pytest.mark.parametrize("name", OTHER_SOLUTIONS)
def test_another_correct_solution_passes(name):
    assert getattr(checks, name)(OTHER_SOLUTIONS[name]).passed


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (3.0, "without calling it"),
        (lambda m, C: 0, "raised TypeError"),
        (lambda *_: 1.0, "should return m, C"),
        (lambda *_: (1, 2, 3), "2 things"),
        (lambda *_: ("a", "b"), "as numbers"),
        (lambda *_: ([1, 2], 3), r"shape (2,)"),
        (lambda *_: (1, 2), "your m is 1, and the exact value is 15.26667"),
    ],
)
def test_a_check_explains_and_never_raises(answer, words):
    assert words in checks.kalman_step(answer).message


def test_random_checks_keep_to_their_false_alarm_rate(monkeypatch):
    monkeypatch.setattr(_normal, "FALSE_ALARMS", 0.1)
    rng, law = np.random.default_rng(0), _normal.level_prior(3, 1, 5, 2)
    alarms = [not _normal.fits(rng.multivariate_normal(*law, 50), law) for _ in range(1000)]
    assert 0.02 < np.mean(alarms) < 0.1 + 4 * np.sqrt(0.09 / 1000)


@pytest.mark.sweep
@pytest.mark.parametrize("name", LAB_SLIPS)
def test_a_labs_solution_passes_under_other_seeds(name, monkeypatch):
    for seed in range(1, 9):
        monkeypatch.setenv("HIDDENSTATES_SEED", str(seed))
        assert verdict(name, cell_defining(name, SOLVED)).passed


def step(m, C, y, V, prior_mean):
    raw = np.exp(-((y - m) ** 2) / (2 * (C + V)) - prior_mean * m)
    return raw / raw.sum(), C * V / (C + V)


@feedback.check
def own_check(answer):
    given = np.array([0.5, 1, 3]), 2.0, 1.5, 3.0, 0.2
    found = feedback.call(answer, *given, returns={"w": (3,), "C": ()})
    for name, ours, exact in zip("wC", found, step(*given), strict=True):
        feedback.compare(name, ours, exact)
    return "It is."


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("raw / raw.sum()", "raw", "not normalised"),
        ("raw / raw.sum()", "np.log(raw / raw.sum())", "the logarithm of what is wanted"),
        ("raw / raw.sum()", "np.log(raw)", "still logarithms"),
        ("raw / raw.sum(), C * V / (C + V)", "C * V / (C + V), raw / raw.sum()", "wrong order"),
        ("m, C, y, V", "m, C, V, y", "the other way round"),
        (" - prior_mean * m", "", "never uses prior_mean"),
        ("C * V / (C + V)", "np.sqrt(C * V / (C + V))", "standard deviation for a variance"),
        ("C * V / (C + V)", "1 / C + 1 / V", "precision"),
        ("    raw =", "    V = V**2\n    raw =", "V as a standard deviation"),
    ],
)
def test_a_check_that_lists_no_mistake_still_names_the_usual_ones(right, wrong, words):
    exec(inspect.getsource(step).replace(right, wrong), names := {"np": np})
    assert words in own_check(names["step"]).message


def test_a_random_check_refuses_an_answer_that_is_only_wild():
    values = np.tile([50.0, -50], 20)
    with pytest.raises(feedback.Mistake, match="varies far more"):
        _testing.average("x", values, 0, 0.1, "")


@pytest.mark.parametrize("answer", [None, np.nan, [1], np.ones(2)])
def test_an_assignment_wants_one_number_or_some_words(answer):
    assert not checks.given(answer).passed
    assert checks.given(np.float32(1)).passed
    assert checks.given("gaps").passed
