"""Choose one table from a file that has several, one below another."""

from itertools import pairwise

import numpy as np

from hiddenstates.data import dates
from hiddenstates.data.numbers import is_missing, is_number
from hiddenstates.data.opening import Row
from hiddenstates.data.table import Table


def _is_header(row: Row) -> bool:
    return not all(map(is_missing, row[1:]))


def _starts(table: Table, stamps: dates.Column, body: np.ndarray) -> list[int]:
    """Find the places in `body` where a title or a new header has come between two rows."""
    above, starts = set(table.rows[: body[0]]), [0]
    seen = dict(zip(map(stamps.cells.__getitem__, body[::-1]), body[::-1], strict=True))
    for k in np.flatnonzero(np.diff(body) > 1) + 1:
        gap, last, row = table.rows[body[k - 1] + 1 : body[k]], body[k - 1], body[k]
        if any(is_number(cell) for line in gap for cell in line[1:]):
            continue
        again = seen[stamps.cells[row]] < row or stamps.kinds[row] != stamps.kinds[last]
        if not above.issuperset(gap) and (again or any(map(_is_header, gap))):
            starts.append(int(k))
    return starts


def rows_of_one(
    table: Table, stamps: dates.Column, body: np.ndarray, frequency: str | None
) -> list[int] | None:
    """Give the rows of the table that has this frequency, or nothing if there is only one table."""
    if body[-1] - body[0] < len(body) or len(starts := _starts(table, stamps, body)) == 1:
        return None
    parts = np.split(body, starts[1:])
    edges = [0, *(part[-1] + 1 for part in parts[:-1]), len(table.rows)]
    spans = [range(*pair) for pair in pairwise(edges)]
    kinds = [str(stamps.kinds[part[0]]) for part in parts]
    fitting = [k for k, part in enumerate(parts) if frequency in (None, *set(stamps.kinds[part]))]

    def rows(k: int) -> list[int]:
        """A table with a title alone has the first one's header."""
        headed = not k or any(map(_is_header, table.rows[edges[k] : parts[k][0]]))
        return [*range(0 if headed else body[0]), *spans[k]]

    def remedy(k: int) -> str:
        if kinds.count(kinds[k]) == 1:
            return f"frequency={kinds[k]!r}"
        others = np.setdiff1d(np.arange(len(table.rows)), rows(k))
        runs = np.split(others, np.flatnonzero(np.diff(others) > 1) + 1)
        ranges = (f"*range({table.lines[r[0]]}, {table.lines[r[-1]] + 1})" for r in runs)
        return f"skip=[{', '.join(ranges)}]"

    if len(fitting) == 1:
        return rows(fitting[0])
    choices = (
        f"{remedy(k)} for the one from line {table.lines[parts[k][0]]}"
        + f" ({table.rows[edges[k]][0][:60]!r})" * bool(k and table.rows[edges[k]][0])
        for k in (fitting or range(len(parts)))[:12]
    )
    raise ValueError(f"The file has {len(parts)} tables; give {', or '.join(choices)}.")
