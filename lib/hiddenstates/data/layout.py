"""Find the series in a table: its dates, its rows, its header and its column of values.

Titles, notes and footnotes may stand above and below the series. A line that might be an
observation is never taken for one of those.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hiddenstates.data import blocks, dates, stamps, strays
from hiddenstates.data.numbers import is_missing, is_number, tidy
from hiddenstates.data.opening import Row
from hiddenstates.data.table import SAMPLE, Choice, Table, cell_of, columns_named

_ABOUT = re.compile("release|format|update|zone")  # "Release date" labels a note, not a column


class Request(NamedTuple):
    """What the user has said. `dates` is empty for none, and `columns` to take the only one."""

    columns: Sequence[Choice]
    dates: Sequence[Choice] | None
    date_format: str | None
    frequency: str | None
    duplicates: str | None


class Layout(NamedTuple):
    """Where the series is. `body` has the positions of its rows in the table."""

    table: Table
    stamps: dates.Column | None
    body: np.ndarray
    header: Row
    positions: list[int]  # the columns of values
    taken: list[int]  # those, and the columns of dates
    numeric: list[int]  # every column of numbers


def _dated_body(table: Table, days: dates.Column, used: Sequence[int]) -> np.ndarray:
    """Return the dated rows, from the start of the first run that has a number."""
    dated = np.flatnonzero(days.kinds != "")
    for start in dated:
        if any(is_number(cell) for i, cell in enumerate(table.rows[start]) if i not in used):
            while start and days.kinds[start - 1]:
                start -= 1
            return dated[dated >= start]
    raise ValueError("No line has both a date and a number; check dates= and date_format=.")


def _undated_body(table: Table, insist: bool) -> np.ndarray:
    """Return every row below the header."""

    def has_value(row: Row) -> bool:
        return any(map(is_number, row)) or all(map(is_missing, row))

    start = next((i for i, row in enumerate(table.rows) if has_value(row)), None)
    if start is None:
        raise ValueError(
            f"No line has a number, and the last is {table.rows[-1][0][:60]!r}; check that this is "
            "the right file, or give its separator=."
        )
    wide = [i for i, row in enumerate(table.rows[:SAMPLE]) if sum(map(bool, row)) > 1]
    if wide and not insist:
        i = next((i for i in wide if i >= start), wide[0])
        raise ValueError(
            f"Line {table.lines[i]} has several cells, {[cell[:30] for cell in table.rows[i][:6]]}"
            f", but no column holds dates that we know. {stamps.advice(table, i)}"
            + " If this is one number, give decimal=','."
            * (table.separator == "," and is_number(",".join(table.rows[i])))
        )
    return np.arange(start, len(table.rows))


def _header(table: Table, start: int, used: Sequence[int], numeric: Sequence[int]) -> Row:
    """Choose the row that names the columns, among all those above the series."""
    above = range(start - 1, -1, -1)
    full = [i for i in above if all(cell_of(table.rows[i], column) for column in numeric)]
    for i in full:
        label = tidy(cell_of(table.rows[i], used[0])) if used else ""
        if stamps.DATE_WORD.search(label) and not _ABOUT.search(label):
            return table.rows[i]
    # Otherwise the names come first, and units or tickers follow with no empty line between.
    block = [i for i in full if table.lines[full[0]] - table.lines[i] == full[0] - i]
    return table.rows[block[-1 if used else 0]] if block else ()


def _choose(
    table: Table, start: int, header: Row, numeric: list[int], column: Choice | None, width: int
) -> int:
    above = table.rows[:start]
    named = [header, *above[::-1]]
    found = numeric if column is None else columns_named("column", column, named, width)
    if len(found) == 1:
        return found[0]

    def label(position: int) -> str:
        name = cell_of(header, position)
        if name and header.count(name) == 1:
            return repr(name)
        known = "/".join(filter(None, (cell_of(row, position)[:30] for row in above[-3:])))
        return f"{position} ({known})" if known else str(position)

    choices = found or numeric
    listed = ", ".join(map(label, choices[:45])) + ", ..." * (len(choices) > 45)
    if column is None:
        fault = f"Line {table.lines[start]} has several columns of numbers"
    else:
        fault = f"column is {column!r}, which names {'several columns' if found else 'no column'}"
    raise ValueError(f"{fault}; give column= as one of {listed}.")


def _of_frequency(
    table: Table, days: dates.Column, body: np.ndarray, wanted: str | None
) -> np.ndarray:
    kinds = days.kinds[body]
    present = ", ".join(repr(kind) for kind in dates.FREQUENCIES if kind in kinds)
    if wanted is None and (other := kinds != kinds[0]).any():
        row = body[other.argmax()]
        raise ValueError(
            f"Line {table.lines[row]} is dated {days.cells[row]!r}, and line "
            f"{table.lines[body[0]]} is dated {days.cells[body[0]]!r}; give frequency= as one of "
            f"{present}."
        )
    if wanted is not None and wanted not in kinds:
        raise ValueError(f"frequency is {wanted!r}, but the dates are spelt by {present}; omit it.")
    return np.asarray(body[kinds == (wanted or kinds[0])])


def find(table: Table, asked: Request) -> Layout:
    """Locate the series."""
    if not table.rows:
        raise ValueError("The file is empty; check that the download finished.")
    join = asked.duplicates is None  # whoever has a rule for repeated dates wants them as they are
    used, days = stamps.locate(table, asked.dates, asked.date_format, asked.columns, join)
    if days is None:
        body = _undated_body(table, insist=asked.dates is not None)
    else:
        body = _dated_body(table, days, used)
        if rows := blocks.rows_of_one(table, days, body, asked.frequency):
            return find(table.take(rows, "one table of several"), asked)

    # A column that starts late still counts, so look all the way down.
    spread = body[np.unique(np.linspace(0, len(body) - 1, 2 * SAMPLE).astype(int))]
    sample = [table.rows[i] for i in spread]
    width = max(map(len, sample))
    numeric = [
        i for i in range(width) if i not in used and any(is_number(cell_of(r, i)) for r in sample)
    ]
    if not numeric:
        numeric = [next((i for i in range(width) if i not in used), 0)]
    header, positions = _header(table, body[0], used, numeric), []
    if len(numeric) > 1:  # a slip would make a column of its own
        strays.refuse_shifted(table, body, numeric[0])
    wanted: Sequence[Choice | None] = asked.columns
    for column in wanted or [None]:
        position = _choose(table, body[0], header, numeric, column, max(width, len(header)))
        if position in used:
            raise ValueError(f"column is {column!r}, which holds the dates; name the values' one.")
        strays.refuse_shifted(table, body, position)
        if days:
            strays.refuse_strays(table, days, body, position)
        positions.append(position)
    if notes := len(table.rows) - len(body) - bool(cell_of(header, positions[0])):
        remark = f"{notes:,} line{'s' * (notes != 1)} of notes passed over"
        table = table._replace(remarks=(*table.remarks, remark))
    body = _of_frequency(table, days, body, asked.frequency) if days else body
    return Layout(table, days, body, header, positions, positions + used, numeric)
