"""Numbers as people write them: with currency signs, thousands marks and either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from hiddenstates.data.opening import Stored

_MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", ":", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#nv", "<na>"}
    | {"nan", "nd", "none", "null", "#n/d"}
)
_NO_VALUE = re.compile(r"\*+|#[¡¿]?[\w/]+[!?]|err:\d\d\d")  # stars, and a spreadsheet's errors

_UNIT = re.compile(r"\s*((?:US|[ACR])?\$|[€£¥₹%])\s*")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_FLAGGED = re.compile(r"(\S+) +[a-z#(\[*].*")  # as in 6.0 b
_GROUPED = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{others} '])(?:\d\d\d\1|(?<=,)\d\d,)*\d\d\d)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, others in ((".", ","), (",", "."))
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPED = str.maketrans("−–—’", "---'", "\0\ufeff\u200b")


def tidy(cell: str) -> str:
    """Put a cell in lower case, with plain spaces, digits and dashes."""
    return " ".join(unicodedata.normalize("NFKC", cell).translate(_TYPED).lower().split())


def read(cell: str, mark: str) -> float | None:
    """Read one number with the given decimal mark, if it is one."""
    if (mark == "." and _PLAIN.fullmatch(cell)) or isinstance(cell, Stored):
        return float(cell)
    if not _GROUPED[mark].fullmatch(cell):
        cell = _UNIT.sub(" ", tidy(cell).upper()).strip()
        if cell.startswith("(") and cell.endswith(")"):  # as accountants write a loss
            cell = "-" + cell[1:-1]
        elif cell.endswith("-"):
            cell = "-" + cell[:-1].strip()
        cell = re.sub(r"^([+-]) ", r"\1", cell).strip()
        if not _GROUPED[mark].fullmatch(cell):
            return None
    return float(cell.translate(_TO_PLAIN[mark]))


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return bool(cell) and (read(cell, ".") is not None or read(cell, ",") is not None)


def is_missing(cell: str) -> bool:
    """Say whether a cell is a usual way to write that there is no value."""
    return (word := tidy(cell)) in _MISSING or bool(_NO_VALUE.fullmatch(word))


def _proof(cells: Iterable[str]) -> set[str]:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = {mark for mark in ".," if read(cell, mark) is not None}
            if len(marks) == 1:
                return marks
    return set()


def decimal_mark(
    cells: Sequence[str], lines: Sequence[int], neighbours: Iterable[str], continental: bool
) -> str:
    """Find a column's decimal mark from its own cells, or else from those beside it.

    Only numbers such as 1,234 and 1.234 can leave doubt. The second is taken at face value
    unless the file looks `continental`, where a point would mark thousands.
    """
    if marks := _proof(cells) or _proof(neighbours):
        return marks.pop()
    for cell, line in zip(cells, lines, strict=True):
        if ("," in cell or (continental and "." in cell)) and read(cell, ".") != read(cell, ","):
            raise ValueError(
                f"Line {line} has {cell!r}, which may be {read(cell, '.'):g} or "
                f"{read(cell, ','):g}; give decimal='.' for the first, or decimal=','."
            )
    return "."


def column(
    cells: Sequence[str], lines: Sequence[int], mark: str, missing: Collection[str]
) -> list[float]:
    """Read a whole column. `missing` has the user's own codes, which may be numbers."""
    codes = {read(code, "." if _PLAIN.fullmatch(code) else mark) for code in missing} - {None}
    values, faults = [], dict[str, int]()
    for cell, line in zip(cells, lines, strict=True):
        value = read(cell, mark) if cell else math.nan
        if value is None or value in codes or math.isinf(value):
            if value not in codes and not is_missing(cell) and tidy(cell) not in missing:
                faults.setdefault(cell, line)
            value = math.nan
        values.append(value)
    if faults:
        raise ValueError(_complaint(faults, mark))
    return values


def _complaint(faults: dict[str, int], mark: str) -> str:
    cell, line = next(iter(faults.items()))
    start = f"Line {line} has {cell[:60]!r}"
    if read(cell, mark) is None and is_number(cell):
        return f"{start}, but the decimal mark is taken to be {mark!r}; correct the line."
    if flagged := [c for c in faults if (m := _FLAGGED.fullmatch(c)) and is_number(m[1])]:
        return (
            f"Line {faults[flagged[0]]} has {flagged[0][:60]!r}, a number with a flag or a note; "
            "take those off the numbers."
        )
    if len(faults) > 10 or max(map(len, faults)) > 60:
        return f"{start}, one of {len(faults):,} cells that are not numbers; correct them."
    return (
        f"{start} among the numbers; correct it, or give missing={list(faults)} if that means that "
        "there is no value."
    ) + " If it looks garbled, give the file's encoding=." * (not cell.isascii())


def unit(cells: Sequence[str], lines: Sequence[int]) -> str:
    """Return the sign, such as $ or %, that was left off the numbers. It must be only one."""
    signs = set(_UNIT.findall("\n".join(cells))) if re.search("[$€£¥₹%]", "".join(cells)) else ()
    firsts = [next(i for i, c in enumerate(cells) if s in _UNIT.findall(c)) for s in signs]
    if "%" in signs:  # a bare 0.05 among percentages may be 5%
        firsts += [
            i for i, c in enumerate(cells) if "%" not in c and (read(c, ".") or read(c, ","))
        ][:1]
    if len(firsts) > 1:
        one, other = sorted(firsts)[:2]
        raise ValueError(
            f"Line {lines[other]} has {cells[other]!r}, in other units than {cells[one]!r}; "
            "give every value the same unit."
        )
    return str(next(iter(signs), ""))
