"""Kafka with mutual TLS, SASL and ACLs; Redis with TLS and a password."""

import shutil
import subprocess
from functools import partial

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from deploy.local.kafka_server import KafkaServer
from deploy.local.redis_server import RedisServer
from deploy.local.server import free_port
from tests.support.needs import missing
from tests.support.pipeline import Pipeline, last_words, wait_until, wait_until_unready
from tests.support.tokens import TokenIssuer
from volstream.kafka.topics import ensure_topics
from volstream.settings.connections import RedisSettings
from volstream.topology import OUTPUT_TOPICS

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
def issuer(tls):
    with TokenIssuer(tls / "key.pem", "desk", SECRET) as issuer:
        yield issuer


@pytest.fixture(scope="module")
def secured(serve, tls, issuer):
    """The servers, which the test itself reaches by open ports, and the secured way in."""
    plain, secure, controller, redis_port = (free_port() for _ in range(4))
    oauth = "listener.name.secure.oauthbearer.sasl"
    java = [f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={issuer.url}/keys"]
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
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.secure.plain.sasl.jaas.config": f"{LOGIN}.plain.PlainLoginModule required "
        f'user_desk="{SECRET}" user_limited="{SECRET}";',
        "listener.name.secure.scram-sha-512.sasl.jaas.config": f"{LOGIN}.scram.ScramLoginModule "
        "required;",
        f"{oauth}.jaas.config": f"{LOGIN}.oauthbearer.OAuthBearerLoginModule required;",
        f"{oauth}.server.callback.handler.class": f"{LOGIN}.oauthbearer."
        "OAuthBearerValidatorCallbackHandler",
        "sasl.oauthbearer.jwks.endpoint.url": f"{issuer.url}/keys",
        "sasl.oauthbearer.expected.audience": "kafka",
        "sasl.oauthbearer.expected.issuer": issuer.url,
        "connections.max.reauth.ms": 600_000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:desk",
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
        serve(
            KafkaServer, port=plain, properties=properties, format_options=scram, java_options=java
        ) as kafka,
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


def test_tokens_are_shared_renewed_and_waited_for(pipeline, issuer, closes, volstream):
    pipeline.env |= issuer.env
    with pipeline.config.open("a") as config:
        config.write("token_parameters = { audience = 'kafka' }\nsasl_extensions = { a = 'b' }\n")
    expected = pipeline.run(closes[:400])
    issuer.lifetime, issuer.issued = 600, 0
    volstream("publish", pipeline.folder / "prices.jsonl", env=pipeline.env)
    assert issuer.issued == 1, "the clients of a process share a token"

    # The broker closes a connection when its token expires.
    issuer.lifetime = 4
    worker = pipeline.worker()
    pipeline.assert_publishes(expected)
    issuer.is_down = True
    wait_until(lambda: not worker.is_ready(), "the token to expire")
    pipeline.publish(closes[400:800])
    issuer.is_down = False

    pipeline.assert_publishes(pipeline.run(closes[:800]))
    log = worker.log.read_text()
    assert "status 503" in log
    assert not any(word in log for word in (SECRET, "Traceback", "eyJ"))  # how a token begins


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"PASSWORD": WRONG}, "refused the client 'desk' (invalid_client)"),
        ({}, "refused the token of 'desk'"),  # it lacks the audience
        ({"TOKEN_URL": "{}/moved"}, "status 302"),
        ({"TOKEN_URL": "{}/keys"}, "without an access_token"),
    ],
)
def test_a_refused_token_is_one_sentence(pipeline, issuer, volstream, change, sentence):
    env = {f"VOLSTREAM_KAFKA_{name}": value.format(issuer.url) for name, value in change.items()}

    done = volstream("tail", code=2, env=pipeline.env | issuer.env | env)

    assert sentence in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert "s3cret" not in done.stderr


def test_the_documented_rights_are_enough_and_each_denial_is_named(pipeline, closes, volstream):
    prefix = pipeline.prefix
    pipeline.env["VOLSTREAM_KAFKA_USERNAME"] = "limited"
    expected = pipeline.run(closes[:400])
    publish = partial(volstream, "publish", pipeline.folder / "prices.jsonl", env=pipeline.env)

    def allow(operation, name, kind=ResourceType.TOPIC):
        resource = ResourcePattern(kind, prefix + name, ACLResourcePatternType.PREFIXED)
        right = ACL("User:limited", "*", ACLOperation[operation], ACLPermissionType.ALLOW, resource)
        with pipeline.admin() as admin:
            assert not admin.create_acls([right])["failed"]

    assert f"use the topic {prefix}prices" in publish(code=2).stderr
    allow("DESCRIBE", "")
    assert f"create the topic {prefix}prices" in publish(code=2).stderr
    pipeline.publish(closes[:400])
    assert f"write to the topic {prefix}prices" in publish(code=2).stderr
    ensure_topics(pipeline.kafka, prefix)
    assert f"the group {prefix}volstream" in last_words(pipeline.worker(ready=False))
    allow("READ", "volstream", ResourceType.GROUP)
    assert f"read the topic {prefix}prices" in last_words(pipeline.worker(ready=False))
    allow("READ", "prices")
    worker = pipeline.worker(ready=False)
    wait_until_unready(worker, f"write to the topic {prefix}")
    for topic in OUTPUT_TOPICS:
        allow("WRITE", topic)

    pipeline.assert_publishes(expected)
    assert "Traceback" not in worker.log.read_text()
