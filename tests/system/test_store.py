"""The fenced store and the commit protocol's bookkeeping, on real Redis and without Kafka."""

import uuid
from collections import Counter
from concurrent.futures import Future
from types import SimpleNamespace
from zlib import crc32

import pytest
from prometheus_client import CollectorRegistry

from volstream.engine.records import symbol_of
from volstream.errors import UserError
from volstream.kafka.assigned import AssignedPartitions
from volstream.kafka.commit import Committer
from volstream.kafka.cursor import Batch, ReadPosition
from volstream.kafka.offsets import LogRange, OffsetSnapshot
from volstream.kafka.outbox import PublishError
from volstream.messages.factor import FactorClose
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.settings.connections import RedisSettings
from volstream.settings.schema import Settings
from volstream.state import partition as partition_module
from volstream.state.connection import connect
from volstream.state.partition import (
    Claim,
    Commit,
    Fenced,
    LastRecord,
    Outgoing,
    PartitionStore,
    clear_all,
    commit_all,
)
from volstream.state.stored import StoredState, read_records

OUTBOX = [Outgoing("forecasts.volatility", "A", b"{}")]
PART = ("prices", 0)


@pytest.fixture
def redis(redis_server):
    return connect(RedisSettings(redis_server.url))


@pytest.fixture
def prefix():
    return f"s{uuid.uuid4().hex[:8]}."


@pytest.fixture
def new_store(redis, prefix):
    return lambda number=0: PartitionStore(redis, prefix, "prices", number)


@pytest.fixture
def store(new_store):
    store = new_store()
    assert store.claim() == Claim(None, "", [])
    return store


def commit(store, *fields):
    for failure in commit_all({store: Commit(*fields)}).values():
        raise failure


def clear(store):
    for failure in clear_all([store]).values():
        raise failure


def test_the_next_holder_finds_records_offset_and_outbox(store, new_store):
    commit(store, {"a": b"1", "b": b"2"}, 5, "id", [])
    commit(store, {"a": None, "c": b"\x00\xff"}, 2**60 + 1, "id", OUTBOX)

    successor = new_store()

    assert successor.claim() == Claim(2**60 + 1, "id", OUTBOX)
    assert dict(successor.scan()) == {"b": b"2", "c": b"\x00\xff"}
    clear(successor)
    assert new_store().claim().outbox == []


def test_a_former_holder_can_write_nothing(store, new_store):
    commit(store, {"a": b"1"}, 1, "id", OUTBOX)
    new_store().claim()

    for write in (
        lambda: commit(store, {"a": b"2"}, 2, "id", []),
        lambda: clear(store),
        store.check,
    ):
        with pytest.raises(Fenced):
            write()

    assert new_store().claim() == Claim(1, "id", OUTBOX)
    assert dict(store.scan()) == {"a": b"1"}


def test_an_emptied_redis_does_not_revive_an_old_epoch(store, new_store, redis, prefix):
    redis.delete(*redis.keys(f"{prefix}*"))
    new_store().claim()

    with pytest.raises(Fenced):
        commit(store, {}, 1, "id", [])


@pytest.mark.parametrize(("key", "lost"), [("records", 2), ("head", -2)])
def test_an_evicted_key_fences_the_holder_and_no_edit_hides_it(
    store, new_store, redis, prefix, key, lost
):
    commit(store, {"a": b"1", "b": b"2"}, 1, "id", [])

    redis.delete(f"{prefix}state:{{prices/0}}:{key}")

    for call in (store.check, lambda: commit(store, {"a": b"3"}, 2, "id", [])):
        with pytest.raises(Fenced):
            call()
    assert new_store().claim().lost == lost
    new_store().edit({"c": b"4"})
    assert store.claim().lost == lost
    commit(store, {}, 1, "id", [])  # as after --accept-loss
    assert new_store().claim().lost == 0


def test_a_commit_whose_staged_part_was_evicted_is_refused(store, redis, prefix, monkeypatch):
    monkeypatch.setattr(partition_module, "_REQUEST_BYTES", 10)
    command = store._prepare(Commit({"a": b"x" * 20, "b": b"y"}, 1, "id", []))

    assert redis.delete(f"{prefix}state:{{prices/0}}:ahead")

    assert redis.eval(*command) is None
    assert dict(store.scan()) == {}


