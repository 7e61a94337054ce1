"""Recognizes numeric columns that are identifiers, codes, flags or counters, and not prices."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from volstream.files.cells.cell_types import non_empty
from volstream.files.cells.headings import is_code_heading, parse_heading
from volstream.files.cells.numbers import parse_numbers
from volstream.files.columns.layout import Layout
from volstream.files.movement import moves_like_prices

_WHOLE = re.compile(r"-?\d{1,20}")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_TICKER = re.compile(r"[A-Z]{1,4}")
_MIN_ROWS = 8
_NEAR_COLUMNS = 50


def is_code(layout: Layout, column: int, expects_codes: bool) -> bool:
    """If `expects_codes`, the table has its values in one column, so less evidence is needed."""
    heading = layout.headings[column]
    cells = [cell.strip() for cell in non_empty(layout.sample[column])]
    if is_code_heading(heading):
        return all(cell.removesuffix(".0").isalnum() for cell in cells)
    if expects_codes:  # pandas writes whole numbers as 11.0 if any is missing
        cells = [cell.removesuffix(".0") for cell in cells]
    if not cells or not all(map(_WHOLE.fullmatch, cells)):
        return False
    steps = list(pairwise(map(int, cells)))
    if len(cells) > 2 and cells[0] in ("0", "1") and all(b == a + 1 for a, b in steps):
        return True
    if parse_heading(heading).role not in ("", "label"):
        return False
    if _TICKER.fullmatch(heading) and not expects_codes:  # a peg, a policy rate, a penny stock
        return False
    if all(map(_COMPACT_DATE.fullmatch, cells)):
        return True
    if expects_codes and len(set(cells)) <= max(1, len(cells) / 3):
        return True
    if len(cells) < _MIN_ROWS:
        return False
    if len(set(cells)) == 1:
        return column in layout.constant_columns
    if set(cells) == {"0", "1"} or _is_serial_number(steps):
        return True
    # Whole numbers that jump from row to row, beside a column that moves like a price, are counts.
    jumps = all(a >= 0 for a, _ in steps) and median(abs(b - a) / (a or 1) for a, b in steps) > 0.25
    decimals = (it for it in layout.sample[:_NEAR_COLUMNS] if "." in it[0])
    return jumps and any(
        moves_like_prices(filter(None, parse_numbers(it, "point"))) for it in decimals
    )


def is_constant(layout: Layout, column: int, symbol_columns: Sequence[int]) -> bool:
    """Whether each symbol has one value in all its rows, and enough rows to tell."""
    rows = list(zip(*(layout.sample[at] for at in (column, *symbol_columns)), strict=True))
    symbols = len({row[1:] for row in rows})
    return len(set(rows)) == symbols and len(rows) >= _MIN_ROWS * symbols


def _is_serial_number(steps: list[tuple[int, int]]) -> bool:
    """It counts the rows, perhaps with gaps, or only rises by steps too small for a price."""
    counts = sum(b == a + 1 for a, b in steps) > 0.75 * len(steps)
    return counts or all(0 < b - a < a / 10_000 for a, b in steps)
