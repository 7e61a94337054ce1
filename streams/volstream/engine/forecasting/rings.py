"""Keeps the models' long windows out of the record that every bar rewrites.

The rings of a series are stored whole, as a list, in a record of their own. In the models' record,
in the same order, each holds only the entries that came since. Both change in one commit.
"""

from volmodels.ring import Ring
from volstream.engine.arrays import RING, decode_ring, decode_value, encode_ring, encode_value
from volstream.engine.records import DamagedRecord, Shape, seal, unseal

_FEWEST_BARS_BETWEEN_REWRITES = 32


class RingStore:
    def __init__(self, seed: int = 0) -> None:
        # Series that start together then rewrite their rings on different bars.
        self._most_new = _FEWEST_BARS_BETWEEN_REWRITES + seed % _FEWEST_BARS_BETWEEN_REWRITES
        self._stored: dict[Ring, int] = {}  # in order, with the count that was stored

    def seal(self, content: object) -> tuple[bytes, bytes | None]:
        """The models' record, and the rings' if that must be rewritten too."""
        met: list[Ring] = []

        def encode(value: object) -> object:
            if type(value) is not Ring:
                return encode_value(value)
            met.append(value)
            return encode_ring(value, value.count - self._stored.get(value, value.count))

        record = seal(content, encode)
        if met == list(self._stored) and not self._is_outgrown():
            return record, None
        self._stored = {ring: ring.count for ring in met}
        return seal(content, encode), seal(list(self._stored))

    def unseal(self, record: bytes, rings_record: bytes | None, shape: type[Shape]) -> Shape:
        """Raises `DamagedRecord`, or `UserError` for a newer format."""
        rings = unseal(rings_record, list) if rings_record else []
        self._stored = {ring: ring.count for ring in rings}
        remaining = iter(rings)

        def decode(code: int, data: memoryview) -> object:
            if code != RING:
                return decode_value(code, data)
            ring, (size, written, entries) = next(remaining, None), decode_ring(data)
            if not ring or (ring.size, ring.count + entries.shape[1]) != (size, written):
                raise DamagedRecord("its windows are missing, or of another time")
            ring.extend(entries)
            return ring

        return unseal(record, shape, decode)

    def _is_outgrown(self) -> bool:
        return any(
            ring.count - count > min(self._most_new, ring.size)
            for ring, count in self._stored.items()
        )
