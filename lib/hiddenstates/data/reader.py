"""Read a series from a file as it was downloaded or saved (chapter 21).

docs/reader.md lists the steps, and what each one decides.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiddenstates.data import across, comments, layout, numbers, opening, panels, table, values
from hiddenstates.data.dates import FREQUENCIES, SERIALS
from hiddenstates.data.layout import Layout, Request
from hiddenstates.data.table import Choice, Table

NAME = (str, Integral)


def read_series(
    path: Any,
    *,
    column: Choice | Sequence[Choice] | None = None,
    where: Mapping[Any, str | int] | None = None,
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
) -> Any:
    r"""Read a series from a text file or a workbook, and say what was found (chapter 21).

    Try it with the path alone. It finds the encoding, the separator, the header, the dates and
    the decimal mark. If the file can be read in two ways, the error names the line and the
    argument that settles it. Periods may run across the columns, and a date may take several.

    It neither adds nor fills rows. A year, quarter or month is dated by its first day. Times
    with zones are put in UTC, unless all are at midnight and so are only dates. A year of two
    digits is the latest such year up to next year, unless the file's order shows otherwise. Signs
    such as ``$`` and ``%`` are left off, with no change of scale. A file may have 200 MB when
    unpacked, 5 million lines and 30 million cells.

    Parameters
    ----------
    path : str, path or open file
        Text, a workbook (``.xlsx``, ``.xls`` or ``.ods``), or a zip archive of one text file.
    column : str, int or list, optional
        The values' column, by its name in any letter case, or its position from 0. A list gives a
        frame. If the file names its series down the side, give those names.
    where : dict, optional
        Which rows to take from a panel, as in ``{"country": "Peru"}``.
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
        More words or numbers that mean "no value". An empty cell, dots, dashes, stars, NA, N/A,
        ND, NaN, null, None and a spreadsheet's errors always do.
    skip : list of int, optional
        Lines to leave out, numbered from 1 as an editor shows them.
    sheet, separator, encoding : str, optional
        The workbook's sheet; or the character between cells, and the text's encoding.
    quiet : bool, default False
        Do not print the line that says what was found.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        Floats by date, oldest first, with NaN for missing. Without dates, in the file's order.

    Warns
    -----
    RuntimeWarning
        If a value may be a code such as -999, or a count of the rows, or if the rows may belong to
        several series. The values are left as the file has them.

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
    columns = _listed("column", [] if column is None else column, NAME, "a name or a position")
    if column is not None and not columns:
        raise ValueError("column is an empty list; name at least one.")
    if not isinstance(where := {} if where is None else where, Mapping):
        raise TypeError(f"where is {where!r}; give a dictionary, as in {{'country': 'Peru'}}.")
    keys = _listed("where", list(where), NAME, "columns' names or positions")
    cells = _listed("where", list(where.values()), NAME, "one cell for each column")
    chosen: list[Choice] | None = None if dates is None else []
    if dates is not None and dates is not False:
        chosen = _listed("dates", dates, NAME, "a name, a position, a list or False")
    codes = {numbers.tidy(str(c)) for c in _listed("missing", missing, (str, Real), "words")}
    omitted = set(_listed("skip", skip, (Integral,), "line numbers"))

    held = opening.contents(path, encoding)
    if isinstance(held, str):
        rows = table.from_text(held, separator, date_format, decimal, omitted)
    else:
        rows = table.from_sheets(held, sheet, date_format, omitted)
    rows = comments.without_labels(comments.without_comments(rows))
    rows = panels.select(rows, dict(zip(keys, map(str, cells), strict=True)))

    asked, frames, remarks = Request(columns, chosen, date_format, frequency, duplicates), [], []
    for place, name in _layouts(rows, asked):
        frame, said, doubts = values.read(place, dayfirst, duplicates, decimal, codes)
        frames.append(frame.set_axis([name], axis=1) if name else frame)
        remarks += said
        for doubt in filter(None, doubts):
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    found = pd.concat(frames, axis=1, sort=True)
    if not quiet:
        print(_report(path, found, list(dict.fromkeys(remarks))))
    if np.iterable(column) and not isinstance(column, str):
        return found
    return found.iloc[:, 0].rename(found.columns[0] or None)


def _layouts(rows: Table, asked: Request) -> list[tuple[Layout, str]]:
    """Find the columns that were asked for, or each series that is named down the side."""
    keys = [panels.key_named(rows, column) for column in asked.columns]
    if keys and all(keys):
        return [
            (_layouts(panels.select(rows, key), asked._replace(columns=[]))[0][0], name)
            for key in keys
            for name in key.values()
        ]
    open_to_it = asked.dates is None and not asked.columns
    if open_to_it and (long := across.lengthwise(rows, asked.date_format)):
        rows, asked = long, asked._replace(dates=[long.width() - 2], columns=[long.width() - 1])
    return [(layout.find(rows, asked), "")]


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


def _report(path: Any, found: pd.DataFrame, remarks: list[str]) -> str:
    file = path if isinstance(path, str | os.PathLike) else getattr(path, "name", "")
    names = ", ".join(repr(name) for name in found if name)
    parts = [values.counted(len(found), "value") + f" of {names}" * bool(names)]
    if isinstance(found.index, pd.DatetimeIndex):
        parts.append(f"{values.stamp(found.index[0])} to {values.stamp(found.index[-1])}")
    else:
        parts.append("no dates")
    line = "; ".join([", ".join([*parts, f"{found.isna().sum().sum():,} missing"]), *remarks])
    return f"{os.path.basename(str(file))}: {line}." if file else f"{line}."
