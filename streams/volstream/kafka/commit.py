"""The commit protocol. Kafka's transactions cannot cover Redis, so Redis is the source of truth.

1. Raise the partition's epoch, publish any outbox that is pending, and load its state.
2. Run the stage on the next records.
3. In one fenced call, store the changed state, the next offset and the output (the outbox).
4. Publish the outbox; once the broker has acknowledged it, clear it.
5. Commit the offset to Kafka, only for the sake of lag tools: `worker` does it once a second.

After any exception the stage may be ahead of Redis. Throw the `Partition` away and begin at 1.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol

from volstream.engine.stage import Record, Stage
from volstream.kafka.survey import PartitionId
from volstream.messages.output import Message, encode
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.state.partition import Changes, Claim, Outgoing, PartitionStore

# A close gives a message and rewrites its symbol's models, so a bound on the messages of a commit
# bounds its size too. Ticks give few, and a whole batch of them goes in one commit.
_MESSAGES_PER_COMMIT = 2000
_RECORDS_PER_STEP = 500
_BYTES_PER_STEP = 256 << 10

# Steps 3 and 4 mostly wait for the servers. Meanwhile the engine goes on with other records.
_COMMITTERS = ThreadPoolExecutor(32, "commit")

Send = Callable[[Sequence[Outgoing]], Future[None]]


class StampedRecord(Record, Protocol):
    @property
    def timestamp(self) -> int:
        """Milliseconds since 1970."""


class Batch(NamedTuple):
    """All records from offset `start` up to `end`. Compaction and transactions leave gaps."""

    partition: PartitionId
    start: int
    end: int
    records: Sequence[StampedRecord]


class Position(NamedTuple):
    offset: int
    topic_id: str


class Partition:
    """One partition, held by this worker. Making it is step 1; `resume` says where to read on."""

    def __init__(
        self,
        store: PartitionStore,
        stage: Stage,
        resume: Callable[[Claim], Position],
        send: Send,
        metrics: PipelineMetrics,
    ) -> None:
        self.stage = stage
        self._store = store
        self._send = send
        self._metrics = metrics
        self._counted: Counter[str] = Counter()
        self._committing: Future[None] | None = None

        claim = store.claim()
        self._publish(claim.outbox)
        self.offset, self.topic_id = resume(claim)
        notices = stage.restore(dict(store.scan()))
        self._begin_commit(stage.changes(), notices, self.offset)
        self.settle()

    def process(self, batch: Batch, is_wanted: Callable[[], bool]) -> None:
        """Step 2. A long batch takes several commits, and ends early once it is not wanted."""
        if batch.start != self.offset:
            return  # it was fetched before the latest commit, or for an earlier holder
        sent_at = batch.records[0].timestamp / 1000 if batch.records else None
        messages: list[Message] = []
        for step in _steps(batch.records):
            if len(messages) >= _MESSAGES_PER_COMMIT:
                self._begin_commit(self.stage.changes(), messages, step[0].offset, sent_at)
                messages = []
                if not is_wanted():
                    return
            messages += self.stage.process(step, time.time_ns() // 1000)
        self._begin_commit(self.stage.changes(), messages, batch.end, sent_at)

    def advance(self, now: int) -> None:
        """Let deadlines pass. Everything sent before `now` must have been read."""
        messages = self.stage.advance(now)
        if (changes := self.stage.changes()) or messages:
            self._begin_commit(changes, messages, self.offset)

    def check(self) -> None:
        """So that an idle partition, too, learns that it was taken, edited or rolled back."""
        self._store.check()

    def settle(self) -> None:
        """Wait for the commit under way, and raise what it raised. Call it after the others."""
        if self._committing:
            self._committing.result()

    def _begin_commit(
        self, changes: Changes, messages: list[Message], offset: int, sent_at: float | None = None
    ) -> None:
        outbox = [Outgoing(message.topic, message.key, encode(message)) for message in messages]
        counts = Counter[str](getattr(self.stage, "counts", {}))  # only the engine counts prices

        def commit() -> None:
            with self._metrics.commit_seconds.time():
                self._store.commit(changes, offset, self.topic_id, outbox)  # step 3
            self._metrics.count(counts - self._counted, messages)
            self.offset, self._counted = offset, counts
            self._publish(outbox)
            if outbox and sent_at:
                self._metrics.latency_seconds.observe(max(time.time() - sent_at, 0))

        self.settle()  # one at a time: there is one outbox
        self._committing = _COMMITTERS.submit(commit)

    def _publish(self, outbox: Sequence[Outgoing]) -> None:
        """Step 4."""
        if outbox:
            self._send(outbox).result()
            self._store.clear_outbox()


def _steps(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    """Records that hold long arrays of prices go one at a time."""
    for first in range(0, len(records), _RECORDS_PER_STEP):
        step = records[first : first + _RECORDS_PER_STEP]
        if sum([len(record.value or b"") for record in step]) <= _BYTES_PER_STEP:
            yield step
        else:
            yield from ([record] for record in step)
