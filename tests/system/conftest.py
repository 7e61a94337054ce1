"""Real Kafka and Redis: one of each for a test process, started when a test first needs it."""

import pytest

from deploy.local.kafka_server import KafkaServer
from deploy.local.redis_server import RedisServer
from tests.support.pipeline import Pipeline
from volstream.files import ReadOptions, read_prices
from volstream.replay.bundled import RATES


@pytest.fixture(scope="session")
def kafka_server(serve):
    with serve(KafkaServer) as server:
        yield server


@pytest.fixture(scope="session")
def redis_server(serve):
    with serve(RedisServer) as server:
        yield server


@pytest.fixture
def own_redis(serve):
    """For a test that disturbs it."""
    with serve(RedisServer) as server:
        yield server


@pytest.fixture
def pipeline(tmp_path, kafka_server, redis_server):
    with Pipeline(tmp_path, kafka_server, redis_server) as pipeline:
        yield pipeline


@pytest.fixture(autouse=True)
def _show_worker_logs(tmp_path):
    """pytest shows them if the test has failed."""
    yield
    for log in sorted(tmp_path.glob("worker-*.log")):
        print(f"--- {log}\n{log.read_text()[-3000:]}")


@pytest.fixture(scope="session")
def closes():
    """600 days of eight exchange rates, day by day."""
    prices = read_prices([RATES], ReadOptions(), lambda _: None)
    return [price for price in prices if price.time >= "2014"][: 600 * 8]


@pytest.fixture(scope="session")
def undisturbed(closes, tmp_path_factory, kafka_server, redis_server):
    """What `volstream run` prints for `closes`, with a pipeline's usual settings."""
    return Pipeline(tmp_path_factory.mktemp("run"), kafka_server, redis_server).run(closes)
