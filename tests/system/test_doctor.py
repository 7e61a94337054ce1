"""`volstream doctor`, on healthy servers and on ones that are set up wrongly."""

import json
import tomllib
from contextlib import closing

import pytest
from kafka import KafkaProducer
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from redis import Redis

from deploy.local.kafka_server import KafkaServer
from deploy.local.redis_server import RedisServer
from deploy.local.server import HOST, free_port
from tests.support.pipeline import Pipeline, wait_until
from volstream.doctor.checks import diagnose
from volstream.doctor.redis import check_redis
from volstream.kafka.topics import ensure_topics, partition_of
from volstream.settings.schema import Settings
from volstream.state.directory import PartitionDirectory

SYMBOLS = ["AAPL", "KO", "MSFT", "EURUSD", "USDMXN", "SPX"]


def findings(pipeline, **tables):
    """The texts of those that are not ok, by level and check."""
    table = tomllib.loads(pipeline.config.read_text()) | {"prefix": pipeline.prefix} | tables
    table["kafka"]["servers"], table["redis"] = pipeline.kafka.servers, {"url": pipeline.redis.url}
    found = {}
    for level, check, text in diagnose(Settings(table)):
        found[level, check] = f"{found.get((level, check), '')}{text}\n"
    return found


def failures(found):
    return {key for key in found if key[0] in ("danger", "error")}


def send(pipeline, messages, partitioner="murmur2"):
    ensure_topics(pipeline.kafka, pipeline.prefix, ["prices"])
    with closing(KafkaProducer(bootstrap_servers=pipeline.kafka.servers)) as producer:
        for symbol, message in messages:
            partition = partition_of(symbol, 3, partitioner)
            producer.send(
                f"{pipeline.prefix}prices", json.dumps(message).encode(), partition=partition
            )


def test_warnings_leave_the_exit_code_at_zero_and_nothing_is_created(pipeline, volstream):
    lines = volstream("doctor", "--json", env=pipeline.env).stdout.splitlines()

    levels = {found["check"]: found["level"] for found in map(json.loads, lines)}
    assert levels.items() >= {"topics": "warning", "eviction": "ok", "kafka": "ok"}.items()
    with pipeline.admin() as admin:
        names = [*admin.list_topics(), *(str(group) for group in admin.list_groups())]
    assert [name for name in names if pipeline.prefix in name] == []
    assert pipeline.connect().keys(f"{pipeline.prefix}*") == []


def test_every_unreachable_server_is_named_at_once(volstream):
    closed = f"{HOST}:{free_port()}"
    env = {"VOLSTREAM_KAFKA": closed, "VOLSTREAM_REDIS": f"redis://{closed}"}

    done = volstream("doctor", code=1, env=env)

    assert "Cannot reach Kafka" in done.stdout and "Cannot reach Redis" in done.stdout
    assert done.stderr == "A worker could not start.\n"


def test_redis_that_evicts_fails_and_the_worker_says_so(pipeline, serve, volstream):
    options = {"maxmemory-policy": "allkeys-lru", "maxmemory": "500mb", "appendonly": "no"}
    with serve(RedisServer, options=options) as redis:
        env = pipeline.env | {"VOLSTREAM_REDIS": redis.url}
        worker = pipeline.worker(env=env, ready=False)

        report = volstream("doctor", code=1, env=env).stdout

        assert "set maxmemory-policy noeviction" in report and "set appendonly yes" in report
        wait_until(lambda: "set maxmemory-policy noeviction" in worker.log.read_text(), "the log")
        assert "appendonly" not in worker.log.read_text()


@pytest.mark.parametrize(
    ("rules", "advice"),
    [
        ("~* +@all -hset", "run HSET on"),
        ("~other* +@all", "run EVAL on"),
        ("~* +@all -info", "+info"),
    ],
)
def test_a_missing_right_in_redis_is_named(pipeline, rules, advice):
    user = pipeline.prefix.strip(".")
    pipeline.connect().execute_command("ACL", "SETUSER", user, "on", ">word", *rules.split())
    url = pipeline.redis.url.replace("//", f"//{user}:word@")

    texts = [finding.text for finding in check_redis(Settings({"redis": {"url": url}}))]

    assert any(advice in text for text in texts), texts


