"""Read one series from a file as it was downloaded or saved (chapter 21)."""

import os
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiddenstates.data import layout, numbers, opening, table
from hiddenstates.data.dates import FREQUENCIES, SERIALS, Column, absent
from hiddenstates.data.layout import Choice, Layout
from hiddenstates.data.table import Table


def read_series(
    path: Any,
    *,
    column: Choice | None = None,
    dates: Choice | Sequence[Choice] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    frequency: str | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] = (),
    skip: Iterable[int] = (),
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    quiet: bool = False,
) -> pd.Series:
    r"""Read a series from a text file or an Excel workbook, and say what was found (chapter 21).

    Try it with the path alone. It finds the encoding, the separator, the header, the dates and
    the decimal mark. If the file can be read in two ways, the error names the line and the
    argument that settles it.

    It neither adds nor fills rows. A year, quarter or month is dated by its first day. Times
    with zones are put in UTC, unless all are at midnight and so are only dates. A year of two
    digits is the latest such year up to next year, unless the file's order shows otherwise. Signs
    such as ``$`` and ``%`` are left off, with no change of scale. A file may have 200 MB when
    unpacked, 5 million lines and 30 million cells.

    Parameters
    ----------
    path : str, path or open file
        Text, an ``.xlsx`` workbook, or a zip archive of one text file.
    column : str or int, optional
        The values' column, by its name in any letter case, or its position from 0.
    dates : str, int, list or False, optional
        The dates' column, or several to be joined, such as a year and a month. False for none.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Dates with points, as in 01.02.2024, are taken so.
    date_format : str, optional
        A ``strptime`` format for an unusual spelling, or ``"excel"``, ``"unix"`` or
        ``"unix-ms"`` for serial numbers.
    frequency : {"year", "quarter", "month", "day"}, optional
        Which rows to take from a file that mixes them.
    duplicates : {"first", "last"}, optional
        Which line to believe when two give different values for one date.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : list, optional
        More words or numbers that mean "no value". An empty cell, dots, dashes, NA, N/A, #N/A,
        ND, NaN, null and None always do.
    skip : list of int, optional
        Lines to leave out, numbered from 1 as an editor shows them.
    sheet, separator, encoding : str, optional
        The workbook's sheet; or the character between cells, and the text's encoding.
    quiet : bool, default False
        Do not print the line that says what was found.

    Returns
    -------
    pandas.Series
        Floats by date, oldest first, with NaN for missing. Without dates, in the file's order.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Datum;Kurs\n03.01.2024;1,0919\n02.01.2024;.\n")
    >>> hs.read_series(file, quiet=True).tolist()
    [nan, 1.0919]
    """
    for name, value, choices in [
        ("dayfirst", dayfirst, (True, False)),
        ("frequency", frequency, FREQUENCIES),
        ("duplicates", duplicates, ("first", "last")),
        ("decimal", decimal, (".", ",")),
    ]:
        if value is not None and value not in list(choices):
            raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}.")
    _require_text(date_format=date_format, sheet=sheet, separator=separator, encoding=encoding)
    if date_format is not None and "%" not in date_format and date_format not in SERIALS:
        raise ValueError(f"date_format is {date_format!r}; give one like '%d/%m/%Y', or 'excel'.")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n^]\\'):
        raise ValueError(f"separator is {separator!r}; give one character, such as ';'.")
    if column is not None:
        column = _listed("column", [column], (str, Integral), "a name or a position")[0]
    chosen: list[Choice] | None = None if dates is None else []
    if dates is not None and dates is not False:
        chosen = _listed("dates", dates, (str, Integral), "a name, a position, a list or False")
    codes = {numbers.tidy(str(c)) for c in _listed("missing", missing, (str, Real), "words")}
    omitted = set(_listed("skip", skip, (Integral,), "line numbers"))

    held = opening.contents(path, encoding)
    if isinstance(held, str):
        rows = table.from_text(held, separator, date_format, decimal, omitted)
    else:
        rows = table.from_sheets(held, sheet, date_format, omitted)
    place = layout.find(rows, column, chosen, date_format)

    remarks = [f"sheet {rows.sheet!r}"] if rows.sheet else []
    if notes := len(rows.rows) - len(place.body) - bool(place.name):
        remarks.append(f"{_count(notes, 'line')} of notes passed over")
    if place.stamps:
        place = place._replace(body=_of_frequency(rows, place.stamps, place.body, frequency))
    series = _values(rows, place, decimal, codes, remarks)
    if place.stamps:
        series.index, how = place.stamps.read(place.body, rows.lines, dayfirst)
        remarks += how
        series = _in_order(series, rows.lines[place.body], duplicates, remarks)
    else:
        series = _with_blanks(series, rows.lines[place.body], omitted, "" in codes)
    if series.isna().all():
        raise ValueError(f"The column {series.name!r} has no values; give another column=.")
    if not quiet:
        print(_report(path, series, remarks))
    return series


