"""Refuse a line that would be lost or misread: one that is undated, or whose cells have slipped."""

import re

import numpy as np

from hiddenstates.data import dates
from hiddenstates.data.numbers import is_number, tidy
from hiddenstates.data.opening import Row
from hiddenstates.data.spellings import spelling
from hiddenstates.data.table import SAMPLE, SPACES, Table, cell_of

_WORDS = re.compile(r"(?:# ?)?[^\W\d]\D*")
_TOTAL = re.compile(r"(?:grand )?(?:total|sum|average|mean|count|highest|lowest|gesamt)\D*")
_FLAGS = re.compile(r'[*†"]|\(\w+\.?\)|\[\w+\]|(?<![a-z])[pref]\b')  # as in 2023 (p) and 1.8r


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _disguised(row: Row, frequency: str) -> bool:
    """Say whether a row starts with a date and a number, but for flags or another separator."""
    words = re.findall(r"[^\s,;|]+", _FLAGS.sub(" ", tidy(" ".join(row)[:200])))
    starts = ((spelling(" ".join(words[:i])), word) for i, word in enumerate(words[:5]))
    return any(day and day.frequency == frequency and is_number(word) for day, word in starts)


def refuse_strays(table: Table, stamps: dates.Column, body: np.ndarray, position: int) -> None:
    """Refuse a line with no date that may be an observation all the same."""
    outside = np.ones(len(table.rows), bool)
    outside[body] = False
    above = set(table.rows[: body[0]])
    for i in np.flatnonzero(outside).tolist():
        row, stamp = table.rows[i], stamps.cells[i]
        if row[0].startswith("#") and not is_number(cell_of(row, position)):
            continue
        if body[0] < i < body[-1]:
            stray = row not in above  # a repeated header is harmless
        elif is_number(cell_of(row, position)):  # harmless in a total, or in "Multiplier:,1" above
            stray = not (_WORDS if i < body[0] else _TOTAL).fullmatch(tidy(stamp))
        elif stamps.kinds[i]:  # a date in a title
            stray = False
        else:
            onwards = row[row.index(stamp) :] if stamp and stamp in row else row
            broken = re.fullmatch(r"\d+([-/.])\d+\1\d*", stamp)
            stray = bool(broken) or _disguised(onwards, stamps.kinds[body[0]])
        if stray:
            raise ValueError(
                f"Line {table.lines[i]} has {stamp[:60]!r} where its date should be; correct it, "
                f"give a date_format, or leave it out with skip=[{table.lines[i]}]."
            )


def refuse_shifted(table: Table, body: np.ndarray, position: int) -> None:
    """Refuse a row whose cells may have slipped sideways, as an unquoted 1,234.5 makes them."""
    above = table.rows[: body[0]]
    if table.separator in SPACES:  # an empty cell leaves no trace, and a name may be two words
        widths = [len(table.rows[i]) for i in body]
        most = max(widths)
        odd = [i for i, width in zip(body, widths, strict=True) if 1 < width < most]
        odd += [body[0] - 1] * (most > 2 and bool(above) and len(above[-1]) != most)
    elif table.separator and any(cell_of(row, position) for row in above):
        most = max(map(_width, above))
        sound = min(_width(table.rows[i]) for i in body[:SAMPLE]) > most and table.separator != ","
        odd = [] if sound else [i for i in body if any(table.rows[i][most:])]
    else:
        return
    if odd:
        raise ValueError(
            f"Line {table.lines[odd[0]]} has {_width(table.rows[odd[0]])} cells where {most} were "
            "expected, so we cannot tell which is which. Put quotes round any number that has a "
            f"comma in it, give the separator=, or leave it out with skip=[{table.lines[odd[0]]}]."
        )
