"""Converts the workbook on standard input to MessagePack on standard output.

It runs as a separate process with a memory limit. Calamine allocates the whole rectangle between a
sheet's first and last cells, and aborts the process if that fails: two distant cells are enough.
"""

import io
import sys
from contextlib import suppress
from datetime import timedelta
from typing import Any

import msgspec
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum


def _read(max_cells: int) -> tuple[int, dict[str, list[list[Any]]]]:
    """The number of cells, and the rows of each sheet. Stops when there are too many cells."""
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    cells, tabs = 0, {}
    for tab in workbook.sheets_metadata:
        if tab.typ == SheetTypeEnum.WorkSheet:
            sheet = workbook.get_sheet_by_name(tab.name)
            last_row, last_column = sheet.end or (0, 0)
            if (cells := cells + (last_row + 1) * (last_column + 1)) > max_cells:
                return cells, {}
            tabs[tab.name] = rows = sheet.to_python(skip_empty_area=False)
            for row in rows:
                row[:] = [str(it) if isinstance(it, timedelta) else it for it in row]
    return cells, tabs


if __name__ == "__main__":
    max_cells, max_bytes = map(int, sys.argv[1:])
    with suppress(ImportError, ValueError):  # Windows has no limits; or a lower one is already set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (max_bytes, max_bytes))
    try:
        sys.stdout.buffer.write(msgspec.msgpack.encode(_read(max_cells)))
    except CalamineError as error:
        sys.stdout.buffer.write(msgspec.msgpack.encode(str(error)))
