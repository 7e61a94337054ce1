"""Recent copies of a series' state, from which a correction is replayed.

A checkpoint does not hold the long windows (rings), only the entries that the next bars overwrite.
The rest is taken from the current rings, and a checksum shows that the result is right.
"""

import zlib
from collections.abc import Callable, Mapping

import msgspec
import numpy as np
from msgspec.msgpack import Ext

from volmodels.model import Integers
from volmodels.ring import Ring
from volstream.engine.arrays import RING, decode_value, encode_value
from volstream.engine.forecasting.jumps import WINDOW
from volstream.engine.forecasting.storage import SeriesRecord, SeriesState
from volstream.engine.records import DamagedRecord, deserialize, serialize

_EVERY = 20  # bars
_OVERLAP = 3  # bars for which the one before is kept, so that one is always that old
_ENTRIES = _EVERY + _OVERLAP + WINDOW


class _RingHead(msgspec.Struct, array_like=True, gc=False):
    count: int
    checksum: int
    oldest: bytes


class Checkpoints:
    def __init__(self, symbol: str, bar: str, seed: int) -> None:
        self._prefix, self._symbol = f"checkpoint/{bar}/", symbol
        self._phase = seed % _EVERY  # series that start together save on different bars
        self._records: dict[int, bytes] = {}  # by the number of bars closed, ascending
        self._stored: set[int] = set()
        self._new: set[int] = set()

    def update(self, state: SeriesState, current: Callable[[], SeriesRecord]) -> None:
        """Call it after each bar."""
        closed = state.closed
        age = (closed + self._phase) % _EVERY
        if age == 0:
            self._records[closed] = serialize(current(), _encode)
            self._new.add(closed)
        elif len(self._records) > 1 and age >= _OVERLAP and state.jump is None:
            self._records = dict([self._records.popitem()])

    def rewind(self, closed: int, current: SeriesRecord) -> SeriesRecord | None:
        """The latest state after at most `closed` bars, if one is kept. Later ones are dropped."""
        self._records = {count: r for count, r in self._records.items() if count <= closed}
        if not self._records:
            return None
        rings = iter(_rings(current))

        def decode(code: int, data: memoryview) -> object:
            if code != RING:
                return decode_value(code, data)
            return _rewound(next(rings, None), msgspec.msgpack.decode(data, type=_RingHead))

        try:
            return deserialize(self._records[max(self._records)], SeriesRecord, decode)
        except DamagedRecord:  # as after a model has restarted, or its settings have changed
            self._records = {}
            return None

    def clear(self) -> None:
        self._records = {}

    def changes(self) -> dict[str, bytes | None]:
        changed = (self._stored ^ self._records.keys()) | (self._new & self._records.keys())
        self._stored, self._new = set(self._records), set()
        return {f"{self._prefix}{n}/{self._symbol}": self._records.get(n) for n in sorted(changed)}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        own = {int(k.split("/")[2]): v for k, v in stored.items() if k.startswith(self._prefix)}
        self._records, self._stored = dict(sorted(own.items())), set(own)


def _encode(value: object) -> object:
    if type(value) is not Ring:
        return encode_value(value)
    oldest = value.values[:, _next_slots(value.count, value.size)].tobytes()
    head = _RingHead(value.count, zlib.crc32(value.values.data), oldest)
    return Ext(RING, msgspec.msgpack.encode(head))


def _rewound(current: Ring | None, head: _RingHead) -> Ring:
    if current is None:
        raise DamagedRecord("a window is missing")
    ring = Ring(len(current.values), current.size, head.count)
    ring.values[:] = current.values
    oldest = np.frombuffer(head.oldest, np.float32).reshape(len(ring.values), -1)
    ring.values[:, _next_slots(head.count, ring.size)] = oldest
    if zlib.crc32(ring.values.data) != head.checksum:
        raise DamagedRecord("a window has changed")
    return ring


def _next_slots(count: int, size: int) -> slice | Integers:
    start = count % size
    stop = start + min(_ENTRIES, size)
    return slice(start, stop) if stop <= size else np.arange(start, stop) % size


def _rings(record: SeriesRecord) -> list[Ring]:
    rings: list[Ring] = []

    def collect(value: object) -> None:
        if type(value) is Ring:
            rings.append(value)

    msgspec.msgpack.encode(record, enc_hook=collect)
    return rings
