"""The partitions that one worker holds: it takes them up, feeds them, and outlasts their faults."""

import gc
import logging
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from kafka.errors import KafkaError

from volstream.engine.stage import Stage
from volstream.kafka import clients
from volstream.kafka.commit import Batch, Partition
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
        readable, refreshed = self.offsets(), False
        for batch in batches:
            is_wanted = self._wanted(batch.partition)
            if batch.partition in readable and is_wanted():
                with self._surviving(batch.partition):
                    # A price sent after a rollback must not meet the withdrawn network.
                    if not refreshed:
                        self._loader.stages.refresh()
                        refreshed = True
                    self._held[batch.partition].process(batch, is_wanted)
                    self._moved_at[batch.partition] = time.monotonic()
        self._settle()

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
        if survey is None:
            return
        refreshed = False
        for part in sorted(assigned):
            if self._is_due(part) and self._wanted(part)():
                with self._surviving(part):
                    if not refreshed:
                        self._loader.stages.refresh()
                        refreshed = True
                    if part in self._held:
                        self._tend(part, survey)
                    if part not in self._held and self._group.confirm(part):
                        self._take_up(part)
        self._settle()
        self._earlier_survey = survey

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
        partition.check()
        # Under a steady flow the latest end is always just ahead, but the one before is reached.
        for known in (survey, self._earlier_survey):
            if known and part in known.logs and partition.offset >= known.logs[part].end:
                partition.advance(known.at)
                self._moved_at[part] = time.monotonic()
                return

    def _fits(self, part: PartitionId, partition: Partition, survey: Survey) -> bool:
        is_same_topic = part in survey.logs and survey.logs[part].topic_id == partition.topic_id
        return is_same_topic and part not in self._out_of_range

    def _settle(self) -> None:
        for part, partition in self._held.copy().items():
            with self._surviving(part):
                partition.settle()

    def _is_due(self, part: PartitionId) -> bool:
        return part not in self._setbacks or time.monotonic() >= self._setbacks[part].retry_at

    def _wanted(self, part: PartitionId) -> Callable[[], bool]:
        return lambda: not self.stopping and part in self._group.assigned()

    @contextmanager
    def _surviving(self, part: PartitionId) -> Iterator[None]:
        """Every passing fault has one cure: forget the partition, and load it again later."""
        try:
            yield
        except Fenced:
            log.warning("%s was taken over, edited or rolled back.", self._loader.name(part))
            self._drop(part, "fenced")
        except connection.REDIS_ERRORS as error:
            self._set_back(part, "redis", connection.explain(error, self._settings.redis))
        except KafkaError as error:
            self._set_back(part, "kafka", clients.explain(error, self._settings.kafka))
        except (Unpublished, NotYet) as error:
            self._set_back(part, "kafka", str(error))
        except BaseException:
            # At once, on this thread: work that is queued must not commit a half-fed stage.
            self.stopping = True
            self._forget(part)
            raise

    def _set_back(self, part: PartitionId, cause: str, reason: str) -> None:
        self._drop(part, cause)
        if all(reason != other.reason for other in self._setbacks.values()):
            log.error("%s Waiting.", reason)
        earlier = self._setbacks.get(part)
        backoff = min(2 * earlier.backoff_seconds, _LONGEST_BACKOFF_SECONDS) if earlier else 0.5
        self._setbacks[part] = _Setback(reason, backoff, time.monotonic() + backoff)

    def _drop(self, part: PartitionId, cause: str) -> None:
        if part in self._held:
            self._loader.metrics.reloads.labels(cause).inc()
        self._forget(part)

    def _forget(self, part: PartitionId) -> None:
        if partition := self._held.pop(part, None):
            self._left_at[part] = partition.offset
            self._has_garbage = True
