"""Our unpacking of a fetch gives the records and positions that aiokafka's own gives."""

import struct
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, FetchResult, PartitionRecords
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


def polls(raw, aborted, start, max_records):
    """Each poll's values, and the position after it."""
    state = SimpleNamespace(paused=False, position=start)
    state.consumed_to = lambda offset: setattr(state, "position", offset)
    assignment = SimpleNamespace(active=True, state_value=lambda _: state)
    options = None, None, True, READ_COMMITTED
    fetched = PartitionRecords(PART, MemoryRecords(raw), aborted, start, *options)
    result = FetchResult(PART, assignment=assignment, partition_records=fetched, backoff=0)
    found = []
    while result.has_more():
        found.append(([record.value for record in result.getall(max_records)], state.position))
    return found


def our_polls(*arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PartitionRecords, "_unpack_records", PartitionRecords._unpack_records)
        patch.setattr(FetchResult, "getall", FetchResult.getall)
        unpacking.install()
        return polls(*arguments)


@given(logs(), st.integers(0, 3), st.none() | st.integers(1, 9))
def test_transactions_compaction_and_limits_are_handled_as_aiokafka_does(log, start, max_records):
    assert FetchResult.getall.__module__.startswith("aiokafka")
    assert our_polls(*log, start, max_records) == polls(*log, start, max_records)


def test_an_aborted_transaction_is_passed_over():
    raw = encode_batch(0, [0, 1], 7) + encode_batch(4, [2]) + encode_batch(8, [0], 7, ABORT)
    assert our_polls(raw, [(7, 0)], 0, None) == [([b"6"], 12)]


def test_a_damaged_batch_is_refused():
    with pytest.raises(errors.CorruptRecordException):
        our_polls(encode_batch(0, [0, 1]).replace(b"1", b"9"), [], 0, None)
