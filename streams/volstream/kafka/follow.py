"""Reads topics as they grow, without the duplicates that a worker's crash can cause."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from difflib import get_close_matches
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition

from volstream.errors import UserError, suggestion
from volstream.kafka.clients import blocking_options, check_reachable, explaining_errors
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.connections import KafkaSettings

_REMEMBERED = 250_000
_SECONDS_BETWEEN_LOOKUPS = 30


class Delivery(NamedTuple):
    topic: str  # without the prefix
    value: bytes


class Deduplicator:
    """Remembers at least the last `size` messages. A duplicate has the same bytes."""

    def __init__(self, size: int = _REMEMBERED) -> None:
        self._size = size
        self._recent: set[int] = set()
        self._older: set[int] = set()

    def is_new(self, value: bytes) -> bool:
        digest = hash(value)
        if digest in self._recent or digest in self._older:
            return False
        if len(self._recent) >= self._size:
            self._older, self._recent = self._recent, set()
        self._recent.add(digest)
        return True


def follow(
    settings: KafkaSettings,
    prefix: str,
    topics: Sequence[str],
    *,
    from_beginning: bool = False,
    to_end: bool = False,
    stopped: Callable[[], bool] = lambda: False,
) -> Iterator[Delivery]:
    """Joins no group and waits out outages. Raises `UserError`, also for a missing topic.

    It ends when `stopped()` is true, which it asks twice a second; with `to_end`, also once it has
    read what the topics held at its start.
    """
    check_reachable(settings)
    with explaining_errors(settings), closing(_consumer(settings)) as consumer:
        names = [prefix + topic for topic in topics]
        _check_present(names, consumer.topics())
        partitions = _partitions(consumer, names)
        consumer.assign(partitions)
        ends = consumer.end_offsets(partitions)
        if not from_beginning:
            for partition, end in ends.items():
                consumer.seek(partition, end)

        deduplicator, looked_at = Deduplicator(), time.monotonic()
        while not stopped():
            if to_end and all(consumer.position(part) >= end for part, end in ends.items()):
                return
            for partition, records in consumer.poll(timeout_ms=500).items():
                topic = partition.topic.removeprefix(prefix)
                for record in records:
                    # Two equal prices are two prices.
                    if record.value and (
                        topic == PRICES_TOPIC or deduplicator.is_new(record.value)
                    ):
                        yield Delivery(topic, record.value)
            if time.monotonic() - looked_at > _SECONDS_BETWEEN_LOOKUPS:
                looked_at = time.monotonic()
                if added := set(_partitions(consumer, names)) - consumer.assignment():
                    consumer.assign([*consumer.assignment(), *added])


def _consumer(settings: KafkaSettings) -> KafkaConsumer:
    return KafkaConsumer(
        **blocking_options(settings),
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        allow_auto_create_topics=False,
        metadata_max_age_ms=_SECONDS_BETWEEN_LOOKUPS * 1000,
        max_poll_records=5000,
    )


def _check_present(names: Sequence[str], present: set[str]) -> None:
    for name in names:
        if name not in present:
            is_near = get_close_matches(name, present)
            hint = suggestion(name, present) if is_near else "check the prefix, or start a worker."
            raise UserError(f"Kafka has no topic {name!r}; {hint}")


def _partitions(consumer: KafkaConsumer, names: Sequence[str]) -> list[TopicPartition]:
    return [
        TopicPartition(name, number)
        for name in names
        for number in consumer.partitions_for_topic(name) or ()
    ]
