"""Merging partitions by timestamp."""

import random
from typing import NamedTuple

import pytest

from volstream.kafka import merge as merging
from volstream.kafka.merge import HOLD_SECONDS, TimestampMerge


class Record(NamedTuple):
    offset: int
    timestamp: int


def stamps(released):
    return sorted(record.timestamp for pairs in released.values() for _, record in pairs)


@pytest.mark.parametrize("seed", range(20))
def test_a_backlog_comes_out_in_order_however_it_is_fetched(seed):
    rng, merge = random.Random(seed), TimestampMerge()
    sent = sorted(rng.randrange(100) for _ in range(500))
    logs = {partition: [] for partition in range(4)}
    for offset, timestamp in enumerate(sent):
        logs[rng.randrange(4)].append(Record(offset, timestamp))

    releases = []
    for now in range(400):
        partition, count = rng.randrange(4), rng.randrange(1, 40)
        if fetched := logs[partition][:count]:
            merge.add(partition, fetched, now)
            del logs[partition][:count]
        releases.append(stamps(merge.release([p for p in logs if logs[p]], now)))

    assert [stamp for release in releases for stamp in release] == sent
    # One millisecond is never split, so that it can be sorted by the prices' times.
    assert sum(len(set(release)) for release in releases) == len(set(sent))


def test_a_live_record_waits_for_an_earlier_one_on_another_partition():
    merge = TimestampMerge()
    merge.add(0, [Record(7, 101)], now=0)
    assert merge.release([], 0.1) == {}
    assert merge.first_offsets() == {0: 7}
    merge.add(1, [Record(0, 100), Record(1, 900)], now=0.8)

    assert stamps(merge.release([], HOLD_SECONDS)) == [100, 101]
    assert merge.first_offsets() == {1: 1}


def test_a_timestamp_in_the_future_neither_blocks_nor_overtakes_its_partition():
    merge = TimestampMerge()
    merge.add(0, [Record(0, 10**15), Record(1, 5)], now=0)
    merge.add(1, [Record(0, 9)], now=0)

    assert merge.release([1], 5) == {0: [(5, Record(0, 10**15)), (5, Record(1, 5))]}


def test_memory_is_bounded_when_every_timestamp_is_the_same(monkeypatch):
    monkeypatch.setattr(merging, "_MAX_HELD", 3)
    merge = TimestampMerge()
    merge.add(0, [Record(offset, 1) for offset in range(3)], now=0)

    assert merge.is_full(0)
    assert stamps(merge.release([0], 5)) == [1, 1, 1]
