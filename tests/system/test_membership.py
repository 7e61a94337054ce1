"""The consumer group: sticky assignment, static members, and members of the first release."""

import asyncio
import re
import signal

from aiokafka import AIOKafkaConsumer

from tests.support.pipeline import Pipeline, last_words, wait_until
from volstream.kafka.topics import consumer_group, ensure_topics


def served(worker):
    return set(worker.metric("volstream_consumer_lag")) if worker.is_ready() else set()


def loads(worker):
    return len(re.findall(r"Reading \S+ from offset", worker.log.read_text()))


def test_a_static_member_restarts_without_a_rebalance_and_others_move_little(
    kafka_server, redis_server, tmp_path, closes, undisturbed
):
    with Pipeline(tmp_path, kafka_server, redis_server, 6, session_timeout_seconds=120) as pipeline:

        def start(name):
            return pipeline.worker(env={"VOLSTREAM_KAFKA_INSTANCE_ID": name})

        first, second = start("a"), start("b")
        wait_until(lambda: len(served(first)) == len(served(second)) == 3, "an even split")
        pipeline.publish(closes[:2000])
        own = served(first)

        first.stop()  # the group's leader
        first = start("a")
        wait_until(lambda: served(first) == own, "it to get its partitions back")
        third = start("c")
        wait_until(lambda: [len(served(w)) for w in (first, second, third)] == [2] * 3, "a split")
        assert [loads(worker) for worker in (first, second, third)] == [3, 3, 2]

        start("c")
        assert "Another worker has joined with the instance_id 'c'" in last_words(third)
        pipeline.publish(closes[2000:])
        pipeline.assert_publishes(undisturbed)


def test_a_static_member_sees_partitions_that_were_added_while_it_was_down(
    kafka_server, redis_server, tmp_path
):
    settings = {"session_timeout_seconds": 120, "instance_id": "only"}
    with Pipeline(tmp_path, kafka_server, redis_server, 1, **settings) as pipeline:
        pipeline.worker().stop(signal.SIGKILL)
        with pipeline.admin() as admin:
            admin.create_partitions({f"{pipeline.prefix}prices": 2})

        worker = pipeline.worker(ready=False)

        wait_until(lambda: "state repartition" in worker.get("/readyz")[1], "the new partition")


def test_a_worker_joins_a_group_of_the_first_release_which_then_turns_sticky(pipeline):
    group = consumer_group(pipeline.prefix)
    ensure_topics(pipeline.kafka, pipeline.prefix)

    def protocol():
        with pipeline.admin() as admin:
            return admin.describe_groups([group])[group]["protocol_data"]

    async def upgrade():
        # The first release's consumer had aiokafka's default assignor.
        options = {"bootstrap_servers": pipeline.kafka.servers, "heartbeat_interval_ms": 200}
        async with AIOKafkaConsumer(f"{pipeline.prefix}prices", group_id=group, **options) as old:
            worker = await asyncio.to_thread(pipeline.worker)
            shared = lambda: len(served(worker)) + len(old.assignment()) == 3  # noqa: E731
            await asyncio.to_thread(wait_until, shared, "both to have a share")
            assert old.assignment() and protocol() == "roundrobin"
        return worker

    worker = asyncio.run(upgrade())

    wait_until(lambda: len(served(worker)) == 3, "the worker to take all")
    assert protocol() == "sticky"
