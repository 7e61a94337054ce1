"""Faults to lay on a running pipeline at random moments."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.pipeline import wait_until

WRAPPER = str(Path(__file__).parents[1] / "system" / "crashing_worker.py")


class Faults:
    """Two workers run between faults. `kafka` and `redis` are servers that may be disturbed."""

    def __init__(self, pipeline, seed, kafka=None, redis=None):
        self.random = random.Random(seed)
        self._pipeline = pipeline
        self._kafka = kafka
        self._redis = redis
        self._workers = [pipeline.worker(ready=False) for _ in range(2)]

    def disturb(self, prices, faults, done=lambda fault: None):
        """Publish the prices in as many pieces as there are faults; each strikes during one."""
        size = -(-len(prices) // len(faults))
        with ThreadPoolExecutor(1) as publisher:
            for number, fault in enumerate(faults):
                wait_until(self._all_serve, "both workers to be ready")
                piece = prices[number * size : (number + 1) * size]
                strike_at = self.random.randrange(len(piece) // 2, len(piece))
                self._pipeline.publish(piece[:strike_at])
                # From here the workers are busy, and more prices keep coming.
                rest = publisher.submit(self._pipeline.publish, piece[strike_at:])
                if fault == self.restart_kafka:
                    rest.result()  # a producer that cannot connect gives up
                time.sleep(self.random.uniform(0, 0.05))
                fault()
                rest.result()
                done(fault)

    def kill_worker(self):
        self._replace_worker(signal.SIGKILL)

    def stop_worker(self):
        self._replace_worker(signal.SIGTERM)

    def pause_worker(self):
        """For longer than the group waits for it."""
        seconds = self._pipeline.kafka.session_timeout_seconds + self.random.uniform(1, 3)
        _pause(self.random.choice(self._workers), seconds)

    def pause_redis(self):
        _pause(self._redis, self.random.uniform(1, 4))

    def restart_redis(self):
        self._redis.stop(signal.SIGKILL)
        self._redis.start()

    def fill_redis(self):
        self._pipeline.connect().config_set("maxmemory", 1)
        time.sleep(self.random.uniform(1, 3))
        self._pipeline.connect().config_set("maxmemory", 0)

    def drop_redis_connections(self):
        self._pipeline.connect().client_kill_filter(_type="normal", skipme=True)

    def restart_kafka(self):
        self._kafka.stop(self.random.choice([signal.SIGTERM, signal.SIGKILL]))
        self._kafka.start()

    def _replace_worker(self, number):
        victim = self._workers.pop(self.random.randrange(2))
        victim.stop(number)
        self._workers.append(self._pipeline.worker(ready=False))

    def _all_serve(self):
        for worker in self._workers:
            assert worker.running, f"a worker gave up:\n{worker.log.read_text()[-3000:]}"
        return all(worker.is_ready() for worker in self._workers)


def _pause(server, seconds):
    server.send(signal.SIGSTOP)
    time.sleep(seconds)
    server.send(signal.SIGCONT)
