"""Exact simulation of the models: true fractional noise, with no factors standing in for it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from volmodels.model import Floats
from volmodels.stochastic.fractional import exact_noise
from volmodels.stochastic.models import PUBLISHED_BARS_A_YEAR


class Simulated(NamedTuple):
    x: Floats  # the hidden process, in force during each bar
    returns: Floats


def simulate_published(
    bars: int,
    random: np.random.Generator,
    *,
    start: float,
    reversion: float,
    vol_of_vol: float,
    hurst: float,
    drift: float,
) -> Simulated:
    """x' = x - αx dt + β ΔB^H, and the log return is (μ - x²/2)dt + x √dt ε."""
    dt = 1 / PUBLISHED_BARS_A_YEAR
    noise = vol_of_vol * dt**hurst * exact_noise(hurst, bars, random)
    x = _revert(np.r_[start, noise[:-1]], reversion * dt)
    return Simulated(x, (drift - x**2 / 2) * dt + x * math.sqrt(dt) * random.standard_normal(bars))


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
    settling = math.ceil(5 / reversion)
    noise = vol_of_vol * exact_noise(hurst, settling + bars, random)
    x = level + _revert(noise, reversion)[settling:]
    z = random.standard_t(degrees_of_freedom, bars) * math.sqrt(1 - 2 / degrees_of_freedom)
    return Simulated(x, np.exp(x / 2) * z)


def _revert(shocks: Floats, rate: float) -> Floats:
    path: Floats = lfilter([1.0], [1.0, rate - 1], shocks)
    return path
