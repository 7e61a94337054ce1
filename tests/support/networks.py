"""Series and weights for the tests of networks."""

from importlib.util import find_spec

import numpy as np

from tests.support.needs import missing
from volmodels.model import Bar
from volstream.messages.price import Price
from volstream.times import DAY


def need_torch():
    if find_spec("torch") is None:
        missing("needs torch: pip install '.[train]'")


def weekdays(count, start="2020-01-01"):
    return np.busday_offset(start, np.arange(count), roll="forward")


def bars_of(changes, start="2020-01-01"):
    ends = (weekdays(len(changes), start).astype(int) + 1) * DAY
    return [Bar(int(end), float(change)) for end, change in zip(ends, changes, strict=True)]


def prices_of(markets, start="2020-01-01"):
    """Closes, day by day, from (symbol, day) returns."""
    closes = 100 * np.exp(np.cumsum(markets, axis=1))
    return [
        Price(f"S{number}", str(day), close=float(close))
        for day, row in zip(weekdays(closes.shape[1], start), closes.T, strict=True)
        for number, close in enumerate(row)
    ]


def steady(*shape, seed=0):
    """Constant volatility, which the shipped network does not expect and a challenger learns."""
    return np.random.default_rng(seed).normal(0, 0.01, shape)


def stormy(*shape, seed=1):
    """Long swings of volatility, which punish whatever was learned from `steady`."""
    return steady(*shape, seed=seed) * np.exp(np.sin(np.arange(shape[-1]) / 25))


def random_weights(description, inputs, seed=0):
    """The torch members, untrained and shaken so that no parameter is at a neutral value."""
    need_torch()
    import torch

    from volmodels.neural.fitting import repeatable
    from volmodels.neural.networks import Network, export
    from volmodels.neural.weights import Weights

    with repeatable(seed), torch.no_grad():
        members = [Network(description, inputs, 5).eval() for _ in range(description.members)]
        for member in members:
            for values in member.state_dict().values():
                if values.is_floating_point():
                    values += 0.05 * torch.randn_like(values)
    center, spread = np.full(inputs, 0.25, np.float32), np.full(inputs, 2, np.float32)
    return members, Weights(description, center, spread, export(members))
