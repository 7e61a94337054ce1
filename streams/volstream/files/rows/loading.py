"""From a file's sheets to its table of prices, read again if a column turns out to name symbols."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

from volstream.files.cells.headings import meaning
from volstream.files.cells.kinds import Kind
from volstream.files.columns.layout import padded
from volstream.files.columns.plan import examine, make_plan
from volstream.files.formats.detection import only_table
from volstream.files.formats.sheet import Sheet
from volstream.files.options import Notify, ReadOptions
from volstream.files.rows.price_table import PriceTable

_ROWS_JUDGED_FOR_LABELS = 100_000


def load_table(sheets: Sequence[Sheet], options: ReadOptions, notify: Notify) -> PriceTable:
    layout, where = only_table(sheets, lambda sheet: examine(sheet, options))
    table = PriceTable(make_plan(layout, where, options, notify), options.symbol)
    if (column := _telling_column(table)) is not None:
        table = PriceTable(replace(table.plan, symbol_column=column), options.symbol)
    table.check()
    return table


def _telling_column(table: PriceTable) -> int | None:
    """Where times recur, a column under any heading that tells their rows apart names symbols."""
    plan, pace, layout = table.plan, table.pace, table.plan.layout
    if plan.symbol_column is not None or len(plan.series) > 1:
        return None
    labels = [at for at, it in enumerate(layout.headings) if meaning(it).role == "label"]
    texts = [at for at, kind in enumerate(layout.kinds) if kind is Kind.TEXT]
    tickers = [at for at in texts if at < plan.times.where.date[0]]  # these lead their rows
    if pace.is_daily:
        candidates = labels + texts if pace.count >= 1.3 * len(pace.days) else []
    elif "close" in plan.series[0].fields:
        candidates = labels + texts
    else:  # A trade's side or venue tells trades apart too, and is no symbol.
        candidates = [at for at in labels if at in texts] if any(layout.headings) else tickers
    for column in dict.fromkeys(candidates):
        if column not in plan.value_columns and _tells_apart(table, column):
            return column
    return None


def _tells_apart(table: PriceTable, column: int) -> bool:
    plan, layout = table.plan, table.plan.layout
    rows = chain.from_iterable(rows for _, rows in layout.blocks())
    judged = [padded(row, layout.width) for row in islice(rows, _ROWS_JUDGED_FOR_LABELS)]
    columns = list(zip(*judged, strict=True))
    pairs = [
        pair for pair in zip(plan.times.read(columns), columns[column], strict=True) if pair[0]
    ]
    names = {name for _, name in pairs}
    if len(names) < 2 or not all(name.strip() for name in names):
        return False
    if not table.pace.is_daily and "close" not in plan.series[0].fields:
        return True
    recur = len(pairs) >= 1.3 * len({time for time, _ in pairs})
    return recur and len(set(pairs)) >= 0.98 * len(pairs)
