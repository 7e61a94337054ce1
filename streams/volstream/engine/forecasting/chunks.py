"""A stored chunk of a bar log: named columns of 64-bit floats."""

import zlib
from array import array
from typing import Self

import msgspec
import numpy as np

from volstream.engine.return_type import ReturnType

Columns = dict[str, "array[float]"]  # NaN where a bar has no such value


class Chunk(msgspec.Struct, array_like=True, gc=False):
    returns: ReturnType  # of its variances
    names: list[str]
    values: bytes  # one column after another, little-endian
    is_compressed: bool

    @classmethod
    def of(cls, columns: Columns, returns: ReturnType, compress: bool) -> Self:
        values = b"".join(columns.values())
        if compress:
            # Neighbouring values share their high bytes, so bytes are grouped by position first.
            values = zlib.compress(np.frombuffer(values, np.uint8).reshape(-1, 8).T.tobytes(), 1)
        return cls(returns, list(columns), values, compress)

    def columns(self) -> Columns:
        raw = self.values
        if self.is_compressed:
            raw = np.frombuffer(zlib.decompress(raw), np.uint8).reshape(8, -1).T.tobytes()
        values = array("d", raw)
        size = len(values) // max(len(self.names), 1)
        return {name: values[n * size : (n + 1) * size] for n, name in enumerate(self.names)}
