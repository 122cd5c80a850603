"""The extended and unscented Kalman filters, and their smoothers (chapter 25).

Write the state as m + L u, with u standard normal. Each filter replaces a nonlinear step by

    mean + slopes u + noise,

and they differ only in how they choose those three. The Kalman filter and smoother then apply,
in the square-root form that `exact.square_root` derives.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._checks import as_number, as_positive, require_memory, warn
from hiddenstates._kernel import Array
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.exact.local_level import LOG_2PI
from hiddenstates.exact.results import FilterResult, States
from hiddenstates.models.gaussian import as_moments, require_width, wrapped
from hiddenstates.models.matrices import covariance_root
from hiddenstates.models.model import Model, require_model
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import data_for, series_for

STEP = 1e-3  # of numerical derivatives, in standard deviations
TESTED = 3  # times at which a model's own Jacobian is compared with them
FIELDS = ["mean", "cov", "predicted_mean", "predicted_cov", "forecast_mean", "forecast_cov"]
FIELDS += ["innovations", "residuals"]


class Linear(NamedTuple):
    mean: Array
    slopes: Array
    noise: Array  # a covariance

    @property
    def cov(self) -> Array:
        return self.slopes @ self.slopes.T + self.noise


class Law(NamedTuple):
    """The transition or the observation at one time."""

    pieces: Pieces
    name: str
    t: int
    row: Array

    def around(self, m: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Give the mean at m, its changes at m plus and minus each row, and the covariances."""
        x, piece = np.vstack([m, m + steps, m - steps]), f"{self.name}_moments"
        with np.errstate(all="ignore"):
            returned = self.pieces.unchecked(piece, self.t, x, x, self.row)
        means, cov = as_moments(piece := f"{self.pieces.name}.{piece}", returned, len(x))
        if not (np.isfinite(means).all() and np.isfinite(cov).all()):
            raise ValueError(
                f"{piece} returned NaN or infinity at t={self.t}, near x={m.squeeze()}; check its "
                "formula, and that the filter has not lost the state."
            )
        if self.name == "transition" and means.shape != x.shape:
            raise ValueError(f"{piece} changes the size of the state; return {len(m)} entries.")
        covs = np.broadcast_to(cov, (len(x), *cov.shape[-2:]))
        return means[0], self.difference(means[1:], means[0]), covs

    def difference(self, a: Array, b: Array) -> Array:
        angles = getattr(self.pieces.model, "angles", ()) if self.name == "observation" else ()
        return wrapped(a - b, angles)


Rule = Callable[[Law, Array, Array], Linear]


def _tangent(law: Law, m: Array, L: Array) -> Linear:
    """Differentiate at the mean, by a step that is short but that rounding cannot swallow."""
    sd = np.hypot.reduce(L, axis=1)
    sizes = np.clip(1e-8 * abs(m), STEP * np.minimum(sd, 0.01 + abs(m)), 0.03 * sd)
    sizes = (m + np.maximum(sizes, 1e-13 * abs(m) + 1e-150)) - m
    jacobian = offered(law.pieces.model, name := f"{law.name}_jacobian")
    nudged = not jacobian or law.t < TESTED
    mean, changes, covs = law.around(m, np.diag(sizes)[: None if nudged else 0])
    slopes = (changes[: len(m)] - changes[len(m) :]).T / (2 * sizes) @ L if nudged else np.empty(0)
    if not jacobian:
        return Linear(mean, slopes, covs[0])
    J = np.array(jacobian(law.t, m.copy() if law.pieces.vector else m[0]), float, ndmin=2)
    if J.shape != (len(mean), len(m)) or not np.isfinite(J).all():
        raise ValueError(
            f"{law.pieces.name}.{name} returned shape {J.shape} at t={law.t}; return finite "
            f"numbers, of shape {(len(mean), len(m))}."
        )
    found = Linear(mean, J @ L, covs[0])
    if nudged and (0.01 * np.sqrt(found.cov.diagonal()) < abs(found.slopes - slopes).T).any():
        warn(f"{law.pieces.name}.{name} is not the derivative of its mean; check it, or remove it.")
    return found


def _unscented(alpha: float, beta: float, kappa: float, law: Law, m: Array, L: Array) -> Linear:
    """Regress on the sigma points. What the slopes leave unexplained joins the noise."""
    n, squared = len(m), alpha**2 * (len(m) + kappa)
    centre, changes, covs = law.around(m, math.sqrt(squared) * L.T)
    even, odd = (changes[:n] + changes[n:]) / 2, (changes[:n] - changes[n:]) / 2
    shift = even.sum(axis=0) / squared
    noise = covs[0] + (covs[1:] - covs[0]).sum(axis=0) / (2 * squared)
    noise = noise + even.T @ even / squared + (beta - alpha**2) * np.outer(shift, shift)
    return Linear(centre + shift, odd.T / math.sqrt(squared), noise)


