"""Dates as people spell them. We rewrite each spelling in ISO form, and pandas reads that.

One order of day and month must serve a whole column. pandas' own guessing would choose an order
for each cell, or from the first alone.
"""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hiddenstates.data.numbers import tidy

FREQUENCIES = ("year", "quarter", "month", "day")
SERIALS = {
    "excel": (86_400, "1899-12-30"),
    "unix": (1, "1970-01-01"),
    "unix-ms": (0.001, "1970-01-01"),
}

# English, German, French and Spanish. Any start of a name will do, if it means only one month.
_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTH = {
    name[:length]: str(month)
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"(?:[ t]|, )(\d\d?):(\d\d)(:\d\d(?:[.,]\d{1,6}0*)?)?(?: ?([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?$"
)
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b")
_YEAR = r"(?P<y>[12]\d\d\d)"
_EITHER = r"(?P<y>[12]\d\d\d|\d\d)"
_NAME = r"(?P<name>[^\W\d]{3,})"
_GAP = r"[-/., ]*"
# The first that matches gives the frequency and the parts. a, b and c are in an unknown order.
_SPELLINGS = [
    (frequency, re.compile(pattern))
    for frequency, pattern in [
        ("day", rf"{_YEAR}[-/. 年]+(?P<m>\d\d?)[-/. 月]+(?P<d>\d\d?)[.日]?"),
        ("day", r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>[12]\d\d\d|\d\d)"),
        ("day", rf"(?P<d>\d\d?){_GAP}(?:de |of )?{_NAME}{_GAP}(?:de )?{_EITHER}"),
        ("day", rf"{_NAME}{_GAP}(?P<d>\d\d?)[-/., ]+{_EITHER}"),
        ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}(?P<d>\d\d?)"),
        ("quarter", rf"{_YEAR}[-/:. ]*q(?P<q>[1-4])"),
        ("quarter", rf"q(?P<q>[1-4])[-/:. ]*{_EITHER}"),
        ("quarter", rf"(?P<q>[1-4])q[-/ ]*{_EITHER}"),
        ("month", rf"{_YEAR}(?:[-/ 年]|[- ]?m)(?P<m>\d\d?)月?"),
        ("month", rf"(?P<m>\d\d?)[-/]{_YEAR}"),
        ("month", rf"{_NAME}{_GAP}{_EITHER}"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}"),
        ("day", r"(?P<y>(?:1[5-9]|2[01])\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)"),
        ("month", r"(?P<y>(?:1[5-9]|2[01])\d\d)(?P<m>0[1-9]|1[0-2])"),
        ("year", rf"{_YEAR}(?:\.0)?"),
    ]
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"


class Spelling(NamedTuple):
    """A day, or the first day of a period, in ISO form under each order that it might have."""

    frequency: str
    readings: dict[str, str]  # the key is "" if the order is not in question


def _iso(year: str, month: str, day: str) -> str:
    if len(year) == 2:  # the latest such year that is not beyond the next
        latest = datetime.date.today().year + 1
        year = str(latest - (latest - int(year)) % 100)
    return f"{year}-{int(month):02}-{int(day):02}"


def spelling(text: str) -> Spelling | None:
    """Recognise a date that has no time of day."""
    if _ISO.fullmatch(text):
        return Spelling("day", {"": text})
    text = _FILLER.sub("", tidy(text))
    for frequency, pattern in _SPELLINGS:
        if not (match := pattern.fullmatch(text)):
            continue
        part = match.groupdict()
        if "a" in part:
            a, b, c = part["a"], part["b"], part["c"]
            readings = {DAY_FIRST: _iso(c, b, a), MONTH_FIRST: _iso(c, a, b)}
            if len(a) == len(c) == 2 and part["mark"] == "-":
                readings[YEAR_FIRST] = _iso(a, b, c)
            return Spelling(frequency, readings)
        month = str(3 * int(part["q"]) - 2) if "q" in part else part.get("m", "1")
        if "name" in part and not (month := _MONTH.get(part["name"], "")):
            return None
        return Spelling(frequency, {"": _iso(part["y"], month, part.get("d", "1"))})
    return None


def _split(cell: str) -> tuple[str, str]:
    """Part a date from its time of day."""
    if ":" in cell:
        cell = cell.lower() if cell.isascii() else tidy(cell)
        if match := _CLOCK.search(cell, max(cell.find(":") - 4, 0)):
            return cell[: match.start()], match[0]
    return cell, ""


