"""Find the columns that date the rows, and put each row's date in one cell."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from hiddenstates.data import dates
from hiddenstates.data.numbers import is_number, tidy
from hiddenstates.data.spellings import spelling
from hiddenstates.data.table import SAMPLE, Choice, Table, bare, cell_of, columns_named

DATE_WORD = re.compile(
    r"(?:^|[\W_])(?:date|datetime|timestamp|time|period|year|quarter|month|week|day|datum|jahr"
    r"|fecha)(?:$|[\W_])"
)
_PARTS = {
    "quarter": re.compile("q|qtr|quarter|quartal|trimestre"),
    "half": re.compile("half(?:[ _-]?year)?|semest(?:er|re)|halbjahr"),
    "month": re.compile("mm?|mo|mon|month|monat|mois|mes|period"),
    "ordinal": re.compile("doy|[jy]day|day[ _]?of[ _]?(?:the )?year|julian[ _]?(?:day)?"),
    "day": re.compile("dd?|dy|day|tag|jour|d[ií]a"),
    "time": re.compile("hh?|hr|hour|time"),
}
_CHAINS = ["month", "quarter", "ordinal", "day", "time", "month day", "ordinal time", "day time"]
_CHAINS += ["month day time", "half"]
_WEEK = re.compile(
    "(?:iso|epi|year)?[ _-]?(?:week|wk)(?:[ _]?(?:no|number))?|woche|kw|sema(?:ine|na)"
)
_FRACTION = re.compile(r"[12]\d\d\d(?:[.,]\d+)?", re.ASCII)


def _same_date(one: str, other: str) -> bool:
    """Say whether two cells name one day, or a day and its month. Two notes agree too."""
    a, b = spelling(one), spelling(other)
    if not a or not b:
        return a is b and ":" not in one + other
    length = 7 if (a.frequency, b.frequency) == ("day", "month") else 10
    return [day[:length] for day in a.readings.values()] == [
        day[:length] for day in b.readings.values()
    ]


def _in_order(cells: list[str]) -> bool:
    return cells in (sorted(cells), sorted(cells, reverse=True))


def _from_fractions(cells: list[str], months_only: bool) -> list[str] | None:
    """Read 1871.01 as a month, 1947.2 as a quarter, or 1947.25 as a time, if the steps prove it."""
    rows = [i for i, cell in enumerate(cells) if _FRACTION.fullmatch(cell)]
    years, tails = np.array([int(cells[i][:4]) for i in rows]), [cells[i][5:11] for i in rows]
    if len(rows) < 2 or not any(tail.strip("0") for tail in tails):
        return None
    whole, parts = (np.array([float(f"0{mark}{t}") for t in tails]) for mark in ("", "."))
    after = np.r_[0, whole[:-1]] == 9  # a spreadsheet has made 1871.1 of 1871.10
    readings = [(np.round(100 * parts, 4), 1), (whole + 9 * (after & (whole == 1)), 1)]
    readings += [(readings[0][0], 3)]
    if not months_only:
        readings.insert(0, (3 * whole - 2, 3))
        readings += [(np.floor(12 * parts + 0.1) + 1, 1), (np.floor(4 * parts + 0.03) * 3 + 1, 3)]
    for months, step in readings:
        steps = np.abs(np.diff(12 * years + months))
        if np.isin(months, range(1, 13)).all() and steps.min() and np.mean(steps == step) > 2 / 3:
            cells = list(cells)
            for i, year, month in zip(rows, years, months.astype(int), strict=True):
                cells[i] = f"{year}-{month:02}" if step == 1 else f"{year}Q{month // 3 + 1}"
            return cells
    return None


def _joined(table: Table, used: Sequence[int]) -> list[str]:
    """Put together the parts of each date. Under "Quarter", 2 is not February."""
    parts = [table.cells(position) for position in used]
    for part in parts if len(parts) > 1 else ():
        roles = {role for role in _PARTS for c in part[:SAMPLE] if _PARTS[role].fullmatch(bare(c))}
        part[:] = (cell.removesuffix(".0") for cell in part)
        short = [cell for cell in set(part) if cell.isdecimal() and len(cell) < 4]
        form = "Q{}" if "quarter" in roles else "{}:00" if "time" in roles else "{}"
        if "ordinal" in roles or (len(parts) == 2 and max(map(int, short), default=0) > 59):
            form = "{:0>3}"
        written = {"2": "7"} if "half" in roles else {cell: form.format(cell) for cell in short}
        part[:] = map(written.get, part, part)
    return parts[0] if len(parts) == 1 else [*map(" ".join, zip(*parts, strict=True))]


def _with_parts(table: Table, position: int, values: Collection[int]) -> list[int]:
    """Add the columns, such as a month and a day, that tell apart the rows of one date."""
    spread = range(SAMPLE, len(table.rows), 1 + len(table.rows) // (4 * SAMPLE))
    sample = table.take([*range(min(SAMPLE, len(table.rows))), *spread])
    dated = dates.Column(sample.cells(position), None).kinds != ""
    places = {
        role: i
        for row in sample.rows[: dated.argmax()]
        for i, cell in enumerate(row)
        for role, words in _PARTS.items()
        if words.fullmatch(bare(cell)) and i != position and i not in values
    }

    def used(chain: list[str]) -> list[int]:
        return [position, *(places[role] for role in chain)]

    def distinct(chain: list[str]) -> int:
        cells = np.array(_joined(sample, used(chain)), object)[dated].tolist()
        kinds = dates.Column(cells, None).kinds
        sound = kinds != "" if set(chain) <= {"month", "quarter", "half"} else kinds == "day"
        return len(set(cells)) * int(sound.mean() > 0.9)

    chains = [chain.split() for chain in _CHAINS if places.keys() >= set(chain.split())]
    return used(max([[], *chains], key=distinct) if chains and dated.any() else [])


def _detected(table: Table, form: str | None, values: Sequence[int]) -> list[int]:
    """Return the one column that looks like dates, if there is one."""
    head = table.take(range(min(SAMPLE, len(table.rows))))
    columns = [head.cells(position) for position in range(min(head.width(), 500))]
    numeric = np.array([list(map(is_number, cells)) for cells in columns])
    breaks = np.flatnonzero(~numeric.any(axis=0))  # where another table may start
    ranks, firsts = {}, {}
    for position, cells in enumerate(columns):
        beside = numeric.sum(axis=0) > numeric[position]  # a date in a title has no value
        rewritten = None if form else _from_fractions(cells, False)
        kinds = dates.Column(cells := rewritten or cells, form).kinds
        rows = np.flatnonzero(beside & (kinds != ""))
        if not len(rows) or 4 * len(rows) < beside.sum():
            continue
        named = any(DATE_WORD.search(tidy(cell)) for cell in cells[: rows[0]])
        digits = numeric[position, rows].mean() > 0.5
        # Prices near 2000 are not years. Years are named, or come first and run in order.
        runs = pairwise([0, *np.searchsorted(rows, breaks), len(rows)])
        in_order = all(_in_order([cells[row] for row in rows[a:b]]) for a, b in runs)
        whole = len(rows) == (beside & numeric[position]).sum()
        if not digits or named or form or (in_order and whole and not numeric[:position].any()):
            varies = len({cells[row] for row in rows}) > 1  # the day of the download does not
            ranks[position] = (varies, not digits, named, not rewritten)
            firsts[position] = head.lines[rows[0]]
    best = [position for position in ranks if ranks[position] == max(ranks.values())]
    for other in best[1:]:  # two series side by side may have the same dates only at first
        if form or not all(map(_same_date, table.cells(best[0]), table.cells(other))):
            nearest = max((left for left in best if values and left < values[0]), default=best[0])
            raise ValueError(
                f"Line {firsts[other]} has dates in the columns at positions {best}; choose the "
                f"one that goes with your values, as in dates={nearest}."
            )
    return best[:1]


def locate(
    table: Table, chosen: Sequence[Choice] | None, form: str | None, wanted: Sequence[Choice],
    join: bool,
) -> tuple[list[int], dates.Column | None]:  # fmt: skip
    """Give the columns that make the date, and the dates. `chosen` is empty for none."""
    head, width = table.rows[:SAMPLE], table.width()
    if chosen is None:
        values = [i for column in wanted for i in columns_named("column", column, head, width)]
        used = _detected(table, form, values)
        if used and join and not form:
            used = _with_parts(table, used[0], values)
    else:
        found = [columns_named("dates", choice, head, width) for choice in chosen]
        for choice, matches in zip(chosen, found, strict=True):
            if not matches:
                raise ValueError(f"dates has {choice!r}, which names no column; give a position.")
        used = [matches[0] for matches in found]
    if not used:
        return [], None
    cells = _joined(table, used)
    if form in (None, "%Y.%m") and (rewritten := _from_fractions(cells, bool(form))):
        cells, form = rewritten, None
    days = dates.Column(cells, form)
    for i, row in enumerate(head if "month" in days.kinds[:SAMPLE] else ()):
        if any(_WEEK.fullmatch(bare(cell_of(row, position))) for position in used):
            form = "%G %V" if len(used) > 1 else "%G-%V"
            raise ValueError(
                f"Line {table.lines[i]} calls the dates weeks, but they are spelt as months are. "
                f"If they are ISO weeks, give date_format={form!r}; if week 1 starts on the year's "
                "first Monday or Sunday, use %Y with %W or %U."
            )
    return used, days


def advice(table: Table, start: int) -> str:
    """Say how to date a table in which no dates were found."""
    for position, cell in enumerate(table.rows[start]):
        named = any(DATE_WORD.search(tidy(cell_of(row, position))) for row in table.rows[:start])
        for form, (seconds, _) in dates.SERIALS.items() if named or not position else ():
            if re.fullmatch(r"\d+(\.\d+)?", cell) and 3e8 < float(cell) * seconds < 5e9:
                name = cell_of(table.rows[start - 1], position) if start else ""
                kind = "Excel's serial numbers" if form == "excel" else "Unix times"
                return (
                    f"The column {name or position!r} looks like {kind}; if it is, give "
                    f"dates={position}, date_format={form!r}. If there are no dates, give "
                    "dates=False."
                )
    return "Give dates=False if there are none, or name their column and its date_format."
