"""Infers the type of a cell or a column from its text alone."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from volstream.files.cells.dates import parse_dates, split_timestamp
from volstream.files.cells.numbers import is_missing, is_number


class CellType(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"

    __hash__ = object.__hash__  # that of `Enum` is in Python, and every cell is counted


@lru_cache(maxsize=8192)
def cell_type(cell: str) -> CellType:
    if is_number(cell):
        return CellType.NUMBER
    if is_missing(cell):
        return CellType.EMPTY
    if stamp := split_timestamp(cell):
        if parse_dates(stamp.day):
            return CellType.DATE
        if stamp.clock is not None and not stamp.day:
            return CellType.CLOCK
    return CellType.TEXT


def is_value(cell: str) -> bool:
    return cell_type(cell) in (CellType.NUMBER, CellType.DATE, CellType.CLOCK)


def column_type(cells: Iterable[str]) -> CellType:
    """The most common type. A single text repeated among numbers marks missing values."""
    cells = list(cells)
    counts = Counter(map(cell_type, cells))
    del counts[CellType.EMPTY]
    is_mixed = counts[CellType.NUMBER] and counts[CellType.TEXT]
    if is_mixed and len({cell for cell in cells if cell_type(cell) is CellType.TEXT}) == 1:
        del counts[CellType.TEXT]
    return counts.most_common(1)[0][0] if counts else CellType.EMPTY


def non_empty(row: Iterable[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]
