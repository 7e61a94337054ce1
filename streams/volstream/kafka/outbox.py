"""Publishes outboxes with an idempotent producer. Faust's own is ten times slower."""

import asyncio
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from volstream.errors import UserError
from volstream.kafka.clients import connection_options, explain
from volstream.kafka.failover import FailoverClient
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.settings.connections import KafkaSettings
from volstream.state.partition import Outgoing

# An idempotent producer retries for ever, also on a topic that is gone.
_TIMEOUT_SECONDS = 30
_MESSAGES_AT_ONCE = 2500

_Routed = tuple[str, bytes, bytes, int]  # a full topic, a value, a key and a partition


class PublishError(Exception):
    """Some of an outbox may not have arrived. It is still in Redis."""


class _Producer(AIOKafkaProducer):  # type: ignore[misc]
    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(
            **connection_options(settings),
            enable_idempotence=True,
            acks="all",
            max_batch_size=256 << 10,
        )
        FailoverClient.adopt(self.client, settings)
        self._requests: set[asyncio.Task[Any] | None] = set()
        send = self._sender._send_produce_req

        async def send_and_track(*arguments: Any) -> None:
            self._requests.add(task := asyncio.current_task())
            try:
                await send(*arguments)
            finally:
                self._requests.discard(task)

        self._sender._send_produce_req = send_and_track

    async def abandon(self) -> None:
        """`stop` alone waits until all is delivered, however long the broker is unreachable."""
        while tasks := [t for t in (self._sender.sender_task, *self._requests) if t and t.cancel()]:
            await asyncio.wait(tasks, timeout=0.1)
        self._closed = True
        await self.client.close()


class Publisher:
    """Lives on the running event loop; `send` is for other threads.

    `fixed_partitions` are the counts to hash over, for topics whose partitions hold state.
    `topics` are created again if they go missing.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        prefix: str,
        topics: Sequence[str],
        fixed_partitions: Mapping[str, int],
    ) -> None:
        self._settings = settings
        self._prefix = prefix
        self._topics = topics
        self._fixed_partitions = fixed_partitions
        self._loop = asyncio.get_running_loop()
        self._producer: _Producer | None = None
        self._starting = asyncio.Lock()

    def send(self, outboxes: Sequence[Sequence[Outgoing]]) -> Future[list[Exception | None]]:
        """Gives None for each outbox once every replica in sync has it, or a `PublishError`."""
        return asyncio.run_coroutine_threadsafe(self._publish(outboxes), self._loop)

    async def _start(self) -> _Producer:
        async with self._starting:
            if self._producer is None:
                await asyncio.to_thread(ensure_topics, self._settings, self._prefix, self._topics)
                producer = _Producer(self._settings)
                try:
                    await producer.start()
                except BaseException:
                    await producer.abandon()
                    raise
                self._producer = producer
            return self._producer

    async def stop(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await producer.abandon()

    async def _publish(self, outboxes: Sequence[Sequence[Outgoing]]) -> list[Exception | None]:
        producer = None
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                producer = await self._start()
                routed = [await self._route(producer, outbox) for outbox in outboxes]
                # An outbox that cannot arrive is not begun, so that it delays no other.
                if any(_leaderless(producer, outbox) for outbox in routed):
                    await producer.client.force_metadata_update()
            outcomes = [_leaderless(producer, outbox) for outbox in routed]
            messages = [m for box, no in zip(routed, outcomes, strict=True) if not no for m in box]
            for first in range(0, len(messages), _MESSAGES_AT_ONCE):
                await _deliver(producer, messages[first : first + _MESSAGES_AT_ONCE])
        except errors.MessageSizeTooLargeError:
            largest = max((m for box in outboxes for m in box), key=lambda m: len(m.value))
            raise UserError(
                f"Kafka refuses messages as too large; the largest has {len(largest.value):,} "
                f"bytes: raise max.message.bytes of {self._prefix}{largest.topic} and of the other "
                "output topics to 1 MiB or more."
            ) from None
        except (errors.KafkaError, TimeoutError, UserError, PublishError) as error:
            if producer is self._producer:
                await self.stop()  # after a failure its sequence numbers are of no use
            return [self._explain(error)] * len(outboxes)
        return outcomes

    async def _route(self, producer: AIOKafkaProducer, outbox: Sequence[Outgoing]) -> list[_Routed]:
        counts = dict(self._fixed_partitions)
        for topic in {message.topic for message in outbox}:
            counts.setdefault(topic, len(await producer.partitions_for(self._prefix + topic)))
        return [
            (self._prefix + topic, value, key.encode(), partition_of(key, counts[topic]))
            for topic, key, value in outbox
        ]

    def _explain(self, error: Exception) -> PublishError:
        if isinstance(error, PublishError):
            return error
        if isinstance(error, errors.ClusterAuthorizationFailedError):  # it may write to no topic
            error = errors.TopicAuthorizationFailedError(self._prefix + self._topics[0])
        if isinstance(error, errors.TopicAuthorizationFailedError):
            return PublishError(explain(error, self._settings, "write to"))
        cause = str(error).rstrip(".") or "no answer"
        return PublishError(f"Kafka does not accept the output ({cause}).")


def _leaderless(producer: AIOKafkaProducer, messages: Sequence[_Routed]) -> Exception | None:
    for topic, number in sorted({(message[0], message[3]) for message in messages}):
        if producer.client.cluster.leader_for_partition(TopicPartition(topic, number)) == -1:
            return PublishError(f"{topic}/{number} has no leader, so output for it must wait.")
    return None


async def _deliver(producer: AIOKafkaProducer, messages: Sequence[_Routed]) -> None:
    receipts = []
    try:
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            for message in messages:
                receipts.append(await producer.send(*message))
            for receipt in receipts:
                while not receipt.done() and (await asyncio.wait([receipt], timeout=1))[1]:
                    producer.client.force_metadata_update()  # its leader may have been replaced
                    if error := _leaderless(producer, messages):
                        raise error
                receipt.result()
    finally:
        for receipt in receipts:  # else asyncio logs each failure that nobody looked at
            if not receipt.cancel() and not receipt.cancelled():
                receipt.exception()
