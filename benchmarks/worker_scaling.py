"""One worker against two, on a backlog of daily closes and on one of ticks.

    python -m benchmarks.worker_scaling DATA_FOLDER

Kafka and Redis run on the same machine: with fewer than four cores, they compete with the workers.
"""

import argparse
import signal
import time
from collections import defaultdict
from pathlib import Path

from msgspec.structs import replace

from benchmarks.harness import report
from benchmarks.kafka_setup import (
    PARTITIONS,
    default_pipeline,
    load,
    prices_read,
    real_closes,
    real_ticks,
    servers,
    weekdays,
)
from deploy.local.worker import Worker
from tests.support.pipeline import Pipeline, wait_until
from volstream.kafka.topics import partition_of
from volstream.messages.price import Price


def evenly_named(prices: list[Price], tag: str) -> list[Price]:
    """The same prices for new symbols, as many on each partition."""
    names, candidates = {}, (f"{tag}{number}" for number in range(10**9))
    for number, symbol in enumerate(dict.fromkeys(price.symbol for price in prices)):
        names[symbol] = next(
            c for c in candidates if partition_of(c, PARTITIONS) == number % PARTITIONS
        )
    return [replace(price, symbol=names[price.symbol]) for price in prices]


def seconds_each(pipeline: Pipeline, workers: list[Worker], prices: list[Price]) -> float:
    """The workers are paused while the backlog is written, for less than the group's timeout."""
    goal = prices_read(pipeline) + len(prices)
    for worker in workers:
        worker.send(signal.SIGSTOP)
    load(pipeline, prices)
    for worker in workers:
        worker.send(signal.SIGCONT)
    started = time.perf_counter()
    wait_until(lambda: prices_read(pipeline) >= goal, "the backlog", seconds=600)
    return (time.perf_counter() - started) / len(prices)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--bars", type=int, default=12_000)
    parser.add_argument("--ticks", type=int, default=600_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    days = weekdays(options.bars // PARTITIONS)
    series = real_closes(options.data, len(days))
    closes = [
        Price(str(number), day, close=series[number % len(series)][at])
        for at, day in enumerate(days)
        for number in range(PARTITIONS)
    ]
    backlogs = {"bar": closes, "tick": real_ticks(options.data, 240, options.ticks // 240, 100)}

    seconds, workers = defaultdict(list), []
    with servers() as shared, default_pipeline(*shared) as pipeline:
        pipeline.kafka = replace(pipeline.kafka, session_timeout_seconds=60)
        pipeline.configure("")
        for count in (1, 2):
            workers.append(pipeline.worker())
            wait_until(lambda: all(worker.is_ready() for worker in workers), "the workers")
            seconds_each(pipeline, workers, evenly_named(closes[:4000], f"warm{count}-"))
            for turn in range(options.rounds):
                for unit, prices in backlogs.items():
                    renamed = evenly_named(prices, f"{unit}{count}{turn}-")
                    seconds[unit, count].append(seconds_each(pipeline, workers, renamed))
    for unit in backlogs:
        report(f"A {unit} with two workers", seconds[unit, 2], "with one", seconds[unit, 1])


if __name__ == "__main__":
    main()
