"""A bank of one-sided exponential kernels, and the features that the live model reads from it.

Each kernel is a Nadaraya-Watson mean over past bars, with weights exp(-age / width). It smooths
the size of returns, which one outlier moves less than their squares, and their signed trend.
"""

import numpy as np

from volmodels.compiled import compiled
from volmodels.model import Floats

WIDTHS = np.array([2.0, 8.0, 32.0, 128.0, 1024.0])  # in bars
_DECAYS = np.exp(-1 / WIDTHS)
_SHARES = np.array([0.05, 0.3, 0.35, 0.1, 0.2])  # of each width in the base size
_VARIANCE_PER_SIZE_SQUARED = 1.7  # π/2 for normal returns; more for fat tails
_FEATURE_LIMIT = 4.0

# The rows of a bank: kernel-weighted sums of 1, the size, the return and its square.
WEIGHT, SIZE, TREND, SQUARE = range(4)

FEATURES = (
    "constant",
    *("size 2", "size 8", "size 128", "size 1024"),
    *("trend 2", "trend 8", "trend 32"),
    *("|trend| 8", "|trend| 32", "|trend| 128"),
)


def empty_bank() -> Floats:
    return np.zeros((4, len(WIDTHS)))


@compiled()
def add_bar(bank: Floats, change: float, size: float, features: Floats) -> float:
    """Add a bar, write `FEATURES`, and return the base variance that they adjust.

    The features have no unit and are usually near zero. The first bar's size must not be zero.
    """
    base = 0.0
    for j in range(len(WIDTHS)):
        bank[WEIGHT, j] = _DECAYS[j] * bank[WEIGHT, j] + 1.0
        bank[SIZE, j] = _DECAYS[j] * bank[SIZE, j] + size
        bank[TREND, j] = _DECAYS[j] * bank[TREND, j] + change
        bank[SQUARE, j] = _DECAYS[j] * bank[SQUARE, j] + change * change
        base += _SHARES[j] * bank[SIZE, j] / bank[WEIGHT, j]

    features[0] = 1.0
    # The middle width is left out: given the base, the other four determine it.
    for position, j in enumerate((0, 1, 3, 4)):
        features[1 + position] = min(bank[SIZE, j] / bank[WEIGHT, j] / base - 1.0, _FEATURE_LIMIT)
    for j in range(4):
        trend = bank[TREND, j] / np.sqrt(bank[WEIGHT, j]) / base
        trend = min(max(trend, -_FEATURE_LIMIT), _FEATURE_LIMIT)
        if j < 3:
            features[5 + j] = trend
        if j > 0:
            features[7 + j] = abs(trend) - 0.7  # less its mean for a random walk
    return float(_VARIANCE_PER_SIZE_SQUARED * base * base)
