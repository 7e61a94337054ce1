"""Two workers, three brokers and a replicated Redis, through 200 random faults.

    python -m benchmarks.soak

Workers, brokers and Redis fail independently, so their faults overlap. Daily closes must give the
bytes of an undisturbed run. Live ticks depend on the clock: each must be in its bar or be rejected
as late, and no id may come with two contents. It exits with 1 otherwise.
"""

import argparse
import itertools
import random
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
from redis import RedisError

from deploy.local.kafka_server import KafkaCluster
from tests.support.clusters import ReplicatedRedis
from tests.support.faults import KafkaFaults, RedisFaults, WorkerFaults
from tests.support.pipeline import Pipeline, by_series, wait_until
from volstream.files import ReadOptions, read_prices
from volstream.messages.price import Price
from volstream.replay.bundled import RATES

PARTITIONS = 6
BAR_MS = 2000
LIVE = [f"LIVE{number}" for number in range(24)]
SETTINGS = """
[symbols."LIVE*"]
bars = ["2s"]
grace = "0s"
hours = "24/7"
models = ["ewma", "garch"]

[redis]
wait_for_replicas = {replicas}
"""


def history() -> Iterator[Price]:
    return iter(read_prices([RATES], ReadOptions(), lambda _: None))


class Feed:
    """Real closes at two days a second, and ticks of now from feeds that sometimes stall."""

    def __init__(self, seed: int) -> None:
        self.closes: list[Price] = []
        self.ticks: list[Price] = []
        self.stop = threading.Event()
        self._random = random.Random(seed)

    def __iter__(self):
        closes = history()
        levels, stalled_until = dict.fromkeys(LIVE, 100.0), dict.fromkeys(LIVE, 0.0)
        queued = defaultdict(list)
        while not self.stop.wait(0.25):
            for close in itertools.islice(closes, 4):
                self.closes.append(close)
                yield close
            now = time.time()
            for symbol in self._random.sample(LIVE, len(LIVE) // 2):
                levels[symbol] *= 1 + self._random.gauss(0, 1e-4)
                queued[symbol].append(Price(symbol, int(now * 1000), price=levels[symbol]))
                if self._random.random() < 0.03:
                    stalled_until[symbol] = now + self._random.uniform(1, 3)
                if now >= stalled_until[symbol]:
                    self.ticks += queued[symbol]
                    yield from queued.pop(symbol)


def inject_faults(pipeline: Pipeline, cluster, redis, count: int, seed: int) -> Counter[str]:
    workers = WorkerFaults(pipeline, seed)
    brokers, store = KafkaFaults(cluster, pipeline.kafka, seed + 1), RedisFaults(redis, seed + 2)
    kinds = {
        workers: [workers.kill_worker] * 2 + [workers.stop_worker, workers.pause_worker],
        brokers: [brokers.kill_broker, brokers.stop_broker] + [brokers.freeze_broker] * 2,
        store: [getattr(store, name) for name in vars(RedisFaults) if not name.startswith("_")],
    }
    done, numbers, started = Counter[str](), itertools.count(1), time.monotonic()
    failed = threading.Event()

    def offsets() -> list[int]:
        with suppress(RedisError):
            return [pipeline.store(number).position()[0] for number in range(PARTITIONS)]
        return []

    def wait_for_progress() -> None:
        """So that each fault hits workers that are busy."""
        before = wait_until(offsets, "Redis")

        def have_advanced() -> bool:
            return min(map(int.__sub__, offsets() or before, before)) > 0

        wait_until(have_advanced, "every partition to advance")

    def inject(faults) -> None:
        try:
            while True:
                if faults is workers:
                    workers.wait_for_workers()
                wait_for_progress()
                time.sleep(faults.random.uniform(0, 2))
                if (number := next(numbers)) > count or failed.is_set():
                    return
                fault = faults.random.choice(kinds[faults])
                seconds = time.monotonic() - started
                print(f"{seconds:4.0f} s: {number}. {fault.__name__}", file=sys.stderr, flush=True)
                fault()
                done[fault.__name__] += 1
        except Exception:
            failed.set()
            traceback.print_exc()  # now, for the other threads will wait in vain
            raise

    workers.wait_for_workers()
    with ThreadPoolExecutor() as threads:
        list(threads.map(inject, kinds))
    return done


def wrong_bars(pipeline: Pipeline, ticks: list[Price]) -> int:
    """Bars that have no forecast, and forecasts whose close is not a bar's last accepted tick."""
    late = [m["original"] for m in pipeline.messages("prices.rejected") if m["reason"] == "late"]
    rejected = {(price["symbol"], price["time"]) for price in map(msgspec.json.decode, late)}
    bars = defaultdict(dict)
    for tick in ticks:
        if (tick.symbol, tick.time) not in rejected:
            bars[tick.symbol][tick.time // BAR_MS] = tick.price
    # A symbol's first bar has no return.
    expected = {(symbol, close) for symbol in LIVE for close in [*bars[symbol].values()][1:]}
    forecasts = pipeline.messages("forecasts.volatility")
    return len(expected ^ {(m["symbol"], m["close"]) for m in forecasts if m["symbol"] in LIVE})


def verify(pipeline: Pipeline, feed: Feed) -> bool:
    expected = pipeline.run(feed.closes)
    pipeline.drain()
    with suppress(AssertionError):  # the last bars close by their deadline
        wait_until(lambda: not wrong_bars(pipeline, feed.ticks), seconds=90)
    published = pipeline.published()
    everything = published + pipeline.received("prices.rejected")
    ids = {msgspec.json.decode(line)["id"] for line in set(everything)}
    reasons = Counter(message["reason"] for message in pipeline.messages("prices.rejected"))
    daily = {key: lines for key, lines in by_series(published).items() if key[1] not in LIVE}
    problems = {
        "messages of closes lost": len(set(expected) - set(published)),
        "live bars lost or wrong": wrong_bars(pipeline, feed.ticks),
        "conflicting": len(set(everything)) - len(ids),
        "series unlike an undisturbed run": sum(
            daily.get(key) != lines for key, lines in by_series(expected).items()
        ),
        "rejected, other than late": reasons.total() - reasons["late"],
        "tracebacks": sum(w.log.read_text().count("Traceback") for w in pipeline.workers),
    }
    print(
        f"{len(feed.closes):,} closes and {len(feed.ticks):,} ticks ({reasons['late']:,} late) "
        f"gave {len(ids):,} messages and {len(everything) - len(set(everything)):,} repeats."
    )
    print("; ".join(f"{name}: {count:,}" for name, count in problems.items()))
    return not any(problems.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replicas", type=int, default=1, help="redis.wait_for_replicas")
    parser.add_argument("--keep", type=Path, help="a new folder for the servers' data and logs")
    parser.add_argument("data", nargs="?", help="unused; the other benchmarks take it")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster, redis = KafkaCluster(folder / "kafka"), ReplicatedRedis(folder / "redis", 3)
        pipeline = Pipeline(folder, cluster, redis, PARTITIONS, request_timeout_seconds=4)
        pipeline.configure(SETTINGS.format(replicas=options.replicas))
        pipeline.run(list(itertools.islice(history(), 4000)))  # compiles the models
        for servers in (cluster, redis):
            stack.callback(servers.stop)
            servers.start()
        stack.enter_context(pipeline)
        feed = Feed(options.seed)
        publishing = stack.enter_context(ThreadPoolExecutor(1)).submit(pipeline.publish, feed)
        try:
            done = inject_faults(pipeline, cluster, redis, options.faults, options.seed)
        finally:
            feed.stop.set()
            publishing.result()
        print(f"{done.total()} faults:", ", ".join(f"{n} {c}" for n, c in done.most_common()))
        sys.exit(0 if verify(pipeline, feed) else 1)


if __name__ == "__main__":
    main()
