"""Fractional Gaussian noise: a Markov approximation of fixed size.

The noise is a moving average of independent normals η. Its weights are close to a sum of
exponentials, so a few factors, all driven by the same η, can replace the whole past:

    y_k,t = φ_k y_k,t-1 + η_t          noise_t = Σ_k c_k(H) y_k,t

The first factor has φ = 0: it is η itself, and needs no memory. Only the weights c depend on
the Hurst exponent H, so they are tabulated once.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from volmodels.model import Floats, Integers

# The table's rows. One of them is H = ½, where the approximation is exact.
HURST_GRID = np.linspace(0.02, 0.98, 49)


class Factors(NamedTuple):
    decays: Floats  # φ of each factor
    table: Floats  # c, by row of HURST_GRID and factor

    def stationary_covariance(self) -> Floats:
        return 1 / (1 - np.outer(self.decays, self.decays))


def factor_decays(count: int, memory_bars: int) -> Floats:
    # The second factor lasts about one bar: rough noise takes back most of a shock at once.
    return np.array([0.0, 0.02, *np.exp(-np.geomspace(0.5, 1 / memory_bars, count - 2))])


@cache
def fit_factors(count: int = 12, memory_bars: int = 30_000) -> Factors:
    """`count` factors, the slowest with a time constant of `memory_bars`.

    The fit is to the running sum of the weights, the response of fractional Brownian motion,
    in relative terms: rough noise has weights that almost cancel, and their remainder matters.
    """
    decays = factor_decays(count, memory_bars)
    lags = np.unique(np.geomspace(1, memory_bars, 120).astype(np.int64)) - 1
    responses = (1 - decays ** (lags[:, None] + 1)) / (1 - decays)
    emphasis = (lags + 1.0) ** -0.3
    rows = []
    for hurst in HURST_GRID:
        scale = emphasis / _motion_response(hurst, lags)
        rows.append(np.linalg.lstsq(responses * scale[:, None], emphasis)[0])
    # Rounded, so that the last digits of one machine's linear algebra do not reach forecasts.
    return Factors(decays, np.array(rows, np.float64).round(10))


def _motion_response(hurst: float, lags: Integers) -> Floats:
    """Running sums of the noise's minimum-phase weights, which come from its cepstrum."""
    half, exact_lags = 512, 64
    # The spectrum is ω^(1-2H) near zero. Take that out as fractional differencing, whose
    # weights are known, and what is left is smooth enough for a short transform.
    order = hurst - 0.5
    frequencies = np.linspace(0, np.pi, half + 1)[1:]
    smooth = np.log(_density(hurst, frequencies) * (2 * np.sin(frequencies / 2)) ** (2 * order))
    cepstrum = np.fft.irfft(np.r_[smooth[0], smooth])
    cepstrum[0] /= 2
    cepstrum[half:] = 0
    short_memory = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:exact_lags]
    steps = np.arange(1, lags[-1] + 1)
    integrated = np.r_[np.zeros(exact_lags), 1.0, np.cumprod(1 + order / steps)]
    response: Floats = integrated[lags[:, None] + exact_lags - np.arange(exact_lags)] @ short_memory
    return response


def _density(hurst: float, frequencies: Floats) -> Floats:
    """2π times the spectral density: a sum over aliases, with an integral for the far ones."""
    near, power = 4, 2 * hurst + 1
    aliases = np.abs(frequencies + 2 * np.pi * np.arange(-near, near + 1)[:, None]) ** -power
    edge = 2 * np.pi * (near + 0.5)
    far = ((edge + frequencies) ** (1 - power) + (edge - frequencies) ** (1 - power)) / (
        4 * np.pi * hurst
    )
    constant = 4 * math.sin(np.pi * hurst) * math.gamma(power)
    density: Floats = constant * np.sin(frequencies / 2) ** 2 * (aliases.sum(axis=0) + far)
    return density
