"""Where the repartitioner resumes in its input, and whether Kafka has lost any of that.

As in `cursor.py`, the last record read is compared with the one that now has its offset. Its
identity is the metadata of the committed offset. While the copy runs, the client checks leader
epochs itself, and its error leads back here.
"""

import time

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors

from volstream.kafka.cursor import StampedRecord, identify
from volstream.kafka.resume import report_loss
from volstream.state.partition import LastRecord

TIMEOUT_MS = 20_000


def offset_to_commit(offset: int, last: LastRecord | None) -> OffsetAndMetadata:
    return OffsetAndMetadata(offset, " ".join(map(str, last or ())), -1)


def resume(
    consumer: KafkaConsumer, partitions: list[TopicPartition], accept_loss: bool
) -> dict[int, LastRecord]:
    """Assigns and positions the consumer. Returns the last record copied of each partition."""
    consumer.assign(partitions)
    consumer.pause(*partitions)
    starts = consumer.beginning_offsets(partitions, TIMEOUT_MS)
    ends = consumer.end_offsets(partitions, TIMEOUT_MS)
    for part in partitions:
        consumer.seek(part, starts[part])
    copied = {}
    for part in partitions:
        if not (stored := consumer.committed(part, metadata=True, timeout_ms=TIMEOUT_MS)):
            continue
        offset, start, end, last = stored.offset, starts[part], ends[part], _last_record(stored)
        kept = min(max(offset, start), end)
        loss = f"now holds {start:,} to {end:,}" if kept != offset else None
        if last and last.offset >= start and (offset > end or _is_replaced(consumer, part, last)):
            # What producers have written since the loss is stamped later than what was read.
            later = consumer.offsets_for_times({part: last.timestamp + 1}, TIMEOUT_MS)[part]
            kept = min(kept, later.offset) if later else kept
            loss = f"from about offset {kept:,} on it now holds other records or none"
        if loss:
            read = f"{part.topic}/{part.partition} was read up to offset {offset:,}"
            report_loss(f"{read}, and {loss}", accept_loss)
        elif last:
            copied[part.partition] = last
        consumer.seek(part, kept)
    return copied


def _last_record(stored: OffsetAndMetadata) -> LastRecord | None:
    """None also after someone has reset the group's offsets."""
    try:
        return LastRecord(*map(int, stored.metadata.split()))
    except (AttributeError, TypeError, ValueError):
        return None


def _is_replaced(consumer: KafkaConsumer, part: TopicPartition, last: LastRecord) -> bool:
    """A record that is merely absent may have been compacted."""
    consumer.seek(part, last.offset)
    consumer.resume(part)
    deadline = time.monotonic() + TIMEOUT_MS / 1000
    found: list[StampedRecord] = []
    while not found and consumer.position(part, TIMEOUT_MS) == last.offset:
        if time.monotonic() > deadline:
            raise errors.KafkaTimeoutError()
        found = consumer.poll(timeout_ms=200, max_records=1).get(part, [])
    consumer.pause(part)
    return any(record.offset == last.offset and identify(record) != last for record in found)
