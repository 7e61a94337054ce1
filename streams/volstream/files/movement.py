"""Tells prices and other levels from returns and counts, by how the values move.

The tests take numbers in time order, and are false if there are too few to tell. They do not
import NumPy, to keep `read` quick.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

MISSING_CODES = (-99.99, -999.0, -9999.0)  # as academic data sets write them

MIN_VALUES = 6
_MIN_VALUES_FOR_PERSISTENCE = 30
_MAX_MEDIAN_MOVE = 0.1
_MAX_MOVE_OF_A_PEG = 0.005
_MIN_SHARE_OF_LOSSES = 0.2
_MAX_MEDIAN_RETURN = 3  # in percent


def moves_like_returns(values: Iterable[float]) -> bool:
    """The sign changes often, and a value says little about the next one.

    A yield that crosses zero, or a price that was once negative, stays close to its last value.
    Some vendors use the sign as a flag: the size then still moves like a price.
    """
    nonzero = [value for value in _valid(values) if value]
    flips = sum((a < 0) != (b < 0) for a, b in pairwise(nonzero))
    if len(nonzero) < MIN_VALUES or flips < max(3, 0.1 * len(nonzero)):
        return False
    return _von_neumann_ratio(nonzero) > 1 and not has_small_moves(list(map(abs, nonzero)))


def are_spread_like_returns(values: Iterable[float]) -> bool:
    """For the values of many symbols on a few dates: they are small, and either sign is common."""
    nonzero = [value for value in _valid(values) if value]
    negative = sum(value < 0 for value in nonzero)
    return (
        moves_like_returns(nonzero)
        and negative >= _MIN_SHARE_OF_LOSSES * len(nonzero)
        and median(map(abs, nonzero)) < _MAX_MEDIAN_RETURN
    )


def moves_like_gross_returns(values: Iterable[float]) -> bool:
    """Independent values around 1, which vary more than a pegged price does."""
    levels = _valid(values)
    if not _are_independent(levels):
        return False
    move = median(abs(b - a) for a, b in pairwise(levels))
    return abs(median(levels) - 1) < move and move > _MAX_MOVE_OF_A_PEG


def moves_like_counts(values: Iterable[float]) -> bool:
    """Independent values that jump by large fractions, such as volumes or squared returns."""
    levels = _valid(values)
    return _are_independent(levels) and _median_move(levels) > 0.25


def moves_like_prices(values: Iterable[float]) -> bool:
    """Positive values that change by small fractions, or any that stay close to the last one."""
    levels = _valid(values)
    if len(levels) >= _MIN_VALUES_FOR_PERSISTENCE and _von_neumann_ratio(levels) < 0.3:
        return True
    return len(levels) >= 3 and has_small_moves(levels)


def has_small_moves(values: list[float]) -> bool:
    return min(values) > 0 and _median_move(values) < _MAX_MEDIAN_MOVE


def _valid(values: Iterable[float]) -> list[float]:
    return [float(it) for it in values if abs(it) < 1e100 and it not in MISSING_CODES]


def _median_move(values: list[float]) -> float:
    return median([abs(b / a - 1) for a, b in pairwise(values) if a and a != b] or [0])


def _are_independent(values: list[float]) -> bool:
    """Judged by ranks, so that bad prints do not count. A penny stock has few distinct values."""
    ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
    if len(values) < _MIN_VALUES_FOR_PERSISTENCE or len(ranks) <= len(values) / 2:
        return False
    return _von_neumann_ratio([ranks[value] for value in values]) > 1.3


def _von_neumann_ratio(values: list[float]) -> float:
    """Squared changes over squared deviations: near 2 for independent values, 0 for levels."""
    mean = math.fsum(values) / len(values)
    deviations = math.fsum((value - mean) ** 2 for value in values)
    return math.fsum((b - a) ** 2 for a, b in pairwise(values)) / deviations if deviations else 2
