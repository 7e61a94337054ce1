"""Rows with too few cells or too many."""

from collections.abc import Sequence

from volstream.errors import UserError
from volstream.files.cells.kinds import Kind, filled, is_figure, kind_of
from volstream.files.columns.layout import Layout, padded
from volstream.files.formats.sheet import Row
from volstream.files.rows import skipped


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
