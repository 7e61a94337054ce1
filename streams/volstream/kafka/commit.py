"""The commit protocol. Kafka's transactions cannot cover Redis, so Redis is the source of truth.

1. Raise the partition's epoch, publish any outbox that is pending, and load its state.
2. Decode the next records, run the stage on them, and encode its output.
3. In one fenced call, store the changed state, the next offset and the output (the outbox).
4. Wait for the replicas of Redis, if any are asked for. Publish the outbox, and then clear it.
5. Commit the offset to Kafka, only for lag monitoring: `worker` does it once a second.

After any exception the stage may be ahead of Redis. Throw the `Partition` away and begin at 1.
"""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from volstream.codecs.json import encode
from volstream.engine.stage import Stage
from volstream.kafka.cursor import Batch, Cursor, ReadPosition
from volstream.messages.envelope import Envelope, Record
from volstream.messages.output import Message
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.state.partition import (
    Claim,
    Commit,
    Outgoing,
    PartitionStore,
    clear_all,
    commit_all,
    replicate_all,
)
from volstream.times import wall_clock

# A close gives a message and rewrites its symbol's models, so a bound on the messages of a commit
# bounds its size too. Ticks give few, and a whole poll of them goes in one commit.
MESSAGES_PER_COMMIT = 2000
_RECORDS_PER_STEP = 500
_BYTES_PER_STEP = 256 << 10

# Takes outboxes, and gives for each None if Kafka has all of it, or else the error.
Send = Callable[[Sequence[Sequence[Outgoing]]], Future[list[Exception | None]]]
Encode = Callable[[Message], bytes]
Decode = Callable[[Sequence[Record]], Sequence[Envelope[Any]]]


class Partition:
    """One loaded partition."""

    def __init__(
        self,
        store: PartitionStore,
        stage: Stage[Any],
        decode: Decode,
        position: ReadPosition,
        encode: Encode = encode,
    ) -> None:
        self.store = store
        self.stage = stage
        self._decode = decode
        self.encode = encode
        self.clock: Callable[[int], int | None] = lambda now: now  # see `StageInput.clock`
        self.cursor = Cursor(position)
        self.counted: Counter[str] = Counter()  # outcomes of prices that are in the metrics already

    @property
    def offset(self) -> int:
        """The next to read, as Redis has it."""
        return self.cursor.position.offset

    def process(self, batch: Batch) -> tuple["PendingCommit", Batch | None]:
        """Step 2. Also gives what is left of a batch whose output fills a commit."""
        sent_at = batch.records[0].timestamp / 1000 if batch.records else None
        messages: list[Message] = []
        taken, after = 0, self.cursor.position.after
        for step in _steps(batch.records):
            if len(messages) >= MESSAGES_PER_COMMIT:
                rest = batch._replace(start=step[0].offset, records=batch.records[taken:])
                position = after(batch.records[:taken], rest.start)
                return PendingCommit(self, messages, position, sent_at), rest
            messages += self.stage.process(self._decode(step), wall_clock())
            taken += len(step)
        return PendingCommit(self, messages, after(batch.records, batch.end), sent_at), None

    def advance(self, now: int) -> "PendingCommit":
        """Handles expired deadlines. Everything sent before `now` must have been read."""
        due = self.clock(now)
        messages = [] if due is None else self.stage.advance(due)
        return PendingCommit(self, messages, self.cursor.position)


class PendingCommit:
    """What a stage has done since its last commit. Commit it before the stage does more."""

    def __init__(
        self,
        partition: Partition,
        messages: list[Message],
        position: ReadPosition,
        sent_at: float | None = None,
    ) -> None:
        self.partition = partition
        self.messages = messages
        self.position = position
        self.sent_at = sent_at  # of the oldest record
        outbox = [Outgoing(m.topic, m.key, partition.encode(m)) for m in messages]
        offset, topic_id, last = position
        self.commit = Commit(partition.stage.changes(), offset, topic_id, outbox, last)


@dataclass(frozen=True)
class Committer:
    send: Send
    metrics: PipelineMetrics
    replicas: int = 0  # of Redis, that must hold a commit before its output is published
    encode: Encode = encode

    def load(
        self,
        store: PartitionStore,
        stage: Stage[Any],
        decode: Decode,
        resume: Callable[[Claim], ReadPosition],
    ) -> Partition:
        """Step 1. `resume` gives the offset to continue from."""
        claim = store.claim()
        _raise_any(self._publish({store: claim.outbox}))
        partition = Partition(store, stage, decode, resume(claim), self.encode)
        notices = stage.restore(store.load())
        _raise_any(self.commit([PendingCommit(partition, notices, partition.cursor.position)]))
        return partition

    def commit(self, commits: Collection[PendingCommit]) -> dict[PartitionStore, Exception]:
        """Steps 3 and 4, of several partitions in the same round trips.

        Returns the failures of single partitions. An exception applies to all of them.
        """
        with self.metrics.commit_seconds.time():
            failures = commit_all({pending.partition.store: pending.commit for pending in commits})
        stored = [pending for pending in commits if pending.partition.store not in failures]
        for pending in stored:
            pending.partition.cursor.position = pending.position
            self._count(pending)
        failures |= self._publish(
            {pending.partition.store: pending.commit.outbox for pending in stored}
        )
        for pending in stored:
            if pending.messages and pending.sent_at and pending.partition.store not in failures:
                self.metrics.latency_seconds.observe(max(time.time() - pending.sent_at, 0))
        return failures

    def _publish(
        self, outboxes: Mapping[PartitionStore, Sequence[Outgoing]]
    ) -> dict[PartitionStore, Exception]:
        stores = [store for store, outbox in outboxes.items() if outbox]
        failures = replicate_all(stores, self.replicas) if self.replicas else {}
        if stores := [store for store in stores if store not in failures]:
            outcomes = self.send([outboxes[store] for store in stores]).result()
            failures |= {s: error for s, error in zip(stores, outcomes, strict=True) if error}
        return failures | clear_all([store for store in stores if store not in failures])

    def _count(self, pending: PendingCommit) -> None:
        partition = pending.partition
        counts = partition.stage.counts.copy()
        self.metrics.count(counts - partition.counted, pending.messages)
        partition.counted = counts


def _raise_any(failures: Mapping[PartitionStore, Exception]) -> None:
    for failure in failures.values():
        raise failure


def _steps(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    """Records that hold long arrays of prices go one at a time."""
    for first in range(0, len(records), _RECORDS_PER_STEP):
        step = records[first : first + _RECORDS_PER_STEP]
        if sum([len(record.value or b"") for record in step]) <= _BYTES_PER_STEP:
            yield step
        else:
            yield from ([record] for record in step)
