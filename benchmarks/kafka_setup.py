"""What the benchmarks of the worker share: servers, real prices for many symbols, a fast loader."""

import asyncio
import csv
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import msgspec
import numpy as np
from aiokafka import AIOKafkaProducer

from deploy.local.kafka_server import KafkaServer
from deploy.local.redis_server import RedisServer
from tests.support.pipeline import Pipeline
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.messages.price import Price

PARTITIONS = 12


@contextmanager
def servers() -> Iterator[tuple[Path, KafkaServer, RedisServer]]:
    """A scratch folder, Apache Kafka, and Redis with its append-only file on."""
    with tempfile.TemporaryDirectory(prefix="volstream-bench-") as scratch:
        folder = Path(scratch)
        with KafkaServer(folder / "kafka") as kafka, RedisServer(folder / "redis") as redis:
            yield folder, kafka, redis


def default_pipeline(
    folder: Path, kafka: KafkaServer, redis: RedisServer, partitions: int = PARTITIONS
) -> Pipeline:
    pipeline = Pipeline(Path(tempfile.mkdtemp(dir=folder)), kafka, redis, partitions)
    pipeline.configure("")
    return pipeline


def real_ticks(data: Path, symbols: int, each: int, step_ms: int) -> list[Price]:
    """Every symbol repeats real bitcoin trades, from a starting point of its own."""
    with (data / "ticks_crypto_trades.csv").open() as file:
        trades = [float(row["price"]) for row in csv.DictReader(file)]
    trades += trades[::-1]  # so that the end meets the beginning
    names = [f"S{number:04}" for number in range(symbols)]
    start_ms = 1_709_510_400_000  # Monday 2024-03-04
    return [
        Price(name, start_ms + tick * step_ms, price=trades[(tick + 17 * number) % len(trades)])
        for tick in range(each)
        for number, name in enumerate(names)
    ]


def real_closes(data: Path, count: int) -> list[list[float]]:
    """The last `count` closes of each series of the daily panel."""
    series = defaultdict(list)
    with (data / "daily_panel.csv").open() as file:
        for row in csv.DictReader(file):
            for name, cell in row.items():
                if name != "date" and cell:
                    series[name].append(float(cell))
    return [closes[-count:] for closes in series.values()]


def weekdays(count: int) -> list[str]:
    return [str(day) for day in np.busday_offset("2015-01-05", np.arange(count))]


def load(
    pipeline: Pipeline,
    prices: Iterable[Price],
    encode: Callable[[Price], bytes] = msgspec.json.encode,
) -> None:
    """One record for each price, as `volstream publish` writes them, but many times faster."""
    count = ensure_topics(pipeline.kafka, pipeline.prefix)["prices"]
    topic = f"{pipeline.prefix}prices"

    async def send() -> None:
        options = {"bootstrap_servers": pipeline.kafka.servers, "max_batch_size": 64 << 10}
        async with AIOKafkaProducer(**options) as producer:
            batches = [producer.create_batch() for _ in range(count)]
            for price in prices:
                number = partition_of(price.symbol, count)
                record = {"key": price.symbol.encode(), "value": encode(price)}
                while not batches[number].append(timestamp=None, **record):
                    await (await producer.send_batch(batches[number], topic, partition=number))
                    batches[number] = producer.create_batch()
            rest = [(number, batch) for number, batch in enumerate(batches) if batch.record_count()]
            await asyncio.gather(
                *[await producer.send_batch(b, topic, partition=n) for n, b in rest]
            )

    asyncio.run(send())


def prices_read(pipeline: Pipeline) -> int:
    """By the offsets committed to Redis."""
    return sum(pipeline.store(number).position()[0] for number in range(pipeline.kafka.partitions))


def spread(values: list[float], digits: int = 2) -> str:
    return f"{median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"
