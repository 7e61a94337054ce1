"""Loads a partition: creates the stage of its topic, and finds the offset to continue from."""

import logging
import time
from dataclasses import dataclass
from functools import lru_cache, partial

from redis import Redis

from volstream.kafka.commit import Committer, Partition
from volstream.kafka.cursor import ReadPosition
from volstream.kafka.formats import Formats
from volstream.kafka.offsets import OffsetReader, PartitionId
from volstream.kafka.resume import Evidence, plan_resumption, report_loss
from volstream.kafka.topics import consumer_group
from volstream.state.directory import PartitionDirectory
from volstream.state.partition import Claim, PartitionStore
from volstream.topology import PRICES, PartitionCheck, Topology
from volstream.training.registry import RegistryArtifacts

_SECONDS_BETWEEN_LOOKUPS = 10

log = logging.getLogger(__name__)


class PartitionNotReady(Exception):
    """The partition must wait; the text says for what."""


@dataclass(frozen=True)
class PartitionLoader:
    topology: Topology
    networks: RegistryArtifacts
    redis: Redis
    offsets: OffsetReader
    committer: Committer
    accept_loss: bool
    formats: Formats

    @property
    def prefix(self) -> str:
        return self.topology.settings.prefix

    def name(self, partition: PartitionId) -> str:
        return f"{self.prefix}{partition[0]}/{partition[1]}"

    def load(self, partition: PartitionId, has_diverged: bool = False) -> Partition:
        """`has_diverged` if the log no longer has the last record that was read."""
        (topic, number), name = partition, self.name(partition)
        source_of = self.topology.settings.input.source_of
        spec = next(stage for stage in self.topology.stages if source_of(stage.topic) == topic)
        source = self.formats.source(spec)
        directory = PartitionDirectory(self.redis, self.prefix, spec.topic)
        count = self.offsets.partitions(topic)
        has_output = not directory.partitions() and self.offsets.has_records(spec.outputs[0].topic)
        if has_output and not directory.partitions():  # else another worker has just begun
            directory.mark_emptied()
        laid_out = directory.register_partitions(count)
        # A new partition gets keys whose state is on an old one. Their input can wait.
        if spec.has_state and not spec.is_internal and (number >= laid_out or count < laid_out):
            raise PartitionNotReady(
                f"{self.prefix}{topic} has {count} partitions, and the state is laid out for "
                f"{laid_out}: run `volstream state repartition`."
            )
        evidence = Evidence(
            partial(self.offsets.group_offset, consumer_group(self.prefix), partition),
            partial(self.offsets.offset_after, partition),
            directory.was_emptied(),
            has_diverged,
        )
        loaded = self.committer.load(
            PartitionStore(self.redis, self.prefix, spec.topic, number),
            spec.create(self.topology, name, _partition_check(directory, number, spec.key)),
            lambda records: source.decode(records, name),
            partial(self._resume, partition, evidence),
        )
        loaded.clock = source.clock
        log.info("Reading %s from offset %d.", name, loaded.offset)
        return loaded

    def _resume(self, partition: PartitionId, evidence: Evidence, claim: Claim) -> ReadPosition:
        name = self.name(partition)
        if (kept := self.offsets.log(partition)) is None:
            raise PartitionNotReady(f"{name} has no leader that answers.")
        plan = plan_resumption(name, claim, kept, evidence)
        if plan.loss:
            report_loss(plan.loss, self.accept_loss)
        if plan.warning:
            log.warning("%s", plan.warning)
        last = claim.last if claim.offset == plan.offset and not plan.loss else None
        is_kept = last and kept.start <= last.offset
        return ReadPosition(plan.offset, kept.topic_id, last if is_kept else None)


def _partition_check(directory: PartitionDirectory, number: int, kind: str) -> PartitionCheck:
    """A key belongs to the partition that saw it first: two would publish two series."""

    # A rejected key is new at each of its messages. Redis is asked again only now and then.
    @lru_cache(maxsize=10_000)
    def check(key: str, _period: float) -> str | None:
        assigned = directory.assign(key, number)
        if assigned == number:
            return None
        log.error("%r arrives on partition %d, but its state is on %d.", key, number, assigned)
        return (
            f"The {kind}'s state is on partition {assigned}, and this message arrived on {number}: "
            f"key every message by its {kind}, with the same partitioner in all producers"
            + (", or set [input] repartition = true." if kind == PRICES.key else ".")
        )

    return lambda key: check(key, time.monotonic() // _SECONDS_BETWEEN_LOOKUPS)
