"""Price messages from files, oldest first."""

import heapq
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import cast

from volstream.files.formats.detection import open_source
from volstream.files.formats.json_input import MessageSource, read_messages
from volstream.files.formats.sheet import NoTableError
from volstream.files.formats.sources import Source, file_source, unpack
from volstream.files.options import Notify, ReadOptions
from volstream.files.pipe import read_pipe
from volstream.files.returns import compound, in_percent
from volstream.files.rows.loading import load_table
from volstream.files.rows.summary import print_summary
from volstream.files.values import Prices, apply_values
from volstream.messages.price import Price, Unreadable
from volstream.times import parse_time


def read_prices(
    paths: Sequence[Path], options: ReadOptions, notify: Notify
) -> Iterator[Price | Unreadable]:
    """Tables are sorted oldest first, JSON lines keep their order, and files are merged by time.

    `-` is standard input. An error in a table raises `UserError` before any price is returned.
    `notify` receives a summary of what was read and what was skipped.
    """
    merged = _merged([_read_path(Path(path), options, notify) for path in paths])
    return compound(merged, options.stored_close) if options.holds_returns else merged


def _read_path(path: Path, options: ReadOptions, notify: Notify) -> Prices:
    read_whole = partial(_read_source, options=options, notify=notify)
    if str(path) == "-":
        stream = cast(io.BufferedIOBase, sys.stdin.buffer)
        return read_pipe(stream, "standard input", "stdin", options, notify, read_whole)
    source = file_source(path)
    return read_whole(source) if path.is_file() else _read_named_pipe(source, options, notify)


def _read_named_pipe(source: Source, options: ReadOptions, notify: Notify) -> Prices:
    read_whole = partial(_read_source, options=options, notify=notify)
    with source.open() as opened:
        stream = cast(io.BufferedIOBase, opened)
        # A shell's <(command) is called /dev/fd/63.
        stem = "stdin" if source.name.isdecimal() else source.stem
        yield from read_pipe(stream, source.name, stem, options, notify, read_whole)


def _read_source(source: Source, options: ReadOptions, notify: Notify) -> Prices:
    members = unpack(source, options.sheet)
    streams, failures = [], []
    for member in members:
        try:
            streams.append(_read_member(member, options, notify))
        except NoTableError as failure:
            failures.append(failure)
    if not streams:
        raise failures[0]
    for reason in failures:  # such as the notes or the licence in an archive
        notify(f"Skipped a file: {reason}")
    return _merged(streams)


def _read_member(source: Source, options: ReadOptions, notify: Notify) -> Prices:
    content = open_source(source, options)
    if isinstance(content, MessageSource):
        prices = read_messages(source.name, content.lines(), options.symbol)
        if options.holds_returns:  # they compound in the order of time
            prices = map(itemgetter(1), sorted(with_instants(prices), key=itemgetter(0)))
        return apply_values(source.name, prices, options, notify)
    table = load_table(content, options, notify)
    layout, column = table.schema.layout, table.schema.series[0].main
    if options.values and options.holds_returns and "%" in "".join(layout.sample[column]):
        options = replace(options, values=in_percent(options.values))
    prices = apply_values(source.name, table.prices(), options, notify)
    print_summary(table, notify, "return" if options.holds_returns else "price")
    return prices


def _merged(streams: list[Prices]) -> Prices:
    if len(streams) == 1:
        return streams[0]
    return merge_by_time(*map(with_instants, streams))


def merge_by_time(*streams: Iterable[tuple[float, Price | Unreadable]]) -> Prices:
    """Of two messages with one time, that of the earlier stream comes first."""
    return map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))


def with_instants(
    prices: Iterable[Price | Unreadable],
) -> Iterator[tuple[float, Price | Unreadable]]:
    """A message without a valid time keeps its position in its own file, and so does an event."""
    instant = float("-inf")
    for price in prices:
        if isinstance(price, Price) and not price.is_event:
            with suppress(ValueError, OverflowError):
                instant = parse_time(price.time)
        yield instant, price
