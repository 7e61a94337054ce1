"""One deployment of volstream on real servers, for system tests and benchmarks."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from collections import defaultdict
from contextlib import closing
from functools import partial

import msgspec
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from deploy.local.worker import Worker
from volstream.kafka.clients import blocking_options
from volstream.kafka.offsets import OffsetReader
from volstream.kafka.publish import publish_prices
from volstream.kafka.topics import ensure_topics, open_admin, retrying
from volstream.messages.alert import Alert
from volstream.messages.forecast import Forecast
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.connections import KafkaSettings, RedisSettings
from volstream.state.connection import connect
from volstream.state.partition import PartitionStore
from volstream.topology import OUTPUT_TOPICS


def wait_until(condition, what="a condition", seconds=180):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return value


def wait_until_unready(worker, cause):
    def says_why():
        assert worker.running, "the worker has exited"
        status, text = worker.get("/readyz")
        return status == 503 and cause in text

    wait_until(says_why, f"/readyz to name {cause}")
    assert worker.get("/healthz")[0] == 200


def last_words(worker):
    """The last log line of a worker that must stop by itself."""
    assert worker.wait(180) == 2
    return worker.log.read_text().splitlines()[-1]


def by_series(lines):
    """Forecasts and alerts without repeats, grouped as far as Kafka keeps their order."""
    series = defaultdict(list)
    for line in dict.fromkeys(lines):
        message = msgspec.json.decode(line)
        if message["type"] in ("volatility", "alert"):
            series[message["type"], message["symbol"]].append(line)
    return series


class Pipeline:
    """Topics, keys and a consumer group of its own, under a new prefix. A context manager."""

    def __init__(self, folder, kafka, redis, partitions=3, **kafka_settings):
        self.folder = folder
        self.prefix = f"t{uuid.uuid4().hex[:8]}."
        self._kafka_table = {"partitions": partitions, "session_timeout_seconds": 4}
        self._kafka_table |= kafka_settings
        self.kafka = KafkaSettings(kafka.address, **self._kafka_table)
        self.redis = RedisSettings(redis.url)
        self.config = folder / "volstream.toml"
        self.env = {
            "VOLSTREAM_KAFKA": kafka.address,
            "VOLSTREAM_REDIS": redis.url,
            "VOLSTREAM_PREFIX": self.prefix,
            "VOLSTREAM_CONFIG": str(self.config),
        }
        self.workers = []
        self._redis = self._consumer = None
        self._received = defaultdict(list)
        self.configure('[defaults]\nmodels = ["ewma", "garch"]')

    def configure(self, toml):
        """The settings of every later command and worker, apart from `[kafka]`."""
        lines = [f"{name} = {getattr(self.kafka, name)!r}\n" for name in self._kafka_table]
        self.config.write_text(f"{toml}\n[kafka]\n{''.join(lines)}")

    def worker(self, *options, ready=True, env=None, **keywords):
        log = self.folder / f"worker-{len(self.workers)}.log"
        worker = Worker(log, self.env | (env or {}), options, **keywords)
        self.workers.append(worker)
        worker.launch()
        if ready:
            worker.wait_until_ready()
        return worker

    def connect(self):
        self._redis = self._redis or connect(self.redis)
        return self._redis

    def publish(self, prices):
        for _ in publish_prices(self.kafka, self.prefix, prices):
            pass

    def send(self, values, partition=0, **options):
        """Raw bytes, to one partition of `prices`."""
        ensure_topics(self.kafka, self.prefix)
        with closing(KafkaProducer(**blocking_options(self.kafka), linger_ms=5)) as producer:
            topic = self.prefix + PRICES_TOPIC
            sent = [producer.send(topic, v, b"key", partition=partition, **options) for v in values]
            for receipt in sent:
                receipt.get(60)

    def admin(self):
        return closing(open_admin(self.kafka))

    def store(self, partition):
        return PartitionStore(self.connect(), self.prefix, PRICES_TOPIC, partition)

    def drain(self, seconds=180, partitions=None):
        """Wait until the workers have committed and published all that is in `prices`."""
        with closing(OffsetReader(self.kafka, self.prefix, [PRICES_TOPIC])) as reader:
            numbers = partitions or range(retrying(lambda: reader.partitions(PRICES_TOPIC)))
            logs = {
                number: wait_until(partial(retrying, partial(reader.log, (PRICES_TOPIC, number))))
                for number in numbers
            }
        redis = self.connect()
        for number, log in logs.items():
            store, head = self.store(number), f"{self.prefix}state:{{prices/{number}}}:head"

            def is_done(store=store, head=head, log=log):
                assert any(worker.running for worker in self.workers), "no worker is running"
                offset, topic_id = store.position()
                return (
                    topic_id == log.topic_id
                    and offset >= log.end
                    and not redis.hget(head, "outbox")
                )

            wait_until(is_done, f"partition {number} to reach offset {log.end}", seconds)

    def expire(self, partition, below):
        with self.admin() as admin:
            admin.delete_records({TopicPartition(self.prefix + PRICES_TOPIC, partition): below})

    def run(self, prices, *options):
        """The lines that `volstream run` prints for these prices, under the same settings."""
        file = self.folder / "prices.jsonl"
        file.write_bytes(msgspec.json.Encoder().encode_lines(prices))
        command = [sys.executable, "-m", "volstream", "run", "--processes", "1", file, *options]
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.splitlines()

    def published(self):
        """The forecasts and alerts so far, repeats included."""
        return self.received(Forecast.topic) + self.received(Alert.topic)

    def assert_publishes(self, lines):
        """Once drained: the forecasts and alerts are these, byte for byte, and in order."""
        self.drain()
        expected, published = by_series(lines), by_series(self.published())
        assert expected, "nothing is expected"
        assert published.keys() == expected.keys()
        for series in expected:
            assert published[series] == expected[series], series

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
        ends = self._consumer.end_offsets(list(self._consumer.assignment()))
        while any(self._consumer.position(partition) < end for partition, end in ends.items()):
            for partition, records in self._consumer.poll(timeout_ms=200).items():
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
        for client in filter(None, (self._consumer, self._redis)):
            client.close()
