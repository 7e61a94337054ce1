"""What `volstream car` can add to a `Car` message. The stream publishes none of it."""

import msgspec

from volmodels.debt.instruments import Measure
from volstream.messages.car import StrategyCost


class MeasureCost(msgspec.Struct):
    measure: Measure
    expected_cost: float
    car: float
    tail_mean: float


class BacktestMonth(msgspec.Struct):
    time: str  # of the valuation
    expected_cost: float
    car: float
    realized: float

    @property
    def is_exceeded(self) -> bool:
        """By more than rounding: a cost that is certain equals its CaR."""
        return self.realized > self.car + 1e-8 * abs(self.car)


class CarBacktest(msgspec.Struct):
    window_months: int
    valuations: int
    separate_windows: int  # that do not overlap
    exceeded: int
    exceeded_share: float
    expected_range: tuple[float, float]  # of that share, in 90% of histories of a correct model
    by_month: list[BacktestMonth]


class FoundStrategy(StrategyCost, kw_only=True):
    """Its figures are from paths that the search did not see."""

    shares: dict[str, float | dict[int, float]]  # by issue, as [strategies] takes them
    search_tail_mean: float  # on the paths of the search


class Optimization(msgspec.Struct):
    max_tail_mean: float
    is_feasible: bool  # if not, `best` is the strategy with the lowest tail mean
    best: FoundStrategy
    frontier: list[FoundStrategy]  # from the safest to the cheapest
    given: list[StrategyCost]  # the portfolio's own strategies, on the same new paths
