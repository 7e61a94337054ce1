"""How soon forecasts come, for 1,000 warm symbols with every default model.

    python -m benchmarks.worker_latency DATA_FOLDER

From a close being sent to its forecast being received, at 200 closes a second, beside a bare
relay; all symbols closing at one instant, and all being corrected; and a second worker taking over
from the first.
"""

import argparse
import asyncio
import functools
import itertools
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from msgspec.structs import replace

from benchmarks.kafka_setup import (
    PARTITIONS,
    default_pipeline,
    real_closes,
    servers,
    spread,
    weekdays,
)
from deploy.local.server import Server
from tests.support.pipeline import Pipeline, wait_until
from volstream.codecs.json import wrap_prices
from volstream.kafka.placement import RedisBackend
from volstream.kafka.topics import ensure_topics
from volstream.messages.price import Price
from volstream.settings.schema import Settings
from volstream.state.archive import Records
from volstream.state.backend import Owner
from volstream.times import wall_clock
from volstream.topology import Topology, price_stage

CLOSES_A_SECOND = 200
HISTORY, FUTURE = 1100, 60
MODELS_WARMED = 25


class Stamp(msgspec.Struct, frozen=True):
    """What a close and its forecast have in common."""

    symbol: str
    time: str


def warm_market(data: Path, symbols: int) -> tuple[dict[str, Records], list[list[Price]]]:
    """Each symbol's state, and the closes of the days to come.

    A few real series are warmed and then copied. Their lengths differ, so that their refits fall on
    different days, as those of real symbols do.
    """
    series, days = real_closes(data, HISTORY + FUTURE), weekdays(HISTORY + FUTURE)
    originals = []
    for number in range(min(MODELS_WARMED, symbols)):
        engine, name = price_stage(Topology(Settings()), "benchmark"), f"W{number}"
        closes = series[number % len(series)]
        history = [Price(name, days[d], close=closes[d]) for d in range(number, HISTORY)]
        engine.process(wrap_prices(history, "benchmark", 0), wall_clock())
        originals.append(
            ({k.removesuffix(name): v for k, v in engine.changes().items() if v}, closes)
        )

    state, future = {}, [[] for _ in range(FUTURE)]
    for number in range(symbols):
        name, (records, closes) = f"S{number:04}", originals[number % len(originals)]
        state[name] = {key + name: value for key, value in records.items()}
        for ahead, prices in enumerate(future, HISTORY):
            prices.append(Price(name, days[ahead], close=closes[ahead]))
    return state, future


def start_warm(pipeline: Pipeline, state: dict[str, Records]) -> None:
    ensure_topics(pipeline.kafka, pipeline.prefix)
    backend = RedisBackend(pipeline.connect(), pipeline.kafka, pipeline.prefix)
    backend.replace({Owner("symbol", name): records for name, records in state.items()})


async def exchange(
    address: str,
    topics: tuple[str, str],
    prices: Sequence[Price],
    gap_seconds: float = 0,
    first: Callable[[], None] = lambda: None,
) -> list[tuple[float, float]]:
    """When each price was due to be sent to one topic, and when its answer came on the other."""
    received: dict[Stamp, float] = {}
    decode = msgspec.json.Decoder(Stamp).decode
    async with (
        AIOKafkaConsumer(topics[1], bootstrap_servers=address) as consumer,
        AIOKafkaProducer(bootstrap_servers=address, enable_idempotence=True) as producer,
    ):
        await consumer.seek_to_end()
        await producer.partitions_for(topics[0])
        wanted = {Stamp(price.symbol, str(price.time)) for price in prices}

        async def receive() -> None:
            while len(received) < len(wanted):
                if (stamp := decode((await consumer.getone()).value)) in wanted:
                    received.setdefault(stamp, time.perf_counter())

        receiving = asyncio.create_task(receive())
        started = time.perf_counter()
        first()
        due = [started + number * gap_seconds for number in range(len(prices))]
        for moment, price in zip(due, prices, strict=True):
            if gap_seconds:
                await asyncio.sleep(moment - time.perf_counter())
            await producer.send(topics[0], msgspec.json.encode(price), price.symbol.encode())
        await asyncio.wait_for(receiving, 300)
    return [(t, received[Stamp(p.symbol, str(p.time))]) for t, p in zip(due, prices, strict=True)]


