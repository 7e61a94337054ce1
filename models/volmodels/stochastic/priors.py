"""Truncated normal priors, and the unbounded coordinates in which algorithms move."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from volmodels.model import Floats


class Prior(NamedTuple):
    """A normal cut off at two bounds. With a deviation of zero, the parameter is fixed."""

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

    def to_logit(self, values: Floats) -> Floats:
        place = (values - self.lower) / (self.upper - self.lower)
        logits: Floats = logit(np.clip(place, 1e-12, 1 - 1e-12))
        return logits

    def from_logit(self, logits: Floats) -> Floats:
        values: Floats = self.lower + (self.upper - self.lower) * expit(logits)
        return values

    def log_density(self, logit: float) -> float:
        """Of the logit, but for a constant."""
        value = self.lower + (self.upper - self.lower) * expit(logit)
        jacobian = -abs(logit) - 2 * np.log1p(np.exp(-abs(logit)))
        return float(jacobian - ((value - self.mean) / self.deviation) ** 2 / 2)
