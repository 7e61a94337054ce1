"""What the studies of networks share: training on squared error, as the theses do."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.model import Bar, Environment
from volmodels.neural.fitting import repeatable
from volmodels.neural.live import HybridSpec
from volmodels.neural.networks import Network
from volstream.times import DAY
from volstream.training.shipped import shipped_artifacts

ADAM = partial(torch.optim.Adam, fused=True)


class TrainingConfig(NamedTuple):
    optimizer: Callable
    rate: float
    batch: int
    epochs: int
    patience: int | None = None  # epochs without a better validation loss; None trains to the end
    shuffle: bool = True


def windows(rows, length):
    """(bar, step, input): the rows up to each bar, with zeros before the first."""
    padded = np.vstack([np.zeros((length - 1, rows.shape[1])), rows])
    views = sliding_window_view(padded, length, axis=0).swapaxes(1, 2)
    return torch.tensor(np.ascontiguousarray(views), dtype=torch.float32)


def train(description, config, inputs, targets, training, validation, seed):
    """`training` and `validation` are positions in `inputs` and `targets`."""
    targets, training = torch.tensor(targets, dtype=torch.float32), torch.tensor(training)
    training = training[len(training) % config.batch :]  # whole batches only
    with repeatable(seed):
        network = Network(description, inputs.shape[2], 1)
        optimizer = config.optimizer(network.parameters(), config.rate)
        best_loss, best_epoch, best = math.inf, 0, network
        for epoch in range(config.epochs):
            order = training[torch.randperm(len(training))] if config.shuffle else training
            _epoch(network.train(), optimizer, inputs, targets, order.split(config.batch))
            if config.patience is None:
                continue
            errors = predict(network, inputs[validation]) - targets[validation].numpy()
            if (loss := np.mean(errors**2)) < best_loss:
                best_loss, best_epoch, best = loss, epoch, copy.deepcopy(network)
            elif epoch - best_epoch >= config.patience:
                break
    return best


def predict(network, inputs):
    """For each window; or for each step of a stateful network's one sequence."""
    with torch.no_grad():
        return network.eval()(inputs).flatten().numpy()


def _epoch(network, optimizer, inputs, targets, batches):
    states = [None] * len(network.stack)
    for batch in batches:
        outputs = network(inputs[batch], states if network.description.stateful else None)
        states = [state and tuple(part.detach() for part in state) for state in states]
        optimizer.zero_grad()
        ((outputs.flatten() - targets[batch].flatten()) ** 2).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()


def read_dated(path):
    return pd.read_csv(path, index_col="date", parse_dates=True)


def hybrid_variances(returns):
    """At each date, the next bar's variance from the shipped network; NaN before 2012."""
    model = HybridSpec().build(Environment(name="hybrid", seed=0, artifacts=shipped_artifacts()))
    ends = returns.index.to_numpy("datetime64[us]").astype(np.int64) + DAY
    variances = []
    for end, change in zip(ends.tolist(), returns, strict=True):
        model.update(Bar(end, change))
        forecast = model.forecast(np.array([1]))
        variances.append(math.nan if forecast is None else forecast[0])
    return np.array(variances)
