"""Exact simulation of the stochastic volatility model of Quirós (2021)."""

import math

import numpy as np
from scipy.signal import lfilter

from studies.sv_simulation import Simulated, exact_noise
from volmodels.stochastic.models import PUBLISHED_BARS_A_YEAR


def simulate_published(bars, random, *, start, reversion, vol_of_vol, hurst, drift):
    """x' = x - αx dt + β ΔB^H, and the log return is (μ - x²/2)dt + x √dt ε."""
    dt = 1 / PUBLISHED_BARS_A_YEAR
    noise = vol_of_vol * dt**hurst * exact_noise(hurst, bars, random)
    x = lfilter([1.0], [1.0, reversion * dt - 1], np.r_[start, noise[:-1]])
    return Simulated(x, (drift - x**2 / 2) * dt + x * math.sqrt(dt) * random.standard_normal(bars))
