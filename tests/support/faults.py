"""Faults to inject into a running pipeline. After each, its servers are restored."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from kafka.errors import KafkaError

from tests.support.clusters import client, wait_until_in_sync
from tests.support.pipeline import wait_until
from volstream.kafka.topics import open_admin

WRAPPER = str(Path(__file__).parents[1] / "system" / "crashing_worker.py")


class WorkerFaults:
    """Two workers run between faults."""

    def __init__(self, pipeline, seed):
        self.random = random.Random(seed)
        self._pipeline = pipeline
        self._workers = [pipeline.worker(ready=False) for _ in range(2)]

    def disturb(self, prices, faults):
        """Publish the prices in as many pieces as there are faults; each occurs during one."""
        size = -(-len(prices) // len(faults))
        with ThreadPoolExecutor(1) as publisher:
            for number, fault in enumerate(faults):
                self.wait_for_workers()
                piece = prices[number * size : (number + 1) * size]
                strike_at = self.random.randrange(len(piece) // 2, len(piece))
                self._pipeline.publish(piece[:strike_at])
                # From here the workers are busy, and more prices keep coming.
                rest = publisher.submit(self._pipeline.publish, piece[strike_at:])
                time.sleep(self.random.uniform(0, 0.05))
                fault()
                rest.result()

    def wait_for_workers(self):
        def all_serve():
            for number, worker in enumerate(self._workers):
                if not worker.running:
                    # It exits if a server is down at its very start, and a supervisor tries again.
                    log = worker.log.read_text()
                    assert worker.wait() == 2 and "Starting" not in log, f"a worker gave up: {log}"
                    self._workers[number] = self._pipeline.worker(ready=False)
            answers[:] = [worker.get("/readyz") for worker in self._workers]
            return all(status == 200 for status, _ in answers)

        answers = []  # shown if they never are
        wait_until(all_serve, answers)

    def kill_worker(self):
        self._replace_worker(signal.SIGKILL)

    def stop_worker(self):
        self._replace_worker(signal.SIGTERM)

    def pause_worker(self):
        """For longer than the group waits for it."""
        seconds = self._pipeline.kafka.session_timeout_seconds + self.random.uniform(1, 3)
        _pause(self.random.choice(self._workers), seconds)

    def _replace_worker(self, number):
        victim = self._workers.pop(self.random.randrange(2))
        victim.stop(number)
        self._workers.append(self._pipeline.worker(ready=False))


class KafkaFaults:
    """Each takes one broker out for long enough that its partitions fail over."""

    def __init__(self, cluster, settings, seed):
        self.random = random.Random(seed)
        self._cluster, self._settings = cluster, settings

    def kill_broker(self):
        self._take_out(lambda broker: broker.stop(signal.SIGKILL))

    def stop_broker(self):
        self._take_out(lambda broker: broker.stop(signal.SIGTERM))

    def freeze_broker(self):
        self._take_out(lambda broker: _pause(broker, self.random.uniform(5, 9)))

    def _take_out(self, strike):
        strike(self.random.choice(self._cluster.brokers))
        self._cluster.start()
        wait_until_in_sync(self._settings)
        with closing(open_admin(self._settings)) as admin, suppress(KafkaError):
            admin.elect_leaders(0)  # the preferred ones, so that the next victim leads some too


class RedisFaults:
    """For a `ReplicatedRedis` with Sentinels."""

    def __init__(self, redis, seed):
        self.random = random.Random(seed)
        self._redis = redis

    def kill_primary(self):
        self._fail_over(signal.SIGKILL)

    def freeze_primary(self):
        self._fail_over(signal.SIGSTOP)

    def kill_primary_ahead_of_its_replica(self):
        """The replica is cut off first, so that the failover loses commits."""
        primary = client(self._redis.primary)
        self._redis.replica.send(signal.SIGSTOP)
        primary.client_kill_filter(_type="replica")
        time.sleep(self.random.uniform(1, 3))
        self._redis.primary.stop(signal.SIGKILL)
        self._redis.replica.send(signal.SIGCONT)
        self._fail_over(signal.SIGKILL)

    def hand_over_primary(self):
        self._redis.hand_over()
        time.sleep(self.random.uniform(0, 2))  # meanwhile there are two primaries
        self._repair()

    def kill_replica(self):
        self._redis.replica.stop(signal.SIGKILL)
        time.sleep(self.random.uniform(0, 2))
        self._repair()

    def kill_sentinel(self):
        sentinel = self.random.choice(self._redis.sentinels)
        sentinel.stop(signal.SIGKILL)
        time.sleep(self.random.uniform(0, 2))
        sentinel.start()
        self._redis.wait_for_sentinels()

    def fill_redis(self):
        primary = client(self._redis.primary)
        primary.config_set("maxmemory", 1)
        time.sleep(self.random.uniform(1, 3))
        primary.config_set("maxmemory", 0)

    def drop_redis_connections(self):
        client(self._redis.primary).client_kill_filter(_type="normal", skipme=True)

    def _fail_over(self, number):
        if number == signal.SIGKILL:
            self._redis.primary.stop(number)
        else:
            self._redis.primary.send(number)
        self._redis.wait_for_promotion()
        self._repair()

    def _repair(self):
        self._redis.attach_replica()
        self._redis.wait_for_sentinels()


def _pause(server, seconds):
    server.send(signal.SIGSTOP)
    time.sleep(seconds)
    server.send(signal.SIGCONT)
