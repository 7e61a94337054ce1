"""Exact simulation of the log-variance model: true fractional noise, not its approximation."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from volmodels.model import Floats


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


def autocovariance(hurst: float, lags: int) -> Floats:
    """Of noise with unit variance, at lags 0 to `lags`."""
    power = np.abs(np.arange(-1.0, lags + 2)) ** (2 * hurst)
    covariance: Floats = np.diff(power, 2) / 2
    return covariance


def exact_noise(hurst: float, length: int, random: np.random.Generator) -> Floats:
    """One path with unit variance, by the circulant embedding of Davies and Harte."""
    white = np.fft.rfft(random.standard_normal(2 * length))
    return np.fft.irfft(np.sqrt(_spectrum(hurst, length)) * white)[:length]


def _spectrum(hurst: float, lags: int) -> Floats:
    covariance = autocovariance(hurst, lags)
    return np.maximum(np.fft.rfft(np.r_[covariance, covariance[-2:0:-1]]).real, 0)
