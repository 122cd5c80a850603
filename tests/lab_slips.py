"""For each stage of the labs: (text in its solution, a slip, what the student is told)."""

LAB_SLIPS = {
    "drift_prior": [
        ("C0 + W", "W", "variance of x0"),
        ("W * np", "W**2 * np", "W as a standard deviation"),
    ],
    "drift_posterior": [
        ("    seen =", "    y = np.nan_to_num(y)\n    seen =", "observation of zero"),
        ("cov - K @ cov[seen]", "cov", "still the prior"),
        ("len(y), W, B", "len(y), B, W", "the other way round"),
    ],
    "average_step": [
        ("a @ cov @ a", "a**2 @ np.diag(cov)", "correlated"),
        ("a @ cov @ a", "np.sqrt(a @ cov @ a)", "standard deviation for a variance"),
    ],
    "reverting_step": [
        ("mu + phi * (m - mu)", "phi * m", "towards mu"),
        ("phi**2 * C", "phi * C", "phi squared"),
    ],
    "reverting_filter": [
        (" / (1 - phi**2)", "", "stationary variance"),
        ("[m, C, f, Q]", "[f, C, m, Q]", "exchange numbers 1 and 3"),
    ],
    "reverting_forecast": [(" + V / k", "", "noise too"), ("V / k", "V", "averages down")],
    "shift_filter": [("W[t]", "W[t - 1]", "leads to y[t]"), ("2 * np.pi * Q", "Q", "constant")],
    "shift_smoother": [
        ("return s, S", "return s, C", "still the filter's"),
        ("return s, S", "return S, s", "wrong order"),
    ],
    "shift_date": [
        (" / weights.sum()", "", "not normalised"),
        ("weights / weights.sum()", "logliks", "still logarithms"),
        (" - logliks.max()", "", "Subtract the largest"),
    ],
    "cycle_matrices": [
        ("2 * np.pi /", "1 /", "whole turn"),
        ("), G, np", "), G.T, np", "other way"),
    ],
    "vector_filter": [
        ("    m, C, loglik =", "    G = G.T\n    m, C, loglik =", "transpose of G"),
        (" + W\n", "\n", "never uses W"),
        ("loglik -=", "loglik +=", "sign"),
    ],
    "vector_smoother": [
        ("return s, S", "return s, C", "still the filter's"),
        (" + W\n", "\n", "never uses W"),
    ],
    "slope_filter": [
        ("zip(y, z,", "zip(y, z**0,", "local level"),
        ("C[-1] + W", "C[-1] + W**2", "W as a standard deviation"),
    ],
    "slope_path": [
        ("range(len(y))", "range(0)", "from the filter"),
        ("np.sqrt(B[t] * W)", "B[t] * W", "variance"),
    ],
    "slope_gibbs": [
        ("terms @ terms / 2", "terms @ terms", "half its square"),
        ("draw_variance(prior_W,", "draw_variance(prior_V,", "log W"),
    ],
    "parzen_error": [
        ("2 * window", "window", "counts twice"),
        ("draws.var() * tau", "draws.var()", "leaves out tau"),
    ],
    "t_sweep": [
        ("    P =", "    omega = omega**0\n    P =", "normal errors"),
        ("1 + omega.sum()", "omega.sum()", "prior of mu"),
        ("len(y) / 2", "omega.sum() / 2", "not its shape"),
    ],
    "t_joint_test": [
        ("rng.standard_t(nu, T)", "rng.standard_normal(T)", "a t variable"),
        ("np.sqrt(theta[1])", "theta[1]", "root of V"),
        ("parzen_error(d, 300)[1]", "d.std() * rounds**0.5", "autocorrelation"),
        ("1 / theta[1] - 1.5", "theta[1] - 1.5", "those of your chain"),
        ("theta = sweep(theta, y, nu, rng)", "theta = rng.random(2)", "Call the sweep"),
    ],
    "band_moves": [
        (" / M.sum(axis=1, keepdims=True)", "", "not normalised"),
        ("M / M.sum(axis=1, keepdims=True)", "(M / M.sum(axis=1, keepdims=True)).T", "transpose"),
    ],
    "band_filter": [
        ("filtered.append(p)", "filtered.append(joint)", "not normalised"),
        ("np.sqrt(2 * np.pi * V)", "np.sqrt(V)", "constant"),
    ],
    "band_sampler": [
        (" - kappa + u", " - kappa + u / 4", "Jacobian"),
        ("np.exp(kept)", "np.array(kept)", "not its logarithm"),
        ("u, height = new, new_height", "u = new", "keep its target"),
    ],
    "duration_moments": [
        ("2 * np.exp(s2)", "np.exp(s2)", "has mean 2"),
        ("mu + s2 / 2", "mu", "more than exp"),
    ],
    "duration_quasi": [
        (" + np.euler_gamma", "", "has a mean too"),
        (" + np.euler_gamma", " - np.euler_gamma", "add Euler's"),
        ("sigma**2", "sigma", "sigma as a variance"),
    ],
    "duration_loglik": [
        ("np.exp(h)", "np.exp(-h)", "not the rate"),
        ("loglik += np", "loglik -= np", "sign"),
    ],
    "given_neighbours": [
        ("sigma**2 / precision", "np.full(len(h), sigma**2 / (1 + phi**2))", "one neighbour"),
        ("sigma**2 / precision", "sigma / np.sqrt(precision)", "standard deviation for a variance"),
    ],
    "realised_sweep": [
        ("-k / 2 *", "0 *", "from the prior"),
        ("(slice(0, None, 2), slice(1, None, 2))", "[slice(None)]", "old value"),
    ],
    "realised_sampler": [
        ("(1 - phi**2) * d[0] ** 2 + np.sum", "np.sum", "stationary density"),
        ("squares / 2", "squares", "T terms"),
        ("log_first(new) - log_first(phi)", "0", "stationary density"),
    ],
    "mixture_terms": [
        ("p * np.exp", "np.exp", "never uses p"),
        ("np.sum(u", "-np.sum(u", "over the mixture's"),
        ("heights / density[:, None]", "heights", "not normalised"),
    ],
    "linear_path": [("sigma**2", "sigma", "Square it"), ("mu + d", "d", "averages")],
    "duration_sampler": [
        ("np.log(rng.random())", "-np.inf", "Accept or reject"),
        ("z - m[j]", "z", "averages"),
    ],
    "block_prior": [
        ("Omega / sigma**2", "np.linalg.inv(Omega / sigma**2)", "not the covariance"),
        ("last < len(h)", "False", "both sides"),
    ],
    "block_mode": [
        ("return mode, P", "return mode, Omega", "second derivative"),
        ("return mode, P", "return P, mode", "wrong order"),
    ],
    "block_update": [
        (
            "        return log_target(x) -",
            "        return 0\n        return log_target(x) -",
            "true density over",
        ),
        ("    h = h.copy()\n", "", "changes an array"),
        ("max(excess(new), 0) - max(", "excess(new) - np.add(", "positive parts"),
        ("np.log(rng.random()) < excess(new)", "True", "The loop needs"),
        ("cholesky(P).T", "cholesky(P)", "U^-1 z"),
    ],
    "logistic_predictions": [
        ("np.sqrt(3) / np.pi * ", "", "variance 1"),
        (
            "predicted.append(p)",
            "predicted.append((p * fit / (p @ fit)) @ M)",
            "must not have seen",
        ),
    ],
    "logistic_residuals": [
        ("stats.norm.ppf", "", "uniform"),
        ("np.isfinite(y)", "y != np.nan", "Leave out the gaps"),
    ],
    "logistic_limit": [
        ("return optimize", "return -optimize", "sign"),
        (
            "    return optimize",
            "    return p @ b * np.log(1 / alpha - 1)\n    optimize",
            "not the quantiles",
        ),
    ],
    "robust_weights": [
        ("raw = log_w +", "raw = -np.log(len(x)) +", "yesterday's weights"),
        ("raw - increment", "raw", "not normalised"),
        ("raw - increment", "np.exp(raw - increment)", "logarithm is wanted"),
    ],
    "resample_if_needed": [
        ("np.full(N, -np.log(N))", "log_w", "every weight 1/N"),
        ("rng.random()", "0.5", "N times the weight"),
        ("1 / (w @ w)", "w @ w", "nothing should change"),
    ],
    "robust_filter": [
        ("np.sqrt(W)", "W", "root of W"),
        ("np.exp(log_w) @ x", "x.mean()", "weighted mean"),
        ("loglik +=", "loglik =", "every increment"),
    ],
    "sign_step": [
        ("return psi,", "return 1 - psi,", "other side"),
        (
            "a - side * special.ndtri(psi * rng.random(len(x)))",
            "side * abs(rng.normal(a))",
            "Do not fold",
        ),
        ("psi * rng", "rng", "side of zero"),
        ("rng.random(len(x))", "rng.random()", "of its own"),
    ],
    "sign_filter": [
        (", p=psi / psi.sum()", "", "parents by psi"),
        ("psi.mean()", "psi.sum()", "mean of psi"),
    ],
    "sign_paths": [
        ("** 2) / 2", "** 2) * 0", "follow the filter"),
        ("- mu - phi * (cloud - mu)", "- phi * cloud", "averages"),
    ],
    "kernel_centres": [
        ("(3 * discount - 1) / (2 * discount)", "discount", "Convert it"),
        ("    mean = w", "    w = w * 0 + 1 / len(w)\n    mean = w", "weighted mean"),
    ],
    "learning_step": [
        (" - log_psi[k]", "", "look-ahead's density"),
        ("centres[k] + rng.multivariate_normal([0, 0], cov, N)", "z[k]", "Jitter every"),
        ("v = w *", "v =", "choose parents"),
        ("np.exp(z[:, 1] / 2)", "np.exp(z[:, 1])", "W is a variance"),
    ],
    "learning_filter": [
        ("x, z, w = learning_step", "_, z, w = learning_step", "averages"),
        ("[0.3, 1]", "[0.09, 1]", "Check the prior"),
    ],
    "falls_estimate": [
        ("np.log(special.comb(12, y)).sum()", "0.0", "constant"),
        (" / np.sqrt(1 - phi**2)", "", "Check the start"),
        ("x[parents]", "x", "averages"),
    ],
    "falls_log_prior": [(" + np.log(sigma)", "", "Jacobian"), (" / 2)", ")", "constant")],
    "pmmh_chain": [
        (
            "new_height - height",
            "new_height - estimate(z, rng) - log_prior(z)",
            "Keep the old estimate",
        ),
        ("z, height = new, new_height", "z = new", "keep its estimate"),
        (
            "    z, height, kept =",
            "    log_prior = lambda z: 0\n    z, height, kept =",
            "left out the prior",
        ),
    ],
    "ancestor_probabilities": [
        ("target - mu - phi * (cloud - mu)", "cloud - mu - phi * (target - mu)", "to the target"),
        ("p = w *", "p =", "never uses w"),
    ],
    "laplace_csmc": [
        ("pick(p, 1)[0]", "N - 1", "reference's ancestors"),
        ("        cloud[-1] = reference[t]\n", "", "Keep the reference"),
    ],
    "laplace_gibbs": [
        ("(1 - phi**2) * d[0] ** 2 +", "", "first state counts"),
        ("laplace_csmc(paths[-1]", "laplace_csmc(paths[0]", "latest path"),
    ],
    "truncated_move": [
        ("np.sqrt(W)", "W", "W is a variance"),
        (
            "    return x +",
            "    return np.clip(rng.normal(x, sd), low, high)\n    x +",
            "Do not clip",
        ),
    ],
    "bounded_estimate": [
        ("np.log(2 * np.pi * V) + ", "", "constant"),
        ("totals[-1] / N", "totals[-1]", "mean weight"),
    ],
    "log_evidence": [
        ("log_w.max() + np.log(w.mean())", "log_w.mean()", "not their logarithms"),
        ("np.log(w.mean())", "np.log(w.sum())", "Divide by the draws"),
        (" / np.sqrt(draws)", "", "Your se is"),
    ],
    "poisson_paths": [
        ("log_w[t] + log_moves", "log_moves", "filter weight"),
        (
            "[rng.standard_normal(N)]",
            "[rng.normal(0, np.sqrt(W / (1 - phi**2)), N)]",
            "x0 is N(0, 1)",
        ),
        ("log_w[t] + log_moves", "log_w[t] + 0 * log_moves", "follow the filter"),
    ],
    "poisson_update": [
        (
            "    before, after =",
            "    paths = paths.mean(axis=0)[None]\n    before, after =",
            "average path",
        ),
        ("y.mean() / np.exp(after).mean()", "y.sum() / np.exp(paths).mean(axis=0).sum()", "Time 0"),
    ],
    "poisson_em": [
        ("trace[-1]", "theta", "latest parameters"),
        ("np.array(trace)", "np.array(trace[1:])", "shape"),
    ],
    "adapted_step": [
        ("np.sqrt(2 * np.pi * Q)", "np.sqrt(2 * np.pi * r)", "W + r"),
        ("np.sqrt(A * r[j])", "np.sqrt(W)", "Kalman update"),
    ],
    "adapted_paths": [
        ("/ (2 * W)", "* 0", "follow the filter"),
        ("paths[::-1]", "paths", "averages"),
    ],
    "contamination_update": [
        ("np.log(p) -", "-", "prior share"),
        ("    squares =", "    paths = paths.mean(axis=0)[None]\n    squares =", "average path"),
    ],
    "gappy_smoother": [
        ("in y:", "in np.nan_to_num(y):", "observation of zero"),
        ("B * S[1:]", "0 * B", "correlated"),
    ],
    "gappy_step": [
        ("theta[1],", "0,", "not zero"),
        ("noises.mean()", "noises[np.isfinite(y)].mean()", "skips the gaps"),
    ],
    "gappy_em": [
        ("    while True:", "    return theta\n    while True:", "return the start"),
        ("<= tolerance", "<= 0.05", "never uses tolerance"),
    ],
}
