"""The commit protocol. Kafka's transactions cannot cover Redis, so Redis is the source of truth.

1. Raise the partition's epoch, publish any outbox that is pending, and load its state.
2. Decode the next records, run the stage on them, and encode its output.
3. In one fenced call, store the changed state, the next offset and the output (the outbox).
4. Wait for the replicas of Redis, if any are asked for. Publish the outbox, and then clear it.
5. Commit the offset to Kafka, only for lag monitoring: `worker` does it once a second.

Step 2 of the next batch may run during step 4, but its step 3 waits until Kafka has the outbox,
because a commit replaces it. So a busy partition's outbox needs no clearing.

After any exception the stage may be ahead of Redis. Throw the `Partition` away and begin at 1.
"""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import chain, islice
from typing import Any

from volstream.codecs.json import encode
from volstream.engine.stage import Stage
from volstream.kafka.cursor import Batch, Cursor, ReadPosition, StampedRecord
from volstream.messages.envelope import Envelope, Record
from volstream.messages.output import Message
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.state.partition import (
    Claim,
    Commit,
    Failures,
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

# For each outbox, None if Kafka has all of it, or else the error.
Outcomes = Future[list[Exception | None]]
Send = Callable[[Sequence[Sequence[Outgoing]]], Outcomes]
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
        messages: list[Message] = []
        steps, last_step, sent_at, rest = _steps(batch.records), list[StampedRecord](), None, None
        for step in steps:
            if len(messages) >= MESSAGES_PER_COMMIT:
                rest = batch._replace(start=step[0].offset, records=list(chain(step, *steps)))
                break
            messages += self.stage.process(self._decode(step), wall_clock())
            last_step, sent_at = step, sent_at or step[0].timestamp / 1000
        position = self.cursor.position.after(last_step, rest.start if rest else batch.end)
        return PendingCommit(self, messages, position, sent_at), rest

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

    @property
    def state_bytes(self) -> int:
        return sum([len(record) for record in self.commit.changes.values() if record])


class Committer:
    """`replicas` of Redis must hold a commit before its output is published."""

    def __init__(
        self, send: Send, metrics: PipelineMetrics, replicas: int = 0, encode: Encode = encode
    ) -> None:
        self.metrics = metrics
        self.published: set[PartitionStore] = set()  # whose outboxes are not cleared yet
        self._send, self._replicas, self._encode = send, replicas, encode
        self._sending: tuple[list[PartitionStore], Outcomes] | None = None

    def load(
        self,
        store: PartitionStore,
        stage: Stage[Any],
        decode: Decode,
        resume: Callable[[Claim], ReadPosition],
    ) -> Partition:
        """Step 1. `resume` gives the offset to continue from. Call `wait` and `clear` first."""
        claim = store.claim()
        _raise_any(self._publish({store: claim.outbox}) | self.wait() | self.clear())
        partition = Partition(store, stage, decode, resume(claim), self._encode)
        notices = stage.restore(store.load())
        first = PendingCommit(partition, notices, partition.cursor.position)
        _raise_any(self.commit([first]) | self.wait() | self.clear())
        return partition

    def commit(self, commits: Collection[PendingCommit]) -> Failures:
        """Step 3, of several partitions in one round trip, and starts step 4. Call `wait` first.

        Returns the failures of single partitions. An exception applies to all of them.
        """
        assert self._sending is None, "this commit would replace an outbox that may not arrive"
        by_store = {pending.partition.store: pending for pending in commits}
        self.published -= by_store.keys()
        started = time.perf_counter()
        failures = commit_all({store: pending.commit for store, pending in by_store.items()})
        self.metrics.commit_seconds.observe(time.perf_counter() - started)
        stored = {store: pending for store, pending in by_store.items() if store not in failures}
        for pending in stored.values():
            pending.partition.cursor.position = pending.position
        try:
            failures |= self._publish({store: p.commit.outbox for store, p in stored.items()})
        finally:
            for pending in stored.values():
                self._count(pending)
        if self._sending:
            stores, outcomes = self._sending
            outcomes.add_done_callback(partial(self._time, [stored[s].sent_at for s in stores]))
        return failures

    def wait(self) -> Failures:
        """Until Kafka has the last commits' output. Returns the partitions for which it has not."""
        if self._sending is None:
            return {}
        stores, outcomes = self._sending
        errors = outcomes.result()
        failures = {store: error for store, error in zip(stores, errors, strict=True) if error}
        self.published.update(store for store in stores if store not in failures)
        self._sending = None
        return failures

    def clear(self) -> Failures:
        """Ends step 4 for the partitions in `published`. Fails as `commit` does."""
        stores, self.published = self.published, set()
        return clear_all(stores)

    def _publish(self, outboxes: Mapping[PartitionStore, Sequence[Outgoing]]) -> Failures:
        stores = [store for store, outbox in outboxes.items() if outbox]
        failures = replicate_all(stores, self._replicas) if self._replicas else {}
        if stores := [store for store in stores if store not in failures]:
            self._sending = stores, self._send([outboxes[store] for store in stores])
        return failures

    def _time(self, sent_at: Sequence[float | None], outcomes: Outcomes) -> None:
        if not (outcomes.cancelled() or outcomes.exception()):
            for moment, error in zip(sent_at, outcomes.result(), strict=True):
                if moment and not error:
                    self.metrics.latency_seconds.observe(max(time.time() - moment, 0))

    def _count(self, pending: PendingCommit) -> None:
        partition = pending.partition
        counts = partition.stage.counts.copy()
        self.metrics.count(counts - partition.counted, pending.messages)
        partition.counted = counts


def _raise_any(failures: Failures) -> None:
    for failure in failures.values():
        raise failure


def _steps(records: Iterable[StampedRecord]) -> Iterator[list[StampedRecord]]:
    """Records that hold long arrays of prices go one at a time."""
    remaining = iter(records)
    while step := list(islice(remaining, _RECORDS_PER_STEP)):
        if sum([len(record.value or b"") for record in step]) <= _BYTES_PER_STEP:
            yield step
        else:
            yield from ([record] for record in step)
