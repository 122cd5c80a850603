"""EM for linear Gaussian models, with any pattern of gaps (chapter 23).

The complete data are the states and the values of y that were seen. The E-step smooths each state
together with the one before it. The M-step takes the unknowns in turn: a regression for each row
of F or G, a mean square for each variance, and a few uphill steps on Q for any that are left.
"""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import as_count, as_positive, listed, warn
from hiddenstates._kernel import Array
from hiddenstates._progress import Progress
from hiddenstates._tables import plural
from hiddenstates.em.equations import EQUATIONS, Expectation
from hiddenstates.exact import optimise
from hiddenstates.exact.fit import Estimated, Fit, fit_of
from hiddenstates.exact.kalman import require_room
from hiddenstates.exact.mle import require_enough
from hiddenstates.exact.start import doubt_default_start
from hiddenstates.models.linear import require_linear
from hiddenstates.models.places import NOISE, Place, arrays_of, moved, place_of
from hiddenstates.models.protocol import requirement_of
from hiddenstates.models.series import series_for
from hiddenstates.models.unknowns import Estimands, accepted

requirement_of("estimating", "kalman_em")(require_linear)


def kalman_em(
    model: Estimated,
    y: Any,
    *,
    fixed: Iterable[str] = (),
    free: Iterable[str] = (),
    iterations: int = 1000,
    tolerance: float = 0.001,
    progress: bool = True,
) -> Fit[Estimated]:
    """Estimate a linear model's parameters by Shumway and Stoffer's EM (chapter 23).

    It suits a model with many parameters, such as a `DynamicFactor`. If the noises of the series
    are independent, a step costs in proportion to their number. It is slow near a variance of zero,
    and gives no standard errors: for either, pass ``fit.model`` to `maximum_likelihood`. It refuses
    a parameter in an equation that has no noise of its own, such as the ``ma`` of an `ARMA`, since
    the complete data would fix it for ever.

    Parameters
    ----------
    model, y
        As for `kalman_filter`.
    fixed, free
        As for `maximum_likelihood`.
    iterations : int, default 1000
        The most steps to take.
    tolerance : float, default 0.001
        It stops when the log-likelihood that is still to be gained, judged by the rate at which the
        gains shrink, is less than this.
    progress : bool, default True
        Whether to show a bar after two seconds.

    Returns
    -------
    Fit

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=10_000, level_var=1000, C0=np.inf)
    >>> fit = hs.kalman_em(level, hs.datasets.nile())
    >>> round(fit.loglik, 2), bool((fit.history["gain"][1:] > 0).all())
    (-633.47, True)
    """
    require_linear(model, "kalman_em")
    unknowns = Estimands(model, fixed, free)
    iterations, tolerance = as_count("iterations", iterations), as_positive("tolerance", tolerance)
    bar, series = Progress(progress, iterations, "step"), series_for(model, y, unknowns.names)
    require_enough(model, series, len(unknowns.names))
    require_room(model, series, 16)
    expected = Expectation(model, series)
    step = _MStep(unknowns, expected)
    rows, logliks, converged = [dict(step.values)], [expected.loglik], False
    with bar:
        while len(rows) <= iterations and not converged:
            model = step(model, expected)
            expected = Expectation(model, series)
            rows.append(dict(step.values))
            logliks.append(expected.loglik)
            converged = bool(_still_to_gain(logliks) < tolerance)
            bar.show(len(rows) - 1)

    done = plural(len(rows) - 1, "iteration")
    if not converged:
        warn(
            f"EM has not converged after {done}; run it again from fit.model, or finish with "
            "hs.maximum_likelihood(fit.model, y)."
        )
    doubt_default_start(model, series)
    history = pd.DataFrame([list(row.values()) for row in rows], columns=unknowns.names)
    history = history.assign(loglik=logliks, gain=np.diff(logliks, prepend=np.nan))
    return fit_of(
        model,
        series,
        estimates=rows[-1],
        se=None,
        loglik=expected.loglik,
        converged=converged,
        history=history.rename_axis("iteration"),
        reason=f"{'' if converged else 'not '}converged after {done}",
    )


def _still_to_gain(logliks: list[float]) -> float:
    """Sum the gains to come, as a geometric series. One ratio can mislead, so take the worst."""
    gains = np.diff(logliks[-5:])
    if abs(gains[-1]) < 1e-13 * (1 + abs(logliks[-1])):
        return 0.0
    rate = np.abs(gains[1:] / gains[:-1]).max() if len(gains) == 4 else 1
    return abs(gains[-1]) / (1 - rate) if rate < 1 else math.inf


