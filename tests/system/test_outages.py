"""A server goes away. The worker waits, is not ready meanwhile, and goes on by itself."""

import json
import signal
import threading
import time

import pytest

from tests.support.faults import WRAPPER
from tests.support.pipeline import Pipeline, wait_until, wait_until_unready
from volstream.kafka.follow import follow


@pytest.fixture
def pipeline(tmp_path, kafka_server, own_redis):
    with Pipeline(tmp_path, kafka_server, own_redis) as pipeline:
        yield pipeline


def test_redis_is_killed_and_then_runs_out_of_memory(pipeline, own_redis, closes, undisturbed):
    worker = pipeline.worker()
    pipeline.publish(closes[:1500])

    own_redis.stop(signal.SIGKILL)
    pipeline.publish(closes[1500:3000])
    wait_until_unready(worker, "Cannot reach Redis")
    wait_until(lambda: sum(worker.metric("volstream_consumer_lag").values()) >= 1500, "the lag")
    own_redis.start()
    pipeline.drain()

    pipeline.connect().config_set("maxmemory", 1)
    pipeline.publish(closes[3000:])
    wait_until_unready(worker, "out of memory")
    pipeline.connect().config_set("maxmemory", 0)

    pipeline.assert_publishes(undisturbed)
    wait_until(worker.is_ready, "readiness")
    assert len(worker.log.read_text().splitlines()) < 40, "an outage must not flood the log"


def test_redis_is_silent_for_30_seconds_while_prices_pile_up(
    pipeline, own_redis, closes, undisturbed
):
    worker = pipeline.worker()
    pipeline.publish(closes[:2000])
    pipeline.drain()
    memory = worker.metric("process_resident_memory_bytes")[""]

    own_redis.send(signal.SIGSTOP)
    back_at = time.monotonic() + 32
    pipeline.publish(closes[2000:])
    bulky = json.dumps({"symbol": "BULK", "time": "2024-03-01", "close": 1, "note": "x" * 500_000})
    pipeline.send([bulky.encode()] * 200)
    wait_until_unready(worker, "Redis")
    time.sleep(max(back_at - time.monotonic(), 0))
    growth = worker.metric("process_resident_memory_bytes")[""] - memory
    own_redis.send(signal.SIGCONT)

    assert growth < 30e6, "100 MB of prices were waiting"
    pipeline.assert_publishes(undisturbed)
    wait_until(worker.is_ready, "readiness")


def test_the_broker_is_killed_with_an_outbox_pending(pipeline, kafka_server, closes, undisturbed):
    worker = pipeline.worker(program=[WRAPPER, "paused_before_commit"])
    followed, enough = [], threading.Event()
    deliveries = follow(
        pipeline.kafka, pipeline.prefix, ["prices"], from_beginning=True, stopped=enough.is_set
    )
    threading.Thread(target=followed.extend, args=[deliveries], daemon=True).start()
    pipeline.publish(closes[:3000])
    wait_until(lambda: followed and "pausing" in worker.log.read_text(), "the pause")

    kafka_server.stop(signal.SIGKILL)
    try:
        worker.send(signal.SIGCONT)
        wait_until_unready(worker, "Kafka")
        wait_until(lambda: "does not accept the output" in worker.log.read_text(), "it to give up")
    finally:
        kafka_server.start()

    pipeline.publish(closes[3000:])
    pipeline.assert_publishes(undisturbed)
    wait_until(worker.is_ready, "readiness")
    assert "Traceback" not in worker.log.read_text()
    wait_until(lambda: len(followed) == len(closes), "a follower to outlast the outage")
    enough.set()
