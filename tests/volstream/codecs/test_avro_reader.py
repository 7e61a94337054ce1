"""The generated Avro reader, against fastavro."""

import json
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from io import BytesIO

import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volstream.codecs import avro
from volstream.times import from_datetime, parse_time

EVERYTHING = {
    "type": "record",
    "name": "Node",
    "namespace": "test",
    "fields": [
        {"name": "text", "type": "string"},
        {"name": "blob", "type": {"type": "bytes"}},
        {"name": "any", "type": ["null", "boolean", "long", "double", "string"]},
        {"name": "single", "type": "float"},
        {"name": "side", "type": {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]}},
        {"name": "pair", "type": {"type": "fixed", "name": "other.Pair", "size": 2}},
        {"name": "sizes", "type": {"type": "map", "values": {"type": "array", "items": "int"}}},
        {"name": "again", "type": ["null", "Side", "other.Pair"]},
        {"name": "next", "type": ["null", "Node"]},
    ],
}
NODES = st.deferred(
    lambda: st.fixed_dictionaries(
        {
            "text": st.text() | st.just("é" * 70),
            "blob": st.binary(),
            "any": st.one_of(st.none(), st.booleans(), st.integers(-(2**63), 2**63 - 1), st.text()),
            "single": st.floats(width=32, allow_nan=False),
            "side": st.sampled_from(["BUY", "SELL"]),
            "pair": st.binary(min_size=2, max_size=2),
            "sizes": st.dictionaries(st.text(), st.lists(st.integers(-(2**31), 2**31 - 1))),
            "again": st.sampled_from([None, "SELL", b"ab"]),
            "next": st.none() | NODES,
        }
    )
)
read_node = avro.reader(json.dumps(EVERYTHING), {})


def written(schema, value):
    fastavro.schemaless_writer(buffer := BytesIO(), schema, value)
    return buffer.getvalue()


def reread(schema, value):
    return avro.reader(json.dumps(schema), {})(written(schema, value), 0)


@given(NODES)
def test_it_reads_what_fastavro_wrote(node):
    assert read_node(b"head" + written(EVERYTHING, node), 4) == node


@given(NODES, st.data())
def test_damage_is_a_value_error_or_what_fastavro_reads(node, data):
    value = bytearray(written(EVERYTHING, node))
    place = data.draw(st.integers(0, len(value) - 1))
    for wrong in (bytes(value[:place]), bytes(value + b"\0")):
        with pytest.raises(ValueError):
            read_node(wrong, 0)
    value[place] = data.draw(st.integers(0, 255))
    ours = None
    with suppress(ValueError):
        ours = read_node(bytes(value), 0)
    if ours:
        assert repr(ours) == repr(fastavro.schemaless_reader(BytesIO(value), EVERYTHING))


def test_a_block_may_state_its_size_but_not_be_endless():
    longs = avro.reader('{"type": "array", "items": "long"}', {})
    assert longs(bytes([3, 4, 6, 54, 0]), 0) == [3, 27]  # -2 items, in 2 bytes
    with pytest.raises(ValueError, match="more items"):
        avro.reader('{"type": "array", "items": "null"}', {})(b"\xfe\xff\xff\xff\x0f\0", 0)


@given(st.decimals(-(10**12), 10**12, places=6))
def test_a_decimal_is_the_float_of_its_text(number):
    schema = {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 6}
    assert reread(schema, Decimal(number)) == float(str(number))


@given(st.datetimes(datetime(1800, 1, 1), datetime(2200, 1, 1)), st.booleans())
def test_a_timestamp_keeps_its_unit_at_any_date(moment, in_millis):
    moment = moment.replace(tzinfo=UTC, microsecond=moment.microsecond // 1000 * 1000)
    schema = {"type": "long", "logicalType": f"timestamp-{'millis' if in_millis else 'micros'}"}
    assert parse_time(reread(schema, moment)) == from_datetime(moment)


@pytest.mark.parametrize(
    ("schema", "value", "read"),
    [
        ({"type": "int", "logicalType": "date"}, date(1969, 7, 20), "1969-07-20"),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 19783, "2024-03-01"),
        ({"type": "int", "logicalType": "date"}, 2**31 - 1, "2147483647 days since 1970"),
        (
            {"type": "long", "logicalType": "local-timestamp-millis"},
            datetime(2024, 3, 1, 9, 30),
            "2024-03-01T09:30:00",
        ),
    ],
)
def test_dates_and_local_times_become_text(schema, value, read):
    assert reread(schema, value) == read


def test_a_field_may_have_any_name():
    name = 'it\'s\n"odd"'
    schema = {"type": "record", "name": "R", "fields": [{"name": name, "type": "int"}]}
    assert reread(schema, {name: 1}) == {name: 1}


@pytest.mark.parametrize("text", ["{", '"Missing"', '{"type": "record"}', "7", "[]"])
def test_a_bad_schema_is_a_value_error(text):
    with pytest.raises(ValueError):
        avro.reader(text, {})
