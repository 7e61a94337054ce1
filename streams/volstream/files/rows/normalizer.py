"""Handles rows with too few or too many cells."""

from collections.abc import Sequence

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType, cell_type, is_value, non_empty
from volstream.files.columns.layout import Layout, padded
from volstream.files.formats.sheet import Row
from volstream.files.rows.skipped import TOO_MANY_CELLS, SkipCounter


class RowNormalizer:
    """Pads each row to the number of columns, and drops rows whose cells are shifted."""

    def __init__(self, layout: Layout, skipped: SkipCounter) -> None:
        self._layout = layout
        self._skipped = skipped
        self.short_rows = 0

    def normalize(self, first: int, rows: list[Row]) -> tuple[Sequence[int], list[Row]]:
        """Return the numbers of the rows that are kept, and those rows."""
        width = self._layout.width
        if set(map(len, rows)) == {width}:
            return range(first, first + len(rows)), rows
        numbers, kept = [], []
        for number, row in enumerate(rows, first):
            if len(row) > width and self._is_shifted(row) and any(map(is_value, row)):
                self._skipped.add(TOO_MANY_CELLS, number, self.text(row))
            elif non_empty(row):
                is_short = 1 < len(row) < width and any(self._layout.headings[len(row) :])
                self.short_rows += is_short and any(map(is_value, row))
                numbers.append(number)
                kept.append(padded(row, width))
        return numbers, kept

    def _is_shifted(self, row: Row) -> bool:
        """An unquoted 1,234.5 shifts the cells after it; a comment at the end does not."""
        layout = self._layout
        if extra := non_empty(row[layout.width :]):
            return (layout.types[-1], cell_type(extra[0])) != (CellType.NUMBER, CellType.TEXT)
        ends_blank = any(layout.headings) and not layout.headings[-1]
        return ends_blank and bool(row[layout.width - 1].strip())

    def text(self, row: Row) -> str:
        return (self._layout.sheet.separator or ", ").join(non_empty(row))

    def check_shifted_rows(self, rows: int) -> None:
        if self._skipped.counts[TOO_MANY_CELLS] > rows / 10:
            raise UserError(
                f"{self._layout.sheet.name} has {self._skipped.describe(TOO_MANY_CELLS)}: a "
                "number or a name that contains the separator needs quotation marks."
            )
