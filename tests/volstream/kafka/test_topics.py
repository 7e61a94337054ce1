import pytest
from aiokafka.partitioner import DefaultPartitioner
from hypothesis import given
from hypothesis import strategies as st

from volstream.kafka.topics import partition_of


@pytest.mark.parametrize(("key", "hashed"), [("21", -973932308), ("foobar", -790332482)])
def test_murmur2_is_that_of_the_java_client(key, hashed):
    assert partition_of(key, 9973) == (hashed & 0x7FFFFFFF) % 9973


def test_crc32_gives_the_standard_check_value():
    assert partition_of("123456789", 9973, "crc32") == 0xCBF43926 % 9973


@given(st.text(min_size=1), st.integers(1, 64))
def test_aiokafka_agrees_and_doubling_moves_keys_only_to_new_partitions(key, count):
    partition = partition_of(key, count)

    assert partition == DefaultPartitioner()(key.encode(), range(count), range(count))
    assert partition_of(key, 2 * count) in (partition, partition + count)
