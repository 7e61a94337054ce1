"""Confluent's wire format, with a real registry and Confluent's own serializers."""

import json
import os
import signal
import sys
import uuid
from contextlib import closing
from datetime import date
from decimal import Decimal

import msgspec
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer, ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf.json_format import MessageToDict
from google.protobuf.message_factory import GetMessageClass
from kafka import KafkaProducer

from deploy.local.monitoring import answers, fetch
from deploy.local.registry_server import RegistryServer
from deploy.local.server import HOST, Server, free_port
from tests.support.formats import decode_with, outcomes
from tests.support.pipeline import by_series, wait_until
from tests.support.registry import PASSWORD, Gateway
from volstream.codecs.framing import HEADER
from volstream.codecs.protoc import compile_schema
from volstream.codecs.registry import RegistryUnavailable
from volstream.codecs.topics import InputCodec, OutputCodec
from volstream.doctor.checks import diagnose
from volstream.errors import UserError
from volstream.kafka.formats import OUTPUTS
from volstream.kafka.topics import ensure_topics
from volstream.messages.forecast import Forecast, ModelForecast, Risk
from volstream.messages.price import Price
from volstream.settings.schema import Settings

BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}
FIELDS = {"symbol": "ric", "time": "day", "close": "eod.px"}
CLOSE = Price("ACME", "2024-03-01", close=17.05)
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 6}
EOD = {"type": "record", "name": "md.Eod", "fields": [{"name": "px", "type": DECIMAL}]}
RIC = {"name": "ric", "type": "string"}
DAY = {"name": "day", "type": {"type": "int", "logicalType": "date"}}
VENUE = {"name": "venue", "type": ["null", "string"], "default": None}
PROTO = """
syntax = "proto3";
package md;
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
import "google/type/date.proto";
message Row {
  string ric = 1;
  google.type.Date day = 2;
  Eod eod = 3 [(confluent.field_meta).doc = "End of day"];
  message Eod { confluent.type.Decimal px = 1; }
}
message Feed {
  message Trade {
    string ric = 1;
    google.protobuf.Timestamp day = 2;
    google.protobuf.DoubleValue price = 3;
  }
}
"""
FORECAST = Forecast(
    schema=1,
    id="A/1d/2024-03-01",
    symbol="A",
    bar="1d",
    time="2024-03-01",
    close=17.05,
    change=-0.0004,
    status="ok",
    volatility={1: 0.0041, 5: 0.0096, 22: 0.0224},
    annualized=None,
    risk=[Risk(0.99, 1, 0.0091, 0.0113, 0.0121, 0.0166)],
    models={"garch": ModelForecast({1: 0.0043}, 0.14, {"age": 3, "version": "v1"})},
)


@pytest.fixture(scope="module")
def registry(serve):
    with serve(RegistryServer) as server:
        yield server


@pytest.fixture(scope="module")
def client(registry):
    with SchemaRegistryClient({"url": registry.url}) as client:
        yield client


@pytest.fixture
def gateway(registry, tmp_path):
    with Gateway(registry.url, tmp_path) as gateway:
        yield gateway


@pytest.fixture
def topic():
    return f"t{uuid.uuid4().hex[:8]}"


def context(topic):
    return SerializationContext(topic, MessageField.VALUE)


def reader(name, **registry):
    table = {"input": {"format": name, "fields": FIELDS}, "schema_registry": registry}
    return InputCodec(Settings(table))


def avro_writer(client, topic, *fields, references=()):
    text = json.dumps({"type": "record", "name": "md.Row", "fields": fields})
    serialize = AvroSerializer(client, Schema(text, "AVRO", list(references)), conf=BY_TOPIC)

    def write(price):
        row = {"ric": price.symbol, "day": date.fromisoformat(price.time)}
        return serialize(row | {"eod": {"px": Decimal(str(price.close))}}, context(topic))

    return write


def test_a_registry_without_schemas_is_waited_for_and_an_unknown_id_is_not(registry, client, topic):
    """First in this file: it needs the registry empty."""
    stray = HEADER.pack(999_999) + b"\x08ACME"
    codec = reader("avro", url=registry.url)
    if not client.get_subjects():
        with pytest.raises(RegistryUnavailable, match="no schema 999999, nor any other"):
            decode_with(codec, [stray])

    good = avro_writer(client, topic, RIC, DAY, {"name": "eod", "type": EOD})(CLOSE)
    codec.check()

    values = [stray, good[:-1], b'{"ric": "ACME"}', None, good]
    assert outcomes(decode_with(codec, values)) == [
        *("unknown_schema", "bad_encoding", "wrong_format", "empty"),
        CLOSE,
    ]
    (wrong,) = decode_with(reader("protobuf", url=registry.url), [good])
    assert 'set [input] format = "avro"' in wrong.error[1]


