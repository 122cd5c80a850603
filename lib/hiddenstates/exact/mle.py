"""Maximum likelihood: which parameters are free, and what can be said about the estimates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import Series, listed, warn
from hiddenstates._kernel import Array
from hiddenstates.exact import optimise
from hiddenstates.exact.finite import Chain
from hiddenstates.exact.fit import Estimated, Fit, fit_of, observations
from hiddenstates.exact.kalman import checked_filter, checked_log_likelihood
from hiddenstates.exact.likelihood import GridLikelihood, exact_route
from hiddenstates.exact.results import variances
from hiddenstates.exact.start import doubt_default_start
from hiddenstates.models.linear import WIDE, dlm_of
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import data_for, doubts_about, series_for
from hiddenstates.models.unknowns import Estimands

requirement_of("estimating", "maximum_likelihood")(exact_route)


def maximum_likelihood(
    model: Estimated, y: Any, *, fixed: Iterable[str] = (), free: Iterable[str] = ()
) -> Fit[Estimated]:
    """Estimate a model's parameters, starting from the values it holds (chapters 3, 4 and 8).

    It maximises `log_likelihood`, and so takes any model that has an exact route. The unknowns are
    those that the model declares with `parameter`. Exact zeros make an `SV` model's likelihood
    unbounded at a huge sigma, so the estimate is then its ordinary, local peak. An `SVMixture`'s
    ``m0`` ends as the higher mean, unless a parameter of the noise is fixed.

    In our linear models, every variance that starts above zero is estimated, and one that starts at
    zero stays there, as ``obs_var`` does by default in a `Trend`. In a `DLM` the variances are the
    diagonals of V and W, unless they vary over time, and are named ``V`` or ``W[1,1]``. A matrix
    that starts diagonal stays diagonal, and one that is singular apart from its zero variances
    keeps its correlations. Otherwise all its correlations, named ``V_corr[0,1]``, are estimated
    too. F and G are held unless they are named in `free`. An `ARMA` stays stationary and
    invertible. With regimes, a probability that starts at zero stays there, and the labels of the
    states may end in any order.

    The search is local. In a linear model it looks far along each variance, and starts again if
    one ends at zero. If the likelihood may have several peaks, try several starts.

    Parameters
    ----------
    model, y
        As for `log_likelihood`.
    fixed : list of str, optional
        Parameters to hold at their starting values.
    free : list of str, optional
        Constants to estimate too, such as ``"G"`` or ``"F[1,0]"`` in a `DLM`.

    Returns
    -------
    Fit

    Warns
    -----
    RuntimeWarning
        If a variance is estimated as zero, if the data cannot tell parameters apart, or if the
        search does not settle.

    Examples
    --------
    >>> hs.maximum_likelihood(hs.LocalLevel(obs_var=1, level_var=1), hs.datasets.nile())
    Fit(loglik=-641.586, aic=1287.17, bic=1292.38)
      obs_var        15100  (se 3150)
      level_var       1470  (se 1280)
      held: m0=0, C0=1e+07
    """
    pieces, unknowns = exact_route(model, "maximum_likelihood"), Estimands(model, fixed, free)
    series = series_for(model, y, unknowns.names)
    by_pieces = _BySum if offered(model, "state_values") else _ByGrid
    search = _ByKalman(unknowns, series) if pieces is None else by_pieces(unknowns, series, pieces)
    peak = search.best()
    for problem in search.problems(peak):
        warn(problem)
    fitted = unknowns.at(peak.z)
    se = peak.se or dict.fromkeys(unknowns.names, math.nan)
    if pieces is None:
        doubt_default_start(fitted, series)
    estimates, converged = unknowns.values(peak.z), peak.converged
    return fit_of(
        fitted, series, estimates=estimates, se=se, loglik=peak.loglik, converged=converged
    )


def require_enough(model: Any, series: Series, unknowns: int) -> None:
    """Refuse a series that is too short for a linear model's estimates."""
    observed, vague = observations(model, series), (dlm_of(model)._C0.diagonal() >= WIDE).sum()
    if observed < unknowns + max(vague, 1):
        raise ValueError(
            f"y has {observed} observed value(s), too few to estimate {unknowns} parameter(s) "
            f"and {vague} vague state(s); give a longer series."
        )


def require_informative(model: Any, series: Series, unknowns: int) -> None:
    """Refuse a series that is too short or too dull for a nonlinear model's estimates."""
    seen = series.values[~np.isnan(series.values)]
    count = observations(model, series)
    fewest = max(10, 3 * unknowns)
    if count < fewest:
        raise ValueError(f"y has {count} observed value(s); give at least {fewest}.")
    if seen.min() == seen.max():
        raise ValueError(f"y is constant, at {seen[0]:g}, so it has no variance; check the data.")
    if not 1e-100 < np.ptp(seen) <= 2 * np.abs(seen).max() < 1e100:
        raise ValueError("y is too large or too small to be squared; change its units.")


