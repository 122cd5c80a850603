"""Cut a file into rows of cells, and choose its separator or its sheet."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from hiddenstates.data import dates, numbers
from hiddenstates.data.opening import MAX_CELLS, MAX_LINES, Row, require_size

SAMPLE = 300  # the rows, from the top, that decide a file's layout
SPACES = (r"\s\s+", r"\s+")  # for columns that are lined up, and not separated


Choice = str | int  # a column's name or position
_TOUCHING = re.compile(r"-?[\d.]+ -?\d+\.\d\d?")
MARK = re.compile(r"^\s*(?:[#%!]+|//)")  # what a comment starts with


class Table(NamedTuple):
    """The rows that hold something, with their line numbers, which count from 1."""

    rows: list[Row]
    lines: np.ndarray
    separator: str = ""
    remarks: tuple[str, ...] = ()  # for the report
    empty: tuple[int, ...] = ()  # the lines that hold nothing

    def cells(self, position: int) -> list[str]:
        """Return one column. A row that is too short has an empty cell there."""
        return [row[position] if position < len(row) else "" for row in self.rows]

    def width(self) -> int:
        """Count the columns, near the top."""
        return max(map(len, self.rows[:SAMPLE]), default=0)

    def take(self, rows: Sequence[int], remark: str = "") -> "Table":
        """Keep some rows."""
        kept, remarks = [self.rows[i] for i in rows], (*self.remarks, *filter(None, [remark]))
        return self._replace(rows=kept, lines=self.lines[np.array(rows, int)], remarks=remarks)


def cell_of(row: Row, position: int) -> str:
    """Return a cell, which is empty if the row is too short."""
    return row[position] if position < len(row) else ""


def bare(cell: str) -> str:
    """Tidy a label, and take off the mark of a comment."""
    return numbers.tidy(MARK.sub("", cell))


def columns_named(argument: str, choice: Choice, above: Sequence[Row], width: int) -> list[int]:
    """Return the columns that have a given position, or a given label in the nearest row."""
    if isinstance(choice, int):
        if not 0 <= choice < width:
            raise ValueError(f"{argument} is {choice}; give a position from 0 to {width - 1}.")
        return [choice]
    for same in (str, numbers.tidy, bare):
        for row in above:
            if found := [i for i, cell in enumerate(row) if same(cell) == same(choice) != ""]:
                return found
    return []


def is_comment(text: str) -> bool:
    """Say whether a line or a first cell starts a comment. #N/A and %5 do not."""
    if not MARK.match(text):
        return False
    first = re.split(r"[\s,;|]", text.strip(), maxsplit=1)[0]
    return not (numbers.is_missing(first) or numbers.is_number(first))


def _table(rows: Iterator[tuple[int, Row]], skip: Collection[int], separator: str) -> Table:
    kept, lines, empty = [], [], []
    for line, row in rows:
        if line not in skip and any(row):
            kept.append(row)
            lines.append(line)
        elif line not in skip:
            empty.append(line)
    return Table(kept, np.array(lines, dtype=int), separator, empty=tuple(empty))


def cut(line: str, separator: str) -> Row:
    """Cut one line, taking quotation marks off its cells."""
    cells = re.split(separator, line.strip()) if separator in SPACES else line.split(separator)
    return tuple(cell.strip().strip('"') for cell in cells)


def _rows(text: str, separator: str, skip: Collection[int]) -> Iterator[tuple[int, Row]]:
    """Cut each line into cells. A comment stays whole, and a line to be skipped is not read."""
    lines, comments = enumerate(io.StringIO(text, newline=None), 1), {}

    def plain() -> Iterator[str]:
        for number, words in lines:
            if is_comment(words):
                comments[number] = (words.strip(),)
            yield "\n" if number in comments or number in skip else words

    if separator in SPACES:
        for line, words in enumerate(plain(), 1):
            yield line, comments.get(line) or cut(words, separator)
        return
    reader, line = csv.reader(plain(), delimiter=separator, skipinitialspace=True), 1
    mark = re.escape(separator)
    try:
        for row in reader:
            # A note in quotes may run over several lines, but not over lines of data.
            if reader.line_num > line and re.search(
                rf"\n[^\n{mark}\d]*\d[^\n{mark}]*{mark} *[-+$]?\d", "\n".join(row)
            ):
                raise csv.Error("a quotation mark is not closed")
            yield line, comments.get(line) or tuple(map(str.strip, row))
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


def _sample(text: str, separator: str, skip: Collection[int]) -> list[Row]:
    """Cut the first rows, and keep those that have a number."""
    rows: list[Row] = []
    with suppress(ValueError):  # the rows before the fault still count
        cells = (row for _, row in _rows(text, separator, skip) if any(row))
        rows.extend(islice((row for row in cells if not is_comment(row[0])), SAMPLE))
    return [row for row in rows if any(map(numbers.is_number, row))]


def _separator(text: str, form: str | None, decimal: str | None, skip: Collection[int]) -> str:
    samples = {mark: _sample(text[:500_000], mark, skip) for mark in ("\t", ";", "|", ",", *SPACES)}
    lone = sum(len(row) == 1 for row in samples[";"])
    # Commas are common within cells, and these marks are not.
    most = max(sum(len(row) > 1 for row in samples[mark]) for mark in "\t;|")
    if most and most >= 0.8 * len(samples[","]):
        del samples[","]
    # Figures that fill their column leave only one space before them.
    wide, narrow = ({len(row) for row in samples[mark][1:]} for mark in SPACES)
    joined = (_TOUCHING.fullmatch(cell) for row in samples[SPACES[0]] for cell in row)
    if len(narrow) == 1 < len(wide) or any(joined):
        del samples[SPACES[0]]
    dated = {mark: _dated_rows(rows, form) for mark, rows in samples.items()}
    # Without dates, a comma may be a decimal mark and a space may mark thousands.
    if max(dated.values()) > lone or (max(dated.values()) and decimal != ","):
        return max(dated, key=dated.__getitem__)

    def merit(mark: str) -> tuple[int, int, bool]:
        clean = sum(all(map(numbers.is_number, filter(None, row))) for row in samples[mark])
        return len(samples[mark]), clean, mark == "," != decimal

    return max(samples, key=merit)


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
        separator = _separator(text, date_format, decimal, skip)
    separator = SPACES[1] if separator == " " else separator
    require_size(text.count(" " if separator in SPACES else separator), MAX_CELLS, "cells")
    return _table(_rows(text, separator, skip), skip, separator)


def from_sheets(
    sheets: dict[str, list[Row]], sheet: str | None, date_format: str | None, skip: Collection[int]
) -> Table:
    """Take the named sheet, or the only one that holds a series."""
    tables = {name: _table(enumerate(rows, 1), skip, "") for name, rows in sheets.items()}
    if sheet is not None:
        names = [name for name in tables if numbers.tidy(name) == numbers.tidy(sheet)]
    else:
        names = [name for name in tables if _dated_rows(tables[name].rows, date_format) > 2]
        names = names or [name for name in tables if tables[name].rows] or list(tables)[:1]
    if len(names) != 1:
        choices = ", ".join(map(repr, names or tables))
        fault = "Several sheets may hold a series" if sheet is None else f"sheet is {sheet!r}"
        raise ValueError(f"{fault}; give sheet= as one of {choices}.")
    return tables[names[0]]._replace(remarks=(f"sheet {names[0]!r}",))
