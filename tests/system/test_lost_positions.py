"""Redis and Kafka no longer fit. The worker rebuilds where it can, and else stops and says why."""

import shutil
import signal
import time

import msgspec
from kafka import TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType

from deploy.local.kafka_server import KafkaServer
from tests.support.pipeline import Pipeline, last_words, wait_until
from volstream.kafka.topics import consumer_group, partition_of


def dollar_closes(closes):
    return [price for price in closes if price.symbol == "EURUSD"]


def forecast_days(pipeline):
    pipeline.drain()
    return [message["time"] for message in pipeline.messages("forecasts.volatility")]


def keys(pipeline):
    return pipeline.connect().keys(f"{pipeline.prefix}*")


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
    pipeline.expire(partition_of("EURUSD", 3), below=10)
    redis.delete(*keys(pipeline))
    assert "cannot be rebuilt" in last_words(worker)


def test_an_expired_offset_stops_the_worker_until_the_loss_is_accepted(pipeline, closes):
    dollar = dollar_closes(closes)
    worker = pipeline.worker()
    pipeline.publish(dollar[:300])
    pipeline.drain()
    worker.stop()
    pipeline.publish(dollar[300:])
    pipeline.expire(partition_of("EURUSD", 3), below=305)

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


def test_a_log_that_lost_its_tail_and_grew_again_stops_the_worker(
    serve, redis_server, tmp_path, closes
):
    """The disk is restored from a copy, so that even the leader epochs are issued again."""
    dollar, copy = dollar_closes(closes), tmp_path / "disk"
    with serve(KafkaServer) as kafka, Pipeline(tmp_path, kafka, redis_server, 1) as pipeline:
        pipeline.publish(dollar[:300])
        worker = pipeline.worker()
        pipeline.drain()
        kafka.send(signal.SIGSTOP)
        shutil.copytree(kafka.data, copy)
        kafka.send(signal.SIGCONT)
        pipeline.publish(dollar[300:400])
        pipeline.drain()

        worker.send(signal.SIGSTOP)  # so that it does not see the log while that is short
        kafka.stop(signal.SIGKILL)
        shutil.rmtree(kafka.data)
        copy.rename(kafka.data)
        kafka.start()
        pipeline.publish(dollar[400:])
        worker.send(signal.SIGCONT)

        sentence = last_words(worker)
        assert "400 were read, and from about offset 300" in sentence
        assert last_words(pipeline.worker(ready=False)) == sentence, "a restart hides nothing"
        pipeline.worker("--accept-loss")
        assert forecast_days(pipeline) == [price.time for price in dollar[1:300] + dollar[400:]]


def test_state_that_redis_evicts_is_rebuilt_or_reported(
    kafka_server, own_redis, tmp_path, closes, undisturbed
):
    with Pipeline(tmp_path, kafka_server, own_redis, partitions=1) as pipeline:
        redis, records = pipeline.connect(), f"{pipeline.prefix}state:{{prices/0}}:records"
        worker = pipeline.worker()
        pipeline.publish(closes[:2000])
        pipeline.drain()

        redis.expire(records, 10**6)  # the only key that this policy may evict
        redis.config_set("maxmemory-policy", "volatile-lru", "maxmemory", 1)
        wait_until(lambda: not redis.exists(records), "the eviction")
        redis.config_set("maxmemory", 0)
        pipeline.publish(closes[2000:])

        pipeline.assert_publishes(undisturbed)
        assert "noeviction). Rebuilding it from the topic" in worker.log.read_text()

        pipeline.expire(0, below=10)
        redis.delete(records)
        assert "cannot be rebuilt" in last_words(worker)


def test_a_backfill_stamped_with_its_event_time_is_stamped_again_and_kept(pipeline, closes):
    began, topic = time.time() * 1000, f"{pipeline.prefix}prices"

    pipeline.send([msgspec.json.encode(closes[0])], timestamp_ms=1_388_620_800_000)

    with pipeline.admin() as admin:
        (first,) = admin.list_partition_offsets({TopicPartition(topic, 0): 0}).values()
        assert first.timestamp >= began - 1
        found = admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    assert found["topic"][topic]["retention.ms"]["value"] == str(30 * 86_400_000)


def test_expired_prices_are_reported_also_when_no_offset_is_left(pipeline, closes):
    dollar, number = dollar_closes(closes), partition_of("EURUSD", 3)
    pipeline.publish(dollar)
    pipeline.expire(number, below=100)

    first = pipeline.worker()
    assert forecast_days(pipeline) == [price.time for price in dollar[101:]]
    assert "first time, and its first 100 records have expired" in first.log.read_text()

    first.stop()
    pipeline.connect().delete(*keys(pipeline))
    with pipeline.admin() as admin:
        group = consumer_group(pipeline.prefix)
        admin.delete_groups([group])
        assert not admin.list_group_offsets(group)[group]
    for _ in range(2):
        assert "Redis has lost the state" in last_words(pipeline.worker(ready=False))
