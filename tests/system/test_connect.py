"""What Kafka Connect's own JSON converter writes, also of Debezium's own change events."""

import subprocess
from pathlib import Path

import pytest

from deploy.local.maven import JAVA, download
from deploy.local.server import NotInstalled
from tests.support.formats import decode, outcomes
from tests.support.needs import missing
from volstream.messages.price import Price

ARTIFACTS = [
    *(
        f"org.apache.kafka:{name}:4.3.1"
        for name in ("connect-json", "connect-api", "kafka-clients")
    ),
    *(f"com.fasterxml.jackson.core:jackson-{name}:2.21.2" for name in ("core", "databind")),
    "com.fasterxml.jackson.module:jackson-module-blackbird:2.21.2",
    "com.fasterxml.jackson.core:jackson-annotations:2.21",
    "io.debezium:debezium-core:3.0.8.Final",
    "org.slf4j:slf4j-api:1.7.36",
]
CLOSE = Price("ACME", "2024-03-01", close=17.05)


@pytest.fixture(scope="module")
def converted():
    try:
        command = [
            *JAVA,
            "-cp",
            f"{download(ARTIFACTS)}/*",
            Path(__file__).with_name("Converted.java"),
        ]
    except NotInstalled as error:
        missing(str(error))
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return {
        label.decode(): value
        for label, value in (s.split(b" ", 1) for s in done.stdout.splitlines())
    }


def read(value, above=""):
    fields = {"symbol": f"{above}ric", "time": f"{above}day", "close": f"{above}px"}
    return outcomes(decode([value], fields=fields))[0]


@pytest.mark.parametrize("above", ["", "payload."])
def test_dates_timestamps_and_decimals(converted, above):
    assert read(converted["close"], above) == read(converted["numeric"], above) == CLOSE
    assert read(converted["early"], above) == Price("ACME", "1971-08-16T00:00:00Z", close=-36.98)
    assert read(converted["micros"], above) == Price("ACME", 1709303400123000, close=17.5)


def test_without_the_schema_a_date_is_days_and_a_decimal_must_be_numeric(converted):
    assert read(converted["schemaless"]) == Price("ACME", 19783, close=17.05)
    assert read(converted["scaleless"]) == "bad_field"


@pytest.mark.parametrize("above", ["", "after.", "payload.after."])
def test_change_events(converted, above):
    assert [read(converted[op], above) for op in ("snapshot", "insert", "update", "delete")] == [
        CLOSE,
        CLOSE,
        Price("ACME", "2024-03-01", close=17.5, correction=True),
        "deleted_row",
    ]


def test_without_settings_each_is_recognized(converted):
    envelope, event = decode([converted["close"], converted["update"]])
    assert "Kafka Connect" in envelope.error[1] and "Debezium" in event.error[1]
