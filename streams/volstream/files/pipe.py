"""Standard input and other pipes, which can be read only once and may never end."""

import io
import os
import select
import stat
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType
from volstream.files.cells.headings import parse_heading
from volstream.files.formats.delimited import split_lines
from volstream.files.formats.detection import is_binary, open_source
from volstream.files.formats.encoding import LENIENT, decode_head, json_encoding
from volstream.files.formats.json_input import has_message_lines, read_messages
from volstream.files.formats.lines import check_line_length, complete_lines
from volstream.files.formats.sheet import NoTableError
from volstream.files.formats.sources import HEAD_BYTES, Source
from volstream.files.limits import DOCUMENT_BYTES, LINE_LENGTH
from volstream.files.options import Notify, ReadOptions
from volstream.files.rows.loading import load_table
from volstream.files.rows.price_table import PriceTable
from volstream.files.rows.records import Record
from volstream.files.rows.summary import print_summary
from volstream.files.values import Prices, apply_values

_PAUSE_SECONDS = 0.1
_MAX_HEAD_BYTES = 1 << 20


def read_pipe(
    stream: io.BufferedIOBase,
    name: str,
    stem: str,
    options: ReadOptions,
    notify: Notify,
    read_whole: Callable[[Source], Prices],
) -> Prices:
    """Stream the prices, if the first rows show how to read them and are oldest first.

    Input that must be read in full (a workbook, returns, newest first) goes to `read_whole`.
    """
    chunks = iter(partial(stream.read1, HEAD_BYTES), b"")
    head = b""
    waiting = _WaitNotifier(notify)
    for chunk in chunks if _can_pause(stream) and not options.holds_returns else ():
        head += chunk
        if is_binary(head):
            break
        if len(head) < _MAX_HEAD_BYTES and select.select([stream], [], [], _PAUSE_SECONDS)[0]:
            continue
        if live := _try_streaming(name, stem, head, chunks, options, waiting):
            yield from live
            return
        if len(head) >= _MAX_HEAD_BYTES:
            break
    with TemporaryDirectory(prefix="volstream-") as folder:
        copy = Path(folder, "input")
        try:
            with copy.open("wb") as out:
                out.writelines(check_line_length(name, chain([head], chunks), DOCUMENT_BYTES))
        except OSError as error:
            raise UserError(f"{name} cannot be copied to {folder}: {error.strerror}.") from None
        if copy.stat().st_size:
            yield from read_whole(Source(name, stem, lambda: copy.open("rb")))
        else:
            notify(f"{name} is empty.")


def _can_pause(stream: io.BufferedIOBase) -> bool:
    try:
        return os.name == "posix" and not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False


class _WaitNotifier:
    """Tells the user, once, why there is no output yet."""

    def __init__(self, notify: Notify) -> None:
        self.notify = notify
        self._is_reported = False

    def report(self, reason: str) -> None:
        if not self._is_reported:
            self._is_reported = True
            self.notify(f"Waiting for more input, because {reason}")


def _try_streaming(
    name: str,
    stem: str,
    head: bytes,
    chunks: Iterator[bytes],
    options: ReadOptions,
    waiting: _WaitNotifier,
) -> Prices | None:
    chunks = check_line_length(name, chunks, LINE_LENGTH)
    encoding, text = decode_head(name, head, options.encoding)
    complete = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    if has_message_lines(complete):
        batches = complete_lines(chain([head], chunks), json_encoding(encoding, options.encoding))
        return read_messages(name, chain.from_iterable(batches), options.symbol)
    if not complete.strip() or complete.lstrip()[0] in "[{":
        return None
    batches = complete_lines(chain([head], chunks), encoding)
    seen = next(batches)
    source = Source(
        name, stem, partial(io.BytesIO, b"\n".join(seen).decode(errors=LENIENT).encode())
    )
    notices: list[str] = []
    try:
        sheets = open_source(source, replace(options, encoding="utf-8"))
        if not isinstance(sheets, list) or not sheets[0].separator:
            return None
        table = load_table(sheets, options, notices.append)
    except NoTableError:
        return None
    except UserError as error:
        waiting.report(str(error))
        return None
    if reason := _reason_to_wait(table, options.symbol):
        waiting.report(f"{name} {reason}")
        return None
    # A single timestamp at midnight may be a daily bar, or the first intraday bar of a day.
    if table.freq.is_daily and not table.freq.has_dates and len(table.freq.days) < 2:
        return None
    apply_values(name, table.prices(), options, waiting.notify)  # refuses returns
    table.is_streaming = True
    for notice in notices:
        waiting.notify(notice)
    print_summary(table, waiting.notify)
    rest = _remaining_records(table, batches, len(seen) + 1, waiting.notify)
    return table.messages(chain(table.sorter.blocks(), rest))


def _reason_to_wait(table: PriceTable, symbol: str | None) -> str | None:
    layout = table.schema.layout
    if table.sorter.decreases > table.sorter.increases:
        return "is newest first."
    if table.symbols:
        return f"has no row of {symbol} yet." if symbol and symbol not in table.symbols else None
    for heading, dtype in zip(layout.headings, layout.types, strict=True):
        if dtype is CellType.TEXT and parse_heading(heading).role == "label" and not symbol:
            return f"may have symbols under {heading}: give --symbol-column or --symbol."
    return None


def _remaining_records(
    table: PriceTable, batches: Iterator[list[bytes]], number: int, notify: Notify
) -> Iterator[list[Record]]:
    sheet, skipped = table.schema.layout.sheet, table.reader.skipped
    reported = skipped.counts.copy()
    for lines in batches:
        texts = (line.decode(errors=LENIENT) for line in lines)
        rows = list(split_lines(sheet.name, texts, sheet.separator or ","))
        records = table.reader.read(number, rows)
        number += len(lines)
        for reason in skipped.counts.keys() - reported.keys():
            reported[reason] = skipped.counts[reason]
            notify(f"{sheet.name}: skipped {skipped.describe(reason)}")
        yield records
    if skipped.counts != reported:
        notify(f"{sheet.name}: in total, skipped {'; '.join(skipped.descriptions())}")
