"""The best measure of a bar's variance, in the units of its squared close-to-close return."""

import math
from typing import Literal, TypeVar

from volmodels.compiled import inner
from volmodels.model import Bar, Floats, State

Source = Literal["realized", "range", "squared"]
_Range = TypeVar("_Range", float, Floats)

_SCALE_DECAY = 1 - 1 / 500  # the scale factor remembers about two years of daily bars
_PRIOR_BARS = 10.0  # the scale starts at 1, with the weight of this many bars
_LARGEST_JUMP = 25.0  # in the scale factor, a squared return is capped at 25 typical ones
_RETURN_SHARE = 0.1  # captures jumps between bars, which measures within a bar miss
_PARKINSON = 4 * math.log(2)


def parkinson_variance(high_low_range: _Range) -> _Range:
    """Parkinson's (1980) estimate of a bar's variance: range² / (4 ln 2).

    The range is ln(high / low), or high - low where returns are differences.
    """
    return high_low_range**2 / _PARKINSON


class VarianceMeasure:
    """Realized variance, else the high-low range, else the squared return.

    The first two miss overnight moves and include market noise, so each is scaled by the running
    ratio of squared returns to that measure. If a measure is missing or zero, as in the flat bars
    of old files, the next one is used.

    >>> measure = VarianceMeasure()
    >>> measure.update(Bar(time=0, change=0.5)), measure.source
    (0.25, 'squared')
    """

    def __init__(self) -> None:
        self.source: Source = "squared"  # of the last value
        # Exponentially weighted sums of bars, squared returns and the measure.
        self._realized = [0.0, 0.0, 0.0]
        self._range = [0.0, 0.0, 0.0]

    def update(self, bar: Bar) -> float:
        square = bar.change * bar.change
        self.source = "squared"
        value = square
        if 0 < bar.range_variance < 1e300:
            self.source = "range"
            value = _scaled(self._range, bar.range_variance, square)
        if 0 < bar.realized_variance < 1e300:
            self.source = "realized"
            value = _scaled(self._realized, bar.realized_variance, square)
        return value

    def save(self) -> State:
        return {"source": self.source, "realized": self._realized[:], "range": self._range[:]}

    def restore(self, state: State) -> None:
        self.source = state["source"]
        self._realized, self._range = list(state["realized"]), list(state["range"])


@inner()
def is_mostly_measured(measures: Floats) -> bool:
    """`measures` are NaN for the bars that have only their return."""
    measured = 0
    for t in range(len(measures)):
        measured += measures[t] >= 0
    return 2 * measured > len(measures)


@inner()
def capped_mean(variances: Floats) -> float:
    """The mean after capping each value at 50 times the plain mean."""
    plain = limited = 0.0
    for t in range(len(variances)):
        plain += variances[t]
    largest = 50 * plain / len(variances)
    for t in range(len(variances)):
        limited += min(variances[t], largest)
    return limited / len(variances)


def _scaled(sums: list[float], measure: float, square: float) -> float:
    bars, squares, measures = sums
    limit = _LARGEST_JUMP * (measure + (squares / bars if bars else square))
    sums[0] = bars = _SCALE_DECAY * bars + 1
    sums[1] = squares = _SCALE_DECAY * squares + (square if square < limit else limit)
    sums[2] = measures = _SCALE_DECAY * measures + measure
    scale = (bars * squares / measures + _PRIOR_BARS) / (bars + _PRIOR_BARS)
    return (1 - _RETURN_SHARE) * scale * measure + _RETURN_SHARE * square
