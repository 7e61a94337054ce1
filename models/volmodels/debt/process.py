"""What the processes of the live scenarios share. Time is counted in months from today."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from volmodels.debt.market import RiskFactor
from volmodels.model import Floats

MIN_MONTHS = 12
_VARIANCE_HALF_LIFE_MONTHS = 3  # of the gap between today's variance and its long-run level


class Steps(NamedTuple):
    """The rest of the valuation's month, and then whole months."""

    lengths: Floats

    @property
    def ends(self) -> Floats:
        return np.cumsum(self.lengths)

    @property
    def middles(self) -> Floats:
        return self.ends - self.lengths / 2

    def variances(self, now: float, long_run: float) -> Floats:
        """The integral, over each step, of a monthly variance that decays to its long-run level."""
        speed = math.log(2) / _VARIANCE_HALF_LIFE_MONTHS
        total = long_run * self.ends - (now - long_run) * np.expm1(-speed * self.ends) / speed
        steps: Floats = np.maximum(np.diff(total, prepend=0.0), 0.0)
        return steps


class Shocks(NamedTuple):
    """Of one step: (shocks, paths)."""

    ends: Floats  # of variance 1: they move the end
    bridges: Floats  # of variance 1/12: they move the average away from the ends' midpoint


class Process(Protocol):
    """Simulates some risk factors, from as many shocks as it has rows of innovations."""

    factors: Sequence[RiskFactor]
    innovations: Floats  # past shocks: (shocks, months of the sample), NaN where unknown

    def start(self, errors: Floats) -> None:
        """Begins the paths. `errors` are standard normal, for uncertain parameters."""

    def step(self, row: int, shocks: Shocks, average: Floats, end: Floats) -> None:
        """Writes the step's `average`, and moves `end` on from the last step: (factors, paths)."""
