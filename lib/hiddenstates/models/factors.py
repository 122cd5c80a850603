"""Several series that share a few factors, some of them seen once a quarter (chapter 23)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hiddenstates._checks import as_count, as_series
from hiddenstates._kernel import Array
from hiddenstates.models.components import Built, require_size, variance
from hiddenstates.models.linear import DLM
from hiddenstates.models.parameters import parameter

# A quarter's growth, in terms of the growth in its last month and in the four before that.
QUARTER = np.array([1, 2, 3, 2, 1]) / 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DynamicFactor(Built):
    r"""p series that are driven by k common factors, and have noises of their own (chapter 23).

    .. math::

        y_t &= \mu + \Lambda f_t + v_t, \quad & v_t &\sim N(0, \text{diag}(V)), \\
        f_t &= A_1 f_{t-1} + \dots + A_r f_{t-r} + w_t, \quad & w_t &\sim N(0, I).

    The factors start from their stationary law. The variance of w fixes their scale, but not their
    signs. Several factors can also be rotated, unless k(k - 1)/2 loadings are held at zero, as they
    are by `from_data`. A model of one series, added with ``+``, is repeated for each. The
    columns of y are read by position, so keep them in one order.

    Parameters
    ----------
    loadings : array_like, shape (p,) or (p, k)
        Λ. An entry that is exactly zero is held there.
    ar : array_like, shape (r,) for one factor, or (k, k r)
        The matrices A, side by side.
    obs_var : float or array_like of shape (p,)
        The variance of the noise: one shared by all the series, or one for each.
    mean : array_like of shape (p,), optional
        μ. It is estimated if it is given, and zero if it is not.
    quarterly : list of int, optional
        The positions of columns that are quarterly growth rates among monthly ones. Each value
        stands in its quarter's last month, with NaN in the other two. In place of f such a series
        loads on (1, 2, 3, 2, 1)/3 times the latest five, as in Mariano and Murasawa (2003).

    Examples
    --------
    >>> truth = hs.DynamicFactor(loadings=[1, 2, -1], ar=[0.8], obs_var=[1, 1, 1])
    >>> y = truth.simulate(2000, rng=1).y
    >>> hs.kalman_em(hs.DynamicFactor.from_data(y), y).model.loadings.round()
    array([ 1.,  2., -1.])
    """

    _component: ClassVar[str] = "common"
    _repeats_others: ClassVar[bool] = True
    loadings: Any = parameter(sparse=True)
    ar: Any = parameter()
    obs_var: Any = variance()
    mean: Any = parameter(None)
    quarterly: Sequence[int] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        loadings, A = self._checked()
        p, k = loadings.shape
        lags = max(A.shape[1] // k, len(QUARTER) * bool(self.quarterly))
        factors = ["factor"] if k == 1 else [f"factor{j + 1}" for j in range(k)]
        names = [f"{name}_lag{i}" if i else name for i in range(lags) for name in factors]
        constant = self.mean is not None
        n = len(names) + constant

        F, G, W = np.zeros((p, n)), np.eye(n, k=-k), np.diag(np.arange(n) < k).astype(float)
        F[:, :k], G[:k, : A.shape[1]] = loadings, A
        for i in self.quarterly:
            F[i, : k * len(QUARTER)] = np.kron(QUARTER, loadings[i])
        if constant:
            F[:, -1], G[-1] = self.mean, np.eye(n)[-1]
        if not (radius := np.abs(np.linalg.eigvals(G[: k * lags, : k * lags])).max()) < 1:
            raise ValueError(
                f"ar is not stationary, for it has an eigenvalue of size {radius:.6g}; give "
                "smaller coefficients, and difference any series that trends."
            )
        m0, C0 = [0] * len(names) + [1] * constant, ["stationary"] * len(names) + [0] * constant
        V, names = np.diag(np.broadcast_to(self.obs_var, p)), names + ["constant"] * constant
        self._set(_dlm=DLM(F=F, G=G, V=V, W=W, m0=m0, C0=C0, state_names=names))

    def _checked(self) -> tuple[Array, Array]:
        """Give the loadings and the autoregression as matrices."""
        if np.ndim(self.loadings) not in (1, 2) or not np.size(self.loadings):
            raise ValueError(
                f"loadings has shape {np.shape(self.loadings)}; give a row for each series."
            )
        p, k = (loadings := self.loadings.reshape(len(self.loadings), -1)).shape
        if (A := np.atleast_2d(self.ar)).ndim > 2 or len(A) != k or A.shape[1] % k or not A.size:
            raise ValueError(
                f"ar has shape {np.shape(self.ar)}, but loadings has {k} factor(s); give shape "
                f"({k}, {k}), with {k} more column(s) for each further lag."
            )
        for name in ("obs_var", "mean"):
            if (shape := np.shape(getattr(self, name))) not in ((), (p,)):
                raise ValueError(f"{name} has shape {shape}; give one for each of the {p} series.")
        require_size(p, "series", "give loadings fewer rows")
        require_size(A.shape[1], "states", "give ar fewer lags")
        self._set(quarterly=_positions(self.quarterly, [None] * p))
        return loadings, A

    def check_series(self, y: Array, unknown: Collection[str], defaults: Collection[str]) -> Any:
        """Refuse a quarterly column that is not, and doubt loadings that can be rotated."""
        for i in self.quarterly:
            if (np.diff(np.flatnonzero(~np.isnan(y[:, i]))) % 3).any():
                raise ValueError(
                    f"Column {i} of y is called quarterly, but its values are not three months "
                    "apart; put each in its quarter's last month, and NaN in the other two."
                )
        k = self.loadings.size // len(self.loadings)
        held = self.loadings.size - sum(name.startswith("loadings") for name in unknown)
        rotates = held < k * (k - 1) // 2 and any(name.startswith("ar") for name in unknown)
        return [
            "The loadings are not identified, since any rotation of the factors fits as well. Put "
            "zeros above their diagonal, or start from hs.DynamicFactor.from_data."
        ] * rotates

    @classmethod
    def from_data(
        cls, y: Any, *, factors: int = 1, lags: int = 1, quarterly: Sequence[int | str] = ()
    ) -> Self:
        """Make a model from the principal components of y, for a fit to start from.

        The first series loads positively on the first factor alone, the second on the first two,
        and so on. That identifies the factors, so put series that bear on them first.

        Parameters
        ----------
        y : array_like, shape (T, p)
            The series, which should not trend. NaN is missing.
        factors, lags : int, default 1
            The number of factors, and the order of their autoregression.
        quarterly : list of int or str, optional
            The positions or names of the quarterly columns.
        """
        series, k, lags = as_series(y, None), as_count("factors", factors), as_count("lags", lags)
        require_size(len(series.columns), "series", "give y a row for each time, and fewer columns")
        values, slow = series.values, _positions(quarterly, series.columns)
        seen, monthly = ~np.isnan(values), np.setdiff1d(np.arange(values.shape[1]), slow)
        if not k <= len(monthly) or k == values.shape[1]:
            raise ValueError(f"factors is {k}; give fewer factors than y has (monthly) columns.")
        for name, column, known in zip(series.columns, values.T, seen.T, strict=True):
            if known.sum() < k * lags + 3 or not np.ptp(column[known]):
                raise ValueError(
                    f"y's column {name} is constant or all but empty; leave it out. Each needs "
                    f"{k * lags + 3} values, with these factors and lags."
                )

        standard = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
        f = np.linalg.svd(standard[:, monthly], full_matrices=False)[0][:, :k]
        f = f @ np.linalg.inv(np.linalg.cholesky(_autoregression(f, lags)[1])).T
        turn, triangle = np.linalg.qr(_regressions(values, f, slow)[0][:k, 1:].T)
        f = f @ turn * np.sign(triangle.diagonal())
        coefficients, noise = _regressions(values, f, slow)
        loadings, A = np.tril(coefficients[:, 1:]), _autoregression(f, lags)[0]
        return cls(
            loadings=loadings[:, 0] if k == 1 else loadings,
            ar=A[0] if k == 1 else A,
            obs_var=np.maximum(noise, 0.05 * np.nanvar(values, axis=0)),
            mean=coefficients[:, 0],
            quarterly=slow,
        )


def _positions(quarterly: Any, names: Sequence[str | None]) -> tuple[int, ...]:
    if isinstance(quarterly, str) or not np.iterable(quarterly):
        raise TypeError(f"quarterly is {quarterly!r}; give a list, as in [{quarterly!r}].")
    found = [names.index(item) if item in names else item for item in quarterly]
    if not all(isinstance(i, int | np.integer) and 0 <= i < len(names) for i in found):
        raise ValueError(
            f"quarterly is {list(quarterly)}; give positions of columns, from 0 to "
            f"{len(names) - 1}, or their names to from_data."
        )
    return tuple(map(int, found))


def _autoregression(f: Array, lags: int) -> tuple[Array, Array]:
    """Give the Yule-Walker coefficients, which are stationary, and the shocks' covariance."""
    now, *earlier = (np.pad(f, ((i, lags - i), (0, 0))) for i in range(lags + 1))
    A: Any = np.linalg.lstsq(past := np.hstack(earlier), now)[0]
    return A.T, (now - past @ A).T @ (now - past @ A) / len(f)


def _regressions(y: Array, f: Array, quarterly: Sequence[int]) -> tuple[Array, Array]:
    """Regress each series on a constant and the factors. Give the coefficients and variances."""
    summed = np.column_stack([np.convolve(column, QUARTER)[: len(f)] for column in f.T])
    coefficients, noise = np.empty((y.shape[1], 1 + f.shape[1])), np.empty(y.shape[1])
    for i, seen in enumerate(~np.isnan(y.T)):
        X = np.c_[np.ones(len(f)), summed if i in quarterly else f][seen]
        coefficients[i] = np.linalg.lstsq(X, y[seen, i])[0]
        noise[i] = np.var(y[seen, i] - X @ coefficients[i])
    return coefficients, noise
