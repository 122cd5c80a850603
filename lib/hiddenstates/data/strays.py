"""Refuse a line that would be lost or misread: one that is undated, or whose cells have slipped."""

import re

import numpy as np

from hiddenstates.data import dates
from hiddenstates.data.numbers import is_number, tidy
from hiddenstates.data.opening import Row, or_skip
from hiddenstates.data.spellings import spelling
from hiddenstates.data.table import SAMPLE, SPACES, Table, cell_of

_WORDS = re.compile(r"(?:# ?)?[^\W\d]\D*")
TOTAL = re.compile(r"(?:grand )?(?:total|sum|average|mean|annual|count|highest|lowest|gesamt)\D*")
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
    above, strays = set(table.rows[: body[0]]), []
    for i in np.flatnonzero(outside).tolist():
        row, stamp = table.rows[i], stamps.cells[i]
        if body[0] < i < body[-1]:
            stray = row not in above  # a repeated header is harmless
        elif is_number(cell_of(row, position)):  # harmless in a total, or in "Multiplier:,1" above
            stray = not (_WORDS if i < body[0] else TOTAL).fullmatch(tidy(stamp))
        elif stamps.kinds[i]:  # a date in a title
            stray = False
        else:
            onwards = row[row.index(stamp) :] if stamp and stamp in row else row
            broken = re.fullmatch(r"\d+([-/.])\d+\1\d*", stamp)
            stray = bool(broken) or _disguised(onwards, stamps.kinds[body[0]])
        strays += [i] * stray
    if strays:
        raise ValueError(
            f"Line {table.lines[strays[0]]} has {stamps.cells[strays[0]][:60]!r} where its date "
            f"should be; correct it{or_skip(table.lines[strays], len(table.rows))}."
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
    _refuse_widths(table, odd, most, len(body) + 1)


def refuse_ragged(table: Table, body: list[int], width: int, totals: bool) -> None:
    """Refuse a row of periods that is longer than its header, or lined up and has a gap.

    The last may stop early, unless there are `totals`, which could then pass for a period.
    """
    whole = body if totals else body[:-1]
    odd = [i for i in body if _width(table.rows[i]) > width]
    odd += [i for i in whole if table.separator in SPACES and len(table.rows[i]) < width]
    _refuse_widths(table, odd, width, len(body))


def _refuse_widths(table: Table, odd: list[int], width: int, total: int) -> None:
    if odd:
        raise ValueError(
            f"Line {table.lines[odd[0]]} has {_width(table.rows[odd[0]])} cells where {width} were "
            "expected, so we cannot tell which is which. Put quotes round any cell that has the "
            f"separator in it, and NA in any that is empty{or_skip(table.lines[odd], total)}."
        )
