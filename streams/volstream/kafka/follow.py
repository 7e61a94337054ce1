"""Reads topics as they grow, without the duplicates that a worker's crash can cause."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from difflib import get_close_matches
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition

from volstream.codecs.json import encode
from volstream.codecs.registry import RegistryUnavailable
from volstream.errors import UserError, suggestion
from volstream.kafka.clients import blocking_options, check_reachable, explaining_errors
from volstream.kafka.formats import Formats
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.connections import KafkaSettings
from volstream.settings.schema import Settings

_REMEMBERED = 250_000
_SECONDS_BETWEEN_LOOKUPS = 30
_RETRY_SECONDS = 2


class Delivery(NamedTuple):
    topic: str  # without the prefix
    value: bytes


class _Record(NamedTuple):
    value: bytes
    offset: int = 0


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


def follow_json(
    settings: Settings,
    topics: Sequence[str],
    notify: Callable[[str], None],
    *,
    from_beginning: bool = False,
    to_end: bool = False,
) -> Iterator[Delivery]:
    """Follows in JSON, whatever the formats. Only with `to_end` is a registry's outage an error."""
    formats, prices = Formats(settings), settings.input.topic

    def as_json(topic: str, value: bytes) -> list[bytes]:
        if topic == prices and settings.input.is_mapped:
            envelopes = formats.input.decode([_Record(value)], topic)
            return [encode(e.message) if e.message else e.raw or b"" for e in envelopes]
        return [formats.output.to_json(topic, value)]

    for topic, value in follow(
        settings.kafka,
        settings.prefix,
        topics,
        from_beginning=from_beginning,
        to_end=to_end,
        prices=prices,
    ):
        problem = None
        while True:
            try:
                lines = as_json(topic, value)
                break
            except RegistryUnavailable as error:
                if to_end:
                    raise
                if problem != str(error):
                    notify(f"{(problem := str(error))} Waiting.")
                time.sleep(_RETRY_SECONDS)
        yield from (Delivery(topic, line) for line in lines)


def follow(
    settings: KafkaSettings,
    prefix: str,
    topics: Sequence[str],
    *,
    from_beginning: bool = False,
    to_end: bool = False,
    stopped: Callable[[], bool] = lambda: False,
    prices: str = PRICES_TOPIC,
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
                    if record.value and (topic == prices or deduplicator.is_new(record.value)):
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
