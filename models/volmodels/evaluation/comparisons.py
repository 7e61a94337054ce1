"""Tests of whether one forecast has lower losses than another.

There is one loss for each bar, so at a horizon of h bars each overlaps the h - 1 before it.
"""

import math
from itertools import combinations

import msgspec
import numpy as np
from scipy.special import stdtr

from volmodels.model import Floats

_FEWEST_SEPARATE_OUTCOMES = 8
_MOST_RESAMPLED_ROWS = 500


class HypothesisTest(msgspec.Struct, frozen=True):
    """Finite numbers, or None with the reason in `undefined`; never NaN."""

    statistic: float | None = None
    p_value: float | None = None
    undefined: str | None = None

    def rejects(self, size: float = 0.05) -> bool:
        return self.p_value is not None and self.p_value <= size


_TOO_FEW = HypothesisTest(undefined="too few outcomes")
_SAME = HypothesisTest(undefined="the losses do not differ")
_CONSTANT_GAP = HypothesisTest(undefined="a constant gap")


def diebold_mariano(losses: Floats, rival: Floats, horizon: int = 1) -> HypothesisTest:
    """Diebold and Mariano's (1995) two-sided test; a negative statistic favours `losses`."""
    count = len(losses)
    if count < _FEWEST_SEPARATE_OUTCOMES * horizon:
        return _TOO_FEW
    if _has_constant_gap(losses, rival):
        return _SAME if np.allclose(losses, rival, atol=0) else _CONSTANT_GAP
    statistic = diebold_mariano_statistic(losses - rival, horizon, hac_lags(count, horizon))
    return HypothesisTest(statistic, float(2 * stdtr(count - 1, -abs(statistic))))


def diebold_mariano_statistic(differences: Floats, horizon: int, lags: int) -> float:
    """The t statistic of the mean loss difference; zero if the differences do not vary.

    It has the small-sample correction of Harvey, Leybourne and Newbold (1997).
    """
    count = len(differences)
    # Squared moving sums give Newey and West's variance (Bartlett weights), never negative.
    sums = np.convolve(differences - differences.mean(), np.ones(lags + 1))
    variance = np.sum(sums**2) / (lags + 1)
    correction = max(count - horizon, 0) * (count - horizon + 1)
    return float(differences.mean() * math.sqrt(correction / variance)) if variance > 0 else 0.0


def hac_lags(count: int, horizon: int) -> int:
    """Newey and West's (1994) rule, plus twice the overlap, since Bartlett weights decay."""
    return int(4 * (count / 100) ** (2 / 9)) + 2 * (horizon - 1)


def wilcoxon(losses: Floats, rival: Floats, horizon: int = 1) -> HypothesisTest:
    """The two-sided signed-rank test, on outcomes that do not overlap.

    The statistic is the rank-biserial correlation: -1 when `losses` is always the lower, 1 when
    it is always the higher. It tests the median difference; Diebold-Mariano tests the mean.
    """
    from scipy import stats  # slow to import

    differences = (losses - rival)[::horizon]
    if len(differences) < _FEWEST_SEPARATE_OUTCOMES:
        return _TOO_FEW
    differences = differences[differences != 0]
    if not len(differences):
        return _SAME
    ranks = stats.rankdata(np.abs(differences))
    correlation = float(ranks @ np.sign(differences) / ranks.sum())
    return HypothesisTest(correlation, float(stats.wilcoxon(differences).pvalue))


def model_confidence_set(losses: Floats, horizon: int = 1, draws: int = 1000) -> Floats | None:
    """The p-value of each column of `losses`, after Hansen, Lunde and Nason (2011).

    The set that holds the best model with 90% confidence is the columns above 0.1. None if there
    are too few outcomes, or two columns differ by a constant. The bootstrap has a fixed seed.
    """
    from arch.bootstrap import MCS  # slow to import

    if len(losses) < 4 * _FEWEST_SEPARATE_OUTCOMES * horizon:
        return None
    # A block bootstrap keeps neighbours together anyway, so summing them first only saves time.
    group = math.ceil(len(losses) / _MOST_RESAMPLED_ROWS)
    sums = np.add.reduceat(losses, np.arange(0, len(losses), group))
    block = math.ceil(max(len(losses) ** (1 / 3), 2 * horizon) / group)

    # arch fails on equal columns, such as a single model and its combination: they share a p-value.
    first_equal = [
        next(i for i, other in enumerate(sums.T) if np.allclose(column, other, rtol=1e-9, atol=0))
        for column in sums.T
    ]
    distinct, positions = np.unique(first_equal, return_inverse=True)
    if len(distinct) == 1:
        return np.ones(losses.shape[1])
    if any(_has_constant_gap(*pair) for pair in combinations(losses.T[distinct], 2)):
        return None
    procedure = MCS(sums[:, distinct], size=0.1, reps=draws, block_size=block, seed=0)
    procedure.compute()
    return np.asarray(procedure.pvalues.sort_index().to_numpy()[positions, 0], dtype=float)


def _has_constant_gap(losses: Floats, rival: Floats) -> bool:
    return bool(np.ptp(losses - rival) <= 1e-12 * np.abs(losses).max())
