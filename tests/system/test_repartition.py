"""A topic without keys, whose prices are spread over its partitions."""

import signal
import threading
import time
from contextlib import closing

import msgspec
import pytest
from kafka import KafkaProducer, TopicPartition

from tests.support.pipeline import by_series, wait_until
from volstream.kafka import repartition
from volstream.kafka.follow import follow
from volstream.kafka.topics import ensure_topics
from volstream.messages.price import Price
from volstream.settings.formats import REPARTITIONED_TOPIC
from volstream.settings.schema import Settings

SETTINGS = """
[defaults]
models = ["ewma", "garch"]
[symbols.LIVE]
bars = ["1s"]
grace = "1s"
[input]
topic = "feed"
repartition = {}
"""


def spread(pipeline, values):
    ensure_topics(pipeline.kafka, pipeline.prefix, ["feed"])
    with closing(KafkaProducer(bootstrap_servers=pipeline.kafka.servers, linger_ms=0)) as producer:
        for number, value in enumerate(values):
            value = value if isinstance(value, bytes) else msgspec.json.encode(value)
            producer.send(f"{pipeline.prefix}feed", value, partition=number % 3).get(60)


def outcomes(worker):
    return {
        labels: count for labels, count in worker.metric("volstream_prices_total").items() if count
    }


def test_each_price_is_copied_once_and_in_order_through_a_crash(pipeline, closes):
    pipeline.configure(SETTINGS.format("true"))
    prices = closes[:600]
    expected = by_series(pipeline.run(prices))
    spread(pipeline, [*prices[:300], b"{broken"])

    first = pipeline.worker()
    pipeline.messages("forecasts.volatility", 292)
    spread(pipeline, prices[300:450])
    first.stop(signal.SIGKILL)  # while it holds the last second's records
    second = pipeline.worker()
    spread(pipeline, prices[450:])

    wait_until(lambda: by_series(pipeline.published()) == expected, "the forecasts of `run`")
    assert set(outcomes(second)) == {'{outcome="accepted"}'}
    (rejected,) = pipeline.messages("prices.rejected", 1)
    origin = rejected["source"], rejected["offset"], rejected["original"]
    assert origin == (f"{pipeline.prefix}feed/0", 100, "{broken")

    second.stop()
    spread(pipeline, closes[600:603])
    with pipeline.admin() as admin:
        admin.delete_records({TopicPartition(f"{pipeline.prefix}feed", 1): 201})
    third = pipeline.worker(ready=False)
    assert third.wait(180) == 2
    assert "feed/1 was read up to offset 200" in third.log.read_text()


def test_input_that_was_cut_and_grew_again_stops_the_worker(pipeline, closes):
    pipeline.configure(SETTINGS.format("true"))
    group, feed = repartition.repartition_group(pipeline.prefix), f"{pipeline.prefix}feed"
    spread(pipeline, closes[:60])
    worker = pipeline.worker()
    wait_until(lambda: outcomes(worker) == {'{outcome="accepted"}': 60}, "the first prices")
    worker.stop()

    with pipeline.admin() as admin:
        offsets = admin.list_group_offsets(group)[group]
        admin.delete_topics([feed])
        wait_until(lambda: not admin.list_group_offsets(group)[group], "the topic's deletion")
        spread(pipeline, closes[60:150])
        admin.alter_group_offsets(group, offsets)

    stopped = pipeline.worker(ready=False)
    assert stopped.wait(180) == 2
    assert "read up to offset 20, and from about offset 0 on" in stopped.log.read_text()
    pipeline.worker("--accept-loss")
    expected = by_series(pipeline.run(closes[:150]))
    wait_until(lambda: by_series(pipeline.published()) == expected, "the forecasts of `run`")


def test_an_event_for_a_pattern_is_copied_to_every_partition(pipeline, closes):
    pipeline.configure(SETTINGS.format("true"))
    prices = [Price("*", closes[200].time, event="policy"), *closes[:240]]
    expected = by_series(pipeline.run(prices))
    assert expected != by_series(pipeline.run(prices[1:]))
    spread(pipeline, prices)
    pipeline.worker()
    wait_until(lambda: by_series(pipeline.published()) == expected, "the forecasts of `run`")


def test_the_rejections_and_the_manual_lead_to_the_setting(pipeline, closes, volstream):
    pipeline.configure(SETTINGS.format("false"))
    spread(pipeline, closes[:240])
    worker = pipeline.worker()

    assert "repartition = true" in pipeline.messages("prices.rejected", 160)[0]["detail"]
    wait_until(lambda: "Data is at risk. The prices of" in worker.log.read_text(), "the finding")

    worker.stop()
    volstream("state", "reset", "--all", env=pipeline.env)
    pipeline.configure(SETTINGS.format("true"))
    worker = pipeline.worker("--accept-loss")
    wait_until(lambda: outcomes(worker) == {'{outcome="accepted"}': 240}, "every price")

    # A quiet bar still closes by the clock, which is now that of the copy.
    now = time.time()
    spread(pipeline, [Price("LIVE", now - 1, price=100), Price("LIVE", now, price=101)])
    wait_until(lambda: any(b"LIVE" in line for line in pipeline.published()), "a quiet bar")


def test_a_transaction_that_hangs_is_fenced_and_copied_again(pipeline, closes, monkeypatch):
    """As kafka-python's does when its coordinator fails at the wrong moment."""
    table = {"prefix": pipeline.prefix, "kafka": {"servers": pipeline.kafka.servers}}
    settings = Settings(table | {"input": {"topic": "feed", "repartition": True}})
    ensure_topics(pipeline.kafka, pipeline.prefix, [REPARTITIONED_TOPIC])
    spread(pipeline, closes[:30])
    commit, commits, test_ended = KafkaProducer.commit_transaction, [], threading.Event()

    def hang_once(producer):
        if not commits:
            commits.append("hung")
            monkeypatch.setattr(repartition, "_STALLED_SECONDS", 0)
            test_ended.wait()
        commit(producer)
        commits.append("done")

    def assigned():
        if repartitioner.problem:
            monkeypatch.setattr(repartition, "_STALLED_SECONDS", 60)
        if "done" in commits:
            raise InterruptedError
        return {(REPARTITIONED_TOPIC, 0)}

    monkeypatch.setattr(KafkaProducer, "commit_transaction", hang_once)
    repartitioner = repartition.Repartitioner(settings, accept_loss=False)
    try:
        with pytest.raises(InterruptedError):
            repartitioner.run(assigned)
    finally:
        test_ended.set()

    def copied():
        deliveries = follow(
            pipeline.kafka,
            pipeline.prefix,
            [REPARTITIONED_TOPIC],
            from_beginning=True,
            to_end=True,
            prices=REPARTITIONED_TOPIC,
        )
        return sum(value.count(b'"symbol"') for _, value in deliveries)

    wait_until(lambda: copied() >= 30, "the copies")
    assert copied() == 30
