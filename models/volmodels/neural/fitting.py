"""Trains networks on QLIKE. The same samples and seed give the same weights."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from volmodels.elementary import Singles
from volmodels.errors import DataError
from volmodels.neural.description import NetworkDescription
from volmodels.neural.layers import KNOTS, standardize
from volmodels.neural.networks import Network, export
from volmodels.neural.samples import Samples
from volmodels.neural.weights import Weights

_RUNS, _RUN_BARS, _BURN_IN_BARS = 64, 80, 16  # a stateful network's batch
_WINDOWS = 256  # a stateless network's batch
_SCRATCH_RATE, _TUNING_RATE, _WEIGHT_DECAY = 6e-3, 6e-4, 2.0
_SCRATCH_PASSES, _TUNING_PASSES, _FEWEST_STEPS = 15, 4, 20
_KNOT_IMPORTANCE = torch.tensor([2.0, 1.0, 0.7, 0.15, 0.05])
_LARGEST_LOG_RATIO = math.log(100)


def fit(
    description: NetworkDescription,
    samples: Samples,
    steps: int,
    seed: int,
    start: Weights | None = None,
) -> Weights:
    """Train from scratch, or fine-tune `start` and keep its scaler.

    A small sample gets fewer than `steps` steps, since more passes over it would overfit.
    """
    if not samples.draw_weights.any():
        raise DataError("No series is long enough to train on.")
    batch_bars = _RUNS * (_RUN_BARS - _BURN_IN_BARS) if description.stateful else _WINDOWS
    passes, usable = _TUNING_PASSES if start else _SCRATCH_PASSES, (samples.draw_weights > 0).sum()
    steps = min(steps, max(int(passes * usable) // batch_bars, _FEWEST_STEPS))
    center, spread = (start.center, start.spread) if start else _scaler(samples)
    rows = standardize(samples.rows, np.array([center, spread], float))[0]
    inputs = torch.tensor(rows, dtype=torch.float32)
    members = []
    for member in range(description.members):
        random = np.random.default_rng([seed, member])
        with repeatable(int(random.integers(2**31))):
            network = Network(description, len(center), len(KNOTS))
            if start:
                network.load_member(start.parameters, member)
            else:
                _zero_output_layers(network)
            rate = _TUNING_RATE if start else _SCRATCH_RATE
            optimizer = _optimizer(network)
            for step, bars in enumerate(_batches(description, samples, steps, random)):
                for group in optimizer.param_groups:
                    group["lr"] = rate * min((step + 1) / 10, 1 - step / steps)
                optimizer.zero_grad()
                _loss(network, inputs, samples, bars).backward()  # type: ignore[no-untyped-call]
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimizer.step()
        members.append(network)
    return Weights(description, center, spread, export(members))


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """One thread, since sums split among threads round differently, and a private seed."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _scaler(samples: Samples) -> tuple[Singles, Singles]:
    rows = np.ma.masked_invalid(samples.rows[samples.draw_weights > 0][::3])
    center, spread = rows.mean(axis=0).filled(0), rows.std(axis=0).filled(0)
    # An input that never varied in training gets a huge spread, so that it has no effect later.
    return center.astype(np.float32), np.where(spread > 1e-6, spread, 1e6).astype(np.float32)


def _zero_output_layers(network: Network) -> None:
    """With outputs of zero the forecast is the scale, and training learns what to add to it."""
    for layer in (network.output, network.skip):
        if layer is not None:
            torch.nn.init.zeros_(layer.weight)
            torch.nn.init.zeros_(layer.bias)


def _optimizer(network: Network) -> torch.optim.Optimizer:
    """Strong weight decay, as the data hold few crises; none for GDN, where zero is not neutral."""
    groups = [
        {"params": [parameter], "weight_decay": 0.0 if name.startswith("gdn") else _WEIGHT_DECAY}
        for name, parameter in network.named_parameters()
    ]
    return torch.optim.AdamW(groups)


def _batches(
    description: NetworkDescription, samples: Samples, steps: int, random: np.random.Generator
) -> Iterator[Tensor]:
    """Positions (batch, step) of runs of bars that end on a randomly drawn one."""
    size, length = (_RUNS, _RUN_BARS) if description.stateful else (_WINDOWS, description.window)
    draw_weights = samples.draw_weights / samples.draw_weights.sum()
    for ends in random.choice(len(draw_weights), (steps, size), p=draw_weights):
        yield torch.from_numpy((ends[:, None] + np.arange(1 - length, 1)).clip(0))


def _loss(network: Network, inputs: Tensor, samples: Samples, bars: Tensor) -> Tensor:
    """QLIKE up to a constant; beyond 100 times the forecast it grows only logarithmically."""
    scored = slice(_BURN_IN_BARS if network.description.stateful else -1, None)
    outputs = network(functional.embedding(bars, inputs))[:, scored]
    outcomes = functional.embedding(bars[:, scored], torch.from_numpy(samples.outcomes))
    weights = functional.embedding(bars[:, scored], torch.from_numpy(samples.weights))
    log_ratio = (outcomes + 1e-12).log() - outputs
    capped = log_ratio.clamp(max=_LARGEST_LOG_RATIO)
    losses: Tensor = capped.exp() * (1 + log_ratio - capped) + outputs
    return (losses * weights * _KNOT_IMPORTANCE).mean()
