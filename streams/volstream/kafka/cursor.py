"""A partition's place in its topic, and the check that Kafka's log is still the one that was read.

An offset does not identify a record: after an unclean election or a restored disk, other records
take the offsets of those that were lost. So the last record is read again and compared, in the same
fetch as those after it, whenever the log may have changed: after a load, and when a batch comes
over a new connection or from a new leader epoch.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple, Protocol
from zlib import crc32

from volstream.kafka.offsets import PartitionId
from volstream.messages.envelope import Record
from volstream.state.partition import LastRecord


class StampedRecord(Record, Protocol):
    @property
    def timestamp(self) -> int:
        """Milliseconds since 1970."""


class Batch(NamedTuple):
    """All records from offset `start` up to `end`. Compaction and transactions leave gaps."""

    partition: PartitionId
    start: int
    end: int
    records: Iterable[StampedRecord]  # can be iterated only once
    source: Hashable = None  # the connection that it came over, and its first leader epoch


class ReadPosition(NamedTuple):
    offset: int  # the next to read
    topic_id: str
    last: LastRecord | None = None

    def after(self, records: Sequence[StampedRecord], offset: int) -> "ReadPosition":
        return ReadPosition(offset, self.topic_id, identify(records[-1]) if records else self.last)


class Diverged(Exception):
    """The log no longer has the last record that was read."""

    def __init__(self, is_replaced: bool) -> None:
        self.is_replaced = is_replaced  # if not, it is only missing, as after a compaction


class Cursor:
    """`position` is the one that Redis has."""

    def __init__(self, position: ReadPosition) -> None:
        self.position = position
        self._is_verified = position.last is None
        self._sources: deque[Hashable] = deque(maxlen=8)

    @property
    def fetch_offset(self) -> int:
        offset, _, last = self.position
        return offset if self._is_verified or last is None else last.offset

    def admit(self, batch: Batch) -> Batch | None:
        """The new records of a batch that begins at `fetch_offset`, if they may be processed.

        Raises `Diverged`. If that is no loss, the cursor can go on.
        """
        offset, _, last = self.position
        is_known = batch.source in self._sources
        if not is_known:
            self._sources.append(batch.source)
        if last is None or batch.start == offset:
            self._is_verified = is_known or last is None
            return batch if self._is_verified else None
        self._is_verified = True
        old, records = [], iter(batch.records)
        for record in records:
            if record.offset >= offset:
                records = chain([record], records)
                break
            old.append(identify(record))
        if old != [last]:
            raise Diverged(is_replaced=bool(old))
        return batch._replace(start=offset, records=records) if batch.end > offset else None


def identify(record: StampedRecord) -> LastRecord:
    return LastRecord(record.offset, record.timestamp, crc32(record.value or b""))
