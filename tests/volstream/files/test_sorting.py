import random
import tracemalloc
from datetime import datetime, timedelta

import pytest

from volstream.files import ReadOptions, read_prices
from volstream.files.rows import sorting
from volstream.messages.price import Unreadable


def ticks(count):
    start = datetime(2024, 3, 15, 1)
    return [f"{start + timedelta(seconds=at)},{at}.5" for at in range(count)]


@pytest.fixture
def small_buffers(monkeypatch):
    monkeypatch.setattr(sorting, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(sorting, "_CELLS_SORTED_AT_ONCE", 20_000)


@pytest.mark.parametrize("arrange", [list.sort, list.reverse, random.Random(1).shuffle])
def test_any_order_is_sorted_oldest_first(read, small_buffers, arrange):
    rows = ticks(12_000)
    arrange(rows)
    prices = read("\n".join(["time,price", *rows]))
    assert [price.price for price in prices] == [at + 0.5 for at in range(12_000)]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(read, small_buffers):
    peaks = []
    for count in (10_000, 50_000):
        path = read.save("\n".join(["time,price", *reversed(ticks(count))]))
        tracemalloc.start()
        assert sum(1 for _ in read_prices([path], ReadOptions(), read.notify)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # A row held in memory takes over 200 bytes; the caches of cells may still be filling.
    assert (peaks[1] - peaks[0]) / 40_000 < 30


def test_trades_with_the_same_time_are_reversed_with_their_file(read):
    rows = ["2024-03-15 10:01,3.5", "2024-03-15 10:00,2.5", "2024-03-15 10:00,1.5"]
    assert [price.price for price in read("\n".join(["time,price", *rows]))] == [1.5, 2.5, 3.5]


def test_times_are_ordered_as_instants_through_a_clock_change(read):
    content = "time,price\n2024-11-03T01:30:00-04:00,1.5\n2024-11-03T01:10:00-05:00,2.5"
    assert [price.price for price in read(content)] == [1.5, 2.5]


def test_files_merge_by_time_and_a_bad_line_keeps_its_place(read):
    table = read.save("date,close\n2024-03-18,4.5\n2024-03-14,1.5", "a.csv")
    lines = read.save(
        '{"symbol":"B","time":"2024-03-15","close":2.5}\nnonsense\n'
        '{"symbol":"B","time":"never","close":3.5}',
        "b.jsonl",
    )
    merged = [
        it.line if isinstance(it, Unreadable) else it.close for it in read.paths(table, lines)
    ]
    assert merged == [1.5, 2.5, 2, 3.5, 4.5]


def test_shuffled_bars_give_the_same_messages_as_ordered_ones(read):
    rows = [f"15.03.2024 {at // 12:02}:{at % 12 * 5:02};{at},5" for at in range(288)]
    ordered = read("\n".join(["time;close", *rows]))
    assert (ordered[-1].time, ordered[-1].bar) == ("2024-03-15T23:55:00", "5m")
    random.Random(1).shuffle(rows)
    assert read("\n".join(["time;close", *rows])) == ordered
