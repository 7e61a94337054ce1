"""A worker on real Kafka and Redis publishes what `volstream run` prints."""

import json
import socket
import time
import zlib

import msgspec
import numpy as np

from deploy.local.server import free_port
from tests.support.pipeline import by_series, wait_until
from volstream.engine.records import FORMAT, serialize
from volstream.kafka.topics import consumer_group, partition_of
from volstream.messages.price import Price

FORECASTS, REJECTED = "forecasts.volatility", "prices.rejected"


def ticks(symbols, start_ms, count, step_ms):
    walks = 100 * np.exp(np.random.default_rng(1).normal(0, 1e-4, (count, len(symbols))).cumsum(0))
    return [
        Price(symbol, start_ms + number * step_ms, price=round(float(price), 5))
        for number, row in enumerate(walks)
        for symbol, price in zip(symbols, row, strict=True)
    ]


def test_every_model_gives_the_bytes_of_run_also_across_a_restart(pipeline, closes):
    pipeline.configure("")
    expected = pipeline.run(closes)
    pipeline.publish(closes[:2500])
    first = pipeline.worker()
    pipeline.drain()
    first.stop()
    assert first.wait() == 0

    pipeline.publish(closes[2500:])
    second = pipeline.worker()

    pipeline.assert_publishes(expected)
    assert len(pipeline.published()) == len(expected), "a clean restart repeats nothing"
    assert len(json.loads(pipeline.received(FORECASTS)[-1])["models"]) == 8
    assert sum(second.metric("volstream_prices_total").values()) == len(closes) - 2500
    lags = {f'{{partition="{number}"}}': 0 for number in range(3)}
    wait_until(lambda: second.metric("volstream_consumer_lag") == lags, "no lag")
    group = consumer_group(pipeline.prefix)
    with pipeline.admin() as admin:

        def committed():
            return sum(o.offset for o in admin.list_group_offsets(group)[group].values())

        wait_until(lambda: committed() == len(closes), "the offsets that lag tools read")
    assert "Traceback" not in first.log.read_text() + second.log.read_text()


def test_bad_input_is_rejected_with_its_reason_and_the_worker_goes_on(pipeline):
    odd = 'a/b {"日本"} *'

    def close(day, value):
        return json.dumps({"symbol": odd, "time": f"2024-03-0{day}", "close": value}).encode()

    bad = {
        b'{"symbol": ': "bad_json",
        None: "empty",
        close(2, "abc"): "bad_field",
        b"\xff\xfe": "bad_json",
        close(4, -1): "non_positive_price",
        b"[" * 900_000: "too_deep",
    }
    worker = pipeline.worker()

    pipeline.send([close(1, 100), *bad, close(5, 101)])

    pipeline.drain()
    rejected = pipeline.messages(REJECTED)
    assert sorted((m["offset"], m["reason"]) for m in rejected) == list(enumerate(bad.values(), 1))
    assert {m["source"] for m in rejected} == {f"{pipeline.prefix}prices/0"}
    assert [(m["symbol"], m["close"]) for m in pipeline.messages(FORECASTS)] == [(odd, 101)]
    assert worker.metric("volstream_prices_total")['{outcome="accepted"}'] == 2
    assert worker.metric("volstream_rejections_total")['{reason="bad_json"}'] == 2
    assert worker.is_ready()


def test_ticks_give_the_same_bars_as_through_run(pipeline):
    pipeline.configure('[defaults]\nmodels = ["ewma", "garch"]\nbars = ["1m", "5m"]')
    prices = ticks(["A", "B", "C", "D"], 1_709_560_800_000, 5000, 1700)
    settled, closed = by_series(pipeline.run(prices, "--keep-bars-open")), set(pipeline.run(prices))
    pipeline.publish(prices)

    pipeline.worker()

    pipeline.drain()
    published = by_series(pipeline.published())
    assert len(settled["volatility", "A"]) > 150
    for series, lines in settled.items():  # the last bars may have met their deadline by now
        assert published[series][: len(lines)] == lines
    assert set(pipeline.published()) <= closed


