"""Loads a file's table of prices, a second time if a column turns out to hold the symbols."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

from volstream.files.cells.cell_types import CellType
from volstream.files.cells.headings import parse_heading
from volstream.files.columns.layout import padded
from volstream.files.columns.schema import infer_schema, inspect_sheet
from volstream.files.formats.detection import only_table
from volstream.files.formats.sheet import Sheet
from volstream.files.options import Notify, ReadOptions
from volstream.files.rows.price_table import PriceTable

_SAMPLE_ROWS = 100_000


def load_table(sheets: Sequence[Sheet], options: ReadOptions, notify: Notify) -> PriceTable:
    layout, timing = only_table(sheets, lambda sheet: inspect_sheet(sheet, options))
    table = PriceTable(infer_schema(layout, timing, options, notify), options.symbol)
    if (column := _find_key_column(table)) is not None:
        table = PriceTable(replace(table.schema, symbol_column=column), options.symbol)
    table.check()
    return table


def _find_key_column(table: PriceTable) -> int | None:
    """If times repeat, the column that distinguishes their rows holds the symbols."""
    schema, freq, layout = table.schema, table.freq, table.schema.layout
    if schema.symbol_column is not None or len(schema.series) > 1:
        return None
    labels = [at for at, it in enumerate(layout.headings) if parse_heading(it).role == "label"]
    texts = [at for at, dtype in enumerate(layout.types) if dtype is CellType.TEXT]
    tickers = [at for at in texts if at < schema.times.timing.date[0]]  # before the time
    if freq.is_daily:
        candidates = labels + texts if freq.count >= 1.3 * len(freq.days) else []
    elif "close" in schema.series[0].fields:
        candidates = labels + texts
    else:  # A trade's side or venue also distinguishes rows, but is not a symbol.
        candidates = [at for at in labels if at in texts] if any(layout.headings) else tickers
    for column in dict.fromkeys(candidates):
        if column not in schema.value_columns and _is_key(table, column):
            return column
    return None


def _is_key(table: PriceTable, column: int) -> bool:
    schema, layout = table.schema, table.schema.layout
    rows = chain.from_iterable(rows for _, rows in layout.blocks())
    sample = [padded(row, layout.width) for row in islice(rows, _SAMPLE_ROWS)]
    columns = list(zip(*sample, strict=True))
    pairs = [
        pair for pair in zip(schema.times.read(columns), columns[column], strict=True) if pair[0]
    ]
    names = {name for _, name in pairs}
    if len(names) < 2 or not all(name.strip() for name in names):
        return False
    if not table.freq.is_daily and "close" not in schema.series[0].fields:
        return True
    recur = len(pairs) >= 1.3 * len({time for time, _ in pairs})
    return recur and len(set(pairs)) >= 0.98 * len(pairs)
