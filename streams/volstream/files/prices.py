"""Price messages from files, oldest first."""

import csv
import gzip
import heapq
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec

from volstream.errors import UserError
from volstream.files.options import Notify, ReadOptions
from volstream.messages.price import Price, Unreadable
from volstream.times import parse_time

_FIELDS = {"open", "high", "low", "close", "price", "bid", "ask", "split", "realized_variance"}


def read_prices(
    paths: Sequence[Path], options: ReadOptions, notify: Notify
) -> Iterator[Price | Unreadable]:
    streams = [_read(Path(path), options) for path in paths]
    if len(streams) == 1:
        return streams[0]
    return heapq.merge(*streams, key=lambda p: parse_time(p.time) if isinstance(p, Price) else 0)


def _read(path: Path, options: ReadOptions) -> Iterator[Price | Unreadable]:
    if str(path) == "-":
        yield from _json(sys.stdin.buffer, "-")
    elif not path.is_file():
        raise UserError(f"{path} does not exist.")
    elif path.suffix in (".jsonl", ".json"):
        with path.open("rb") as lines:
            yield from _json(lines, path.name)
    else:
        with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as text:
            rows = csv.reader(text)
            headings = next(rows)
            stem = options.symbol or path.name.split(".")[0]
            for row in rows:
                cells = {name: cell for name, cell in zip(headings, row, strict=False) if cell}
                time = cells.pop("date", None) or cells.pop("time")
                if _FIELDS.intersection(headings):
                    fields = {name: float(cells[name]) for name in _FIELDS & cells.keys()}
                    yield Price(cells.get("symbol", stem), time, **fields)
                    continue
                for name, cell in cells.items():
                    if not options.columns:
                        yield Price(name if len(headings) > 2 else stem, time, close=float(cell))
                    elif name in options.columns:
                        yield Price(options.symbol or name, time, close=float(cell))


def _json(lines: Iterable[bytes], name: str) -> Iterator[Price | Unreadable]:
    decoder = msgspec.json.Decoder(Price | list[Price])
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                value = decoder.decode(line)
            except msgspec.DecodeError:
                yield Unreadable(line.strip(), name, number)
            else:
                yield from value if isinstance(value, list) else [value]
