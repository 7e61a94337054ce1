"""Faust's aiokafka transport, made to give one event for each poll, from the offsets in Redis.

Faust spends 100 µs on an event, seeks to Kafka's offsets, and drops what it has fetched when the
group rebalances. So here each poll names the offsets that it wants, and the next poll waits until
the agent is done: whatever Faust drops is simply asked for again.

The private names of Faust and aiokafka that the worker relies on are used here, but for the
producer's one in `outbox`.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, Protocol

import faust
import faust.app.base
from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.consumer.fetcher import PartitionRecords
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from volstream.errors import UserError
from volstream.kafka.clients import connection_options
from volstream.kafka.commit import Batch
from volstream.kafka.offsets import PartitionId
from volstream.settings.connections import KafkaSettings

_RECORDS_PER_POLL = 50_000
_POLL_MS = 200
# A worker whose engine hangs for this long leaves the group.
_LONGEST_BATCH_MS = 600_000
# Asking for no partition means asking for all, and a consumer that does not ask leaves the group.
_NO_PARTITION = TopicPartition("", -1)


class Reader(Protocol):
    def offsets(self) -> Mapping[PartitionId, int]:
        """The partitions to fetch, and from where."""

    def out_of_range(self, partitions: Collection[PartitionId]) -> None: ...


class Poll:
    """`with poll as batches`: the next poll begins when the block ends."""

    def __init__(self, batches: list[Batch]) -> None:
        self._batches = batches
        self._taken = False
        self._done = asyncio.Event()

    def __enter__(self) -> list[Batch]:
        self._taken = True
        return self._batches

    def __exit__(self, *_: object) -> None:
        self._batches = []
        self._done.set()

    async def wait(self) -> None:
        """Until the agent is done with it, or it seems that Faust has dropped it."""
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await self._done.wait()
        if self._taken:
            await self._done.wait()


class PollSchema(faust.Schema):  # type: ignore[type-arg]
    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class BatchingApp(faust.App):
    """Its agents get `Poll`s from topics with a `PollSchema`."""

    kafka: KafkaSettings
    prefix: str
    reader: Reader
    end: Callable[[Exception], None]  # called when Kafka refuses this consumer

    class BootStrategy(faust.app.base.BootStrategy):
        enable_kafka_producer = False

    @property
    def group(self) -> "_Thread":
        thread: _Thread = self.consumer._thread  # type: ignore[attr-defined]
        return thread

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)


class _Thread(driver.AIOKafkaConsumerThread):
    """The consumer has a thread and an event loop to itself, and so do its heartbeats."""

    app: BatchingApp

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        # Copying each record into a `ConsumerRecord` costs as much as the engine's work on a tick.
        PartitionRecords._consumer_record = lambda _self, _partition, record: record
        session_ms = round(self.app.kafka.session_timeout_seconds * 1000)
        return AIOKafkaConsumer(
            **connection_options(self.app.kafka),
            group_id=self.app.conf.id,
            enable_auto_commit=False,
            auto_offset_reset="none",  # a reset would skip or repeat prices in silence
            isolation_level="read_committed",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            rebalance_timeout_ms=max(session_ms, 30_000),
            request_timeout_ms=max(session_ms, 30_000) + 5000,
            max_poll_interval_ms=_LONGEST_BATCH_MS,
            metadata_max_age_ms=10_000,  # so that added partitions are seen soon
        )

    def assigned(self) -> set[PartitionId]:
        """During a rebalance, what was assigned before it."""
        partitions = self._consumer.assignment() if self._consumer else ()
        return {self._short(partition) for partition in partitions}

    def confirm(self, partition: PartitionId) -> bool:
        """Ask the coordinator if it is still ours: after a pause, `assigned` is out of date.

        It blocks, so it is for other threads than Faust's.
        """
        answer = asyncio.run_coroutine_threadsafe(self._is_member(), self.thread_loop)
        return answer.result() and partition in self.assigned()

    async def report_offsets(self, offsets: Mapping[PartitionId, int]) -> None:
        """Faust's own commit stops the worker when it fails. Nothing depends on this one."""
        await self.call_thread(self._report, offsets)

    async def poll(self, offsets: Mapping[PartitionId, int]) -> list[Batch]:
        try:
            batches: list[Batch] = await self.call_thread(self._poll, offsets)
        except UserError as error:
            self.app.end(error)
            return []
        return batches

    async def _is_member(self) -> bool:
        consumer = self._ensure_consumer()
        if consumer._subscription.reassignment_in_progress:
            return False
        with suppress(TimeoutError):
            return bool(await asyncio.wait_for(consumer._coordinator._do_heartbeat(), 10))
        return False

    async def _report(self, offsets: Mapping[PartitionId, int]) -> None:
        ours = {self._full(part): offsets[part] for part in offsets.keys() & self.assigned()}
        with suppress(errors.KafkaError, errors.IllegalStateError, TimeoutError):
            await asyncio.wait_for(self._ensure_consumer().commit(ours), 2)

    async def _poll(self, offsets: Mapping[PartitionId, int]) -> list[Batch]:
        consumer = self._ensure_consumer()
        assignment = consumer._subscription.subscription.assignment
        starts = {}
        if not consumer._subscription.reassignment_in_progress:
            starts = {self._full(part): offsets[part] for part in offsets.keys() & self.assigned()}
        states = {partition: assignment.state_value(partition) for partition in starts}
        for partition, state in states.items():
            if not state.has_valid_position or state.position != starts[partition]:
                consumer.seek(partition, starts[partition])
        try:
            records = await consumer.getmany(
                _NO_PARTITION, *starts, timeout_ms=_POLL_MS, max_records=_RECORDS_PER_POLL
            )
        except errors.OffsetOutOfRangeError as error:
            self.app.reader.out_of_range([self._short(part) for part in error.args[0]])
            return []
        except errors.NoOffsetForPartitionError:
            return []  # a new assignment came in the meantime
        except errors.InvalidSessionTimeoutError:
            raise UserError(
                "kafka.session_timeout_seconds is outside what the brokers allow: see their "
                "group.min.session.timeout.ms."
            ) from None
        except errors.ConsumerStoppedError:
            return []
        except errors.KafkaError as error:
            if error.retriable:
                return []
            raise UserError(f"Kafka does not let the worker read: {error}.") from None
        if not (starts and assignment.active):
            return []
        return [
            Batch(self._short(part), start, states[part].position, records.get(part, ()))
            for part, start in starts.items()
            if states[part].position > start
        ]

    def _short(self, partition: TopicPartition) -> PartitionId:
        return partition.topic.removeprefix(self.app.prefix), partition.partition

    def _full(self, partition: PartitionId) -> TopicPartition:
        return TopicPartition(self.app.prefix + partition[0], partition[1])