class _MStep:
    """Sorts the unknowns by their kind of update, and keeps their `values`."""

    def __init__(self, unknowns: Estimands, expected: Expectation) -> None:
        model, families = unknowns.model, dict[str, list[str]]()
        for name in unknowns.names:  # the entries of a diagonal or a column are probed together
            diagonal = unknowns.each[name].bounded
            families.setdefault(re.sub(r"\[[\d,]+" if diagonal else r"\[\d+", "", name), []).append(
                name
            )
        self.values, self.places, rest = dict(unknowns.given), list[tuple[list[str], Place]](), []
        for names in families.values():
            item, place = unknowns.each[names[0]], place_of(model, names, unknowns.each)
            low = 0 if place and place.matrix in "VW" else -math.inf
            if place and (item.low, item.high) == (low, math.inf) and not item.group:
                self.places.append((names, place))
            else:
                rest += names
        self.rest, self.touched = None, set[str]()
        self.frame: Array | None = None  # rows of unit length under Q's Hessian, and orthogonal
        if rest:
            self.rest = Estimands(model, set(model._parameters()) - set(rest), rest)
            self._try_each(self.rest, expected)

    def _try_each(self, rest: Estimands, expected: Expectation) -> None:
        """Note which equations depend on the rest, and refuse any that EM could not move."""
        before, stuck = arrays_of(rest.model), []
        for name, step in zip(rest.names, np.eye(len(rest.names)), strict=True):
            size = 0.01 * (abs(rest.given[name]) or 1 if rest.unbounded @ step else 1)
            for changed in filter(None, (rest.at(rest.start + s * size * step) for s in (1, -1))):
                self.touched |= {EQUATIONS[key] for key in moved(before, arrays_of(changed))}
                if not expected.allows(changed, self.touched):
                    stuck.append(name)
                    break
        if stuck:
            raise ValueError(
                f"EM cannot move {listed(stuck)}: an equation that has no noise of its own depends "
                "on it. Name it in fixed, or use hs.maximum_likelihood."
            )

    def __call__(self, model: Any, expected: Expectation) -> Any:
        for matrix in "FGVW":
            found = [(names, place) for names, place in self.places if place.matrix == matrix]
            if found:
                names = [name for family, _ in found for name in family]
                update = expected.variances if NOISE[matrix] == matrix else expected.steps
                changes = update(model, [place for _, place in found])
                old = np.array([self.values[name] for name in names]) * (NOISE[matrix] != matrix)
                new = dict(zip(names, (old + changes).tolist(), strict=True))
                model = self._with(model, new)
        if rest := self.rest:

            def Q(z: Array) -> float:
                found = accepted(model, rest.values(z))
                return -math.inf if found is None else expected.Q(found, self.touched)

            model = self._with(model, rest.values(self._ascend(Q, rest.coordinates(self.values))))
        return model

    def _with(self, model: Any, new: dict[str, float]) -> Any:
        try:
            model = model._with(new)
        except ValueError as error:
            raise ValueError(
                f"EM stepped to values that the model refuses; use hs.maximum_likelihood. {error}"
            ) from None
        self.values |= new
        return model

    def _ascend(self, Q: optimise.Objective, z: Array) -> Array:
        """Take a Newton step, halved until it gains. The Hessian is kept while it serves."""
        if self.frame is None:
            units = optimise.units_of(Q, z, np.ones(len(z), bool))
            information = optimise.information_at(Q, z, np.diag(0.01 * units))
            self.frame = np.diag(units / 5)
            if information is not None and np.linalg.eigvalsh(information).min() > 0:
                self.frame = np.linalg.inv(np.linalg.cholesky(information)) * 0.01 * units
        top = Q(z)
        slope = np.array([Q(z + 1e-4 * way) - top for way in self.frame]) / 1e-4 + 5e-5
        slope = np.where(np.isfinite(slope), slope, 0)
        step, promised = slope @ self.frame, slope @ slope / 2
        for halvings in range(30):
            if (gain := Q(z + step / 2**halvings) - top) >= 0:
                break
        if abs(gain - promised) > 0.3 * promised + 1e-7:
            self.frame = None
        return z + step / 2**halvings if gain >= 0 else z
