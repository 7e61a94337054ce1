"""`publish` and `tail`, as a user runs them."""

import os
import subprocess
import sys
from contextlib import closing

from kafka import KafkaConsumer, KafkaProducer
from kafka.partitioner.default import murmur2

from tests.support.pipeline import wait_until
from volstream.kafka.topics import ensure_topics

CSV = "date,EURUSD,EURJPY,EURMXN\n2024-03-01,1.0813,162.82,18.43\n2024-03-04,1.0846,163.22,18.42\n"


def write(pipeline, topic, values):
    with closing(KafkaProducer(bootstrap_servers=pipeline.kafka.servers)) as producer:
        for value in values:
            producer.send(pipeline.prefix + topic, value, partition=0).get(60)


def test_publish_sends_what_read_prints_keyed_as_java_would(pipeline, volstream, tmp_path):
    (file := tmp_path / "rates.csv").write_text(CSV)

    done = volstream("publish", file, env=pipeline.env)

    assert "Sent 6 prices" in done.stderr
    options = {"bootstrap_servers": pipeline.kafka.servers, "auto_offset_reset": "earliest"}
    with closing(KafkaConsumer(f"{pipeline.prefix}prices", **options)) as consumer:
        records = [next(consumer) for _ in range(6)]
    printed = volstream("read", file).stdout.encode().splitlines()
    assert sorted(record.value for record in records) == sorted(printed)
    for record in records:
        assert record.key in record.value
        assert record.partition == (murmur2(record.key) & 0x7FFFFFFF) % 3


def test_publish_says_that_returns_start_a_new_index(pipeline, volstream):
    returns = "date,A\n2024-03-04,0.01\n2024-03-05,-0.02\n"
    done = volstream("publish", "-", "--values", "returns", stdin=returns, env=pipeline.env)
    assert "starts at 100" in done.stderr
    assert "Sent 3 prices" in done.stderr


def test_publish_passes_on_a_line_that_is_no_price(pipeline, volstream):
    lines = ['{"symbol":"A","time":"2024-03-01","close":1.0}'] * 2 + ["{broken"]

    done = volstream("publish", "-", stdin="\n".join(lines), env=pipeline.env)

    assert "not valid prices" in done.stderr
    tailed = volstream("tail", "prices", "--to-end", "--json", env=pipeline.env).stdout
    assert sorted(tailed.splitlines()) == sorted(lines)


def test_tail_drops_repeats_but_shows_a_conflict(pipeline, volstream):
    ensure_topics(pipeline.kafka, pipeline.prefix)
    first, second, conflict = b'{"id":"a","n":1}', b'{"id":"b","n":2}', b'{"id":"a","n":3}'
    write(pipeline, "forecasts.volatility", [first, second, first, second, conflict])

    tailed = volstream("tail", "--to-end", "--json", env=pipeline.env).stdout

    assert tailed.encode().splitlines() == [first, second, conflict]


def test_tail_follows_from_now_on(pipeline, tmp_path):
    ensure_topics(pipeline.kafka, pipeline.prefix)
    write(pipeline, "alerts.volatility", [b"old"])
    command = [sys.executable, "-m", "volstream", "tail", "alerts.volatility"]
    with (output := tmp_path / "out").open("w") as file:
        tail = subprocess.Popen(command, stdout=file, env=os.environ | pipeline.env)
    try:
        wait_until(lambda: write(pipeline, "alerts.volatility", [b"new"]) or output.read_text())
    finally:
        tail.kill()
        tail.wait()

    assert output.read_text() == "new\n"


def test_tail_suggests_the_topic_that_was_meant(pipeline, volstream):
    ensure_topics(pipeline.kafka, pipeline.prefix)

    done = volstream("tail", "forecast.volatility", code=2, env=pipeline.env)

    assert f"did you mean '{pipeline.prefix}forecasts.volatility'?" in done.stderr
