"""Unpacks fetched records a batch at a time, in place of aiokafka's loop over each record.

That loop, and its copy of each record, cost more than the engine's work on a tick.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice
from typing import Any

from aiokafka import errors
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords


def install() -> None:
    """For the whole process. Consumers then read only committed records, and only by `getmany`."""
    PartitionRecords._unpack_records = _unpack
    FetchResult.getall = _take


def _take(result: Any, max_records: int | None = None) -> list[Any]:
    if not (result.check_assignment(result._topic_partition) and result.has_more()):
        return []
    fetched = result._partition_records
    records = list(islice(fetched._records_iterator, max_records))
    is_cut_short = len(records) == max_records
    if is_cut_short:
        fetched.next_fetch_offset = records[-1].offset + 1
    result._update_position()
    if not is_cut_short:
        result._partition_records = None
    return records


def _unpack(fetched: Any) -> Iterator[Any]:
    # A fetch begins with the whole batch that holds its offset.
    start = fetched.next_fetch_offset
    records = chain.from_iterable(_committed_batches(fetched))
    return dropwhile(lambda record: record.offset < start, records)


def _committed_batches(fetched: Any) -> Iterator[Iterable[Any]]:
    while fetched._records.has_next():
        batch = fetched._records.next_batch()
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"Invalid CRC - {fetched._tp}")
        if batch.is_transactional:
            fetched._consume_aborted_up_to(batch.base_offset)
        if batch.is_control_batch:
            if fetched._contains_abort_marker(batch):
                fetched._aborted_producers.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in fetched._aborted_producers):
            yield batch
        # Past its last record, if compaction has removed the ones at its end.
        fetched.next_fetch_offset = batch.next_offset
