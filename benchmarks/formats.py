"""Ticks through a worker in each format, beside plain JSON; and the Avro reader, beside fastavro.

    python -m benchmarks.formats DATA_FOLDER

Each format has a topic of its own, with the same ticks. The rounds alternate between them.
"""

import argparse
import json
import re
import time
from collections import defaultdict
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path

import fastavro
import numpy as np

from benchmarks.harness import compare, report
from benchmarks.kafka_setup import default_pipeline, load, real_ticks, servers, spread
from deploy.local.registry_server import RegistryServer
from tests.support.pipeline import Pipeline, wait_until
from volstream.codecs import avro
from volstream.codecs.topics import InputCodec
from volstream.kafka.repartition import repartition_group
from volstream.messages.price import Price
from volstream.settings.formats import REPARTITIONED_TOPIC
from volstream.settings.loading import load_settings

SYMBOLS = 1000
PLAIN = "plain JSON"
INPUTS = {
    PLAIN: "",
    "Avro": 'format = "avro"',
    "Avro, mapped": 'format = "avro"\nfields = { symbol = "ric", time = "ts", price = "last.px" }',
    "Protobuf": 'format = "protobuf"',
    "JSON, mapped": 'fields = { symbol = "s", time = "T", price = "p" }',
    "JSON, repartitioned": "repartition = true",
}


def compare_readers(ticks: list[Price]) -> None:
    text = avro.schema_text(Price, "benchmark")
    values = list(map(avro.writer(text), ticks[:20_000]))
    read, schema = avro.reader(text, {}), fastavro.parse_schema(json.loads(text))
    compare(
        "An Avro tick, only decoded",
        lambda: len([read(value, 0) for value in values]),
        "fastavro",
        lambda: len([fastavro.schemaless_reader(BytesIO(value), schema) for value in values]),
    )


def worker_seconds(pipeline: Pipeline, count: int) -> np.ndarray:
    """For a tick, by the clock and of the worker's CPU. Timed after the first tenth of them."""
    worker = pipeline.worker(ready=False)

    def progress(least: int) -> tuple[float, np.ndarray] | None:
        assert worker.running, worker.log.read_text()
        page = worker.get("/metrics")[1]
        done = re.search(r'^volstream_prices_total{outcome="accepted"} (.*)', page, re.M)
        cpu = re.search(r"^process_cpu_seconds_total (.*)", page, re.M)
        if not (done and cpu and float(done[1]) >= least):
            return None
        return float(done[1]), np.array([time.perf_counter(), float(cpu[1])])

    first, start = wait_until(lambda: progress(count // 10), "the first ticks")
    last, end = wait_until(lambda: progress(count), "the last tick", 600)
    worker.stop()
    return (end - start) / (last - first)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--ticks", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    ticks = real_ticks(options.data, SYMBOLS, options.ticks // SYMBOLS, step_ms=100)
    compare_readers(ticks)

    times = defaultdict(list)
    with servers() as shared, RegistryServer(shared[0]) as registry, ExitStack() as stack:
        pipelines = {name: stack.enter_context(default_pipeline(*shared)) for name in INPUTS}
        for name, pipeline in pipelines.items():
            pipeline.configure(
                f'prefix = "{pipeline.prefix}"\n[input]\n{INPUTS[name]}\n'
                f'[schema_registry]\nurl = "{registry.url}"'
            )
            load(pipeline, ticks, InputCodec(load_settings(pipeline.config)).writer())
        for _ in range(options.rounds):
            for name, pipeline in pipelines.items():
                times[name].append(worker_seconds(pipeline, len(ticks)))
                forget_progress(pipeline)
    plain = np.array(times.pop(PLAIN))
    for name, rounds in times.items():
        for column, clock in enumerate(("by the clock", "in CPU time")):
            report(f"{name}, {clock}", np.array(rounds)[:, column], PLAIN, plain[:, column])
    print(f"Ticks a second, {PLAIN}: {spread(list(1 / plain[:, 0]), 0)}")


def forget_progress(pipeline: Pipeline) -> None:
    pipeline.connect().flushall()
    with pipeline.admin() as admin:
        if (copy := pipeline.prefix + REPARTITIONED_TOPIC) in admin.list_topics():
            admin.delete_topics([copy])
            admin.delete_groups([repartition_group(pipeline.prefix)])


if __name__ == "__main__":
    main()
