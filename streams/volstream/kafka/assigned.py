"""Loads assigned partitions, processes their batches, and retries after errors."""

import gc
import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from kafka.errors import KafkaError

from volstream.codecs.registry import RegistryUnavailable
from volstream.engine.stage import Stage
from volstream.kafka import clients
from volstream.kafka.commit import MESSAGES_PER_COMMIT, Partition, PendingCommit
from volstream.kafka.cursor import Batch, Diverged
from volstream.kafka.loading import PartitionLoader, PartitionNotReady
from volstream.kafka.offsets import OffsetSnapshot, PartitionId
from volstream.kafka.outbox import PublishError
from volstream.settings.schema import Settings
from volstream.state import connection
from volstream.state.partition import Failures, Fenced, NotReplicated, PartitionStore

# Above this, a second round trip to Redis costs less than holding back the output so far.
_STATE_BYTES_PER_COMMIT = 1 << 20
_MAX_BACKOFF_SECONDS = 4
_STALLED_SECONDS = 120

log = logging.getLogger(__name__)


class Group(Protocol):
    def assigned(self) -> Set[PartitionId]: ...

    def confirm(self, partition: PartitionId) -> bool: ...


@dataclass(frozen=True)
class _Backoff:
    reason: str
    seconds: float
    retry_at: float


