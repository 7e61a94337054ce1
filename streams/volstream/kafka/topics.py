"""The topics: their names, their creation, and the partition of a key."""

import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import lru_cache
from typing import TypeVar

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.partitioner.default import murmur2

from volstream.errors import UserError
from volstream.kafka.clients import blocking_options, check_reachable, explain, explaining_errors
from volstream.settings.connections import KafkaSettings, Partitioner
from volstream.topology import TOPICS

Answer = TypeVar("Answer")

_FAILOVER_SECONDS = 60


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
        # It learns of a broker that has come back only when its metadata has aged.
        return KafkaAdminClient(**blocking_options(settings), metadata_max_age_ms=2000)


def retrying(request: Callable[[], Answer]) -> Answer:
    """Retries through a failover: until a failed broker is fenced, requests may go to it."""
    deadline = time.monotonic() + _FAILOVER_SECONDS
    while True:
        try:
            return request()
        except errors.KafkaError as error:
            if not is_temporary(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def is_temporary(error: errors.KafkaError) -> bool:
    unanswered = errors.KafkaTimeoutError | errors.UnknownBrokerIdError
    return bool(error.retriable) or isinstance(error, unanswered)


def topic_config(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    """Empty without the right to read it."""
    resource = ConfigResource(ConfigResourceType.TOPIC, name)
    try:
        found = admin.describe_configs([resource], config_filter="all")["topic"][name]
    except (KeyError, errors.AuthorizationError):
        return {}
    return {key: entry["value"] for key, entry in found.items()}


def ensure_topics(
    settings: KafkaSettings, prefix: str, topics: Iterable[str] = TOPICS
) -> dict[str, int]:
    """Create those that are missing. Returns the partition count of each, by its bare name.

    A partition without a leader, in a topic that exists, is no reason to wait.
    """
    names = [prefix + topic for topic in topics]
    with closing(open_admin(settings)) as admin, explaining_errors(settings):
        counts = retrying(lambda: _partition_counts(admin, names))
        # Only the missing ones are asked for: a user may lack the right to create any.
        if missing := [name for name in names if name not in counts]:
            retrying(lambda: _create(admin, settings, missing))
            counts |= retrying(lambda: _served_counts(admin, missing))
        return {name.removeprefix(prefix): count for name, count in counts.items()}


def _partition_counts(admin: KafkaAdminClient, names: list[str]) -> dict[str, int]:
    """Of the topics that exist."""
    counts = {}
    for topic in admin.describe_topics(names):
        if (error := errors.for_code(topic["error_code"])) is errors.NoError:
            counts[topic["name"]] = len(topic["partitions"])
        elif error is not errors.UnknownTopicOrPartitionError:
            raise error(topic["name"])
    return counts


def _create(admin: KafkaAdminClient, settings: KafkaSettings, names: list[str]) -> None:
    # Retention counts from a record's timestamp. With the producer's, a backfill that is stamped
    # with its event times would expire at once.
    configs = {
        "retention.ms": f"{settings.retention_ms}",
        "message.timestamp.type": "LogAppendTime",
    }
    wanted = {name: {"num_partitions": settings.partitions, "configs": configs} for name in names}
    admin._controller_id = None  # else a retry goes to the broker that has just failed
    for outcome in admin.create_topics(wanted, raise_errors=False)["topics"]:
        error, name = errors.for_code(outcome["error_code"]), outcome["name"]
        if error in (errors.NoError, errors.TopicAlreadyExistsError):
            continue
        if error is errors.TopicAuthorizationFailedError:
            raise UserError(explain(error(name), settings, "create"))
        if error.retriable:
            raise error(name)
        cause = (outcome.get("error_message") or error.__name__).rstrip(".")
        raise UserError(f"Kafka does not create the topic {name} ({cause}): create it yourself.")


def _served_counts(admin: KafkaAdminClient, names: list[str]) -> dict[str, int]:
    """A new topic is known a moment after its creation, and served a moment after that."""
    counts = _partition_counts(admin, names)
    if len(counts) < len(names):
        raise errors.UnknownTopicOrPartitionError()
    new = [TopicPartition(name, number) for name in names for number in range(counts[name])]
    admin.list_partition_offsets(dict.fromkeys(new, OffsetSpec.LATEST))
    return counts
