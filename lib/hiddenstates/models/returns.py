"""Returns: how to get them from prices, and what a volatility model doubts in them."""

import math
from collections.abc import Collection
from typing import Any, overload

import numpy as np
import pandas as pd

from hiddenstates._checks import as_series, warn
from hiddenstates._kernel import Array

FEWEST_RETURNS = 10  # values, for any estimate of a volatility model's parameters
TIES = 0.04  # the share of days on which a quoted price may well not move


@overload
def log_returns(prices: pd.Series | pd.DataFrame) -> pd.Series: ...
@overload
def log_returns(prices: Any) -> Array | pd.Series: ...
def log_returns(prices: Any) -> Array | pd.Series:
    """Return 100 times the change in the logarithm of a price (chapter 21).

    The mean is not removed. A missing price makes two returns missing, its own and the next.

    Parameters
    ----------
    prices : array_like, shape (T,)
        Prices above zero, oldest first. NaN is missing.

    Returns
    -------
    pandas.Series or ndarray, shape (T - 1,)
        A Series for a Series or a frame, with each return dated by the price that ends it.

    Warns
    -----
    RuntimeWarning
        If the dates show that prices were carried over weekends or holidays.

    Examples
    --------
    >>> hs.log_returns([100, 101, None, 99, 98]).round(2).tolist()
    [1.0, nan, nan, -1.02]
    """
    series = as_series(prices, 1, "prices")
    values = series.values[:, 0]
    if (values <= 0).any():
        t = int(np.argmax(values <= 0))
        raise ValueError(
            f"prices is {values[t]:g} at {series.describe(t)}, which has no logarithm; correct "
            "it, or mark it missing with NaN. If these are returns already, use them as they are."
        )
    returns = 100 * np.diff(np.log(values))
    if np.isnan(returns).all():
        raise ValueError(
            "prices has no two values in a row, so it has no returns; give a longer series, or "
            "leave out the dates on which there never is a price."
        )
    warn(_filled_days(returns, series.labels[1:]))
    if isinstance(prices, pd.Series | pd.DataFrame):
        name = prices.name if isinstance(prices, pd.Series) else prices.columns[0]
        return pd.Series(returns, series.labels[1:], name=name)
    return returns


def _filled_days(returns: Array, dates: pd.Index) -> str:
    """Describe prices that never move on a day of the week, or on the commonest holidays."""
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return ""
    seen, still = ~np.isnan(returns), returns == 0
    weekdays, days = np.asarray(dates.day_of_week), np.asarray(100 * dates.month + dates.day)
    kinds = [weekdays == day for day in range(7)]
    kinds += [(days == day) & (weekdays < 5) for day in (101, 1225)]  # 1 January and 25 December
    kinds.append(kinds[-1] | kinds[-2])
    closed = [kind & seen for kind in kinds if still[kind].sum() == seen[kind].sum() >= 2]
    filled = np.any([np.zeros_like(seen), *closed], axis=0)
    chance = (still[~filled].sum() + 0.5) / (seen[~filled].sum() + 1)  # of a price standing anyway
    if chance ** filled.sum() > 0.005:
        return ""
    day = dates[int(filled.argmax())].strftime("%A %d %B %Y")
    return (
        f"prices stands still {still.sum()} times, as on {day} and every day like it, so it seems "
        "to be filled over weekends or holidays. A volatility model takes those days for a sudden "
        "calm. Leave out the repeated prices, as in prices[prices.diff() != 0]."
    )


def require_returns(y: Array) -> None:
    """Refuse a series that cannot be returns with a mean of zero."""
    seen = y[~np.isnan(y)]
    if len(seen) >= FEWEST_RETURNS and seen.min() == seen.max():
        raise ValueError(f"y is constant, at {seen[0]:g}, so it has no volatility; give returns.")
    if len(seen) >= 30 and seen.min() >= 0:  # for returns, a probability of one in a billion
        raise ValueError(
            "y is never negative, so it looks like prices and not returns; give "
            "100 * np.diff(np.log(prices)), less its mean."
        )
    if len(seen) >= 30 and seen.max() < 0:
        raise ValueError("y is always negative; give the returns, and not their log squares.")
    sizes = np.abs(seen[seen != 0])
    if sizes.size and (2 * np.count_nonzero(sizes > 1e-100) < sizes.size or sizes.max() >= 1e100):
        raise ValueError("y is too large or too small to be squared; give returns in per cent.")


def typical_log_variance(y: Array) -> float:
    """Estimate mu roughly, by a median that neither zeros nor a crash can upset."""
    return 2 * math.log(np.median(np.abs(y[np.abs(y) > 0])) / 0.6745)


def doubts_about_returns(
    y: Array, unknown: Collection[str], defaults: Collection[str]
) -> list[str]:
    """Describe repeats that drag the log variance down, and units that mu's prior does not suit."""
    seen, doubts = y[~np.isnan(y)], []
    if not unknown or np.count_nonzero(seen) < 1 or len(seen) < FEWEST_RETURNS:
        return []
    size = math.exp(typical_log_variance(seen) / 2)
    # A repeated price gives a zero, which becomes some other number when the mean is removed.
    values, counts = np.unique(np.round(seen / size, 8), return_counts=True)
    most, longest, usual = counts.max(), _longest_run(seen)[0], TIES * len(seen)
    alone = most > usual + 5 * math.sqrt(usual + 1) and np.count_nonzero(3 * counts > most) == 1
    zeros = counts[values == 0].sum()
    if alone or longest >= 8 or zeros >= 0.15 * len(seen):
        value = values[counts.argmax()] * size
        what = (
            f"{zeros} zeros" if zeros >= max(longest, most / 4) else f"{most} values of {value:.3g}"
        )
        doubts.append(
            f"y has {what}, and up to {longest} equal values in a row, as when repeated prices "
            "fill weekends or holidays. The model takes them for a variance near zero. Leave "
            "those prices out, or mark the returns NaN."
        )
    if "mu" in defaults and not 0.06 < size < 30:
        guess, remedy = (
            ("fractions", "multiply y by 100") if size < 1 else ("another unit", "rescale y")
        )
        doubts.append(
            f"y has a typical size of {size:.2g}, which looks like {guess}, but the default prior "
            f"is for daily returns in per cent. If so, {remedy}. If y is in per cent already, give "
            f"prior={{'mu': scipy.stats.norm({2 * math.log(size):.0f}, 3)}}."
        )
    return doubts


def equal_run(y: Array) -> list[str]:
    """Describe a stretch of one series that does not move, which continuous noise cannot give."""
    places = np.flatnonzero(~np.isnan(y))
    longest, first = _longest_run(y.ravel()[places])
    if not 8 <= longest < len(places):
        return []
    return [
        f"y has {longest} equal values in a row from position {places[first]}, which the model "
        "takes for noise with no variance. If they are holidays or stale prices, mark them NaN."
    ]


def _longest_run(values: Array) -> tuple[int, int]:
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    return int(np.diff(starts).max()), int(starts[np.diff(starts).argmax()])
