"""Networks of format 2 must serve in every later release. The sample is never rewritten."""

import json
from pathlib import Path

import pytest

from deploy.local.redis_server import RedisServer
from tests.support.networks import need_torch
from tests.volstream.training.make_sample import next_adaptation, served
from volstream.settings.connections import RedisSettings
from volstream.settings.loading import load_settings
from volstream.state.connection import connect
from volstream.training.registry import Registry, RegistryArtifacts
from volstream.training.retraining import Retraining

SAMPLE = Path(__file__).with_name("format-2")
SETTINGS = load_settings(SAMPLE / "settings.toml")
EXPECTED = json.loads((SAMPLE / "figures.json").read_text())


@pytest.fixture(scope="module")
def redis(serve):
    folder = SAMPLE / "networks"
    files = (path for path in folder.rglob("*") if path.is_file())
    fields = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
    with serve(RedisServer) as server, connect(RedisSettings(server.url)) as redis:
        redis.hset("networks", mapping=fields)
        yield redis


def test_the_registry_serves_the_forecasts_that_it_did(redis):
    source = RegistryArtifacts(redis, "")
    source.refresh()
    assert served(SETTINGS, source) == pytest.approx(EXPECTED["registry"], rel=1e-4)


def test_an_adaptation_goes_on_from_its_stored_sums(redis):
    need_torch()
    score = next_adaptation(SETTINGS, Registry(redis, "").read().resolver)
    assert score == pytest.approx(EXPECTED["next round"], rel=1e-3)


def test_what_a_replay_retrained_serves_the_forecasts_that_it_did():
    need_torch()
    retraining = Retraining(SETTINGS, lambda _: None)
    retraining.restore((SAMPLE / "retraining.msgpack").read_bytes())
    assert served(SETTINGS, retraining) == pytest.approx(EXPECTED["retraining"], rel=1e-4)