def test_large_changes_go_in_parts_and_count_only_together(store, new_store, monkeypatch):
    monkeypatch.setattr(partition_module, "_REQUEST_BYTES", 100)
    changes = {f"k{number}": bytes([number]) * 60 for number in range(9)}
    sizes, command = [], store._command

    def cut_off(script, *arguments):
        sizes.append(sum(len(word) for word in arguments if isinstance(word, bytes)))
        if script is partition_module._COMMIT:
            raise ConnectionError
        return command(script, *arguments)

    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr(store, "_command", cut_off)
        commit(store, {"lost": b"x" * 200} | changes, 1, "id", [])
    assert dict(store.scan()) == {}
    assert max(sizes) < 250

    store.claim()
    commit(store, changes, 1, "id", [])
    assert dict(store.scan()) == changes


def test_format_1_opens_and_a_newer_one_is_refused_untouched(new_store, redis, prefix):
    head = f"{prefix}state:{{prices/0}}:head"
    outbox = b"\x91\x93\xb4forecasts.volatility\xa1A\xc4\x02{}"
    fields = {"format": 1, "epoch": 7, "revision": 3, "offset": 42, "topic_id": "id"}
    redis.hset(head, mapping=fields | {"outbox": outbox})
    redis.hset(head.replace(":head", ":records"), "a", "1")  # which format 1 did not count
    assert new_store().claim() == Claim(42, "id", OUTBOX, lost=0)

    redis.hset(head, "format", partition_module.FORMAT + 1)
    before = redis.hgetall(head)
    with pytest.raises(UserError, match="newer volstream"):
        new_store().claim()
    assert redis.hgetall(head) == before


def test_an_edit_fences_the_holder_and_keeps_its_offset_and_outbox(store, new_store, redis, prefix):
    odd = "[B]*/{x}"
    stored = StoredState(redis, prefix, symbol_of)
    stored.directory.register_partitions(2)
    commit(store, {"intake/A": b"1", "models/1d/A": b"2"}, 9, "id", OUTBOX)

    stored.replace({"A": {"intake/A": b"3"}, odd: {f"intake/{odd}": b"4"}}, lambda s: int(s == odd))

    with pytest.raises(Fenced):
        store.check()
    assert new_store().claim() == Claim(9, "id", OUTBOX)
    assert dict(stored.export()) == {"A": {"intake/A": b"3"}, odd: {f"intake/{odd}": b"4"}}
    assert read_records(redis, prefix, "intake/[B]*") == {f"intake/{odd}": b"4"}
    assert stored.remove({odd, "unknown"}) == {odd}
    assert stored.directory.assignments() == {"A": 0}


class Echo:
    """A stage with one message for each record."""

    def __init__(self):
        self.advanced, self.counts = [], Counter()

    def restore(self, stored):
        return []

    def process(self, records, now):
        fields = {"portfolio": "p", "symbol": "A", "bar": "1d", "time": "", "annualized": None}
        return [FactorClose(schema=1, id=str(r.offset), close=1, **fields) for r in records]

    def advance(self, now):
        self.advanced.append(now)
        return []

    def changes(self):
        return {}


@pytest.fixture
def assigned(new_store):
    """One assigned partition that runs `Echo`; `sent` has the size of each outbox.

    Kafka answers with the errors in `refusals`, one for each request, while there are any.
    """
    stage, sent, refusals, metrics = Echo(), [], [], PipelineMetrics(CollectorRegistry(), {})

    def send(outboxes):
        sent.append(sum(map(len, outboxes)))
        (acknowledged := Future()).set_result(
            [refusals.pop() if refusals else None] * len(outboxes)
        )
        return acknowledged

    committer = Committer(send, metrics)
    loader = SimpleNamespace(
        load=lambda part, _: committer.load(
            new_store(part[1]), stage, list, lambda _: ReadPosition(0, "id")
        ),
        networks=SimpleNamespace(refresh=lambda: None),
        name=str,
        committer=committer,
    )
    group = SimpleNamespace(assigned=lambda: {PART}, confirm=lambda _: True)
    snapshots = []
    partitions = AssignedPartitions(Settings(), loader, group, lambda: snapshots[-1])

    def maintain(latest):
        snapshots.append(latest)
        partitions.maintain()

    maintain(snapshot(at=0, end=0))
    return SimpleNamespace(
        partitions=partitions,
        stage=stage,
        sent=sent,
        refusals=refusals,
        group=group,
        maintain=maintain,
        snapshots=snapshots,
    )