class _Consumer(driver.Consumer):
    app: BatchingApp
    _thread: _Thread

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def subscribe(self, topics: Iterable[str]) -> None:
        await super().subscribe(topics)
        # Only a poll learns that the group refuses us, and Faust polls only once it has joined.
        self.add_future(self._thread.poll({}))

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, ConsumerMessage]]:
        generation = self.app.consumer_generation_id
        batches = await self._thread.poll(self.app.reader.offsets() if self.flow_active else {})
        if not (batches and self.flow_active and generation == self.app.consumer_generation_id):
            return
        poll = Poll(batches)
        topic, number = batches[0].partition
        carrier = TP(self.app.prefix + topic, number)
        yield carrier, _event(carrier, poll, generation)
        await poll.wait()

    async def seek_to_committed(self) -> Mapping[TP, int]:
        return {}  # each poll seeks for itself

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would warn of every partition that has not carried an event."""


class _Transport(driver.Transport):
    Consumer = _Consumer


def _event(carrier: TP, poll: Any, generation: int) -> ConsumerMessage:
    """Its offset is always 0, so that Faust never takes it for a repeat."""
    return ConsumerMessage(
        carrier.topic,
        carrier.partition,
        offset=0,
        timestamp=0.0,
        timestamp_type=0,
        headers=None,
        key=None,
        value=poll,
        checksum=None,
        serialized_value_size=0,
        tp=carrier,
        generation_id=generation,
    )
