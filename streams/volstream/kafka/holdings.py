"""The partitions that one worker holds: it takes them up, feeds them, and outlasts their faults."""

import gc
import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from kafka.errors import KafkaError

from volstream.engine.stage import Stage
from volstream.kafka import clients
from volstream.kafka.commit import MESSAGES_PER_COMMIT, Batch, Partition, Work
from volstream.kafka.loading import Loader, NotYet
from volstream.kafka.outbox import Unpublished
from volstream.kafka.survey import PartitionId, Survey
from volstream.settings.schema import Settings
from volstream.state import connection
from volstream.state.partition import Fenced

_LONGEST_BACKOFF_SECONDS = 4
_STALLED_SECONDS = 120

log = logging.getLogger(__name__)


class Group(Protocol):
    def assigned(self) -> set[PartitionId]: ...

    def confirm(self, partition: PartitionId) -> bool: ...


@dataclass(frozen=True)
class _Setback:
    reason: str
    backoff_seconds: float
    retry_at: float


class Holdings:
    """`process` and `maintain` block, and share one thread. The rest may be called from any.

    `survey` gives the latest one, unless Kafka is away. A `UserError` or an unexpected exception
    from `process` or `maintain` must end the worker.
    """

    def __init__(
        self, settings: Settings, loader: Loader, group: Group, survey: Callable[[], Survey | None]
    ) -> None:
        self.stopping = False
        self._settings = settings
        self._loader = loader
        self._group = group
        self._survey = survey
        self._held: dict[PartitionId, Partition] = {}
        self._setbacks: dict[PartitionId, _Setback] = {}
        self._left_at: dict[PartitionId, int] = {}
        self._out_of_range: set[PartitionId] = set()
        self._moved_at: dict[PartitionId, float] = {}  # or was last seen with nothing to read
        self._earlier_survey: Survey | None = None
        self._has_garbage = False

    def stages(self) -> list[Stage]:
        return [partition.stage for partition in self._held.copy().values()]

    def offsets(self) -> dict[PartitionId, int]:
        """Where to read on. A fetch does not tell if its topic was made again, so a survey must."""
        survey = self._survey()
        return {
            part: partition.offset
            for part, partition in self._held.copy().items()
            if survey and self._fits(part, partition, survey)
        }

    def lags(self, survey: Survey) -> dict[PartitionId, int]:
        """Also of a partition that waits to be loaded again, whose lag matters most."""
        offsets = self._left_at | self.offsets()
        known = offsets.keys() & survey.logs.keys() & self._group.assigned()
        return {part: max(survey.logs[part].end - offsets[part], 0) for part in known}

    def out_of_range(self, partitions: Collection[PartitionId]) -> None:
        self._out_of_range.update(partitions)

    def problem(self) -> str | None:
        """Why some assigned partition is not being served, if one is not."""
        now = time.monotonic()
        for part in sorted(self._group.assigned()):
            if setback := self._setbacks.get(part):
                return setback.reason
            if part not in self._held:
                return f"Loading {self._loader.name(part)}."
            if now - self._moved_at.get(part, now) > _STALLED_SECONDS:
                return f"{self._loader.name(part)} has not moved for {_STALLED_SECONDS} s."
        return None

    def process(self, batches: Sequence[Batch]) -> None:
        # Any other was fetched before the latest commit, or for an earlier holder.
        offsets = self.offsets()
        waiting = deque(batch for batch in batches if offsets.get(batch.partition) == batch.start)
        # A price sent after a rollback must not meet the withdrawn network.
        if not self._refresh_networks([batch.partition for batch in waiting]):
            return
        while waiting:
            self._commit(self._work_on(waiting))

    def maintain(self) -> None:
        """Follow the group's assignment, and let deadlines pass. Call it about once a second."""
        assigned, survey = self._group.assigned(), self._survey()
        for part in (self._held.keys() | self._setbacks.keys()) - assigned:
            self._forget(part)
            self._setbacks.pop(part, None)
            self._left_at.pop(part, None)
        if self._has_garbage:
            gc.collect()  # the worker collects rarely, and a partition's state is large
            self._has_garbage = False
        due = [part for part in sorted(assigned) if self._is_due(part)]
        if survey is None or not self._refresh_networks(due):
            return
        for part in filter(self._is_wanted, due):
            with self._surviving(part):
                if part in self._held:
                    self._tend(part, survey)
                if part not in self._held and self._is_due(part) and self._group.confirm(part):
                    self._take_up(part)
        self._earlier_survey = survey

    def _refresh_networks(self, parts: Sequence[PartitionId]) -> bool:
        """False if there is nothing to do for these partitions, or Redis is away."""
        if parts:
            with self._surviving(*parts):
                self._loader.stages.refresh()
                return True
        return False

    def _work_on(self, waiting: deque[Batch]) -> dict[PartitionId, Work]:
        """Takes batches until their output fills a commit, and puts back what is left of one."""
        works, messages = {}, 0
        while waiting and messages < MESSAGES_PER_COMMIT:
            batch = waiting.popleft()
            if (part := batch.partition) in self._held and self._is_wanted(part):
                with self._surviving(part):
                    works[part], rest = self._held[part].process(batch)
                    messages += len(works[part].messages)
                    if rest:
                        waiting.appendleft(rest)
        return works

    def _commit(self, works: Mapping[PartitionId, Work]) -> None:
        if not works:
            return
        with self._surviving(*works):
            failures = self._loader.committer.commit(works.values())
            for part, work in works.items():
                with self._surviving(part):
                    if failure := failures.get(work.partition.store):
                        raise failure
                    self._moved_at[part] = time.monotonic()

    def _take_up(self, part: PartitionId) -> None:
        self._out_of_range.discard(part)
        self._held[part] = self._loader.load(part)
        self._moved_at[part] = time.monotonic()
        if self._setbacks.pop(part, None) and not self._setbacks:
            log.info("Every partition is served again.")

    def _tend(self, part: PartitionId, survey: Survey) -> None:
        partition = self._held[part]
        if not self._fits(part, partition, survey):
            self._forget(part)  # loading it again finds out what was lost
            return
        partition.store.check()  # so that an idle partition, too, learns that it was taken
        # Under a steady flow the latest end is always just ahead, but the one before is reached.
        for known in (survey, self._earlier_survey):
            if known and part in known.logs and partition.offset >= known.logs[part].end:
                work = partition.advance(known.at)
                self._moved_at[part] = time.monotonic()
                if work.messages or work.commit.changes:
                    self._commit({part: work})
                return

    def _fits(self, part: PartitionId, partition: Partition, survey: Survey) -> bool:
        is_same_topic = part in survey.logs and survey.logs[part].topic_id == partition.topic_id
        return is_same_topic and part not in self._out_of_range

    def _is_due(self, part: PartitionId) -> bool:
        return part not in self._setbacks or time.monotonic() >= self._setbacks[part].retry_at

    def _is_wanted(self, part: PartitionId) -> bool:
        return not self.stopping and part in self._group.assigned()

    @contextmanager
    def _surviving(self, *parts: PartitionId) -> Iterator[None]:
        """Every passing fault has one cure: forget the partitions, and load them again later."""
        try:
            yield
        except Fenced:
            for part in parts:
                log.warning("%s was taken over, edited or rolled back.", self._loader.name(part))
                self._drop(part, "fenced")
        except connection.REDIS_ERRORS as error:
            self._set_back(parts, "redis", connection.explain(error, self._settings.redis))
        except KafkaError as error:
            self._set_back(parts, "kafka", clients.explain(error, self._settings.kafka))
        except (Unpublished, NotYet) as error:
            self._set_back(parts, "kafka", str(error))
        except BaseException:
            # At once, on this thread: work that is queued must not commit a half-fed stage.
            self.stopping = True
            raise

    def _set_back(self, parts: Sequence[PartitionId], cause: str, reason: str) -> None:
        if all(reason != other.reason for other in self._setbacks.values()):
            log.error("%s Waiting.", reason)
        for part in parts:
            self._drop(part, cause)
            earlier = self._setbacks.get(part)
            backoff = min(2 * earlier.backoff_seconds, _LONGEST_BACKOFF_SECONDS) if earlier else 0.5
            self._setbacks[part] = _Setback(reason, backoff, time.monotonic() + backoff)

    def _drop(self, part: PartitionId, cause: str) -> None:
        if part in self._held:
            self._loader.committer.metrics.reloads.labels(cause).inc()
        self._forget(part)

    def _forget(self, part: PartitionId) -> None:
        if partition := self._held.pop(part, None):
            self._left_at[part] = partition.offset
            self._has_garbage = True
