"""Other people's JSON, read by `[input]`."""

import json
import re
import tomllib
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.formats import decode, decode_with, outcomes
from volstream.codecs.forwarded import CopyProgress, ForwardedDecoder, encode_forwarded
from volstream.codecs.topics import InputCodec
from volstream.errors import UserError
from volstream.messages.price import Price
from volstream.settings.schema import Settings

DOCS = Path(__file__).parents[3] / "docs"
RECIPES = dict(re.findall(r"(?ms)^### (.*?)$.*?```toml(.*?)```", (DOCS / "formats.md").read_text()))
SAMPLES = tomllib.loads(Path(__file__).with_name("recipes.toml").read_text())
EOD = {"symbol": "ric", "time": "day", "close": "eod.px"}
CLOSE = Price("ACME", "2024-03-01", close=17.05)


def recipe(name):
    samples = (re.split(r"\n(?=\S)", SAMPLES[name][key]) for key in ("messages", "prices"))
    return tomllib.loads(RECIPES[name]), *samples


@pytest.mark.parametrize("name", RECIPES | SAMPLES)
def test_a_recipe_reads_its_messages_as_the_manual_says(name):
    table, messages, prices = recipe(name)

    read = outcomes(decode([message.encode() for message in messages], **table["input"]))

    assert read == [msgspec.json.decode(price, type=Price) for price in prices]


@pytest.mark.parametrize("name", RECIPES)
def test_what_publish_writes_under_a_recipe_is_read_back(name):
    codec = InputCodec(Settings(recipe(name)[0]))
    prices = [CLOSE, Price("X", 1709303400123, price=1.5), Price("X", "2024-03-04", split=2.0)]

    assert outcomes(decode_with(codec, map(codec.writer(), prices))) == prices


def test_the_manual_names_every_setting():
    text = (DOCS / "formats.md").read_text()
    settings = Settings(tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1]))
    tables = (settings.input, settings.output, settings.schema_registry)
    assert [n for table in tables for n in table.__struct_fields__ if f"`{n}`" not in text] == []


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("1709303400123", 1709303400123),
        ("1709303400.5", 1709303400.5),
        ("20240301", "20240301"),
        ("2024-03-01", "2024-03-01"),
        (1709303400, 1709303400),
    ],
)
def test_an_epoch_may_be_text(written, read):
    message = {"ric": 7203, "day": written, "eod": {"px": "1e2"}}
    assert outcomes(decode([message], fields=EOD)) == [Price("7203", read, close=100.0)]


def test_a_path_may_enter_a_list_and_a_key_may_hold_a_dot():
    message = {"symbol": "X", "t.ms": 5, "book": {"bids": [["1.5", "9"]], "asks": [["1.6", "9"]]}}
    fields = {"time": "t.ms", "bid": "book.bids.0.0", "ask": "book.asks.0.0", "low": "book.bids.7"}
    assert outcomes(decode([message], fields=fields)) == [Price("X", 5, bid=1.5, ask=1.6)]


def test_a_name_of_ours_with_another_meaning_is_not_read():
    message = {"symbol": "ACME", "time": "2024-03-01", "price": 17.05, "split": "A/B"}
    assert outcomes(decode([message], fields={"close": "price", "split": ""})) == [CLOSE]


def test_a_batch_inherits_from_its_message_and_keeps_its_good_prices():
    message = {"symbol": "X", "ticks": [{"time": 1, "p": 2}, {"time": 2, "p": "a"}, 7]}

    good, bad, worse = decode([message], batch="ticks", fields={"price": "p"})

    assert good.message == Price("X", 1, price=2.0)
    assert (bad.item, bad.raw) == (1, b'{"time":2,"p":"a"}')
    assert bad.error[1].startswith("`p` ([input] fields.price) is 'a'")
    assert (worse.item, worse.error[0]) == (2, "bad_field")


def test_a_flattened_update_is_a_correction_and_a_deletion_is_rejected():
    row = {"ric": "ACME", "day": "2024-03-01", "eod": {"px": 17.05}}
    messages = [row | {"__op": "u"}, {"op": "d", "before": row, "after": None}, None]

    assert outcomes(decode(messages, fields=EOD)) == [
        msgspec.structs.replace(CLOSE, correction=True),
        "deleted_row",
        "empty",
    ]


