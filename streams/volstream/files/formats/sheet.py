"""Rows of text cells: the common form to which every file format is converted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from volstream.errors import UserError
from volstream.files import limits
from volstream.files.cells.numbers import NumericCell

Row = list[str]


class NoTableError(UserError):
    """The sheet has no table of prices, like a workbook's sheet of notes."""


@dataclass(frozen=True)
class Sheet:
    name: str  # for messages
    stem: str  # the symbol, if there is a single series
    form: str  # the format in words, such as "UTF-8 text with commas"
    rows: Callable[[], Iterator[Row]]  # each call starts at the first row; an empty line is a row
    separator: str | None = None  # of delimited text
    tab: str | None = None  # its name in a workbook
    is_encoding_guessed: bool = False

    def all_rows(self) -> list[Row]:
        """Every row, in memory. The limit counts the cells as if all rows had the same width."""
        rows, width = [], 1
        for row in self.rows():
            rows.append(row)
            width = max(width, len(row))
            limits.CELLS.check(self.name, width * len(rows))
        return rows


def as_cell(value: object) -> str:
    """Convert a typed value from a workbook or JSON to a text cell."""
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, list | dict):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumericCell(repr(value).removesuffix(".0"))
    return str(value)
