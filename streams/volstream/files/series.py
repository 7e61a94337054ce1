"""Reads a single numeric series from a file."""

import sys
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path

from volstream.errors import UserError
from volstream.files.cells.headings import is_returns_heading, parse_heading
from volstream.files.columns.decimal_mark import find_marks
from volstream.files.columns.layout import Layout, find_layout
from volstream.files.columns.prices import find_series, number_columns
from volstream.files.columns.times import TimeColumns, find_time_columns
from volstream.files.formats.detection import only_table, open_source
from volstream.files.formats.json_input import MessageSource, read_messages
from volstream.files.formats.sheet import Sheet
from volstream.files.formats.sources import Source, file_source, only_member
from volstream.files.movement import moves_like_prices
from volstream.files.options import Notify, ReadOptions
from volstream.files.rows.loading import load_table
from volstream.files.rows.normalizer import RowNormalizer
from volstream.files.rows.records import read_numbers
from volstream.files.rows.skipped import SkipCounter
from volstream.files.rows.summary import print_summary
from volstream.files.wording import join_names, pluralize
from volstream.messages.price import Price, Unreadable
from volstream.times import format_time, parse_time


@dataclass(frozen=True)
class Series:
    """Oldest first, without the rows that lack a value."""

    name: str  # the symbol
    heading: str  # of the column that was read
    is_returns: bool  # the heading says that the values are returns, not prices
    times: list[str] | None  # ISO dates or date-times; None where the file has none
    values: list[float]


def read_series(path: Path, options: ReadOptions, notify: Notify) -> Series:
    """Read closes, trades, mid quotes or returns. Dates are not required."""
    series = _read_series(path, options, notify)
    if options.holds_returns and moves_like_prices(series.values):
        notify(f"  note: {series.heading} moves like prices or levels, not returns: check --values")
    return series


def _read_series(path: Path, options: ReadOptions, notify: Notify) -> Series:
    source = only_member(_rereadable_source(path), options.sheet)
    content = open_source(source, options)
    if isinstance(content, MessageSource):
        prices = read_messages(source.name, content.lines(), options.symbol)
        return _to_series(source.name, "close", _sort_prices(source.name, prices, notify))
    layout = only_table(content, _inspect_sheet)
    timing = find_time_columns(layout, options.time_column)
    if not options.columns and (column := _transformed_column(layout, timing, options)) is not None:
        options = replace(options, columns=[layout.headings[column]])
    if timing is None:
        return _series_without_dates(layout, options, notify)
    table = load_table([layout.sheet], options, notify)
    series = next(it for it, count in zip(table.schema.series, table.counts, strict=True) if count)
    found = _to_series(source.name, layout.label(series.main), table.prices())
    print_summary(table, notify, "return" if found.is_returns else "price")
    return found


def _rereadable_source(path: Path) -> Source:
    if str(path) == "-":
        source = Source("standard input", "stdin", lambda: nullcontext(sys.stdin.buffer))
    else:
        source = file_source(path)
        if path.is_file():
            return source
    return replace(source, opener=partial(BytesIO, bytes(source.read())))


def _inspect_sheet(sheet: Sheet) -> tuple[Layout, int]:
    layout = find_layout(sheet)
    return layout, len(layout.sample[0])


def _transformed_column(
    layout: Layout, timing: TimeColumns | None, options: ReadOptions
) -> int | None:
    """The only column of log prices or returns, if the file has no plain prices."""
    columns = number_columns(layout, timing.columns if timing else ())
    roles = {at: parse_heading(layout.headings[at]).exact_role for at in columns}
    if {"close", "price", "adjusted", "bid"} & set(roles.values()) and not options.holds_returns:
        return None
    found = [at for at in columns if roles[at] == "log_price"]
    found = found or [at for at in columns if is_returns_heading(layout.headings[at])]
    return found[0] if len(found) == 1 else None


def _sort_prices(name: str, messages: Iterable[Price | Unreadable], notify: Notify) -> list[Price]:
    timed, bad = [], 0
    for message in messages:
        try:
            if isinstance(message, Price):
                timed.append((parse_time(message.time), message))
                continue
        except (ValueError, OverflowError):
            pass
        bad += 1
    if bad:
        notify(f"{name}: skipped {pluralize(bad, 'line')} without a valid price message")
    return [price for _, price in sorted(timed, key=lambda pair: pair[0])]


def _to_series(name: str, heading: str, prices: Iterable[Price]) -> Series:
    symbols: dict[str, None] = {}
    times, values = [], []
    for price in prices:
        value = price.price if price.close is None else price.close
        if value is None and price.bid is not None and price.ask is not None:
            value = (price.bid + price.ask) / 2
        if value is not None:
            symbols[price.symbol] = None
            time = price.time
            times.append(time if isinstance(time, str) else format_time(parse_time(time)))
            values.append(value)
    if not symbols:
        raise UserError(f"{name} has no prices.")
    if len(symbols) > 1:
        raise UserError(
            f"{name} has several series ({join_names(list(symbols))}): choose one with --symbol or "
            "--column."
        )
    return Series(next(iter(symbols)), heading, is_returns_heading(heading), times, values)


def _series_without_dates(layout: Layout, options: ReadOptions, notify: Notify) -> Series:
    name = layout.sheet.name
    columns = [layout.find(column, "--column") for column in options.columns]
    if not columns:
        found = find_series(layout, number_columns(layout, ()), options.decimal or "point")
        columns = [it.main for it in found if it.name == options.symbol]
        columns = columns or [it.main for it in found]
    if len(columns) > 1:
        raise UserError(
            f"{name} has several series ({join_names([layout.label(at) for at in columns])}): "
            "choose one with --column."
        )
    mark = options.decimal or find_marks(layout, columns, True, notify)[columns[0]]
    skipped = SkipCounter()
    normalizer = RowNormalizer(layout, skipped)
    cells: list[float | None] = []
    for first, block in layout.blocks():
        numbers, rows = normalizer.normalize(first, block)
        cells += read_numbers([row[columns[0]] for row in rows], numbers, mark, skipped)
    normalizer.check_shifted_rows(len(cells))
    values = [value for value in cells if value is not None]
    heading = layout.label(columns[0])
    if not values:
        raise UserError(f"{name} has no numbers under {heading}.")
    notify(
        f"{name}: {pluralize(len(values), 'value')} under {heading}; no dates were found, so the "
        "first row is assumed to be the oldest"
    )
    if len(values) < len(cells) or skipped.counts:
        gaps = [f"{pluralize(len(cells) - len(values), 'row')} without a value"]
        notify(f"  skipped {'; '.join(gaps + skipped.descriptions())}")
    return Series(
        options.symbol or layout.sheet.stem, heading, is_returns_heading(heading), None, values
    )
