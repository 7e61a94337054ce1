"""Publishes outboxes with an idempotent producer. Faust's own is ten times slower."""

import asyncio
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress

from aiokafka import AIOKafkaProducer, errors

from volstream.errors import UserError
from volstream.kafka.clients import connection_options
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.settings.connections import KafkaSettings
from volstream.state.partition import Outgoing
from volstream.topology import OUTPUT_TOPICS

# An idempotent producer retries for ever, also on a topic that is gone.
_TIMEOUT_SECONDS = 30
_MESSAGES_AT_ONCE = 2500


class PublishError(Exception):
    """Some of an outbox may not have arrived. It is still in Redis."""


class Publisher:
    """Lives on the running event loop; `send` is for other threads.

    `fixed_partitions` are the counts to hash over, for topics whose partitions hold state.
    """

    def __init__(
        self, settings: KafkaSettings, prefix: str, fixed_partitions: Mapping[str, int]
    ) -> None:
        self._settings = settings
        self._prefix = prefix
        self._fixed_partitions = fixed_partitions
        self._loop = asyncio.get_running_loop()
        self._producer: AIOKafkaProducer | None = None
        self._starting = asyncio.Lock()

    def send(self, outbox: Sequence[Outgoing]) -> Future[None]:
        """The future ends when every replica in sync has all of it, or with `PublishError`."""
        return asyncio.run_coroutine_threadsafe(self._publish(outbox), self._loop)

    async def _start(self) -> AIOKafkaProducer:
        async with self._starting:
            if self._producer is None:
                await asyncio.to_thread(ensure_topics, self._settings, self._prefix, OUTPUT_TOPICS)
                producer = AIOKafkaProducer(
                    **connection_options(self._settings),
                    enable_idempotence=True,
                    acks="all",
                    max_batch_size=256 << 10,
                )
                try:
                    await producer.start()
                except BaseException:
                    await _abandon(producer)
                    raise
                self._producer = producer
            return self._producer

    async def stop(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await _abandon(producer)

    async def _publish(self, outbox: Sequence[Outgoing]) -> None:
        producer = None
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                producer = await self._start()
            for first in range(0, len(outbox), _MESSAGES_AT_ONCE):
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    await self._deliver(producer, outbox[first : first + _MESSAGES_AT_ONCE])
        except errors.MessageSizeTooLargeError:
            largest = max(outbox, key=lambda message: len(message.value))
            raise UserError(
                f"Kafka refuses messages as too large; the largest has {len(largest.value):,} "
                f"bytes: raise max.message.bytes of {self._prefix}{largest.topic} and of the other "
                "output topics to 1 MiB or more."
            ) from None
        except (errors.KafkaError, TimeoutError, UserError) as error:
            if producer is self._producer:
                await self.stop()  # after a failure its sequence numbers are of no use
            cause = str(error).rstrip(".") or "no answer"
            raise PublishError(f"Kafka does not accept the output ({cause}).") from None

    async def _deliver(self, producer: AIOKafkaProducer, outbox: Sequence[Outgoing]) -> None:
        counts = dict(self._fixed_partitions)
        receipts = []
        try:
            for topic, key, value in outbox:
                name = self._prefix + topic
                if topic not in counts:
                    counts[topic] = len(await producer.partitions_for(name))
                partition = partition_of(key, counts[topic])
                receipts.append(await producer.send(name, value, key.encode(), partition))
            for receipt in receipts:
                await receipt
        finally:
            for receipt in receipts:  # else asyncio logs each failure that nobody looked at
                if not receipt.cancel() and not receipt.cancelled():
                    receipt.exception()


async def _abandon(producer: AIOKafkaProducer) -> None:
    """`stop` alone waits until everything is delivered, however long the broker is unreachable."""
    with suppress(TimeoutError, errors.KafkaError):
        await asyncio.wait_for(producer.stop(), 1)
    if (sending := producer._sender.sender_task) and not sending.done():
        sending.cancel()
    await producer.client.close()
