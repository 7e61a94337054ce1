"""How often a correct model's CaR is exceeded in a backtest whose windows overlap."""

import numpy as np

from volmodels.model import Floats

_HISTORIES = 4000


def exceedance_range(valuations: int, exposures: Floats, level: float) -> tuple[float, float]:
    """The range that holds the share of exceedances in 90% of histories, if the model is correct.

    The valuations are a month apart. The cost is linear in a random walk: `exposures` are its
    weights on the shock of each month after a valuation.
    """
    generator = np.random.default_rng(0)
    shocks = generator.standard_normal((_HISTORIES, valuations + len(exposures) - 1))
    costs = sum(weight * shocks[:, lag : lag + valuations] for lag, weight in enumerate(exposures))
    shares = np.mean(costs > np.quantile(costs, level), axis=1)
    low, high = np.quantile(shares, [0.05, 0.95])
    return float(low), float(high)
