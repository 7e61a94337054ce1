"""Finds a table whose identifier changes part of the way through, although no date repeats."""

import math
from itertools import groupby, pairwise
from operator import itemgetter

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType, non_empty
from volstream.files.cells.headings import is_code_heading, parse_heading
from volstream.files.cells.numbers import parse_number
from volstream.files.columns.schema import TableSchema
from volstream.files.options import Notify
from volstream.files.rows.price_table import SAMPLE_ROWS

LARGE_DIFFERENCE = 0.2  # between two prices: more likely two instruments than one
_MIN_ROWS_EACH = 3


def check_identifiers(schema: TableSchema, notify: Notify, holds_returns: bool) -> None:
    """Refuses a table of one series if its price jumps where the identifier changes.

    Without a jump, the rows are more likely a renamed company or a rolled future.
    """
    layout, main = schema.layout, schema.series[0].main
    used = {*schema.value_columns, *schema.times.timing.columns}
    for at, heading in enumerate(layout.headings):
        is_named = is_code_heading(heading) or parse_heading(heading).role == "label"
        if at in used or not (is_named or layout.types[at] is CellType.TEXT):
            continue
        cells = non_empty(layout.sample[at])
        if not cells or len(set(cells)) * _MIN_ROWS_EACH > len(cells):
            continue
        named_prices = (
            (row[at].strip(), parse_number(row[main], schema.marks[main]))
            for row in layout.first_rows(SAMPLE_ROWS)
        )
        runs = [
            (name, [price for _, price in run if price])
            for name, run in groupby(filter(all, named_prices), itemgetter(0))
        ]
        if not 1 < len(runs) == len(dict(runs)):  # a status or a weekday comes back
            continue
        jumps = sum(
            not math.isclose(before[-1], after[0], rel_tol=LARGE_DIFFERENCE)
            for (_, before), (_, after) in pairwise(runs)
        )
        change = f"{layout.label(at)} changes from {runs[0][0]!r} to {runs[1][0]!r}"
        advice = f"give --symbol-column {at + 1} if these are different instruments"
        if jumps > (len(runs) - 1) / 2 and not holds_returns:
            raise UserError(
                f"{layout.sheet.name}: the price jumps where {change}; {advice}, or name the one "
                "series with --symbol."
            )
        if is_named:
            notify(f"{layout.sheet.name} is read as one series, but {change}: {advice}.")
