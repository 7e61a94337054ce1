"""JSON: price messages, one or an array on each line; or records that make a table."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import msgspec

from volstream.errors import UserError
from volstream.files.encoding import LENIENT
from volstream.files.sheet import Row, Sheet, as_cell
from volstream.files.sources import HEAD_BYTES, Source
from volstream.messages.price import Price, Unreadable

_decode_prices = msgspec.json.Decoder(Price | list[Price]).decode
_BAD_JSON = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_OPENING = re.compile(r'\s*(\{\s*("|$)|\[\s*([\[{]|$)|\[[^\]]*,.*\]\s*$)')
_MESSAGE = re.compile(r'\s*[\[{](?=.*"symbol"\s*:)(?=.*"time"\s*:)')
_REMARK = re.compile(rb"\s*(```|//|#)")
_LINES_JUDGED = 200
_LARGEST_DOCUMENT = 1 << 28
_DEEPEST_TABLE = 4


@dataclass(frozen=True)
class Messages:
    """A source of price messages, as opposed to a table."""

    source: Source
    encoding: str
    document: list[Any] | None = None  # the items, where the file is one JSON value

    def lines(self) -> Iterator[bytes]:
        if self.document is not None:
            return map(msgspec.json.encode, self.document)
        return _file_lines(self.source, self.encoding)


def _first_lines(head: str) -> list[str]:
    lines = (line for line in head.splitlines() if not _REMARK.match(line.encode()))
    return list(islice(filter(str.strip, lines), _LINES_JUDGED))


def looks_like_json(head: str) -> bool:
    lines = _first_lines(head)
    return bool(lines) and (bool(_OPENING.match(lines[0])) or any(map(_MESSAGE.match, lines)))


def has_message_lines(head: str) -> bool:
    """Whether the text is JSON lines of price messages, and not the start of one long value."""
    lines = _first_lines(head)
    opens_array = bool(lines) and lines[0].lstrip().startswith("[") and _value(lines[0]) is None
    return not opens_array and any(_is_message(_value(line)) for line in lines)


def open_json(source: Source, encoding: str, head: str) -> Messages | Sheet:
    if has_message_lines(head):
        return Messages(source, encoding)
    values = [_value(line) for line in _first_lines(head)[:2]]
    if len(values) == 2 and None not in values and not _is_message(values[0]):
        records = partial(_line_records, source, encoding)
        return Sheet(source.name, source.stem, "JSON lines", lambda: _table(records()))
    document = _document(source, encoding)
    if document is None:
        if any(map(_MESSAGE.match, _first_lines(head))) or ".jsonl" in source.name.lower():
            return Messages(source, encoding)
        raise UserError(f"{source.name} is not valid JSON, or is too large to read as one value.")
    if _is_message(document):
        return Messages(source, encoding, document if isinstance(document, list) else [document])
    items = _longest_list(document, _DEEPEST_TABLE) or [document]
    return Sheet(source.name, source.stem, "JSON", lambda: _table(iter(items)))


def _value(text: str | bytes) -> Any:
    try:
        return msgspec.json.decode(text)
    except _BAD_JSON:
        return None


def _is_message(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict) and "symbol" in first and "time" in first


def _document(source: Source, encoding: str) -> Any:
    content = bytearray()
    for line in _file_lines(source, encoding):
        if not _REMARK.match(line):
            content += line
        if len(content) > _LARGEST_DOCUMENT:
            return None
    return _value(bytes(content))


def _longest_list(value: Any, depth: int) -> list[Any]:
    """The records inside a web service's answer."""
    if not isinstance(value, list | dict) or not value or not depth:
        return []
    inner = list(value.values()) if isinstance(value, dict) else value
    own: list[Any] = []
    if isinstance(value, list):
        own = value if isinstance(value[0], list | dict) else []
    elif all(key[:1].isdigit() for key in value):  # keyed by date
        own = [
            {"date": key} | (item if isinstance(item, dict) else {"value": item})
            for key, item in value.items()
        ]
    elif all(isinstance(item, list) and len(item) == len(inner[0]) for item in inner):
        own = [dict(zip(value, items, strict=True)) for items in zip(*inner, strict=True)]
    if len(own) > 1:
        return own
    return max([own, *(_longest_list(item, depth - 1) for item in inner)], key=len)


def _line_records(source: Source, encoding: str) -> Iterator[Any]:
    for line in _file_lines(source, encoding):
        value = _value(line)
        yield value if isinstance(value, list | dict) else [line.decode(errors="replace")]


def _table(records: Iterator[Any]) -> Iterator[Row]:
    first = list(islice(records, _LINES_JUDGED))
    keys = list({key: None for record in first if isinstance(record, dict) for key in record})
    if keys:
        yield keys
    for part in (first, records):
        for record in part:
            values = map(record.get, keys) if isinstance(record, dict) else record
            yield list(map(as_cell, values)) if isinstance(record, list | dict) else []


def _file_lines(source: Source, encoding: str) -> Iterator[bytes]:
    with source.open() as stream:
        for lines in whole_lines(iter(partial(stream.read, HEAD_BYTES), b""), encoding):
            yield from lines


def whole_lines(chunks: Iterable[bytes], encoding: str) -> Iterator[list[bytes]]:
    """The lines that each chunk completes, in UTF-8. Bytes that claim to be so are left alone."""
    if not encoding.startswith("utf-8"):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, LENIENT))
    unfinished: list[bytes] = []
    after_return = False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        if end:
            yield b"".join([*unfinished, chunk[:end]]).removeprefix(codecs.BOM_UTF8).splitlines()
            unfinished.clear()
        unfinished.append(chunk[end:])
    if last := b"".join(unfinished).removeprefix(codecs.BOM_UTF8):
        yield [last]


def read_messages(
    name: str, lines: Iterable[bytes], symbol: str | None
) -> Iterator[Price | Unreadable]:
    """In the order of the lines, as a topic would deliver them. `symbol` picks one symbol."""
    picked = False
    for number, line in enumerate(lines, 1):
        try:
            value = _decode_prices(line)
        except _BAD_JSON:
            if line.strip() and not _REMARK.match(line):
                yield Unreadable(line.strip(), name, number)
            continue
        for price in value if isinstance(value, list) else (value,):
            if symbol is None or price.symbol == symbol:
                picked = True
                yield price
    if symbol is not None and not picked:
        raise UserError(f"{name} has no message for --symbol {symbol}.")