def test_a_bar_closes_by_its_deadline_when_the_whole_topic_is_silent(pipeline):
    pipeline.configure('[defaults]\nmodels = ["ewma"]\nbars = ["5s"]\ngrace = "1s"\nhours = "24/7"')
    pipeline.worker()
    start = int(time.time()) // 5 * 5 - 10
    prices = ticks(["QUIET"], start * 1000, 11, 1000)  # the last opens a third bar

    pipeline.send([msgspec.json.encode(prices)])

    def closed():
        return [m["close"] for m in pipeline.messages(FORECASTS) if not m.get("provisional")]

    wait_until(lambda: prices[-1].price in closed(), "the bar that no tick ends")
    assert time.time() >= start + 15 + 1, "it closed before its end and grace"
    assert closed()[-2:] == [prices[9].price, prices[10].price]


def test_a_restart_with_other_models_keeps_the_state_of_the_rest(pipeline, closes, undisturbed):
    pipeline.publish(closes[:4000])
    worker = pipeline.worker()
    pipeline.drain()
    worker.stop()
    pipeline.configure('[defaults]\nmodels = ["garch", "gjr"]')
    pipeline.publish(closes[4000:4008])

    pipeline.worker()

    pipeline.drain()
    before = {m["id"]: m for m in map(json.loads, undisturbed)}
    latest = [m for m in pipeline.messages(FORECASTS) if m["time"] == closes[4000].time]
    assert len(latest) == 8
    for message in latest:
        assert message["models"].keys() == {"garch", "gjr"}, "gjr warms up from the history"
        garch = before[message["id"]]["models"]["garch"]
        assert message["models"]["garch"]["volatility"] == garch["volatility"]


def test_a_corrupt_record_costs_one_symbol_and_a_newer_format_stops_the_worker(
    pipeline, closes, undisturbed
):
    worker = pipeline.worker()
    pipeline.publish(closes[:4000])
    pipeline.drain()
    store = pipeline.store(partition_of("EURUSD", 3))

    store.edit({"models/1d/EURUSD": b"damaged"})
    pipeline.publish(closes[4000:])

    pipeline.drain()
    (notice,) = [m for m in pipeline.messages(REJECTED) if m["reason"] == "corrupt_state"]
    assert notice["symbol"] == "EURUSD"
    expected, published = by_series(undisturbed), by_series(pipeline.published())
    assert {
        symbol for kind, symbol in expected if published[kind, symbol] != expected[kind, symbol]
    } == {"EURUSD"}

    body = bytes([FORMAT + 1]) + serialize({})[5:]
    newer = {"models/1d/EURUSD": zlib.crc32(body).to_bytes(4, "big") + body}
    store.edit(newer)

    assert worker.wait() == 2
    assert "upgrade volstream" in worker.log.read_text().splitlines()[-1]
    assert store.read(list(newer)) == newer


def test_a_worker_that_cannot_start_says_why_in_one_sentence(pipeline, volstream):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))  # and does not listen
        port = taken.getsockname()[1]
        cases = {
            "Cannot reach Kafka": (free_port(), {"VOLSTREAM_KAFKA": f"127.0.0.1:{port}"}),
            "Cannot reach Redis": (free_port(), {"VOLSTREAM_REDIS": f"redis://127.0.0.1:{port}"}),
            "is in use": (port, {}),
        }
        for sentence, (own_port, env) in cases.items():
            done = volstream("worker", "--port", own_port, code=2, env=pipeline.env | env)
            assert sentence in done.stderr
            assert len(done.stderr.splitlines()) == 1


def test_a_group_that_refuses_the_worker_ends_it_with_the_reason(pipeline):
    pipeline.kafka = msgspec.structs.replace(pipeline.kafka, session_timeout_seconds=1)
    pipeline.configure("")

    worker = pipeline.worker(ready=False, env={"WEB_PORT": "tcp://not-for-faust"})

    assert worker.wait(180) == 2
    assert "session_timeout_seconds" in worker.log.read_text().splitlines()[-1]
    assert "Traceback" not in worker.log.read_text()
