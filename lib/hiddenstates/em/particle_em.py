"""The iterations of particle EM, and when they stop (chapters 18 to 20)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import (
    Notice,
    Seed,
    as_choice,
    as_count,
    as_names,
    as_number,
    as_rng,
    require_memory,
    warn,
)
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates._tables import plural
from hiddenstates.em.standardised import relative_likelihood
from hiddenstates.em.steps import Expectation, Smoother
from hiddenstates.exact import optimise
from hiddenstates.exact.fit import Estimated, Fit, fit_of
from hiddenstates.exact.grid_search import known_start
from hiddenstates.exact.mle import guesses, require_informative
from hiddenstates.models.model import require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import doubts_about, series_for
from hiddenstates.models.unknowns import Estimands
from hiddenstates.smc.engine import degenerate_below, filter_pieces

# For each stage: its tolerance, its particles and its paths, as multiples of what was asked for.
STAGES = {
    "standardised": [(100, 0.5, 0.05), (10, 0.5, 0.15), (1, 1, 0.5)],
    "kim": [(100, 0.5, 0.5), (10, 0.5, 0.5), (1, 1, 1)],
}
TOLERANCE = {"standardised": 5, "kim": 1}  # over the particles, as the noise of a gain is
NEWTON_STEPS = 4  # at most, after the stages
STUCK = "the M-step could not ascend"  # which an outlier can cause
STARTS = ("best", "model", "moments")
NO_PEAK = (
    "The information matrix is not clearly positive definite, so there are no standard errors. "
    "EM may have stopped short of a peak, a variance may be near zero, or y may not tell the "
    "parameters apart. Try more particles, a smaller tolerance or fixed=."
)


@requirement_of("estimating", "particle_em")
def _pieces(model: Any, method: str, with_paths: bool = False) -> Pieces | None:
    require_model(model)
    if offered(model, "to_dlm") and not with_paths:
        return None
    pieces = filter_pieces(model, method, also=["log_transition"])
    pieces.require(["log_initial"] * (known_start(pieces) is None))
    return pieces


def particle_em(
    model: Estimated,
    y: Any,
    *,
    method: str = "standardised",
    start: str = "best",
    fixed: Iterable[str] = (),
    free: Iterable[str] = (),
    particles: int = 1000,
    tolerance: float | None = None,
    iterations: int = 200,
    progress: bool = True,
    rng: Seed = None,
) -> Fit[Estimated]:
    """Find maximum likelihood estimates by EM, with a particle smoother (chapters 18 to 20).

    Each iteration draws paths, and then moves to the parameters that make them likeliest. There
    are three stages, with growing numbers of paths. A stage ends when the estimated gain in
    log-likelihood falls below 100, 10 or 1 times the tolerance. Like any ascent, it finds a local
    peak. A mixture's components are labelled so that ``m0`` is the higher, unless one is fixed.

    Parameters
    ----------
    model : Model
        As for `particle_filter`. It needs ``log_transition`` too, and ``log_initial`` unless the
        state at time 0 is known. The unknowns are those of `maximum_likelihood`, and ``G`` too in
        a `DLM` with one state and one observation. A linear model's E-step needs no particles.
    y : array_like
        Returns for an `SV`, and their log squares for an `SVMixture`. NaN means missing.
    method : {"standardised", "kim"}
        By default the complete data are the path's standardised innovations, so that a few
        iterations reach the maximum, and gaps are skipped. A discrete or bounded state has none,
        and a notice then says that the path is used. ``"kim"`` always uses the path. Where the
        model offers Kim's closed forms, it takes them, and fills gaps with simulated noise. It
        crawls, and often meets its stopping rule well short of the maximum. Both give standard
        errors in the same way, by Louis' identity for the standardised path, with no trimming.
    start : {"best", "model", "moments"}
        Start from the model's values, from its estimates by the method of moments, or from
        whichever of these and of its other suggestions a particle filter finds likeliest.
    fixed, free
        As for `maximum_likelihood`.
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
    Fit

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
    method, start = as_choice("method", method, STAGES), as_choice("start", start, STARTS)
    pieces, unknowns = _pieces(model, "particle_em", method == "kim"), Estimands(model, fixed, free)
    if {"F", "G"} <= set(unknowns.held) and offered(model, "em_step"):
        held = as_names("fixed", fixed, [*unknowns.names, *unknowns.held])
        unknowns = Estimands(model, held, [*unknowns.names, *["G"] * ("G" not in held)])
    N, iterations = as_count("particles", particles, 20), as_count("iterations", iterations)
    if tolerance is not None and as_number("tolerance", tolerance) < 0:
        raise ValueError(f"tolerance is {tolerance}; give a gain in log-likelihood, such as 0.01.")
    tolerance = TOLERANCE[method] / N if tolerance is None else float(tolerance)
    series = series_for(model, y, unknowns.names)
    require_informative(model, series, len(unknowns.names))
    end = series.end()  # later gaps add nothing
    series = series._replace(values=series.values[:end], labels=series.labels[:end])
    require_memory(
        10 * N * end * (pieces.n if pieces else 1), f"particles={N} over {end} times", "use fewer"
    )

    em = _Run(unknowns, Smoother(model, pieces, series, as_rng(rng)), start, N)
    stages, rows = list(STAGES[method]), em.rows
    with Progress(progress, iterations, "iteration") as bar:
        while stages and not em.collapse and len(rows) <= iterations:
            slack, *shares = stages[0]
            count, M = (max(math.ceil(share * N), 20) for share in shares)
            gain = em.iterate(method, count, M)
            stages = stages[abs(gain) < slack * tolerance :]
            em.note(gain, count, M)
            bar.show(len(rows) - 1)
    if exchange := unknowns.relabelling(em.z):
        rows[:] = [exchange(row) for row in rows]
        em.z = unknowns.coordinates(rows[-1])
    return em.finish(bool(stages), tolerance, 0 if stages or method == "kim" else NEWTON_STEPS)


