"""Converts a table's rows to records (a time, a symbol and numbers), one block at a time."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, repeat
from typing import Any

from volstream.errors import UserError
from volstream.files.cells.cell_types import is_value, non_empty
from volstream.files.cells.headings import clean_text, is_time_heading
from volstream.files.cells.numbers import is_missing, parse_numbers
from volstream.files.columns.schema import TableSchema
from volstream.files.columns.time_reader import instants
from volstream.files.formats.sheet import Row
from volstream.files.options import DecimalMark
from volstream.files.rows.normalizer import RowNormalizer
from volstream.files.rows.skipped import NO_DATE, NO_SYMBOL, NOT_A_NUMBER, TEXT_ROWS, SkipCounter
from volstream.files.spreadsheet import unescape_formula

# The sort key, the ISO time, the symbol or None, then the `TableSchema.value_columns`.
Record = Sequence[Any]
VALUES_FROM = 3


def read_numbers(
    cells: Sequence[str], numbers: Sequence[int], mark: DecimalMark, skipped: SkipCounter
) -> list[float | None]:
    values = parse_numbers(cells, mark)
    if None in values:
        for number, cell, value in zip(numbers, cells, values, strict=True):
            if value is None and cell and not _is_missing(cell):
                skipped.add(NOT_A_NUMBER, number, cell)
    return values


_is_missing = lru_cache(maxsize=256)(is_missing)


@lru_cache(maxsize=16_384)
def _symbol(cell: str) -> str:
    return clean_text(unescape_formula(cell.replace("\0", "")))


class RecordReader:
    def __init__(self, schema: TableSchema) -> None:
        self._schema = schema
        self._value_columns = schema.value_columns
        self._second_table: int | None = None
        self.skipped = SkipCounter()
        self.normalizer = RowNormalizer(schema.layout, self.skipped)

    def read(self, first: int, rows: list[Row]) -> list[Record]:
        """`first` is the number of the first row."""
        schema = self._schema
        numbers, rows = self.normalizer.normalize(first, rows)
        if not rows:
            return []
        columns: list[Sequence[str]] = list(zip(*rows, strict=True))
        times = schema.times.read(columns)
        symbols = None
        if schema.symbol_column is not None:
            symbols = list(map(_symbol, columns[schema.symbol_column]))
        if not all(times) or self._second_table or (symbols and not all(symbols)):
            keep = list(map(self._keep_row, numbers, rows, times, symbols or repeat("any")))
            numbers = list(compress(numbers, keep))
            times = list(compress(times, keep))
            symbols = symbols and list(compress(symbols, keep))
            columns = [list(compress(cells, keep)) for cells in columns]
        values = [
            read_numbers(columns[at], numbers, schema.marks[at], self.skipped)
            for at in self._value_columns
        ]
        stamps = list(filter(None, times))
        return list(zip(instants(stamps), stamps, symbols or repeat(None), *values, strict=False))

    def _keep_row(self, number: int, row: Row, time: str | None, symbol: str) -> bool:
        layout = self._schema.layout
        if time and self._second_table:
            raise UserError(
                f"{layout.sheet.name} has a second table, with other headings, at row "
                f"{self._second_table}: save each table as a file of its own."
            )
        if time and symbol:
            return True
        if time:
            self.skipped.add(NO_SYMBOL, number, self.normalizer.text(row))
        elif any(map(is_value, row)):
            self.skipped.add(NO_DATE, number, self.normalizer.text(row))
        elif non_empty(row):
            self.skipped.add(TEXT_ROWS, number, self.normalizer.text(row))
            is_header = (
                is_time_heading(row[self._schema.times.timing.date[0]]) and len(non_empty(row)) > 1
            )
            if is_header and list(map(clean_text, row)) not in layout.header_rows:
                self._second_table = number
        return False
