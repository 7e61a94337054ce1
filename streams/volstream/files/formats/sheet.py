"""Rows of text cells: what every kind of file is turned into first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta

from volstream.errors import UserError
from volstream.files.cells.numbers import Exact

Row = list[str]


class NoTableError(UserError):
    """There is nothing here that could be prices, as on a workbook's sheet of notes."""


@dataclass(frozen=True)
class Sheet:
    name: str  # for messages
    stem: str  # the symbol of a lone series
    form: str  # in words, such as "UTF-8 text with commas"
    rows: Callable[[], Iterator[Row]]  # from the first, each time; an empty line is a row
    separator: str | None = None  # of delimited text
    tab: str | None = None  # its name in a workbook
    is_encoding_guessed: bool = False


def as_cell(value: object) -> str:
    """A typed value of a workbook or of JSON, as a cell."""
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, list | dict):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, timedelta | bool):
        return str(value)
    return value.isoformat() if isinstance(value, date | time) else str(value)
