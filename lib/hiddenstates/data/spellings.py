"""One date or time of day, as people spell it. Each reading of a date is given in ISO form."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from hiddenstates.data.numbers import tidy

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
# Japan's eras, by their initials and their names, with the year before each one's first.
_ERAS = {"t": 1911, "大正": 1911, "s": 1925, "昭和": 1925, "h": 1988, "平成": 1988}
_ERAS |= {"r": 2018, "令和": 2018}
_ERA = f"(?P<era>{'|'.join(_ERAS)})"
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
        ("day", rf"{_ERA}(?P<y>\d\d?|元)[-/.年](?P<m>\d\d?)[-/.月](?P<d>\d\d?)日?"),
        ("day", r"(?P<y>(?:19|20)\d\d)[-/ ]?(?P<ordinal>[0-3]\d\d)"),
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
    short: bool = False  # the year has two digits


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
            if len(a) == len(c) == 2:
                readings[YEAR_FIRST] = _iso(a, b, c)
            return Spelling(frequency, readings, len(c) == 2)
        if "era" in part:
            part["y"] = str(_ERAS[part["era"]] + int(part["y"].replace("元", "1")))
        if "ordinal" in part:
            day = str(np.datetime64(f"{int(part['y'])}-01-01") + (int(part["ordinal"]) - 1))
            return Spelling(frequency, {"": day if day[:4] == part["y"] else "no such day"})
        month = str(3 * int(part["q"]) - 2) if "q" in part else part.get("m", "1")
        if "name" in part and not (month := _MONTH.get(part["name"], "")):
            return None
        reading = _iso(part["y"], month, part.get("d", "1"))
        return Spelling(frequency, {"": reading}, len(part["y"]) == 2)
    return None


def split(cell: str) -> tuple[str, str]:
    """Part a date from its time of day."""
    if ":" in cell:
        cell = cell.lower() if cell.isascii() else tidy(cell)
        if match := _CLOCK.search(cell, max(cell.find(":") - 4, 0)):
            return cell[: match.start()], match[0]
    return cell, ""


def clock(text: str) -> tuple[float, float]:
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
