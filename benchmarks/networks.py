"""A bar through the default network beside torch, and the cost of one retraining.

python -m benchmarks.networks
"""

import resource
import time

import numpy as np
import torch
from msgspec.structs import replace

from benchmarks.harness import compare
from volmodels.model import Environment
from volmodels.neural.layers import KNOTS
from volmodels.neural.live import HybridSpec
from volmodels.neural.networks import Network
from volmodels.neural.serving import load
from volmodels.neural.simulation import simulate
from volstream.settings.schema import Settings
from volstream.training.lineage import VersionResolver
from volstream.training.rounds import run_round, training_tasks
from volstream.training.shipped import shipped_artifacts

SYMBOLS, BARS = 100, 2500


def markets(series):
    """Dated after the shipped weights, which are then the champion."""
    start = shipped_artifacts().vintages[0].trained_through
    return [
        [replace(bar, time=bar.time + start) for bar in bars] for bars in simulate(series, BARS, 1)
    ]


def serving():
    (bars,), horizons = markets(1), np.array([1, 5, 22])
    vintage = shipped_artifacts().vintages[0]
    weights = load(vintage.payload).weights
    description, inputs = weights.description, len(weights.center)
    members = [Network(description, inputs, len(KNOTS)).eval() for _ in range(description.members)]
    for number, member in enumerate(members):
        member.load_member(weights.parameters, number)

    def ours():
        environment = Environment(name="hybrid", seed=0, artifacts=shipped_artifacts())
        model = HybridSpec().build(environment)
        for bar in bars:
            model.update(bar)
            model.forecast(horizons)
        return len(bars)

    @torch.inference_mode()
    def peer():
        states = [[None] for _ in members]
        for row in torch.randn(500, 1, 1, inputs):
            torch.stack([m(row, state) for m, state in zip(members, states, strict=True)]).mean(0)
        return 500

    compare("A bar, with its inputs and forecast", ours, "torch, the network alone", peer)


def retraining():
    settings = Settings()
    histories = {(f"S{number}", "1d"): bars for number, bars in enumerate(markets(SYMBOLS))}
    started, cpu = time.perf_counter(), time.process_time()
    (task,) = training_tasks(settings, histories)
    outcome = run_round(task, VersionResolver({}, {}), settings)
    assert outcome.version, outcome.message
    print(
        f"Retraining on {SYMBOLS} symbols of {BARS:,} bars: {time.perf_counter() - started:.1f} s "
        f"({time.process_time() - cpu:.1f} s of CPU), "
        f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    serving()
    retraining()
