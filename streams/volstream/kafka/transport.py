"""Faust's aiokafka transport, made to give one event for each poll, from the offsets in Redis.

Faust spends 100 µs on an event, seeks to Kafka's offsets, and drops what it has fetched when the
group rebalances. So here each poll names the offsets that it wants, and the next poll waits until
the agent is done: whatever Faust drops is simply asked for again.

The private names of Faust that the worker relies on are used here, and those of aiokafka in
`consumer`, `failover`, `outbox` and `unpacking`.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from contextlib import suppress
from typing import Any, Protocol

import faust
import faust.app.base
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from volstream.kafka.consumer import GroupConsumer, OutOfRange
from volstream.kafka.cursor import Batch
from volstream.kafka.offsets import PartitionId
from volstream.settings.connections import KafkaSettings


class Reader(Protocol):
    def fetch_offsets(self) -> Mapping[PartitionId, int]:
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
    """Faust's consumer thread, run as a task of the main loop.

    Faust uses a thread because agents may block that loop. Ours does not, and each switch of
    threads delays a forecast.
    """

    app: BatchingApp
    _consumer: GroupConsumer

    async def start(self) -> None:
        self._thread_started.set()
        self._thread_running = self.loop.create_future()
        self._serving = asyncio.create_task(self._serve())
        await self._thread_running

    async def _gather_remaining_tasks(self) -> None:
        """Faust would cancel every task of the loop."""

    def _create_worker_consumer(self, transport: Any) -> GroupConsumer:
        app = self.app
        return GroupConsumer(app.kafka, app.prefix, app.conf.id, app.end)

    def assigned(self) -> Set[PartitionId]:
        """During a rebalance, what was assigned before it."""
        return self._consumer.assigned() if self._consumer else set()

    def confirm(self, partition: PartitionId) -> bool:
        """Ask the coordinator if it is still ours: after a pause, `assigned` is out of date.

        It blocks, so it is for other threads than the event loop's.
        """
        answer = asyncio.run_coroutine_threadsafe(self._consumer.is_member(), self.loop)
        return answer.result() and partition in self.assigned()

    async def report_offsets(self, offsets: Mapping[PartitionId, int]) -> None:
        """Faust's own commit stops the worker when it fails."""
        await self._consumer.report(offsets)

    async def poll(self, offsets: Mapping[PartitionId, int]) -> list[Batch]:
        try:
            return await self._consumer.poll(offsets)
        except OutOfRange as error:
            self.app.reader.out_of_range(error.partitions)
            return []


class _Consumer(driver.Consumer):
    app: BatchingApp
    _thread: _Thread

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, thread_loop=self.loop, beacon=self.beacon)

    async def subscribe(self, topics: Iterable[str]) -> None:
        await super().subscribe(topics)
        # Only a poll learns that the group refuses us, and Faust polls only once it has joined.
        self.add_future(self._thread.poll({}))

    async def _drain_messages(self, fetcher: Any) -> None:
        """Faust's own loop starts four tasks for each event."""
        while not (self.should_stop or fetcher.should_stop):
            generation = self.app.consumer_generation_id
            offsets = self.app.reader.fetch_offsets() if self.flow_active else {}
            batches = await self._thread.poll(offsets)
            if batches and self.flow_active and generation == self.app.consumer_generation_id:
                poll, (topic, number) = Poll(batches), batches[0].partition
                await self.callback(_event(TP(self.app.prefix + topic, number), poll, generation))
                await poll.wait()
            else:
                await asyncio.sleep(0)  # a poll that fails may not have waited

    async def seek_to_committed(self) -> Mapping[TP, int]:
        return {}  # each poll seeks for itself

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would warn of every partition that has not carried an event."""


class _Transport(driver.Transport):
    Consumer = _Consumer


def _event(carrier: TP, poll: Any, generation: int) -> ConsumerMessage:
    """`carrier` is any of the poll's partitions: Faust finds the agent by it."""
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
