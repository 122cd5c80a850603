"""Find the series in a table: its dates, its rows, its header and its column of values.

Titles, notes and footnotes may stand above and below the series. A line that might be an
observation is never taken for one of those.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hiddenstates.data import dates, numbers, strays
from hiddenstates.data.numbers import is_number, tidy
from hiddenstates.data.opening import Row
from hiddenstates.data.spellings import spelling
from hiddenstates.data.table import SAMPLE, Table, cell_of

Choice = str | int
_DATE_WORD = re.compile(
    r"(?:^|[\W_])(?:date|datetime|timestamp|time|period|year|quarter|month|day|datum|jahr|fecha)"
    r"(?:$|[\W_])"
)
_ABOUT = re.compile("release|format|update|zone")  # "Release date" labels a note, not a column
_QUARTER = re.compile("q|qtr|quarter|quartal|trimestre")


class Layout(NamedTuple):
    """Where the series is. `body` has the positions of its rows in the table."""

    stamps: dates.Column | None
    body: np.ndarray
    position: int
    name: str
    others: list[int]  # the other columns of numbers


def _find(argument: str, choice: Choice, above: Sequence[Row], width: int) -> list[int]:
    """Return the columns that have a given position, or a given label in the nearest row."""
    if isinstance(choice, int):
        if not 0 <= choice < width:
            raise ValueError(f"{argument} is {choice}; give a position from 0 to {width - 1}.")
        return [choice]
    for same in (str, tidy):
        for row in above:
            if found := [i for i, cell in enumerate(row) if same(cell) == same(choice) != ""]:
                return found
    return []


def _same_date(one: str, other: str) -> bool:
    """Say whether two cells name one day, or a day and its month. Two notes agree too."""
    a, b = spelling(one), spelling(other)
    if not a or not b:
        return a is b and ":" not in one + other
    length = 7 if (a.frequency, b.frequency) == ("day", "month") else 10
    return [day[:length] for day in a.readings.values()] == [
        day[:length] for day in b.readings.values()
    ]


def _joined(table: Table, used: Sequence[int]) -> list[str]:
    """Put together the parts of each date. Under "Quarter", 2 is not February."""
    parts = [table.cells(position) for position in used]
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        if any(_QUARTER.fullmatch(tidy(cell)) for cell in part[:SAMPLE]):
            part[:] = [f"Q{cell}" if cell.isdigit() else cell for cell in part]
    return [*map(" ".join, zip(*parts, strict=True))]


def _date_columns(
    table: Table, chosen: Sequence[Choice] | None, form: str | None, column: Choice | None
) -> list[int]:
    """Return the columns that together give the date, if any do."""
    head = Table(table.rows[:SAMPLE], table.lines[:SAMPLE])
    width = max(map(len, head.rows))
    if chosen is not None:
        found = [_find("dates", choice, head.rows, width) for choice in chosen]
        for choice, matches in zip(chosen, found, strict=True):
            if not matches:
                raise ValueError(f"dates has {choice!r}, which names no column; give a position.")
        return [matches[0] for matches in found]

    columns = [head.cells(position) for position in range(min(width, 500))]
    numeric = np.array([list(map(is_number, cells)) for cells in columns])
    ranks, firsts = {}, {}
    for position, cells in enumerate(columns):
        beside = numeric.sum(axis=0) > numeric[position]  # a date in a title has no value
        rows = np.flatnonzero(beside & (dates.Column(cells, form).kinds != ""))
        if not len(rows) or 4 * len(rows) < beside.sum():
            continue
        dated = [cells[row] for row in rows]
        named = any(_DATE_WORD.search(tidy(cell)) for cell in cells[: rows[0]])
        digits = numeric[position, rows].mean() > 0.5
        # Prices near 2000 are not years. Years are named, or come first and run in order.
        in_order = dated in (sorted(dated), sorted(dated, reverse=True))
        whole = len(rows) == (beside & numeric[position]).sum()
        if not digits or named or form or (in_order and whole and not numeric[:position].any()):
            ranks[position], firsts[position] = (not digits, named), head.lines[rows[0]]
    best = [position for position in ranks if ranks[position] == max(ranks.values())]
    for other in best[1:]:  # two series side by side may have the same dates only at first
        if form or not all(map(_same_date, table.cells(best[0]), table.cells(other))):
            place = _find("column", column, head.rows, width) if column is not None else []
            nearest = max((left for left in best if place and left < place[0]), default=best[0])
            raise ValueError(
                f"Line {firsts[other]} has dates in the columns at positions {best}; choose the "
                f"one that goes with your values, as in dates={nearest}."
            )
    return best[:1]


def _dated_body(table: Table, stamps: dates.Column, used: Sequence[int]) -> np.ndarray:
    """Return the dated rows, from the start of the first run that has a number."""
    dated = np.flatnonzero(stamps.kinds != "")
    for start in dated:
        if any(is_number(cell) for i, cell in enumerate(table.rows[start]) if i not in used):
            while start and stamps.kinds[start - 1]:
                start -= 1
            return dated[dated >= start]
    raise ValueError("No line has both a date and a number; check dates= and date_format=.")


def _undated_body(table: Table, insist: bool) -> np.ndarray:
    """Return every row below the header."""

    def has_value(row: Row) -> bool:
        return any(map(is_number, row)) or all(tidy(cell) in numbers.MISSING for cell in row)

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
            ", but no column holds dates that we know. Give dates= and a date_format, such as "
            "'%d%m%Y', 'excel' or 'unix'; or dates=False if there are none; or decimal=',' if this "
            "is one number."
        )
    return np.arange(start, len(table.rows))


def _header(table: Table, start: int, used: Sequence[int], numeric: Sequence[int]) -> Row:
    """Choose the row that names the columns, among all those above the series."""
    above = range(start - 1, -1, -1)
    full = [i for i in above if all(cell_of(table.rows[i], column) for column in numeric)]
    for i in full:
        label = tidy(cell_of(table.rows[i], used[0])) if used else ""
        if _DATE_WORD.search(label) and not _ABOUT.search(label):
            return table.rows[i]
    # Otherwise the names come first, and units or tickers follow with no empty line between.
    block = [i for i in full if table.lines[full[0]] - table.lines[i] == full[0] - i]
    return table.rows[block[-1 if used else 0]] if block else ()


def _choose(
    table: Table, start: int, header: Row, numeric: list[int], column: Choice | None, width: int
) -> int:
    above = table.rows[:start]
    found = numeric if column is None else _find("column", column, [header, *above[::-1]], width)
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


def find(
    table: Table, column: Choice | None, chosen: Sequence[Choice] | None, form: str | None
) -> Layout:
    """Locate the series. `chosen` has the user's columns of dates, and is empty for none."""
    if not table.rows:
        raise ValueError("The file is empty; check that the download finished.")
    used, stamps = _date_columns(table, chosen, form, column), None
    if used:
        stamps = dates.Column(_joined(table, used), form)
        body = _dated_body(table, stamps, used)
    else:
        body = _undated_body(table, insist=chosen is not None)

    # A column that starts late still counts, so look all the way down.
    spread = body[np.unique(np.linspace(0, len(body) - 1, 2 * SAMPLE).astype(int))]
    sample = [table.rows[i] for i in spread]
    width = max(map(len, sample))
    numeric = [
        i for i in range(width) if i not in used and any(is_number(cell_of(r, i)) for r in sample)
    ]
    if not numeric:
        numeric = [next((i for i in range(width) if i not in used), 0)]
    header = _header(table, body[0], used, numeric)
    if len(numeric) > 1:  # a slip would make a column of its own
        strays.refuse_shifted(table, body, numeric[0])
    position = _choose(table, body[0], header, numeric, column, max(width, len(header)))
    if position in used:
        raise ValueError(f"column is {column!r}, which holds the dates; name the values' column.")
    strays.refuse_shifted(table, body, position)
    if stamps:
        strays.refuse_strays(table, stamps, body, position)
    others = [i for i in numeric if i != position]
    return Layout(stamps, body, position, " ".join(cell_of(header, position).split()), others)