def _sigma_rule(n: int, alpha: Any, beta: Any, kappa: Any) -> Rule:
    alpha, beta = as_positive("alpha", alpha), as_number("beta", beta)
    kappa = max(3 - n, 0) if kappa is None else as_number("kappa", kappa)
    if n + kappa <= 0:
        raise ValueError(f"kappa is {kappa:g}; with {n} state(s), give more than {-n}.")
    return partial(_unscented, alpha, beta, kappa)


@requirement_of("approximate filtering", "extended_kalman_filter", "unscented_kalman_filter")
@requirement_of("approximate smoothing", "extended_kalman_smoother", "unscented_kalman_smoother")
def _pieces(model: Any, method: str) -> Pieces:
    require_model(model)
    pieces = Pieces(model, method, ["initial_moments", "transition_moments", "observation_moments"])
    pieces.n = _start(pieces)[0].size
    pieces.vector = pieces.n > 1 or bool(
        pieces.has("draw_initial")
        and pieces.model.draw_initial(2, np.random.default_rng(0)).ndim > 1
    )
    return pieces


def _start(pieces: Pieces) -> tuple[Array, Array]:
    """Give the mean at time 0, and the Cholesky factor of its covariance."""
    name = f"{pieces.name}.initial_moments"
    m, C = as_moments(name, pieces.model.initial_moments(), None)
    if not (np.isfinite(m).all() and np.isfinite(C).all()):
        raise ValueError(f"{name} returned NaN or infinity; give a proper start.")
    return m[0], _triangle(covariance_root(f"The C0 of {name}", C))[0]


def _triangle(roots: Array) -> tuple[Array, Array]:
    """Give L and a rotation such that ``roots @ rotation`` is L, and then columns of zeros."""
    rotation, upper = np.linalg.qr(roots.T, "complete")
    signs = np.ones(len(rotation))
    signs[: len(roots)][upper.diagonal() < 0] = -1
    return (upper.T * signs)[:, : len(roots)], rotation * signs


def _roots(step: Linear, name: str, where: str) -> Array:
    """Put the slopes beside a root of the noise."""
    if not np.isfinite(sd := np.sqrt(np.abs(step.cov.diagonal()))).all():
        raise ValueError(f"The filter overflowed at {where}; check that the model is stable.")
    scale = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(noise := step.noise / scale / scale[:, None])
    if values[0] < -1e-8 or not np.allclose(noise, noise.T):
        raise ValueError(
            f"{name} has a negative variance, or is not symmetric, at {where}; check it. In the "
            "unscented filter, a negative kappa or beta can do this too."
        )
    return np.hstack([step.slopes, sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))])


@np.errstate(over="ignore", invalid="ignore")  # an overflow is reported in words
def _filter(pieces: Pieces, y: Any, rule: Rule) -> tuple[FilterResult, list[Any]]:
    """Also link each time's L and u to the u before, which is ``shift + slope u + rest noise``."""
    series, (m, L), rows, links = series_for(pieces.source, y), _start(pieces), [], []
    data, n, p = data_for(pieces.model, series), len(m), series.values.shape[1]
    require_memory(8 * len(data.rows) * (n + p) ** 2, "The covariances", "shorten y")
    informative = not data.seen.any()
    for t, row in enumerate(data.rows):
        where, step = series.describe(t), rule(Law(pieces, "transition", t, row), m, L)
        m, (L, rotation) = step.mean, _triangle(_roots(step, "W", where))
        shift, slope, rest = np.zeros(n), rotation[:n, :n], rotation[:n, n:]
        (f, e, z), Q, score = np.full((3, p), np.nan), np.full((p, p), np.nan), 0.0
        if data.seen[t] or not np.isnan(row[p:]).any():
            ahead = rule(law := Law(pieces, "observation", t, row), m, L)
            require_width(p, len(ahead.mean))
            f, Q, e = ahead.mean, ahead.cov, law.difference(row[:p], ahead.mean)
        if data.seen[t]:
            k = (seen := ~np.isnan(e)).sum()
            own = Linear(f[seen], ahead.slopes[seen], ahead.noise[np.ix_(seen, seen)])
            lower, rotation = _triangle(
                np.vstack([_roots(own, "V", where), np.pad(L, [(0, 0), (0, k)])])
            )
            if ((sd := lower.diagonal()[:k]) <= 1e-13 * np.sqrt(own.cov.diagonal())).any():
                raise ValueError(
                    f"The forecast of y has no variance at {where}; give a positive V."
                )
            z[seen] = np.linalg.solve(lower[:k, :k], e[seen])
            m, L = m + lower[k:, :k] @ z[seen], lower[k:, k:]
            shift, slope = slope @ rotation[:n, :k] @ z[seen], slope @ rotation[:n, k:]
            score = -(z[seen] ** 2 + LOG_2PI + 2 * np.log(sd)).sum() / 2
            informative |= bool(own.slopes.any())
        if not np.isfinite(score + m.sum()):
            raise ValueError(f"The filter overflowed at {where}; check that value, and rescale y.")
        rows.append((m, L @ L.T, step.mean, step.cov, f, Q, e, z, [score]))
        links.append((L, shift, slope, rest))
    if not informative:
        warn(
            "The mean of y has no slope in the state, so the filter has learned nothing from it. "
            "Transform y, start from another mean, or use hs.particle_filter."
        )
    *columns, scores = (drop_scalar_axes(np.array(part)) for part in zip(*rows, strict=True))
    fields: dict[str, Any] = dict(zip(FIELDS, columns, strict=True))
    fields |= {"log_predictive": scores, "index": series.labels, "names": pieces.state_names()}
    return FilterResult(**fields, loglik=float(scores.sum())), links


