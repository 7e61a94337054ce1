"""Takes up a partition: gives it the stage that its topic needs, and the offset to go on from."""

import logging
from dataclasses import dataclass
from functools import partial

from redis import Redis

from volstream.errors import UserError
from volstream.kafka.commit import Committer, Partition, Position
from volstream.kafka.resume import plan_resumption
from volstream.kafka.stages import Stages
from volstream.kafka.survey import PartitionId, Surveyor
from volstream.kafka.topics import consumer_group
from volstream.messages.price import PRICES_TOPIC
from volstream.state.directory import Directory
from volstream.state.partition import Claim, PartitionStore

log = logging.getLogger(__name__)


class NotYet(Exception):
    """The partition must wait; the text says for what."""


@dataclass(frozen=True)
class Loader:
    prefix: str
    redis: Redis
    surveyor: Surveyor
    stages: Stages
    committer: Committer
    accept_loss: bool

    def name(self, partition: PartitionId) -> str:
        return f"{self.prefix}{partition[0]}/{partition[1]}"

    def load(self, partition: PartitionId) -> Partition:
        topic, number = partition
        self._check_layout(partition)
        loaded = self.committer.take_up(
            PartitionStore(self.redis, self.prefix, topic, number),
            self.stages.create(partition, self.name(partition)),
            partial(self._resume, partition),
        )
        log.info("Reading %s from offset %d.", self.name(partition), loaded.offset)
        return loaded

    def _check_layout(self, partition: PartitionId) -> None:
        """A new partition gets symbols whose state is on an old one. Their prices can wait."""
        topic, number = partition
        count = self.surveyor.partitions(topic)
        laid_out = Directory(self.redis, self.prefix, topic).settle_partitions(count)
        if topic == PRICES_TOPIC and (number >= laid_out or count < laid_out):
            raise NotYet(
                f"{self.prefix}{topic} has {count} partitions, and the state is laid out for "
                f"{laid_out}: run `volstream state repartition`."
            )

    def _resume(self, partition: PartitionId, claim: Claim) -> Position:
        name = self.name(partition)
        if (held := self.surveyor.log(partition)) is None:
            raise NotYet(f"Kafka has no partition {name}.")
        group_offset = partial(self.surveyor.group_offset, consumer_group(self.prefix), partition)
        plan = plan_resumption(name, claim, held, group_offset)
        if plan.loss and not self.accept_loss:
            raise UserError(
                f"{plan.loss}: to go on from what Kafka holds, start once with --accept-loss."
            )
        if plan.loss:
            log.warning("%s. Going on, as --accept-loss asks.", plan.loss)
        if plan.rebuilding:
            log.warning("Redis has lost the state of %s. Rebuilding it from the topic.", name)
        return Position(plan.offset, held.topic_id)
