"""Take out what a program wrote round the data: comment lines, and pandas' labels."""

import re

from hiddenstates.data.numbers import is_number
from hiddenstates.data.opening import Row
from hiddenstates.data.table import MARK, SAMPLE, SPACES, Table, cut, is_comment


def _names(row: Row, separator: str, width: int, freely: bool) -> Row:
    """Cut a comment into as many names as there are columns, if it can be."""
    ways = [cut(row[0], separator) if separator else row]
    if freely:
        ways += [cut(MARK.sub("", row[0]), other) for other in (separator or ",", ",", *SPACES)]
        ways = ways[separator in SPACES :]
    return next((way for way in ways if len(way) == width and not any(map(is_number, way))), ())


def without_comments(table: Table) -> Table:
    """Drop every comment, but for one above the data that names the columns."""
    marked = {i for i, row in enumerate(table.rows) if is_comment(row[0])}
    plain = (i for i in range(len(table.rows)) if i not in marked)
    start = next((i for i in plain if any(map(is_number, table.rows[i]))), None)
    if start is None:  # then the marks belong to the data
        if not (marked and table.separator):
            return table
        rows = [cut(row[0], table.separator) if len(row) == 1 else row for row in table.rows]
        return table._replace(rows=rows)
    rows, headless = list(table.rows), marked >= set(range(start))
    for i in sorted(marked & set(range(start)), reverse=True)[:SAMPLE]:
        if names := _names(rows[i], table.separator, len(rows[start]), headless):
            rows[i] = names
            marked.remove(i)
            break
    kept = [i for i in range(len(rows)) if i not in marked]
    return table._replace(rows=rows).take(kept, "comments passed over" * bool(marked))


def without_labels(table: Table) -> Table:
    """Drop the numbers 0, 1, ... that pandas gives to rows and to columns that have no names."""
    if len(table.rows) < 2:
        return table
    header, *rows = table.rows
    # R's write.table leaves the labels' place out of the header.
    short = table.separator in (*SPACES, "\t") and len(header) + 1 == len(rows[0])
    if not short and not re.fullmatch(r"|Unnamed: 0", header[0]):
        return table
    if len(rows) > 1 and rows[0][0] in ("0", "1"):  # R counts from 1
        counts = enumerate(rows, int(rows[0][0]))
        if all(row[0] == str(count) and len(row) > 1 for count, row in counts):
            named = [("", *header) if short else header, *rows]
            table = table._replace(rows=[("", *row[1:]) for row in named])
    if not short and rows[0][0] and header[1:] == tuple(map(str, range(len(header) - 1))):
        return table.take(range(1, len(table.rows)))
    return table
