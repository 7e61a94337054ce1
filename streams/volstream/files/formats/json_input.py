"""JSON input: price messages (one, or an array, on each line), or records that form a table."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import msgspec

from volstream.errors import UserError
from volstream.files import limits
from volstream.files.formats.json_tables import longest_list, records_sheet
from volstream.files.formats.lines import file_lines
from volstream.files.formats.sheet import Sheet
from volstream.files.formats.sources import Source
from volstream.messages.price import Price, Unreadable

_decode_prices = msgspec.json.Decoder(Price | list[Price]).decode
_BAD_JSON = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_OPENING = re.compile(r'\s*(\{\s*("|$)|\[\s*([\[{]|$)|\[[^\]]*,.*\]\s*$)')
_MESSAGE = re.compile(r'\s*[\[{](?=.*"symbol"\s*:)(?=.*"time"\s*:)')
_COMMENT = re.compile(rb"\s*(```|//|#)")
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class MessageSource:
    """A source of price messages, as opposed to a table."""

    source: Source
    encoding: str
    document: list[Any] | None = None  # the items, where the file is one JSON value

    def lines(self) -> Iterator[bytes]:
        if self.document is not None:
            return map(msgspec.json.encode, self.document)
        return file_lines(self.source, self.encoding)


def _first_lines(head: str) -> list[str]:
    lines = (line for line in head.splitlines() if not _COMMENT.match(line.encode()))
    return list(islice(filter(str.strip, lines), _SAMPLE_LINES))


def looks_like_json(head: str) -> bool:
    lines = _first_lines(head)
    return bool(lines) and (bool(_OPENING.match(lines[0])) or any(map(_MESSAGE.match, lines)))


def has_message_lines(head: str) -> bool:
    """Whether the text is JSON lines of price messages, and not the start of one long value."""
    lines = _first_lines(head)
    opens_array = bool(lines) and lines[0].lstrip().startswith("[") and _value(lines[0]) is None
    return not opens_array and any(_is_message(_value(line)) for line in lines)


def open_json(source: Source, encoding: str, head: str) -> MessageSource | Sheet:
    if has_message_lines(head):
        return MessageSource(source, encoding)
    values = [_value(line) for line in _first_lines(head)[:2]]
    if len(values) == 2 and None not in values and not _is_message(values[0]):
        return records_sheet(source, "JSON lines", partial(_line_records, source, encoding))
    document = _document(source, encoding)
    if document is None:
        if any(map(_MESSAGE.match, _first_lines(head))) or ".jsonl" in source.name.lower():
            return MessageSource(source, encoding)
        raise UserError(f"{source.name} is not valid JSON.")
    if _is_message(document):
        messages = document if isinstance(document, list) else [document]
        return MessageSource(source, encoding, messages)
    items = longest_list(document) or [document]
    return records_sheet(source, "JSON", lambda: items)


def _value(text: str | bytes | bytearray) -> Any:
    try:
        return msgspec.json.decode(text)
    except _BAD_JSON:
        return None


def _is_message(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict) and "symbol" in first and "time" in first


def _document(source: Source, encoding: str) -> Any:
    content = bytearray()
    lines = file_lines(source, encoding, limits.DOCUMENT_BYTES)
    for number, line in enumerate(it for it in lines if it.strip() and not _COMMENT.match(it)):
        if number == 1 and content.count(b",") < limits.CELLS.size and _value(content) is not None:
            return None  # JSON lines, the first of which is very long
        content += line
        limits.DOCUMENT_BYTES.check(source.name, len(content))
    limits.CELLS.check(source.name, content.count(b","))
    return _value(content)


def _line_records(source: Source, encoding: str) -> Iterator[Any]:
    for line in file_lines(source, encoding):
        value = _value(line)
        yield value if isinstance(value, list | dict) else [line.decode(errors="replace")]


def read_messages(
    name: str, lines: Iterable[bytes], symbol: str | None
) -> Iterator[Price | Unreadable]:
    """In the order of the lines, as a topic would deliver them. `symbol` picks one symbol."""
    selected = False
    for number, line in enumerate(lines, 1):
        try:
            value = _decode_prices(line)
        except _BAD_JSON:
            if line.strip() and not _COMMENT.match(line):
                yield Unreadable(line.strip(), name, number)
            continue
        for price in value if isinstance(value, list) else (value,):
            if symbol is None or price.symbol == symbol:
                selected = True
                yield price
    if symbol is not None and not selected:
        raise UserError(f"{name} has no message for --symbol {symbol}.")
