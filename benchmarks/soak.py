"""A million prices through two workers and 50 random faults, against an undisturbed run.

    python -m benchmarks.soak DATA_FOLDER

It takes about ten minutes, and exits with 1 if anything is lost, conflicts or is out of order.
"""

import argparse
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import msgspec

from benchmarks.kafka_setup import default_pipeline, real_ticks, servers
from tests.support.faults import Faults
from tests.support.pipeline import by_series, wait_until

SYMBOLS = 50
TICKS_A_BAR = 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--prices", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    # The feed is silent between two faults. It stops at the end of a bar, so that a deadline which
    # passes meanwhile closes the same bar that the next tick would.
    bars = -(-options.prices // (options.faults * SYMBOLS * TICKS_A_BAR)) * options.faults
    prices = real_ticks(options.data, SYMBOLS, bars * TICKS_A_BAR, step_ms=60_000 // TICKS_A_BAR)

    started, done = time.monotonic(), Counter[str]()

    def tell(fault) -> None:
        done[fault.__name__] += 1
        print(
            f"{time.monotonic() - started:4.0f} s: {done.total()}. {fault.__name__}",
            file=sys.stderr,
        )

    with servers() as (folder, kafka, redis), default_pipeline(folder, kafka, redis) as pipeline:
        pipeline.configure('[defaults]\nbars = ["1m"]\nhours = "24/7"')
        expected = pipeline.run(prices)
        faults = Faults(pipeline, options.seed, kafka, redis)
        kinds = [
            *[faults.kill_worker] * 3,
            faults.stop_worker,
            faults.pause_worker,
            faults.restart_kafka,
            faults.restart_redis,
            faults.pause_redis,
            faults.fill_redis,
            faults.drop_redis_connections,
        ]
        plan = [kinds[number % len(kinds)] for number in range(options.faults)]
        faults.random.shuffle(plan)
        faults.disturb(prices, plan, tell)
        pipeline.drain()
        with suppress(AssertionError):  # the last bars close by their deadline
            wait_until(lambda: set(pipeline.published()) >= set(expected), seconds=90)
        published = pipeline.published()
        rejected = len(set(pipeline.received("prices.rejected")))

    wanted = {msgspec.json.decode(line)["id"]: line for line in expected}
    got = {(msgspec.json.decode(line)["id"], line) for line in set(published)}
    lost = len(wanted.keys() - {name for name, _ in got})
    conflicting = sum(wanted.get(name) != line for name, line in got)
    is_same = by_series(published) == by_series(expected)
    print(", ".join(f"{name} {count}" for name, count in done.most_common()))
    print(
        f"{len(prices):,} prices, {done.total()} faults, {len(expected):,} messages: "
        f"{lost:,} lost, {conflicting:,} conflicting, {rejected:,} rejected, "
        f"{len(published) - len(got):,} identical repeats; "
        f"{'the same' if is_same else 'NOT the same'} as an undisturbed run, in order."
    )
    sys.exit(0 if is_same and not (lost or rejected) else 1)


if __name__ == "__main__":
    main()
