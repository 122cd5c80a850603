"""Read a workbook's cells with calamine, in a process of its own.

calamine lays out a sheet's whole rectangle at once, so a small file with one cell in a far corner
can take gigabytes, or end the process. This file is that process's script, and imports nothing of
ours.
"""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

MAX_MEMORY = 3_000_000_000  # bytes


def sheets(raw: bytes, most_cells: int) -> dict[str, list[list[Any]]]:
    """Return the rows of each sheet, from the first row and column."""
    import psutil

    command, pipe = [sys.executable, "-P", __file__, str(most_cells)], subprocess.PIPE
    with (
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as child,
    ):
        answer = pool.submit(child.communicate, raw)
        try:
            with suppress(psutil.NoSuchProcess):
                while not wait([answer], 0.05).done:
                    own = psutil.Process(child.pid)  # on Windows, a launcher with a child
                    if sum(p.memory_info().rss for p in [own, *own.children()]) > MAX_MEMORY:
                        child.kill()
            out, complaint = answer.result()
        finally:
            child.kill()
            wait([answer])
    if child.returncode == 1:
        fault = "".join(complaint.decode(errors="replace").strip().splitlines()[-1:])
        raise ValueError(f"The workbook cannot be read ({fault[:200]}); save it again, or as CSV.")
    if child.returncode:
        raise ValueError(
            f"The workbook is damaged, or spans more than {most_cells:,} cells, which is the "
            "limit; copy the cells that you need to a new one."
        )
    return dict(pickle.loads(out))


def _main(room: int) -> None:
    import io

    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, found = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read())), {}
    for item in book.sheets_metadata:
        if item.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(item.name)
            row, column = sheet.end or (0, 0)
            if (room := room - (row + 1) * (column + 1)) < 0:
                sys.exit(2)
            found[item.name] = sheet.to_python(skip_empty_area=False)
    pickle.dump(found, sys.stdout.buffer)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