def _require_text(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None and not isinstance(value, str):
            raise TypeError(f"{name} is {value!r}; give it as text.")


def _listed(name: str, value: Any, kinds: tuple[type, ...], wanted: str) -> list[Any]:
    items = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, kinds):
            raise TypeError(f"{name} has {item!r}; give {wanted}.")
    return [int(item) if isinstance(item, Integral) else item for item in items]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _of_frequency(rows: Table, stamps: Column, body: np.ndarray, wanted: str | None) -> np.ndarray:
    kinds = stamps.kinds[body]
    present = ", ".join(repr(kind) for kind in FREQUENCIES if kind in kinds)
    if wanted is None and (other := kinds != kinds[0]).any():
        row = body[other.argmax()]
        raise ValueError(
            f"Line {rows.lines[row]} is dated {stamps.cells[row]!r}, and line "
            f"{rows.lines[body[0]]} is dated {stamps.cells[body[0]]!r}; give frequency= as one of "
            f"{present}."
        )
    if wanted is not None and wanted not in kinds:
        raise ValueError(f"frequency is {wanted!r}, but the dates are spelt by {present}; omit it.")
    return np.asarray(body[kinds == (wanted or kinds[0])])


def _values(
    rows: Table, place: Layout, decimal: str | None, codes: set[str], remarks: list[str]
) -> pd.Series:
    whole, lines = rows.cells(place.position), rows.lines[place.body].tolist()
    cells, top = [whole[i] for i in place.body], place.body[: table.SAMPLE]
    if decimal is None:
        beside = (cell for i in top for j in place.others for cell in rows.rows[i][j : j + 1])
        dotted = bool(place.stamps and place.stamps.cells[top[0]].count(".") > 1)
        decimal = numbers.decimal_mark(cells, lines, beside, dotted or rows.separator == ";")
    values = numbers.column(cells, lines, decimal, codes)
    if decimal == ",":
        remarks.append("decimal commas")
    if sign := numbers.unit(cells, lines):
        remarks.append(f"{sign} left off")
    return pd.Series(values, dtype=float, name=place.name or None)


def _in_order(
    series: pd.Series, lines: np.ndarray, duplicates: str | None, remarks: list[str]
) -> pd.Series:
    """Keep one row for each date, and put the oldest first."""
    if (repeats := series.index.duplicated("last" if duplicates == "last" else "first")).any():
        if duplicates is None:
            believed, found = series[~repeats][series.index].to_numpy(), series.to_numpy()
            if (clash := ~np.isclose(believed, found, rtol=0, atol=0, equal_nan=True)).any():
                i = int(clash.argmax())
                raise ValueError(
                    f"Lines {lines[(series.index == series.index[i]).argmax()]} and {lines[i]} "
                    f"give {believed[i]} and {found[i]} for {_stamp(series.index[i])}; give "
                    "duplicates='first' or 'last'. If the date takes two columns, list them in "
                    "dates=."
                )
        remarks.append(f"{_count(repeats.sum(), 'repeated date')} dropped")
        series = series[~repeats]
    if not series.index.is_monotonic_increasing:
        remarks.append("reversed" if series.index.is_monotonic_decreasing else "sorted by date")
    series = series.sort_index().rename_axis("date")
    index = pd.DatetimeIndex(series.index)
    count, step = absent(index)
    if count:
        remarks.append(f"no row for {_count(count, step)}")
    weekend = series[index.day_of_week > 4]
    if step == "day" and len(weekend) and weekend.isna().all():
        remarks.append("every weekend missing")
    return series


def _with_blanks(series: pd.Series, lines: np.ndarray, skip: set[int], fill: bool) -> pd.Series:
    """Without dates, an empty line may be an empty cell, and dropping it would shift the rest."""
    wanted = np.setdiff1d(np.arange(lines[0], lines[-1] + 1), list(skip))
    if len(wanted) > len(lines) and not fill:
        line = np.setdiff1d(wanted, lines)[0]
        raise ValueError(
            f"Line {line} is empty, and there are no dates to say if a value is missing; give "
            f"missing=[''] if one is, or skip=[{line}]."
        )
    return series.set_axis(lines).reindex(wanted).reset_index(drop=True)


def _stamp(moment: Any) -> str:
    return str(moment).removesuffix("+00:00").removesuffix(" 00:00:00")


def _report(path: Any, series: pd.Series, remarks: list[str]) -> str:
    file = path if isinstance(path, str | os.PathLike) else getattr(path, "name", "")
    parts = [_count(len(series), "value") + (f" of {series.name!r}" if series.name else "")]
    if isinstance(series.index, pd.DatetimeIndex):
        parts.append(f"{_stamp(series.index[0])} to {_stamp(series.index[-1])}")
    else:
        parts.append("no dates")
    line = "; ".join([", ".join([*parts, f"{series.isna().sum():,} missing"]), *remarks])
    return f"{os.path.basename(str(file))}: {line}." if file else f"{line}."
