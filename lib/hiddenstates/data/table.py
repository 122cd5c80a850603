"""Cut a file into rows of cells, and choose its separator or its sheet."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from hiddenstates.data import dates, numbers
from hiddenstates.data.opening import MAX_CELLS, MAX_LINES, Row, require_size

SAMPLE = 300  # the rows, from the top, that decide a file's layout
SPACES = (r"\s\s+", r"\s+")  # for columns that are lined up, and not separated


class Table(NamedTuple):
    """The rows that hold something, with their line numbers, which count from 1."""

    rows: list[Row]
    lines: np.ndarray
    separator: str = ""
    sheet: str = ""

    def cells(self, position: int) -> list[str]:
        """Return one column. A row that is too short has an empty cell there."""
        return [row[position] if position < len(row) else "" for row in self.rows]


def cell_of(row: Row, position: int) -> str:
    """Return a cell, which is empty if the row is too short."""
    return row[position] if position < len(row) else ""


def _table(rows: Iterator[tuple[int, Row]], skip: Collection[int], *source: str) -> Table:
    kept, lines = [], []
    for line, row in rows:
        if any(row) and line not in skip:
            kept.append(row)
            lines.append(line)
    return Table(kept, np.array(lines, dtype=int), *source)


def _rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    stream = io.StringIO(text, newline=None)
    if separator in SPACES:
        for line, words in enumerate(stream, 1):
            yield line, tuple(word.strip('"') for word in re.split(separator, words.strip()))
        return
    reader, line = csv.reader(stream, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            # A note in quotes may run over several lines, but not over lines of data.
            if reader.line_num > line and re.search(
                rf"\n[^\n{separator}]*\d[^\n{separator}]*[{separator}] *[-+$]?\d", "\n".join(row)
            ):
                raise csv.Error("a quotation mark is not closed")
            yield line, tuple(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {line} cannot be split into cells ({error}); correct it.") from None


def _dated_rows(rows: list[Row], date_format: str | None) -> int:
    """Count the rows that have a date and a number. A date that is only digits counts less."""
    rows = [row[:50] for row in rows[:SAMPLE]]
    kinds = iter(dates.Column([cell for row in rows for cell in row], date_format).kinds)
    score = 0
    for row in rows:
        found = [cell for cell, kind in zip(row, kinds, strict=False) if kind]
        others = sum(map(numbers.is_number, row))
        if others and not all(map(numbers.is_number, found)):
            score += 2
        elif found and others > 1:
            score += 1
    return score


def _best(scores: dict[str, int]) -> str:
    return max(scores, key=scores.__getitem__)


def _separator(text: str, date_format: str | None, decimal: str | None) -> str:
    head = text[:200_000]

    def sample(separator: str) -> list[Row]:
        rows: list[Row] = []
        try:
            rows.extend(islice((row for _, row in _rows(head, separator) if any(row)), SAMPLE))
        except ValueError:  # the rows before the fault still count
            return rows
        return rows

    def scores(separators: Collection[str], score: Callable[[list[Row]], int]) -> dict[str, int]:
        return {separator: score(samples[separator]) for separator in separators}

    samples = {separator: sample(separator) for separator in ("\t", ";", "|", ",", *SPACES)}
    dated = scores(samples, lambda rows: _dated_rows(rows, date_format))
    # Without dates, a comma may be a decimal mark and a space may mark thousands.
    lone = sum(len(row) == 1 and numbers.is_number(row[0]) for row in samples[";"])
    if max(dated.values()) > lone or (max(dated.values()) and decimal != ","):
        return _best(dated)
    numeric = scores(samples, lambda rows: sum(any(map(numbers.is_number, row)) for row in rows))
    if decimal != "," and numeric[","] >= max(numeric.values()):
        return ","
    return _best(numeric)


def from_text(
    text: str,
    separator: str | None,
    date_format: str | None,
    decimal: str | None,
    skip: Collection[int],
) -> Table:
    """Split text at the separator that makes most rows of dates and numbers."""
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    require_size(max(text.count("\n"), text.count("\r")), MAX_LINES, "lines")
    if not separator:
        separator = _separator(text, date_format, decimal)
    separator = SPACES[1] if separator == " " else separator
    require_size(text.count(" " if separator in SPACES else separator), MAX_CELLS, "cells")
    return _table(_rows(text, separator), skip, separator)


def from_sheets(
    sheets: dict[str, list[Row]], sheet: str | None, date_format: str | None, skip: Collection[int]
) -> Table:
    """Take the named sheet, or the only one that holds a series."""
    tables = {name: _table(enumerate(rows, 1), skip, "", name) for name, rows in sheets.items()}
    if sheet is not None:
        names = [name for name in tables if numbers.tidy(name) == numbers.tidy(sheet)]
    else:
        names = [name for name in tables if _dated_rows(tables[name].rows, date_format) > 2]
        names = names or [name for name in tables if tables[name].rows] or list(tables)[:1]
    if len(names) != 1:
        choices = ", ".join(map(repr, names or tables))
        fault = "Several sheets may hold a series" if sheet is None else f"sheet is {sheet!r}"
        raise ValueError(f"{fault}; give sheet= as one of {choices}.")
    return tables[names[0]]
