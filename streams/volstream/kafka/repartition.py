"""Copies the input to `prices.repartitioned`, where each symbol is on one partition.

Order across partitions can be restored only by one reader of them all, so one worker does this: the
one that has partition 0 of the copy. The copies and the offsets commit in one Kafka transaction, so
each price is copied once, and a former owner is fenced.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, wait
from contextlib import closing
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from volstream.codecs.forwarded import CopyProgress, encode_forwarded
from volstream.codecs.json import encode
from volstream.codecs.topics import InputCodec
from volstream.errors import UserError
from volstream.kafka.clients import blocking_options, explain
from volstream.kafka.copy_offsets import TIMEOUT_MS, offset_to_commit, resume
from volstream.kafka.cursor import identify
from volstream.kafka.merge import TimestampMerge
from volstream.kafka.offsets import PartitionId
from volstream.kafka.resume import DataLost
from volstream.kafka.topics import consumer_group, partition_of
from volstream.messages.envelope import Envelope
from volstream.messages.price import Price
from volstream.settings.formats import REPARTITIONED_TOPIC
from volstream.settings.schema import Settings
from volstream.times import parse_time, wall_clock

_RETRY_SECONDS = 2
_STALLED_SECONDS = 30
_LONGEST_KEY = 256  # a longer symbol will be rejected, and is slow to hash
_SECONDS_BETWEEN_LOOKUPS = 10
_SECONDS_BETWEEN_PROGRESS = 1

log = logging.getLogger(__name__)


def repartition_group(prefix: str) -> str:
    """The consumer group that holds the offsets, and also the transactional id."""
    return f"{consumer_group(prefix)}-repartition"


class Repartitioner:
    """Keeps a copier running while this worker is the owner. Ending the process is always safe."""

    def __init__(self, settings: Settings, accept_loss: bool) -> None:
        self.problem: str | None = None
        self._settings = settings
        self._accept_loss = accept_loss
        self._codec = InputCodec(settings)

    def run(self, assigned: Callable[[], Collection[PartitionId]]) -> None:
        """With `[input] repartition`, it ends only by raising `UserError`, if input was lost."""

        def is_owner() -> bool:
            return (REPARTITIONED_TOPIC, 0) in assigned()

        while self._settings.input.repartition:
            if not is_owner():
                self.problem = None
                time.sleep(0.2)
                continue
            try:
                self._supervise(is_owner)
            except DataLost:
                raise
            except UserError as error:
                self._wait(str(error))
            except errors.KafkaError as error:
                self._wait(f"Cannot repartition: {explain(error, self._settings.kafka)}")

    def _supervise(self, is_owner: Callable[[], bool]) -> None:
        """kafka-python can wait for ever in a transaction, so a copier may have to be abandoned."""
        copier = _Copier(self._settings, self._codec, self._accept_loss)
        started, copying = time.monotonic(), _in_background(copier.run)
        try:
            while is_owner() and not wait([copying], 0.2).done:
                if copier.committed_at:
                    self.problem = None
                if time.monotonic() - (copier.committed_at or started) > _STALLED_SECONDS:
                    raise errors.KafkaTimeoutError()
            if copying.done():
                copying.result()
        finally:
            _in_background(copier.stop)

    def _wait(self, problem: str) -> None:
        if problem != self.problem:
            log.error("%s Waiting.", problem)
        self.problem = problem
        time.sleep(_RETRY_SECONDS)


class _Copier:
    """One attempt, with clients of its own. The next one fences it."""

    def __init__(self, settings: Settings, codec: InputCodec, accept_loss: bool) -> None:
        self.committed_at: float | None = None
        self._settings = settings
        self._codec = codec
        self._accept_loss = accept_loss
        self._source = settings.prefix + settings.input.topic
        self._target = settings.prefix + REPARTITIONED_TOPIC
        self._group = repartition_group(settings.prefix)
        self._producer: KafkaProducer | None = None
        self._is_stopped = False

    def stop(self) -> None:
        self._is_stopped = True
        if self._producer:
            self._producer.close(timeout=1)

    def run(self) -> None:
        """Returns when it is stopped, or the input has gained a partition."""
        self._codec.check()
        options = blocking_options(self._settings.kafka) | {"allow_auto_create_topics": False}
        producer = KafkaProducer(**options, transactional_id=self._group, max_block_ms=TIMEOUT_MS)
        self._producer = producer
        try:
            if self._is_stopped:
                return
            producer.init_transactions()  # ends a former owner's, so the offsets are now final
            consumer = KafkaConsumer(
                **options,
                group_id=self._group,
                enable_auto_commit=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                metadata_max_age_ms=_SECONDS_BETWEEN_LOOKUPS * 1000,
                max_poll_records=20_000,
                fetch_max_wait_ms=200,
            )
            with closing(consumer):
                self._copy(consumer, producer)
        finally:
            producer.close(timeout=1)

    def _copy(self, consumer: KafkaConsumer, producer: KafkaProducer) -> None:
        count = len(consumer.partitions_for_topic(self._source))
        if not count:
            raise errors.UnknownTopicOrPartitionError(self._source)
        partitions = [TopicPartition(self._source, number) for number in range(count)]
        last = resume(consumer, partitions, self._accept_loss)
        log.info("Repartitioning %s by symbol, into %s.", self._source, self._target)
        merge = TimestampMerge()
        # A time, and the ends of the partitions at that time.
        goal: tuple[CopyProgress, Mapping[TopicPartition, int]] | None = None
        reported_at = 0.0
        while not self._is_stopped and len(consumer.partitions_for_topic(self._source)) == count:
            asked_at, ends = wall_clock(), consumer.end_offsets(partitions, TIMEOUT_MS)
            if not goal and time.monotonic() - reported_at > _SECONDS_BETWEEN_PROGRESS:
                goal = CopyProgress(asked_at), ends
            consumer.resume(*partitions)
            consumer.pause(*(part for part in partitions if merge.is_full(part.partition)))
            for part, records in consumer.poll(timeout_ms=200).items():
                merge.add(part.partition, records, time.monotonic())
            positions = {part: consumer.position(part, TIMEOUT_MS) for part in partitions}
            if None in positions.values():
                raise errors.KafkaTimeoutError()
            behind = [part.partition for part in partitions if positions[part] < ends[part]]
            released = merge.release(behind, time.monotonic())
            held = merge.first_offsets()
            offsets = {part: held.get(part.partition, at) for part, at in positions.items()}
            progress = None
            if goal and all(offsets[part] >= end for part, end in goal[1].items()):
                progress, goal, reported_at = goal[0], None, time.monotonic()
            if released or progress:
                last |= {number: identify(pairs[-1][1]) for number, pairs in released.items()}
                stored = {
                    p: offset_to_commit(at, last.get(p.partition)) for p, at in offsets.items()
                }
                self._commit(producer, self._decode(released), progress, stored)
                self.committed_at = time.monotonic()

    def _decode(self, released: Mapping[int, list[tuple[int, Any]]]) -> list[Envelope[Price]]:
        """In the order of sending; within one millisecond, in the order of the prices' times."""
        stamped = []
        for partition, pairs in sorted(released.items()):
            stamps = {record.offset: stamp for stamp, record in pairs}
            records = [record for _, record in pairs]
            envelopes = self._codec.decode(records, f"{self._source}/{partition}")
            stamped += [(stamps[envelope.offset], envelope) for envelope in envelopes]
        stamped.sort(key=lambda pair: (pair[0], _time_of(pair[1].message)))
        return [envelope for _, envelope in stamped]

    def _commit(
        self,
        producer: KafkaProducer,
        envelopes: list[Envelope[Price]],
        progress: CopyProgress | None,
        offsets: dict[TopicPartition, OffsetAndMetadata],
    ) -> None:
        count = len(producer.partitions_for(self._target))
        partitioner = self._settings.kafka.partitioner
        by_partition = defaultdict(list)
        for envelope in envelopes:
            symbol = envelope.message.symbol[:_LONGEST_KEY] if envelope.message else ""
            is_for_all = envelope.message and envelope.message.is_for_every_partition
            for number in (
                range(count) if is_for_all else [partition_of(symbol, count, partitioner)]
            ):
                by_partition[number].append(envelope)
        producer.begin_transaction()
        receipts = [
            producer.send(self._target, value, partition=partition)
            for partition, own in by_partition.items()
            for value in encode_forwarded(own)
        ]
        if progress:
            receipts += [
                producer.send(self._target, encode(progress), partition=n) for n in range(count)
            ]
        for receipt in receipts:
            receipt.get(TIMEOUT_MS / 1000)
        producer.send_offsets_to_transaction(offsets, self._group)
        producer.commit_transaction()


def _in_background(work: Callable[[], None]) -> Future[None]:
    """Unlike an executor's, this thread does not keep the process from ending."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _time_of(price: Price | None) -> int:
    try:
        return parse_time(price.time) if price and not price.is_event else 0
    except (ValueError, OverflowError):
        return 0
