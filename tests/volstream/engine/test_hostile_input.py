"""Whatever bytes come, each price is counted or refused with a reason, and the engine goes on."""

import base64
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.engine import NOW, as_bytes, closes, engine, reasons, records, saved, walk
from volstream.engine.records import symbol_of
from volstream.messages.price import Price

GOOD = {"symbol": "X", "time": "2024-03-01", "close": 17.05}


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "empty"),
        (b"\xff\xfe{}", "bad_json"),
        (b'{"symbol": "X", "time": "2024-03-01", "close": NaN}', "bad_json"),
        (b'{"symbol": "X", "time": "2024-03-01", "close": 1e999}', "bad_field"),
        (b'{"symbol": "\\ud800", "time": "2024-03-01", "close": 1}', "bad_json"),
        (b"17.05", "bad_field"),
        (GOOD | {"close": True}, "bad_field"),
        (GOOD | {"close": None}, "no_price"),
        (GOOD | {"close": 0}, "non_positive_price"),
        (GOOD | {"close": 1e300}, "absurd_price"),
        (GOOD | {"time": "2024-02-30"}, "bad_time"),
        (GOOD | {"time": "0001-01-01T00:00:00+14:00"}, "bad_time"),
        (GOOD | {"time": 10**40}, "bad_time"),
        (GOOD | {"time": 20240301}, "bad_time"),
        (GOOD | {"time": "2099-01-01"}, "future"),
        (GOOD | {"symbol": " "}, "bad_symbol"),
        (GOOD | {"symbol": "A\nB"}, "bad_symbol"),
        (GOOD | {"symbol": "A" * 129}, "bad_symbol"),
        (GOOD | {"split": -2}, "bad_split"),
        (GOOD | {"bar": "fortnight"}, "bad_field"),
        (GOOD | {"features": {f"f{n}": 1 for n in range(33)}}, "too_many_features"),
        pytest.param(GOOD | {"note": "x" * (1 << 20)}, "too_large", id="large"),
        pytest.param([1] * 25_001, "too_large", id="long"),
        pytest.param(b'{"a":' * 100_000 + b"1" + b"}" * 100_000, "too_deep", id="deep"),
        pytest.param(b"[[]," * 100_000 + b"1" + b"]" * 100_000, "too_deep", id="deep-and-wide"),
    ],
)
def test_each_fault_has_its_reason(value, reason):
    subject = engine()
    (rejection,) = subject.process(records([value]), NOW)
    assert rejection.reason == reason
    assert len(as_bytes([rejection])[0]) < 100_000
    assert subject.changes() == {}


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("returns", ["log", "difference"])
def test_a_price_that_is_no_number_is_refused(value, returns):
    assert reasons(engine(returns=returns).feed(closes([1, value]), NOW)) == ["absurd_price"]


def test_bytes_that_are_no_text_are_kept():
    (rejection,) = engine().process(records([b"\x00\xff"]), NOW)
    assert base64.b64decode(rejection.original_base64) == b"\x00\xff"


def test_one_bad_element_costs_an_array_only_itself():
    array = [GOOD, GOOD | {"close": "?"}, 7, GOOD | {"time": "2024-03-04", "other": [1]}]
    first, second, forecast = engine().process(records([array]), NOW)
    assert first.id != second.id
    assert (second.original, forecast.time) == ("7", "2024-03-04")


@pytest.mark.parametrize("symbol", ['a"b', "{x}", "EUR/USD", "1d/X", "日経225", "=1+1", "[*"])
def test_an_odd_symbol_keeps_its_own_state(symbol):
    first, second = engine(), engine()
    first.feed(closes(walk(30), symbol) + closes(walk(30, seed=1)), NOW)
    stored = saved(first)
    assert {symbol_of(key) for key in stored} == {symbol, "X"}
    second.restore(stored)
    following = closes(walk(31), symbol)[-1:]
    assert second.feed(following, NOW) == first.feed(following, NOW)


def test_symbols_and_features_are_limited():
    subject = engine(table={"max_symbols": 2})
    assert reasons(subject.feed([closes([1], s)[0] for s in "ABC"], NOW)) == ["too_many_symbols"]
    prices = closes(walk(40))
    for number, price in enumerate(prices):
        price.features = {f"f{number}": 1.0}
    assert reasons(engine().feed(prices, NOW)) == ["too_many_features"] * 8


numbers = st.none() | st.floats() | st.floats(90, 110) | st.sampled_from([0.0, 1.0, 1e-15, 1e15])
times = (
    st.integers(1709200000, 1709700000)
    | st.integers()
    | st.floats()
    | st.dates().map(str)
    | st.sampled_from(["2024-03-01", "2024-03-02", "2024-03-04", "2024-03-01T14:30"])
    | st.datetimes().map(str)
)
fields = ("open", "high", "low", "close", "price", "bid", "ask", "split", "realized_variance")
any_price = st.builds(
    lambda time, bar, values: Price("X", time, bar=bar, **values),
    times,
    st.sampled_from([None, None, "1s", "1h", "1d", "1mo"]),
    st.dictionaries(st.sampled_from(fields), numbers, min_size=1, max_size=4),
)


@settings(max_examples=300)
@given(
    st.lists(any_price, max_size=25),
    st.sampled_from(["log", "difference"]),
    st.sampled_from(["weekdays", "fx"]),
)
@pytest.mark.slow
def test_any_prices_are_all_accounted_for(prices, returns, hours):
    subject = engine(["ewma"], bars=["1m", "1d", "1w"], returns=returns, hours=hours)
    out = subject.feed(closes(walk(25), start="2024-01-24") + prices, NOW)
    out += subject.advance(NOW + 10**9) + subject.finish(NOW)
    assert subject.counts.total() == 25 + len(prices)
    assert len({message.id for message in out}) == len(out)
    for message in map(json.loads, as_bytes(out)):
        if message.get("status") == "ok":
            assert None not in (message["return"], *message["volatility"].values())
    assert engine(["ewma"], bars=["1m"]).restore(saved(subject)) == []


@settings(max_examples=300)
@given(st.binary(max_size=8), st.integers(0, 60), st.integers(0, 8))
def test_any_damage_to_a_message_is_survived(noise, start, length):
    good = json.dumps(GOOD).encode()
    subject = engine(["ewma"])
    as_bytes(subject.process(records([good[:start] + noise + good[start + length :]]), NOW))
    assert subject.counts.total() == 1
