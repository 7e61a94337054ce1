"""Sends prices to their topic, keyed by symbol."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager

import msgspec
from kafka import KafkaProducer
from kafka.errors import KafkaError, TopicAuthorizationFailedError

from volstream.kafka.clients import blocking_options, explaining_errors
from volstream.kafka.formats import Formats
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.messages.price import PRICES_TOPIC, Price, Unreadable
from volstream.settings.connections import KafkaSettings
from volstream.settings.schema import Settings

# The producer's queue has no bound of its own.
_MAX_IN_FLIGHT = 10_000
# Under the 1 MiB that a broker takes by default.
_MAX_UNREADABLE_BYTES = 900_000


def publish_input(
    settings: Settings, prices: Iterable[Price | Unreadable]
) -> Iterator[Price | Unreadable]:
    """To the topic of `[input]`, in its format."""
    encode = Formats(settings).input.writer()
    return publish_prices(settings.kafka, settings.prefix, prices, settings.input.topic, encode)


def publish_prices(
    settings: KafkaSettings,
    prefix: str,
    prices: Iterable[Price | Unreadable],
    topic: str = PRICES_TOPIC,
    encode: Callable[[Price], bytes] = msgspec.json.encode,
) -> Iterator[Price | Unreadable]:
    """Yields each as it is queued, and ends only when the broker has acknowledged them all.

    A line that is not a valid price is sent too, so that it ends up in `prices.rejected`. An event
    for a pattern goes to every partition.
    """
    partitions = ensure_topics(settings, prefix, [topic])[topic]
    topic = prefix + topic
    failures: list[Exception] = []
    with _explaining_denial(settings, topic), closing(_producer(settings)) as producer:
        for count, price in enumerate(prices, 1):
            if isinstance(price, Price):
                partition = partition_of(price.symbol, partitions, settings.partitioner)
                value, key = encode(price), price.symbol.encode()
            else:
                partition, value, key = 0, price.value[:_MAX_UNREADABLE_BYTES], None
            is_for_all = isinstance(price, Price) and price.is_for_every_partition
            for number in range(partitions) if is_for_all else [partition]:
                producer.send(topic, value, key, partition=number).add_errback(failures.append)
            if count % _MAX_IN_FLIGHT == 0:
                producer.flush()
            if failures:
                break
            yield price
        producer.flush()
        if failures:
            raise failures[0]


@contextmanager
def _explaining_denial(settings: KafkaSettings, topic: str) -> Iterator[None]:
    """A user who may write to no topic is denied a producer id, in an error that names none."""
    with explaining_errors(settings, "write to"):
        try:
            yield
        except KafkaError as error:
            if "AuthorizationFailed" in repr(error):  # the client keeps only the text of its cause
                raise TopicAuthorizationFailedError(topic) from None
            raise


def _producer(settings: KafkaSettings) -> KafkaProducer:
    return KafkaProducer(
        **blocking_options(settings),
        enable_idempotence=True,
        acks="all",
        linger_ms=5,
        batch_size=128 << 10,
        allow_auto_create_topics=False,
        metrics_enabled=False,
    )
