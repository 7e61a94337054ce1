"""`sv`: long-memory stochastic volatility, whose parameters are learned as prices arrive."""

import math
from typing import Any

import msgspec

from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.stochastic.cloud import Cloud
from volmodels.stochastic.gaussian import RANGE_OFFSET, REALIZED_OFFSET

_WARM_UP_MOVES = 10
_BAND = 1.6449  # standard deviations either side, for 90%
_STALE_AFTER_ZEROS = 20
_ACTIVITY_RATE = 0.02


class SvSpec(ModelSpec, frozen=True, kw_only=True):
    def build(self, environment: Environment) -> "StochasticVolatility":
        return StochasticVolatility(environment.seed)


class _Tally(msgspec.Struct):
    """What the model keeps beside its particles."""

    unit: float = 0.0  # the typical return when the filter started; zero until then
    moves: int = 0  # returns other than zero, while warming up
    squares: float = 0.0  # and the sum of their squares
    zeros: int = 0  # returns of zero in a row
    activity: float = 1.0  # the recent share of bars in which the price moved


class StochasticVolatility:
    def __init__(self, seed: int) -> None:
        self._cloud = Cloud(seed)
        self._tally = _Tally()

    def update(self, bar: Bar) -> None:
        tally = self._tally
        # A return of exactly zero has no place in a density: it would pull x down without end.
        # The filter describes the bars that move, and `activity` says how many do.
        tally.zeros = 0 if bar.change else tally.zeros + 1
        if tally.zeros > _STALE_AFTER_ZEROS:
            return
        tally.activity += _ACTIVITY_RATE * ((bar.change != 0) - tally.activity)
        if not tally.unit:
            self._warm_up(bar.change)
            return
        log_unit = 2 * math.log(tally.unit)
        if 0 < bar.realized_variance < math.inf:
            self._cloud.observe_measure(math.log(bar.realized_variance) - log_unit, REALIZED_OFFSET)
        elif 0 < bar.range_variance < math.inf:
            self._cloud.observe_measure(math.log(bar.range_variance) - log_unit, RANGE_OFFSET)
        self._cloud.close_bar(bar.change / tally.unit)

    def forecast(self, horizons: Integers) -> Floats | None:
        tally = self._tally
        if not tally.unit:
            return None
        return self._cloud.expected_variances(horizons) * (tally.unit**2 * tally.activity)

    def details(self) -> dict[str, Any] | None:
        tally = self._tally
        if not tally.unit:
            return None
        mean, deviation = self._cloud.log_variance()
        median = tally.unit * math.sqrt(tally.activity) * math.exp(mean / 2)
        width = math.exp(_BAND * deviation / 2)
        hurst, hurst_deviation = self._cloud.hurst()
        return {
            "volatility_low": median / width,
            "volatility_high": median * width,
            "hurst": hurst,
            "hurst_deviation": hurst_deviation,
            "effective_sample_size": self._cloud.effective_size,
        }

    def save(self) -> State:
        return {"tally": msgspec.structs.asdict(self._tally), "cloud": self._cloud.save()}

    def restore(self, state: State) -> None:
        self._tally = _Tally(**state["tally"])
        self._cloud.restore(state["cloud"])

    def _warm_up(self, change: float) -> None:
        tally = self._tally
        tally.moves += change != 0
        tally.squares += change * change
        if tally.moves >= _WARM_UP_MOVES and tally.squares > 0:
            tally.unit = math.sqrt(tally.squares / tally.moves)
            self._cloud.start()
