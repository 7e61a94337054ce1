"""Two-sided Nadaraya-Watson means, with weights exp(-(distance / width)^exponent).

Values have one row a point and one column a series. All columns share the weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from volmodels.errors import DataError
from volmodels.model import Floats

_CANDIDATES = 30
_WIDEST_IN_BARS = 3000
_NEGLIGIBLE_LOG_WEIGHT = 37  # below the precision of a double
_DISTANCES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class TimeSmoother:
    """Over evenly spaced bars, by FFT: O(N log N). Widths are in bars."""

    exponent: float

    def widths(self) -> Floats:
        return np.geomspace(1, _WIDEST_IN_BARS, _CANDIDATES)

    def mean(self, values: Floats, width: float, leave_out: bool = False) -> Floats:
        reach = int(min(width * _NEGLIGIBLE_LOG_WEIGHT ** (1 / self.exponent), len(values) - 1))
        weights = np.exp(-((np.abs(np.arange(-reach, reach + 1)) / width) ** self.exponent))
        if leave_out:
            weights[reach] = 0
        with_ones = np.column_stack([values, np.ones(len(values))])
        sums = fftconvolve(with_ones, weights[:, None], mode="same", axes=0)
        return np.asarray(sums[:, :-1] / sums[:, -1:])


@dataclass(frozen=True)
class InputSmoother:
    """Over points anywhere in D dimensions: O(N²D). Widths are in the units of the inputs."""

    exponent: float
    inputs: Floats  # one row a point

    def widths(self) -> Floats:
        """From half the usual gap between neighbours to the extent of all the points."""
        distinct = np.unique(self.inputs, axis=0)
        if len(distinct) < 2:
            raise DataError("The inputs never change, so there is nothing to smooth over.")
        gaps = KDTree(distinct).query(distinct, k=2)[0][:, 1]
        extent = np.linalg.norm(np.ptp(distinct, axis=0))
        return np.asarray(np.geomspace(np.median(gaps) / 2, extent, _CANDIDATES))

    def mean(self, values: Floats, width: float, leave_out: bool = False) -> Floats:
        means = np.empty_like(values)
        step = max(_DISTANCES_AT_ONCE // len(values), 1)
        for start in range(0, len(values), step):
            rows = slice(start, start + step)
            with np.errstate(over="ignore"):  # to a weight of zero
                logs = -((cdist(self.inputs[rows], self.inputs) / width) ** self.exponent)
            if leave_out:
                np.fill_diagonal(logs[:, rows], -np.inf)
            # Relative to the nearest point, or an isolated point's weights would all underflow.
            logs -= logs.max(axis=1, keepdims=True)
            weights = np.exp(logs, where=logs > -_NEGLIGIBLE_LOG_WEIGHT, out=np.zeros_like(logs))
            means[rows] = weights @ values / weights.sum(axis=1, keepdims=True)
        return means


Smoother = TimeSmoother | InputSmoother


def best_width(smoother: Smoother, values: Floats) -> float:
    """The candidate with the least squared leave-one-out error, each column in its own units."""
    spreads = values.std(axis=0)
    scaled = (values - values.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    widths = smoother.widths()
    errors = [np.mean((scaled - smoother.mean(scaled, w, leave_out=True)) ** 2) for w in widths]
    return float(widths[np.argmin(errors)])
