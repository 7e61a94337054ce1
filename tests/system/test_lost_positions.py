"""Redis and Kafka no longer fit. The worker rebuilds where it can, and else stops and says why."""

from kafka import TopicPartition

from tests.support.pipeline import wait_until
from volstream.kafka.topics import partition_of


def keys(pipeline):
    return pipeline.connect().keys(f"{pipeline.prefix}*")


def expire(pipeline, partition, below):
    with pipeline.admin() as admin:
        admin.delete_records({TopicPartition(f"{pipeline.prefix}prices", partition): below})


def last_words(worker):
    assert worker.wait(180) == 2
    return worker.log.read_text().splitlines()[-1]


def test_redis_rolled_back_or_emptied_is_rebuilt_from_the_topic(pipeline, closes, undisturbed):
    redis = pipeline.connect()
    worker = pipeline.worker()
    pipeline.publish(closes[:1000])
    pipeline.drain()
    snapshot = {key: redis.dump(key) for key in keys(pipeline)}
    pipeline.publish(closes[1000:2000])
    pipeline.drain()

    with redis.pipeline() as at_once:
        for key, dump in snapshot.items():
            at_once.restore(key, 0, dump, replace=True)
        at_once.execute()
    pipeline.publish(closes[2000:3000])
    pipeline.drain()
    redis.delete(*keys(pipeline))
    pipeline.publish(closes[3000:])

    pipeline.assert_publishes(undisturbed)
    assert "Rebuilding it from the topic" in worker.log.read_text()

    # Once the topic's beginning has expired, the same numbers cannot be had again.
    expire(pipeline, partition_of("EURUSD", 3), below=10)
    redis.delete(*keys(pipeline))
    assert "cannot be rebuilt" in last_words(worker)


def test_an_expired_offset_stops_the_worker_until_the_loss_is_accepted(pipeline, closes):
    dollar = [price for price in closes if price.symbol == "EURUSD"]
    worker = pipeline.worker()
    pipeline.publish(dollar[:300])
    pipeline.drain()
    worker.stop()
    pipeline.publish(dollar[300:])
    expire(pipeline, partition_of("EURUSD", 3), below=305)

    sentence = last_words(pipeline.worker(ready=False))
    assert "5 records" in sentence
    assert "--accept-loss" in sentence

    pipeline.worker("--accept-loss")
    pipeline.drain()
    forecasts = pipeline.messages("forecasts.volatility")
    assert [m["time"] for m in forecasts] == [p.time for p in dollar[1:300] + dollar[305:]]
    assert forecasts[299]["status"] == "ok", "the symbol kept its state"


def test_a_topic_made_again_stops_the_worker_and_the_state_survives(pipeline, closes, undisturbed):
    worker = pipeline.worker()
    pipeline.publish(closes[:1000])
    pipeline.drain()

    with pipeline.admin() as admin:
        admin.delete_topics([f"{pipeline.prefix}prices"])
    wait_until(lambda: "lost a topic" in worker.get("/readyz")[1], "/readyz to say why")
    pipeline.publish(closes[1000:])  # enough to make the old offsets look valid

    assert "deleted and made again" in last_words(worker)
    pipeline.worker("--accept-loss")
    pipeline.assert_publishes(undisturbed)
