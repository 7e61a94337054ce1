"""One deployment of volstream on real servers, for system tests and benchmarks."""

import json
import signal
import time
import uuid
from collections import defaultdict

from kafka import KafkaConsumer, TopicPartition

from deploy.local.worker import Worker
from volstream.kafka.clients import blocking_options
from volstream.kafka.publish import publish_prices
from volstream.kafka.topics import OUTPUT_TOPICS, ensure_topics
from volstream.settings.connections import KafkaSettings, RedisSettings
from volstream.state.connection import connect


def wait_until(condition, what="a condition", seconds=180):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return value


class Pipeline:
    """Topics, keys and a consumer group of its own, under a new prefix. A context manager."""

    def __init__(self, folder, kafka, redis, partitions=3):
        self.folder = folder
        self.prefix = f"t{uuid.uuid4().hex[:8]}."
        self.kafka = KafkaSettings(kafka.address, partitions=partitions, session_timeout_seconds=4)
        self.redis = RedisSettings(redis.url)
        self.config = folder / "volstream.toml"
        self.env = {
            "VOLSTREAM_KAFKA": kafka.address,
            "VOLSTREAM_REDIS": redis.url,
            "VOLSTREAM_PREFIX": self.prefix,
            "VOLSTREAM_CONFIG": str(self.config),
        }
        self.workers = []
        self._consumer = None
        self._received = defaultdict(list)
        self.configure('[defaults]\nmodels = ["ewma", "garch"]')

    def configure(self, toml):
        """The settings of every later command and worker, apart from `[kafka]`."""
        self.config.write_text(
            f"{toml}\n[kafka]\npartitions = {self.kafka.partitions}\n"
            f"session_timeout_seconds = {self.kafka.session_timeout_seconds}\n"
        )

    def worker(self, *options, ready=True, env=None, **keywords):
        log = self.folder / f"worker-{len(self.workers)}.log"
        worker = Worker(log, self.env | (env or {}), options, **keywords)
        self.workers.append(worker)
        worker.launch()
        if ready:
            worker.wait_until_ready()
        return worker

    def connect(self):
        return connect(self.redis)

    def publish(self, prices):
        for _ in publish_prices(self.kafka, self.prefix, prices):
            pass

    def received(self, topic):
        """Every value on an output topic so far, repeats included."""
        if self._consumer is None:
            counts = ensure_topics(self.kafka, self.prefix, OUTPUT_TOPICS)
            self._consumer = KafkaConsumer(
                **blocking_options(self.kafka),
                auto_offset_reset="earliest",
                fetch_max_wait_ms=100,
                max_poll_records=10_000,
            )
            self._consumer.assign(
                [
                    TopicPartition(self.prefix + name, number)
                    for name, count in counts.items()
                    for number in range(count)
                ]
            )
        while batches := self._consumer.poll(timeout_ms=150):
            for partition, records in batches.items():
                name = partition.topic.removeprefix(self.prefix)
                self._received[name] += [record.value for record in records]
        return self._received[topic]

    def messages(self, topic, count=0):
        """The distinct messages on an output topic, decoded, once there are `count` or more."""
        wait_until(lambda: len(set(self.received(topic))) >= count, f"{count} on {topic}")
        return [json.loads(value) for value in dict.fromkeys(self._received[topic])]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.stop(signal.SIGKILL)
        if self._consumer:
            self._consumer.close()
