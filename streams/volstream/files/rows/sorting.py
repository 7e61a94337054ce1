"""Sorts any number of records oldest first, in bounded memory."""

import heapq
import operator
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from tempfile import SpooledTemporaryFile, gettempdir

import msgspec

from volstream.errors import UserError
from volstream.files.rows.records import Record

_BYTES_IN_MEMORY = 1 << 20
_CELLS_SORTED_AT_ONCE = 800_000
_CELLS_MERGED_AT_ONCE = 2_000
_instant = operator.itemgetter(0)

_Extent = tuple[int, int]  # a block's offset and length in the spill file


class _SpillFile:
    """Stores blocks of records, in an anonymous temporary file once they are large."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 (closed by __del__)
        self._size = 0

    def put(self, records: list[Record]) -> _Extent:
        packed = msgspec.msgpack.encode(records)
        try:
            self._file.seek(self._size)
            self._file.write(packed)
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"A temporary file cannot be written in {gettempdir()} ({error.strerror}): "
                "make room there, or set TMPDIR."
            ) from None
        self._size += len(packed)
        return self._size - len(packed), len(packed)

    def get(self, extent: _Extent) -> list[Record]:
        self._file.seek(extent[0])
        records: list[Record] = msgspec.msgpack.decode(self._file.read(extent[1]))
        return records

    def __del__(self) -> None:
        self._file.close()


class ExternalSorter:
    """Records with the same time keep their order, reversed if the file is newest first."""

    def __init__(self) -> None:
        self._spill = _SpillFile()
        self._extents: list[_Extent] = []
        self._last: list[int] = []
        self._record_cells = 1
        self.increases = 0
        self.decreases = 0

    def add(self, records: list[Record]) -> None:
        if not records:
            return
        order = [*self._last, *map(_instant, records)]
        self.increases += sum(map(operator.lt, order, order[1:]))
        self.decreases += sum(map(operator.gt, order, order[1:]))
        self._last = order[-1:]
        self._record_cells = len(records[0])
        self._extents.append(self._spill.put(records))

    def unsorted(self) -> Iterator[Record]:
        return chain.from_iterable(map(self._spill.get, self._extents))

    def blocks(self) -> Iterator[list[Record]]:
        blocks: Iterator[list[Record]] = map(self._spill.get, self._extents)
        if self.decreases > self.increases:
            blocks = (self._spill.get(extent)[::-1] for extent in reversed(self._extents))
        return (
            self._sorted(chain.from_iterable(blocks))
            if self.decreases and self.increases
            else blocks
        )

    def _sorted(self, records: Iterator[Record]) -> Iterator[list[Record]]:
        runs = []
        for run in self._batches(records, _CELLS_SORTED_AT_ONCE):
            run.sort(key=_instant)
            extents = list(map(self._spill.put, self._batches(run, _CELLS_MERGED_AT_ONCE)))
            runs.append(chain.from_iterable(map(self._spill.get, extents)))
            run.clear()
        return self._batches(heapq.merge(*runs, key=_instant), _CELLS_MERGED_AT_ONCE)

    def _batches(self, records: Iterable[Record], cells: int) -> Iterator[list[Record]]:
        records = iter(records)
        while batch := list(islice(records, max(1, cells // self._record_cells))):
            yield batch
