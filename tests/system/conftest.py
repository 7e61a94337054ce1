"""Real Kafka and Redis: one of each for a test process, started when a test first needs it."""

import signal
from contextlib import contextmanager

import pytest

from deploy.local.kafka_server import KafkaServer
from deploy.local.redis_server import RedisServer
from deploy.local.server import NotInstalled
from tests.support.needs import missing
from tests.support.pipeline import Pipeline


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """`with serve(RedisServer, options=...) as server`: for a test that needs one to itself."""

    @contextmanager
    def serving(kind, **options):
        try:
            server = kind(tmp_path_factory.mktemp(kind.__name__), **options)
        except NotInstalled as error:
            missing(str(error))
        try:
            server.start()
            yield server
        finally:
            server.stop(signal.SIGKILL)

    return serving


@pytest.fixture(scope="session")
def kafka_server(serve):
    with serve(KafkaServer) as server:
        yield server


@pytest.fixture(scope="session")
def redis_server(serve):
    with serve(RedisServer) as server:
        yield server


@pytest.fixture
def pipeline(tmp_path, kafka_server, redis_server):
    with Pipeline(tmp_path, kafka_server, redis_server) as pipeline:
        yield pipeline
    for worker in pipeline.workers:  # pytest shows this if the test failed
        print(f"--- {worker.log}\n{worker.log.read_text()[-4000:]}")
