"""Get at what a file holds, as text or as the sheets of a workbook, within a limit on its size."""

import codecs
import datetime
import io
import os
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hiddenstates.data import workbook

MAX_BYTES = 200_000_000  # for an archive or a workbook, once it is unpacked
MAX_LINES = 5_000_000
MAX_CELLS = 30_000_000

Row = tuple[str, ...]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRANGERS = {
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; download the data as CSV",
    b"PAR1": "a Parquet file; use pandas.read_parquet",
    b"<!doctype": "a web page, so perhaps the download failed; download the data as CSV",
    b"<html": "a web page, so perhaps the download failed; download the data as CSV",
    b"<?xml": "XML; download the data as CSV",
}


class Stored(str):
    """A number that a workbook held as a number, so that its decimal point is not in doubt."""


def require_size(count: int, limit: int, unit: str) -> None:
    """Refuse a file that is too large to be one series."""
    if count > limit:
        raise ValueError(
            f"The file has more than {limit:,} {unit}, which is the limit; save the dates and "
            "the one column that you need in a smaller file, or use pandas directly."
        )


def or_skip(lines: Iterable[int], total: int) -> str:
    """Offer to leave out all the faulty lines, if they are few and there would be others left."""
    faulty = sorted(set(map(int, lines)))
    few = len(faulty) <= 20 and 2 * len(faulty) <= total
    return f", or leave {'it' if len(faulty) == 1 else 'them'} out with skip={faulty}" * few


def contents(path: Any, encoding: str | None) -> str | dict[str, list[Row]]:
    """Return a file's text, or the rows of each of its sheets."""
    raw = path.read(MAX_BYTES + 1) if hasattr(path, "read") else _from_disk(path)
    require_size(len(raw), MAX_BYTES, "bytes")
    if isinstance(raw, str):
        return raw
    if raw.startswith(b"\xd0\xcf\x11\xe0"):  # .xls
        return _sheets(raw)
    if not raw.startswith(b"PK\x03\x04"):
        return _decode(raw, encoding)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile never gives more than the size that an entry declares.
            unpacked = sum(entry.file_size for entry in archive.infolist())
            require_size(unpacked, MAX_BYTES, "bytes when it is unpacked")
            names = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
            if len(names) == 1:
                return _decode(archive.read(names[0]), encoding)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise ValueError(f"The file cannot be unpacked ({error}); download it again.") from None
    if not any(name.startswith(("xl/", "content.xml")) for name in names):
        raise ValueError("The file is an archive of several files; unpack the one that you need.")
    return _sheets(raw)


def _from_disk(path: Any) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}; give a file's name, or an open file.")
    file = Path(path).expanduser()
    if "://" in str(path):
        raise ValueError(f"path is the address {path}; download the file, and give its name.")
    if not os.path.exists(file) or file.is_dir():
        raise ValueError(
            f"path is {str(path)[:200]!r}, and there is no such file; give its full name, or move "
            f"it into {Path.cwd()}."
        )
    require_size(file.stat().st_size, MAX_BYTES, "bytes")
    with file.open("rb") as stream:
        return stream.read(MAX_BYTES + 1)


def _decode(raw: bytes, encoding: str | None) -> str:
    for start, what in _STRANGERS.items():
        if raw[:100].lstrip().lower().startswith(start.lower()):
            raise ValueError(f"The file is {what}.")
    chosen = encoding or _encoding_of(raw)
    try:
        return raw.decode(chosen)
    except LookupError:
        raise ValueError(f"encoding is {encoding!r}; give a name such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not {chosen} text; give the right encoding=.") from None


def _encoding_of(raw: bytes) -> str:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = (raw[first:2000:2].count(0) for first in (0, 1))
    if abs(even - odd) > len(raw[:2000]) / 4:  # digits in UTF-16 have a zero for one byte
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    from charset_normalizer import from_bytes

    # Digits say nothing of the encoding. Nor do one or two accents, and the usual one is then best.
    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    words = any(len(run) > 3 for run in sample.translate(b" " * 128 + b"x" * 128).split())
    best = from_bytes(sample, cp_exclusion=["utf_16", "utf_16_be", "utf_16_le"]).best()
    if words and best:
        return best.encoding
    return "latin-1" if {*sample} & {0x81, 0x8D, 0x8F, 0x90, 0x9D} else "cp1252"


def _sheets(raw: bytes) -> dict[str, list[Row]]:
    sheets = workbook.sheets(raw, MAX_CELLS)
    require_size(sum(map(len, sheets.values())), MAX_LINES, "lines")
    return {name: [tuple(map(_as_text, row)) for row in rows] for name, rows in sheets.items()}


def _as_text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()