def _smooth(filtered: FilterResult, links: list[tuple[Array, ...]]) -> States:
    """Carry back the mean and covariance of u. That inverts nothing, so nothing need have noise."""
    T, n = len(links), len(filtered.names)
    s, S, u, U = filtered.mean.reshape(T, n).copy(), np.empty((T, n, n)), np.zeros(n), np.eye(n)
    for t, (L, shift, slope, rest) in reversed(list(enumerate(links))):
        s[t], S[t] = s[t] + L @ u, L @ U @ L.T
        u, U = shift + slope @ u, slope @ U @ slope.T + rest @ rest.T
    shared = {name: getattr(filtered, name) for name in ("loglik", "index", "names")}
    return States(mean=drop_scalar_axes(s), cov=drop_scalar_axes(S), **shared)


def extended_kalman_filter(model: Model, y: Any) -> FilterResult:
    """Filter a nonlinear model by replacing each mean by its tangent (chapter 25).

    It is an approximation, and is exact for a linear model. It gives no warning when it loses the
    state, so check that its ``residuals`` look like independent standard normals.

    Parameters
    ----------
    model : Model
        A `NonlinearGaussian`, a linear model with a proper start, or any other that has the three
        methods which give its moments.
    y : array_like, shape (T,) or (T, observations)
        The series. NaN is missing.

    Returns
    -------
    FilterResult

    Warns
    -----
    RuntimeWarning
        If no observation moves the state at all, as happens with `SV`.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=15099, level_var=1469.1)
    >>> hs.extended_kalman_filter(level, hs.datasets.nile())
    FilterResult(100 times, 1 state, loglik=-641.586)
    """
    return _filter(_pieces(model, "extended_kalman_filter"), y, _tangent)[0]


def extended_kalman_smoother(model: Model, y: Any) -> States:
    """Run `extended_kalman_filter`, and then smooth along the same tangents (chapter 25).

    The result has ``mean``, ``cov``, ``sd``, ``loglik``, ``to_frame`` and ``plot``.

    Parameters
    ----------
    model, y
        As for `extended_kalman_filter`.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> hs.extended_kalman_smoother(level, [14, 19]).mean.round(6)
    array([14., 15.])
    """
    return _smooth(*_filter(_pieces(model, "extended_kalman_smoother"), y, _tangent))


def unscented_kalman_filter(
    model: Model, y: Any, *, alpha: float = 1.0, beta: float = 0.0, kappa: float | None = None
) -> FilterResult:
    """Filter a nonlinear model by passing 2n + 1 sigma points through each step (chapter 25).

    The points are the mean, and the mean plus or minus each column of the Cholesky factor times
    ``alpha * sqrt(n + kappa)``. They are drawn afresh before each update.

    Parameters
    ----------
    model, y
        As for `extended_kalman_filter`, whose cautions apply here too.
    alpha, beta, kappa : float, default 1, 0 and the larger of 3 - n and 0
        The constants of the scaled unscented transform. The defaults give no negative weight.

    Returns
    -------
    FilterResult

    Examples
    --------
    >>> y = hs.NonlinearGrowth().simulate(50, rng=1).y
    >>> hs.unscented_kalman_filter(hs.NonlinearGrowth(), y).mean.shape
    (50,)
    """
    pieces = _pieces(model, "unscented_kalman_filter")
    return _filter(pieces, y, _sigma_rule(pieces.n, alpha, beta, kappa))[0]


def unscented_kalman_smoother(
    model: Model, y: Any, *, alpha: float = 1.0, beta: float = 0.0, kappa: float | None = None
) -> States:
    """Run `unscented_kalman_filter`, and then smooth with the same sigma points (chapter 25).

    The result is as for `extended_kalman_smoother`.

    Parameters
    ----------
    model, y
        As for `extended_kalman_filter`.
    alpha, beta, kappa
        As for `unscented_kalman_filter`.

    Examples
    --------
    >>> level = hs.LocalLevel(obs_var=4, level_var=1, m0=10, C0=3)
    >>> hs.unscented_kalman_smoother(level, [14, 19]).mean.round(6)
    array([14., 15.])
    """
    pieces = _pieces(model, "unscented_kalman_smoother")
    return _smooth(*_filter(pieces, y, _sigma_rule(pieces.n, alpha, beta, kappa)))