def test_avro_schemas_may_evolve_and_refer_to_others(registry, client, topic):
    client.register_schema(f"{topic}-eod", Schema(json.dumps(EOD), "AVRO"))
    reference = SchemaReference("md.Eod", f"{topic}-eod", 1)
    writers = [
        avro_writer(client, topic, RIC, DAY, {"name": "eod", "type": EOD}),
        avro_writer(client, topic, VENUE, {"name": "eod", "type": ["null", EOD]}, DAY, RIC),
        avro_writer(
            client, topic, DAY, RIC, {"name": "eod", "type": "md.Eod"}, references=[reference]
        ),
    ]
    values = [write(CLOSE) for write in writers]

    assert len({value[:5] for value in values}) == 3
    assert outcomes(decode_with(reader("avro", url=registry.url), values)) == [CLOSE] * 3


def test_protobuf_is_read_whether_registered_as_text_or_as_a_descriptor(registry, client, topic):
    row, feed = map(GetMessageClass, compile_schema(PROTO, {}))
    close = row(ric="ACME", day={"year": 2024, "month": 3, "day": 1})
    close.eod.px.value, close.eod.px.scale = b"\x06\xa9", 2
    trade = GetMessageClass(feed.DESCRIPTOR.nested_types[0])(
        ric="ACME", day={"seconds": 1709303400, "nanos": 5}, price={"value": 17.5}
    )
    values = [
        ProtobufSerializer(type(message), client, BY_TOPIC)(message, context(topic))
        for message in (close, trade)
    ]
    as_java_does = client.register_schema(f"{topic}-java", Schema(PROTO, "PROTOBUF"))
    values += [HEADER.pack(as_java_does) + value[5:] for value in values]

    read = outcomes(decode_with(reader("protobuf", url=registry.url), [*values, values[0][:-1]]))

    tick = Price("ACME", 1709303400_000_000_005, price=17.5)
    assert read == [CLOSE, tick, CLOSE, tick, "bad_encoding"]


def test_json_schema_is_read_without_the_registry(client, topic):
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Row",
        "type": "object",
    }
    serialize = JSONSerializer(json.dumps(schema), client, conf=BY_TOPIC)
    value = serialize({"ric": "ACME", "day": "2024-03-01", "eod": {"px": 17.05}}, context(topic))
    assert outcomes(decode_with(reader("json_schema"), [value])) == [CLOSE]


def output_codec(registry, topic, name):
    table = {"prefix": topic, "output": {"format": name}, "schema_registry": {"url": registry.url}}
    codec = OutputCodec(Settings(table), OUTPUTS)
    codec.register([kind.topic for kind in OUTPUTS])
    return codec


@pytest.mark.parametrize("name", ["avro", "protobuf", "json_schema"])
def test_confluents_deserializers_read_our_output(registry, client, topic, name):
    codec = output_codec(registry, topic, name)
    value, subject = codec.encode(FORECAST), f"{topic}{Forecast.topic}-value"
    text = client.get_latest_version(subject).schema.schema_str

    if name == "protobuf":
        deserialize = ProtobufDeserializer(GetMessageClass(compile_schema(text, {})[0]), BY_TOPIC)
    elif name == "avro":
        deserialize = AvroDeserializer(client, conf=BY_TOPIC)
    else:
        deserialize = JSONDeserializer(text, schema_registry_client=client, conf=BY_TOPIC)
    read = deserialize(value, context(topic + Forecast.topic))

    fields = MessageToDict(read, preserving_proto_field_name=True) if name == "protobuf" else read
    expected = json.loads(msgspec.json.encode(FORECAST))
    for field in ("type", "id", "return", "status", "volatility", "models"):
        assert fields[field] == expected[field]
    assert fields["risk"][0]["es_short"] == 0.0166
    assert json.loads(codec.to_json(Forecast.topic, value)) == expected
    assert output_codec(registry, topic, name).encode(FORECAST) == value
    assert client.get_versions(subject) == [1]


def test_an_incompatible_subject_is_named(registry, client, topic):
    subject = f"{topic}{Forecast.topic}-value"
    client.register_schema(subject, Schema(json.dumps(EOD), "AVRO"))
    client.set_compatibility(subject, "BACKWARD")

    with pytest.raises(UserError, match=f"refuses our schema for {subject}") as raised:
        output_codec(registry, topic, "avro")

    assert not isinstance(raised.value, RegistryUnavailable)
    closed = f"{HOST}:{free_port()}"
    table = {
        "prefix": topic,
        "output": {"format": "avro"},
        "schema_registry": {"url": registry.url},
    }
    table |= {"kafka": {"servers": closed}, "redis": {"url": f"redis://{closed}"}}
    found = [f for f in diagnose(Settings(table)) if f.check == "registry"]
    assert found[-1].level == "error" and subject in found[-1].text


