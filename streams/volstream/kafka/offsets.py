"""Reads the offsets of the input topics, which lag, deadlines and loss detection depend on."""

from collections.abc import Sequence
from dataclasses import dataclass

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors

from volstream.kafka.topics import open_admin
from volstream.settings.connections import KafkaSettings
from volstream.times import wall_clock

PartitionId = tuple[str, int]  # a topic without the prefix, and a number


@dataclass(frozen=True)
class LogRange:
    topic_id: str  # new whenever a topic is recreated
    start: int  # the oldest offset that it still holds
    end: int  # the next offset, leaving out open transactions


@dataclass(frozen=True)
class OffsetSnapshot:
    at: int  # µs since 1970, before the first request: all that was sent by then is below `end`
    logs: dict[PartitionId, LogRange]


class OffsetReader:
    """Its methods block, and raise the errors of kafka-python while a broker is unreachable."""

    def __init__(self, settings: KafkaSettings, prefix: str, topics: Sequence[str]) -> None:
        self._admin = open_admin(settings)
        self._prefix = prefix
        self._topics = topics

    def snapshot(self) -> OffsetSnapshot:
        at = wall_clock()
        return OffsetSnapshot(at, self._logs(self._topic_ids(self._topics)))

    def partitions(self, topic: str) -> int:
        return len(self._topic_ids([topic]))

    def log(self, partition: PartitionId) -> LogRange | None:
        ids = self._topic_ids([partition[0]])
        return self._logs({partition: ids[partition]})[partition] if partition in ids else None

    def group_offset(self, group: str, partition: PartitionId) -> int:
        """The offset that the group has committed to Kafka; 0 if it has none."""
        committed = self._admin.list_group_offsets(group)[group].get(self._full(partition))
        return max(int(committed.offset), 0) if committed else 0

    def close(self) -> None:
        self._admin.close()

    def _topic_ids(self, topics: Sequence[str]) -> dict[PartitionId, str]:
        ids = {}
        for topic in self._admin.describe_topics([self._prefix + name for name in topics]):
            if (error := errors.for_code(topic["error_code"])) is not errors.NoError:
                raise error(topic["name"])
            for number in range(len(topic["partitions"])):
                ids[topic["name"].removeprefix(self._prefix), number] = topic.get("topic_id") or ""
        return ids

    def _logs(self, ids: dict[PartitionId, str]) -> dict[PartitionId, LogRange]:
        starts = self._offsets(list(ids), OffsetSpec.EARLIEST)
        ends = self._offsets(list(ids), OffsetSpec.LATEST)
        return {
            part: LogRange(topic_id, starts[part], ends[part]) for part, topic_id in ids.items()
        }

    def _offsets(self, partitions: list[PartitionId], which: OffsetSpec) -> dict[PartitionId, int]:
        asked = {self._full(partition): which for partition in partitions}
        found = self._admin.list_partition_offsets(asked, IsolationLevel.READ_COMMITTED)
        return {partition: found[self._full(partition)].offset for partition in partitions}

    def _full(self, partition: PartitionId) -> TopicPartition:
        return TopicPartition(self._prefix + partition[0], partition[1])
