"""Truncated normal priors, and the unbounded coordinates in which algorithms move.

A parameter's *score* is the standard normal quantile of its rank under the prior. Scores have an
exactly normal prior, so Liu and West's normal kernel preserves it if the data are uninformative.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from volmodels.compiled import compiled
from volmodels.elementary import Singles, single
from volmodels.model import Floats

_WIDEST_SCORE, _POINTS = 8.0, 1025


class Prior(NamedTuple):
    """A normal truncated at two bounds. With a deviation of zero, the parameter is fixed."""

    mean: float
    deviation: float
    lower: float
    upper: float

    def quantile(self, shares: Floats) -> Floats:
        low, high = ndtr((np.array([self.lower, self.upper]) - self.mean) / self.deviation)
        values: Floats = self.mean + self.deviation * ndtri(low + (high - low) * shares)
        return values

    def sample(self, count: int) -> Floats:
        """Evenly spaced quantiles, which describe the prior without Monte Carlo error."""
        return self.quantile((np.arange(count) + 0.5) / count)

    def table(self) -> Floats:
        """The values at evenly spaced scores, for `values_of`."""
        # The upper half comes from the mirrored prior: ranks near 1 have too few digits.
        tail = ndtr(np.linspace(-_WIDEST_SCORE, 0, _POINTS // 2 + 1))
        mirrored = Prior(-self.mean, self.deviation, -self.upper, -self.lower)
        values = np.r_[self.quantile(tail), -mirrored.quantile(tail)[-2::-1]]
        return np.asarray(np.clip(values, self.lower, self.upper), np.float64)


@compiled(fastmath=True)
def values_of(tables: Singles, scores: Singles) -> Singles:
    """Parameters from their scores, both by [parameter, particle]."""
    values = np.empty_like(scores)
    per_score, last = single((_POINTS - 1) / (2 * _WIDEST_SCORE)), single(_POINTS - 1.001)
    for p in range(len(scores)):
        table = tables[p]
        for i in range(scores.shape[1]):
            place = min(max((scores[p, i] + single(_WIDEST_SCORE)) * per_score, single(0)), last)
            below = np.uint32(place)
            values[p, i] = table[below] + (place - single(below)) * (
                table[below + 1] - table[below]
            )
    return values
