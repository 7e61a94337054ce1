"""Loads a file's table of prices, a second time if other columns turn out to hold the symbols."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice
from typing import NamedTuple

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType
from volstream.files.cells.headings import parse_heading
from volstream.files.cells.numbers import parse_flag
from volstream.files.columns.codes import is_code
from volstream.files.columns.schema import TableSchema, infer_schema, inspect_sheet
from volstream.files.formats.detection import only_table
from volstream.files.formats.sheet import Sheet
from volstream.files.options import Notify, ReadOptions
from volstream.files.rows.identifiers import LARGE_DIFFERENCE, check_identifiers
from volstream.files.rows.price_table import SAMPLE_ROWS, PriceTable
from volstream.files.rows.records import VALUES_FROM

_MAX_CANDIDATES = 8
_MANY_CONFLICTS = 0.2  # as a share of the rows; fewer may be corrections, which the engine handles


class _Conflict(NamedTuple):
    time: str
    is_large: bool  # more likely another instrument than a revised price


def load_table(sheets: Sequence[Sheet], options: ReadOptions, notify: Notify) -> PriceTable:
    layout, timing = only_table(sheets, lambda sheet: inspect_sheet(sheet, options))
    table = PriceTable(infer_schema(layout, timing, options, notify), options)
    conflicts = _conflicts(table)
    if options.symbol_column is None and (key := _find_key(table, conflicts)):
        table = PriceTable(replace(table.schema, symbol_columns=key), options)
        conflicts = _conflicts(table)
    table.check()
    if len(conflicts) > 1 and (row := table.reader.repeated_header) and not table.symbols:
        raise table.reader.second_table_error(row)
    if table.freq.is_daily and len(conflicts) > 2 and _are_many(table, conflicts):
        raise UserError(
            f"{layout.sheet.name} has different prices for one series on the same date (first on "
            f"{conflicts[0].time[:10]}): name the columns that tell the series apart with "
            "--symbol-column A,B, or add the time of day."
        )
    is_one_series = len(table.schema.series) == 1 and not table.schema.symbol_columns
    if table.freq.is_daily and is_one_series and options.symbol is None:
        check_identifiers(table.schema, notify, options.holds_returns)
    return table


def _conflicts(table: PriceTable) -> list[_Conflict]:
    """The rows that give a symbol other prices than an earlier row with that time."""
    schema = table.schema
    is_own_format = "price" in schema.series[0].fields  # the CSV that `read` writes
    if is_own_format or not (table.has_repeats and (table.freq.is_daily or table.is_bars)):
        return []
    main = VALUES_FROM + schema.value_columns.index(schema.series[0].main)
    seen: dict[tuple[int, str], tuple[int, float]] = {}
    conflicts = []
    for record in islice(table.sorter.unsorted(), SAMPLE_ROWS):
        values, price = tuple(record[VALUES_FROM:]), record[main] or 0
        if any(values) and (schema.correction is None or not record[-1]):
            first, first_price = seen.setdefault((record[0], record[2]), (hash(values), price))
            if first != hash(values):
                is_large = not math.isclose(price, first_price, rel_tol=LARGE_DIFFERENCE)
                conflicts.append(_Conflict(record[1], is_large))
    return conflicts


def _are_many(table: PriceTable, conflicts: list[_Conflict]) -> bool:
    return len(conflicts) >= _MANY_CONFLICTS * min(table.freq.count, SAMPLE_ROWS)


def _find_key(table: PriceTable, conflicts: list[_Conflict]) -> tuple[int, ...]:
    """If times repeat, the one or two columns that distinguish their rows hold the symbols."""
    schema, layout = table.schema, table.schema.layout
    known = schema.symbol_columns
    if len(schema.series) > 1:
        return ()
    others = [
        at
        for at in range(layout.width)
        if at not in (*known, *schema.value_columns, *schema.times.timing.columns)
    ]
    labels = [at for at in others if parse_heading(layout.headings[at]).role == "label"]
    texts = [at for at in others if layout.types[at] is CellType.TEXT]
    if not table.freq.is_daily and "close" not in schema.series[0].fields:
        # A trade's side or venue also distinguishes rows, but is not a symbol.
        leading = [at for at in texts if at < schema.times.timing.date[0]]
        names = [at for at in labels if at in texts] if any(layout.headings) else leading
        return () if known else _first_key(schema, [(at,) for at in names], is_unique=False)
    if not conflicts and not (
        table.freq.is_daily and table.freq.count >= 1.3 * len(table.freq.days) and not known
    ):
        return ()
    candidates = labels
    if (
        not conflicts
        or _are_many(table, conflicts)
        or (known and any(it.is_large for it in conflicts))
    ):
        numbers = [
            at for at in others if layout.types[at] is CellType.NUMBER and layout.headings[at]
        ]
        candidates = labels + texts + [at for at in numbers if is_code(layout, at, True)]
    candidates = list(dict.fromkeys(candidates))[:_MAX_CANDIDATES]
    keys = [(*known, at) for at in candidates]
    keys += [] if known else combinations(sorted(candidates), 2)
    return _first_key(schema, keys, is_unique=True)


def _first_key(
    schema: TableSchema, keys: list[tuple[int, ...]], is_unique: bool
) -> tuple[int, ...]:
    """The first key that names several series, and if `is_unique`, ends the repeated times."""
    if not keys:
        return ()
    sample = schema.layout.first_rows(SAMPLE_ROWS)
    times = schema.times.read(list(zip(*sample, strict=True)))
    dated = [
        (time, row)
        for time, row in zip(times, sample, strict=True)
        if time and (schema.correction is None or not parse_flag(row[schema.correction]))
    ]

    def repeats(key: tuple[int, ...]) -> int:
        return len(dated) - len({(time, *(row[at] for at in key)) for time, row in dated})

    for key in keys:
        names = {tuple(row[at].strip() for at in key) for _, row in dated}
        is_name = len(names) > 1 and all(map(any, names))
        if is_name and (not is_unique or repeats(key) <= 0.05 * repeats(schema.symbol_columns)):
            return key
    return ()
