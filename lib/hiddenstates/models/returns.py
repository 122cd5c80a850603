"""From prices to the returns that the volatility models observe (chapter 21)."""

from typing import Any, overload

import numpy as np
import pandas as pd

from hiddenstates._checks import as_series
from hiddenstates._kernel import Array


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
    if isinstance(prices, pd.Series | pd.DataFrame):
        name = prices.name if isinstance(prices, pd.Series) else prices.columns[0]
        return pd.Series(returns, series.labels[1:], name=name)
    return returns