def snapshot(at, end, parts=(PART,), topic_id="id"):
    logs = dict.fromkeys(parts, LogRange(topic_id, 0, end))
    return OffsetSnapshot(at, logs, dict.fromkeys(parts, topic_id))


def batch(start, end, part=PART):
    records = [SimpleNamespace(offset=n, value=b"x", timestamp=0) for n in range(start, end)]
    return Batch(part, start, end, iter(records))


def test_a_backfill_is_committed_in_bounded_pieces(assigned, new_store):
    assigned.partitions.process([batch(0, 9000)])
    assigned.partitions.flush()

    assert assigned.sent == [2000, 2000, 2000, 2000, 1000]
    assert new_store().claim() == Claim(9000, "id", [], LastRecord(8999, 0, crc32(b"x")))


def test_partitions_share_a_commit_and_one_that_is_fenced_stops_no_other(assigned, new_store):
    parts = [("prices", number) for number in range(3)]
    assigned.group.assigned = lambda: set(parts)
    assigned.maintain(snapshot(1, 99, parts))
    new_store(1).claim()

    assigned.partitions.process([batch(0, 10 + part[1], part) for part in parts])

    assert assigned.sent == [10 + 12]
    assert assigned.partitions.offsets() == {parts[0]: 10, parts[2]: 12}
    assert [new_store(n).claim().offset for n in range(3)] == [10, 0, 12]


@pytest.mark.parametrize("following", [0, 1])
def test_an_outbox_that_kafka_refuses_is_neither_replaced_nor_cleared(
    assigned, new_store, following
):
    parts = [("prices", 0), ("prices", 1)]
    assigned.group.assigned = lambda: set(parts)
    assigned.maintain(snapshot(1, 99, parts))
    assigned.refusals.append(PublishError("Kafka does not accept the output."))

    assigned.partitions.process([batch(0, 3)])
    assigned.partitions.process([batch(0, 5, parts[1]) if following else batch(3, 5)])
    assigned.partitions.flush()

    assert assigned.partitions.offsets() == {parts[1]: 5 * following}
    assert assigned.partitions.problem() == "Kafka does not accept the output."
    refused, other = new_store(0).claim(), new_store(1).claim()
    assert (refused.offset, len(refused.outbox), other.outbox) == (3, 3, [])


def test_a_batch_that_repeats_or_skips_records_is_not_taken(assigned):
    for start, end in [(0, 10), (5, 12), (11, 20), (10, 13)]:
        assigned.partitions.process([batch(start, end)])

    assert assigned.sent == [10, 3]


@pytest.mark.parametrize("latest", [None, snapshot(1, 10, topic_id="another")])
def test_nothing_is_read_from_a_topic_that_may_have_been_made_again(assigned, latest):
    assigned.snapshots.append(latest)

    assigned.partitions.process([batch(0, 10)])

    assert assigned.partitions.offsets() == {}
    assert assigned.sent == []


def test_deadlines_pass_only_up_to_a_moment_that_was_read_in_full(assigned):
    assigned.maintain(snapshot(at=1, end=10))
    assigned.stage.advanced.clear()
    assigned.maintain(snapshot(at=2, end=20))
    assigned.maintain(None)  # Kafka is unreachable
    assert assigned.stage.advanced == []

    assigned.snapshots.pop()
    assigned.partitions.process([batch(0, 20)])
    assigned.maintain(snapshot(at=3, end=30))
    assigned.partitions.process([batch(20, 30)])
    assigned.maintain(snapshot(at=4, end=30))
    assert assigned.stage.advanced == [2, 4]


def test_a_fenced_worker_takes_nothing_back_unless_the_group_confirms_it(assigned, new_store):
    successor = new_store()
    successor.claim()
    assigned.group.confirm = lambda _: False

    for at in range(3):
        assigned.maintain(snapshot(at, end=0))

    successor.check()
    assert assigned.partitions.offsets() == {}
    assert assigned.partitions.problem()


def test_after_a_bug_in_a_stage_nothing_more_is_committed(assigned, new_store):
    assigned.stage.process = lambda *_: 1 / 0
    assigned.stage.changes = lambda: {"half": b"fed"}

    with pytest.raises(ZeroDivisionError):
        assigned.partitions.process([batch(0, 10)])
    assigned.maintain(snapshot(at=1, end=0))

    assert dict(new_store().scan()) == {}
