import numpy as np
import pandas as pd
import pytest

import hiddenstates as hs

DAYS = pd.bdate_range("2024-01-01", periods=5)


def test_returns_are_in_per_cent_and_a_gap_loses_two():
    prices = pd.Series([1, np.e, np.nan, 4, 2], DAYS, name="x")
    for given in prices, prices.to_frame():
        found = hs.log_returns(given)
        np.testing.assert_allclose(found, [100, np.nan, np.nan, -69.314718056])
        assert (found.index.tolist(), found.name) == (DAYS[1:].tolist(), "x")
    np.testing.assert_array_equal(hs.log_returns(prices.tolist()), found)


@pytest.mark.parametrize("bad", [0, -37.63, np.inf])
def test_an_impossible_price_is_named_by_its_date(bad):
    with pytest.raises(ValueError, match=r"^prices .*2024-01-03"):
        hs.log_returns(pd.Series([1, 2, bad, 4, 5], DAYS))


@pytest.mark.parametrize(
    "prices", [[], [1], [1, None, 2], ["1", "2"], np.ones((3, 2)), pd.Series(1, DAYS[::-1])]
)
def test_bad_prices_are_refused(prices):
    with pytest.raises((ValueError, TypeError), match=r"^prices "):
        hs.log_returns(prices)
