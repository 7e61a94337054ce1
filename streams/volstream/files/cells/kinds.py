"""What sort of thing a cell holds, before anything is known about its file."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from volstream.files.cells.dates import readings, split_stamp
from volstream.files.cells.numbers import is_missing, is_number


class Kind(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


@lru_cache(maxsize=8192)
def kind_of(cell: str) -> Kind:
    if is_number(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.EMPTY
    if stamp := split_stamp(cell):
        if readings(stamp.day):
            return Kind.DATE
        if stamp.clock is not None and not stamp.day:
            return Kind.CLOCK
    return Kind.TEXT


def is_figure(cell: str) -> bool:
    return kind_of(cell) in (Kind.NUMBER, Kind.DATE, Kind.CLOCK)


def column_kind(cells: Iterable[str]) -> Kind:
    """The commonest kind. Among numbers, one text that keeps recurring is a mark for no value."""
    cells = list(cells)
    counts = Counter(map(kind_of, cells))
    del counts[Kind.EMPTY]
    if counts[Kind.NUMBER] and len({cell for cell in cells if kind_of(cell) is Kind.TEXT}) == 1:
        del counts[Kind.TEXT]
    return counts.most_common(1)[0][0] if counts else Kind.EMPTY


def filled(row: Iterable[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]
