"""The iterations of particle EM, and when they stop (chapters 18 to 20)."""

import math
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Seed, as_count, as_number, as_rng, require_memory
from hiddenstates._progress import Progress
from hiddenstates._tables import plural
from hiddenstates.em import published, trouble
from hiddenstates.em.family import Family, Linear, Mixture, Values, read_family
from hiddenstates.em.paths import draw_paths, run_filter
from hiddenstates.em.result import EMFit
from hiddenstates.em.standardised import Standardised, relative_likelihood
from hiddenstates.em.start import moments
from hiddenstates.models.components import LocalLevel
from hiddenstates.models.dlm import DLM
from hiddenstates.models.mixture import NOISE, SVMixture, other_labels
from hiddenstates.models.volatility import SV

# For each stage: its tolerance, its particles and its paths, as multiples of what was asked for.
STAGES = {
    "standardised": [(100, 0.5, 0.05), (10, 0.5, 0.15), (1, 1, 0.5)],
    "kim": [(100, 0.5, 0.5), (10, 0.5, 0.5), (1, 1, 1)],
}
TOLERANCE = {"standardised": 5, "kim": 1}  # over the particles, as the noise of a gain is
STARTS = ("best", "model", "moments")


def particle_em(
    model: SV | SVMixture | LocalLevel | DLM,
    y: Any,
    *,
    method: str = "standardised",
    start: str = "best",
    fixed: Iterable[str] = (),
    particles: int = 1000,
    tolerance: float | None = None,
    iterations: int = 200,
    progress: bool = True,
    rng: Seed = None,
) -> EMFit:
    """Find maximum likelihood estimates by EM, with a particle smoother (chapters 18 to 20).

    Each iteration draws paths, and then moves to the parameters that make them likeliest. There
    are three stages, with growing numbers of paths. A stage ends when the estimated gain in
    log-likelihood falls below 100, 10 or 1 times the tolerance. Like any climb, it finds a local
    peak. A mixture's components are labelled so that ``m0`` is the higher, unless one is fixed.

    Parameters
    ----------
    model : SV, SVMixture, LocalLevel or DLM
        A `DLM` needs one state and one observation. Its ``G``, ``V`` and ``W`` are estimated.
    y : array_like
        Returns for an `SV`, and their log squares for an `SVMixture`. NaN means missing.
    method : {"standardised", "kim"}
        By default the hidden data are the path's standardised innovations, so that a few
        iterations reach the top, and gaps are skipped. ``"kim"`` is the published algorithm: the
        hidden data are the path, and gaps are filled with simulated noise. It crawls, and often
        meets its stopping rule well short of the top. Both give standard errors in the same way,
        by Louis' identity for the standardised path, with no trimming.
    start : {"best", "model", "moments"}
        Start from the model's values, from estimates by the method of moments, or from whichever
        of these and of a persistent volatility a particle filter finds likeliest.
    fixed : list of str, optional
        Parameters to hold at the model's values.
    particles : int, default 1000
        The number in the last stage. The others have half as many.
    tolerance : float, optional
        The default is 5 / `particles`, or 1 / `particles` for Kim's method. With 0, the first
        stage never ends.
    iterations : int, default 200
        The most that will be run.
    progress, rng
        As for `particle_filter`.

    Returns
    -------
    EMFit

    Warns
    -----
    RuntimeWarning
        If y has a constant stretch, a variance or a component collapses, the iterations run out,
        the particles collapse, or the information matrix is not positive definite.

    Examples
    --------
    >>> sv = hs.SV(mu=-0.9, phi=0.9, sigma=0.4)
    >>> y = sv.simulate(500, rng=1).y
    >>> fit = hs.particle_em(sv, y, rng=2)
    >>> hs.maximum_likelihood(sv, y).loglik - hs.log_likelihood(fit.model, y) < 0.05
    True
    """
    family = read_family(model, y, fixed)
    for name, value, choices in [("method", method, STAGES), ("start", start, STARTS)]:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{name} is {value!r}; choose from {', '.join(choices)}.")
    N, iterations = as_count("particles", particles, 20), as_count("iterations", iterations)
    if tolerance is not None and as_number("tolerance", tolerance) < 0:
        raise ValueError(f"tolerance is {tolerance}; give a gain in log-likelihood, such as 0.01.")
    tolerance = TOLERANCE[method] / N if tolerance is None else float(tolerance)
    require_memory(10 * N * len(family.y), f"particles={N} over {len(family.y)} times", "use fewer")
    generator, bar = as_rng(rng), Progress(progress, iterations, "iteration")
    for problem in trouble.in_the_data(family):
        _warn(problem)

    theta = _first(family, start, N, generator)
    rows = [theta | {"gain": 0.0, "particles": 0, "paths": 0}]
    steps = _iterations(family, theta, method, N, tolerance, generator)
    try:
        for step in islice(steps, iterations):
            theta, row, unfinished, collapse = step
            rows.append(theta | row)
            bar.show(len(rows) - 1)
    finally:
        bar.close()

    if isinstance(family, Mixture) and theta["m0"] < theta["m1"] and {*NOISE} <= {*family.free}:
        theta, rows = other_labels(theta), [other_labels(row) for row in rows]
    se, thin, hopeless = None, "", False
    if not collapse:
        filtered = run_filter(family, theta, N, generator)
        paths = Standardised(family, theta, draw_paths(family, theta, filtered, N, generator))
        thin, hopeless = trouble.in_the_cloud(family, filtered)
        if not (hopeless or (collapse := trouble.no_worse_at_zero(paths))):
            se = paths.standard_errors()

    done = plural(len(rows) - 1, "iteration")
    if collapse:
        reason = f"stopped after {done}: {collapse}"
        _warn(f"EM {reason}. There are no standard errors. Try another start, or use fixed=.")
    elif unfinished:
        reason = f"not converged after {done}"
        _warn(f"EM has {reason}; give it more iterations, or more particles if the gain is level.")
    else:
        reason = f"the gain was below {tolerance:g} after {done}"
    if thin:
        reason += f", but {thin}"
        harm = "are unreliable, and have no standard errors" if hopeless else "may be inaccurate"
        _warn(f"The estimates {harm}: {thin}. y is an outlier there; check it, or add particles.")
    if se is None and not (collapse or hopeless):
        _warn(trouble.NO_PEAK)
    return EMFit(
        model=family.model(theta),
        estimates={name: theta[name] for name in family.free},
        se=se,
        history=pd.DataFrame(rows).rename_axis("iteration"),
        converged=not (unfinished or collapse or hopeless),
        reason=reason,
    )


