"""The topics: their names, their creation, and the partition of a key."""

import zlib
from collections.abc import Iterable
from contextlib import closing
from functools import lru_cache

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.partitioner.default import murmur2

from volstream.kafka.clients import blocking_options, check_reachable, explaining_errors
from volstream.settings.connections import KafkaSettings, Partitioner
from volstream.topology import TOPICS


def consumer_group(prefix: str) -> str:
    return f"{prefix}volstream"


@lru_cache(maxsize=200_000)
def partition_of(key: str, partitions: int, partitioner: Partitioner = "murmur2") -> int:
    """`murmur2` is the default of the Java and pure Python clients; `crc32` of librdkafka."""
    if partitioner == "crc32":
        return zlib.crc32(key.encode()) % partitions
    return int(murmur2(key.encode()) & 0x7FFFFFFF) % partitions


def open_admin(settings: KafkaSettings) -> KafkaAdminClient:
    """Raises `UserError` if Kafka cannot be reached or refuses the login."""
    check_reachable(settings)
    with explaining_errors(settings):
        return KafkaAdminClient(**blocking_options(settings), request_timeout_ms=15_000)


def ensure_topics(
    settings: KafkaSettings, prefix: str, topics: Iterable[str] = TOPICS
) -> dict[str, int]:
    """Create those that are missing. Returns the partition count of each, by its bare name."""
    names = [prefix + topic for topic in topics]
    with closing(open_admin(settings)) as admin, explaining_errors(settings):
        # Only the missing ones are asked for: a user may lack the right to create any.
        if missing := set(names) - set(admin.list_topics()):
            wanted = {name: {"num_partitions": settings.partitions} for name in missing}
            for outcome in admin.create_topics(wanted, raise_errors=False)["topics"]:
                error = errors.for_code(outcome["error_code"])
                if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                    raise error()
        admin.wait_for_topics(names, timeout_ms=60_000)
        counts = {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics(names)}
        # A new partition has a leader a moment before that leader serves it. This call waits.
        new = [TopicPartition(name, number) for name in missing for number in range(counts[name])]
        admin.list_partition_offsets(dict.fromkeys(new, OffsetSpec.LATEST), timeout_ms=60_000)
        return {name.removeprefix(prefix): count for name, count in counts.items()}