def test_no_failure_of_the_registry_rejects_a_price(registry, client, gateway, topic):
    value = avro_writer(client, topic, RIC, DAY, {"name": "eod", "type": EOD})(CLOSE)
    closed, secured = f"http://{HOST}:{free_port()}", gateway.settings

    for status, settings, cause in [
        (None, {"url": closed}, "cannot be reached"),
        (None, {"url": f"{registry.url}/wrong"}, "schema_registry.url"),
        (None, secured | {"password": "wr0ng"}, "refused the login"),
        (None, secured | {"ca_file": None}, "not trusted"),
        (None, secured | {"cert_file": None}, "cannot be reached"),
        (403, secured, "denied access"),
        (404, secured, "does not answer as a schema registry"),
        (200, secured, "does not answer as a schema registry"),
        (503, secured, "status 503"),
    ]:
        gateway.status = status
        with pytest.raises(RegistryUnavailable, match=cause) as raised:
            decode_with(reader("avro", **settings), [value])
        assert PASSWORD not in str(raised.value) and "wr0ng" not in str(raised.value)

    gateway.status = None
    second_works = reader("avro", **secured | {"url": f"{closed},{secured['url']}"})
    assert outcomes(decode_with(second_works, [value])) == [CLOSE]


def configure(pipeline, registry_settings, name):
    pipeline.configure(
        f"""
        [defaults]
        models = ["ewma", "garch"]
        [input]
        topic = "md.eod"
        format = "{name}"
        fields = {{ symbol = "ric", time = "day", close = "eod.px" }}
        [output]
        format = "{name}"
        [schema_registry]
        """
        + "".join(f"{key} = {value!r}\n" for key, value in registry_settings.items())
    )


def tailed(pipeline, volstream, topic=Forecast.topic):
    return volstream("tail", topic, "--to-end", "--json", env=pipeline.env).stdout.splitlines()


def forecasts(lines):
    grouped = by_series(lines).items()
    return {key: list(map(json.loads, own)) for key, own in grouped if key[0] == "volatility"}


def test_a_worker_waits_for_the_registry_and_loses_nothing(
    pipeline, client, gateway, closes, volstream
):
    configure(pipeline, gateway.settings, "avro")
    prices, topic = closes[:640], f"{pipeline.prefix}md.eod"
    expected = forecasts(pipeline.run(prices))
    ensure_topics(pipeline.kafka, pipeline.prefix, ["md.eod"])

    def send(part, *fields):
        write = avro_writer(client, topic, *fields, RIC, DAY, {"name": "eod", "type": EOD})
        with closing(KafkaProducer(bootstrap_servers=pipeline.kafka.servers)) as producer:
            for price in part:
                producer.send(topic, write(price), price.symbol.encode())

    gateway.status = 503
    worker = pipeline.worker(ready=False)
    wait_until(lambda: "status 503" in worker.get("/readyz")[1], "a start without the registry")
    gateway.status = None
    send(prices[:320])
    wait_until(lambda: len(pipeline.received(Forecast.topic)) == 312, "the first forecasts")

    gateway.status = 500
    send(prices[320:], VENUE)
    wait_until(lambda: "status 500" in worker.get("/readyz")[1], "the wait for a new schema")
    gateway.status = None
    wait_until(lambda: len(set(pipeline.received(Forecast.topic))) == 632, "the other forecasts")

    assert forecasts(tailed(pipeline, volstream)) == expected
    assert pipeline.received("prices.rejected") == []
    assert worker.log.read_text().count("status 500") == 1
    assert PASSWORD not in worker.log.read_text()
    report = volstream("doctor", env=pipeline.env).stdout
    assert "640 of the latest 640 prices" in report and "0 records behind" in report


def test_publish_tail_the_dashboard_and_a_rebuilt_state_follow_the_settings(
    pipeline, registry, closes, volstream
):
    configure(pipeline, {"url": registry.url}, "protobuf")
    prices = closes[:320]
    expected = forecasts(pipeline.run(prices))

    volstream("publish", pipeline.folder / "prices.jsonl", env=pipeline.env)
    worker = pipeline.worker()
    wait_until(lambda: len(pipeline.received(Forecast.topic)) == 312, "the forecasts")
    worker.stop(signal.SIGTERM)
    redis = pipeline.connect()
    redis.delete(*redis.keys(f"{pipeline.prefix}*"))
    pipeline.worker()
    wait_until(lambda: len(pipeline.received(Forecast.topic)) == 624, "the forecasts again")

    assert len(set(pipeline.received(Forecast.topic))) == 312
    assert forecasts(tailed(pipeline, volstream)) == expected
    sent = sorted(msgspec.json.encode(price).decode() for price in prices)
    assert sorted(tailed(pipeline, volstream, "prices")) == sent

    port, last = free_port(), expected["volatility", "EURUSD"][-1]
    command = [sys.executable, "-m", "volstream", "dashboard", "--port", str(port)]
    page, log = f"http://{HOST}:{port}/api/forecast/EURUSD", pipeline.folder / "dashboard.log"
    with Server(command, log, lambda: answers(page), os.environ | pipeline.env):
        wait_until(lambda: json.loads(fetch(page)) == last, "the dashboard's last forecast")
