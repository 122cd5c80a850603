"""Numbers that may not be observations: codes for a missing value, and a count of the rows."""

import re
from collections.abc import Sequence

import numpy as np

_CODE = re.compile(
    r"-?9[.9]*9[89]?|-(?:999\.\d+|([1-8])\1{3,}|777|888|32768)|32767|-?\d(?:\.\d+)?e\+[23]\d"
)


def _is_code(x: float) -> bool:
    """Say whether a number looks like one, if only to the seven digits of single precision."""
    return any(_CODE.fullmatch(f"{x:.{digits}g}") for digits in (15, 7))


def sentinels(values: np.ndarray, lines: Sequence[int]) -> str:
    """Describe values such as -999 that stand far from all the others."""
    distinct = np.unique(values[~np.isnan(values)])
    codes = list(filter(_is_code, np.unique(np.r_[distinct[:3], distinct[-3:]]).tolist()))
    others = values[~np.isnan(values) & ~np.isin(values, codes)]
    far, where = [x for x in codes if x <= -99], "and hardly any other value"
    if codes and len(others) > 1:
        with np.errstate(all="ignore"):
            low, high, spread = others.min(), others.max(), 2 * others.std()
        far = [x for x in codes if max(low - x, x - high) > max(abs(x) / 3, spread) or x < 0 <= low]
        where = f"far from the other values, which run from {low:g} to {high:g}"
    if not far:
        return ""
    words = ", ".join(repr(x).removesuffix(".0") for x in far)
    return (
        f"Line {lines[int(np.isin(values, far).argmax())]} has {words}, {where}. It was kept; if "
        f"it is a code for a missing value, give missing=[{words}]."
    )


def count(cells: Sequence[str], values: np.ndarray, lines: Sequence[int]) -> str:
    """Describe a whole number at either end of an undated column that is unlike the rest."""
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        others = values[rest][~np.isnan(values[rest])]
        if len(others) < 3 or not cells[end].isdecimal():
            continue
        odd = not any(cell.isdecimal() for cell in cells[rest])
        with np.errstate(all="ignore"):
            far = np.abs(others - values[end]).min() > np.ptp(others)
        if values[end] == len(values) - 1 and (odd or far):
            what = "a count of the rows"
        elif values[end] == 0 == end and odd:
            what = "the name that pandas gives to a column"
        else:
            continue
        return (
            f"Line {lines[end]} has {cells[end]}, which may be {what} and not a value. It was "
            f"kept; to leave it out, give skip=[{lines[end]}]."
        )
    return ""
