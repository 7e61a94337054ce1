"""Kafka with mutual TLS and SASL; Redis with TLS and a password, and as a cluster."""

import shutil
import subprocess
from contextlib import ExitStack

import pytest
from redis import Redis

from deploy.local.kafka_server import KafkaServer
from deploy.local.redis_server import RedisServer
from deploy.local.server import free_port
from tests.support.needs import missing
from tests.support.pipeline import Pipeline, wait_until
from volstream.settings.connections import RedisSettings
from volstream.state.stored import read_records

SECRET, WRONG = "s3cret-of-the-test", "wr0ng-s3cret"
LOGIN = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """A folder with a self-signed certificate for 127.0.0.1."""
    if not shutil.which("openssl"):
        missing("needs the openssl command")
    folder = tmp_path_factory.mktemp("tls")
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -keyout key.pem -out cert.pem "
        "-subj /CN=volstream-test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    both = (folder / "key.pem").read_text() + (folder / "cert.pem").read_text()
    (folder / "both.pem").write_text(both)
    return folder


@pytest.fixture(scope="module")
def secured(serve, tls):
    """The servers, which the test itself reaches by open ports, and the secured way in."""
    plain, secure, controller, redis_port = (free_port() for _ in range(4))
    properties = {
        "listeners": f"CLIENTS://127.0.0.1:{plain},SECURE://127.0.0.1:{secure},"
        f"CONTROLLER://127.0.0.1:{controller}",
        "listener.security.protocol.map": "CLIENTS:PLAINTEXT,SECURE:SASL_SSL,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "listener.name.secure.ssl.client.auth": "required",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": tls / "cert.pem",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": tls / "both.pem",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.secure.plain.sasl.jaas.config": f"{LOGIN}.plain.PlainLoginModule required "
        f'user_desk="{SECRET}";',
        "listener.name.secure.scram-sha-512.sasl.jaas.config": f"{LOGIN}.scram.ScramLoginModule "
        "required;",
    }
    scram = ["--add-scram", f"SCRAM-SHA-512=[name=desk,password={SECRET}]"]
    options = {
        "requirepass": SECRET,
        "tls-port": redis_port,
        "tls-cert-file": tls / "cert.pem",
        "tls-key-file": tls / "key.pem",
        "tls-auth-clients": "no",
    }
    env = {
        "VOLSTREAM_KAFKA": f"127.0.0.1:{secure}",
        "VOLSTREAM_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
        "VOLSTREAM_KAFKA_USERNAME": "desk",
        "VOLSTREAM_KAFKA_PASSWORD": SECRET,
        "VOLSTREAM_KAFKA_CA_FILE": str(tls / "cert.pem"),
        "VOLSTREAM_REDIS": f"rediss://:{SECRET}@127.0.0.1:{redis_port}/0",
        "VOLSTREAM_REDIS_CA_FILE": str(tls / "cert.pem"),
    }
    with (
        serve(KafkaServer, port=plain, properties=properties, format_options=scram) as kafka,
        serve(RedisServer, options=options) as redis,
    ):
        yield kafka, redis, env


@pytest.fixture
def pipeline(secured, tls, tmp_path):
    kafka, redis, env = secured
    with Pipeline(tmp_path, kafka, redis) as pipeline:
        pipeline.redis = RedisSettings(redis.url, password=SECRET)
        pipeline.env |= env
        with pipeline.config.open("a") as config:  # which ends with the table [kafka]
            config.write(f"cert_file = '{tls}/cert.pem'\nkey_file = '{tls}/key.pem'\n")
        yield pipeline


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_every_client_works_over_tls_with_a_login(pipeline, mechanism, closes, volstream):
    pipeline.env["VOLSTREAM_KAFKA_SASL_MECHANISM"] = mechanism
    expected = pipeline.run(closes[:400])
    worker = pipeline.worker(ready=False)

    volstream("publish", pipeline.folder / "prices.jsonl", env=pipeline.env)

    pipeline.assert_publishes(expected)
    tailed = volstream("tail", "--to-end", "--json", env=pipeline.env).stdout.encode()
    assert sorted(tailed.splitlines()) == sorted(pipeline.received("forecasts.volatility"))
    assert SECRET not in worker.log.read_text() + worker.get("/metrics")[1]


@pytest.mark.parametrize(
    ("command", "change", "sentence"),
    [
        ("worker", {"KAFKA_PASSWORD": WRONG}, "refused the login of 'desk'"),
        ("tail", {"KAFKA_PASSWORD": WRONG, "KAFKA_SASL_MECHANISM": "SCRAM-SHA-512"}, "refused the"),
        ("publish", {"KAFKA_SASL_MECHANISM": "SCRAM-SHA-256"}, "does not offer SCRAM-SHA-256"),
        ("tail", {"KAFKA_CA_FILE": ""}, "is not trusted"),
        ("state", {"REDIS_CA_FILE": ""}, "is not trusted"),
        ("worker", {"REDIS": None}, "refused the login"),
    ],
)
def test_a_refusal_is_one_sentence_without_the_secret(
    pipeline, volstream, command, change, sentence
):
    wrong_url = pipeline.env["VOLSTREAM_REDIS"].replace(SECRET, WRONG)
    env = {f"VOLSTREAM_{name}": wrong_url if v is None else v for name, v in change.items()}
    arguments = {"worker": ["--port", free_port()], "publish": ["-"], "state": ["list"], "tail": []}

    done = volstream(command, *arguments[command], stdin="", code=2, env=pipeline.env | env)

    assert sentence in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert "s3cret" not in done.stderr


def test_state_is_spread_over_a_redis_cluster(serve, kafka_server, tmp_path, closes, undisturbed):
    with ExitStack() as stack:
        buses = [free_port() for _ in range(3)]
        servers = [
            stack.enter_context(
                serve(RedisServer, options={"cluster-enabled": "yes", "cluster-port": bus})
            )
            for bus in buses
        ]
        nodes = [Redis.from_url(server.url) for server in servers]
        for node, slots in zip(nodes, ["0 5460", "5461 10922", "10923 16383"], strict=True):
            node.execute_command(f"CLUSTER ADDSLOTSRANGE {slots}")
            node.execute_command("CLUSTER MEET", "127.0.0.1", servers[0].port, buses[0])
        wait_until(
            lambda: all(n.execute_command("CLUSTER INFO")["cluster_state"] == "ok" for n in nodes),
            "the cluster to form",
        )
        pipeline = stack.enter_context(Pipeline(tmp_path, kafka_server, servers[0], partitions=12))
        worker = pipeline.worker()
        pipeline.publish(closes[:2000])
        pipeline.drain()

        servers[1].stop()
        pipeline.publish(closes[2000:])
        wait_until(lambda: not worker.is_ready(), "the worker to miss the node")
        servers[1].start()
        wait_until(worker.is_ready, "readiness")

        pipeline.assert_publishes(undisturbed)
        assert sum(node.dbsize() > 0 for node in nodes) >= 2
        assert len(read_records(pipeline.connect(), pipeline.prefix, "models/")) == 8
