"""Reads the offsets of the input topics, which lag, deadlines and loss detection depend on."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from dataclasses import dataclass
from threading import Timer
from typing import NamedTuple

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors

from volstream.errors import UserError
from volstream.kafka.topics import is_temporary, open_admin, topic_config
from volstream.settings.connections import KafkaSettings
from volstream.times import wall_clock

PartitionId = tuple[str, int]  # a topic without the prefix, and a number

_SECONDS_FOR_A_LEADER = 3
_SECONDS_TO_CLOSE = 120


@dataclass(frozen=True)
class LogRange:
    topic_id: str  # new whenever a topic is recreated
    start: int  # the oldest offset that it still holds
    end: int  # the next offset, leaving out open transactions


@dataclass(frozen=True)
class OffsetSnapshot:
    at: int  # µs since 1970, before the first request: all that was sent by then is below `end`
    logs: dict[PartitionId, LogRange]  # without the partitions whose leader did not answer
    topic_ids: dict[PartitionId, str]  # of all partitions


class _Metadata(NamedTuple):
    topic_id: str
    leader: int  # negative if there is none


class OffsetReader:
    """Its methods block, and raise the errors of kafka-python while Kafka is unreachable."""

    def __init__(self, settings: KafkaSettings, prefix: str, topics: Sequence[str]) -> None:
        self._settings = settings
        self._admin = open_admin(settings)
        self._prefix = prefix
        self._topics = topics
        self._threads = ThreadPoolExecutor(32, "offsets")

    def snapshot(self) -> OffsetSnapshot:
        """Asks the leaders side by side, so that a failed one costs only its own partitions."""
        at = wall_clock()
        try:
            metadata = self._metadata(self._topics)
        except errors.KafkaError as error:
            if not is_temporary(error) or isinstance(error, errors.UnknownTopicOrPartitionError):
                raise
            self._reconnect(error)
            metadata = self._metadata(self._topics)
        by_leader: defaultdict[int, dict[PartitionId, _Metadata]] = defaultdict(dict)
        for part, known in metadata.items():
            by_leader[known.leader][part] = known
        requests = [self._threads.submit(self._logs, parts) for parts in by_leader.values()]
        answered, _ = wait(requests, _SECONDS_FOR_A_LEADER)
        for request in requests:
            request.cancel()
        logs = {part: log for request in answered for part, log in request.result().items()}
        return OffsetSnapshot(at, logs, {part: known.topic_id for part, known in metadata.items()})

    def partitions(self, topic: str) -> int:
        return len(self._metadata([topic]))

    def log(self, partition: PartitionId) -> LogRange | None:
        """None if it does not exist, or its leader does not answer."""
        known = self._metadata([partition[0]]).get(partition)
        return self._logs({partition: known}).get(partition) if known else None

    def has_records(self, topic: str) -> bool:
        """Whether it ever had any. False if it is missing, or the user may not see it."""
        try:
            return any(log.end for log in self._logs(self._metadata([topic])).values())
        except (errors.UnknownTopicOrPartitionError, errors.AuthorizationError):
            return False

    def offset_after(self, partition: PartitionId, timestamp_ms: int) -> int | None:
        """The first record that is stamped later."""
        offset = self._offsets([partition], max(timestamp_ms + 1, 0))[partition]
        return offset if offset >= 0 else None

    def may_be_compacted(self, topic: str) -> bool:
        """True also without the right to read the topic's configuration."""
        config = topic_config(self._admin, self._prefix + topic)
        return "compact" in config.get("cleanup.policy", "compact")

    def group_offset(self, group: str, partition: PartitionId) -> int:
        """The offset that the group has committed to Kafka; 0 if it has none."""
        try:
            committed = self._admin.list_group_offsets(group)[group].get(self._full(partition))
        except errors.KafkaError as error:
            self._reconnect(error)  # a client never looks for the coordinator again
            raise
        return max(int(committed.offset), 0) if committed else 0

    def close(self) -> None:
        self._threads.shutdown(wait=False)
        self._admin.close()

    def _reconnect(self, error: Exception) -> None:
        """The brokers that the client knows may all be gone. Raises `error` if no other answers."""
        try:
            old, self._admin = self._admin, open_admin(self._settings)
        except UserError:
            raise error from None
        closing = Timer(_SECONDS_TO_CLOSE, old.close)  # other threads may still be using it
        closing.daemon = True
        closing.start()

    def _metadata(self, topics: Sequence[str]) -> dict[PartitionId, _Metadata]:
        names = [self._prefix + name for name in topics]
        requests = [self._threads.submit(self._admin.describe_topics, names)]
        if not wait(requests, 1).done:  # the client sends a second request to another broker
            requests.append(self._threads.submit(self._admin.describe_topics, names))
        found = {}
        for topic in next(as_completed(requests)).result():
            if (error := errors.for_code(topic["error_code"])) is not errors.NoError:
                raise error(topic["name"])
            for partition in topic["partitions"]:
                part = topic["name"].removeprefix(self._prefix), partition["partition_index"]
                found[part] = _Metadata(topic.get("topic_id") or "", partition["leader_id"])
        return found

    def _logs(self, metadata: dict[PartitionId, _Metadata]) -> dict[PartitionId, LogRange]:
        """Leaves out what is not available now."""
        if not (led := [part for part, known in metadata.items() if known.leader >= 0]):
            return {}
        try:
            starts = self._offsets(led, OffsetSpec.EARLIEST)
            ends = self._offsets(led, OffsetSpec.LATEST)
        except errors.KafkaError as error:
            if isinstance(error, errors.OffsetNotAvailableError) and len(led) > 1:
                # One partition has a new leader that is not sure of its end yet.
                each = (self._logs({part: metadata[part]}) for part in led)
                return {part: log for logs in each for part, log in logs.items()}
            if is_temporary(error):
                return {}
            raise
        return {part: LogRange(metadata[part].topic_id, starts[part], ends[part]) for part in led}

    def _offsets(self, partitions: list[PartitionId], which: int) -> dict[PartitionId, int]:
        asked = {self._full(partition): which for partition in partitions}
        found = self._admin.list_partition_offsets(asked, IsolationLevel.READ_COMMITTED, 500)
        return {partition: found[self._full(partition)].offset for partition in partitions}

    def _full(self, partition: PartitionId) -> TopicPartition:
        return TopicPartition(self._prefix + partition[0], partition[1])