def through_worker(pipeline: Pipeline) -> tuple[str, str]:
    return f"{pipeline.prefix}prices", f"{pipeline.prefix}forecasts.volatility"


def clearing_seconds(pipeline: Pipeline, prices: list[Price], **options) -> float:
    times = asyncio.run(
        exchange(pipeline.kafka.servers, through_worker(pipeline), prices, **options)
    )
    return max(received for _, received in times) - times[0][0]


def report_latency(
    name: str, pipeline: Pipeline, topics: tuple[str, str], prices: list[Price]
) -> None:
    times = asyncio.run(exchange(pipeline.kafka.servers, topics, prices, 1 / CLOSES_A_SECOND))
    # The first fifth lets the broker's own compiler settle.
    waits = [1000 * (received - sent) for sent, received in times[len(times) // 5 :]]
    median, worst = np.percentile(waits, [50, 99])
    print(f"{name}: median {median:.1f} ms, 99th percentile {worst:.1f} ms", flush=True)


def measure_latency(pipeline: Pipeline, days: Iterator[list[Price]], rounds: int) -> None:
    pipeline.worker()
    first_day = next(days)
    clearing_seconds(pipeline, first_day)  # loads the compiled code
    seconds = [clearing_seconds(pipeline, next(days)) for _ in range(rounds)]
    print(f"Seconds to clear {len(first_day):,} symbols that close at once: {spread(seconds)}")

    prices = [price for _ in range(rounds) for price in next(days)]
    report_latency("From a close to its forecast", pipeline, through_worker(pipeline), prices)
    ensure_topics(pipeline.kafka, pipeline.prefix, ["bare", "bare.relayed"])
    topics = f"{pipeline.prefix}bare", f"{pipeline.prefix}bare.relayed"
    peers = str(Path(__file__).with_name("kafka_peers.py"))
    command = [sys.executable, "-P", peers, "relay", pipeline.kafka.servers, topics[0], "0"]
    with Server(command, pipeline.folder / "relay.log", lambda: True):
        asyncio.run(exchange(pipeline.kafka.servers, topics, first_day))
        report_latency("Through a bare relay", pipeline, topics, prices)

    # Until every symbol has checkpoints of its own, and not those that were copied.
    for last_day in itertools.islice(days, 22):
        clearing_seconds(pipeline, last_day)
    seconds = [
        clearing_seconds(
            pipeline, [replace(p, close=p.close * x, correction=True) for p in last_day]
        )
        for x in np.linspace(1.01, 1.02, rounds).tolist()
    ]
    print(f"Seconds to correct the last close of them all: {spread(seconds)}")


def measure_takeover(pipeline: Pipeline, days: Iterator[list[Price]], rounds: int) -> None:
    """From the signal to the forecast of a close that is sent just after it."""
    workers, seconds = [pipeline.worker()], []
    clearing_seconds(pipeline, next(days)[:1])
    for number in [signal.SIGTERM] * rounds + [signal.SIGKILL]:
        workers.append(pipeline.worker())

        def settled() -> list:
            holders = [w for w in workers if w.metric("volstream_consumer_lag")]
            return holders if len(holders) == 1 and all(w.is_ready() for w in workers) else []

        (holder,) = wait_until(settled, "one worker to hold the partition")
        workers.remove(holder)
        stop = functools.partial(holder.stop, number)
        seconds.append(clearing_seconds(pipeline, next(days)[:1], first=stop))
    timeout = pipeline.kafka.session_timeout_seconds
    print(f"Seconds to take over a partition of them, after SIGTERM: {spread(seconds[:-1])}")
    print(f"The same after SIGKILL, with a session timeout of {timeout:g} s: {seconds[-1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--symbols", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 16))
    options = parser.parse_args()
    state, future = warm_market(options.data, options.symbols)
    with servers() as shared:
        for partitions, measure in ((PARTITIONS, measure_latency), (1, measure_takeover)):
            with default_pipeline(*shared, partitions) as pipeline:
                pipeline.connect().flushall()
                start_warm(pipeline, state)
                measure(pipeline, iter(future), options.rounds)


if __name__ == "__main__":
    main()
