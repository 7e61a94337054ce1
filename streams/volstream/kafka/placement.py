"""The state in Redis, placed on the partitions where Kafka will deliver its input."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing
from functools import partial

from redis import Redis

from volstream.errors import UserError
from volstream.kafka.clients import explaining_errors
from volstream.kafka.offsets import OffsetReader
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.settings.connections import KafkaSettings
from volstream.settings.formats import InputSettings
from volstream.state.archive import Records
from volstream.state.backend import Owner
from volstream.state.stored import StoredState
from volstream.topology import PRICES, STAGES, StageSpec

_DRAIN_SECONDS = 30


class RedisBackend:
    """A `StateBackend`."""

    def __init__(
        self, redis: Redis, kafka: KafkaSettings, prefix: str, source: InputSettings | None = None
    ) -> None:
        self._kafka, self._prefix = kafka, prefix
        self._source_of = (source or InputSettings()).source_of
        self._stored = {s: StoredState(redis, prefix, s.owner_of, s.topic) for s in STAGES}

    def read(self, names: Collection[str] | None = None) -> Iterator[tuple[Owner, Records]]:
        for stage, stored in self._stored.items():
            for name, records in stored.export(names):
                yield Owner(stage.key, name), records

    def remove(self, names: Collection[str]) -> None:
        for stored in self._stored.values():
            stored.remove(names)

    def replace(self, state: Mapping[Owner, Records]) -> None:
        """Creates a stage's topic if it is missing."""
        for stage, stored in self._stored.items():
            if own := {o.name: records for o, records in state.items() if o.kind == stage.key}:
                count = stored.directory.register_partitions(self._partitions(stage))
                stored.replace(own, self._partitioner(stage, count))

    def repartition(self) -> tuple[int, int]:
        """Follows a change of the partition count of `prices`, or of the producers' partitioner.

        Returns the count, and how many symbols moved.
        """
        count, stored = self._partitions(PRICES), self._stored[PRICES]
        self._wait_until_read(stored)
        return count, stored.repartition(count, self._partitioner(PRICES, count))

    def _partitions(self, stage: StageSpec) -> int:
        topic = self._source_of(stage.topic)
        return ensure_topics(self._kafka, self._prefix, [topic])[topic]

    def _partitioner(self, stage: StageSpec, count: int) -> Callable[[str], int]:
        partitioner = "murmur2" if stage.is_internal else self._kafka.partitioner
        return partial(partition_of, partitions=count, partitioner=partitioner)

    def _wait_until_read(self, stored: StoredState) -> None:
        """A symbol must not leave a partition that still holds prices for it."""
        kafka, prefix, topic = self._kafka, self._prefix, self._source_of(stored.topic)
        with closing(OffsetReader(kafka, prefix, [topic])) as reader, explaining_errors(kafka):
            snapshot = reader.snapshot()
        if leaderless := snapshot.topic_ids.keys() - (logs := snapshot.logs).keys():
            number = min(leaderless)[1]
            raise UserError(f"{prefix}{topic}/{number} has no leader: try again later.")
        deadline = time.monotonic() + _DRAIN_SECONDS
        for number in range(stored.directory.partitions()):
            log = logs.get((topic, number))
            while log:
                offset, topic_id = stored.store(number).position()
                if topic_id != log.topic_id or offset >= log.end:
                    break  # the prices of a recreated topic belong to the new layout
                if time.monotonic() > deadline:
                    raise UserError(
                        f"Partition {number} of {prefix}{topic} has {log.end - offset:,} unread "
                        "prices: let the workers catch up, then try again."
                    )
                time.sleep(0.2)
