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
from concurrent.futures import Future
from typing import NamedTuple, Protocol

from volstream.engine.stage import Record, Stage
from volstream.kafka.survey import PartitionId
from volstream.messages.output import Message, encode
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.state.partition import Claim, Outgoing, PartitionStore

# A close gives a message and rewrites its symbol's models, so a bound on the messages of a commit
# bounds its size too. Ticks give few, and a whole batch of them goes in one commit.
_MESSAGES_PER_COMMIT = 2000
_RECORDS_PER_STEP = 500
_BYTES_PER_STEP = 256 << 10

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
        self._oldest_input: float | None = None

        claim = store.claim()
        self._publishing = send(claim.outbox) if claim.outbox else None
        self.settle()
        self.offset, self.topic_id = resume(claim)
        self._commit(stage.restore(dict(store.scan())), self.offset)
        self.settle()

    def process(self, batch: Batch, is_wanted: Callable[[], bool]) -> None:
        """Steps 2 and 3, and the start of 4. A long batch ends early once it is not wanted."""
        if batch.start != self.offset:
            return  # fetched for an earlier holder of the partition
        records = batch.records
        messages: list[Message] = []
        for step in _steps(records):
            if len(messages) >= _MESSAGES_PER_COMMIT:
                self._commit(messages, step[0].offset)
                messages = []
                if not is_wanted():
                    return
            messages += self.stage.process(step, time.time_ns() // 1000)
        self._commit(messages, batch.end)
        if messages:
            self._oldest_input = records[0].timestamp / 1000

    def advance(self, now: int) -> None:
        """Let deadlines pass. Everything sent before `now` must have been read."""
        self._commit(self.stage.advance(now), self.offset, only_if_changed=True)

    def check(self) -> None:
        """So that an idle partition, too, learns that it was taken, edited or rolled back."""
        self._store.check()

    def settle(self) -> None:
        """The end of step 4. It is apart so that partitions can wait for the broker together."""
        if self._publishing:
            self._publishing.result()
            self._publishing = None
            self._store.clear_outbox()
        if self._oldest_input is not None:
            self._metrics.latency_seconds.observe(max(time.time() - self._oldest_input, 0))
            self._oldest_input = None

    def _commit(self, messages: list[Message], offset: int, only_if_changed: bool = False) -> None:
        changes = self.stage.changes()
        if only_if_changed and not (changes or messages):
            return
        outbox = [Outgoing(message.topic, message.key, encode(message)) for message in messages]
        self.settle()  # there is one outbox
        with self._metrics.commit_seconds.time():
            self._store.commit(changes, offset, self.topic_id, outbox)
        self.offset = offset
        if outbox:
            self._publishing = self._send(outbox)

        counts = Counter(getattr(self.stage, "counts", {}))  # only the engine counts prices
        self._metrics.count(counts - self._counted, messages)
        self._counted = counts


def _steps(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    """Records that hold long arrays of prices go one at a time."""
    for first in range(0, len(records), _RECORDS_PER_STEP):
        step = records[first : first + _RECORDS_PER_STEP]
        if sum([len(record.value or b"") for record in step]) <= _BYTES_PER_STEP:
            yield step
        else:
            yield from ([record] for record in step)
