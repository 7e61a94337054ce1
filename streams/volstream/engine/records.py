"""The stored format: the records that Redis, a state folder and an export hold.

A symbol's keys end with it, so that no symbol can be mistaken for another part of a key:

    intake/SYMBOL              open bars and the latest prices: small, rewritten by any price
    models/BAR/SYMBOL          the models of one bar size: rewritten when a bar closes
    rings/BAR/SYMBOL           their long windows: rewritten now and then
    history/BAR/NUMBER/SYMBOL  a chunk of the bar log
    checkpoint/BAR/BARS/SYMBOL the models after that many bars: a correction starts from here
    calendar/SYMBOL            the events ahead that messages announced or cancelled
    events/BAR/SYMBOL          the events of the bar log, each with when it was known
    patterns                   a partition's event messages for patterns, kept for new symbols
    routes/SYMBOL              the portfolios that receive its closes
    car/PORTFOLIO              a portfolio's progress
    car/PORTFOLIO/YEAR/SYMBOL  a year of closes
    book/BOOK/...              a book's progress, positions and closes: see `book/stage.py`

A value is a CRC-32 of the rest, one byte of format version, and msgpack with the extension types of
`arrays.py`.
"""

import struct
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from volstream.engine.arrays import decode_value, encode_value
from volstream.errors import UserError

FORMAT = 2
PATTERN_EVENTS = "patterns"

Shape = TypeVar("Shape")

_PARTS_BEFORE_SYMBOL = {
    "intake": 1,
    "models": 2,
    "rings": 2,
    "history": 3,
    "checkpoint": 3,
    "routes": 1,
    "calendar": 1,
    "events": 2,
}
_VERSION = bytes([FORMAT])
_VERSION_CRC = zlib.crc32(_VERSION)


class DamagedRecord(ValueError):
    pass


def symbol_of(key: str) -> str | None:
    """None for a key that is not a symbol's."""
    before = _PARTS_BEFORE_SYMBOL.get(key.partition("/")[0])
    parts = key.split("/", before) if before else []
    return parts[-1] if before and len(parts) > before else None


def portfolio_of(key: str) -> str | None:
    """The portfolio or book that a record belongs to."""
    return key.split("/")[1] if key.startswith(("car/", "book/")) else None


def format_of(record: bytes) -> int:
    """Does not verify the checksum."""
    return record[4] if len(record) > 4 else 0


def serialize(content: object, encode: Callable[[object], object] = encode_value) -> bytes:
    body = msgspec.msgpack.encode(content, enc_hook=encode)
    return zlib.crc32(body, _VERSION_CRC).to_bytes(4, "big") + _VERSION + body


def deserialize(
    record: bytes, shape: type[Shape], decode: Callable[[int, memoryview], object] = decode_value
) -> Shape:
    """Raises `DamagedRecord`, or `UserError` for a newer format."""
    view = memoryview(record)
    if len(record) < 6 or int.from_bytes(view[:4], "big") != zlib.crc32(view[4:]):
        raise DamagedRecord("its checksum is wrong")
    if format_of(record) > FORMAT:
        raise UserError(
            f"The stored state has format {format_of(record)}, and this volstream reads up to "
            f"format {FORMAT}: upgrade volstream. The state is untouched."
        )
    try:
        return msgspec.msgpack.decode(view[5:], type=shape, ext_hook=decode)
    except (ValueError, TypeError, IndexError, struct.error, msgspec.DecodeError) as error:
        raise DamagedRecord(str(error)) from error


def copy_of(state: dict[str, Any]) -> dict[str, Any]:
    """A deep copy, several times faster than `copy.deepcopy`."""
    packed = msgspec.msgpack.encode(state, enc_hook=encode_value)
    copied: dict[str, Any] = msgspec.msgpack.decode(packed, ext_hook=decode_value)
    return copied
