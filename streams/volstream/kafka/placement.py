"""Puts stored state on the partitions where Kafka will deliver its prices."""

import time
from collections.abc import Mapping
from contextlib import closing
from functools import partial

from volstream.errors import UserError
from volstream.kafka.clients import explaining_errors
from volstream.kafka.survey import Surveyor
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.connections import KafkaSettings
from volstream.state.stored import Records, StoredState

_DRAIN_SECONDS = 30


def import_state(
    kafka: KafkaSettings, prefix: str, stored: StoredState, state: Mapping[str, Records]
) -> None:
    """Replace the records of the given owners. Creates the topic if it is missing."""
    topic = stored.topic
    count = stored.directory.settle_partitions(ensure_topics(kafka, prefix, [topic])[topic])
    partitioner = kafka.partitioner if topic == PRICES_TOPIC else "murmur2"
    stored.replace(state, partial(partition_of, partitions=count, partitioner=partitioner))


def repartition(kafka: KafkaSettings, prefix: str, stored: StoredState) -> tuple[int, int]:
    """Follow a change of the partition count of `prices`, or of the producers' partitioner.

    Returns the count, and how many symbols moved.
    """
    count = ensure_topics(kafka, prefix, [PRICES_TOPIC])[PRICES_TOPIC]
    _wait_until_read(kafka, prefix, stored)
    place = partial(partition_of, partitions=count, partitioner=kafka.partitioner)
    return count, stored.repartition(count, place)


def _wait_until_read(kafka: KafkaSettings, prefix: str, stored: StoredState) -> None:
    """A symbol must not leave a partition that still holds prices for it."""
    with closing(Surveyor(kafka, prefix, [PRICES_TOPIC])) as surveyor, explaining_errors(kafka):
        logs = surveyor.survey().logs
    deadline = time.monotonic() + _DRAIN_SECONDS
    for number in range(stored.directory.partitions()):
        log = logs.get((PRICES_TOPIC, number))
        while log:
            offset, topic_id = stored.store(number).position()
            if topic_id != log.topic_id or offset >= log.end:
                break  # the prices of a topic that was made again belong to the new layout
            if time.monotonic() > deadline:
                raise UserError(
                    f"Partition {number} of {prefix}{PRICES_TOPIC} has {log.end - offset:,} unread "
                    "prices: let the workers catch up, then try again."
                )
            time.sleep(0.2)