def guesses(unknowns: Estimands, series: Series) -> list[Array]:
    """Give the coordinates of the starting values that the model suggests."""
    suggest = getattr(unknowns.model, "starting_values", None)
    found = suggest(series.values[:, 0], unknowns.names) if suggest else []
    return [unknowns.coordinates(unknowns.given | values) for values in found]


class _Peak(NamedTuple):
    z: Array
    loglik: float
    converged: bool
    se: dict[str, float] | None

    def merit(self) -> float:
        """Of two peaks that are all but level, prefer one that has standard errors."""
        return self.loglik + 1e-3 * bool(self.se)


class _Runaway(Exception):
    """Carries the point at which a search was given up."""


class _Search(ABC):
    """A search for the maximum, and what can go wrong on each route."""

    def __init__(self, unknowns: Estimands, series: Series, *, scans: bool) -> None:
        self.unknowns, self.series = unknowns, series
        ranges = np.array([item.high - item.low for item in unknowns.each.values()])
        self.logs = unknowns.positive & scans
        self.logits = (unknowns.partials | np.isfinite(ranges)) & ~unknowns.angles & scans

    @abstractmethod
    def loglik(self, model: Any) -> float: ...

    def f(self, z: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                return self.loglik(self.unknowns.model._with(self.unknowns.values(z)))
        except (ValueError, ArithmeticError):  # the model refuses the values, or rules the data out
            return -math.inf

    def flaw(self, z: Array) -> str:
        """Say why the Hessian would mean nothing here, if there is a reason."""
        singular = (np.abs(np.cos(z[self.unknowns.angles])) < 10 * optimise.STEP).any()
        return "The best fit has a singular matrix of correlations" * bool(singular)

    def from_start(self, z: Array) -> _Peak:
        unknowns, f = self.unknowns, self.f
        try:
            kinds = unknowns.unbounded, self.logs, self.logits, unknowns.angles
            z, converged = optimise.maximise(f, z, *kinds)
            for i in (i for block, _ in unknowns.rows for i in np.flatnonzero(block)):
                at_zero = np.where(np.arange(len(z)) == i, -math.inf, z)
                z = at_zero if z[i] < -optimise.FAR and f(at_zero) > f(z) - 1e-4 else z
            if exchange := unknowns.relabelling(z):
                z = unknowns.coordinates(exchange(unknowns.values(z)))
            units = optimise.units_of(f, z, unknowns.unbounded)
            se = None if self.flaw(z) else optimise.standard_errors(f, z, units, unknowns.values)
            return _Peak(z, self.loglik(unknowns.at(z)), converged, se)
        except _Runaway as stop:
            return _Peak(stop.args[0], stop.args[1], False, None)

    def problems(self, peak: _Peak) -> Iterator[str]:
        if not peak.converged and peak.se:
            yield "The search was still improving when it stopped; run it again from fit.model."
        if zeros := [k for k, z in zip(self.unknowns.names, peak.z, strict=True) if z == -math.inf]:
            yield (
                f"The best fit has {' and '.join(zeros)} at zero, where there is no standard "
                "error. The other standard errors take that zero as known."
            )
        if peak.se is None:
            yield (
                f"{self.why_flat(peak)}, so there are no standard errors. Simplify the model, try "
                "another start, or use fixed=."
            )

    def why_flat(self, peak: _Peak) -> str:
        names = listed(self.unknowns.names)
        return (
            self.flaw(peak.z)
            or f"The likelihood has no single peak in {names} (they are not identified)"
        )


class _ByKalman(_Search):
    def __init__(self, unknowns: Estimands, series: Series) -> None:
        super().__init__(unknowns, series, scans=True)
        require_enough(unknowns.model, series, len(unknowns.names))

    def loglik(self, model: Any) -> float:
        return checked_log_likelihood(model, self.series)

    def best(self) -> _Peak:
        uncertain = self._forecast_sd(self.unknowns.model) > 0  # an impossible start ends here
        starts = [self.unknowns.start]
        if self.unknowns.polynomials:  # their likelihoods often have several peaks
            starts += guesses(self.unknowns, self.series)
        peak = max(map(self.from_start, starts), key=_Peak.merit)
        size = np.fmax.reduce(np.abs(self.series.values), axis=0, initial=0.0)
        if (self._forecast_sd(self.unknowns.at(peak.z)) <= 1e-13 * size + 1e-60)[uncertain].any():
            raise ValueError(
                "y is fitted exactly (is it constant, or a straight line?), so the likelihood "
                "grows without limit as the variances shrink; check y, or hold obs_var with fixed=."
            )
        return peak

    def flaw(self, z: Array) -> str:
        for i in np.flatnonzero(self.logits & (np.abs(z) > optimise.FAR)):
            if abs(z[i]) > 12 or self.f(z + np.sign(z[i]) * np.eye(len(z))[i]) > self.f(z) - 1e-3:
                if self.unknowns.partials[i]:
                    return "The best fit has a root on the unit circle (is y rightly differenced?)"
                return f"The best fit has {self.unknowns.names[i]} at the end of its range"
        return super().flaw(z)

    def _forecast_sd(self, model: Any) -> Array:
        """Give the standard deviation of the forecast of each value, and NaN if it is missing."""
        Q = checked_filter(model, self.series).forecast_cov
        sd = np.sqrt(variances(Q)).reshape(self.series.values.shape)
        return np.where(np.isnan(self.series.values), np.nan, sd)


class _BySum(_Search):
    """With regimes there are often several peaks, and spikes at which a variance vanishes."""

    def __init__(self, unknowns: Estimands, series: Series, pieces: Pieces) -> None:
        super().__init__(unknowns, series, scans=False)
        require_informative(unknowns.model, series, len(unknowns.names))
        self.pieces, self.data = pieces, data_for(pieces.model, series)
        Chain.of(pieces, series)  # an impossible start ends here
        self.starts = [unknowns.start, *guesses(unknowns, series)]

    def loglik(self, model: Any) -> float:
        return Chain(self.pieces.of(model), self.data).loglik

    def best(self) -> _Peak:
        peaks = [self.from_start(z) for z in self.starts if self.f(z) > -math.inf]
        return max(peaks, key=lambda peak: (not self._spike(peak.z), peak.merit()))

    def _spike(self, z: Array) -> str:
        fallen = self.unknowns.positive & (z < np.min(self.starts, axis=0) - 14)
        name = self.unknowns.names[fallen.argmax()]
        return f"{name} has collapsed to zero, where the likelihood has no bound" * bool(
            fallen.any()
        )

    def flaw(self, z: Array) -> str:
        for block, _ in self.unknowns.rows:
            if z[block].max() > 9 and not self._spike(z):
                name = np.array(self.unknowns.names)[block][z[block].argmax()]
                return f"The best fit has {name} at the end of its range"
        return self._spike(z)


class _ByGrid(_Search):
    """Near the end of a parameter's range a grid grows without limit, so the search stops there."""

    def __init__(self, unknowns: Estimands, series: Series, pieces: Pieces) -> None:
        super().__init__(unknowns, series, scans=False)
        require_informative(unknowns.model, series, len(unknowns.names))
        self.starts, self.highest = [unknowns.start, *guesses(unknowns, series)], -math.inf
        for z in self.starts:  # the model's own values, unless no grid can hold them
            try:
                self.grid = GridLikelihood(pieces.of(unknowns.at(z) or unknowns.model), series)
                break
            except ValueError:
                if z is self.starts[-1]:
                    raise
        self.large = (
            max(150_000, int(self.grid.start.entries)),
            max(1200, 2 * len(self.grid.start.grid.points)),
        )
        self.grid.budget = 4 * self.large[0]

    def loglik(self, model: Any) -> float:
        self.run = self.grid.quick(model)
        return self.run.loglik if self.run else -math.inf

    def f(self, z: Array) -> float:
        if (found := super().f(z)) > self.highest and self.run:
            if self.run.entries > self.large[0] or len(self.run.grid.points) > self.large[1]:
                raise _Runaway(z.copy(), found)
            self.highest = found
        return found

    def best(self) -> _Peak:
        """Try the model's own suggestions too, unless its values lead to a proper peak."""
        peaks: list[_Peak] = []
        for z in self.starts:
            self.highest = -math.inf
            if not (peaks and peaks[-1].se) and _Search.f(self, z) > -math.inf:
                peaks.append(self.from_start(z))
        if not peaks:
            raise ValueError(
                "No grid can hold the likelihood near model's values; start elsewhere."
            )
        peak = max(peaks, key=lambda peak: (peak.converged, peak.merit()))
        doubts = doubts_about(self.unknowns.model, self.series, self.unknowns.names)
        if peak.se is None and not peak.converged and doubts and self._heading(peak)[1]:
            raise ValueError(
                f"The likelihood grows without limit: {self._heading(peak)[0]}. {doubts[0]}"
            )
        return peak._replace(loglik=self.grid.certain(self.unknowns.at(peak.z)).loglik)

    def _heading(self, peak: _Peak) -> tuple[str, bool]:
        """Name a size that is still growing, or else the bounded parameter that went furthest."""
        unknowns = self.unknowns
        moved = (peak.z - unknowns.start * unknowns.positive) * ~unknowns.unbounded
        steps = 0.05 * np.diag(unknowns.positive & (moved > 0))
        gains = np.array([_Search.f(self, peak.z + step) for step in steps]) - peak.loglik
        i = int((gains if gains.max() > 1 else np.abs(moved)).argmax())
        end = ("infinity" if moved[i] > 0 else "zero") if unknowns.positive[i] else "its bound"
        return f"{unknowns.names[i]} is heading for {end}", end == "infinity"

    def why_flat(self, peak: _Peak) -> str:
        return super().why_flat(peak) if peak.converged else self._heading(peak)[0]

    def flaw(self, z: Array) -> str:
        for i in np.flatnonzero(self.unknowns.positive):
            if abs(_Search.f(self, z - np.eye(len(z))[i]) - _Search.f(self, z)) < 1e-3:
                return f"{self.unknowns.names[i]} cannot be told from zero"
        return ""
