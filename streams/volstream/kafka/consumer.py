"""The worker's aiokafka consumer: its place in the group, and batches from given offsets."""

import asyncio
import logging
from collections.abc import Callable, Hashable, Mapping, Set
from contextlib import suppress
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.client import ConnectionGroup
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.group import JoinGroupRequest, SyncGroupRequest

from volstream.errors import UserError
from volstream.kafka import unpacking
from volstream.kafka.assignor import StickyAssignor
from volstream.kafka.clients import connection_options, explain
from volstream.kafka.cursor import Batch
from volstream.kafka.failover import FailoverClient
from volstream.kafka.offsets import PartitionId
from volstream.settings.connections import KafkaSettings

_RECORDS_PER_POLL = 50_000
_POLL_MS = 200
# A worker whose engine hangs for this long leaves the group.
_LONGEST_BATCH_MS = 600_000
# Asking for no partition means asking for all, and a consumer that does not ask leaves the group.
_NO_PARTITION = TopicPartition("", -1)
_FENCED_INSTANCE_ID = 82  # an error code that aiokafka does not know
_LEADER_EPOCH = slice(12, 16)  # in the header of a record batch

log = logging.getLogger(__name__)


class OutOfRange(Exception):
    def __init__(self, partitions: list[PartitionId]) -> None:
        self.partitions = partitions


class GroupConsumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Its coroutines run on the loop that created it. `end` is called when Kafka refuses it."""

    def __init__(
        self, settings: KafkaSettings, prefix: str, group: str, end: Callable[[Exception], None]
    ) -> None:
        unpacking.install()
        session_ms = round(settings.session_timeout_seconds * 1000)
        self._settings, self._prefix, self._end = settings, prefix, end
        self._assignor = StickyAssignor()
        self._reporting: asyncio.Task[None] | None = None
        super().__init__(
            **connection_options(settings),
            group_id=group,
            group_instance_id=settings.instance_id or None,
            client_rack=settings.rack,
            partition_assignment_strategy=[self._assignor],
            enable_auto_commit=False,
            auto_offset_reset="none",  # a reset would skip or repeat prices in silence
            isolation_level="read_committed",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            rebalance_timeout_ms=max(session_ms, 30_000),
            max_poll_interval_ms=_LONGEST_BATCH_MS,
            # So that added partitions and fenced brokers are seen soon.
            metadata_max_age_ms=settings.request_timeout_ms // 2,
        )
        _ConsumerClient.adopt(self._client, settings).end = end

    async def start(self) -> None:
        await super().start()
        self._coordinator._lookup_assignor = lambda _protocol: self._assignor

    async def stop(self) -> None:
        # aiokafka lets the cancellation of a fetch escape, if that was waiting to try again.
        with suppress(asyncio.CancelledError):
            await super().stop()
        await self._client.close()

    def assigned(self) -> Set[PartitionId]:
        """During a rebalance, what was assigned before it. For any thread."""
        return self._by_short_name().keys()

    async def is_member(self) -> bool:
        """Asks the coordinator."""
        if not self._subscription.reassignment_in_progress:
            with suppress(TimeoutError, errors.KafkaError):
                return bool(await asyncio.wait_for(self._coordinator._do_heartbeat(), 10))
        return False

    async def report(self, offsets: Mapping[PartitionId, int]) -> None:
        """Commits offsets to Kafka, if it can. Nothing depends on them."""

        async def commit() -> None:
            with suppress(errors.KafkaError, errors.IllegalStateError):
                await self.commit(self._assigned_only(offsets))

        if self._reporting is None or self._reporting.done():
            self._reporting = asyncio.create_task(commit())
        await asyncio.wait([self._reporting], timeout=2)  # a cancelled commit logs a traceback

    async def poll(self, offsets: Mapping[PartitionId, int]) -> list[Batch]:
        """Raises `OutOfRange`."""
        subscription = self._subscription.subscription
        assignment, starts = subscription.assignment, {}
        if not self._subscription.reassignment_in_progress:
            starts = self._assigned_only(offsets)
            if self._assignor.is_outdated(self._client.cluster, subscription.topics):
                self._coordinator.request_rejoin()
        states = {partition: assignment.state_value(partition) for partition in starts}
        for partition, state in states.items():
            if not state.has_valid_position or state.position != starts[partition]:
                self.seek(partition, starts[partition])
        try:
            records = await self.getmany(
                _NO_PARTITION, *starts, timeout_ms=_POLL_MS, max_records=_RECORDS_PER_POLL
            )
        except errors.OffsetOutOfRangeError as error:
            raise OutOfRange([self._short(part) for part in error.args[0]]) from None
        except (errors.NoOffsetForPartitionError, errors.ConsumerStoppedError):
            return []  # a new assignment came in the meantime, or the worker stops
        except errors.KafkaError as error:
            await self._handle(error)
            return []
        if not (starts and assignment.active):
            return []
        sources = self._client.sources
        return [
            Batch(self._short(part), start, end, records.get(part, ()), sources.get(part))
            for part, start in starts.items()
            if (end := states[part].position) > start
        ]

    async def _handle(self, error: Any) -> None:
        coordinator = self._coordinator
        if isinstance(error, errors.InvalidSessionTimeoutError):
            sentence = (
                "kafka.session_timeout_seconds is outside what the brokers allow: see their "
                "group.min.session.timeout.ms."
            )
        elif error.retriable:
            return
        elif type(error) is errors.KafkaError and not coordinator._coordination_task.done():
            # aiokafka raises this for an unexpected reply, such as after the coordinator has moved.
            log.warning("Joining the group again after this: %s", error)
            coordinator.request_rejoin()
            await asyncio.sleep(1)
            return
        else:
            sentence = explain(error, self._settings, "read")
        self._end(UserError(sentence))

    def _assigned_only(self, offsets: Mapping[PartitionId, int]) -> dict[TopicPartition, int]:
        assigned = self._by_short_name()
        return {assigned[part]: offset for part, offset in offsets.items() if part in assigned}

    def _by_short_name(self) -> Mapping[PartitionId, TopicPartition]:
        return _by_short_name(frozenset(self.assignment()), self._prefix)

    def _short(self, partition: TopicPartition) -> PartitionId:
        return partition.topic.removeprefix(self._prefix), partition.partition


@lru_cache(maxsize=1)  # each poll needs it several times
def _by_short_name(
    partitions: frozenset[TopicPartition], prefix: str
) -> Mapping[PartitionId, TopicPartition]:
    return {(part.topic.removeprefix(prefix), part.partition): part for part in partitions}


class _ConsumerClient(FailoverClient):
    end: Callable[[Exception], None]

    def _adopted(self, settings: KafkaSettings) -> None:
        super()._adopted(settings)
        self.sources: dict[TopicPartition, Hashable] = {}  # of the latest fetch: see `Cursor`
        self._member_id = ""

    async def send(
        self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT
    ) -> Any:
        if (connection := await self._get_conn(node_id, group=group)) is None:
            raise errors.NodeNotReadyError(node_id)
        if group == ConnectionGroup.COORDINATION:
            # These two are answered only when every member has joined.
            is_slow = isinstance(request, JoinGroupRequest | SyncGroupRequest)
            waiting = max(self._settings.session_timeout_seconds, 30) if is_slow else 0
            connection._request_timeout = self._settings.request_timeout_seconds + waiting
        if isinstance(request, JoinGroupRequest):
            return await self._join(node_id, request)
        response = await super().send(node_id, request, group=group)
        if isinstance(request, FetchRequest):
            for topic, partitions in response.topics:
                for number, *_, records in partitions:
                    if records:
                        source = connection, records[_LEADER_EPOCH]
                        self.sources[TopicPartition(topic, number)] = source
        return response

    async def _join(self, node_id: int, request: Any) -> Any:
        # Release 0.1 offers only "roundrobin", and a group needs a protocol that all members offer.
        # Given two assignors, aiokafka would join twice.
        ((_, metadata),) = request._group_protocols
        request._group_protocols = [(StickyAssignor.name, metadata), ("roundrobin", metadata)]
        if instance := request._group_instance_id:
            # aiokafka forgets a member id that was replaced, and joins as a new process would. Two
            # workers with one instance id would then replace each other for ever.
            request._member_id = request._member_id or self._member_id
        response = await super().send(node_id, request, group=ConnectionGroup.COORDINATION)
        if not response.error_code:
            self._member_id = response.member_id
        elif response.error_code == errors.UnknownMemberIdError.errno:
            self._member_id = ""
        elif response.error_code == _FENCED_INSTANCE_ID:
            self.end(
                UserError(
                    f"Another worker has joined with the instance_id {instance!r}: "
                    "give each worker its own."
                )
            )
        return response
