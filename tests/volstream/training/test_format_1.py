"""Networks that format 1 stored must serve in every later release. The sample is never rewritten.

`networks/` is the registry's Redis hash, a file for each field, and `retraining.msgpack` is what
`run --retrain --state` keeps. The network `tiny` learned from simulated series and reads every
group of signals, so a change to what one means moves its forecasts. Prices and scores are made up.
"""

import json
import logging
from pathlib import Path

import pytest

from deploy.local.redis_server import RedisServer
from tests.support.engine import Driver
from tests.support.networks import need_torch
from volstream.files import ReadOptions, read_prices
from volstream.messages.forecast import Forecast
from volstream.settings.connections import RedisSettings
from volstream.settings.loading import load_settings
from volstream.state.connection import connect
from volstream.times import parse_time
from volstream.training.lineage import FOREVER, FORMAT, Lineage, Slot
from volstream.training.registry import Registry, RegistryArtifacts
from volstream.training.retraining import Retraining

SAMPLE = Path(__file__).with_name("format-1")
SETTINGS = SAMPLE / "settings.toml"
TINY = Slot("tiny", "1d")
PROMOTED, REJECTED = "v1-44b227e7", "v2-c8575311"
# Of the last bar, by horizon, as the release that wrote the sample served them.
VOLATILITIES = {
    PROMOTED: {1: 0.00549295, 5: 0.0129802, 22: 0.0292045},
    REJECTED: {1: 0.00498559, 5: 0.0119191, 22: 0.0270252},
    "shipped-2011": {1: 0.0046056, 5: 0.0115242, 22: 0.0295064},
}


@pytest.fixture(scope="module")
def server(serve):
    with serve(RedisServer) as server:
        yield server


@pytest.fixture
def redis(server):
    redis, folder = connect(RedisSettings(server.url)), SAMPLE / "networks"
    files = (path for path in folder.rglob("*") if path.is_file())
    redis.flushdb()
    redis.hset(
        "networks", mapping={p.relative_to(folder).as_posix(): p.read_bytes() for p in files}
    )
    return redis


@pytest.fixture
def models(volstream, server):
    env = {"VOLSTREAM_REDIS": server.url, "VOLSTREAM_PREFIX": ""}
    return lambda *words, **more: volstream("models", *words, "--config", SETTINGS, env=env, **more)


def workers_source(redis):
    source = RegistryArtifacts(redis, "")
    source.refresh()
    return source


def assert_serves(source, **versions):
    prices = list(read_prices([SAMPLE / "prices.csv"], ReadOptions(), lambda _: None))
    messages = Driver(load_settings(SETTINGS), artifacts=source).feed(
        prices, parse_time("2025-01-01")
    )
    last = [message for message in messages if isinstance(message, Forecast)][-1]
    for name, version in versions.items():
        assert last.models[name].details["version"] == version
        assert last.models[name].volatility == pytest.approx(VOLATILITIES[version], rel=1e-4)


def test_the_registry_is_listed(redis, models):
    rows = {row["version"]: row for row in json.loads(models("--json").stdout)}
    marks = {name: (row["status"], row["serving"], row["pinned"]) for name, row in rows.items()}
    assert marks[PROMOTED] == ("promoted", True, False)
    assert marks[REJECTED] == ("rejected", False, False)
    assert marks["shipped-2011"] == ("shipped", True, True)
    assert rows[PROMOTED]["trained_through"] == "2022-12-30T23:59:59Z"
    assert (rows[REJECTED]["rival"], rows[REJECTED]["score"]["ratios"]["22"]) == (PROMOTED, 1.01)


def test_the_registry_serves_the_forecasts_that_it_did(redis):
    assert_serves(workers_source(redis), tiny=PROMOTED, hybrid="shipped-2011")


def test_the_registry_can_be_changed_and_keeps_its_version_count(redis, models):
    models("pin", "v2", "--model", "tiny")
    assert_serves(workers_source(redis), tiny=REJECTED)
    lineage = Registry(redis, "").read().resolver.lineages[TINY]
    assert lineage.next_name(b"").startswith("v3-")
    assert lineage.history_through == parse_time("2023-06-30")


def test_what_a_replay_retrained_serves_the_forecasts_that_it_did():
    need_torch()
    retraining = Retraining(load_settings(SETTINGS), lambda _: None)
    retraining.restore((SAMPLE / "retraining.msgpack").read_bytes())
    assert_serves(retraining, tiny=PROMOTED)
    assert not retraining.due(parse_time("2029-12-31"))


@pytest.mark.parametrize(
    ("stored", "problem"),
    [
        (f'{{"format": {FORMAT + 1}, "versions": "unlike ours"}}', "upgrade volstream"),
        (f'{{"format": {FORMAT + 1}}}', "upgrade volstream"),
        (f'{{"format": {FORMAT}, "versions": "unlike ours"}}', "are damaged"),
        ("{}", "are damaged"),
    ],
)
def test_a_newer_format_is_distinguished_from_damage_and_neither_is_overwritten(
    redis, models, caplog, stored, problem
):
    redis.hset("networks", "lineage/1d/tiny", stored)
    before = redis.hgetall("networks")
    with caplog.at_level(logging.WARNING):
        served = workers_source(redis).serving(*TINY, FOREVER)
    assert problem in caplog.text
    assert served.version in [vintage.version for vintage in Lineage().vintages()]
    models("unpin", "--model", "tiny", code=2)
    assert redis.hgetall("networks") == before
