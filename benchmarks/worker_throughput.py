"""Ticks of 1,000 symbols through a worker on real Kafka, Redis included, beside three peers.

    python -m benchmarks.worker_throughput DATA_FOLDER

Quix Streams needs an environment of its own, with `quixstreams` and `msgspec`: name its Python in
QUIX_PYTHON. Every contender reads the same topic, and is timed after the first fifth of its ticks.
"""

import argparse
import os
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.harness import report
from benchmarks.kafka_setup import default_pipeline, load, prices_read, real_ticks, servers, spread
from tests.support.pipeline import Pipeline

SYMBOLS = 1000
PEERS = Path(__file__).with_name("kafka_peers.py")


def worker_seconds(pipeline: Pipeline, count: int) -> float:
    """A new worker with an empty Redis, so that it reads the topic from its beginning."""
    pipeline.connect().flushall()
    worker = pipeline.worker(ready=False)
    start = None
    while (read := prices_read(pipeline)) < count:
        assert worker.running, worker.log.read_text()
        if start is None and read >= count // 5:
            start = read, time.perf_counter()
        time.sleep(0.025)
    assert start, "too few ticks to time"
    seconds = (time.perf_counter() - start[1]) / (count - start[0])
    pipeline.drain()
    assert worker.metric("volstream_prices_total")['{outcome="accepted"}'] == count
    worker.stop()
    return seconds


def peer_seconds(pipeline: Pipeline, python: str, peer: str, count: int) -> float:
    arguments = [peer, pipeline.kafka.servers, f"{pipeline.prefix}prices", str(count)]
    done = subprocess.run(
        [python, "-P", PEERS, *arguments], cwd=pipeline.folder, capture_output=True, timeout=600
    )
    assert done.returncode == 0, done.stderr.decode()
    return float(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--ticks", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    count = options.ticks // SYMBOLS * SYMBOLS

    # The slow ones read a part only: their pace is steady.
    peers = {
        "a plain Faust agent": (sys.executable, "plain_faust", count // 40),
        "a bare aiokafka loop": (sys.executable, "bare_aiokafka", count),
    }
    if quix := os.environ.get("QUIX_PYTHON"):
        peers["Quix Streams with an EWMA"] = (quix, "quix_ewma", count // 10)
    else:
        print("Quix Streams is skipped: QUIX_PYTHON is not set.", file=sys.stderr)

    ours, theirs = [], defaultdict(list)
    with servers() as shared, default_pipeline(*shared) as pipeline:
        load(pipeline, real_ticks(options.data, SYMBOLS, count // SYMBOLS, step_ms=100))
        for _ in range(options.rounds):
            ours.append(worker_seconds(pipeline, count))
            for name, peer in peers.items():
                theirs[name].append(peer_seconds(pipeline, *peer))
    for name, seconds in theirs.items():
        report("A tick through a worker", ours, name, seconds)
    print(f"Ticks a second through one worker: {spread([1 / s for s in ours], 0)}")


if __name__ == "__main__":
    main()
