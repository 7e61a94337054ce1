"""Converts a table's rows to records (a time, a symbol and numbers), one block at a time."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, repeat
from typing import Any

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType, cell_type, is_value, non_empty
from volstream.files.cells.headings import clean_text, is_time_heading
from volstream.files.cells.numbers import is_missing, parse_flag, parse_numbers
from volstream.files.columns.schema import TableSchema
from volstream.files.columns.time_reader import instants
from volstream.files.formats.sheet import Row
from volstream.files.options import DecimalMark
from volstream.files.rows.normalizer import RowNormalizer
from volstream.files.rows.skipped import (
    NO_DATE,
    NO_SYMBOL,
    NOT_A_NUMBER,
    SECOND_TABLE,
    TEXT_ROWS,
    TOO_MANY_CELLS,
    SkipCounter,
)
from volstream.files.spreadsheet import unescape_formula

# The sort key, the ISO time, the symbol or None, then the `TableSchema.value_columns`.
Record = Sequence[Any]
VALUES_FROM = 3


def read_numbers(
    cells: Sequence[str], numbers: Sequence[int], mark: DecimalMark, skipped: SkipCounter
) -> list[float | None]:
    values = parse_numbers(cells, mark)
    if not all(values):  # much faster than looking for None
        for number, cell, value in zip(numbers, cells, values, strict=True):
            if value is None and cell and not _is_missing(cell):
                skipped.add(NOT_A_NUMBER, number, cell)
    return values


_is_missing = lru_cache(maxsize=256)(is_missing)


@lru_cache(maxsize=16_384)
def _symbol(cell: str) -> str:
    return clean_text(unescape_formula(cell.replace("\0", "")))


def _joined(*parts: str) -> str:
    return " ".join(parts).strip()


class RecordReader:
    def __init__(self, schema: TableSchema, sheet_option: str | None) -> None:
        self._schema = schema
        self._value_columns = schema.value_columns
        self._only_first_table = sheet_option == "1" and schema.layout.sheet.tab is None
        self._last_dated_row = schema.layout.start
        self.other_header = 0  # the row where other headings start a second table
        self.repeated_header = 0  # the row where the same headings are repeated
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
        if keys := [map(_symbol, columns[at]) for at in schema.symbol_columns]:
            symbols = list(keys[0] if len(keys) == 1 else map(_joined, *keys))
        is_below_header = self.other_header or self.repeated_header
        if not all(times) or is_below_header or (symbols and not all(symbols)):
            keep = list(map(self._keep_row, numbers, rows, times, symbols or repeat("any")))
            numbers = list(compress(numbers, keep))
            times = list(compress(times, keep))
            symbols = symbols and list(compress(symbols, keep))
            columns = [list(compress(cells, keep)) for cells in columns]
        self._last_dated_row = numbers[-1] if numbers else self._last_dated_row
        values = [
            [bool(parse_flag(cell)) for cell in columns[at]]
            if at == schema.correction
            else read_numbers(columns[at], numbers, schema.marks[at], self.skipped)
            for at in self._value_columns
        ]
        stamps = list(filter(None, times))
        return list(zip(instants(stamps), stamps, symbols or repeat(None), *values, strict=False))

    def _keep_row(self, number: int, row: Row, time: str | None, symbol: str) -> bool:
        if not non_empty(row):
            return False
        if not time and not any(map(is_value, row)):
            self._look_for_header(number, row)
            reason = TEXT_ROWS
        elif (self.other_header or self.repeated_header) and self._is_second_table(row, time):
            reason = SECOND_TABLE
        elif time and symbol:
            self._last_dated_row = number
            return True
        else:
            reason = NO_SYMBOL if time else NO_DATE
        self.skipped.add(reason, number, self.normalizer.text(row))
        return False

    def _look_for_header(self, number: int, row: Row) -> None:
        """A header has a heading for the date, or is set apart and has one for the prices."""
        schema = self._schema
        above_dates = row[schema.times.timing.date[0]]
        is_apart = number > self._last_dated_row + 1 or not above_dates.strip()
        names_prices = cell_type(row[schema.series[0].main]) is CellType.TEXT
        if list(map(clean_text, row)) in schema.layout.header_rows:
            self.repeated_header = self.repeated_header or number
        elif (is_apart and names_prices) or (
            is_time_heading(above_dates) and len(non_empty(row)) > 1
        ):
            self.other_header = self.other_header or number

    def _is_second_table(self, row: Row, time: str | None) -> bool:
        """Rows without dates, or yearly figures, are a summary to skip. Others may be prices."""
        column = self._schema.times.timing.date[0]
        is_year = (
            len(row[column].strip()) == 4 != len(self._schema.layout.sample[column][0].strip())
        )
        if self._only_first_table or is_year:
            return True
        if time and self.other_header:
            raise self.second_table_error(self.other_header)
        return bool(self.other_header)

    def check_shifted_rows(self, rows: int) -> None:
        """Below another header, rows with too many cells belong to a wider table."""
        if not self.other_header:
            self.normalizer.check_shifted_rows(rows)
        elif self.skipped.counts[TOO_MANY_CELLS] and not self._only_first_table:
            raise self.second_table_error(self.other_header)

    def second_table_error(self, row: int) -> UserError:
        sheet = self._schema.layout.sheet
        option = "" if sheet.tab else ", or give --sheet 1 to read only the first"
        return UserError(
            f"{sheet.name} has a second table at row {row}: save each table as a file of its "
            f"own{option}."
        )
