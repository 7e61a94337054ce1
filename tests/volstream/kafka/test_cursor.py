from types import SimpleNamespace

import pytest

from volstream.kafka.cursor import Batch, Cursor, Diverged, ReadPosition, identify


def record(offset, value=b"price"):
    return SimpleNamespace(offset=offset, timestamp=1000 + offset, value=value)


def fetch(cursor, log, source="first"):
    """The offsets that it admits of one fetch."""
    start = cursor.fetch_offset
    records = [each for each in log if each.offset >= start]
    batch = cursor.admit(Batch(("prices", 0), start, log[-1].offset + 1, iter(records), source))
    admitted = list(batch.records) if batch else []
    if batch:
        cursor.position = cursor.position.after(admitted, batch.end)
    return [each.offset for each in admitted]


@pytest.fixture
def cursor():
    """It has read up to offset 3, and a transaction's marker at 4."""
    return Cursor(ReadPosition(5, "id", identify(record(3))))


def test_the_last_record_is_read_again_after_a_load_and_from_each_new_source(cursor):
    log = [record(offset) for offset in (2, 3, 5, 6, 7, 8)]

    assert fetch(cursor, log[:3]) == [5]
    assert cursor.fetch_offset == 6
    assert fetch(cursor, log[:4]) == [6]
    assert fetch(cursor, log, "new epoch") == []
    assert cursor.fetch_offset == 6
    assert fetch(cursor, log[:4]) == [], "a fetch can end with the old epoch"
    assert fetch(cursor, log, "new epoch") == [7, 8]


@pytest.mark.parametrize(
    ("log", "is_replaced"),
    [
        ([record(3, b"another"), record(5)], True),
        ([record(3), record(4), record(5)], True),
        ([record(2), record(5)], False),
    ],
)
def test_another_log_is_noticed(cursor, log, is_replaced):
    with pytest.raises(Diverged) as caught:
        fetch(cursor, log)

    assert caught.value.is_replaced == is_replaced
    assert fetch(cursor, log) == [5], "after a compaction it goes on"