def _iterations(
    family: Family, theta: Values, method: str, N: int, tolerance: float, rng: np.random.Generator
) -> Iterator[tuple[Values, Values, bool, str]]:
    """Yield each new estimate, its record, whether a stage is left, and any collapse."""
    stages, curvature, collapse = list(STAGES[method]), None, ""
    while stages and not collapse:
        slack, *shares = stages[0]
        count, M = (max(math.ceil(share * N), 20) for share in shares)
        x = draw_paths(family, theta, run_filter(family, theta, count, rng), M, rng)
        old, stuck = theta, False
        if method == "kim":
            theta, log_ratios = published.m_step(family, theta, x, rng)
        else:
            paths = Standardised(family, theta, x)
            theta, log_ratios, curvature = paths.maximise(curvature)
            stuck = paths.stuck
        gain = relative_likelihood(log_ratios)
        stages = stages[abs(gain) < slack * tolerance :]
        collapse = "the M-step could not climb" if stuck else trouble.collapse(family, old, theta)
        yield theta, {"gain": gain, "particles": count, "paths": M}, bool(stages), collapse


def _first(family: Family, start: str, N: int, rng: np.random.Generator) -> Values:
    if start != "best":
        return family.given if start == "model" else moments(family)

    def height(theta: Values) -> float:
        try:
            return run_filter(family, theta, N, rng, history=False).loglik
        except ValueError:  # every particle found y impossible
            return -math.inf

    usual = [] if isinstance(family, Linear) else [moments(family, persistent=True)]
    return max([moments(family), family.given, *usual], key=height)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)
