"""A column of dates. `spellings` rewrites each in ISO form, and pandas reads that.

One order of day and month must serve a whole column. pandas' own guessing would choose an order
for each cell, or from the first alone.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hiddenstates.data import spellings
from hiddenstates.data.opening import or_skip
from hiddenstates.data.spellings import DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Spelling

FREQUENCIES = ("year", "quarter", "month", "day")
SERIALS = {
    "excel": (86_400, "1899-12-30"),
    "unix": (1, "1970-01-01"),
    "unix-ms": (0.001, "1970-01-01"),
}
_SWAPPED = (
    "which is spelt unlike other dates, and they are out of order, as when a spreadsheet swaps "
    "the days and months that it can; go back to the file as it was downloaded"
)


def _by_format(cells: Sequence[str], date_format: str) -> pd.DatetimeIndex:
    if date_format in SERIALS:
        seconds, origin = SERIALS[date_format]
        counts = pd.to_numeric(pd.Series(cells), errors="coerce").astype(float) * seconds
        spans = (counts.where(counts.abs() < 7e9) * 1000).round().to_numpy()
        return pd.DatetimeIndex(np.datetime64(origin, "ms") + spans.astype("timedelta64[ms]"))
    if re.search("%[UVW]", date_format) and not re.search("%[aAuw]", date_format):
        first = 7 if "%U" in date_format else 1  # a week is dated by its first day
        cells, date_format = [f"{cell} {first}" for cell in cells], f"{date_format} %u"
    try:
        zoned = "%z" in date_format.lower()
        return pd.to_datetime(list(cells), format=date_format, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format cannot be used ({error}); give one like '%d%m%Y'.") from None


def _ordered(index: pd.DatetimeIndex) -> bool:
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def _closer(one: pd.DatetimeIndex, other: pd.DatetimeIndex) -> bool:
    """Say whether one reading takes shorter steps than another, on the rows that both can read."""
    both = np.logical_and(one.notna(), other.notna())
    lengths = [np.abs(np.diff(i[both].to_numpy()).astype(float)).sum() for i in (one, other)]
    return bool(lengths[0] < lengths[1])


def _in_centuries(index: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, list[str]]:
    """Move years of two digits back by whole centuries, if that puts the dates in order."""
    if _ordered(index):
        return index, []
    years = np.unwrap(index.year.to_numpy(), period=100)
    back = index.year.to_numpy() - years
    back -= back[years.argmax()]
    moved = index
    for count in np.unique(back) if 0 < back.max() < 1000 else ():
        moved = moved.where(back != count, index - pd.DateOffset(years=int(count)))
    return (moved, ["centuries from the order"]) if _ordered(moved) else (index, [])


class Column:
    """Cells that may be dates. `kinds` has the frequency of each, or "" for one that is no date."""

    def __init__(self, cells: Sequence[str], date_format: str | None) -> None:
        self.cells, self.given = cells, _by_format(cells, date_format) if date_format else None
        self.date_format = date_format
        if self.given is not None:
            self.kinds = np.where(self.given.isna(), "", "day")
            return
        parts = np.array(list(map(spellings.split, cells)), dtype=object).reshape(-1, 2)
        self.days, days = pd.factorize(parts[:, 0])  # so that each spelling is read only once
        self.times, self.clocks = pd.factorize(parts[:, 1])
        self.spellings = [spellings.spelling(day) or Spelling("", {}) for day in days]
        self.kinds = np.array([item.frequency for item in self.spellings], dtype=str)[self.days]

    def read(
        self, rows: np.ndarray, lines: np.ndarray, dayfirst: bool | None
    ) -> tuple[pd.DatetimeIndex, list[str]]:
        """Return the dates of some rows, and remarks on how they were read."""
        if self.given is not None:
            index = self.given[rows].as_unit("us")
            return _in_centuries(index) if "%y" in str(self.date_format) else (index, [])
        index, remarks = self._days(rows, lines, dayfirst)
        seconds, offsets = np.array([*map(spellings.clock, self.clocks)]).T[:, self.times[rows]]
        self._refuse(np.isnan(seconds), rows, lines, "which has no such time of day; correct it")
        zoned = ~np.isnan(offsets)
        if zoned.any() and not seconds.any():  # local midnight names a day, wherever it was
            return index, [*remarks, "time zones left off"]
        remedy = "but only some times have a zone; give one to all of them, or to none"
        self._refuse(zoned != zoned[0], rows, lines, remedy)
        index += np.round(1e6 * (seconds - np.nan_to_num(offsets))).astype("timedelta64[us]")
        return (index.tz_localize("UTC"), [*remarks, "in UTC"]) if zoned[0] else (index, remarks)

    def _days(
        self, rows: np.ndarray, lines: np.ndarray, dayfirst: bool | None
    ) -> tuple[pd.DatetimeIndex, list[str]]:
        used = [self.spellings[day] for day in np.unique(self.days[rows])]
        order, index = self._one_order(used, rows, lines, dayfirst)
        short = all(item.short for item in used)
        if order and not _ordered(index):
            plain = np.array(["" in item.readings for item in self.spellings])[self.days[rows]]
            if (index.day[plain] <= 12).all():
                self._refuse(plain, rows, lines, _SWAPPED)
        if used[0].frequency == "month":
            self._refuse_false_months(index, short, rows, lines)
        index, remarks = _in_centuries(index) if short else (index, [])
        return index, [order, *remarks] if order else remarks

    def _one_order(
        self, used: list[Spelling], rows: np.ndarray, lines: np.ndarray, dayfirst: bool | None
    ) -> tuple[str, pd.DatetimeIndex]:
        """Find the one order of day, month and year that reads every row, or refuse."""

        def under(order: str) -> pd.DatetimeIndex:
            texts = [item.readings.get(order, item.readings.get("")) for item in self.spellings]
            found = pd.to_datetime(pd.Index(texts), format="%Y-%m-%d", errors="coerce")
            return pd.DatetimeIndex(found.as_unit("us")[self.days[rows]])

        orders = sorted({order for item in used for order in item.readings} - {""}) or [""]
        if orders != [""] and dayfirst is not None:
            orders = [DAY_FIRST if dayfirst else MONTH_FIRST]
        tried = {order: under(order) for order in orders}
        faults = {order: np.asarray(index.isna()) for order, index in tried.items()}
        best = min(set(orders) - {YEAR_FIRST}, key=lambda order: (faults[order].sum(), order))
        # Nearly any 13/03/24 could be in 2013. That counts if it sets the dates as close together.
        if YEAR_FIRST in orders and _closer(tried[best], tried[YEAR_FIRST]):
            orders.remove(YEAR_FIRST)
        if not (sound := [order for order in orders if not faults[order].any()]):
            remedy = f"which is no date{best and ' with the '}{best}; correct it"
            self._refuse(faults[best], rows, lines, remedy)
        order, dotted = sound[0], self.cells[rows[0]].count(".") > 1
        for other in sound[1:]:
            # Points between the numbers are a habit of countries that put the day first.
            if other != MONTH_FIRST or not dotted:
                remedy = f"which may have the {order} or the {other}; give dayfirst=True or False"
                remedy += ", or a date_format" * (other == YEAR_FIRST)
                self._refuse(tried[order] != tried[other], rows, lines, remedy)
        return order, tried[order]

    def _refuse_false_months(
        self, index: pd.DatetimeIndex, short: bool, rows: np.ndarray, lines: np.ndarray
    ) -> None:
        """Refuse days, quarters and financial years that are spelt as months would be."""
        year, month = index.year.to_numpy(), index.month.to_numpy()
        if year.min() == year.max():
            return
        leaps = (np.diff(year) != 0) & (np.diff(month) == 0)
        named = bool(re.search("[a-z]", self.cells[rows[0]].lower()))
        if short and leaps.mean() >= 0.5 and (year % 100 <= 31).all():
            doubt = "which may be a day and not a year; write the years in full"
        elif not named and ((year + 1) % 100 == month).all():
            doubt = "which may be a financial year and not a month; keep only its first year"
        elif not named and {1, 4} < set(month) <= {1, 2, 3, 4}:
            doubt = "which may be a quarter and not a month; write quarters as in 2024Q1"
        else:
            return
        self._refuse(np.ones(len(rows), bool), rows, lines, f"{doubt}, or give a date_format")

    def _refuse(self, faulty: np.ndarray, rows: np.ndarray, lines: np.ndarray, why: str) -> None:
        if faulty.any():
            row = rows[faulty.argmax()]
            if why.endswith("correct it"):
                why += or_skip(lines[rows[faulty]], len(set(lines[rows])))
            raise ValueError(f"Line {lines[row]} has {self.cells[row]!r}, {why}.")


def absent(index: pd.DatetimeIndex) -> tuple[int, str]:
    """Count the steps of a regular calendar that have no row, and name the step."""
    if len(index) < 3 or (index != index.normalize()).any():
        return 0, ""
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    months, steps = np.diff(days.astype("datetime64[M]")).astype(int), np.diff(days).astype(int)
    for unit, size in [("year", 12), ("quarter", 3), ("month", 1)]:
        if np.median(steps) >= 28 * size and months.min() == size and not (months % size).any():
            return int(months.sum() // size - len(months)), unit
    if steps.min() == 1 and np.is_busday(days).all():
        return int(np.busday_count(days[0], days[-1]) - len(steps)), "weekday"
    for unit, size in [("week", 7), ("day", 1)]:
        if steps.min() == size and not (steps % size).any():
            return int(steps.sum() // size - len(steps)), unit
    return 0, ""
