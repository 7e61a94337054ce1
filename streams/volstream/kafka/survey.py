"""What the input topics hold at one moment: the ground for lag, deadlines and lost offsets."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors

from volstream.kafka.topics import open_admin
from volstream.settings.connections import KafkaSettings

PartitionId = tuple[str, int]  # a topic without the prefix, and a number


@dataclass(frozen=True)
class Log:
    topic_id: str  # new whenever a topic is deleted and made again
    start: int  # the oldest offset that it still holds
    end: int  # the next offset, leaving out open transactions


@dataclass(frozen=True)
class Survey:
    at: int  # µs since 1970, before the first question: all that was sent by then is below `end`
    logs: dict[PartitionId, Log]


class Surveyor:
    """Its methods block, and raise the errors of kafka-python while a broker is away."""

    def __init__(self, settings: KafkaSettings, prefix: str, topics: Sequence[str]) -> None:
        self._admin = open_admin(settings)
        self._prefix = prefix
        self._topics = topics

    def survey(self) -> Survey:
        at = time.time_ns() // 1000
        return Survey(at, self._logs(self._topic_ids(self._topics)))

    def partitions(self, topic: str) -> int:
        return len(self._topic_ids([topic]))

    def log(self, partition: PartitionId) -> Log | None:
        ids = self._topic_ids([partition[0]])
        return self._logs({partition: ids[partition]})[partition] if partition in ids else None

    def group_offset(self, group: str, partition: PartitionId) -> int:
        """How far the group once read, by Kafka's own record; 0 if it never did."""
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

    def _logs(self, ids: dict[PartitionId, str]) -> dict[PartitionId, Log]:
        starts = self._offsets(list(ids), OffsetSpec.EARLIEST)
        ends = self._offsets(list(ids), OffsetSpec.LATEST)
        return {part: Log(topic_id, starts[part], ends[part]) for part, topic_id in ids.items()}

    def _offsets(self, partitions: list[PartitionId], which: OffsetSpec) -> dict[PartitionId, int]:
        asked = {self._full(partition): which for partition in partitions}
        found = self._admin.list_partition_offsets(asked, IsolationLevel.READ_COMMITTED)
        return {partition: found[self._full(partition)].offset for partition in partitions}

    def _full(self, partition: PartitionId) -> TopicPartition:
        return TopicPartition(self._prefix + partition[0], partition[1])
