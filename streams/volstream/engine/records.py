"""The stored format: what Redis and SQLite hold for a symbol.

Keys end with the symbol, so that no symbol can be mistaken for another part:

    intake/SYMBOL              open bars and the latest prices: small, rewritten by any price
    models/BAR/SYMBOL          the models of one bar size: rewritten when a bar closes
    history/BAR/NUMBER/SYMBOL  a run of closed bars

A value is a CRC-32 of the rest, one byte of format version, and msgpack. An array is the extension
type 1: a length byte, msgpack of its dtype and shape, then its bytes.
"""

import zlib
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from volstream.errors import UserError

FORMAT = 1

Shape = TypeVar("Shape")

_PARTS_BEFORE_SYMBOL = {"intake": 1, "models": 2, "history": 3}
_VERSION = bytes([FORMAT])
_ARRAY = 1


class DamagedRecord(ValueError):
    pass


def symbol_of(key: str) -> str | None:
    """None for a key that is not a symbol's."""
    before = _PARTS_BEFORE_SYMBOL.get(key.partition("/")[0])
    parts = key.split("/", before) if before else []
    return parts[-1] if before and len(parts) > before else None


def seal(content: object) -> bytes:
    body = bytearray(5)
    body[4:] = _VERSION
    _encoder.encode_into(content, body, 5)
    body[:4] = zlib.crc32(memoryview(body)[4:]).to_bytes(4, "big")
    return bytes(body)


def unseal(record: bytes, shape: type[Shape]) -> Shape:
    """Raises `DamagedRecord`, or `UserError` for a newer format."""
    view = memoryview(record)
    if len(record) < 6 or int.from_bytes(view[:4], "big") != zlib.crc32(view[4:]):
        raise DamagedRecord("its checksum is wrong")
    if record[4] > FORMAT:
        raise UserError(
            f"The stored state has format {record[4]}, and this volstream reads up to format "
            f"{FORMAT}: upgrade volstream. The state is untouched."
        )
    try:
        content: Shape = _decoder(shape)(view[5:])  # type: ignore[arg-type]
    except (ValueError, TypeError, msgspec.DecodeError) as error:
        raise DamagedRecord(str(error)) from error
    return content


def copy_of(state: dict[str, Any]) -> dict[str, Any]:
    """A deep copy, several times faster than `copy.deepcopy`."""
    copied: dict[str, Any] = _decoder(dict)(_encoder.encode(state))
    return copied


def _encode_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise TypeError(f"state cannot hold a {type(value).__name__}")
    return msgspec.msgpack.Ext(_ARRAY, _array_head(value.dtype, value.shape) + value.tobytes())


@lru_cache(maxsize=256)
def _array_head(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    head = msgspec.msgpack.encode((dtype.str, shape))
    return bytes([len(head)]) + head


def _decode_array(code: int, data: memoryview) -> object:
    if code != _ARRAY or not data:
        raise ValueError("an unknown kind of value")
    start = 1 + data[0]
    dtype, shape = _decode_head(data[1:start])
    return np.frombuffer(data[start:], dtype).reshape(shape).copy()


@cache
def _decoder(shape: type) -> Callable[[bytes | memoryview], Any]:
    return msgspec.msgpack.Decoder(shape, ext_hook=_decode_array).decode


_encoder = msgspec.msgpack.Encoder(enc_hook=_encode_numpy)
_decode_head = msgspec.msgpack.Decoder(tuple[str, tuple[int, ...]]).decode
