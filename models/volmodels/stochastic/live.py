"""`sv`: long-memory stochastic volatility, whose parameters are learned as prices arrive."""

import math
from typing import Any

import msgspec

from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.one_step import OneStepModel
from volmodels.stochastic.cloud import ParticleCloud

_WARM_UP_MOVES = 10
_BAND = 1.6449  # standard deviations either side, for 90%
_STALE_AFTER_ZEROS = 20
_ACTIVITY_RATE = 0.02

# The filter cannot follow a structural break, such as the end of a peg, so it restarts. A CUSUM
# detects one: three returns of 8σ in a row, or six of 5σ, but not a bad price and its reversal.
_ORDINARY_SIGMAS, _MOST_SIGMAS, _BREAK_THRESHOLD = 3.0, 12.0, 2.9


class SvSpec(ModelSpec, frozen=True, kw_only=True):
    def build(self, environment: Environment) -> "StochasticVolatility":
        return StochasticVolatility(environment.seed)


class _Counters(msgspec.Struct, gc=False):
    """The model's state apart from its particles. The field names are stored."""

    unit: float = 0.0  # the typical return when the filter started
    moves: int = 0  # returns other than zero, while warming up or while `strain` is positive
    squares: float = 0.0  # and the sum of their squares
    strain: float = 0.0  # the CUSUM of the logs of returns that are too large for the filter
    zeros: int = 0  # returns of zero in a row
    activity: float = 1.0  # the recent share of bars in which the price moved


class StochasticVolatility(OneStepModel):
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._cloud: ParticleCloud | None = None  # until it has warmed up
        self._counts = _Counters()

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        if bar is not None:
            self.update(bar)
        if self._cloud is None:
            return False
        counts = self._counts
        self._cloud.fill_variances(horizons, counts.unit**2 * counts.activity, totals)
        return True

    def update(self, bar: Bar) -> None:
        counts = self._counts
        # A return of exactly zero has an unbounded density, and would pull x down without limit.
        # The filter describes the bars that move, and `activity` says how many do.
        counts.zeros = 0 if bar.change else counts.zeros + 1
        if counts.zeros > _STALE_AFTER_ZEROS:
            return
        counts.activity += _ACTIVITY_RATE * ((bar.change != 0) - counts.activity)
        if bar.change and self._needs_start(bar.change):
            counts.unit = math.sqrt(counts.squares / counts.moves)
            counts.moves, counts.squares, counts.strain = 0, 0.0, 0.0
            self._cloud = self._cloud or ParticleCloud(self._seed)
            self._cloud.start()
        elif self._cloud:
            square = counts.unit**2
            self._cloud.update(
                bar.change / counts.unit,
                bar.realized_variance / square,
                bar.range_variance / square,
            )

    def details(self) -> dict[str, Any] | None:
        counts = self._counts
        if self._cloud is None:
            return None
        mean, deviation = self._cloud.log_variance
        median = counts.unit * math.sqrt(counts.activity) * math.exp(mean / 2)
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
        return {"tally": msgspec.structs.asdict(self._counts), "cloud": cloud}

    def restore(self, state: State) -> None:
        self._counts = _Counters(**state["tally"])
        self._cloud = ParticleCloud(self._seed, state["cloud"]) if state["cloud"] else None

    def _needs_start(self, change: float) -> bool:
        """Count a move, and say whether it ends the warming up or confirms a break."""
        counts = self._counts
        if self._cloud and not counts.strain:
            deviation = counts.unit * math.exp(self._cloud.log_variance[0] / 2)
            if abs(change) < _ORDINARY_SIGMAS * deviation:  # nearly always
                return False
        counts.moves += 1
        counts.squares += change * change
        if self._cloud is None:
            return counts.moves >= _WARM_UP_MOVES and counts.squares > 0
        log_sigmas = math.log(abs(change)) - math.log(counts.unit) - self._cloud.log_variance[0] / 2
        counts.strain += min(log_sigmas, math.log(_MOST_SIGMAS)) - math.log(_ORDINARY_SIGMAS)
        if counts.strain <= 0:
            counts.moves, counts.squares, counts.strain = 0, 0.0, 0.0
        return counts.strain > _BREAK_THRESHOLD