class _Run:
    """The coordinates z as they move, and any `collapse` that has stopped them."""

    def __init__(self, unknowns: Estimands, smoother: Smoother, start: str, N: int) -> None:
        self.unknowns, self.smoother, self.N, self.collapse = unknowns, smoother, N, ""
        suggested = guesses(unknowns, smoother.series)
        if start == "moments" and not (suggested and offered(unknowns.model, "starting_values")):
            raise ValueError("start is 'moments', but model offers no such estimates; use 'model'.")
        starts = [*suggested[:1], unknowns.start, *suggested[1:]]
        self.z = unknowns.start if start == "model" else starts[0]
        if start == "best" and suggested:
            allowed = (z for z in starts if unknowns.at(z) is not None)
            self.z = max(allowed, key=lambda z: smoother.loglik(unknowns.at(z), N))
        self.lowest, self.highest = np.min(starts, axis=0), np.max(starts, axis=0)
        self.doubts = doubts_about(unknowns.model, smoother.series, unknowns.names)
        self.units: Any = None
        self.inverse: Array | None = None
        self.noticed, self.rows = False, list[dict[str, float]]()
        self.note(0.0, 0, 0)

    def note(self, gain: float, count: int, M: int) -> None:
        """Add a row to the history, with every parameter that is not a constant."""
        found, names = self.unknowns.at(self.z)._parameters().items(), self.unknowns.names
        values = {name: item.value for name, item in found if name in names or not item.constant}
        self.rows.append(values | {"gain": gain, "particles": count, "paths": M})

    def _expect(self, count: int, M: int) -> Expectation:
        log_densities, standardised = self.smoother.standardised(self.unknowns.at(self.z), count, M)
        if not (standardised or self.noticed):
            self.noticed = True
            warn(
                "The state is discrete or bounded, so the path is not standardised. EM will crawl, "
                "and may meet its stopping rule short of the maximum.",
                Notice,
            )
        return Expectation(self.unknowns, self.z, log_densities)

    def _units(self, expected: Expectation) -> Array:
        if self.units is None:
            self.units = optimise.units_of(expected.Q, self.z, self.unknowns.unbounded)
        return np.asarray(self.units)

    def iterate(self, method: str, count: int, M: int) -> float:
        """Take an E-step and an M-step, and return the estimated gain."""
        unknowns, smoother, model = self.unknowns, self.smoother, self.unknowns.at(self.z)
        if method == "kim":
            paths, step = smoother.paths(model, count, M), offered(model, "em_step")
            y = smoother.series.values[:, 0]
            closed = step and step(paths.x[..., 0], y, unknowns.names, smoother.rng)
            if closed and set(unknowns.names) <= set(closed[0]):
                self._move(unknowns.coordinates(closed[0]))
                return relative_likelihood(closed[1])
        expected = (
            Expectation(unknowns, self.z, paths.held) if method == "kim" else self._expect(count, M)
        )
        z, self.inverse = expected.maximise(self._units(expected), self.inverse)
        self._move(z)
        return relative_likelihood(expected.log_ratios(self.z))

    def _move(self, z: Array | None) -> None:
        """Go to a new point, and see whether a parameter is running to the end of its range."""
        if z is None or self.unknowns.at(z) is None:
            self.collapse = STUCK
            return
        self.z, unknowns = z, self.unknowns
        for i, name in enumerate(unknowns.names):
            if unknowns.positive[i] and z[i] < self.lowest[i] - 9:
                self.collapse = f"{name} has collapsed to zero"
            elif unknowns.positive[i] and self.doubts and z[i] > self.highest[i] + 1.5:
                self.collapse = f"{name} is growing without limit, as zeros in y can make it"
            elif not (unknowns.positive[i] or unknowns.unbounded[i]) and abs(z[i]) > 12:
                self.collapse = f"{name} has reached the end of its range"

    def finish(self, unfinished: bool, tolerance: float, newton_steps: int) -> Fit[Any]:
        """Find the standard errors, and say what went wrong.

        Where much information is missing, a small gain does not mean a maximum. But Louis' identity
        gives Newton's step too, so we take that while it promises more.
        """
        smoother, N, se = self.smoother, self.N, None
        for left in range(newton_steps, -1, -1):
            model = self.unknowns.at(self.z)
            loglik, (ess, t) = smoother.loglik(model, N), smoother.fewest
            thin = ess < degenerate_below(N) and self.collapse in ("", STUCK)
            hopeless = ess < 1.1
            if self.collapse or hopeless:
                break
            self.collapse = (expected := self._expect(N, N)).at_zero()
            se = None if self.collapse else expected.standard_errors(self._units(expected))
            z, gain = expected.newton(self.units) if se and left else (self.z, 0.0)
            if gain < 4 * tolerance:
                break
            se = None
            self._move(z)
            self.note(gain, N, N)

        done = plural(len(self.rows) - 1, "iteration")
        reason = f"the gain was below {tolerance:g} after {done}"
        if self.collapse:
            reason = f"stopped after {done}: {self.collapse}"
            warn(f"EM {reason}. There are no standard errors. Try another start, or use fixed=.")
        elif unfinished:
            reason = f"not converged after {done}"
            warn(
                f"EM has {reason}; give it more iterations, or more particles if the gain is level."
            )
        if thin:
            fell = f"the effective size fell to {ess:.1f} of {N} particles at "
            fell += smoother.series.describe(t)
            harm = (
                "are unreliable, and have no standard errors" if hopeless else "may be inaccurate"
            )
            reason += f", but {fell}"
            warn(
                f"The estimates {harm}: {fell}. y is an outlier there; check it, or add particles."
            )
        if se is None and not (self.collapse or hopeless):
            warn(NO_PEAK)
        return fit_of(
            model,
            smoother.series,
            estimates=self.unknowns.values(self.z),
            se=se,
            loglik=loglik,
            converged=not (unfinished or self.collapse or hopeless),
            history=pd.DataFrame(self.rows).rename_axis("iteration"),
            reason=reason,
        )
