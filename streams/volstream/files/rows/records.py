"""Turns a table's rows into records of a time, a symbol and numbers, a block at a time."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, repeat
from typing import Any

from volstream.errors import UserError
from volstream.files.cells.headings import names_time, tidy
from volstream.files.cells.kinds import filled, is_figure
from volstream.files.cells.numbers import is_missing, parse_numbers
from volstream.files.columns.plan import Plan
from volstream.files.columns.time_reader import instants
from volstream.files.formats.sheet import Row
from volstream.files.options import DecimalMark
from volstream.files.rows import skipped
from volstream.files.rows.squaring import Squarer
from volstream.files.spreadsheet import unguarded

# The instant to sort by, the ISO time, the symbol or None, then one of each `Plan.value_columns`.
Record = Sequence[Any]
VALUES_FROM = 3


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
