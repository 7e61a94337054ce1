"""Replicated servers, and ways to wait until they are in sync."""

import signal
from contextlib import closing, suppress

from kafka.errors import KafkaError
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from deploy.local.redis_server import RedisServer, SentinelServer
from deploy.local.server import HOST
from tests.support.pipeline import wait_until
from volstream.kafka.topics import open_admin

SERVICE = "volstream"


def client(server, password=None):
    """It retries, since Sentinel closes a server's connections when it changes its role."""
    options = {"socket_timeout": 10, "retry": Retry(NoBackoff(), 3), "decode_responses": True}
    return Redis(HOST, server.port, password=password, **options)


def wait_until_in_sync(kafka_settings):
    """Until every partition has all its replicas."""

    def are_in_sync():
        with closing(open_admin(kafka_settings)) as admin, suppress(KafkaError):
            partitions = [p for topic in admin.describe_topics() for p in topic["partitions"]]
            return all(
                p["leader_id"] >= 0 and len(p["isr_nodes"]) == len(p["replica_nodes"])
                for p in partitions
            )

    wait_until(are_in_sync, "Kafka's replicas to be in sync")


class ReplicatedRedis:
    """A primary and one replica. `url` lists both, or with `sentinels` names those."""

    def __init__(self, folder, sentinels=0, sentinel_password=None):
        options = {"appendfsync": "always", "repl-diskless-sync-delay": 0}
        self.nodes = [RedisServer(folder / name, options=options) for name in "ab"]
        lines = [f"requirepass {sentinel_password}"] if sentinel_password else []
        self.sentinels = [
            SentinelServer(folder / f"sentinel-{number}", SERVICE, self.nodes[0].port, lines)
            for number in range(sentinels)
        ]
        self._password = sentinel_password
        self.primary, self.replica = self.nodes
        hosts = ",".join(f"{HOST}:{server.port}" for server in self.sentinels or self.nodes)
        self.url = f"redis+sentinel://{hosts}/{SERVICE}/0" if sentinels else f"redis://{hosts}/0"

    def start(self):
        for node in self.nodes:
            node.start()
        self.attach_replica()
        for sentinel in self.sentinels:
            sentinel.start()
        self.wait_for_sentinels()

    def stop(self, number=signal.SIGKILL):
        for server in self.sentinels + self.nodes:
            server.stop(number)

    def attach_replica(self):
        """Sentinel would do it too, but only after ten seconds or more."""
        self.replica.send(signal.SIGCONT)
        if not self.replica.running:
            self.replica.start()
        replica = client(self.replica)
        replica.replicaof(HOST, self.primary.port)
        wait_until(lambda: replica.info().get("master_link_status") == "up", "the replica")

    def wait_for_sentinels(self):
        """Until all know each other and agree on the roles, which they may have changed."""
        sentinels = [client(server, self._password) for server in self.sentinels]

        def agrees(sentinel, primary, replica):
            known = sentinel.sentinel_master(SERVICE)
            replicas = [(r["port"], r["flags"]) for r in sentinel.sentinel_slaves(SERVICE)]
            return (
                (known["port"], known["flags"]) == (primary.port, "master")
                and known["num-other-sentinels"] == len(sentinels) - 1
                and replicas == [(replica.port, "slave")]
                and client(primary).info()["role"] == "master"
                and client(replica).info().get("master_link_status") == "up"
            )

        def roles():
            orders = (self.nodes, self.nodes[::-1])
            return next((o for o in orders if all(agrees(s, *o) for s in sentinels)), None)

        self.primary, self.replica = wait_until(roles, "the Sentinels to agree")

    def hand_over(self):
        """A planned failover. The old primary keeps its clients."""

        def is_accepted():
            with suppress(RedisError):  # until the replica counts as a good one
                if self.sentinels:
                    return client(self.sentinels[0], self._password).sentinel_failover(SERVICE)
                return client(self.primary).execute_command("FAILOVER")

        wait_until(is_accepted, "the failover to begin")
        self.wait_for_promotion()

    def wait_for_promotion(self):
        replica = client(self.replica)
        wait_until(lambda: replica.info()["role"] == "master", "the replica's promotion")
        self.primary, self.replica = self.replica, self.primary
