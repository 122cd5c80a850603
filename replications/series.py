"""The sources' own series, which we may not ship. The data appendix says where to get them."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

VARIABLE = "HIDDENSTATES_PUBLISHED_DATA"
EARLY, LATE = "pound_dollar_1981_85.csv", "pound_dollar_1996_98.csv"
SHILLER = "shiller_monthly_1946_2004.csv"


def path(name: str) -> Path:
    return Path(os.environ.get(VARIABLE, ""), name)


def pound(name: str) -> Any:
    """Return Kim's returns: in per cent for 1981-85, and as fractions for 1996-98."""
    values = pd.read_csv(path(name), na_values=".").iloc[:, 1].to_numpy()
    return values if name == EARLY else -np.diff(np.log(values))  # pounds to the dollar


def shiller() -> pd.DataFrame:
    return pd.read_csv(path(SHILLER), index_col=0, parse_dates=True)
