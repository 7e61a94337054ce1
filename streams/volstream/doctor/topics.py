"""Kafka: its version, each topic's replication and retention, and the user's rights."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient, errors

from volstream.doctor.finding import Finding, Level, listed
from volstream.kafka.clients import explaining_errors
from volstream.kafka.formats import topics_of
from volstream.kafka.repartition import repartition_group
from volstream.kafka.topics import consumer_group, open_admin, topic_config
from volstream.settings.schema import Settings
from volstream.topology import INPUT_TOPICS, OUTPUT_TOPICS, STAGES

_HOUR_MS = 3_600_000
_LARGEST_MESSAGE = 1 << 20

# A level, a check, and a sentence with {} in place of the names of the topics that it is about.
Remark = tuple[Level, str, str]


@dataclass(frozen=True)
class _Topic:
    metadata: dict[str, Any]
    config: dict[str, str]  # empty without the right to read it
    is_read: bool
    is_written: bool
    is_keyed_by_row: bool  # so compaction removes only what was replaced


def check_topics(settings: Settings) -> Iterator[Finding]:
    """Topics with the same finding share one."""
    with closing(open_admin(settings.kafka)) as admin, explaining_errors(settings.kafka):
        yield _version(admin, settings.kafka.servers)
        yield from _groups(admin, settings)
        names = defaultdict(list)
        for metadata in admin.describe_topics([settings.prefix + t for t in topics_of(settings)]):
            for remark in _remarks(admin, settings, metadata):
                names[remark].append(metadata["name"])
    for (level, check, text), topics in sorted(names.items(), key=lambda item: item[0][1]):
        yield Finding(level, check, text.format(listed(sorted(topics))))


def _version(admin: KafkaAdminClient, servers: str) -> Finding:
    brokers = admin.describe_cluster()["brokers"]
    version = admin.get_broker_version_data(brokers[0]["broker_id"]).broker_version
    name = f"Kafka at {servers} has {len(brokers)} broker{'s' * (len(brokers) != 1)}"
    name += f", with the protocol of version {version[0]}.{version[1]}"
    if version < (2, 8):
        text = f"{name}, in which a recreated topic cannot be noticed: upgrade to 2.8 or later."
        return Finding("warning", "kafka", text)
    return Finding("ok", "kafka", f"{name}.")


def _groups(admin: KafkaAdminClient, settings: Settings) -> Iterator[Finding]:
    groups = [consumer_group(settings.prefix)]
    if settings.input.repartition:
        groups.append(repartition_group(settings.prefix))
    for group in groups:
        try:
            found = admin.describe_groups([group])[group]
            operations = found.get("authorized_operations")
            is_denied = "Authorization" in str(found.get("error")) or _lacks(operations, "READ")
        except errors.GroupAuthorizationFailedError:
            is_denied = True
        except (errors.GroupIdNotFoundError, errors.CoordinatorNotAvailableError):
            continue
        if is_denied:
            yield Finding("error", "rights", f"The user needs the right READ on the group {group}.")


def _lacks(operations: list[str] | None, needed: str) -> bool:
    return bool(operations) and not {needed, "ALL"} & set(operations or ())


def _remarks(admin: KafkaAdminClient, settings: Settings, metadata: Any) -> Iterator[Remark]:
    error = errors.for_code(metadata["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        yield "warning", "topics", "Missing: {}. A worker creates them, given the right CREATE."
        return
    if error is errors.TopicAuthorizationFailedError:
        yield "error", "rights", "The user needs the right DESCRIBE on {}."
        return
    name, own = metadata["name"].removeprefix(settings.prefix), settings.input
    written = [*OUTPUT_TOPICS, *(stage.topic for stage in STAGES if stage.is_internal)]
    topic = _Topic(
        metadata,
        topic_config(admin, metadata["name"]),
        is_read=name in (own.topic, *map(own.source_of, INPUT_TOPICS)),
        is_written=name in written or name not in (own.topic, *INPUT_TOPICS),
        is_keyed_by_row=name == own.topic and own.repartition,
    )
    yield from _rights(topic)
    yield _replication(topic)
    if not topic.config:
        yield "warning", "retention", "To check the retention of {}, allow DESCRIBE_CONFIGS."
    elif topic.is_read:
        yield from _retention(topic)
    if topic.is_written and int(topic.config.get("max.message.bytes", 1 << 30)) < _LARGEST_MESSAGE:
        text = "Large messages do not fit in {}: set max.message.bytes to 1 MiB."
        yield "warning", "topics", text


def _rights(topic: _Topic) -> Iterator[Remark]:
    operations = topic.metadata.get("authorized_operations")
    needed = ["READ"] * topic.is_read + ["WRITE"] * topic.is_written
    lacking = [right for right in needed if _lacks(operations, right)]
    for right in lacking:
        yield "error", "rights", f"The user needs the right {right} on {{}}."
    if operations and not lacking:
        yield "ok", "rights", "The user has the rights that workers need on {}."


def _replication(topic: _Topic) -> Remark:
    partitions = topic.metadata["partitions"]
    replicas = min(len(partition["replica_nodes"]) for partition in partitions)
    in_sync = min(len(partition["isr_nodes"]) for partition in partitions)
    required = int(topic.config.get("min.insync.replicas", 0))
    if any(partition["leader_id"] < 0 for partition in partitions):
        return "error", "replication", "A partition of {} has no leader: start its brokers."
    if replicas == 1:
        return "warning", "replication", "One failed disk loses {}: use replication factor 3."
    if topic.config.get("unclean.leader.election.enable") == "true":
        text = "A failover can lose records of {}: set unclean.leader.election.enable=false."
        return "danger", "replication", text
    if in_sync < replicas:
        level: Level = "error" if topic.is_written and in_sync < required else "warning"
        return level, "replication", "Some replicas of {} are out of sync: check their brokers."
    if required == 1:
        text = "A single replica may acknowledge a write to {}: set min.insync.replicas=2."
        return "warning", "replication", text
    return "ok", "replication", f"{replicas} replicas are in sync for {{}}."


def _retention(topic: _Topic) -> Iterator[Remark]:
    policy = topic.config.get("cleanup.policy", "delete")
    if "compact" in policy and not topic.is_keyed_by_row:
        text = "Compaction of {} removes a key's unread records: set cleanup.policy=delete."
        yield "danger", "retention", text
    if int(topic.config.get("retention.bytes", -1)) >= 0:
        text = "A burst can push unread records out of {}: set retention.bytes=-1."
        yield "warning", "retention", text
    hours = int(topic.config.get("retention.ms", -1)) / _HOUR_MS
    if hours < 0 or "delete" not in policy:
        yield "ok", "retention", "Records do not expire from {}."
        return
    if hours < 24:
        text = f"An outage of {hours * 60:,.3g} minutes loses records of {{}}: raise retention.ms."
        yield "danger" if hours <= 1 else "warning", "retention", text
    else:
        yield "ok", "retention", f"Workers can be {hours / 24:,.3g} days behind on {{}}."
    if topic.config.get("message.timestamp.type") == "CreateTime":
        text = (
            "A backfill that is stamped with its event times expires at once from {}: "
            "set message.timestamp.type=LogAppendTime."
        )
        yield "warning", "retention", text
