"""Our unpacking of a fetch gives the records and positions that aiokafka's own gives."""

import struct
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, FetchResult, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest, FetchRequest_v11, FetchResponse_v11
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st

from volstream.kafka import unpacking

PART = TopicPartition("prices", 0)
GZIP, CONTROL = 1, 0x20
ABORT, COMMIT = struct.pack(">hh", 0, 0), struct.pack(">hh", 0, 1)


def encode_batch(base, deltas, producer=-1, marker=None, compression=0):
    """It takes four offsets, of which compaction has left `deltas`."""
    builder = DefaultRecordBatchBuilder(2, compression, producer >= 0, producer, 0, 0, 1 << 20)
    for delta in deltas:
        builder.append(delta, 0, marker, b"%d" % (base + delta), [])
    raw = bytearray(builder.build())
    raw[22] |= CONTROL if marker else 0
    struct.pack_into(">q", raw, 0, base)
    struct.pack_into(">i", raw, 23, 3)
    struct.pack_into(">I", raw, 17, calc_crc32c(bytes(raw[21:])))
    return bytes(raw)


@st.composite
def logs(draw):
    """The bytes of a fetch, and its aborted transactions."""
    batches, aborted, begun = [], [], {}
    for base in range(0, 4 * draw(st.integers(1, 10)), 4):
        producer = draw(st.integers(-1, 1))
        if producer in begun and (marker := draw(st.sampled_from([None, ABORT, COMMIT]))):
            batches.append(encode_batch(base, [0], producer, marker))
            aborted += [(producer, begun[producer])] * (marker == ABORT)
            del begun[producer]
            continue
        if producer >= 0:
            begun.setdefault(producer, base)
        deltas = sorted(draw(st.sets(st.integers(0, 3), min_size=1)))
        batches.append(encode_batch(base, deltas, producer, None, draw(st.integers(0, GZIP))))
    return b"".join(batches), aborted


def fetch_result(raw, aborted, start):
    state = SimpleNamespace(paused=False, position=start)
    state.consumed_to = lambda offset: setattr(state, "position", offset)
    assignment = SimpleNamespace(active=True, state_value=lambda _: state)
    options = None, None, True, READ_COMMITTED
    fetched = PartitionRecords(PART, MemoryRecords(raw), aborted, start, *options)
    return FetchResult(PART, assignment=assignment, partition_records=fetched, backoff=0), state


def polls(raw, aborted, start, max_records):
    """Each poll's offsets, and the position after it."""
    (result, state), found = fetch_result(raw, aborted, start), []
    while result.has_more():
        records = result.getall(max_records) or []
        assert len(records) <= max_records
        found.append(([record.offset for record in records], state.position))
    return found


@contextmanager
def installed():
    with pytest.MonkeyPatch.context() as patch:
        for message, method in ((FetchRequest_v11, "encode"), (FetchResponse_v11, "decode")):
            schema = unpacking._partition_schema(message)
            patch.setattr(schema, method, getattr(schema, method))
        patch.setattr(FetchResult, "getall", FetchResult.getall)
        unpacking.install()
        yield


@given(logs(), st.integers(0, 3), st.integers(1, 20))
def test_transactions_and_compaction_are_handled_as_aiokafka_does(log, start, max_records):
    assert FetchResult.getall.__module__.startswith("aiokafka")
    ((expected, end),) = polls(*log, start, 1000)

    with installed():
        found = polls(*log, start, max_records)

    assert found[-1][1] == end
    for offsets, position in found:
        assert offsets == [offset for offset in expected if start <= offset < position]
        assert len(offsets) < max_records + 4
        start = position


def test_an_aborted_transaction_is_passed_over():
    raw = encode_batch(0, [0, 1], 7) + encode_batch(4, [2]) + encode_batch(8, [0], 7, ABORT)
    with installed():
        assert polls(raw, [(7, 0)], 0, 100) == [([6], 12)]


def test_a_fetch_has_the_bytes_that_aiokafka_gives_it():
    wanted = [("prices", [(3, 1 << 40, 1000), (0, 0, 7)])]
    request = FetchRequest(500, 1, 99, READ_COMMITTED, wanted).prepare({1: (4, 18)})
    entries = [
        (3, 0, 1 << 41, 1 << 40, 5, [(7, 9)], -1, b"records"),
        (0, 6, -1, -1, -1, None, 2, b""),
    ]
    topics = [("prices", entries)]
    asked, answered = request.encode(), FetchResponse_v11(0, 0, 0, topics).encode()

    with installed():
        assert type(request) is FetchRequest_v11
        assert request.encode() == asked
        assert FetchResponse_v11.decode(answered).topics == topics


def test_a_damaged_batch_is_fetched_again_and_not_skipped():
    raw = encode_batch(0, [0, 1]).replace(b"1", b"9") + encode_batch(4, [0])
    result, state = fetch_result(raw, [], 0)

    with installed():
        with pytest.raises(errors.CorruptRecordException):
            result.getall(100)
        assert not result.getall(100)

    assert (state.position, result.has_more()) == (0, False)