def test_a_topic_that_drops_unread_prices_is_a_danger(pipeline):
    configs = {"cleanup.policy": "compact,delete", "retention.ms": "600000"}
    with pipeline.admin() as admin:
        admin.create_topics({f"{pipeline.prefix}prices": {"num_partitions": 3, "configs": configs}})
    ensure_topics(pipeline.kafka, pipeline.prefix)

    found = findings(pipeline)

    assert failures(found) == {("danger", "retention")}
    assert "cleanup.policy=delete" in found["danger", "retention"]
    assert "An outage of 10 minutes" in found["danger", "retention"]
    assert "LogAppendTime" in found["warning", "retention"]
    assert "replication factor 3" in found["warning", "replication"]


def test_it_shows_how_records_are_read_and_finds_their_partitioner(pipeline):
    rows = [(symbol, {"s": symbol, "T": 1709303400123, "p": "1.5"}) for symbol in SYMBOLS]
    send(pipeline, [*rows, ("KO", {"s": "KO", "T": "soon", "p": "1"})], "crc32")

    unmapped = findings(pipeline)
    mapped = findings(pipeline, input={"fields": {"symbol": "s", "time": "T", "price": "p"}})

    assert "set [input] fields" in unmapped["danger", "prices"]
    assert failures(mapped) == set()
    assert '"price":1.5}, whose time is 2024-03-01T14:30:00.123000Z' in mapped["ok", "prices"]
    assert "1 of the latest 7 are rejected as bad_time" in mapped["warning", "prices"]
    assert 'partitioner = "crc32"' in mapped["warning", "keys"]


def test_state_that_does_not_fit_the_topic_is_an_error(pipeline):
    ensure_topics(pipeline.kafka, pipeline.prefix)
    PartitionDirectory(pipeline.connect(), pipeline.prefix, "prices").register_partitions(2)
    head = f"{pipeline.prefix}state:{{prices/0}}:head"
    pipeline.connect().hset(head, mapping={"offset": 5, "topic_id": "an earlier topic"})

    text = findings(pipeline)["error", "state"]

    assert "volstream state repartition" in text and "--accept-loss" in text


def test_a_missing_right_in_kafka_is_named(serve, redis_server, tmp_path):
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }
    with serve(KafkaServer, properties=properties) as kafka:
        pipeline = Pipeline(tmp_path, kafka, redis_server)
        ensure_topics(pipeline.kafka, pipeline.prefix)
        send(pipeline, [("KO", {"symbol": "KO", "time": "2024-03-01", "close": 1})])
        assert failures(findings(pipeline)) == set()

        def allow_only(operation, kind, name, user="User:ANONYMOUS"):
            pattern = ResourcePattern(kind, pipeline.prefix + name)
            return ACL(user, "*", operation, ACLPermissionType.ALLOW, pattern)

        acls = [
            allow_only(ACLOperation.WRITE, ResourceType.TOPIC, "prices"),
            allow_only(ACLOperation.READ, ResourceType.TOPIC, "forecasts.car"),
            allow_only(ACLOperation.CREATE, ResourceType.TOPIC, "prices.rejected"),
            allow_only(ACLOperation.READ, ResourceType.GROUP, "volstream", "User:another"),
        ]
        with pipeline.admin() as admin:
            admin.create_acls(acls)
        found = wait_until(lambda: ("error", "rights") in (f := findings(pipeline)) and f)

    assert set(found["error", "rights"].replace(pipeline.prefix, "").splitlines()) == {
        "The user needs the right READ on prices.",
        "The user needs the right WRITE on forecasts.car.",
        "The user needs the right DESCRIBE on prices.rejected.",
        "The user needs the right READ on the group volstream.",
    }
    assert "DESCRIBE_CONFIGS" in found["warning", "retention"]


def test_each_primary_of_a_redis_cluster_is_checked(serve):
    options = {"cluster-enabled": "yes", "cluster-port": free_port(), "cluster-announce-ip": HOST}
    with serve(RedisServer, options=options | {"maxmemory-policy": "allkeys-lfu"}) as node:
        client = Redis.from_url(node.url)
        client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: client.cluster("INFO")["cluster_state"] == "ok", "the cluster")

        found = {f.check: f for f in check_redis(Settings({"redis": {"url": node.url}}))}

    assert (found["eviction"].level, found["rights"].level) == ("danger", "ok")
    assert f"Redis at {HOST}:{node.port} evicts" in found["eviction"].text
