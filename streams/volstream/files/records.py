"""Turns a table's rows into records of a time, a symbol and numbers, a block at a time."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, repeat
from typing import Any

from volstream.errors import UserError
from volstream.files import skipped
from volstream.files.cells import Kind, filled, is_figure, kind_of
from volstream.files.headings import names_time, tidy
from volstream.files.layout import Layout, padded
from volstream.files.numbers import is_missing, parse_numbers
from volstream.files.options import DecimalMark
from volstream.files.plan import Plan
from volstream.files.sheet import Row
from volstream.files.spreadsheet import unguarded
from volstream.files.time_reader import instants

# The instant to sort by, the ISO time, the symbol or None, then one of each `Plan.value_columns`.
Record = Sequence[Any]
VALUES_FROM = 3


class Squarer:
    """Gives every row as many cells as there are columns, or drops it."""

    def __init__(self, layout: Layout, passed_over: skipped.Skipped) -> None:
        self._layout = layout
        self._skipped = passed_over
        self.short_rows = 0

    def square(self, first: int, rows: list[Row]) -> tuple[Sequence[int], list[Row]]:
        """Returns the rows' numbers too."""
        width = self._layout.width
        if set(map(len, rows)) == {width}:
            return range(first, first + len(rows)), rows
        numbers, kept = [], []
        for number, row in enumerate(rows, first):
            if len(row) > width and self._is_shifted(row):
                self._skipped.add(skipped.OVERLONG, number, self.text(row))
            elif filled(row):
                is_short = 1 < len(row) < width and any(self._layout.headings[len(row) :])
                self.short_rows += is_short and any(map(is_figure, row))
                numbers.append(number)
                kept.append(padded(row, width))
        return numbers, kept

    def _is_shifted(self, row: Row) -> bool:
        """As by the comma of 1,234.5 without quotes; a remark at the end shifts nothing."""
        layout = self._layout
        if extra := filled(row[layout.width :]):
            return layout.kinds[-1] is not Kind.NUMBER or kind_of(extra[0]) is not Kind.TEXT
        ends_blank = any(layout.headings) and not layout.headings[-1]
        return ends_blank and bool(row[layout.width - 1].strip())

    def text(self, row: Row) -> str:
        return (self._layout.sheet.separator or ", ").join(filled(row))

    def refuse_if_many_shifted(self, rows: int) -> None:
        if self._skipped.counts[skipped.OVERLONG] > rows / 10:
            raise UserError(
                f"{self._layout.sheet.name} has {self._skipped.describe(skipped.OVERLONG)}: a "
                "number or a name that contains the separator needs quotation marks."
            )


def read_numbers(
    cells: Sequence[str], numbers: Sequence[int], mark: DecimalMark, passed_over: skipped.Skipped
) -> list[float | None]:
    values = parse_numbers(cells, mark)
    if None in values:
        for number, cell, value in zip(numbers, cells, values, strict=True):
            if value is None and cell and not _is_missing(cell):
                passed_over.add(skipped.UNREADABLE, number, cell)
    return values


_is_missing = lru_cache(maxsize=256)(is_missing)


@lru_cache(maxsize=16_384)
def _symbol(cell: str) -> str:
    return tidy(unguarded(cell.replace("\0", "")))


class RecordReader:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._value_columns = plan.value_columns
        self._second_table: int | None = None
        self.skipped = skipped.Skipped()
        self.squarer = Squarer(plan.layout, self.skipped)

    def read(self, first: int, rows: list[Row]) -> list[Record]:
        """`first` is the number of the first row."""
        plan = self._plan
        numbers, rows = self.squarer.square(first, rows)
        if not rows:
            return []
        columns: list[Sequence[str]] = list(zip(*rows, strict=True))
        times = plan.times.read(columns)
        symbols = None
        if plan.symbol_column is not None:
            symbols = list(map(_symbol, columns[plan.symbol_column]))
        if not all(times) or self._second_table or (symbols and not all(symbols)):
            keep = list(map(self._judge, numbers, rows, times, symbols or repeat("any")))
            numbers = list(compress(numbers, keep))
            times = list(compress(times, keep))
            symbols = symbols and list(compress(symbols, keep))
            columns = [list(compress(cells, keep)) for cells in columns]
        values = [
            read_numbers(columns[at], numbers, plan.marks[at], self.skipped)
            for at in self._value_columns
        ]
        stamps = list(filter(None, times))
        return list(zip(instants(stamps), stamps, symbols or repeat(None), *values, strict=False))

    def _judge(self, number: int, row: Row, time: str | None, symbol: str) -> bool:
        layout = self._plan.layout
        if time and self._second_table:
            raise UserError(
                f"{layout.sheet.name} has a second table, with other headings, at row "
                f"{self._second_table}: save each table as a file of its own."
            )
        if time and symbol:
            return True
        if time:
            self.skipped.add(skipped.NAMELESS, number, self.squarer.text(row))
        elif any(map(is_figure, row)):
            self.skipped.add(skipped.UNDATED, number, self.squarer.text(row))
        elif filled(row):
            self.skipped.add(skipped.TEXT_ROWS, number, self.squarer.text(row))
            is_header = names_time(row[self._plan.times.where.date[0]]) and len(filled(row)) > 1
            if is_header and list(map(tidy, row)) not in layout.header_rows:
                self._second_table = number
        return False
