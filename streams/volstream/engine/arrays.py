"""Arrays and rings in msgpack, as extension types.

1  an array: a length byte, msgpack of its dtype and shape, then its bytes
2  a ring: its size and its count, as 8 big-endian bytes each, then an array of its latest entries
"""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.msgpack import Ext
from numpy.typing import NDArray

from volmodels.ring import Ring

ARRAY, RING = 1, 2
_RING_HEAD = struct.Struct(">QQ")


class RingTail(NamedTuple):
    size: int
    written: int  # the ring's count
    entries: NDArray[np.float32]


def encode_value(value: object) -> object:
    """Encodes the types that msgpack lacks."""
    if type(value) is np.ndarray:
        return Ext(ARRAY, _head(value.dtype, value.shape) + value.tobytes())
    if isinstance(value, Ring):
        return encode_ring(value, value.size)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"state cannot hold a {type(value).__name__}")


def decode_value(code: int, data: memoryview) -> object:
    if code == ARRAY:
        return _decode_array(data).copy()
    if code != RING:
        raise ValueError("it holds a value of an unknown type")
    size, written, entries = decode_ring(data)
    ring = Ring(len(entries), size, written - entries.shape[1])
    ring.extend(entries)
    return ring


def encode_ring(ring: Ring, count: int) -> Ext:
    entries = ring.latest(count)
    head = _RING_HEAD.pack(ring.size, ring.count) + _head(entries.dtype, entries.shape)
    return Ext(RING, head + entries.tobytes())


def decode_ring(data: memoryview) -> RingTail:
    size, written = _RING_HEAD.unpack(data[: _RING_HEAD.size])
    return RingTail(size, written, _decode_array(data[_RING_HEAD.size :]))


@lru_cache(maxsize=1024)
def _head(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    if dtype.kind not in "biuf":
        raise TypeError(f"state cannot hold an array of {dtype}")
    head = msgspec.msgpack.encode((dtype.str, shape))
    return bytes([len(head)]) + head


def _decode_array(data: memoryview) -> NDArray[Any]:
    start = 1 + data[0]
    dtype, shape = _decode_head(data[1:start])
    return np.frombuffer(data[start:], dtype).reshape(shape)


_decode_head = msgspec.msgpack.Decoder(tuple[str, tuple[int, ...]]).decode
