"""`sv`: long-memory stochastic volatility, whose parameters are learned as prices arrive."""

import math
from typing import Any

import msgspec

from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.stochastic.cloud import Cloud

_WARM_UP_MOVES = 10
_BAND = 1.6449  # standard deviations either side, for 90%
_STALE_AFTER_ZEROS = 20
_ACTIVITY_RATE = 0.02

# A break, such as the end of a peg, is beyond what the filter can follow: it starts again.
# Three returns of 8σ in a row make one, or six of 5σ; a bad print and its undoing do not.
_ORDINARY_SIGMAS, _MOST_SIGMAS, _STRAIN_OF_A_BREAK = 3.0, 12.0, 2.9


class SvSpec(ModelSpec, frozen=True, kw_only=True):
    def build(self, environment: Environment) -> "StochasticVolatility":
        return StochasticVolatility(environment.seed)


class _Tally(msgspec.Struct):
    """What the model keeps beside its particles."""

    unit: float = 0.0  # the typical return when the filter started
    moves: int = 0  # returns other than zero, while warming up or under strain
    squares: float = 0.0  # and the sum of their squares
    strain: float = 0.0  # a running sum of the logs of returns that are too large for the filter
    zeros: int = 0  # returns of zero in a row
    activity: float = 1.0  # the recent share of bars in which the price moved


class StochasticVolatility:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._cloud: Cloud | None = None  # until it has warmed up
        self._tally = _Tally()

    def update(self, bar: Bar) -> None:
        tally = self._tally
        # A return of exactly zero has no place in a density: it would pull x down without end.
        # The filter describes the bars that move, and `activity` says how many do.
        tally.zeros = 0 if bar.change else tally.zeros + 1
        if tally.zeros > _STALE_AFTER_ZEROS:
            return
        tally.activity += _ACTIVITY_RATE * ((bar.change != 0) - tally.activity)
        if bar.change and self._needs_start(bar.change):
            tally.unit = math.sqrt(tally.squares / tally.moves)
            tally.moves, tally.squares, tally.strain = 0, 0.0, 0.0
            self._cloud = self._cloud or Cloud(self._seed)
            self._cloud.start()
        elif self._cloud:
            square = tally.unit**2
            self._cloud.update(
                bar.change / tally.unit, bar.realized_variance / square, bar.range_variance / square
            )

    def forecast(self, horizons: Integers) -> Floats | None:
        tally = self._tally
        if self._cloud is None:
            return None
        return self._cloud.expected_variances(horizons, tally.unit**2 * tally.activity)

    def details(self) -> dict[str, Any] | None:
        tally = self._tally
        if self._cloud is None:
            return None
        mean, deviation = self._cloud.log_variance
        median = tally.unit * math.sqrt(tally.activity) * math.exp(mean / 2)
        width = math.exp(_BAND * deviation / 2)
        hurst, hurst_deviation = self._cloud.hurst
        return {
            "volatility_low": median / width,
            "volatility_high": median * width,
            "hurst": hurst,
            "hurst_deviation": hurst_deviation,
            "effective_sample_size": self._cloud.effective_size,
        }

    def save(self) -> State:
        cloud = self._cloud.save() if self._cloud else None
        return {"tally": msgspec.structs.asdict(self._tally), "cloud": cloud}

    def restore(self, state: State) -> None:
        self._tally = _Tally(**state["tally"])
        self._cloud = Cloud(self._seed, state["cloud"]) if state["cloud"] else None

    def _needs_start(self, change: float) -> bool:
        """Count a move, and say whether it ends the warming up or confirms a break."""
        tally = self._tally
        tally.moves += 1
        tally.squares += change * change
        if self._cloud is None:
            return tally.moves >= _WARM_UP_MOVES and tally.squares > 0
        log_sigmas = math.log(abs(change)) - math.log(tally.unit) - self._cloud.log_variance[0] / 2
        tally.strain += min(log_sigmas, math.log(_MOST_SIGMAS)) - math.log(_ORDINARY_SIGMAS)
        if tally.strain <= 0:
            tally.moves, tally.squares, tally.strain = 0, 0.0, 0.0
        return tally.strain > _STRAIN_OF_A_BREAK
