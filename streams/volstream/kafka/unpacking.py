"""Faster replacements for aiokafka's work on each fetched record, and on each partition of a fetch.

Its loop over the records costs as much as the engine's work on a tick. Here records are unpacked in
C, and only as the engine reaches them, so that they are still in the processor's cache. It also
packs a fetch one number at a time, which costs as much as the models of a close.
"""

import struct
from collections.abc import Iterator
from itertools import chain, dropwhile
from typing import Any

from aiokafka import errors
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.protocol.fetch import FetchRequest_v11, FetchResponse_v11

# The fixed fields that begin a partition's entry, in the version that Kafka 2.3 and later use.
_REQUESTED = struct.Struct(">iiqqi")
_ANSWERED = struct.Struct(">ihqqq")


class _Records:
    """Can be iterated once. Its length is only what it counts towards the limit of a poll."""

    def __init__(self, batches: list[Any], start: int, length: int) -> None:
        self._batches, self._start, self._length = batches, start, length

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Any]:
        # A fetch begins with the whole batch that holds its offset.
        records = chain.from_iterable(self._batches)
        return dropwhile(lambda record: record.offset < self._start, records)


def install() -> None:
    """For the whole process. Consumers then must read committed records, by `getmany`."""
    FetchResult.getall = _take
    _partition_schema(FetchRequest_v11).encode = lambda entry: _REQUESTED.pack(*entry)
    answer = _partition_schema(FetchResponse_v11)
    aborted, replica, records = (field.decode for field in answer.fields[5:])
    answer.decode = lambda data: (
        *_ANSWERED.unpack(data.read(_ANSWERED.size)),
        aborted(data),
        replica(data),
        records(data),
    )


def _partition_schema(message: Any) -> Any:
    topics = message.SCHEMA.fields[message.SCHEMA.names.index("topics")]
    return topics.array_of.fields[1].array_of


def _take(result: Any, max_records: int) -> _Records | None:
    """Whole batches, until they cover that many offsets."""
    if not (result.has_more() and result.check_assignment(result._topic_partition)):
        return None
    # After an error nothing must be left, so that the same offset is fetched again.
    fetched, result._partition_records = result._partition_records, None
    start = end = fetched.next_fetch_offset
    batches: list[Any] = []
    while fetched._records.has_next() and not (batches and end - start >= max_records):
        batch = fetched._records.next_batch()
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"Invalid CRC - {fetched._tp}")
        if _is_committed_data(batch, fetched):
            batches.append(batch)
        end = max(end, batch.next_offset)
    fetched.next_fetch_offset, result._partition_records = end, fetched
    result._update_position()
    if not fetched._records.has_next():
        result._partition_records = None
    return _Records(batches, start, min(end - start, max_records)) if batches else None


def _is_committed_data(batch: Any, fetched: Any) -> bool:
    """Call it for every batch in turn: it follows which producers' transactions are aborted."""
    if batch.is_transactional:
        fetched._consume_aborted_up_to(batch.base_offset)
    if batch.is_control_batch:
        if fetched._contains_abort_marker(batch):
            fetched._aborted_producers.discard(batch.producer_id)
        return False
    return not (batch.is_transactional and batch.producer_id in fetched._aborted_producers)
