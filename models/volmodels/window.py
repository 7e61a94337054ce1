"""The last bars of a series, for the models that refit on a rolling window."""

import math

import numpy as np

from volmodels.compiled import brief
from volmodels.elementary import Singles
from volmodels.measures import VarianceMeasure
from volmodels.model import Bar, Floats, State
from volmodels.ring import Ring

FIRST_FORECAST = 20  # bars
LONGEST_WINDOW = 10_000
LONGEST_FLAT_RUN = 20
_LARGEST = 1e38  # about the largest number in single precision


def check_schedule(window: int, refit_every: int) -> None:
    if not 50 <= window <= LONGEST_WINDOW:
        raise ValueError(f"window must be from 50 to {LONGEST_WINDOW} bars, not {window}")
    if refit_every < 1:
        raise ValueError(f"refit_every must be at least 1 bar, not {refit_every}")


class RollingWindow:
    """A ring buffer of returns and measured variances, with the refit schedule.

    A halted price gives no information about later volatility. So zero returns are skipped
    before the first move, and after `LONGEST_FLAT_RUN` of them in a row.
    """

    def __init__(self, size: int, refit_every: int, seed: int, use_measures: bool) -> None:
        self.count = 0  # all the bars ever added
        self._use_ring(Ring(2, size))
        self.measure = math.nan  # of the last bar added
        self._size, self._refit_every, self._seed = size, refit_every, seed
        self._measures = VarianceMeasure() if use_measures else None
        self._flat_run = LONGEST_FLAT_RUN

    def push(self, bar: Bar) -> bool:
        """Add a bar. Returns False if it was skipped."""
        change = bar.change
        if change:
            self._flat_run = 0
        elif self._flat_run < LONGEST_FLAT_RUN:
            self._flat_run += 1
        else:
            return False
        count = self.count
        slot = count % self._size
        if (bar.realized_variance > 0.0 or bar.range_variance > 0.0) and self._measures:
            self.measure = self._measures.update(bar)
            self.sizes[slot] = min(math.sqrt(self.measure), _LARGEST)
        else:
            self.measure = self.sizes[slot] = math.nan
        is_usual = -_LARGEST < change < _LARGEST
        self.changes[slot] = change if is_usual else math.copysign(_LARGEST, change)
        self.count = self._ring.count = count + 1
        return True

    def refit_due(self) -> bool:
        """Every `refit_every` bars, offset by the seed; and every fifth bar until the 60th."""
        count = self.count
        is_due = not (count + self._seed) % self._refit_every
        return is_due if count >= 60 else count >= FIRST_FORECAST and (is_due or count % 5 == 0)

    def contents(self) -> tuple[Floats, Floats]:
        """The returns and the measured variances, oldest first."""
        bars = min(self.count, self._size)
        returns, measures = np.empty(bars), np.empty(bars)
        _copy_latest(self.changes, self.sizes, self.count, returns, measures)
        return returns, measures

    def save(self) -> State:
        return {
            "ring": self._ring,
            "flat_run": self._flat_run,
            "measures": self._measures.save() if self._measures else None,
        }

    def restore(self, state: State) -> None:
        self._use_ring(state["ring"])
        self._flat_run = state["flat_run"]
        if self._measures:
            self._measures.restore(state["measures"])

    def _use_ring(self, ring: Ring) -> None:
        self._ring = ring
        # A measure is kept as its square root, which has the range of a return, and is NaN for
        # a bar without one.
        self.changes, self.sizes = ring.values
        self.count = ring.count


@brief()
def _copy_latest(
    changes: Singles, sizes: Singles, count: int, returns: Floats, measures: Floats
) -> None:
    slot = (count - len(returns)) % len(changes)
    for t in range(len(returns)):
        size = np.float64(sizes[slot])
        returns[t], measures[t] = changes[slot], size * size
        slot = slot + 1 if slot + 1 < len(changes) else 0
