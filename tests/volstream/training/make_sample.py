"""Writes a sample of today's format of networks, when a release has a new one.

    python -m tests.volstream.training.make_sample tests/volstream/training/format-N

The folder must already hold a `settings.toml`. From simulated series, `tiny` is trained whole and
`hybrid` is adapted. `networks/` is the registry's Redis hash, with a file for each field, and
`retraining.msgpack` is what `run --retrain --state` keeps.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from deploy.local.redis_server import RedisServer
from tests.support.engine import Driver, forecasts
from tests.support.networks import bars_of, prices_of, weekdays
from volstream.settings.connections import RedisSettings
from volstream.settings.loading import load_settings
from volstream.state.connection import connect
from volstream.times import parse_time
from volstream.training.registry import Registry, RegistryArtifacts
from volstream.training.retraining import Retraining
from volstream.training.rounds import run_round, training_tasks


def returns(days):
    """Made without a random generator, whose stream a later NumPy may change."""
    return 0.01 * np.sin(np.arange(6)[:, None] + np.arange(days) ** 2)


def histories(first, days):
    start = weekdays(first + 1)[-1]
    return {(f"S{n}", "1d"): bars_of(row[first:], start) for n, row in enumerate(returns(days))}


def served(settings, source):
    """Each network's version and 22-bar forecast, some bars after the end of its training."""
    prices = prices_of(returns(600)[:1])
    messages = Driver(settings, artifacts=source).feed(prices, parse_time("2025-01-01"))
    models = forecasts(messages)[-1].models
    return {f"{name} {it.details['version']}": it.volatility[22] for name, it in models.items()}


def next_adaptation(settings, resolver):
    """The first bars are gone by then, so this round's score needs the stored sums."""
    tasks = training_tasks(settings, histories(300, 700))
    (task,) = (task for task in tasks if task.slot.model == "hybrid")
    score = run_round(task, resolver, settings).version.score
    return {"bars": score.bars} | {str(horizon): ratio for horizon, ratio in score.ratios.items()}


def write_sample(sample, redis):
    settings, registry = load_settings(sample / "settings.toml"), Registry(redis, "")
    for task in training_tasks(settings, histories(0, 500)):
        seen = registry.read()
        outcome = run_round(task, seen.resolver, settings)
        assert outcome.version.status == "promoted", outcome.message
        registry.replace(seen, task.slot, outcome.lineage, outcome.payload)
    for field, value in redis.hgetall("networks").items():
        file = sample / "networks" / field.decode()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(value)
    source = RegistryArtifacts(redis, "")
    source.refresh()

    retraining = Retraining(settings, print)
    retraining.before(parse_time("2021-12-01"), histories(0, 500))
    (sample / "retraining.msgpack").write_bytes(retraining.save())
    figures = {
        "registry": served(settings, source),
        "retraining": served(settings, retraining),
        "next round": next_adaptation(settings, registry.read().resolver),
    }
    (sample / "figures.json").write_text(json.dumps(figures, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        server = RedisServer(Path(folder))
        server.start()
        try:
            write_sample(Path(sys.argv[1]), connect(RedisSettings(server.url)))
        finally:
            server.stop()
