"""Exact simulation of the log-variance model: true fractional noise, not its approximation."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from volmodels.model import Floats
from volmodels.stochastic.fractional import exact_noise


class Simulated(NamedTuple):
    x: Floats  # the hidden process, in force during each bar
    returns: Floats


def simulate_log_variance(
    bars: int,
    random: np.random.Generator,
    *,
    level: float,
    reversion: float,
    vol_of_vol: float,
    hurst: float,
    degrees_of_freedom: float,
) -> Simulated:
    """A stationary log variance with Student's t returns, and no leverage."""
    burn_in = math.ceil(5 / reversion)
    noise = vol_of_vol * exact_noise(hurst, burn_in + bars, random)
    x = level + lfilter([1.0], [1.0, reversion - 1], noise)[burn_in:]
    z = random.standard_t(degrees_of_freedom, bars) * math.sqrt(1 - 2 / degrees_of_freedom)
    return Simulated(x, np.exp(x / 2) * z)
