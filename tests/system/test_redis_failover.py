"""Redis changes its primary: by hand, by Sentinel, and in a cluster."""

import signal
import time
from contextlib import ExitStack

import pytest

from deploy.local.redis_server import RedisServer
from deploy.local.server import HOST, free_port
from tests.support.clusters import ReplicatedRedis, client
from tests.support.pipeline import Pipeline, wait_until, wait_until_unready
from volstream.errors import UserError
from volstream.messages.price import Price
from volstream.settings.connections import RedisSettings
from volstream.state.connection import connect
from volstream.state.stored import read_records

WAITING = "[redis]\nwait_for_replicas = 1\n"
MODELS = '[defaults]\nmodels = ["ewma", "garch"]\n'


def test_a_url_finds_the_one_primary_or_a_unix_socket(serve, redis_server, tmp_path_factory):
    socket = tmp_path_factory.mktemp("u") / "s"
    with serve(RedisServer, options={"unixsocket": socket}) as own:
        hosts = f"{HOST}:{free_port()},{HOST}:{own.port}"

        connect(RedisSettings(f"redis://{hosts}/3")).set("key", "value")

        assert connect(RedisSettings(f"unix://{socket}?db=3")).get("key") == b"value"
        with pytest.raises(UserError, match="2 of these hosts take writes"):
            connect(RedisSettings(f"redis://{hosts},{HOST}:{redis_server.port}"))


def test_after_a_planned_failover_a_worker_finds_the_primary_or_says_why_not(
    serve, kafka_server, tmp_path, closes, undisturbed
):
    with serve(ReplicatedRedis) as redis, Pipeline(tmp_path, kafka_server, redis) as pipeline:
        following = pipeline.worker()
        pipeline.publish(closes[:2000])
        pipeline.drain()
        fixed = pipeline.worker(env={"VOLSTREAM_REDIS": redis.primary.url})

        redis.hand_over()

        wait_until_unready(fixed, "is a replica and refuses writes")
        fixed.stop()
        pipeline.publish(closes[2000:])
        pipeline.assert_publishes(undisturbed)
        wait_until(following.is_ready, "readiness")


def test_sentinel_leads_a_worker_through_a_crash_and_a_planned_failover(
    serve, kafka_server, tmp_path, closes, undisturbed, volstream
):
    with (
        serve(ReplicatedRedis, sentinels=3, sentinel_password="s3cret") as redis,
        Pipeline(tmp_path, kafka_server, redis) as pipeline,
    ):
        refusal = volstream("state", "list", code=2, env=pipeline.env).stderr
        assert "check sentinel_password" in refusal
        pipeline.env["VOLSTREAM_REDIS_SENTINEL_PASSWORD"] = "s3cret"
        pipeline.redis = RedisSettings(redis.url, sentinel_password="s3cret")
        misnamed = {"VOLSTREAM_REDIS": redis.url.replace("/volstream", "/other")}
        refusal = volstream("state", "list", code=2, env=pipeline.env | misnamed).stderr
        assert "check the hosts and the name" in refusal
        pipeline.configure(MODELS + WAITING)
        worker = pipeline.worker()
        pipeline.publish(closes[:1500])

        redis.hand_over()
        redis.attach_replica()
        pipeline.publish(closes[1500:3000])
        redis.wait_for_sentinels()
        redis.sentinels[0].stop(signal.SIGKILL)
        redis.primary.stop(signal.SIGKILL)
        redis.wait_for_promotion()
        pipeline.publish(closes[3000:])
        wait_until_unready(worker, "Only 0 of the 1 Redis replicas")
        redis.attach_replica()

        pipeline.assert_publishes(undisturbed)
        assert "s3cret" not in worker.log.read_text()


