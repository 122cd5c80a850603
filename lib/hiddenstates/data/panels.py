"""Files that stack several series, with a column to say whose each row is."""

import re
from collections.abc import Mapping
from itertools import accumulate

import numpy as np
import pandas as pd

from hiddenstates.data.layout import Layout
from hiddenstates.data.numbers import is_number, tidy
from hiddenstates.data.stamps import DATE_WORD
from hiddenstates.data.table import SAMPLE, Choice, Table, cell_of, columns_named

_WHOSE = re.compile(
    r"(?:^|[\W_])(?:country|region|state|city|geo|location|area|entity|station|site|firm|company"
    r"|ticker|symbol|permno|gvkey|currency|series|indicator|variable|id|name|iso\d?c?|land|pays|país)"
    r"(?:$|[\W_])"
)


def key_named(table: Table, column: Choice) -> dict[Choice, str]:
    """Give the selection that `column` stands for, if it names some rows and not a column."""
    wanted = str(column).casefold()
    for i, row in enumerate(table.rows if isinstance(column, str) and column else ()):
        for position in (j for j, cell in enumerate(row) if cell.casefold() == wanted):
            below = (cell_of(other, position) for other in table.rows[i : i + SAMPLE])
            is_key = any(map(is_number, row)) and not any(map(is_number, below))
            return {position: row[position]} if is_key else {}
    return {}


def _keys(cells: list[str]) -> list[str]:
    """Repeat each name down its rows, if a spreadsheet has written it only on the first."""
    names = list(filter(None, cells))
    if len(set(names)) < len(names) or 2 * len(names) > len(cells):
        return cells
    return list(accumulate(cells, lambda last, cell: cell or last, initial=""))[1:]


def select(table: Table, where: Mapping[Choice, str]) -> Table:
    """Keep the rows above the data, and those that have the given cells."""
    for name, value in where.items() if table.rows else ():
        head = table.rows[:SAMPLE]
        if not (found := columns_named("where", name, head, table.width())):
            raise ValueError(f"where has {name!r}, which names no column; give a position.")
        cells = _keys(table.cells(found[0]))
        numbered = (i for i, row in enumerate(head) if cells[i] and any(map(is_number, row)))
        start = next(numbered, 0)
        start = next(numbered, start + 1) if _heads(table, start, value, found[0]) else start
        known = dict.fromkeys(cells[start:])
        if not (same := {cell for cell in known if tidy(cell) == tidy(value)}):
            choices = ", ".join(map(repr, list(known)[:30])) + ", ..." * (len(known) > 30)
            raise ValueError(f"where has {value!r}, which is in no row; give one of {choices}.")
        table = table.take([i for i, cell in enumerate(cells) if i < start or cell in same])
    return table


def _heads(table: Table, i: int, value: str, position: int) -> bool:
    """Say whether a row with numbers is a header all the same, as one of years is."""
    row = table.rows[i]
    years = sum(bool(re.fullmatch(r"[12]\d\d\d|0?\d|1[012]", cell)) for cell in row)
    return years == sum(map(is_number, row)) > 2 and tidy(row[position]) != tidy(value)


def doubt(place: Layout, index: pd.Index, settled: bool) -> str:
    """Refuse a panel, or describe what may be one. If `settled`, repeated dates have a rule."""
    table, repeats = place.table, int(index.duplicated().sum())
    names = {i: cell_of(place.header, i) for i in range(table.width()) if i not in place.taken}
    whose = [i for i, name in names.items() if _WHOSE.search(tidy(name))]
    others = [i for i in names if not DATE_WORD.search(tidy(names[i]))]
    keys, left = pd.DataFrame({"date": index}), repeats
    for i in dict.fromkeys(whose + (others if 5 * repeats >= len(index) else [])):
        cells = np.array(_keys(table.cells(i)), object)[place.body]
        if not repeats and len(set(cells)) == len(cells):  # it only labels the rows
            continue
        wider = keys.assign(**{str(i): cells})
        few = len(set(cells)) <= len(cells) / 2 or i in whose or not is_number(cells[0])
        if few and len(set(cells)) > 1 and (wider.duplicated().sum() < left or not repeats):
            keys, left = wider, int(wider.duplicated().sum())
            if not left:
                break
    if keys.shape[1] == 1 or 2 * left > repeats:
        return ""
    found = [int(key) for key in keys.columns[1:]]
    labels = [names[i] if names[i] and place.header.count(names[i]) == 1 else i for i in found]
    rows = keys.iloc[:, 1:].drop_duplicates()
    words = (
        f"The file holds {len(rows):,} series, which the column {' and '.join(map(repr, labels))} "
        f"tells apart ({', '.join('/'.join(row)[:40] for row in rows.to_numpy()[:6])}"
        f"{', ...' * (len(rows) > 6)}); to take one, give "
        f"where={dict(zip(labels, rows.iloc[0], strict=True))}."
    )
    if repeats and (not settled or set(found) & set(whose)):
        raise ValueError(words)
    return words
