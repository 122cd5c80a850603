"""Read the values and the dates that a layout points to, and put them in order."""

from typing import Any

import numpy as np
import pandas as pd

from hiddenstates.data import doubts, numbers, panels
from hiddenstates.data.dates import absent
from hiddenstates.data.layout import Layout
from hiddenstates.data.opening import or_skip
from hiddenstates.data.table import SAMPLE, cell_of


def counted(number: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def stamp(moment: Any) -> str:
    """Write a time, or only its date if it is at midnight."""
    return str(moment).removesuffix("+00:00").removesuffix(" 00:00:00")


def read(
    place: Layout,
    dayfirst: bool | None,
    duplicates: str | None,
    decimal: str | None,
    codes: set[str],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Give a frame, remarks on how it was read, and doubts about it."""
    table, lines = place.table, place.table.lines[place.body]
    remarks, doubted, columns = list(table.remarks), [], []
    for position in place.positions:
        cells = [cell_of(table.rows[i], position) for i in place.body.tolist()]
        columns.append(found := _column(place, cells, decimal, codes, remarks))
        doubted.append(doubts.sentinels(found, lines))
        doubted.append("" if place.stamps else doubts.count(cells, found, lines))
    names = [" ".join(cell_of(place.header, position).split()) for position in place.positions]
    frame = pd.DataFrame(np.column_stack(columns), columns=names)
    if place.stamps:
        frame.index, how = place.stamps.read(place.body, table.lines, dayfirst)
        remarks += how
        doubted.append(panels.doubt(place, frame.index, duplicates is not None))
        frame = _in_order(frame, lines, duplicates, remarks)
    else:
        frame = _with_blanks(frame, lines, table.empty, "" in codes)
    for name in frame.columns[frame.isna().all()]:
        raise ValueError(f"The column {name or None!r} has no values; give another column=.")
    return frame, remarks, doubted


def _column(
    place: Layout, cells: list[str], decimal: str | None, codes: set[str], remarks: list[str]
) -> np.ndarray:
    table, top, lines = place.table, place.body[:SAMPLE], place.table.lines[place.body].tolist()
    if decimal is None:
        beside = (cell_of(table.rows[i], j) for i in top for j in place.numeric)
        dotted = bool(place.stamps and place.stamps.cells[top[0]].count(".") > 1)
        decimal = numbers.decimal_mark(cells, lines, beside, dotted or table.separator == ";")
    found = numbers.column(cells, lines, decimal, codes)
    if decimal == ",":
        remarks.append("decimal commas")
    if sign := numbers.unit(cells, lines):
        remarks.append(f"{sign} left off")
    return np.array(found)


def _in_order(
    frame: pd.DataFrame, lines: np.ndarray, duplicates: str | None, remarks: list[str]
) -> pd.DataFrame:
    """Keep one row for each date, and put the oldest first."""
    if (repeats := frame.index.duplicated("last" if duplicates == "last" else "first")).any():
        if duplicates is None:
            _refuse_clash(frame, frame[~repeats].loc[frame.index].to_numpy(), lines)
        remarks.append(f"{counted(repeats.sum(), 'repeated date')} dropped")
        frame = frame[~repeats]
    if not frame.index.is_monotonic_increasing:
        remarks.append("reversed" if frame.index.is_monotonic_decreasing else "sorted by date")
    frame = frame.sort_index().rename_axis("date")
    index = pd.DatetimeIndex(frame.index)
    count, step = absent(index)
    if count:
        remarks.append(f"no row for {counted(count, step)}")
    weekend = frame[index.day_of_week > 4]
    if step == "day" and len(weekend) and weekend.isna().all(axis=None):
        remarks.append("every weekend missing")
    return frame


def _refuse_clash(frame: pd.DataFrame, believed: np.ndarray, lines: np.ndarray) -> None:
    found = frame.to_numpy()
    if not (clash := (believed != found) & ~(np.isnan(believed) & np.isnan(found))).any():
        return
    i, j = np.argwhere(clash)[0]
    remedy = "give duplicates='first' or 'last'"
    if clash.any(axis=1).sum() > max(frame.index.nunique(), 2):  # too many to be corrections
        remedy = (
            "most dates repeat so. If the date takes several columns, list them in dates=, with "
            "their date_format"
        )
    raise ValueError(
        f"Lines {lines[(frame.index == frame.index[i]).argmax()]} and {lines[i]} give "
        f"{believed[i, j]} and {found[i, j]} for {stamp(frame.index[i])}; {remedy}."
    )


def _with_blanks(
    frame: pd.DataFrame, lines: np.ndarray, empty: tuple[int, ...], fill: bool
) -> pd.DataFrame:
    """Without dates, an empty line may be an empty cell, and dropping it would shift the rest."""
    inside = [line for line in empty if lines[0] < line < lines[-1]]
    if inside and not fill:
        raise ValueError(
            f"Line {inside[0]} is empty, and there are no dates to say if a value is missing; give "
            f"missing=[''] if one is{or_skip(inside, 2 * len(lines))}."
        )
    return frame.set_axis(lines).reindex(sorted([*lines, *inside])).reset_index(drop=True)