@pytest.mark.parametrize("waits", [False, True])
def test_a_rollback_gives_an_id_other_bytes_only_if_replicas_are_not_awaited(
    serve, kafka_server, tmp_path, waits
):
    """A bar closes by its deadline, a late tick comes, and then Redis forgets that it closed."""
    bars = '[defaults]\nmodels = ["ewma"]\nbars = ["2s"]\ngrace = "0s"\nhours = "24/7"\n'
    with serve(ReplicatedRedis) as redis, Pipeline(tmp_path, kafka_server, redis, 1) as pipeline:

        def closes():
            return [m["close"] for m in pipeline.messages("forecasts.volatility")]

        pipeline.configure(bars + WAITING * waits)
        worker = pipeline.worker()
        client(redis.primary).execute_command("WAIT", 1, 0)
        client(redis.replica).replicaof(HOST, free_port())  # cut off, with what it has so far
        start = int(time.time()) // 2 * 2 - 6
        ticks = [Price("A", start + s, price=100 + s / 100) for s in (1, 3, 4, 5)]
        pipeline.publish(ticks[:3])
        if waits:
            wait_until_unready(worker, "replicas")
        else:
            wait_until(lambda: 100.04 in closes(), "the deadline")
        worker.stop(signal.SIGKILL)
        pipeline.publish(ticks[3:])

        redis.primary.stop(signal.SIGKILL)
        client(redis.replica).replicaof("NO", "ONE")
        redis.wait_for_promotion()
        redis.attach_replica()
        pipeline.worker()

        wait_until(lambda: 100.05 in closes(), "the bar with the late tick")
        ids = [message["id"] for message in pipeline.messages("forecasts.volatility")]
        assert len(ids) - len(set(ids)) == (0 if waits else 1)


def test_a_cluster_fails_over_and_a_worker_starts_although_its_first_seed_is_dead(
    serve, kafka_server, tmp_path, closes, undisturbed
):
    with ExitStack() as stack:
        buses = [free_port() for _ in range(6)]
        options = {"cluster-enabled": "yes", "cluster-node-timeout": 2000}
        options |= {"repl-diskless-sync-delay": 0, "cluster-replica-validity-factor": 0}
        servers = [
            stack.enter_context(serve(RedisServer, options=options | {"cluster-port": bus}))
            for bus in buses
        ]
        nodes = [client(server) for server in servers]
        for node, slots in zip(nodes[:3], ["0 5460", "5461 10922", "10923 16383"], strict=True):
            node.execute_command(f"CLUSTER ADDSLOTSRANGE {slots}")
        for node in nodes:
            node.execute_command("CLUSTER MEET", HOST, servers[0].port, buses[0])

        def all_know(word, count):
            views = [node.execute_command("CLUSTER NODES").values() for node in nodes]
            return all(sum(word in peer["flags"] for peer in view) == count for view in views)

        wait_until(lambda: all_know("master", 6), "the nodes to meet")
        for primary, replica in zip(nodes[:3], nodes[3:], strict=True):
            replica.execute_command("CLUSTER REPLICATE", primary.execute_command("CLUSTER MYID"))
        wait_until(lambda: all_know("slave", 3), "the replicas")
        for node in nodes:
            wait_until(lambda n=node: n.execute_command("CLUSTER INFO")["cluster_state"] == "ok")
        pipeline = stack.enter_context(Pipeline(tmp_path, kafka_server, servers[1], partitions=12))
        seeds = ",".join(f"{HOST}:{server.port}" for server in servers[:2])
        pipeline.env["VOLSTREAM_REDIS"] = f"redis://{seeds}"
        pipeline.configure(MODELS + WAITING)
        worker = pipeline.worker()
        pipeline.publish(closes[:2000])
        pipeline.drain()
        assert all(node.dbsize() for node in nodes[:3])

        servers[0].stop(signal.SIGKILL)
        pipeline.publish(closes[2000:3000])
        wait_until_unready(worker, "Only 0 of the 1")  # so it has found the new primary
        worker.stop()
        pipeline.configure(MODELS)
        pipeline.worker()
        pipeline.publish(closes[3000:])

        pipeline.assert_publishes(undisturbed)
        assert len(read_records(pipeline.connect(), pipeline.prefix, "models/")) == 8
