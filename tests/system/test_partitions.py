"""A symbol's state is on one partition, whatever producers and operators do."""

import msgspec

from tests.support.pipeline import wait_until
from volstream.kafka.topics import partition_of


def test_a_symbol_on_a_second_partition_is_rejected_there(pipeline, closes, undisturbed):
    worker = pipeline.worker()
    pipeline.publish(closes[:2000])
    pipeline.drain()
    strays = [price for price in closes[2000:2080] if price.symbol == "EURUSD"]
    home = partition_of("EURUSD", 3)

    pipeline.send(map(msgspec.json.encode, strays), partition=(home + 1) % 3)
    pipeline.publish(closes[2000:])

    pipeline.assert_publishes(undisturbed)
    rejected = [m for m in pipeline.messages("prices.rejected") if m["reason"] == "wrong_partition"]
    assert len(rejected) == len(strays) == 10
    assert f"on partition {home}" in rejected[0]["detail"]
    assert worker.metric("volstream_rejections_total")['{reason="wrong_partition"}'] == 10


def test_partitions_can_be_doubled_while_all_runs(pipeline, closes, undisturbed, volstream):
    worker = pipeline.worker()
    pipeline.publish(closes[:2000])

    with pipeline.admin() as admin:
        admin.create_partitions({f"{pipeline.prefix}prices": 6})
        wait_until(
            lambda: len(admin.describe_topics([f"{pipeline.prefix}prices"])[0]["partitions"]) == 6
        )
    pipeline.publish(closes[2000:])
    wait_until(lambda: "state repartition" in worker.get("/readyz")[1], "/readyz to say what to do")
    done = volstream("state", "repartition", env=pipeline.env)

    moved = {price.symbol for price in closes if partition_of(price.symbol, 6) >= 3}
    assert moved
    assert f"{len(moved)} symbols moved" in done.stderr
    pipeline.assert_publishes(undisturbed)
    wait_until(worker.is_ready, "readiness")
