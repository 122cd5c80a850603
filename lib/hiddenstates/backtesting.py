"""Judge forecasts by what then happened (chapter 26)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import as_count, as_number, as_series, warn
from hiddenstates._kernel import Array


def _paired(**named: Any) -> tuple[Array, Array]:
    """Read two series of the same times. The second may be one number."""
    (first, a), (second, b) = named.items()
    one = as_series(a, 1, first)
    other = as_series(np.full(len(one.values), b) if np.ndim(b) == 0 else b, 1, second)
    both_labelled = all(isinstance(item, pd.Series | pd.DataFrame) for item in (a, b))
    if len(one.values) != len(other.values) or (both_labelled and not a.index.equals(b.index)):
        raise ValueError(f"{first} and {second} cover different times; give them the same index.")
    if np.count_nonzero(~np.isnan(one.values + other.values)) < 2:
        raise ValueError(f"{first} and {second} share under two observed times; give more.")
    return one.values[:, 0], other.values[:, 0]


def backtest(y: Any, value_at_risk: Any, *, level: float = 0.01) -> pd.Series:
    """Test whether losses exceed their value at risk as often as promised, and at random.

    The tests are the likelihood ratios of Kupiec (1995) and Christoffersen (1998), which chapter
    26 explains. Their p-values are from the chi-squared law, which is only a rough guide when few
    breaches are expected.

    Parameters
    ----------
    y : array_like, shape (T,)
        Returns. A time at which either series is NaN is left out.
    value_at_risk : float or array_like, shape (T,)
        Each return's forecast, made before it, as a positive loss. A breach is a return below
        minus this.
    level : float, default 0.01
        The promised probability of a breach.

    Returns
    -------
    pandas.Series
        The numbers of ``observations``, of ``breaches`` and of those ``expected``; then the
        p-values ``coverage`` for their number, ``independence`` for their falling on successive
        times, and ``both``.

    Examples
    --------
    >>> y = np.random.default_rng(1).standard_normal(1000)
    >>> hs.backtest(y, 1.645, level=0.05)[["breaches", "expected"]].tolist()
    [51.0, 50.0]
    """
    from scipy.special import chdtrc, xlogy

    if not 0 < (level := as_number("level", level)) < 0.5:
        raise ValueError(f"level is {level:g}; give the probability of a breach, such as 0.01.")
    returns, limits = _paired(y=y, value_at_risk=value_at_risk)
    if np.nanmedian(limits) < 0:
        raise ValueError("value_at_risk is mostly negative; give it as a loss, which is positive.")
    breach = (returns < -limits)[~np.isnan(returns + limits)].astype(int)

    def ratio(counts: Any, expected: Any) -> float:
        return max(2 * float((xlogy(counts, counts) - xlogy(counts, expected)).sum()), 0)

    n, pairs = len(breach), np.bincount(2 * breach[:-1] + breach[1:], minlength=4).reshape(2, 2)
    coverage = ratio(np.bincount(breach, minlength=2), n * np.array([1 - level, level]))
    independence = ratio(pairs, np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / (n - 1))
    found = {"observations": n, "breaches": breach.sum(), "expected": n * level}
    found |= {"coverage": chdtrc(1, coverage), "independence": chdtrc(1, independence)}
    return pd.Series(found | {"both": chdtrc(2, coverage + independence)}, dtype=float)


def diebold_mariano(first: Any, second: Any, *, lags: int | None = None) -> pd.Series:
    """Test whether two forecasts have the same expected score (chapter 26).

    Parameters
    ----------
    first, second : array_like, shape (T,)
        Each forecast's score or loss at each time. A time at which either is NaN is left out. A
        filter's ``log_predictive`` is zero at a gap, so put NaN there first.
    lags : int, optional
        How many autocovariances enter the standard error, with Newey and West's weights. The
        default is the cube root of the number of times, rounded down.

    Returns
    -------
    pandas.Series
        The mean ``difference``, first less second; its ``se``; and the two-sided ``p-value``, from
        the normal law. If one or two times supply most of the difference, that law is a poor guide.

    Examples
    --------
    >>> hs.diebold_mariano([3, 5, 4, 6], [2, 2, 3, 3], lags=0).round(3).tolist()
    [2.0, 0.5, 0.0]
    """
    a, b = _paired(first=first, second=second)
    gains = (a - b)[~np.isnan(a - b)]
    if (a == 0).any() and np.array_equal(a == 0, b == 0) and (gains % 1).any():
        warn("first and second are both zero at some times; if those are gaps, mark them NaN.")
    n, errors = len(gains), gains - gains.mean()
    lags = int(np.cbrt(n + 0.5)) if lags is None else as_count("lags", lags, minimum=0)
    if lags >= n:
        raise ValueError(f"lags is {lags}; give fewer than {n}, the number of times.")
    if not 1e-100 + 1e-13 * np.nanmax(np.abs(a)) < np.ptp(gains) < 1e100:
        raise ValueError(
            "first and second differ by a constant, or by too much or too little to square; give "
            "the scores of two different forecasts."
        )
    later = sum((1 - k / (lags + 1)) * errors[k:] @ errors[:-k] for k in range(1, lags + 1))
    se = math.sqrt(errors @ errors + 2 * later) / n
    p = math.erfc(abs(gains.mean()) / se / math.sqrt(2))
    return pd.Series({"difference": gains.mean(), "se": se, "p-value": p})