class AssignedPartitions:
    """`process`, `flush` and `maintain` block, and share one thread. The rest are for any thread.

    `snapshot` gives the latest offsets, or None while Kafka is unreachable. A `UserError` or an
    unexpected exception from those three must end the worker.
    """

    def __init__(
        self,
        settings: Settings,
        loader: PartitionLoader,
        group: Group,
        snapshot: Callable[[], OffsetSnapshot | None],
    ) -> None:
        self.stopping = False
        self.busy_since: float | None = None  # when the step in progress began, if there is one
        self._settings = settings
        self._loader = loader
        self._group = group
        self._snapshot = snapshot
        self._loaded: dict[PartitionId, Partition] = {}
        self._backoffs: dict[PartitionId, _Backoff] = {}
        self._last_offsets: dict[PartitionId, int] = {}
        self._out_of_range: set[PartitionId] = set()
        self._diverged: set[PartitionId] = set()
        self._progressed_at: dict[PartitionId, float] = {}  # or last had nothing to read
        self._earlier_snapshot: OffsetSnapshot | None = None
        self._has_garbage = False

    def stages(self) -> list[Stage[Any]]:
        return [partition.stage for partition in self._loaded.copy().values()]

    def offsets(self) -> dict[PartitionId, int]:
        return {part: partition.offset for part, partition in self._readable().items()}

    def fetch_offsets(self) -> dict[PartitionId, int]:
        return {part: loaded.cursor.fetch_offset for part, loaded in self._readable().items()}

    def lags(self, snapshot: OffsetSnapshot) -> dict[PartitionId, int]:
        """Includes a partition that waits to be loaded again, whose lag matters most."""
        offsets = self._last_offsets | self.offsets()
        known = offsets.keys() & snapshot.logs.keys() & self._group.assigned()
        return {part: max(snapshot.logs[part].end - offsets[part], 0) for part in known}

    def out_of_range(self, partitions: Collection[PartitionId]) -> None:
        self._out_of_range.update(partitions)

    def problem(self) -> str | None:
        """Why some assigned partition is not being served, if one is not."""
        now, snapshot = time.monotonic(), self._snapshot()
        for part in sorted(self._group.assigned()):
            if snapshot and part in snapshot.topic_ids and part not in snapshot.logs:
                return f"{self._loader.name(part)} has no leader that answers."
            if backoff := self._backoffs.get(part):
                return backoff.reason
            if part not in self._loaded:
                return f"Loading {self._loader.name(part)}."
            if now - self._progressed_at.get(part, now) > _STALLED_SECONDS:
                return f"{self._loader.name(part)} has made no progress for {_STALLED_SECONDS} s."
        return None

    def process(self, batches: Sequence[Batch]) -> None:
        """Returns while the last output is on its way: call `flush` soon after."""
        # Any other was fetched before the latest commit, or for an earlier owner.
        waiting = deque(filter(self._is_next, batches))
        # A price sent after a rollback must not be served by the withdrawn network.
        if not self._refresh_networks([batch.partition for batch in waiting]):
            return
        while waiting:
            self._commit(self._process_batches(waiting))

    def flush(self) -> None:
        """Waits for the output that is on its way, and clears the outboxes."""
        self._wait_for_output()
        committer = self._loader.committer
        with self._retrying(*self._parts_of(committer.published)):
            self._handle(committer.clear())

    def maintain(self) -> None:
        """Follows the group's assignment, and handles deadlines. Call it about once a second."""
        self.flush()
        assigned, snapshot = self._group.assigned(), self._snapshot()
        for part in (self._loaded.keys() | self._backoffs.keys()) - assigned:
            self._unload(part)
            self._backoffs.pop(part, None)
            self._last_offsets.pop(part, None)
        self._diverged.intersection_update(assigned)
        if self._has_garbage:
            gc.collect()  # the worker collects rarely, and a partition's state is large
            self._has_garbage = False
        due = [part for part in sorted(assigned) if self._is_due(part)]
        if snapshot is None or not self._refresh_networks(due):
            return
        for part in filter(self._is_wanted, due):
            with self._retrying(part):
                if part in self._loaded:
                    self._check(part, snapshot)
                is_missing = part not in self._loaded and part in snapshot.logs
                if is_missing and self._is_due(part) and self._group.confirm(part):
                    self._load(part)
        self._earlier_snapshot = snapshot

    def _is_next(self, batch: Batch) -> bool:
        partition, snapshot = self._loaded.get(batch.partition), self._snapshot()
        if not (partition and snapshot and self._is_current(batch.partition, partition, snapshot)):
            return False
        return partition.cursor.fetch_offset == batch.start

    def _readable(self) -> dict[PartitionId, Partition]:
        """Only a snapshot shows that a topic was recreated; a fetch does not."""
        snapshot = self._snapshot()
        return {
            part: partition
            for part, partition in self._loaded.copy().items()
            if snapshot and self._is_current(part, partition, snapshot)
        }

    def _refresh_networks(self, parts: Sequence[PartitionId]) -> bool:
        """False if there is nothing to do for these partitions, or Redis is unreachable."""
        if parts:
            with self._retrying(*parts):
                self._loader.networks.refresh()
                return True
        return False

    def _process_batches(self, waiting: deque[Batch]) -> dict[PartitionId, PendingCommit]:
        """Takes batches until they fill a commit, and puts back what is left of one."""
        commits, messages, size = {}, 0, 0
        while waiting and messages < MESSAGES_PER_COMMIT and size < _STATE_BYTES_PER_COMMIT:
            batch = waiting.popleft()
            if (part := batch.partition) in self._loaded and self._is_wanted(part):
                with self._retrying(part):
                    if not (new := self._admit(batch)):
                        continue
                    commits[part], rest = self._loaded[part].process(new)
                    messages += len(commits[part].messages)
                    size += commits[part].state_bytes
                    if rest:
                        waiting.appendleft(rest)
        return commits

    def _admit(self, batch: Batch) -> Batch | None:
        part = batch.partition
        try:
            return self._loaded[part].cursor.admit(batch)
        except Diverged as error:
            if error.is_replaced or not self._loader.offsets.may_be_compacted(part[0]):
                self._diverged.add(part)
                self._unload(part)  # loading it again reports the loss
            return None

    def _commit(self, commits: Mapping[PartitionId, PendingCommit]) -> None:
        if not commits:
            return
        self._wait_for_output()
        if commits := {part: pending for part, pending in commits.items() if part in self._loaded}:
            with self._retrying(*commits):
                self._handle(self._loader.committer.commit(commits.values()))
                self._progressed_at |= dict.fromkeys(commits, time.monotonic())

    def _wait_for_output(self) -> None:
        with self._retrying():
            self._handle(self._loader.committer.wait())

    def _handle(self, failures: Failures) -> None:
        for store, failure in failures.items():
            for part in self._parts_of([store]):
                with self._retrying(part):
                    raise failure

    def _parts_of(self, stores: Collection[PartitionStore]) -> list[PartitionId]:
        return [part for part, partition in self._loaded.items() if partition.store in stores]

    def _load(self, part: PartitionId) -> None:
        self._out_of_range.discard(part)
        self._loaded[part] = self._loader.load(part, part in self._diverged)
        self._diverged.discard(part)
        self._progressed_at[part] = time.monotonic()
        if self._backoffs.pop(part, None) and not self._backoffs:
            log.info("Every partition is served again.")

    def _check(self, part: PartitionId, snapshot: OffsetSnapshot) -> None:
        partition = self._loaded[part]
        if not self._is_current(part, partition, snapshot):
            self._unload(part)  # loading it again finds out what was lost
            return
        partition.store.check()  # so that an idle partition, too, learns that it was taken
        # Under steady input the worker never reaches the latest end offset, only the one before.
        for known in (snapshot, self._earlier_snapshot):
            if known and part in known.logs and partition.offset >= known.logs[part].end:
                pending = partition.advance(known.at)
                self._progressed_at[part] = time.monotonic()
                if pending.messages or pending.commit.changes:
                    self._commit({part: pending})
                    self.flush()
                return

    def _is_current(
        self, part: PartitionId, partition: Partition, snapshot: OffsetSnapshot
    ) -> bool:
        is_same_topic = snapshot.topic_ids.get(part) == partition.cursor.position.topic_id
        return is_same_topic and part not in self._out_of_range

    def _is_due(self, part: PartitionId) -> bool:
        return part not in self._backoffs or time.monotonic() >= self._backoffs[part].retry_at

    def _is_wanted(self, part: PartitionId) -> bool:
        return not self.stopping and part in self._group.assigned()

    @contextmanager
    def _retrying(self, *parts: PartitionId) -> Iterator[None]:
        """After any temporary error, unloads the partitions and loads them again later."""
        self.busy_since = time.monotonic()
        try:
            yield
        except Fenced:
            for part in parts:
                log.warning("%s was taken over, edited or rolled back.", self._loader.name(part))
                self._drop(part, "fenced")
        except connection.REDIS_ERRORS as error:
            self._back_off(parts, "redis", connection.explain(error, self._settings.redis))
        except NotReplicated as error:
            self._back_off(parts, "redis", str(error))
        except KafkaError as error:
            self._back_off(parts, "kafka", clients.explain(error, self._settings.kafka))
        except (PublishError, PartitionNotReady) as error:
            self._back_off(parts, "kafka", str(error))
        except RegistryUnavailable as error:
            self._back_off(parts, "schema_registry", str(error))
        except BaseException:
            # At once, on this thread: queued work must not commit a stage that failed halfway.
            self.stopping = True
            raise
        finally:
            self.busy_since = None

    def _back_off(self, parts: Sequence[PartitionId], cause: str, reason: str) -> None:
        if all(reason != other.reason for other in self._backoffs.values()):
            log.error("%s Waiting.", reason)
        for part in parts:
            self._drop(part, cause)
            earlier = self._backoffs.get(part)
            backoff = min(2 * earlier.seconds, _MAX_BACKOFF_SECONDS) if earlier else 0.5
            self._backoffs[part] = _Backoff(reason, backoff, time.monotonic() + backoff)

    def _drop(self, part: PartitionId, cause: str) -> None:
        if part in self._loaded:
            self._loader.committer.metrics.reloads.labels(cause).inc()
        self._unload(part)

    def _unload(self, part: PartitionId) -> None:
        if partition := self._loaded.pop(part, None):
            self._last_offsets[part] = partition.offset
            self._has_garbage = True
