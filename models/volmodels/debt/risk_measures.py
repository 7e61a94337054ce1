"""Expected cost, Cost-at-Risk and tail mean of a sample of costs, with Monte Carlo errors."""

import math
from dataclasses import dataclass

import numpy as np

from volmodels.model import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class RiskMeasures:
    expected: float
    car: float
    tail_mean: float
    relative: float | None  # None unless the expected cost is positive
    extreme: float | None
    expected_error: float
    car_error: float
    relative_error: float | None
    extreme_error: float | None


def car_rank(paths: int, level: float) -> int:
    """The index of the CaR in the sorted costs. The tail is the costs after it."""
    return min(math.ceil(round(level * paths, 9)), paths - 1) - 1


def cost_at_risk(costs: Floats, level: float) -> Floats:
    """Along the last axis."""
    rank = car_rank(costs.shape[-1], level)
    return np.partition(costs, rank)[..., rank]


def tail_paths(costs: Floats, level: float) -> Integers:
    rank = car_rank(len(costs), level)
    return np.sort(np.argpartition(costs, rank)[rank + 1 :])


def risk_measures(costs: Floats, level: float) -> RiskMeasures:
    """Each error is the standard deviation of the figure's influence function, over √paths."""
    ordered, paths = np.sort(costs), len(costs)
    rank = car_rank(paths, level)
    car = float(ordered[rank])
    excess = ordered - car  # exactly zero where nothing is uncertain
    expected, tail_mean = car + float(excess.mean()), car + float(excess[rank + 1 :].mean())

    bandwidth = math.ceil(2 * math.sqrt(paths * level * (1 - level)))
    low, high = max(rank - bandwidth, 0), min(rank + bandwidth, paths - 1)
    inverse_density = (ordered[high] - ordered[low]) * paths / (high - low)
    on_car = (excess > 0) * inverse_density
    on_tail = np.maximum(excess, 0.0) / (1 - level)

    def error(influence: Floats) -> float:
        return float(influence.std()) / math.sqrt(paths)

    def ratio(figure: float, influence: Floats) -> tuple[float | None, float | None]:
        if expected <= 0:
            return None, None
        return figure / expected, error(influence - figure / expected * excess) / expected

    relative, relative_error = ratio(car, on_car)
    extreme, extreme_error = ratio(tail_mean, on_tail)
    return RiskMeasures(
        expected=expected,
        car=car,
        tail_mean=tail_mean,
        relative=relative,
        extreme=extreme,
        expected_error=error(excess),
        car_error=error(on_car),
        relative_error=relative_error,
        extreme_error=extreme_error,
    )