def _clock(text: str) -> tuple[float, float]:
    """Return the seconds after midnight and the zone's offset, with NaN for a fault or no zone."""
    if not (match := _CLOCK.match(text)):
        return 0, np.nan
    hour, minute = int(match[1]), int(match[2])
    second, half, zone = float((match[3] or ":0")[1:].replace(",", ".")), match[4], match[5]
    if hour > (12 if half else 23) or minute > 59 or second >= 60:
        return np.nan, np.nan
    seconds = 3600 * (hour % 12 + 12 * (half == "p") if half else hour) + 60 * minute + second
    if not zone:
        return seconds, np.nan
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return seconds, (-60 if "-" in zone else 60) * (60 * int(digits[:2]) + int(digits[2:]))


def _by_format(cells: Sequence[str], date_format: str) -> pd.DatetimeIndex:
    if date_format in SERIALS:
        seconds, origin = SERIALS[date_format]
        counts = pd.to_numeric(pd.Series(cells), errors="coerce").astype(float) * seconds
        spans = (counts.where(counts.abs() < 7e9) * 1000).round().to_numpy()
        return pd.DatetimeIndex(np.datetime64(origin, "ms") + spans.astype("timedelta64[ms]"))
    try:
        zoned = "%z" in date_format.lower()
        return pd.to_datetime(list(cells), format=date_format, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format cannot be used ({error}); give one like '%d%m%Y'.") from None


class Column:
    """Cells that may be dates. `kinds` has the frequency of each, or "" for one that is no date."""

    def __init__(self, cells: Sequence[str], date_format: str | None) -> None:
        self.cells, self.given = cells, _by_format(cells, date_format) if date_format else None
        if self.given is not None:
            self.kinds = np.where(self.given.isna(), "", "day")
            return
        parts = np.array(list(map(_split, cells)), dtype=object).reshape(-1, 2)
        self.days, days = pd.factorize(parts[:, 0])  # so that each spelling is read only once
        self.times, self.clocks = pd.factorize(parts[:, 1])
        self.spellings = [spelling(day) or Spelling("", {}) for day in days]
        self.kinds = np.array([item.frequency for item in self.spellings], dtype=str)[self.days]

    def read(
        self, rows: np.ndarray, lines: np.ndarray, dayfirst: bool | None
    ) -> tuple[pd.DatetimeIndex, list[str]]:
        """Return the dates of some rows, and remarks on how they were read."""
        if self.given is not None:
            return self.given[rows].as_unit("us"), []
        index, order = self._days(rows, lines, dayfirst)
        seconds, offsets = np.array([_clock(text) for text in self.clocks]).T[:, self.times[rows]]
        self._refuse(np.isnan(seconds), rows, lines, "which has no such time of day; correct it")
        remarks, zoned = [order] if order else [], ~np.isnan(offsets)
        if zoned.any() and not seconds.any():  # local midnight names a day, wherever it was
            return index, [*remarks, "time zones left off"]
        remedy = "but only some times have a zone; give one to all of them, or to none"
        self._refuse(zoned != zoned[0], rows, lines, remedy)
        index += np.round(1e6 * (seconds - np.nan_to_num(offsets))).astype("timedelta64[us]")
        return (index.tz_localize("UTC"), [*remarks, "in UTC"]) if zoned[0] else (index, remarks)

    def _days(
        self, rows: np.ndarray, lines: np.ndarray, dayfirst: bool | None
    ) -> tuple[pd.DatetimeIndex, str]:
        def under(order: str) -> pd.DatetimeIndex:
            texts = [item.readings.get(order, item.readings.get("")) for item in self.spellings]
            found = pd.to_datetime(pd.Index(texts), format="%Y-%m-%d", errors="coerce")
            return pd.DatetimeIndex(found.as_unit("us")[self.days[rows]])

        used = (self.spellings[day].readings for day in np.unique(self.days[rows]))
        orders = sorted({order for readings in used for order in readings} - {""}) or [""]
        if orders != [""] and dayfirst is not None:
            orders = [DAY_FIRST if dayfirst else MONTH_FIRST]
        tried = {order: under(order) for order in orders}
        sound = [order for order in orders if not tried[order].hasnans]
        if not sound:
            order = min(orders, key=lambda order: np.sum(tried[order].isna()))
            remedy = f"which is no date{order and ' with the '}{order}; correct it"
            self._refuse(np.asarray(tried[order].isna()), rows, lines, remedy)
        # Points between the numbers are a habit of countries that put the day first.
        if sound[0] != DAY_FIRST or self.cells[rows[0]].count(".") < 2:
            for other in sound[1:]:
                remedy = (
                    f"which may have the {sound[0]} or the {other}; give dayfirst=True or False"
                )
                self._refuse(tried[sound[0]] != tried[other], rows, lines, remedy)
        return tried[sound[0]], sound[0]

    def _refuse(self, faulty: np.ndarray, rows: np.ndarray, lines: np.ndarray, why: str) -> None:
        if faulty.any():
            row = rows[faulty.argmax()]
            raise ValueError(
                f"Line {lines[row]} has {self.cells[row]!r}, {why}, or give a date_format."
            )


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
