"""Three brokers, of which one is killed or frozen."""

import re
import signal

import pytest
from kafka import TopicPartition

from deploy.local.kafka_server import KafkaCluster
from tests.support.clusters import wait_until_in_sync
from tests.support.faults import WRAPPER
from tests.support.pipeline import Pipeline, wait_until, wait_until_unready
from volstream.kafka.topics import consumer_group, partition_of, retrying


@pytest.fixture(scope="module")
def cluster(serve):
    with serve(KafkaCluster) as cluster:
        yield cluster


@pytest.fixture
def pipeline(tmp_path, cluster, redis_server):
    with Pipeline(tmp_path, cluster, redis_server, request_timeout_seconds=4) as pipeline:
        cluster.start()
        wait_until_in_sync(pipeline.kafka)
        yield pipeline


def test_a_worker_reads_from_the_replica_in_its_rack(pipeline, cluster, closes):
    with pipeline.admin() as admin:
        admin.create_topics(
            {f"{pipeline.prefix}prices": {"assignments": {0: [1, 2, 3]}}}, wait_for_metadata=True
        )
    pipeline.publish(closes[:400])

    env = {"VOLSTREAM_KAFKA_RACK": "rack-3"}
    worker = pipeline.worker(env=env, program=[WRAPPER, "showing_brokers"])

    pipeline.assert_publishes(pipeline.run(closes[:400]))
    ports = set(re.findall(r"fetched from port (\d+)", worker.log.read_text()))
    assert ports == {cluster.brokers[2].address.rpartition(":")[2]}


def test_a_frozen_broker_stops_neither_publish_nor_a_worker_nor_a_start(
    pipeline, cluster, closes, undisturbed
):
    first = pipeline.worker()
    pipeline.publish(closes[:1000])
    pipeline.drain()

    cluster.brokers[0].send(signal.SIGSTOP)  # the first of the listed servers
    for start in range(1000, 4200, 400):
        pipeline.publish(closes[start : start + 400])
    pipeline.drain()
    wait_until(first.is_ready, "readiness")
    first.stop()
    pipeline.worker()
    pipeline.publish(closes[4200:])

    pipeline.assert_publishes(undisturbed)
    assert all("Traceback" not in worker.log.read_text() for worker in pipeline.workers)


def test_the_coordinator_is_killed_and_only_partitions_without_a_replica_wait(
    pipeline, cluster, closes, undisturbed, volstream
):
    group, prefix = consumer_group(pipeline.prefix), pipeline.prefix
    with pipeline.admin() as admin:
        doomed = retrying(lambda: admin._manager.run(admin._find_coordinator_id, group))
        replicated = [doomed, *({1, 2, 3} - {doomed})]
        # It leads every partition, and is the only replica of one of the input and of the output.
        for topic, lone in (("prices", 0), ("forecasts.volatility", 1)):
            placed = {"assignments": dict.fromkeys(range(3), replicated)}
            # Otherwise Kafka waits for a replica that was removed, and never elects the lone one.
            placed["configs"] = {"min.insync.replicas": "1"}
            admin.create_topics({prefix + topic: placed}, wait_for_metadata=True)
            admin.alter_partition_reassignments({TopicPartition(prefix + topic, lone): [doomed]})
    worker = pipeline.worker()
    pipeline.publish(closes[:2000])
    pipeline.drain()

    before = pipeline.store(1).position()
    cluster.brokers[doomed - 1].stop(signal.SIGKILL)
    later = {n: [p for p in closes[2000:] if partition_of(p.symbol, 3) == n] for n in range(3)}
    assert all(later.values())
    pipeline.publish(later[1] + later[2][:300])
    pipeline.drain(partitions=[2])
    wait_until_unready(worker, f"{prefix}prices/0 has no leader")
    wait_until(lambda: pipeline.store(1).position() != before, "a commit of partition 1")
    assert pipeline.store(1).claim().outbox
    refusal = volstream("tail", "prices", "--to-end", code=2, env=pipeline.env).stderr
    assert f"no leader for {prefix}prices/0" in refusal
    worker.stop()
    pipeline.worker(ready=False)
    pipeline.publish(later[2][300:])
    pipeline.drain(partitions=[2])

    cluster.start()
    pipeline.publish(later[0])
    pipeline.assert_publishes(undisturbed)
    assert all("Traceback" not in worker.log.read_text() for worker in pipeline.workers)
