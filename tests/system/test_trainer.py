"""The trainer, the registry and running workers, on real Kafka and Redis."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from deploy.local.monitoring import fetch
from deploy.local.server import Server, free_port, listens
from tests.support.networks import need_torch, prices_of, steady, stormy
from tests.support.pipeline import wait_until
from volmodels.neural.champion_challenger import ChallengerScore
from volstream.settings.connections import RedisSettings
from volstream.state.connection import connect
from volstream.training.lineage import FOREVER, FORMAT, Lineage, Slot, Version
from volstream.training.registry import Registry, RegistryArtifacts
from volstream.training.shipped import end_of_year, shipped_artifacts

SLOT = Slot("hybrid", "1d")
SYMBOLS = 6


def trainer(pipeline, name, *options, is_ready=lambda: True):
    command = [sys.executable, "-m", "volstream", "trainer", *options]
    return Server(command, pipeline.folder / f"{name}.log", is_ready, os.environ | pipeline.env)


def test_versions_are_promoted_and_rolled_back_under_running_workers(pipeline, volstream):
    need_torch()
    pipeline.configure(
        '[defaults]\nmodels = ["hybrid"]\n[trainer]\nevery_seconds = 1\n'
        '[models.slow]\nkind = "hybrid"\nmembers = 16'
    )
    prices = prices_of(np.hstack([steady(SYMBOLS, 510), stormy(SYMBOLS, 120)]))
    redis, registry = pipeline.connect(), Registry(pipeline.connect(), pipeline.prefix)
    workers = [pipeline.worker(ready=False) for _ in range(2)]
    for worker in workers:
        worker.wait_until_ready()

    def flow(first_day, last_day):
        pipeline.publish(prices[first_day * SYMBOLS : last_day * SYMBOLS])
        pipeline.drain()

    def versions():
        return registry.read().resolver.lineages.get(SLOT, Lineage()).versions

    # A trainer that is killed in its round leaves only its lease, which is let run out.
    flow(0, 500)
    with trainer(pipeline, "killed", "--once", "--models", "slow") as killed:
        wait_until(lambda: redis.exists(f"{registry.key}:lease"), "the lease")
        killed.stop(signal.SIGKILL)
    assert not redis.exists(registry.key)
    assert redis.pexpire(f"{registry.key}:lease", 100, lt=True)

    # Two at once: one promotes, and the other finds nothing left to do.
    command = [sys.executable, "-m", "volstream", "trainer", "--once"]
    options = {"env": os.environ | pipeline.env, "stderr": subprocess.PIPE, "text": True}
    both = [subprocess.Popen(command, **options) for _ in range(2)]
    said = "".join(process.communicate()[1] for process in both)
    assert [process.returncode for process in both] == [0, 0], said
    assert said.count("promoted") == said.count("0 of the 60 new bars") == 1
    (winner,) = versions()

    assert "promoted, serving" in volstream("models", "list", env=pipeline.env).stdout

    # The market changes, so what was learned of the old one does harm.
    flow(500, 620)
    port = free_port()
    with trainer(pipeline, "scheduled", "--port", str(port), is_ready=lambda: listens(port)):
        rejected = 'volstream_trainer_rounds_total{bar="1d",model="hybrid",outcome="rejected"} 1.0'

        def metrics():
            return fetch(f"http://127.0.0.1:{port}/metrics").decode()

        wait_until(lambda: rejected in metrics(), "a rejection")
        wait_until(lambda: 'version="shipped-2011"} 1.0' in metrics(), "the shipped weights")
        assert 'volstream_trainer_rollbacks_total{bar="1d",model="hybrid"} 1.0' in metrics()
        assert "volstream_network_age_seconds{" in metrics()
    assert [version.status for version in versions()] == ["withdrawn", "rejected"]
    flow(620, 630)

    forecasts = pipeline.messages("forecasts.volatility", 629 * SYMBOLS)
    expected = ["shipped-2011"] * 480 + [winner.name] * 120 + ["shipped-2011"] * 10
    for number in range(SYMBOLS):
        own = [message for message in forecasts if message["symbol"] == f"S{number}"][19:]
        assert [message["models"]["hybrid"]["details"]["version"] for message in own] == expected
    assert all(worker.running for worker in workers)


@pytest.fixture
def stocked(redis_server, request):
    """A registry with two promoted versions, and the environment that leads to it."""
    redis, prefix = connect(RedisSettings(redis_server.url)), request.node.name[-40:]
    registry, lineage = Registry(redis, prefix), Lineage()
    vintage = shipped_artifacts().vintages[0]
    for year in (2024, 2025):
        version = Version(
            name=lineage.next_name(vintage.payload),
            trained_through=end_of_year(year),
            status="promoted",
            rival="garch",
            score=ChallengerScore({1: 0.99, 5: 0.98, 22: 0.97}, 0.02, 2.5, 8, 250),
        )
        lineage = lineage.with_version(version)
        assert registry.replace(registry.read(), SLOT, lineage, vintage.payload)
    env = {"VOLSTREAM_REDIS": redis_server.url, "VOLSTREAM_PREFIX": prefix}
    return redis, registry, lineage, env


def served(redis, env):
    source = RegistryArtifacts(redis, env["VOLSTREAM_PREFIX"])
    source.refresh()
    return source.serving(*SLOT, FOREVER).version


def test_a_worker_sees_a_write_as_soon_as_it_has_returned(stocked):
    redis, registry, lineage, env = stocked
    source = RegistryArtifacts(redis, env["VOLSTREAM_PREFIX"])
    for version in (each.name for each in lineage.versions):
        source.refresh()
        assert registry.replace(registry.read(), SLOT, lineage.pinned_to(version))
        source.refresh()
        assert source.serving(*SLOT, FOREVER).version == version


def test_a_write_based_on_an_outdated_snapshot_is_refused(stocked):
    redis, registry, lineage, _ = stocked
    seen = registry.read()
    assert registry.replace(seen, SLOT, lineage.pinned_to("v1"))
    before = redis.hgetall(registry.key)
    late = lineage.with_version(replace(lineage.versions[0], name="v3-late"))
    assert not registry.replace(seen, SLOT, late, b"weights")
    assert redis.hgetall(registry.key) == before


def test_weights_are_deleted_with_their_version(stocked):
    redis, registry, lineage, _ = stocked
    for number in range(25):
        lineage = lineage.with_version(replace(lineage.versions[0], name=f"v{number}-next"))
        assert registry.replace(registry.read(), SLOT, lineage, b"weights")
    assert sum(field.startswith(b"weights/") for field in redis.hkeys(registry.key)) == 10


def test_damage_in_the_registry_leaves_an_older_version_serving(stocked, volstream):
    redis, registry, lineage, env = stocked
    older, newer = (version.name for version in lineage.versions)
    redis.hset(registry.key, f"weights/{newer}", b"damaged")
    assert served(redis, env) == older
    assert "damaged" in volstream("models", "pin", "v2", env=env, code=2).stderr
    redis.hset(registry.key, "lineage/1d/hybrid", f'{{"format": {FORMAT + 1}}}')
    assert served(redis, env) == "shipped-2011"


def test_versions_are_listed_pinned_and_rolled_back(stocked, volstream):
    redis, _, lineage, env = stocked
    older, newer = (version.name for version in lineage.versions)
    volstream("models", "pin", "v1", env=env)
    assert served(redis, env) == older
    assert "is pinned" in volstream("models", "rollback", env=env, code=2).stderr
    volstream("models", "unpin", env=env)
    assert served(redis, env) == newer
    volstream("models", "rollback", env=env)
    rows = json.loads(volstream("models", "--json", env=env).stdout)
    assert [(row["version"], row["status"], row["serving"]) for row in rows[:3]] == [
        (newer, "withdrawn", False),
        (older, "promoted", True),
        ("shipped-2011", "shipped", False),
    ]
    assert rows[1]["score"]["ratios"]["22"] == 0.97