@pytest.mark.parametrize(
    ("message", "advice"),
    [
        ({"code": "A", "day": 1}, "no `ric`: set [input] fields.symbol. Its fields are: code, day"),
        ({"ric": "A", "day": 1, "px": 2}, "no price at the given paths"),
        ({"rows": [{"ric": "A"}]}, 'or batch = "rows"'),
        ({"ric": "A", "day": 1, "eod": {"px": "Bqk="}}, "decimal.format=NUMERIC"),
        (b"\0\0\0\0\7\x08ACME", 'format = "avro" or "protobuf"'),
    ],
)
def test_a_rejection_says_what_is_wrong_with_the_mapping(message, advice):
    assert advice in decode([message], fields=EOD)[0].error[1]


@pytest.mark.parametrize(
    ("message", "advice"),
    [
        (b"\0\0\0\0\7\x08ACME", 'format = "avro" or "protobuf", and [schema_registry] url'),
        (b'\0\0\0\0\7{"symbol":"A"}', 'format = "json_schema"'),
        (b"Obj\x01\x04\x14avro.codec", "Avro without a schema id"),
        ({"schema": {}, "payload": {"a": 1}}, "Connect's envelope: set [input] fields"),
        ({"schema": {}, "payload": {"op": "c", "after": {}}}, "Debezium: set [input] fields"),
        ({"op": "c", "after": {}}, '"after.COLUMN"'),
        ({"type": "trade", "data": [{"s": "A"}]}, 'batch = "data"'),
        ({"s": "A", "p": 1}, "other names, set [input] fields"),
        ({"symbol": "A", "time": 1, "price": "1.5"}, 'fields = { price = "price" }'),
    ],
)
def test_without_settings_a_rejection_names_the_format_and_its_setting(message, advice):
    assert advice in decode([message])[0].error[1]


@pytest.mark.parametrize(
    "message", [b"{broken", '{"a":1}'.encode("utf-16-be"), {"symbol": "A", "time": 1, "bid": "x"}]
)
def test_a_plain_mistake_gets_no_advice(message):
    assert "[input]" not in decode([message])[0].error[1]


KEYS = st.sampled_from(
    "ric day eod px data op after before schema payload type fields field name items".split()  # noqa: SIM905
)
LEAVES = st.sampled_from([None, True, 0, 10**30, -1.5, "", "u", "struct", "array", "7", "²", "A"])
DOCUMENTS = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner))


@given(st.lists(DOCUMENTS | st.binary(max_size=12)), st.sampled_from([None, "data", "data.eod"]))
def test_any_message_gives_prices_or_rejections_that_can_be_forwarded(messages, batch):
    envelopes = decode(messages, fields=EOD, batch=batch)

    assert all((envelope.message is None) != (envelope.error is None) for envelope in envelopes)
    assert outcomes(decode_with(ForwardedDecoder(), encode_forwarded(envelopes))) == outcomes(
        envelopes
    )


def test_deadlines_follow_the_progress_of_the_copy():
    decoder = ForwardedDecoder()
    assert decoder.clock(900) is None

    assert decode_with(decoder, [CopyProgress(500)]) == []

    assert (decoder.clock(900), decoder.clock(400)) == (500, 400)


def test_no_depth_of_nesting_raises():
    # The parser's recursion limit is near 1,000 in Python 3.11, and near 10,000 in 3.13.
    depths = [*range(100, 1100, 50), *range(9_500, 10_500, 50), 100_000]
    messages = [b"[[]," * depth + b"1" + b"]" * depth for depth in depths]
    assert set(outcomes(decode(messages, batch="data"))) == {"bad_field", "too_deep"}


def test_limits_hold_under_a_mapping():
    messages = [b"[" * 200 + b"]" * 200, json.dumps({"data": [{}] * 30_000}).encode(), b" " * 2**21]
    assert outcomes(decode(messages, batch="data")) == ["too_deep", "too_large", "too_large"]


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ({"input": {"fields": {"ric": "symbol"}}}, "our names on the left, and 'ric' is not one"),
        ({"input": {"fields": {"close": "$.eod[0]"}}}, "is not a path such as"),
        ({"input": {"format": "avro"}}, 'format = "avro" needs [schema_registry] url'),
        ({"schema_registry": {"url": "registry:8081"}}, "url must be http"),
        ({"schema_registry": {"url": "https://me:secret@127.0.0.1"}}, "cannot hold a login"),
    ],
)
def test_a_mistake_in_the_settings_is_named(table, error):
    with pytest.raises(UserError, match=re.escape(error)) as raised:
        InputCodec(Settings(table))
    assert "secret" not in str(raised.value)
