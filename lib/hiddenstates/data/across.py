"""Turn a table whose periods run across the columns into one with a row for each value."""

import re
from collections import Counter
from itertools import accumulate

import numpy as np

from hiddenstates.data import dates, strays
from hiddenstates.data.numbers import is_number, tidy
from hiddenstates.data.opening import Row
from hiddenstates.data.spellings import spelling
from hiddenstates.data.table import SAMPLE, SPACES, Table, cell_of

_DRESSED = re.compile(r"^(?:x|y|yr)(?=\d{4}$)| \[yr\d{4}\w*\]$")  # as in X2016 and 2016 [YR2016]
_FLAG = re.compile(
    r"(?: ?[.*†]| ?\(\w+\.?\)| ?\[[\w ]+\]| \d/|(?<=\d) ?[efpr])+$"
)  # as in 2023 (p)
_TWELVE = [str(month) for month in range(1, 13)]


def _plain(cell: str) -> str:
    return _FLAG.sub("", _DRESSED.sub("", tidy(cell)[:99]))


def _seasons(row: Row) -> dict[int, str]:
    """Find the cells that name a month or a quarter, and no year."""
    words = [re.sub(r"^(?:qtr|quarter) ?", "q", _plain(cell)) for cell in row]
    if (months := [word.lstrip("0") for word in words[1:13]]) == _TWELVE:
        return {position: f"M{month}" for position, month in enumerate(months, 1)}
    read = {i: spelling(f"2000 {word}") for i, word in enumerate(words) if word[:1].isalpha()}
    for frequency in ("month", "quarter"):  # a row of months may end with their quarters
        found = {i: words[i] for i, day in read.items() if day and day.frequency == frequency}
        if len(found) >= 3:
            return found
    return {}


def _periods(row: Row, above: Row, form: str | None) -> dict[int, str]:
    """Find the cells that name a period, perhaps under a row of years."""
    years: Row = tuple(accumulate(above, lambda last, cell: cell or last, initial=""))[1:]
    cells = list(row if form else map(_plain, row))
    for i, season in _seasons(row).items():
        cells[i] = f"{cell_of(years, i)} {season}"
    kinds = dates.Column(cells, form).kinds
    found = {i: cells[i] for i in np.flatnonzero(kinds != "").tolist()}
    alike = Counter(kinds[list(found)]).most_common(1)
    if not alike or alike[0][1] < 2 or len(set(found.values())) < len(found):
        return {}
    if all(map(is_number, found.values())):  # prices near 2000 are not years
        steps = np.diff([float(re.sub(r"\D", "", cell)) for cell in found.values()])
        return found if len(steps) > 1 and 1 <= abs(np.median(steps)) <= steps.size + 10 else {}
    return found


def _year_column(rows: list[Row], width: int) -> tuple[int, str] | None:
    """Find a column among the first few that dates most of the rows, and say by what."""
    for position in range(width):
        kinds = dates.Column([cell_of(row, position) for row in rows], None).kinds
        if 2 * np.count_nonzero(kinds) >= len(rows):
            return position, str(kinds[kinds != ""][0])
    return None


def _is_data(row: Row) -> bool:
    return sum(is_number(cell) or bool(spelling(cell)) for cell in row[:50]) > 1


def _refuse_lost(line: int, header: dict[int, str], places: dict[int, str], seasons: bool) -> None:
    """Refuse a period that would be left out, or would get the wrong year."""
    for i, cell in header.items():
        word = _plain(cell)
        between = min(places) < i < max(places) and word and not spelling(f"2000 {word}")
        like = between or (i > min(places) and re.fullmatch(r"[12]\d\d\d\b\D*", word))
        if like and i not in places and not strays.TOTAL.fullmatch(word):
            raise ValueError(
                f"Line {line} has {cell[:60]!r} among the periods; spell it as the others are, or "
                "take out its column."
            )
    days = [day.readings[""] for name in places.values() if (day := spelling(f"2000 {name}"))]
    if seasons and days not in (sorted(days), sorted(days, reverse=True)):
        raise ValueError(
            f"Line {line} has periods that run past December, so each row covers two years; move "
            "them into rows of one calendar year, or give column= to take one of them."
        )


def lengthwise(table: Table, form: str | None) -> Table | None:
    """Give rows of labels, a date and a value, if a row of periods heads the table."""
    for top, header in enumerate(table.rows[:SAMPLE]):
        periods = _periods(header, table.rows[top - 1] if top else (), form)
        if places := periods or _seasons(header):
            break
        if top and all(_is_data(row) for row in table.rows[top - 1 : top + 1]):
            return None
    else:
        return None
    below = [i for i in range(top + 1, len(table.rows)) if table.rows[i] != header]
    body = [i for i in below if any(is_number(cell_of(table.rows[i], j)) for j in places)]
    if not body:
        return None
    if table.separator in SPACES and min(places) == 0 and not periods:  # no name over the years
        header, places = ("", *header), {i + 1: name for i, name in places.items()}
    first = min(places)
    down = _year_column([table.rows[i] for i in body[:SAMPLE]], first or 1)
    if (down and down[1]) != (None if periods else "year"):
        return None
    strays.refuse_ragged(table, body, len(header), max(places) + 1 < len(header))
    sample = [table.rows[k] for k in body[:SAMPLE]]
    filled = {i: c for i, c in enumerate(header) if any(is_number(cell_of(r, i)) for r in sample)}
    _refuse_lost(table.lines[top], filled, places, not periods)
    # Years may run across, and their months down the side.
    yearly = first == 1 and len(body) <= 20 and all(map(str.isdecimal, places.values()))
    side = _seasons(("", *(table.rows[i][0] for i in body))) if yearly else {}
    body, first = ([body[k - 1] for k in side], 0) if side else (body, first)
    if down:
        forms = [f"{cell_of(table.rows[i], down[0])} @" for i in body]
    else:
        forms = [f"@ {season}" for season in side.values()] or ["@"] * len(body)

    def labels(row: Row) -> Row:
        return tuple(cell_of(row, i) for i in range(first))

    name = table.rows[body[0]][0] if first and len(body) == 1 and periods else "value"
    rows = [(*labels(header), "date", name)] + [
        (*labels(table.rows[k]), date.replace("@", period), cell_of(table.rows[k], i))
        for k, date in zip(body, forms, strict=True)
        for i, period in places.items()
    ]
    lines = np.r_[table.lines[top], table.lines[body].repeat(len(places))]
    return Table(rows, lines, remarks=(*table.remarks, "periods read across"))
