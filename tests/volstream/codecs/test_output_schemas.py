"""The schemas that are derived from our message types."""

import json

import jsonschema
import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import inspect

from volstream.codecs import protobuf
from volstream.codecs.shapes import restore
from volstream.codecs.wire import load_format, schema_of
from volstream.kafka.formats import OUTPUTS
from volstream.messages.price import Price, Unreadable
from volstream.replay.bundled import BOOK, PORTFOLIO, bundled_prices
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


def values_of(kind):
    """Protobuf reads an empty collection as None where both are allowed, so that is left out."""
    match kind:
        case inspect.StructType():
            return st.builds(kind.cls, **{f.name: values_of(f.type) for f in kind.fields})
        case inspect.UnionType():
            return st.one_of(map(values_of, kind.types)).filter(lambda v: v not in ([], {}))
        case inspect.DictType():
            return st.dictionaries(values_of(kind.key_type), values_of(kind.value_type), max_size=2)
        case inspect.ListType():
            return st.lists(values_of(kind.item_type), max_size=2)
        case inspect.VarTupleType():
            return st.lists(values_of(kind.item_type), max_size=2).map(tuple)
        case inspect.LiteralType():
            return st.sampled_from(kind.values)
    return {
        inspect.NoneType: st.none(),
        inspect.BoolType: st.booleans(),
        inspect.IntType: st.integers(0, 2**40),
        inspect.FloatType: NUMBERS,
        inspect.StrType: st.text(max_size=4),
        inspect.AnyType: st.one_of(st.none(), st.integers(0, 99), NUMBERS, st.text(max_size=4)),
    }[type(kind)]


@pytest.mark.parametrize("name", ["avro", "protobuf"])
@pytest.mark.parametrize("kind", OUTPUTS)
def test_any_message_is_read_back_whole(kind, name):
    module, text = load_format(name), schema_of(kind, kind.topic, name).text
    write, read, shape = module.writer(text), module.reader(text, {}), inspect.type_info(kind)

    @settings(max_examples=15)
    @given(values_of(shape))
    def check(message):
        fields = restore(read(write(message), 0), shape)
        assert msgspec.convert(fields, kind, str_keys=True) == message

    check()


@pytest.mark.parametrize("kind", OUTPUTS)
def test_any_message_is_valid_under_its_json_schema(kind):
    schema = json.loads(schema_of(kind, kind.topic, "json_schema").text)
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)

    @settings(max_examples=10)
    @given(values_of(inspect.type_info(kind)))
    def check(message):
        validator.validate(json.loads(msgspec.json.encode(message)))

    check()


@pytest.mark.slow
def test_real_output_of_every_kind_is_read_back_whole():
    """The types are not enforced when a message is made, and a model's details have none."""
    replay = Replay(Settings({"portfolios": [str(PORTFOLIO)], "books": [str(BOOK)]}))
    prices = [price for price in bundled_prices() if "2019-02" < price.time < "2020-03-20"]
    prices += [Price("EURUSD", "soon", close=1), Unreadable(b"\xff{", "file", 1)]
    messages = replay.feed(prices) + replay.finish()

    for kind in OUTPUTS:
        own, shape = [m for m in messages if type(m) is kind], inspect.type_info(kind)
        assert own
        for name in ("avro", "protobuf"):
            module, text = load_format(name), schema_of(kind, kind.topic, name).text
            write, read = module.writer(text), module.reader(text, {})
            for message in own[:10] + own[10::50] + own[-10:]:
                fields = restore(read(write(message), 0), shape)
                assert msgspec.convert(fields, kind, str_keys=True) == message


def test_a_field_added_in_the_middle_takes_the_next_protobuf_number(monkeypatch):
    monkeypatch.setattr(protobuf, "_published_order", lambda: {"Quote": ["bid", "gone", "ask"]})
    quote = msgspec.defstruct("Quote", [("bid", float), ("new", str), ("ask", float)])

    lines = [line.strip() for line in protobuf.schema_text(quote, "test").splitlines()[4:-1]]

    assert lines == ["double bid = 1;", "reserved 2;", "double ask = 3;", "string new = 4;"]
